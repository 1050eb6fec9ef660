"""Bins that a tick has closed and that their detectors have yet to take.

Thousands of streams can all be dear at once: an alarm costs as much as a thousand quiet bins. So their bins wait
here, and are fed a slice at a time between records. A stream that falls behind takes all its bins in one call, which
is cheaper and gives the same alarms.
"""

import numpy as np

from app.engine.detectors import Closing
from app.engine.open_bins import OpenBins
from detector._grid import Ints

_SHUFFLE_SECONDS = 0.1
_GOLDEN = (5**0.5 - 1) / 2


class Backlog:
    """Each slot has at most one unbroken span of bins."""

    def __init__(self) -> None:
        self._starts, self._stops = np.zeros((2, 0), np.int64)
        self._since = np.zeros(0)
        self._counts = OpenBins()
        self.streams = 0
        """How many are waiting."""

    @property
    def size(self) -> int:
        return self._counts.size

    def waited_seconds(self, now: float) -> float:
        return max(now - float(self._since.min(initial=now)), 0.0)

    def add(self, closing: Closing, now: float) -> list[Closing]:
        """Gives back the spans that the new ones do not join, which must be fed first."""
        slots = closing.slots
        if (extra := int(slots.max()) + 1 - len(self._since)) > 0:
            self._starts, self._stops = np.pad(self._starts, (0, extra)), np.pad(self._stops, (0, extra))
            self._since = np.pad(self._since, (0, extra), constant_values=np.inf)
        broken_off = self.take(slots[self._stops[slots] != closing.starts])
        new = np.isinf(self._since[slots])
        self._starts[slots[new]], self._since[slots[new]], self._stops[slots] = closing.starts[new], now, closing.stops
        self.streams += int(new.sum())
        self._counts.add(slots[closing.owners], closing.bins, closing.counts)
        return broken_off

    def take(self, slots: Ints) -> list[Closing]:
        """Remove whatever waits for these slots."""
        if not self.streams:
            return []
        slots = slots[slots < len(self._since)]
        if not len(slots := slots[np.isfinite(self._since[slots])]):
            return []
        entries = self._counts.take(slots, self._stops[slots], len(self._since))
        self._since[slots] = np.inf
        self.streams -= len(slots)
        if not self.streams:
            self._counts = OpenBins()
        return [Closing(slots, self._starts[slots], self._stops[slots], *entries)]

    def take_oldest(self, most: int | None) -> list[Closing]:
        """Neighbours tend to be dear together, so a slice is spread out, and foretells the next one's cost."""
        if most == 0 or not self.streams:
            return []
        slots = np.flatnonzero(np.isfinite(self._since))
        if most is not None and most < len(slots):
            spread = slots * _GOLDEN
            places = np.argpartition(self._since[slots] + _SHUFFLE_SECONDS * (spread - np.floor(spread)), most)
            slots = slots[np.sort(places[:most])]
        return self.take(slots)
