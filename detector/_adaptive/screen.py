"""The tests that every new sum goes through: does a trend with a step explain the window better than any trend?"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from detector._adaptive.kernels import (
    DEGREE_COSTS,
    SHORT_TESTS,
    SIZES,
    SMOOTH_DEGREES,
    STEP_DEGREES,
    kernels,
    norm_table,
    top_degree,
)
from detector._adaptive.layout import AFTER, WINDOW
from detector._grid import Floats, Ints

_TESTS = len(AFTER)
_FREEDOM = np.array([size - top_degree(int(size)) - 2 for size in SIZES], np.float64)
_LEFT_OUT = np.where(np.arange(_TESTS) < SHORT_TESTS, AFTER, 0)[:, None]
_DEGREES = np.arange(SMOOTH_DEGREES)[:, None]
_BEYOND = np.triu(np.ones((SMOOTH_DEGREES, SMOOTH_DEGREES)), 1)
_GLANCED_DEGREES = [0, 1, 2, 3, 4, 6, 8, 10]
_GLANCED = kernels(WINDOW).steps[np.isin(np.arange(STEP_DEGREES).repeat(_TESTS), _GLANCED_DEGREES)]
_USUAL_EVIDENCE = 30
_AROUND = np.array([4, 4, 4, 5, 6, 6, 7, 7])
"""For each test, a longer one whose sums reach well before its step."""
_PLAIN_BELOW = 2.0
"""A score this small can neither alarm nor teach, and is not worth correcting for skew."""


@dataclass(frozen=True, slots=True)
class Belief:
    """What the past says about the noise of each window's level."""

    dispersion: Floats
    trust: Floats
    """From 0 to 1: how surely the noise is plain Poisson."""
    experience: Floats
    """The sums that this rests on."""


@dataclass(frozen=True, slots=True)
class Screened:
    scores: Floats
    """By test and window: signed, and standard normal at most on a smooth Poisson stream."""
    dispersion: Floats
    """By test and window: the variance over the mean that the score assumes."""
    spread: Floats
    """The window's own variance over its mean."""
    doubt: Floats
    misfit: Floats
    """By degree and window: what a trend leaves unexplained, beyond the richest one."""


def glance(windows: NDArray[np.float32], dispersion: NDArray[np.float32]) -> Floats:
    """Roughly the best score that `screen` would give each full window, at a fraction of the cost."""
    kernel = kernels(WINDOW)
    features = kernel.features[: SMOOTH_DEGREES + _TESTS] @ windows.astype(np.float64).T
    after = features[SMOOTH_DEGREES:]
    # Any test's variance is at least about this, which errs towards a closer look.
    level = np.maximum(np.minimum(after[3], after[6]), np.maximum(after[7] / 4, 0.3))
    variance = level * np.maximum(0.8 * dispersion, 1)
    costs = _BEYOND @ features[:SMOOTH_DEGREES] ** 2 + _DEGREES * (DEGREE_COSTS[-1] * variance)
    gains = (_GLANCED @ features).reshape(len(_GLANCED_DEGREES), _TESTS, -1)
    best = np.square(gains, out=gains).max(axis=1) - costs[_GLANCED_DEGREES]
    scores: Floats = np.sqrt(np.maximum(costs.min(axis=0) + best.max(axis=0), 0) / variance)
    return scores


def screen(windows: NDArray[np.float32], rungs: Ints, belief: Belief) -> Screened:
    """Test windows, which come ordered by `rungs`: the index in `SIZES` of how many of their sums count."""
    count = len(windows)
    features = np.empty((len(kernels(WINDOW).features), count))
    steps = np.empty((STEP_DEGREES, _TESTS, count))
    residual = np.empty((_TESTS, count))
    bounds = np.searchsorted(rungs, np.arange(len(SIZES) + 1)).tolist()
    for size, low, high in zip(SIZES.tolist(), bounds, bounds[1:], strict=False):
        if high > low:
            kernel, part = kernels(size), slice(low, high)
            sums = windows[part, WINDOW - size :].astype(np.float64)
            np.matmul(kernel.features, sums.T, out=features[:, part])
            np.matmul(kernel.steps, features[: SMOOTH_DEGREES + _TESTS, part], out=steps.reshape(-1, count)[:, part])
            fitted = features[: kernel.top + 1, part]
            # Less a margin for rounding, which beside a huge burst could pass for noise.
            residual[:, part] = (1 - 1e-13) * np.einsum("ij,ij->i", sums, sums) - np.einsum("ij,ij->j", fitted, fitted)
            residual[SHORT_TESTS:, part] -= steps[kernel.top, SHORT_TESTS:, part] ** 2
    after, outliers = features[SMOOTH_DEGREES : SMOOTH_DEGREES + _TESTS], features[SMOOTH_DEGREES + _TESTS :]
    residual[:SHORT_TESTS] -= np.cumsum(outliers**2, axis=0)[AFTER[:SHORT_TESTS] - 1]
    sizes, freedom = SIZES[rungs], _FREEDOM[rungs]
    total = np.abs(features[0]) * np.sqrt(sizes)
    mean = np.maximum(total - _LEFT_OUT * after, 0.5) / (sizes - _LEFT_OUT)

    # The window's own spread rules, unless the past vouches for Poisson noise and the excess could be chance.
    spread = np.maximum(residual, 0) / (np.maximum(freedom + 1 - np.maximum(_LEFT_OUT, 1), 1) * mean)
    error = np.sqrt(2 / freedom + 2 / np.maximum(total, 1))
    least = 1 + 1e-12 * mean[-1]  # sums are stored to 7 digits
    dispersion = np.maximum(spread / (1 + 2 * error * belief.trust), least)
    np.maximum(dispersion, np.minimum(belief.dispersion, spread * (1 + 3 * error)), out=dispersion)
    local = (after[_AROUND] + after) / 2
    variance = dispersion * np.maximum(local, 0.25 * mean)
    freedom = freedom + np.minimum(belief.experience, freedom * (1 + 3 * belief.trust) + 64 * belief.trust)

    misfit = _BEYOND @ features[:SMOOTH_DEGREES] ** 2
    prices = _DEGREES * DEGREE_COSTS[rungs]
    costs = prices[:, None] * variance
    costs += misfit[:, None]
    smooth_cost = costs.min(axis=0)
    step_costs = costs[:STEP_DEGREES]
    step_costs -= steps * steps
    scores = np.sqrt(np.maximum(smooth_cost - step_costs.min(axis=0), 0) / variance)

    # Where it matters, weigh again with the variance at which the step's z-score is its likelihood ratio.
    picked = test, window = np.nonzero(scores > _PLAIN_BELOW)
    degree = step_costs[:, test, window].argmin(axis=0)
    component, norm = steps[degree, test, window], norm_table()[rungs[window], degree, test]
    deviance = _deviance(after[picked], component / norm, AFTER[test], norm, dispersion[picked], mean[picked])
    doubt = doubt_of(freedom)
    deviance /= doubt[window] ** 2
    costs = misfit[:, window] * (deviance / component**2) + prices[:, window]
    evidence = costs.min(axis=0) - costs[degree, np.arange(len(degree))] + deviance
    scores[picked] = np.copysign(np.sqrt(np.maximum(evidence, 0)), component)
    return Screened(scores, dispersion, np.minimum(spread[0], spread[SHORT_TESTS:].min(axis=0)), doubt, misfit)


def doubt_of(freedom: Floats) -> Floats:
    """The factor on the threshold that allows for an estimated variance, as Student's t would."""
    return np.sqrt(np.expm1(_USUAL_EVIDENCE / freedom) * freedom / _USUAL_EVIDENCE)


def _deviance(after: Floats, jump: Floats, length: Ints, norm: Floats, dispersion: Floats, mean: Floats) -> Floats:
    """Twice the log likelihood ratio of two rates against one, which unlike a z-score holds for small counts.

    The trend counts as a sample of the rate before, as long as its precision warrants. Extra noise is taken the way
    that makes the step least surprising: as negative binomial for a rise, and as scaled Poisson for a drop.
    """
    tiny = 1e-9
    after, before = np.maximum(after, tiny), np.maximum(after - jump, tiny)
    length_before = 1 / np.maximum(1 / norm**2 - 1 / length, tiny)
    pooled = (length * after + length_before * before) / (length + length_before)
    shape = np.minimum(mean, pooled) / np.maximum(dispersion - 1, tiny)

    def gap(offset: Floats | float) -> Floats:
        total: Floats = length * (after + offset) * np.log1p((after - pooled) / (pooled + offset))
        return total + length_before * (before + offset) * np.log1p((before - pooled) / (pooled + offset))

    poisson = gap(tiny * pooled)
    scaled = poisson / (1 + (dispersion - 1) * np.maximum(pooled / mean, 1))
    return 2 * np.maximum(np.where(jump > 0, poisson - gap(shape + tiny * pooled), scaled), 0)
