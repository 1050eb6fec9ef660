"""Say which change made the derivative cross its threshold.

A step makes the derivative ring: at order 4 its lobes are 1, -2 and 1 times the jump, δ apart. So the place and the
sign of a crossing say little. Instead, the counts behind the whole response are fitted by least squares with the
polynomial that the derivative cancels, plus one step or one blip, at every place where it could begin.
"""

from dataclasses import dataclass

import numpy as np

from detector._grid import Floats

_MOST_WIDTHS = 96
_MOST_CANDIDATES = 2**18
_MOST_PLACES = 512
_MOST_PARTS = 8
_TAIL = 0.04
# Handicaps, in units of chi-squared. There are many more blips than steps, so some blip always fits a little better.
# With few bins, a late lobe of a small jump looks like the first lobe of a large one in the other direction.
# And within the last bin, a late large change looks the same as an early small one.
_BLIP_HANDICAP = 10.0
_SMALL_HANDICAP = 6.0
_OFF_EDGE_HANDICAP = 2.0


@dataclass(frozen=True, slots=True)
class Change:
    """Places are in bins from the start of the window, and levels in events a bin."""

    start: float
    earliest: float
    latest: float
    level_before: float
    size: float
    score: float


def fit_change(counts: Floats, order: int, bins: range, least_size: float, sign: int = 0) -> Change:
    """The change that best explains `counts`, beginning in one of `bins`. A `sign` fixes its direction."""
    length = len(counts)
    trends = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, length), max(order - 2, 0)))[0]
    centred = counts - counts.mean()
    residuals = centred - trends @ (trends.T @ centred)

    # Places are counted in parts of a bin, since on a coarse grid it matters where in its bin a change begins.
    parts = min(max(_MOST_PLACES // length, 1), _MOST_PARTS)
    columns = np.repeat(np.column_stack([residuals, trends]) / parts, parts, axis=0)
    sums = np.vstack([np.zeros(columns.shape[1]), np.cumsum(columns, axis=0)])
    places = np.arange(bins.start * parts, bins.stop * parts)
    widths = np.unique(
        np.geomspace(1, length, min(_MOST_WIDTHS, _MOST_CANDIDATES // len(places))).round().astype(np.int64)
    )

    # A line for each width of change, of which the last outlasts the window and is the step; a column for each place.
    ends = np.minimum(places + widths[:, None] * parts, length * parts)
    is_blip, fractions = ends < length * parts, places % parts / parts
    absorbed = np.array([np.square(sums[end, 1:] - sums[places, 1:]).sum(axis=1) for end in ends])
    norms = np.maximum((ends - places) / parts - (1 + is_blip) * fractions * (1 - fractions) - absorbed, 1e-9)
    sizes = (sums[ends, 0] - sums[places, 0]) / norms
    if sign:
        sizes = np.where(sizes * sign > 0, sizes, 0)
    gains = sizes**2 * norms

    freedom = max(length - trends.shape[1] - 1, 1)
    variance = max((residuals @ residuals - gains.max()) / freedom, counts.mean(), 1 / length)
    merits = gains / variance - _BLIP_HANDICAP * is_blip - _SMALL_HANDICAP * (np.abs(sizes) < least_size)
    line, column = np.unravel_index((merits - _OFF_EDGE_HANDICAP * (fractions > 0)).argmax(), merits.shape)
    place, size = int(places[column]), float(sizes[line, column])

    belief = np.cumsum(np.exp((merits.max(axis=0) - merits.max()) / 2))
    low, high = places[np.searchsorted(belief, belief[-1] * np.array([_TAIL, 1 - _TAIL]))].tolist()
    trend = counts - residuals - size * (trends @ (sums[ends[line, column], 1:] - sums[place, 1:]))
    # Where events are few, a rise comes some time before its first event, and a drop some time after its last.
    wait = 1 / max(abs(size), 2 / length)
    return Change(
        start=place / parts,
        earliest=(min(low, place) - 1) / parts - wait * (size > 0),
        latest=min((max(high, place) + 1) / parts + wait * (size < 0), bins.stop),
        level_before=max(float(np.interp(place / parts - 0.5, np.arange(length), trend)), 0.0),
        size=size,
        score=float(np.sqrt(gains[line, column] / variance)),
    )
