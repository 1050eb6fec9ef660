"""The entries of all streams that their summaries have yet to take in, in the order of their arrival."""

import numpy as np

from app.engine.labels.entries import Entries, join_entries
from detector._service import Ints

_PAIR_BYTES, _PART_BYTES = 160, 3000
_SMALL_PART = 1 << 15


def size_bytes(entries: Entries) -> int:
    """About what they take in memory."""
    columns = entries.slots, entries.bins, entries.counts, entries.labels.chosen, entries.labels.sets
    return sum(column.nbytes for column in columns) + _PAIR_BYTES * len(entries.labels.pairs) + _PART_BYTES


class Buffer:
    def __init__(self) -> None:
        self.size_bytes = 0
        """Of all that was added, however it has been joined since."""
        self._parts: list[Entries] = []
        self._length = 0
        self.forgotten: dict[int, int] = {}
        """By slot, the place before which its entries are those of a stream that is gone."""

    def add(self, entries: Entries) -> None:
        self._parts.append(entries)
        self._length += len(entries)
        self.size_bytes += size_bytes(entries)

    def forget(self, slots: Ints) -> None:
        self.forgotten |= dict.fromkeys(slots.tolist(), self._length)

    def of(self, slot: int) -> list[Entries]:
        # Small parts are joined, so that the next look has few to search.
        small = len(self._parts)
        while small and len(self._parts[small - 1]) < _SMALL_PART:
            small -= 1
        if small < len(self._parts):
            self._parts[small:] = [join_entries(self._parts[small:])]
        found, start = [], self.forgotten.get(slot, 0)
        for part in self._parts:
            places = np.flatnonzero(part.slots == slot)
            found.append(part.only(places[places >= start]))
            start -= len(part)
        return found

    def joined(self) -> Entries:
        """With those of forgotten streams."""
        return join_entries(self._parts)

    def current(self) -> Entries:
        entries = self.joined()
        if not self.forgotten:
            return entries
        starts = np.zeros(max(int(entries.slots.max(initial=0)), *self.forgotten) + 1, np.int64)
        starts[list(self.forgotten)] = list(self.forgotten.values())
        return entries.take(np.arange(len(entries)) >= starts[entries.slots])
