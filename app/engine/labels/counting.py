"""The compiled loops that count entries into a summary. `chosen` and `sets` are those of the entries' `Labels`."""

import numpy as np

from app.model.arrays import (
    ByteRows,
    CountRows,
    Indexes,
    IndexRows,
    Longs,
    OutByteRows,
    OutIndexes,
    OutLongs,
    OutRealRows,
    OutReals,
    Reals,
)
from detector._service import compiled

NEAR_BINS = 2.0
"""A count weighs one over its distance plus this, so each doubling of distance counts about the same."""


@compiled
def weigh_pairs(
    bins: Longs,
    amounts: Reals,
    chosen: Indexes,
    sets: IndexRows,
    centre: int,
    places: OutLongs,
    used: OutLongs,
    weights: OutReals,
) -> tuple[int, float, int, int]:
    """List the pairs that are used, in the order met, with their weights.

    Gives their number, the weight of all entries, and the first and last bin. A pair's place in the list is believed
    only if the list agrees, so no array has to be cleared, and many streams can share one large table of pairs.
    """
    count, total, first, last = 0, 0.0, 1 << 62, -1 << 62
    for entry in range(len(bins)):
        weight = amounts[entry] / (abs(bins[entry] - centre) + NEAR_BINS)
        total, first, last = total + weight, min(first, bins[entry]), max(last, bins[entry])
        for slot in range(sets.shape[1] if chosen[entry] >= 0 else 0):
            pair = sets[chosen[entry], slot]
            if pair >= 0:
                if not (0 <= places[pair] < count and used[places[pair]] == pair):
                    places[pair], used[count], weights[count] = count, pair, 0.0
                    count += 1
                weights[places[pair]] += weight
    return count, total, first, last


@compiled
def encode_sets(
    chosen: Indexes, sets: IndexRows, columns: Longs, labels: Longs, starts: Longs, codes: OutByteRows
) -> None:
    """Give each entry its row of codes. `columns` is by pair, and `labels` and `starts` are those of `Values`."""
    for entry in range(len(chosen)):
        for slot in range(sets.shape[1] if chosen[entry] >= 0 else 0):
            pair = sets[chosen[entry], slot]
            if pair >= 0 and columns[pair] >= 0:
                label = np.uint64(labels[columns[pair]])
                codes[entry, label] = columns[pair] - starts[label] + 1


@compiled
def add_entries(
    bins: Longs,
    amounts: Reals,
    codes: ByteRows,
    starts: Longs,
    edges: Longs,
    spans: OutIndexes,
    totals: OutReals,
    counts: OutRealRows,
) -> None:
    """Also notes each entry's span, which is -1 or one past the last if it is out of reach."""
    span = 0
    for entry in range(len(bins)):
        # Entries come in about the order of their bins, so the span is seldom far from the last.
        while span >= 0 and bins[entry] < edges[span]:
            span -= 1
        while span < len(totals) and bins[entry] >= edges[span + 1]:
            span += 1
        spans[entry] = span
        if 0 <= span < len(totals):
            totals[span] += amounts[entry]
            for label in range(codes.shape[1]):
                if codes[entry, label]:
                    counts[span, np.uint64(starts[label] + codes[entry, label] - 1)] += amounts[entry]


@compiled
def add_spans(spans: Longs, old_totals: Reals, old_counts: CountRows, totals: OutReals, counts: OutRealRows) -> None:
    """`spans` gives each old span's new one."""
    for old in range(len(spans)):
        span = spans[old]
        if 0 <= span < len(totals):
            totals[span] += old_totals[old]
            for column in range(counts.shape[1]):
                counts[span, column] += old_counts[old, column]
