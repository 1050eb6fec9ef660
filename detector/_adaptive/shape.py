"""A close look at one candidate change: where it is, how large, and whether it is abrupt at all."""

import copy
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from detector._adaptive.kernels import degree_cost, top_degree
from detector._adaptive.pyramid import Cells
from detector._grid import Floats, Ints

LASTING = 1e9
"""The decay time of a step that stays."""
_GRID = 25
_GRADUAL_SCALE = 7.0
"""A logistic rise of this scale takes 30 bins from a tenth to nine tenths. Anything slower is a trend."""


@dataclass(frozen=True, slots=True)
class Step:
    """Positions are ages; rates are events a bin."""

    position: float
    low: float
    high: float
    before: float
    slope: float
    jump: float
    decay: float = LASTING
    """A negative decay is the time that the step takes to climb."""
    error: float = 0
    """The standard error of `jump`."""
    evidence: float = 0
    """Over the best smooth trend, in variances."""
    cost: float = 0
    spread: float = 1
    """The typical squared residual, in variances."""


@dataclass(frozen=True, slots=True)
class _Fits:
    """One entry a shape."""

    costs: Floats
    sizes: Floats
    errors: Floats
    scaled: Floats
    trends: Floats
    """Coefficients in the fitter's basis."""


class Fitter:
    """Fits cells by a polynomial trend plus one shape of the given sign, by weighted least squares."""

    def __init__(self, cells: Cells, near: float, sign: int, noise: float, size: int) -> None:
        """`near` is about where the change is, and `noise` the variance of a count over its mean.

        The trend is as rich as the screen allows in a window of `size` sums.
        """
        self._degree_cost = degree_cost(size)
        self._edges, self._known, self._sign, self._noise = cells.edges, cells.known, sign, noise
        self.start, self.stop = float(cells.edges[0]), float(cells.edges[-1])
        self._cells, self._counts = cells, cells.counts[cells.known]
        self._means = _rough_means(cells, near)[cells.known]
        self._scale = self._means**-0.5
        self._degrees = max(min(top_degree(size) + 1, len(self._counts) // 3), 1)
        self._basis, self._triangle = np.linalg.qr(self._trends(cells.edges)[cells.known] * self._scale[:, None])
        self._target = self._counts * self._scale
        self._coefficients = self._target @ self._basis
        gains = self._coefficients[:0:-1] ** 2
        self._trend_costs = np.append(np.cumsum(gains)[::-1], 0) / noise + self._degree_cost * np.arange(len(gains) + 1)
        trends = np.cumsum(self._basis * self._coefficients, axis=1).T
        self._smooth_cost = float(self._costs(trends, np.arange(len(trends))).min())

    def _costs(self, scaled_fits: Floats, degrees: Ints) -> Floats:
        # Fits are compared by Poisson likelihood: with few events, the weights would favour their own guess.
        fitted = np.maximum(scaled_fits / self._scale, 0.05 * self._means)
        ratios = np.log1p((np.maximum(self._counts, 1e-9 * fitted) - fitted) / fitted)
        deviance: Floats = 2 * (self._counts * ratios - (self._counts - fitted)).sum(axis=1)
        return deviance / self._noise + self._degree_cost * degrees

    def _trends(self, edges: Floats) -> Floats:
        # Differences of polynomials at the edges are exact integrals, over the cells, of those one degree lower.
        unit = (edges - self.start) * (2 / (self.stop - self.start)) - 1
        return np.diff(legvander(unit, self._degrees + 2)[:, 1:], axis=0)

    def _fit(self, integrals: Floats) -> _Fits:
        """Each line of `integrals` is a shape's integral up to each edge."""
        shapes = np.diff(integrals, axis=1)[:, self._known] * self._scale
        basis, coefficients = self._basis[:, : self._degrees], self._coefficients[: self._degrees]
        overlaps = shapes @ basis
        lengths = np.einsum("ij,ij->i", shapes, shapes)[:, None]
        own = np.maximum(lengths - np.cumsum(overlaps**2, axis=1), 1e-9 * lengths + 1e-300)
        products = (shapes @ self._target)[:, None] - np.cumsum(overlaps * coefficients, axis=1)
        sizes = np.where(products * self._sign > 0, products / own, 0)
        costs = self._trend_costs[: self._degrees] - sizes * products / self._noise
        degree = costs.argmin(axis=1)
        chosen = np.arange(len(shapes)), degree
        size = sizes[chosen][:, None]
        trends = (coefficients - size * overlaps) * (np.arange(self._degrees) <= degree[:, None])
        scaled = trends @ basis.T + size * shapes
        return _Fits(self._costs(scaled, degree), size[:, 0], np.sqrt(self._noise / own[chosen]), scaled, trends)

    def step(self, low: float, high: float, decays: Floats, end: float = math.inf) -> Step:
        """The best step between `low` and `high` that fades with one of the `decays`, and is over at `end`."""
        latest = min(self.stop, end) - 1
        high = min(high, latest)
        low = min(max(low, self.start + 1), high)
        for _ in range(4):
            grid = np.linspace(low, high, _GRID)
            positions, times = np.tile(grid, len(decays))[:, None], np.repeat(decays, _GRID)[:, None]
            fits = self._fit(integrals(np.minimum(self._edges, end) - positions, times))
            # A sharp step that stays is the plainest account, so any other must earn its extra parameter.
            costs = fits.costs + np.select([times[:, 0] < 0, times[:, 0] < LASTING], [8, 3])
            weights = np.exp((costs.min() - costs) / 2).reshape(-1, _GRID).sum(axis=0)
            likely, spacing = grid[weights > 1e-3 * weights.max()], grid[1] - grid[0]
            if spacing <= 0.25 or len(likely) > _GRID // 3:
                break
            low, high = max(likely[0] - spacing, low), min(likely[-1] + spacing, high)
        shares = np.append(0, np.cumsum(weights + 1e-12))
        borders = np.append(grid - spacing / 2, high + spacing / 2)
        first, middle, last = np.interp(np.array([0.06, 0.5, 0.94]) * shares[-1], shares, borders).tolist()
        best = int(costs.argmin())
        # The last bin alone cannot tell a small step at its start from a larger one near its end.
        first, last = math.floor(first), math.ceil(latest + 1 if last >= latest - 0.25 else last)
        first = self._cells.before_unknown(first)
        before, jump = self._rates(fits, best, middle, first)
        decay, error, cost = float(times[best, 0]), float(fits.errors[best]), float(costs[best])
        spread = float(np.median((self._target - fits.scaled[best]) ** 2)) / (0.455 * self._noise)
        return Step(middle, first, last, before, 0, jump, decay, error, self._smooth_cost - cost, cost, spread)

    def _rates(self, fits: _Fits, best: int, position: float, earliest: float) -> tuple[float, float]:
        """The rate before a step, and its jump."""
        trend = np.linalg.solve(self._triangle[: self._degrees, : self._degrees], fits.trends[best])
        before = float(self._trends(position + np.array([-0.5, 0.5]))[0, : len(trend)] @ trend)
        after = before + float(fits.sizes[best])
        widths, ends = np.diff(self._edges)[self._known], self._edges[1:][self._known]
        # A change of an odd shape bends the trend towards itself. The cells just before it show by how much.
        last = np.flatnonzero(ends <= earliest)[-2:]
        missed = (self._counts - fits.scaled[best] / self._scale)[last].sum()
        if missed**2 > 9 * self._noise * self._means[last].sum():
            before += missed / widths[last].sum()
        before = max(float(before), 0)
        size = max(self._sign * (max(after, 0) - before), 0)
        # A step placed late in a bin makes up for it in size, but no more is claimed than some cell has shown.
        if self.stop - position <= 3:
            size = min(size, float((self._sign * (self._counts / widths - before))[ends > position].max(initial=0)))
        return before, self._sign * size if fits.sizes[best] else 0

    def lead_over_opposite(self, step: Step) -> float:
        """By how much the step beats one the other way. A rich trend can pass a cliff off as a rise before it."""
        rival = copy.copy(self)
        rival._sign = -self._sign
        return rival.step(2 * step.position - self.stop, self.stop, np.array([LASTING])).cost - step.cost

    def lead_over_ramps(self, step: Step) -> tuple[float, float]:
        """By how much an abrupt change beats the best gradual rise or hump: any, and one as slow as the wait."""
        waited = self.stop - step.position
        scales = _GRADUAL_SCALE * 1.5 ** np.arange(-4, math.log(max(waited / _GRADUAL_SCALE, 1.5), 1.5) + 1)
        scales = np.append(scales[:4:2], scales[4:][-10:])
        offsets = np.array([-2, -1, -0.5, 0, 0.5, 1, 2, 4])
        centres = (step.position + scales[:, None] * offsets).reshape(-1, 1)
        widths = np.repeat(scales, len(offsets))[:, None]
        ramps = np.logaddexp(0, (self._edges - centres) / widths)
        costs = self._fit(np.vstack([widths * ramps, widths * -np.expm1(-ramps)])).costs
        costs = costs.reshape(2, len(scales), -1).min(axis=(0, 2))
        abrupt = min(step.cost, costs[:2].min())
        return float(costs[2:].min() - abrupt), float(costs[scales >= max(waited / 4, _GRADUAL_SCALE)].min() - abrupt)


def integrals(elapsed: Floats, decays: Floats) -> Floats:
    """The events that a unit step has added after this long."""
    elapsed, times = np.maximum(elapsed, 0), np.abs(decays)
    climbed = np.minimum(elapsed, times)
    return np.where(decays > 0, -times * np.expm1(-elapsed / times), elapsed - climbed + climbed**2 / (2 * times))


def decays_within(bins: float) -> Floats:
    """The decay times that this many bins after a change can tell apart."""
    return np.append(LASTING, np.geomspace(2 * bins, max(bins / 12, 1), 6))


def _rough_means(cells: Cells, near: float) -> Floats:
    """A moving average that does not reach across the change, and leans on its side's mean where events are few."""
    count = len(cells.counts)
    split = int(np.clip(np.searchsorted(cells.edges, near), 1, count - 1))
    totals, index = np.append(0, np.cumsum(cells.counts)), np.arange(count)
    first, last = np.where(index < split, 0, split), np.where(index < split, split, count)
    side_rate = (totals[last] - totals[first] + 0.5) / (cells.edges[last] - cells.edges[first])
    side_rate = np.maximum(side_rate, 0.1 * totals[-1] / (cells.edges[-1] - cells.edges[0]))
    low, high = np.maximum(index - 4, first), np.minimum(index + 5, last)
    rates = (totals[high] - totals[low] + 8) / (cells.edges[high] - cells.edges[low] + 8 / side_rate)
    means: Floats = rates * np.diff(cells.edges)
    return means
