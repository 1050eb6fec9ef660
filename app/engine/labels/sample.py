"""Which values come together: a weighted sample of whole sets of labels.

Counts by value show that a change is both in `region=eu` and in `version=1.4`. Only the sample shows whether 1.4 runs
elsewhere too. This is priority sampling (Duffield, Lund and Thorup, 2007), which leaves sums of weights unbiased. It
favours rows with a rare value, so that every value is in some rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.engine.labels.values import Codes, Values
from app.model.arrays import ByteRows, Indexes, Longs, OutByteRows, OutIndexes, OutReals, Reals, signed
from detector._service import Ints, compiled

KEPT_ROWS, _VIEWED_ROWS = 1024, 4096
_RECENT_BINS = 256
"""Rows that are nearer than this count alike."""
_MIXER, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)


@dataclass(frozen=True, slots=True)
class Sample:
    """Row i stands for `weights[i]` events in span `spans[i]` with the labels `codes[i]`."""

    spans: NDArray[Any]
    codes: Codes
    weights: NDArray[Any]


EMPTY = Sample(np.zeros(0, np.int16), np.zeros((0, 0), np.uint8), np.zeros(0, np.float32))


def merge(old: Sample, new: Sample, values: Values, counts: NDArray[np.float32], distances: Ints, keep: bool) -> Sample:
    """`counts` and `distances` are by span. Rows in other spans are dropped. `new` is used up."""
    if len(values.names) < 2:
        return EMPTY
    nearness = 1 / (distances + _RECENT_BINS)
    rarity = 1 / np.maximum(nearness @ counts, 1e-30)
    seed = hash((len(new.spans), len(old.spans), int(distances.sum()), float(rarity.sum())))

    def thin(rows: Sample, most: int) -> Sample:
        """Up to `most` rows, each with a chance that goes by its size, and a weight that makes up for that."""
        spans, codes, weights = rows.spans, rows.codes, rows.weights
        sizes, priorities = np.empty((2, len(spans)))
        draw_priorities(spans, codes, weights, values.starts, nearness, rarity, seed + most, sizes, priorities)
        threshold = np.partition(priorities, -most - 1)[-most - 1] if len(spans) > most else 0.0
        left = keep_above(spans, codes, weights, sizes, priorities, threshold)
        return Sample(spans[:left], codes[:left], weights[:left])

    new = thin(new, max(KEPT_ROWS - len(old.spans), KEPT_ROWS // 4) if keep else _VIEWED_ROWS)
    spans, weights = np.concatenate([old.spans, new.spans], dtype=np.int32), np.concatenate([old.weights, new.weights])
    codes = np.concatenate([old.codes, new.codes])
    join_alike(spans, codes, weights, np.zeros(4 << len(spans).bit_length(), np.int32))
    left = thin(Sample(spans, codes, weights), KEPT_ROWS if keep else len(spans))
    return Sample(left.spans.astype(np.int16), left.codes.copy(), left.weights.astype(np.float32))


@compiled
def _mixed(number: np.uint64) -> np.uint64:
    number *= _MIXER
    return (number ^ number >> _HALF) * _MIXER


@compiled
def draw_priorities(
    spans: Indexes,
    codes: ByteRows,
    weights: Reals,
    starts: Longs,
    nearness: Reals,
    rarity: Reals,
    seed: int,
    sizes: OutReals,
    priorities: OutReals,
) -> None:
    """A row's size is its weight, times the nearness of its span and the rarity of its values."""
    for row in range(len(spans)):
        worth = 0.0
        for label in range(codes.shape[1]):
            if codes[row, label]:
                worth += rarity[np.uint64(starts[label] + codes[row, label] - 1)]
        sizes[row] = weights[row] * worth * nearness[spans[row]] if 0 <= spans[row] < len(nearness) else 0.0
        chance = signed(_mixed(_mixed(np.uint64(seed)) ^ np.uint64(row)) >> _HALF) + 1
        priorities[row] = sizes[row] * 2.0**32 / chance


@compiled
def keep_above(
    spans: OutIndexes, codes: OutByteRows, weights: OutReals, sizes: Reals, priorities: Reals, threshold: float
) -> int:
    """Move those rows to the front, and give their number."""
    left = 0
    for row in range(len(spans)):
        if priorities[row] > threshold:
            spans[left], weights[left] = spans[row], weights[row] * max(threshold / sizes[row], 1.0)
            for label in range(codes.shape[1]):
                codes[left, label] = codes[row, label]
            left += 1
    return left


@compiled
def join_alike(spans: Indexes, codes: ByteRows, weights: OutReals, table: OutIndexes) -> None:
    """Of rows with the same span and labels, the first gets all the weight. `table` is a hash table of those."""
    for row in range(len(spans)):
        digest = np.uint64(spans[row])
        for label in range(codes.shape[1]):
            digest = digest * np.uint64(257) + codes[row, label]
        place = signed(_mixed(digest) >> _HALF)
        while True:
            place = (place + 1) & (len(table) - 1)
            first = table[place] - 1
            if first < 0:
                table[place] = row + 1
                break
            alike = spans[first] == spans[row]
            for label in range(codes.shape[1]):
                alike &= codes[first, label] == codes[row, label]
            if alike:
                weights[first], weights[row] = weights[first] + weights[row], 0.0
                break
