"""The paper's formulas over a whole series.

With N(t) the number of events before t, the discrete derivative of order k is

    Δ N(t) = Σ_{j=0..k} (-1)^(k-j) · C(k, j) · N(t + (j - k + 1) δ)

That is the count in the δ after t less its polynomial forecast. The paper's ℓ is k - 1.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from detector._arguments import event_columns, positive, whole
from detector._grid import Floats, bin_of, time_of

MOST_ORDER = 12
_DEFAULT_STEPS = 20
_MOST_STEPS = 4096
_MOST_SERIES_BINS = 10**8


def default_bin(delta: float) -> float:
    """A grid so fine that at most a fortieth of a jump's peak falls between its points."""
    return time_of(1 / _DEFAULT_STEPS, positive("delta", delta))


def steps_in(delta: float, bin: float) -> int:
    """δ as the nearest whole number of bins: only evenly spaced points cancel a polynomial."""
    steps = positive("delta", delta) / positive("bin", bin)
    if not 1 - 1e-9 <= steps < _MOST_STEPS + 0.5:
        raise ValueError(f"delta must be from 1 to {_MOST_STEPS} times bin, got delta {delta:g} and bin {bin:g}")
    return round(steps)


def binomial_weights(order: int) -> list[int]:
    """What Δ N multiplies its points of N by, oldest first."""
    return [math.comb(order, j) * (-1 if (order - j) % 2 else 1) for j in range(order + 1)]


def window_counts(counts: Floats, steps: int) -> Floats:
    """The sum of each run of `steps` bins."""
    totals = np.append(0, np.cumsum(counts.astype(np.int64)))
    return np.array(totals[steps:] - totals[:-steps], np.float64)


def differences(counts: Floats, order: int, steps: int) -> Floats:
    """Δ N as known at the end of each bin, from bin `order * steps - 1` on."""
    values = window_counts(counts, steps)
    for _ in range(order - 1):
        values = values[steps:] - values[:-steps]
    return values


def discrete_derivative(
    times: ArrayLike, order: int, delta: float, *, counts: ArrayLike | None = None, bin: float | None = None
) -> tuple[Floats, Floats]:
    """Each t on the grid at which the data defines Δ N(t), and Δ N(t) there, in events.

    A jump of A events a second at t leaves about A·δ. `times` are in seconds, in any order. With `counts` they are
    the rows of a table; without, they are single events, whose incomplete first and last bins are left out.
    `bin` is the grid, by default δ / 20, and δ is rounded to a whole number of bins.

    >>> t, values = discrete_derivative(range(6), order=2, delta=1, counts=[5, 5, 5, 9, 9, 9], bin=1)
    >>> t.tolist(), values.tolist()
    ([1.0, 2.0, 3.0, 4.0, 5.0], [0.0, 0.0, 4.0, 0.0, 0.0])
    """
    bin = default_bin(delta) if bin is None else bin
    order, steps = whole("order", order, 1, MOST_ORDER), steps_in(delta, bin)
    times, counts = event_columns(times, counts, bin)
    bins = bin_of(times, bin)
    first, last = (int(bins.min()), int(bins.max())) if len(bins) else (0, 0)
    if last - first >= _MOST_SERIES_BINS:
        raise ValueError(f"the times may span at most {_MOST_SERIES_BINS} bins, got {last - first + 1} of {bin:g} s")
    table = np.bincount(bins - first, counts).astype(np.float64)
    if counts is None:
        first, table = first + 1, table[1:-1]
    values = differences(table, order, steps)
    return (first + (order - 1) * steps + np.arange(len(values), dtype=np.float64)) * bin, values


def argmax_estimate(
    times: ArrayLike, order: int, delta: float, *, counts: ArrayLike | None = None, bin: float | None = None
) -> float:
    """The paper's estimate of a single change's time: the t with the largest |Δ N(t)|.

    The arguments are those of `discrete_derivative`. A jump makes Δ N ring, so from order 4 up this is late by
    about (order - 2)·δ / 2. `DerivativeDetector` corrects for that.
    """
    t, values = discrete_derivative(times, order, delta, counts=counts, bin=bin)
    if not len(t):
        raise ValueError(f"the times must span at least order × delta = {order * delta:g} s in whole bins")
    return float(t[np.abs(values).argmax()])


def choose_parameters(smoothness: float, jump: float) -> tuple[int, float]:
    """The paper's `(order, delta)` for a rate that, like its derivatives, stays below `smoothness`.

    With S the smoothness and A the jump, ℓ is the least with (ℓ+1)/(2ℓ+1) < log A / log S, and δ = S^(-1/(2ℓ+1)).
    The rule is asymptotic and ignores constant factors, so take it as a place to start.

    >>> order, delta = choose_parameters(smoothness=1e6, jump=5_000)
    >>> order, round(delta, 3)
    (3, 0.063)
    """
    if positive("smoothness", smoothness) <= 1:
        raise ValueError(f"smoothness must be above 1, got {smoothness!r}")
    exponent = math.log(positive("jump", jump)) / math.log(smoothness)
    for order in range(2, MOST_ORDER + 1):
        if order / (2 * order - 1) < exponent:
            return order, smoothness ** (-1 / (2 * order - 1))
    least = smoothness ** (MOST_ORDER / (2 * MOST_ORDER - 1))
    raise ValueError(f"at smoothness {smoothness:g}, orders up to {MOST_ORDER} need a jump above {least:g}, got {jump}")


def d_max(estimates: ArrayLike, truths: ArrayLike) -> float:
    """The largest distance between two sets of times, paired in order; infinite where their sizes differ.

    >>> d_max([9.5, 2.0], [2.25, 9.0])
    0.5
    """
    first, second = (np.sort(np.asarray(times, np.float64), axis=None) for times in (estimates, truths))
    return float(np.abs(first - second).max(initial=0)) if len(first) == len(second) else math.inf
