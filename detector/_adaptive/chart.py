"""Series for charts: the rate, and the trend that it would have followed without its changes."""

import math

import numpy as np
from numpy.polynomial.legendre import legvander

from detector._adaptive.kernels import top_degree
from detector._adaptive.layout import LEVELS, WINDOW, Row
from detector._adaptive.pyramid import PEAK_UNIT
from detector._adaptive.shape import integrals
from detector._bank import Series
from detector._grid import Floats


def series(row: Row, span: float, bin: float, threshold: float) -> Series:
    age, gap_at = int(row["age"]), int(row["gap_at"])
    wanted = max(min(span / bin, age - int(row["shown_from"]) + int(row["gap_bins"])), 1)
    level = min(max(math.ceil(math.log2(wanted / (WINDOW - 1))), 0), LEVELS - 1)
    width, done = 1 << level, age >> level
    numbers = np.arange(max(done - WINDOW + 1, -(-int(row["shown_from"]) >> level)), done)
    patched = row["sums"][level, numbers - done + WINDOW].astype(np.float64)
    removed = row["removed"][level, numbers % WINDOW].astype(np.float64) ** 3
    memories = row["memories"][(row["memories"]["jump"] != 0) & (row["memories"]["blip"] == 0)]
    positions = (memories["bin"] - row["origin"]) / width
    positions = np.where(positions < gap_at / width, positions + row["gap_bins"] / width, positions)
    # The trend before a long gap has no bearing on that after it.
    split = int(np.searchsorted(numbers, gap_at / width))
    expected = np.concatenate(
        [
            _trend(patched[part], positions - numbers[part][:1].sum(), memories["decay"] / width)
            for part in (slice(split), slice(split, None))
        ]
    )
    lines = np.stack([np.maximum(patched + removed, 0), expected, row["peaks"][level, numbers % WINDOW] * PEAK_UNIT])
    most = math.ceil(wanted / width)
    gap = np.full((3, min(round(int(row["gap_bins"]) / width), most, 4 * WINDOW)), np.nan)
    before_gap = lines[:, : split if gap.shape[1] < 4 * WINDOW else 0]
    rate, expected, score = np.hstack([before_gap, gap, lines[:, split:]])[:, -most:]
    step = width * bin
    start = (int(row["origin"]) + (done - len(rate)) * width) * bin
    return Series(start, step, rate / step, expected / step, score, threshold)


def _trend(sums: Floats, positions: Floats, decays: Floats) -> Floats:
    """The polynomial part of a fit that also has a fading step at each position."""
    count = len(sums)
    if count < 4:
        return sums
    inside = np.flatnonzero((positions > 1) & (positions < count))[: count // 4]
    steps = np.diff(integrals(np.arange(count + 1.0)[:, None] - positions[inside], decays[inside]), axis=0)
    polynomials = legvander(np.linspace(-1, 1, count), top_degree(count))
    fits = []
    for degrees in range(1, polynomials.shape[1] + 1):
        design = np.hstack([polynomials[:, :degrees], steps])
        coefficients = np.linalg.lstsq(design, sums)[0]
        misfit = float(np.sum((sums - design @ coefficients) ** 2))
        fits.append((count * math.log(misfit + 1e-9) + 4 * degrees, design[:, :degrees] @ coefficients[:degrees]))
    trend: Floats = np.maximum(min(fits, key=lambda fit: fit[0])[1], 0)
    return trend
