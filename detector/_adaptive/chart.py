"""Series for charts: the rate, and the trend that it would have followed without its changes."""

import math

import numpy as np
from numpy.polynomial.legendre import legvander

from detector._adaptive.kernels import DEGREE_COST, top_degree
from detector._adaptive.layout import LEVELS, WINDOW, Row
from detector._adaptive.pyramid import PEAK_UNIT
from detector._adaptive.shape import LASTING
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
    memories = row["memories"][(row["memories"]["jump"] != 0) & ~row["memories"]["blip"]]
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


def whole_trend(counts: Floats, changes: list[float]) -> Floats:
    """A trend for each bin of a long series, fitted piece by piece."""
    width = max(len(counts) // (16 * WINDOW), 1) if len(counts) > 4 * WINDOW else 1
    starts = np.arange(0, len(counts), width)
    means = np.add.reduceat(counts, starts) / np.diff(starts, append=len(counts))
    positions = np.array(changes) / width
    pieces = np.array_split(np.arange(len(means)), max(len(means) // WINDOW, 1))
    trend = [_trend(means[piece], positions - piece[0], np.full(len(changes), LASTING)) for piece in pieces]
    result: Floats = np.interp(np.arange(len(counts)), starts + (width - 1) / 2, np.concatenate(trend))
    return result


def _trend(sums: Floats, positions: Floats, decays: Floats) -> Floats:
    """The polynomial part of a fit that also has a fading step at each position."""
    count = len(sums)
    if count < 4:
        return sums
    inside = np.flatnonzero((positions > 1) & (positions < count))[: count // 4]
    times = decays[inside].astype(np.float64)
    steps = np.diff(
        -times * np.expm1(-np.maximum(np.arange(count + 1)[:, None] - positions[inside], 0) / times), axis=0
    )
    polynomials = legvander(np.linspace(-1, 1, count), top_degree(count))
    fits = []
    for degrees in range(1, polynomials.shape[1] + 1):
        design = np.hstack([polynomials[:, :degrees], steps])
        coefficients = np.linalg.lstsq(design, sums)[0]
        misfit = float(np.sum((sums - design @ coefficients) ** 2))
        fits.append(
            (count * math.log(misfit + 1e-9) + DEGREE_COST * degrees, design[:, :degrees] @ coefficients[:degrees])
        )
    trend: Floats = np.maximum(min(fits, key=lambda fit: fit[0])[1], 0)
    return trend
