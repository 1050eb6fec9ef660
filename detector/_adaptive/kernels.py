"""Fixed kernels: for each window size, the polynomials and what is left of each step once they are taken out."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from detector._adaptive.layout import AFTER, WINDOW
from detector._grid import Floats, Ints

SIZES = np.array([8, 12, 16, 24, 32, 48, 64, 80, WINDOW])
"""A level that is young, or has just seen a change, uses the largest of these windows that it can fill."""
SMOOTH_DEGREES = 13
STEP_DEGREES = 11
"""A step must beat trends two degrees richer than its own, so that a trend too wiggly to fit is not taken for one."""
SHORT_TESTS = 4
"""These judge the noise by the sums before the step alone, so that a ragged burst cannot hide behind itself."""
_RICHEST_COST = 48


def top_degree(size: int) -> int:
    """The richest trend that a window of this many sums may put under a step."""
    return min(STEP_DEGREES - 1, size // 4 - 1)


def degree_cost(size: int) -> float:
    """What a further degree must explain, in variances, to be worth having: 4 in a full window."""
    return _RICHEST_COST / (top_degree(size) + 2)


@dataclass(frozen=True, slots=True)
class Kernels:
    features: Floats
    """Window to: coefficients by degree, the mean after each step, and then what each of the last sums adds."""
    steps: Floats
    """The first two kinds of feature to each step's own component, by degree and test; zero where not tested."""
    norms: Floats
    """By smooth degree and test: the length of what the polynomials leave of a unit step."""
    top: int


@cache
def kernels(size: int) -> Kernels:
    top = top_degree(size)
    polynomials = np.zeros((SMOOTH_DEGREES, size))
    polynomials[: top + 3] = np.linalg.qr(legvander(np.linspace(-1, 1, size), top + 2))[0].T
    tested = size * 0.42 >= AFTER
    steps = (np.arange(size, 0, -1) <= AFTER[:, None]) * 1.0
    overlaps = steps @ polynomials.T
    norms = np.sqrt(np.maximum(AFTER - np.cumsum(overlaps**2, axis=1).T, 1e-9))
    components = np.zeros((STEP_DEGREES, len(AFTER), SMOOTH_DEGREES + len(AFTER)))
    for degree in range(top + 1):
        components[degree, :, : degree + 1] = -overlaps[:, : degree + 1]
        components[degree, :, SMOOTH_DEGREES:] = np.diag(AFTER)
        components[degree] *= (tested / norms[degree])[:, None]
    last_sums = np.eye(size)[: -AFTER[SHORT_TESTS - 1] - 1 : -1]
    outliers = np.linalg.qr(np.vstack([polynomials[: top + 1], last_sums]).T)[0].T[top + 1 :]
    features = np.vstack([polynomials, steps / AFTER[:, None], outliers])
    return Kernels(features, components.reshape(-1, components.shape[-1]), np.where(tested, norms, 1e-9), top)


def rung_of(available: Ints) -> Ints:
    """The index in `SIZES` for this many sums; -1 for too few."""
    return np.searchsorted(SIZES, available, "right") - 1


@cache
def norm_table() -> Floats:
    """`norms` by rung."""
    return np.stack([kernels(int(size)).norms for size in SIZES])


DEGREE_COSTS = np.array([degree_cost(int(size)) for size in SIZES])
"""`degree_cost` by rung."""
