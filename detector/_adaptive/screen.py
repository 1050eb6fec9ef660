"""The tests that every new sum goes through: does a trend with a step explain the window better than any trend?"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from detector._adaptive.kernels import DEGREE_COST, SIZES, SMOOTH_DEGREES, STEP_DEGREES, kernels, norm_table, top_degree
from detector._adaptive.layout import AFTER, WINDOW
from detector._grid import Floats, Ints

_TESTS = len(AFTER)
_FREEDOM = np.array([size - top_degree(int(size)) - 2 for size in SIZES], np.float64)
_COSTS = DEGREE_COST * np.arange(SMOOTH_DEGREES)
_USUAL_EVIDENCE = 30
_PLAIN_BELOW = 3.5
"""Evidence this small can neither alarm nor teach, and is not worth correcting for skew."""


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
    """The factor on the threshold that allows for `dispersion` being an estimate, as Student's t would."""
    misfit: Floats
    """By degree and window: what a trend leaves unexplained, beyond the richest one."""


def screen(windows: NDArray[np.float32], rungs: Ints, belief: Belief) -> Screened:
    """Test windows, which come ordered by `rungs`: the index in `SIZES` of how many of their sums count."""
    count = len(windows)
    features = np.empty((SMOOTH_DEGREES + 2 * _TESTS, count))
    steps = np.empty((STEP_DEGREES, _TESTS, count))
    residual, top_gain = np.empty(count), np.empty((_TESTS, count))
    bounds = np.searchsorted(rungs, np.arange(len(SIZES) + 1)).tolist()
    for size, low, high in zip(SIZES.tolist(), bounds, bounds[1:], strict=False):
        if high > low:
            kernel, part = kernels(size), slice(low, high)
            sums = windows[part, WINDOW - size :].astype(np.float64)
            np.matmul(kernel.features, sums.T, out=features[:, part])
            np.matmul(kernel.steps, features[:-_TESTS, part], out=steps.reshape(-1, count)[:, part])
            fitted = features[: kernel.top + 1, part]
            residual[part] = np.einsum("ij,ij->i", sums, sums) - np.einsum("ij,ij->j", fitted, fitted)
            top_gain[:, part] = steps[kernel.top, :, part] ** 2
    after, around = features[SMOOTH_DEGREES:-_TESTS], features[-_TESTS:]
    sizes, freedom = SIZES[rungs], _FREEDOM[rungs]
    mean = np.maximum(np.abs(features[0]) / np.sqrt(sizes), 0.5 / sizes)

    # The window's own spread rules, unless the past vouches for Poisson noise and the excess could be chance.
    spread = np.maximum(residual - top_gain, 0) / (freedom * mean)
    error = np.sqrt(2 / freedom + 2 / (mean * sizes))
    least = 1 + 1e-12 * mean  # sums are stored to 7 digits
    dispersion = np.maximum(spread / (1 + 2 * error * belief.trust), least)
    np.maximum(dispersion, np.minimum(belief.dispersion, spread * (1 + 3 * error)), out=dispersion)
    variance = dispersion * np.maximum(around, 0.25 * mean)
    freedom = freedom + np.minimum(belief.experience, freedom * (1 + 3 * belief.trust))

    misfit = np.zeros((SMOOTH_DEGREES, count))
    np.cumsum(features[SMOOTH_DEGREES - 1 : 0 : -1] ** 2, axis=0, out=misfit[-2::-1])
    costs = _COSTS[:, None, None] * variance
    costs += misfit[:, None]
    smooth_cost = costs.min(axis=0)
    step_costs = costs[:STEP_DEGREES]
    step_costs -= steps * steps
    evidence = np.maximum(smooth_cost - step_costs.min(axis=0), 0) / variance

    test, window = np.nonzero(evidence > _PLAIN_BELOW)
    degree = step_costs[:, test, window].argmin(axis=0)
    component = steps[degree, test, window]
    norm = norm_table()[rungs[window], degree, test]
    share = evidence[test, window] * variance[test, window] / component**2
    deviance = _deviance(
        after[test, window], component / norm, AFTER[test], norm, dispersion[test, window], mean[window]
    )
    scores = np.sqrt(evidence)
    scores[test, window] = np.copysign(np.sqrt(share * deviance), component)
    doubt = np.sqrt(np.expm1(_USUAL_EVIDENCE / freedom) * freedom / _USUAL_EVIDENCE)
    return Screened(scores, dispersion, spread.min(axis=0), doubt, misfit)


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
