"""A thread's working memory: fixed tables, scratch space, and the reports that wait for Python to collect them."""

import threading
from typing import Annotated, Any

import numpy as np
from numpy.polynomial.legendre import legvander

from detector._adaptive.state import CELLS, LEVELS, WINDOW, Change, Estimate
from detector._records import Record, Table, zeros

AFTER = np.array([1, 2, 3, 5, 8, 14, 24, 40])
"""The tests for steps: one this many sums before the window's end."""
TESTS, SHORT_TESTS = len(AFTER), 4
"""The short ones judge the noise by the sums before the step alone, so that a ragged burst cannot hide itself."""
GROUP_OF = np.array([0, 0, 0, 1, 1, 2, 2, 2])
"""Tests of like length pool what they learn."""
SIZES = np.array([8, 12, 16, 24, 32, 48, 64, 80, WINDOW])
"""A level that is young, or has just seen a change, uses the largest of these windows that it can fill."""
STEP_DEGREES, SMOOTH_DEGREES = 11, 13
"""A step must beat trends two degrees richer than its own, so that a trend too wiggly to fit is not taken for one."""
OUTLIERS = int(AFTER[SHORT_TESTS - 1])
GRID, SHAPES, REPORTS = 25, 7, 128
POWERS, POWER_STEP, POWER_BASE = 64, 0.25, 0.15


class Window(Record):
    """The tables for one of `SIZES`."""

    polynomials: Annotated[Table[float], SMOOTH_DEGREES, WINDOW // 2]
    """The older half of each. They are orthonormal."""
    outliers: Annotated[Table[float], OUTLIERS, WINDOW]
    """What each of the last sums adds to the polynomials that a step may stand on."""
    overlaps: Annotated[Table[float], STEP_DEGREES, TESTS]
    """Of each polynomial with each step."""
    inverse_norms: Annotated[Table[float], STEP_DEGREES, TESTS]
    """One over the length of what polynomials up to each degree leave of a step; 0 where it is not tested."""
    top: int
    """The richest trend that may stand under a step."""


class Screened(Record):
    features: Annotated[Table[float], SMOOTH_DEGREES]
    outliers: Annotated[Table[float], OUTLIERS]
    misfits: Annotated[Table[float], SMOOTH_DEGREES]
    """What a trend of each degree leaves unexplained, beyond the richest one."""
    tails: Annotated[Table[float], TESTS]
    """The total after each step."""
    rests: Annotated[Table[float], TESTS]
    steps: Annotated[Table[float], STEP_DEGREES, TESTS]
    scores: Annotated[Table[float], TESTS]
    dispersions: Annotated[Table[float], TESTS]
    spread: float
    """The window's own variance over its mean."""
    doubt: float


class Cells(Record):
    """Known counts in cells of uneven width, oldest first."""

    count: int
    starts: Annotated[Table[float], CELLS]
    stops: Annotated[Table[float], CELLS]
    events: Annotated[Table[float], CELLS]


class Fit(Record):
    """A weighted least squares problem on the cells, and its latest solution."""

    noise: float
    sparse: bool
    """Some cell has so few events that least squares may rank shapes wrongly."""
    degrees: int
    degree_cost: float
    smooth_cost: float
    means: Annotated[Table[float], CELLS]
    weights: Annotated[Table[float], CELLS]
    basis: Annotated[Table[float], STEP_DEGREES, CELLS]
    coefficients: Annotated[Table[float], STEP_DEGREES]
    trend_costs: Annotated[Table[float], STEP_DEGREES]
    form: Annotated[Table[float], CELLS]
    """The shape being tried, weighted, from the cell `form_from` on."""
    form_from: int
    overlaps: Annotated[Table[float], STEP_DEGREES]
    degree: int
    height: float
    error: float
    trend: Annotated[Table[float], CELLS]
    costs: Annotated[Table[float], SHAPES, GRID]
    chances: Annotated[Table[float], GRID]


class Step(Record):
    """A fitted step."""

    position: float
    low: float
    high: float
    before: float
    jump: float
    decay: float
    """The time in which it fades; below zero, the time that it takes to climb."""
    error: float
    evidence: float
    """Over the best smooth trend, in variances."""
    cost: float


class Report(Record):
    change: Change
    row: int
    unit: float
    ended: float
    """A bin."""
    outcome: int


class Work(Record):
    windows: Annotated[Table[Window], len(SIZES)]
    powers: Annotated[Table[float], POWERS]
    sums: Annotated[Table[float], LEVELS, WINDOW]
    """The windows of the levels that the newest bin completed."""
    values: Annotated[Table[float], CELLS]
    ranked: Annotated[Table[float], CELLS]
    """Both for quantiles.py."""
    screened: Screened
    cells: Cells
    fit: Fit
    step: Step
    rival: Step
    proposal: Estimate
    blank: Change
    row: int
    span: int
    """Where `feed` is to go on."""
    reported: int
    reports: Annotated[Table[Report], REPORTS]


_local = threading.local()


def own_work() -> Any:
    """An array of one `Work`, which is this thread's alone."""
    if (work := getattr(_local, "work", None)) is None:
        work = _local.work = zeros(Work)
        work["powers"] = POWER_BASE ** (POWER_STEP * np.arange(POWERS))
        for window, size in zip(work["windows"][0], SIZES.tolist(), strict=True):
            _fill(window, size)
    return work


def _fill(window: Any, size: int) -> None:
    window["top"] = top = min(STEP_DEGREES - 1, size // 4 - 1)
    polynomials = np.linalg.qr(legvander(np.linspace(-1, 1, size), top + 2))[0].T
    last_sums = np.eye(size)[: -OUTLIERS - 1 : -1]
    outliers = np.linalg.qr(np.vstack([polynomials[: top + 1], last_sums]).T)[0].T[top + 1 :]
    window["polynomials"][: top + 3, : size // 2] = polynomials[:, : size // 2]
    window["outliers"][: len(outliers), -size:] = outliers
    overlaps = polynomials[: top + 1] @ (np.arange(size, 0, -1)[:, None] <= AFTER)
    norms = np.sqrt(np.maximum(AFTER - np.cumsum(overlaps**2, axis=0), 1e-9))
    # A step needs more of the window before it than after it.
    window["overlaps"][: top + 1], window["inverse_norms"][: top + 1] = overlaps, (size * 0.42 >= AFTER) / norms
