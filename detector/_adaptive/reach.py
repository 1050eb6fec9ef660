"""A stream's state, its rate, and the size of jump that it could catch now."""

import numpy as np

from detector._adaptive.changes import QUICK_BINS
from detector._adaptive.kernels import DEGREE_COSTS, SMOOTH_DEGREES, norm_table
from detector._adaptive.layout import AFTER, GROUP_OF, LEVEL, WINDOW, State
from detector._adaptive.screen import screen
from detector._adaptive.sweep import FIRST_WATCH_BINS, belief_of, ease, rungs_for
from detector._bank import ALARMED, SILENT, WARMING, WATCHING, Status
from detector._grid import Floats, Ints

_HORIZON_BINS = 48
_LEVELS_IN_HORIZON = 4
_MARGIN = 1.35
"""A jump at the threshold is caught half the time at best; this much more, about 2 times in 3."""
_RATE_EVENTS = 100


def status(state: State, rows: Ints, bin: float, threshold: float) -> Status:
    age, change = state["age"][rows], state["change"]
    to_watch = np.maximum(np.maximum(FIRST_WATCH_BINS - age, state["since"][rows, 0] + 8 - age), 0)
    reported = (change["id"][rows] > 0) & (change["sign"][rows] != 0)
    alarmed = reported & (change["open"][rows] | (age - change["detected"][rows] < QUICK_BINS))
    alarmed |= (state["departure"]["sign"][rows] != 0) & (age - state["departure"]["detected"][rows] < QUICK_BINS)
    silenced = state["silenced"][rows]
    silent = (silenced > 0) & (silenced == state["last_event"][rows])
    excused = change["excused"][rows] & (change["sign"][rows] != 0)
    states = np.select([silent, alarmed, (to_watch > 0) & ~excused], [SILENT, ALARMED, WARMING], WATCHING)
    warming = states == WARMING
    rate = _rate(state, rows) * ~silent
    jump = np.where(warming, np.nan, _detectable_jump(state, rows, rate, threshold))
    return Status(states, rate / bin, jump / bin, to_watch * warming)


def _rate(state: State, rows: Ints) -> Floats:
    """Events a bin over the shortest recent span that holds enough of them, and no change."""
    age = state["age"][rows, None]
    usable = np.clip((age >> LEVEL) + (-state["since"][rows] >> LEVEL), 0, 8)
    usable[:, 0] = np.maximum(usable[:, 0], 1)
    events = (state["sums"][rows, :, -8:] * (np.arange(8, 0, -1) <= usable[..., None])).sum(axis=2, dtype=np.float64)
    bins = usable << LEVEL
    enough = events >= _RATE_EVENTS
    level = np.where(enough.any(axis=1), enough.argmax(axis=1), bins.argmax(axis=1))
    rate: Floats = (events / np.maximum(bins, 1))[np.arange(len(rows)), level]
    return rate


def _detectable_jump(state: State, rows: Ints, rate: Floats, threshold: float) -> Floats:
    """The least lasting rise, in events a bin, that one of the tests would pass within about a minute of bins."""
    owner, level = np.divmod(np.arange(len(rows) * _LEVELS_IN_HORIZON), _LEVELS_IN_HORIZON)
    row = rows[owner]
    rungs = rungs_for(state, row, level, state["age"][row] >> level)
    # Just after a change no window is full: tell what the first one will see.
    imagined = (level == 0) & (rungs < 0)
    rungs[imagined] = 0
    order = np.argsort(rungs, kind="stable")[np.count_nonzero(rungs < 0) :]
    owner, level, row, rungs = owner[order], level[order], row[order], rungs[order]
    windows = np.where(imagined[order, None], rate[owner, None].astype(np.float32), state["sums"][row, level])
    screened = screen(windows, rungs, belief_of(state, row, level))
    mean = windows[:, WINDOW - 8 :].mean(axis=1, dtype=np.float64)
    dispersion = (
        np.where(imagined[order], np.maximum(state["dispersion"][row, 0], 1), screened.dispersion[0])
        * screened.doubt**2
    )

    # The step must outweigh every richer trend, which explains part of it at the cost of its further degrees.
    costs = DEGREE_COSTS[rungs] * np.arange(SMOOTH_DEGREES)[:, None]
    degree = (screened.misfit / (dispersion * np.maximum(mean, 0.1)) + costs).argmin(axis=0)
    extra = costs - DEGREE_COSTS[rungs] * degree
    roughness = np.maximum(state["roughness"][row, level, 0][:, GROUP_OF[: len(AFTER)]], 1).T
    needed = (threshold * roughness * ease(level, state["trust"][row, level])) ** 2
    norms = norm_table()[rungs].transpose(1, 2, 0)
    squares = np.where((extra >= 0)[:, None] & (norms > 1e-4), (needed - extra[:, None]) / norms**2, 0).max(axis=0)
    squares *= dispersion
    # A rise brings noise of its own, which is most of the noise where events are few.
    jumps = np.sqrt(squares * mean + (squares / 10) ** 2) + squares / 10
    tested = (norms[0] > 1e-4) & (AFTER[:, None] << level <= _HORIZON_BINS)
    jumps = _MARGIN * np.where(tested, jumps, np.inf).min(axis=0) / (1 << level)
    least = np.full(len(rows), np.inf)
    np.minimum.at(least, owner, jumps)
    return least
