"""Counted entries with their labels, as they are before a summary takes them in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.model.labels import Labels, join_labels
from detector._service import Floats, Ints

_WORTHWHILE = 8


@dataclass(frozen=True, slots=True)
class Entries:
    slots: Ints
    bins: Ints
    counts: Floats
    labels: Labels

    @classmethod
    def of(
        cls, slots: Ints, bins: Ints, counts: Floats, labels: Labels | None, places: NDArray[Any] | slice
    ) -> "Entries":
        """`places` says which of the entries of `labels` these are."""
        if labels is None:
            return cls(slots, bins, counts, no_labels(len(bins)))
        return cls(slots, bins, counts, Labels(labels.pairs, labels.sets, labels.chosen[places]))

    def __len__(self) -> int:
        return len(self.bins)

    def only(self, chosen: NDArray[Any] | slice) -> "Entries":
        """Quicker than `take`, but holds on to the labels of all."""
        return Entries.of(self.slots[chosen], self.bins[chosen], self.counts[chosen], self.labels, chosen)

    def take(self, chosen: NDArray[Any] | slice) -> "Entries":
        return Entries(self.slots[chosen], self.bins[chosen], self.counts[chosen], self.labels.take(chosen))

    def summed(self) -> "Entries":
        """With one entry for each stream, set of labels and bin, where that is quick to do and saves much."""
        if len(self) < _WORTHWHILE:
            return self
        labels, first_slot, first_bin = self.labels, int(self.slots.min()), int(self.bins.min())
        streams, span = int(self.slots.max()) - first_slot + 1, int(self.bins.max()) - first_bin + 1
        if max(len(labels.sets), streams * span) * _WORTHWHILE > len(self):
            return self
        sets, same = np.unique(labels.sets, axis=0, return_inverse=True) if len(labels.sets) > 1 else (labels.sets, [0])
        shape = (streams, len(sets) + 1, span)
        if math.prod(shape) > len(self):
            return self
        rows = np.append(np.ravel(same) + 1, 0).take(labels.chosen)
        sums = np.bincount(((self.slots - first_slot) * shape[1] + rows) * span + (self.bins - first_bin), self.counts)
        slots, rows, bins = np.unravel_index(cells := np.flatnonzero(sums), shape)
        labels = Labels(labels.pairs, sets, (rows - 1).astype(np.int32))
        return Entries(slots + first_slot, bins + first_bin, sums[cells].astype(np.float64, copy=False), labels)


def no_labels(entries: int) -> Labels:
    return Labels([], np.zeros((0, 1), np.int32), np.full(entries, -1, np.int32))


NO_ENTRIES = Entries(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), no_labels(0))


def join_entries(parts: Sequence[Entries]) -> Entries:
    if len(parts) <= 1:
        return parts[0] if parts else NO_ENTRIES
    labels = join_labels([part.labels for part in parts], [len(part) for part in parts])
    assert labels is not None
    return Entries(
        np.concatenate([part.slots for part in parts]),
        np.concatenate([part.bins for part in parts]),
        np.concatenate([part.counts for part in parts]),
        labels,
    )
