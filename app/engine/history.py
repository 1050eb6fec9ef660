"""Closed bins that are much work, which wait here so that live streams and senders need not wait for them.

One request can close millions of bins, and a restart finds as many that its saved detectors have not seen. A tick of
100,000 streams, or of thousands of alarms, is long too. Such bins go to their detectors a slice at a time, between
records, in the order in which they came. Whatever a stream closes meanwhile waits behind them. Slicing never changes
a detector's alarms.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from app.engine.closing import Closing, Runs
from detector._service import Flags, Floats, Ints

SLICE_BINS = 16_384
"""Some tens of milliseconds of a detector's work."""
ALARMING_STREAMS, _UNSAMPLED_STREAMS, CALM_STREAMS = 256, 1024, 4096
"""How many make a slice: where a sample says that most will alarm, where there was none, and where few will."""
_SHORT_BINS, _SHORT_SECONDS = 16, 2.0
"""A run within either is a live stream's."""
_EMPTY_RUN_BINS = 256
"""What an empty stretch is taken to cost, however long it is. With an open change it can be far more."""


@dataclass(slots=True)
class _Waiting:
    ticket: int
    runs: Runs
    left: Flags
    """The streams that have yet to be fed."""
    since: float
    most_streams: int
    """In a slice."""


class History:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._queue: deque[_Waiting] = deque()
        self._tickets = self._restored_ticket = self._long_ticket = 0
        # By slot: its last ticket, and the last that it got for a long run of its own.
        self._last, self._last_long = np.zeros((2, 0), np.int64)
        self.size = 0
        """Counts held."""

    def __bool__(self) -> bool:
        return bool(self._queue)

    @property
    def restoring(self) -> bool:
        """Whether bins from before a restart still wait."""
        return bool(self._queue) and self._queue[0].ticket <= self._restored_ticket

    @property
    def loading(self) -> bool:
        """Whether `is_loading` may be true of any stream."""
        return bool(self._queue) and self._queue[0].ticket <= self._long_ticket

    @property
    def waited_seconds(self) -> float:
        """Safe to ask while another thread takes slices."""
        with suppress(IndexError):
            return self._clock() - self._queue[0].since
        return 0.0

    def is_loading(self, slots: Ints) -> bool:
        """Whether a long run that any of these streams has closed since the start still waits."""
        return bool(self._waits(self._last_long, slots).any())

    def hold_back(self, closing: Closing, widths: Floats) -> Closing:
        """Keep what must wait, and give the rest. `widths` are those of the closing's streams."""
        lengths = closing.stops - closing.starts
        long = (lengths > _SHORT_BINS) & (lengths * widths > _SHORT_SECONDS)
        long &= np.minimum(lengths[long], SLICE_BINS).sum() >= SLICE_BINS
        if not (waits := long | self._waits(self._last, closing.slots)).any():
            return closing
        self.add(closing.only(waits))
        self._last_long[closing.slots[long]] = self._last[closing.slots[long]]
        self._long_ticket = self._tickets if long.any() else self._long_ticket
        return closing.only(~waits)

    def add(self, closing: Closing, most_streams: int = _UNSAMPLED_STREAMS) -> None:
        for part in _cut(closing):
            self._add(Runs.of(part), np.ones(len(part.slots), np.bool_), most_streams)

    def restore(self, runs: Runs, wanted: Flags) -> None:
        if not wanted.any():
            return
        if runs.lengths.max() <= SLICE_BINS:
            self._add(runs, wanted)
        else:
            self.add(runs.closing(np.flatnonzero(wanted)))
        self._restored_ticket = self._tickets

    def take_slice(self, share: float = 1.0) -> Closing | None:
        """Or that share of one, which has at least one stream."""
        if not self._queue:
            return None
        head = self._queue[0]
        runs, places = head.runs, np.flatnonzero(head.left)[: head.most_streams]
        entries = (runs.edges[places + 1] - runs.edges[places]).astype(np.int64)
        costs = np.minimum(runs.lengths[places], _EMPTY_RUN_BINS * (entries + 1))
        return self._take(head, places[: np.searchsorted(np.cumsum(costs), share * SLICE_BINS) + 1])

    def take(self, slots: Ints) -> list[Closing]:
        """Remove all that waits for these streams, to be fed in this order."""
        taken = [self._take(waiting, places) for waiting, places in self._find(slots)]
        self._last[slots[slots < len(self._last)]] = self._last_long[slots[slots < len(self._last)]] = 0
        return taken

    def copy(self, slots: Ints) -> list[Runs]:
        return [Runs.of(waiting.runs.closing(places)) for waiting, places in self._find(slots)]

    def slots(self) -> Ints:
        return np.flatnonzero(self._waits(self._last, np.arange(len(self._last))))

    def _waits(self, tickets: Ints, slots: Ints) -> Flags:
        if not self._queue:
            return np.zeros(len(slots), np.bool_)
        # The last place is never a slot's, and stands for all those beyond it.
        return tickets.take(slots, mode="clip") >= self._queue[0].ticket

    def _find(self, slots: Ints) -> list[tuple[_Waiting, Ints]]:
        if not len(slots := slots[self._waits(self._last, slots)]):
            return []
        found = [(each, np.flatnonzero(each.left & np.isin(each.runs.slots, slots))) for each in self._queue]
        return [(waiting, places) for waiting, places in found if len(places)]

    def _add(self, runs: Runs, left: Flags, most_streams: int = _UNSAMPLED_STREAMS) -> None:
        if (extra := int(runs.slots.max()) + 2 - len(self._last)) > 0:
            self._last, self._last_long = np.pad(self._last, (0, extra)), np.pad(self._last_long, (0, extra))
        self._tickets += 1
        self._last[runs.slots[left]] = self._tickets
        self._queue.append(_Waiting(self._tickets, runs, left, self._clock(), most_streams))
        self.size += len(runs.counts)

    def _take(self, waiting: _Waiting, places: Ints) -> Closing:
        waiting.left[places] = False
        while self._queue and not self._queue[0].left.any():
            self.size -= len(self._queue.popleft().runs.counts)
        return waiting.runs.closing(places)


def _cut(closing: Closing) -> Iterator[Closing]:
    """Successive parts, in each of which a stream's events lie within a slice's worth of bins."""
    blocks = (closing.bins - closing.starts[closing.owners]) // SLICE_BINS
    if not blocks.any():
        yield closing
        return
    order = np.argsort(blocks, kind="stable")
    reached = closing.starts.copy()
    # All that lies in the last block with events, or after it, goes together.
    *earlier, last = np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1)
    for entries in earlier:
        places, owners = np.unique(closing.owners[entries], return_inverse=True)
        stops = np.minimum(closing.starts[places] + (blocks[entries[0]] + 1) * SLICE_BINS, closing.stops[places])
        yield Closing(
            closing.slots[places], reached[places], stops, owners, closing.bins[entries], closing.counts[entries]
        )
        reached[places] = stops
    rest = Closing(
        closing.slots, reached, closing.stops, closing.owners[last], closing.bins[last], closing.counts[last]
    )
    yield rest.only(reached < closing.stops)
