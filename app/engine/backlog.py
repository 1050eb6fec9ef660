"""Bins that a tick has closed and that their detectors have yet to take.

Thousands of streams can all be dear at once: an alarm costs as much as a thousand quiet bins. So their bins wait
here, and are fed a slice at a time between records. A stream that falls behind takes all its bins in one call, which
is cheaper and gives the same alarms.
"""

import numpy as np

from app.engine.detectors import Closing
from app.engine.open_bins import OpenBins
from detector._grid import Ints

SAMPLE_STREAMS = 128
_GOLDEN = (5**0.5 - 1) / 2


class Backlog:
    """Each slot has one unbroken span of bins. What came before a break is in an earlier backlog."""

    def __init__(self) -> None:
        self._starts, self._stops = np.zeros((2, 0), np.int64)
        self._since = np.zeros(0)
        self._counts = OpenBins(repeats=False)
        self._earlier: Backlog | None = None
        self._sampled = False
        self.streams = 0
        """How many are waiting."""

    @property
    def size(self) -> int:
        """Counts held."""
        return self._counts.size + (self._earlier.size if self._earlier else 0)

    def waited_seconds(self, now: float) -> float:
        return now - float(self._since.min(initial=now))

    def add(self, closing: Closing, now: float) -> None:
        slots = closing.slots
        if (extra := int(slots.max()) + 1 - len(self._since)) > 0:
            self._starts, self._stops = np.pad(self._starts, (0, extra)), np.pad(self._stops, (0, extra))
            self._since = np.pad(self._since, (0, extra), constant_values=np.inf)
        new = np.isinf(self._since[slots])
        if (broken := ~new & (self._stops[slots] != closing.starts)).any():
            self._earlier = self._earlier or Backlog()
            self._earlier.add(self._span(slots[broken]), now)
        self._starts[slots[new | broken]], self._stops[slots] = closing.starts[new | broken], closing.stops
        self._since[slots[new]], self._sampled = now, False
        self.streams += int(new.sum())
        self._counts.add(slots[closing.owners], closing.bins, closing.counts)

    def take(self, slots: Ints) -> list[Closing]:
        """Remove whatever waits for these slots, to be fed in this order."""
        if not self.streams:
            return []
        slots = slots[slots < len(self._since)]
        if not len(slots := slots[np.isfinite(self._since[slots])]):
            return []
        closings = [*(self._earlier.take(slots) if self._earlier else []), self._span(slots)]
        self._since[slots] = np.inf
        self.streams -= len(slots)
        if not self.streams:
            self._counts, self._earlier = OpenBins(repeats=False), None
        return closings

    def take_oldest(self, most: int | None) -> list[Closing]:
        """A slice of the streams that have waited longest; or everything.

        Each slice's cost foretells the next one's. So it is spread out, as neighbours tend to be dear together, and
        wherever the cost may have changed it is only a sample.
        """
        if most == 0 or not self.streams:
            return []
        if most is None:
            return self.take(np.arange(len(self._since)))
        slots = np.flatnonzero(self._since == self._since.min())
        most = most if self._sampled else min(most, SAMPLE_STREAMS)
        self._sampled = most < len(slots)
        if self._sampled:
            spread = slots * _GOLDEN
            slots = slots[np.sort(np.argpartition(spread - np.floor(spread), most)[:most])]
        return self.take(slots)

    def _span(self, slots: Ints) -> Closing:
        stops = self._stops[slots]
        return Closing(slots, self._starts[slots], stops, *self._counts.take(slots, stops, len(self._since)))
