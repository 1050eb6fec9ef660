"""A stream's past by label: each heavy value's count in spans of time that widen with distance from one bin.

Spans are powers of two long and start at a multiple of their length, so that they merge as they age and never have to
be split. A value that is not kept is in the remainder: the span's total less its label's kept values.
"""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import lru_cache

import msgspec
import numpy as np
from numpy.typing import NDArray

from app.engine.labels import sample
from app.engine.labels.counting import NEAR_BINS, add_entries, add_spans, encode_sets, weigh_pairs
from app.engine.labels.entries import Entries
from app.engine.labels.values import Values, choose_values
from app.model.labels import Pair
from detector._service import Floats, Ints

_LEVELS = 15
"""The widest span is 2^14 bins."""
_WIDTHS = 1 << np.arange(_LEVELS)[:, None]
_FINEST, _COARSEST = 8, 2
"""Spans for each doubling of distance. A stream with many values has fewer."""
_CELLS_A_LEVEL = 384
_decode_pairs = msgspec.msgpack.Decoder(list[Pair]).decode


@dataclass(frozen=True, slots=True)
class Summary:
    packed_pairs: bytes
    """The kept values, sorted. As Python objects they would take more memory than their counts."""
    edges: Ints
    """Span i is the bins from `edges[i]` up to `edges[i + 1]`."""
    totals: Floats
    counts: NDArray[np.float32]
    """By span and value."""
    sample: sample.Sample

    def values(self) -> Values:
        return Values(_decode_pairs(self.packed_pairs))

    def full_grown_bytes(self) -> int:
        """About its size once it has spans of every age, with as many values as now."""
        values, labels = int(self.counts.shape[1]), int(self.sample.codes.shape[1])
        spans = (_LEVELS + 2) * _fineness(values)
        return len(self.packed_pairs) + spans * (16 + 4 * values) + sample.KEPT_ROWS * (6 + labels) * bool(labels)


EMPTY = Summary(
    msgspec.msgpack.encode([]), np.zeros(1, np.int64), np.zeros(0), np.zeros((0, 0), np.float32), sample.EMPTY
)


def fold(old: Summary, entries: Entries, centre: int) -> Summary:
    """A new summary with the entries in it, finest at the bin `centre`, and small enough to keep."""
    return _merge(old, entries, centre, [], keep=True)


def view(old: Summary, entries: Entries, centre: int, edges: list[int]) -> Summary:
    """Like `fold`, but as fine as it can be, for a moment's use. It reaches to `edges`, and is cut at them."""
    return _merge(old, entries, centre, edges, keep=False)


def _merge(old: Summary, entries: Entries, centre: int, cuts: list[int], keep: bool) -> Summary:
    bins, amounts, labels = entries.bins, entries.counts, entries.labels
    columns, used, weights = *np.empty((2, len(labels.pairs)), np.int64), np.empty(len(labels.pairs))
    count, total, first, last = weigh_pairs(bins, amounts, labels.chosen, labels.sets, centre, columns, used, weights)
    old_weights = (1 / (np.abs((old.edges[:-1] + old.edges[1:]) // 2 - centre) + NEAR_BINS)) @ old.counts
    pairs = list(map(labels.pairs.__getitem__, used[:count].tolist()))
    choice = choose_values(old.values(), old_weights, pairs, weights[:count], total)
    values, columns[used[:count]] = choice.values, choice.columns
    fineness = _fineness(len(values.pairs)) if keep else _FINEST
    edges = _edges(old, [first, last + 1] if len(bins) else [], centre, fineness, cuts)

    totals, counts = np.zeros(len(edges) - 1), np.zeros((len(edges) - 1, len(values.pairs)))
    moves = edges.searchsorted(old.edges[:-1], "right") - 1
    add_spans(moves, old.totals, choice.carry_over(old.counts, old.totals), totals, counts)
    spans, codes = np.empty(len(bins), np.int32), np.zeros((len(bins), len(values.names)), np.uint8)
    encode_sets(labels.chosen, labels.sets, columns, values.labels, values.starts, codes)
    add_entries(bins, amounts, codes, values.starts, edges, spans, totals, counts)
    rounded = counts.astype(np.float32)

    carried = sample.Sample(moves[old.sample.spans], choice.recode(old.sample.codes), old.sample.weights)
    new = sample.Sample(spans, codes, amounts.copy())
    mix = sample.merge(carried, new, values, rounded, np.abs(edges[:-1] - centre), keep)
    packed = old.packed_pairs if values is choice.old_values else msgspec.msgpack.encode(values.pairs)
    return Summary(packed, edges, totals, rounded, mix)


def _fineness(values: int) -> int:
    return min(max(_CELLS_A_LEVEL // max(values, 1), _COARSEST), _FINEST)


def _edges(old: Summary, ends: list[int], centre: int, fineness: int, cuts: list[int]) -> Ints:
    """They reach to `ends` and `cuts` if they can, and split no old span that has events."""
    ends, (filled,) = ends + cuts, old.totals.nonzero()
    if len(filled):
        ends += [int(old.edges[filled[0]]), int(old.edges[filled[-1] + 1])]
    grid = _grid(centre, fineness)
    low, high = (min(max(end, grid[0]), grid[-1]) for end in (min(ends or [centre]), max(ends or [centre])))
    inner = grid[bisect_right(grid, low) : bisect_left(grid, high)]
    edges: Ints = np.array(sorted({low, high, *inner, *(edge for edge in cuts if low < edge < high)}))
    inside = old.edges.searchsorted(edges, "right") - 1
    splits = np.concatenate([old.totals, [0]])[inside].astype(np.bool_) & (old.edges[inside] != edges)
    return edges[~splits] if not splits.all() else edges[:1]


@lru_cache(4)
def _grid(centre: int, fineness: int) -> list[int]:
    """Finer ahead than behind: those bins are still open, and are where the next change will be."""
    steps = np.arange(1 - 2 * fineness, 4 * fineness + 1)
    return sorted(set(((centre // _WIDTHS + steps) * _WIDTHS).ravel().tolist()))
