"""Which values of a stream's labels get counts of their own: the heaviest of late, up to a limit."""

from bisect import bisect_left
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from app.model.labels import MAX_LABELS, MAX_VALUES, Indexes, Pair, number
from detector._service import Floats, Ints

Codes = NDArray[np.uint8]
"""Rows with a column for each label: a value's place among its label's kept values, from 1, or 0 for any other."""


class Values:
    """Sorted pairs, so that each label's values are neighbours. A value's *column* is its place among all."""

    def __init__(self, pairs: list[Pair]) -> None:
        self.pairs, self.names, starts = pairs, list[str](), [0]
        while starts[-1] < len(pairs):
            self.names.append(pairs[starts[-1]][0])
            starts.append(bisect_left(pairs, (self.names[-1] + "\0",)))
        self.starts = np.array(starts)
        self.sizes = self.starts[1:] - self.starts[:-1]
        self.labels = np.arange(len(self.names)).repeat(self.sizes)

    def columns(self, label: int) -> slice:
        return slice(int(self.starts[label]), int(self.starts[label + 1]))


@dataclass(frozen=True, slots=True)
class Choice:
    """The values to keep from now on. A column of -1 stands for none."""

    old_values: Values
    values: Values
    moves: Ints
    """The new column of each old one."""
    columns: Ints
    """That of each of the entries' pairs."""
    hidden_shares: Floats
    """By column, the share of earlier events that a newcomer may have had in the remainder."""

    def carry_over(self, counts: NDArray[np.float32], totals: Floats) -> NDArray[np.float32]:
        """Old counts in the new columns. A newcomer gets a part of the remainder, so that it is not taken for new."""
        if self.values is self.old_values:
            return counts
        moved = np.zeros((len(totals), len(self.values.pairs) + 1))
        moved[:, self.moves] = counts
        for label in set(self.values.labels[self.hidden_shares > 0].tolist()):
            own = self.values.columns(label)
            shares, remainder = self.hidden_shares[own], np.maximum(totals - moved[:, own].sum(axis=1), 0)
            moved[:, own] += np.minimum(totals, remainder / shares.sum())[:, None] * shares
        return moved[:, :-1].astype(np.float32)

    def recode(self, codes: Codes) -> Codes:
        if (new := self.values) is self.old_values:
            return codes
        recoded = np.zeros((len(codes), len(new.names)), np.uint8)
        for label, name in enumerate(self.old_values.names[: codes.shape[1]]):
            if name in new.names:
                place, table = new.names.index(name), np.zeros(MAX_VALUES + 1, np.uint8)
                moves = self.moves[self.old_values.columns(label)]
                table[1 : len(moves) + 1] = np.maximum(moves - new.starts[place] + 1, 0)
                recoded[:, place] = table.take(codes[:, label])
        return recoded


def choose_values(old: Values, old_weights: Floats, given: list[Pair], given_weights: Floats, total: float) -> Choice:
    """The weights say how much each old value counts, and each pair in the entries. `total` is that of the entries."""
    pairs, places = number(old.pairs + given)
    known, size = len(old.pairs), len(pairs)
    fresh = np.bincount(places[known:], given_weights, size).astype(np.float64, copy=False)
    weights = fresh.copy()
    weights[:known] += old_weights
    # Whatever was left in the remainder of a full label weighed less than the lightest value that was kept.
    names, owners = number(old.names + list(map(itemgetter(0), pairs[known:])))
    owners, lightest = np.concatenate([old.labels, owners[len(old.names) :]]), np.zeros(len(names))
    if known:
        lightest[: len(old.names)] = np.minimum.reduceat(old_weights, old.starts[:-1]) * (old.sizes == MAX_VALUES)
    columns, values, hidden = np.full(size, -1), old, np.zeros(0)
    kept = np.arange(known)
    if not old_weights.all() or (weights[known:] > lightest[owners[known:]]).any():
        kept = np.array(sorted(_heaviest(owners, weights).tolist(), key=pairs.__getitem__), np.int64)
    if len(kept) != known or (kept >= known).any():
        values = Values([pairs[index] for index in kept.tolist()])
        hidden = np.minimum(fresh[kept], lightest[owners[kept]]) * (kept >= known) / (total or 1.0)
    columns[kept] = np.arange(len(kept))
    return Choice(old, values, columns[:known], columns[places[known:]], hidden)


def _heaviest(labels: Indexes, weights: Floats) -> Ints:
    """The values that are within the limits."""
    label_ranks = np.argsort(-np.bincount(labels, weights), kind="stable").argsort()
    order = np.lexsort((-weights, labels))
    labels = labels[order]
    ranks = np.arange(len(order)) - labels.searchsorted(labels)
    return order[(ranks < MAX_VALUES) & (label_ranks[labels] < MAX_LABELS) & (weights[order] > 0)]
