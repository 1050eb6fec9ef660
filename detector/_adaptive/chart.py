"""Series for charts: the rate, and what it would have been without its changes."""

import math
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from detector._adaptive.loading import kernels
from detector._adaptive.state import LEVELS, WINDOW
from detector._adaptive.work import own_work
from detector._bank import Series
from detector._grid import Floats

_STIFFNESSES = np.geomspace(1e-2, 1e9, 12)[:, None]


def series(table: Any, plans: Any, number: int, span: float) -> Series:
    row, bin = table[number], float(plans["bin"][0])
    age, gap_at, gap_bins, shown_from = (
        int(row["age"]),
        int(row["gap_at"]),
        int(row["gap_bins"]),
        int(row["shown_from"]),
    )
    wanted = max(min(span / bin, age - shown_from + gap_bins), 1)
    level = min(max(math.ceil(math.log2(wanted / (WINDOW - 1))), 0), LEVELS - 1)
    width, done = 1 << level, age >> level
    most = math.ceil(wanted / width)
    first = min(max(done - min(most, WINDOW - 1), -(-shown_from >> level)), done)
    lines = np.zeros((4, WINDOW))
    kernels().chart(table, plans, own_work(), number, level, lines.ravel())
    lines = lines[:, WINDOW - (done - first) :]
    if not row["fractional"]:
        # A change that is over is kept to about three digits.
        lines[0] = np.round(lines[0] * row["unit"]) / row["unit"] if row["unit"] else 0

    # The trend has no bearing across a long gap, or across a change that is now the usual rate.
    split, accepted = (min(max(-(-at // width) - first, 0), done - first) for at in (gap_at, int(row["usual_from"])))
    for low, high in pairwise(sorted([0, split, accepted, done - first])):
        usual, noisy = lines[1, low:high], lines[3, low:high] == 0
        usual[noisy] = np.maximum(_smoothed(usual[noisy]), 0)

    gap = np.full((3, min(round(gap_bins / width), most, 4 * WINDOW)), np.nan)
    before_gap = lines[:3, : split if gap.shape[1] < 4 * WINDOW else 0]
    rate, expected, score = np.hstack([before_gap, gap, lines[:3, split:]])[:, -most:]
    step = width * bin
    start = (int(row["origin"]) + (done - len(rate)) * width) * bin
    return Series(
        start, step, rate * row["unit"] / step, expected * row["unit"] / step, score, float(plans["threshold"][0])
    )


def _smoothed(values: Floats) -> Floats:
    """Whittaker's smoother, as stiff as generalised cross-validation allows."""
    if len(values) < 6:
        return np.full(len(values), values.mean() if len(values) else 0)
    roughness, modes = _modes(len(values))
    kept, sizes = 1 / (1 + _STIFFNESSES * roughness), values @ modes
    # Each degree of freedom counts for more than one, which keeps the curve from chasing noise.
    spare = np.maximum(len(values) - 1.4 * kept.sum(axis=1), 1)
    best = ((((1 - kept) * sizes) ** 2).sum(axis=1) / spare**2).argmin()
    curve: Floats = modes @ (kept[best] * sizes)
    return curve


@cache
def _modes(count: int) -> tuple[Floats, Floats]:
    """The shapes that third differences only scale, and by how much."""
    _, scales, modes = np.linalg.svd(np.diff(np.eye(count), 3, axis=0))
    return np.append(scales**2, np.zeros(3)), modes.T
