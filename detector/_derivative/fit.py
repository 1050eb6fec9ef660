"""Say which change made the derivative cross its threshold.

A step makes the derivative ring: at order 4 its lobes are 1, -2 and 1 times the jump, δ apart. So the place and the
sign of a crossing say little. Instead, the counts behind the whole response are fitted by least squares with the
polynomial that the derivative cancels, plus one step or one blip, at every place where it could begin.
"""

from dataclasses import dataclass

import numpy as np

from detector._grid import Floats

_BLIP_WIDTHS = 24
# Handicaps, in units of chi-squared. There are many more blips than steps, so some blip always fits a little better;
# and with few bins, a late lobe of a small jump looks like the first lobe of a large one in the other direction.
_BLIP_HANDICAP = 10.0
_SMALL_HANDICAP = 6.0
_TAIL = 0.05


@dataclass(frozen=True, slots=True)
class Change:
    """Places are in bins from the start of the window, and levels in events a bin."""

    start: int
    earliest: float
    latest: float
    level_before: float
    size: float
    score: float


def fit_change(counts: Floats, order: int, starts: range, least_size: float, sign: int = 0) -> Change:
    """The change that best explains `counts`, beginning at one of `starts`. A `sign` fixes its direction."""
    length = len(counts)
    trends = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, length), max(order - 2, 0)))[0]
    centred = counts - counts.mean()
    residuals = centred - trends @ (trends.T @ centred)
    residual_sums = np.append(0, np.cumsum(residuals))
    trend_sums = np.vstack([np.zeros(trends.shape[1]), np.cumsum(trends, axis=0)])

    # A line for each width of change, of which the last outlasts the window and is the step; a column for each start.
    begins = np.array(starts)
    widths = np.unique(np.geomspace(1, length, _BLIP_WIDTHS).round().astype(np.int64))
    ends = np.minimum(begins + widths[:, None], length)
    absorbed = np.array([np.square(trend_sums[end] - trend_sums[begins]).sum(axis=1) for end in ends])
    norms = np.maximum(ends - begins - absorbed, 1e-9)
    sizes = (residual_sums[ends] - residual_sums[begins]) / norms
    if sign:
        sizes = np.where(sizes * sign > 0, sizes, 0)
    gains = sizes**2 * norms

    freedom = max(length - trends.shape[1] - 1, 1)
    variance = max((residuals @ residuals - gains.max()) / freedom, counts.mean(), 1 / length)
    merits = gains / variance - _BLIP_HANDICAP * (ends < length) - _SMALL_HANDICAP * (np.abs(sizes) < least_size)
    line, column = np.unravel_index(merits.argmax(), merits.shape)
    start, end, size = int(begins[column]), int(ends[line, column]), float(sizes[line, column])

    belief = np.cumsum(np.exp((merits.max(axis=0) - merits.max()) / 2))
    low, high = begins[np.searchsorted(belief, belief[-1] * np.array([_TAIL, 1 - _TAIL]))].tolist()
    low, high = min(low, start), max(high, start)
    # Within the last bin, a late large change looks the same as an early small one.
    latest = high + (1.0 if high == starts[-1] else 0.5)

    trend = counts - residuals - size * (trends @ (trend_sums[end] - trend_sums[start]))
    level_before = max(float(trend[start - 1] + trend[start]) / 2, 0.0)
    return Change(start, low - 0.5, latest, level_before, size, float(np.sqrt(gains[line, column] / variance)))
