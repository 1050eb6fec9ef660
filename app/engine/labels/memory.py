"""What the engine keeps of all streams' labels.

A fold costs much the same for one entry as for a thousand. So entries first gather in one buffer for all streams, and
when that is full its streams are folded a few with each record that follows. Until then they are exact, which lets an
alarm in the middle of a large batch of history be explained as finely as a live one. Looking changes nothing, so the
memory is a pure function of the journal.
"""

import logging
import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from app.engine.labels import saved
from app.engine.labels.breakdown import breakdown
from app.engine.labels.buffer import Buffer, size_bytes
from app.engine.labels.entries import NO_ENTRIES, Entries, join_entries
from app.engine.labels.explain import explain
from app.engine.labels.summary import EMPTY, Summary, fold, view
from app.engine.rows import NEVER
from app.engine.streams import Streams
from app.model.explanation import Breakdown, Cause
from app.model.labels import MAX_VALUES
from detector._service import Alarm, Ints, Missing

log = logging.getLogger("ratejump")
_STREAM_BYTES = 60 << 10
"""What a stream's summary leaves of this goes to the buffer, so that a stream with few values is folded less often."""
_LEAST_SHARE_BYTES = 2 << 10
_LEAST_BUFFER_BYTES, _AMPLE_BUFFER_BYTES = 8 << 20, 48 << 20
_BUFFERS_HELD = 1.5
"""At most: a full one is held until the next is half full."""
_ALARM_VALUES, _ALARM_BINS_BEFORE = 7, 300
_RECENT_BINS = 300


class LabelMemory:
    def __init__(self, streams: Streams, catch_up: Callable[[Ints], None]) -> None:
        """`catch_up` must raise the alarms that streams' closed bins hold, as a fold blurs what would explain them."""
        self._streams, self._catch_up = streams, catch_up
        self._summaries: dict[int, Summary] = {}
        self._labelled = np.zeros(0, np.bool_)
        self._shares_bytes = 0
        self._buffer = Buffer()
        self._full = NO_ENTRIES
        """The buffer before, by slot."""
        self._unfolded: dict[int, slice] = {}
        self._folds_a_byte = 0.0
        self._loading = bytearray()

    def has_any(self, slots: Ints) -> bool:
        """Whether one of these streams has had labels, so that its other entries are wanted too."""
        return bool(self._summaries) and bool(self._fitted()[slots].any())

    def add(self, entries: Entries) -> None:
        """Call before the entries' bins close."""
        labelled = self._fitted()
        if (unknown := ~labelled[entries.slots]).any():
            new = np.unique(entries.slots[unknown & (entries.labels.chosen >= 0)])
            labelled[new] = True
            self._summaries |= dict.fromkeys(new.tolist(), EMPTY)
            entries = entries if (wanted := labelled[entries.slots]).all() else entries.take(wanted)
        if not len(entries := entries.summed()):
            return
        least = max(_LEAST_BUFFER_BYTES, _LEAST_SHARE_BYTES * len(self._summaries))
        room = max(least, min(self._shares_bytes, _AMPLE_BUFFER_BYTES))
        if self._buffer.size_bytes >= room:
            self._make_room(room)
        self._fold(math.ceil(self._folds_a_byte * size_bytes(entries)))
        self._buffer.add(entries)

    def explain(self, slot: int, alarm: Alarm, missing: Missing | None) -> tuple[list[Cause] | None, Breakdown | None]:
        """For a report of an alarm: who is behind it, and the rates by value around it. None for nothing new."""
        if slot not in self._summaries or alarm.outcome is not None:
            return None, None
        if alarm.kind == "silence":
            return [], None  # All fell alike. Many streams fall silent together, so this saves much.
        row, name = self._streams.rows[slot], self._streams.names[slot]
        bin = float(row["bin"])
        try:
            causes, around = explain(
                self._summaries[slot], self._entries(slot), alarm, bin, int(row["cursor"]), missing
            )
            if alarm.settled and (causes is None or (missing and not causes)):
                return None, None
            label = next(iter(causes[0].labels)) if causes else None
            named = [cause.labels[label] for cause in causes or () if label in cause.labels]
            start = int(alarm.time // bin)
            stop = min(int(around.edges[-1]), int(row["cursor"]))
            bins = range(start - max(_ALARM_BINS_BEFORE, stop - start), stop)
            return causes, breakdown(name, around, bin, bins, label, named, _ALARM_VALUES)
        except Exception:
            log.exception("could not explain an alarm of %s", name)  # The alarm itself must still go out.
            return None, None

    def breakdown(self, name: str, label: str | None, span: float | None) -> Breakdown:
        """The closed bins of the last `span` seconds."""
        slot = self._streams.slot(name)
        bin, cursor = float(self._streams.rows["bin"][slot]), int(self._streams.rows["cursor"][slot])
        if slot not in self._summaries or cursor == NEVER:
            return Breakdown(name, None, [], [], [], [])
        recent = view(self._summaries[slot], self._entries(slot), cursor, [cursor])
        bins = range(cursor - (math.ceil(span / bin) if span else _RECENT_BINS), cursor)
        return breakdown(name, recent, bin, bins, label, [], MAX_VALUES)

    def save(self) -> Iterator[bytes]:
        if not self._buffer.size_bytes:
            return iter(())
        unfolded = self._full.take(np.isin(self._full.slots, list(self._unfolded)))
        buffer = self._buffer
        columns = saved.Columns.of(buffer.joined()), saved.Columns.of(unfolded)
        buffers = saved.Buffers(*columns, buffer.size_bytes, buffer.forgotten.copy(), self._folds_a_byte)
        return saved.pieces(buffers, self._summaries.copy())

    def load(self, piece: bytes) -> None:
        match saved.read(piece, self._loading):
            case saved.Buffers() as state:
                self._buffer.add(state.buffer.unpack())
                self._begin_folding(state.unfolded.unpack())
                self._buffer.size_bytes, self._buffer.forgotten = state.buffer_bytes, state.forgotten
                self._folds_a_byte = state.folds_a_byte
            case saved.Summaries() as state:
                self._fitted()[list(state.by_slot)] = True
                for slot, summary in state.unpack():
                    self._keep(slot, summary)

    def forget(self, slots: Ints) -> None:
        slots = slots[self._fitted()[slots]]
        self._labelled[slots] = False
        self._buffer.forget(slots)
        for slot in slots.tolist():
            self._shares_bytes -= _share_bytes(self._summaries.pop(slot))
            self._unfolded.pop(slot, None)

    def expire(self, running: float) -> None:
        """Labels age by their stream's own time."""

    def _fitted(self) -> np.ndarray:
        if extra := len(self._streams.rows) - len(self._labelled):
            self._labelled = np.pad(self._labelled, (0, extra))
        return self._labelled

    def _make_room(self, room: int) -> None:
        entries, self._buffer = self._buffer.current().summed(), Buffer()
        if size_bytes(entries) < room / 4:
            self._buffer.add(entries)
            return
        self._fold(len(self._unfolded))
        self._begin_folding(entries)
        # Twice as fast as needed, and at once after a large batch.
        self._folds_a_byte = 2 * len(self._unfolded) / room
        self._fold(math.ceil(self._folds_a_byte * max(size_bytes(entries) - room, 0)))

    def _keep(self, slot: int, summary: Summary) -> None:
        self._shares_bytes += _share_bytes(summary) - _share_bytes(self._summaries.get(slot, EMPTY))
        self._summaries[slot] = summary

    def _entries(self, slot: int) -> Entries:
        """The stream's that its summary lacks."""
        older = [self._full.only(self._unfolded[slot])] if slot in self._unfolded else []
        parts = list(filter(len, [*older, *self._buffer.of(slot)]))
        return parts[0] if len(parts) == 1 else join_entries([part.take(slice(None)) for part in parts])

    def _begin_folding(self, entries: Entries) -> None:
        in_order = (entries.slots[1:] >= entries.slots[:-1]).all()
        # Narrow integers sort several times faster.
        slots = entries.slots.astype(np.min_scalar_type(len(self._streams.rows)))
        self._full = entries if in_order else entries.only(np.argsort(slots, kind="stable"))
        starts = np.flatnonzero(np.diff(self._full.slots, prepend=-1)).tolist()
        places = map(slice, starts, [*starts[1:], len(entries)])
        self._unfolded = dict(zip(self._full.slots[starts].tolist(), places, strict=False))

    def _fold(self, most_streams: int) -> None:
        if not (slots := list(islice(self._unfolded, most_streams))):
            return
        self._catch_up(np.array(slots))
        for slot in slots:
            entries, cursor = self._full.only(self._unfolded.pop(slot)), int(self._streams.rows["cursor"][slot])
            centre = int(np.median(entries.bins)) if cursor == NEVER else cursor
            self._keep(slot, fold(self._summaries[slot], entries, centre))
        if not self._unfolded:
            self._full = NO_ENTRIES


def _share_bytes(summary: Summary) -> int:
    """Of the buffer. Until a stream's first fold, nothing is known of how large its summary will be."""
    return max(int((_STREAM_BYTES - summary.full_grown_bytes()) / _BUFFERS_HELD), 0) if len(summary.totals) else 0
