"""Who was there when a rate changed: a bounded memory of sources, and the part of it that an alarm keeps."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

from detector._alarm import Alarm
from detector._grid import Ints, bin_of

MOST_SEEN = 20_000
"""Sources that one alarm keeps."""

_BINS_BEFORE = 3
_BINS_AFTER = 2
_MOST_BINS = 2048
_BIN_COST = 3  # A bin's own table takes about as much memory as this many sightings.

Dumped = tuple[int | None, list[tuple[int, list[str]]]]


@dataclass(frozen=True, slots=True)
class Seen:
    """The sources around one change. Unless `complete`, a bound on memory has left some out."""

    sources: tuple[str, ...]
    complete: bool = True


def window(alarm: Alarm, bin: float) -> range:
    """The bins in which to look for whoever set off the change.

    One miss empties an intersection, so this reaches back twice as far as `time_range`, and a little more. It ends
    soon after the change, because the culprit's own victims follow it every time.
    """
    earliest, change = bin_of([2 * alarm.time_range[0] - alarm.time, alarm.time], bin).tolist()
    return range(earliest - _BINS_BEFORE, change + _BINS_AFTER)


@dataclass(slots=True)
class _Recent:
    # Dicts serve as sets whose order does not depend on string hashing, so that a replay keeps the same sources.
    bins: dict[int, dict[str, None]] = field(default_factory=dict)
    size: int = 0
    forgotten: int | None = None
    """The newest bin that was dropped."""


class SourceMemory:
    """The sources in each stream's latest bins. Sizes count sightings: one source in one bin, about 100 bytes.

    Call `add` with a batch of events, `around` for the alarms that they cause, and then `trim`.
    """

    def __init__(self, most_a_stream: int = 2**17, most_in_all: int = 2**19) -> None:
        self._most_a_stream, self._most_in_all = most_a_stream, most_in_all
        self._streams: dict[str, _Recent] = {}
        self._grown: set[str] = set()
        self.size = 0

    def add(self, stream: str, bins: Ints, origins: Ints, sources: Sequence[str]) -> None:
        """Entry i saw `sources[origins[i]]` in `bins[i]`. A negative origin stands for no source."""
        if not (named := origins >= 0).any():
            return
        recent = self._streams.setdefault(stream, _Recent())
        added = 0
        for index, origin in zip(bins[named].tolist(), origins[named].tolist(), strict=True):
            if (present := recent.bins.get(index)) is None:
                present = recent.bins[index] = {}
                added += _BIN_COST
            if (source := sources[origin]) not in present:
                present[source] = None
                added += 1
        recent.size += added
        self.size += added
        self._grown.add(stream)

    def around(self, stream: str, alarm: Alarm, bin: float) -> Seen | None:
        """What the alarm should keep; None for a stream without sources."""
        if (recent := self._streams.get(stream)) is None:
            return None
        wanted = window(alarm, bin)
        remembered = recent.forgotten is None or recent.forgotten < wanted.start
        change = int(bin_of(alarm.time, bin))
        nearest_first = sorted((index for index in recent.bins if index in wanted), key=lambda i: (abs(i - change), i))
        sources = {source: None for index in nearest_first for source in recent.bins[index]}
        return Seen(tuple(islice(sources, MOST_SEEN)), remembered and len(sources) <= MOST_SEEN)

    def trim(self) -> None:
        """Drop the oldest bins until the bounds hold. The streams that take the most give way first."""
        self._shrink(self._grown, self._most_a_stream)
        self._grown.clear()
        if self.size > self._most_in_all:
            share = self._most_a_stream
            while self.size > self._most_in_all * 7 // 8:
                share = share * 3 // 4
                self._shrink(self._streams, share)

    def _shrink(self, streams: Iterable[str], most: int) -> None:
        for recent in map(self._streams.__getitem__, streams):
            if recent.size <= most and len(recent.bins) <= _MOST_BINS:
                continue
            # Going an eighth below the bounds spares the next calls this sort.
            for index in sorted(recent.bins):
                freed = len(recent.bins.pop(index)) + _BIN_COST
                recent.size -= freed
                self.size -= freed
                recent.forgotten = index if recent.forgotten is None else max(index, recent.forgotten)
                if recent.size <= most * 7 // 8 and len(recent.bins) <= _MOST_BINS * 7 // 8:
                    break

    def forget(self, stream: str) -> None:
        """The stream is gone, or its bins have a new width."""
        self.size -= self._streams.pop(stream, _Recent()).size
        self._grown.discard(stream)

    def dump(self, stream: str) -> Dumped | None:
        """Plain data for a checkpoint: the newest bin dropped, and each bin kept with its sources."""
        if (recent := self._streams.get(stream)) is None:
            return None
        return recent.forgotten, [(index, list(present)) for index, present in recent.bins.items()]

    def load(self, stream: str, dumped: Dumped) -> None:
        self.forget(stream)
        forgotten, bins = dumped
        size = sum(len(present) + _BIN_COST for _, present in bins)
        self._streams[stream] = _Recent({index: dict.fromkeys(present) for index, present in bins}, size, forgotten)
        self.size += size
