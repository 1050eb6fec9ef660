"""Series for charts: the rate, and the trend that it would have followed without its changes."""

import math
from functools import cache

import numpy as np

from detector._adaptive.layout import LEVELS, WINDOW, Row
from detector._adaptive.pyramid import PEAK_UNIT
from detector._adaptive.shape import integrals
from detector._bank import Series
from detector._grid import Floats

_STIFFNESSES = np.geomspace(1e-2, 1e9, 12)[:, None]


def series(row: Row, span: float, bin: float, threshold: float) -> Series:
    age, gap_at, gap_bins = int(row["age"]), int(row["gap_at"]), int(row["gap_bins"])
    wanted = max(min(span / bin, age - int(row["shown_from"]) + gap_bins), 1)
    level = min(max(math.ceil(math.log2(wanted / (WINDOW - 1))), 0), LEVELS - 1)
    width, done = 1 << level, age >> level
    most = math.ceil(wanted / width)
    numbers = np.arange(max(done - min(most, WINDOW - 1), -(-int(row["shown_from"]) >> level)), done)
    patched = row["sums"][level, numbers - done + WINDOW].astype(np.float64)
    removed = row["removed"][level, numbers % WINDOW].astype(np.float64) ** 3

    lasting = row["memories"][(row["memories"]["jump"] != 0) & (row["memories"]["blip"] == 0)]
    positions = lasting["bin"] - row["origin"]
    positions += gap_bins * (positions < gap_at)
    # The trend before a long gap has no bearing on that after it.
    split = int(np.searchsorted(numbers, gap_at / width))
    trends = []
    for part in slice(split), slice(split, None):
        edges = np.append(numbers[part], numbers[part][-1:] + 1)[:, None] * float(width)
        inside = positions > edges.min(initial=age)
        steps = integrals(edges - positions[inside], lasting["decay"][inside]) @ lasting["jump"][inside]
        trends.append(np.maximum(_smoothed(patched[part] - np.diff(steps)), 0))

    scores = row["peaks"][level, numbers % WINDOW] * PEAK_UNIT
    lines = np.stack([np.maximum(patched + removed, 0), np.concatenate(trends), scores])
    gap = np.full((3, min(round(gap_bins / width), most, 4 * WINDOW)), np.nan)
    before_gap = lines[:, : split if gap.shape[1] < 4 * WINDOW else 0]
    rate, expected, score = np.hstack([before_gap, gap, lines[:, split:]])[:, -most:]
    step = width * bin
    start = (int(row["origin"]) + (done - len(rate)) * width) * bin
    return Series(start, step, rate / step, expected / step, score, threshold)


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
