"""Bins that have closed, on their way to the detectors."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from app.engine import arrays
from app.engine.open_bins import sum_by_bin
from detector._service import Flags, Floats, Ints


@dataclass(frozen=True, slots=True)
class Closing:
    """The arguments of `Bank.close`, for slots that may be in several banks."""

    slots: Ints
    starts: Ints
    stops: Ints
    owners: Ints
    bins: Ints
    counts: Floats

    def only(self, chosen: Flags) -> "Closing":
        if chosen.all():
            return self
        kept = chosen[self.owners]
        owners = (np.cumsum(chosen) - 1)[self.owners[kept]]
        return Closing(
            self.slots[chosen], self.starts[chosen], self.stops[chosen], owners, self.bins[kept], self.counts[kept]
        )


@dataclass(frozen=True, slots=True)
class Runs:
    """A closing made compact, for keeping. Stream i has the entries from `edges[i]` to `edges[i + 1]`, in order."""

    base: Ints
    """One bin, the earliest start. All the other columns are `narrow`."""
    slots: np.ndarray
    starts: np.ndarray
    """Bins from the base."""
    lengths: np.ndarray
    edges: np.ndarray
    offsets: np.ndarray
    """Bins from the stream's start."""
    counts: np.ndarray

    @classmethod
    def of(cls, closing: Closing) -> "Runs":
        owners, offsets, counts = sum_by_bin(
            closing.owners, closing.bins - closing.starts[closing.owners], closing.counts
        )
        edges = np.searchsorted(owners, np.arange(len(closing.slots) + 1))
        base, lengths = closing.starts.min(keepdims=True), closing.stops - closing.starts
        return cls(base, *map(narrow, (closing.slots, closing.starts - base, lengths, edges, offsets, counts)))

    @classmethod
    def unpack(cls, packed: Sequence[bytes]) -> "Runs":
        return cls(*map(arrays.unpack, packed))

    def pack(self) -> list[bytes]:
        return [arrays.pack(getattr(self, field.name)) for field in fields(self)]

    def closing(self, places: Ints) -> Closing:
        """Of the streams at these places."""
        slots, starts, lengths, firsts = (
            each[places].astype(np.int64) for each in (self.slots, self.starts, self.lengths, self.edges)
        )
        sizes = self.edges[places + 1] - firsts
        owners = np.repeat(np.arange(len(places)), sizes)
        entries = np.arange(len(owners)) + (firsts - np.cumsum(sizes) + sizes)[owners]
        starts += self.base
        bins, counts = starts[owners] + self.offsets[entries].astype(np.int64), self.counts[entries].astype(np.float64)
        return Closing(slots, starts, starts + lengths, owners, bins, counts)


def narrow(values: np.ndarray) -> np.ndarray:
    """The same numbers, none of which is negative, in the smallest type that holds them exactly."""
    if (largest := values.max(initial=0)) < 2**32:
        whole = values.astype(np.min_scalar_type(int(largest)))
        return whole if (whole == values).all() else values
    return values
