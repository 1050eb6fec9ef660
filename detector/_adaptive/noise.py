"""Learning a stream's noise: its dispersion, and how far its scores stray beyond a standard normal.

Sums are tallied as they come, in whole numbers, so the tallies do not depend on how input was split. Conclusions
are drawn from them at fixed ages.
"""

from statistics import NormalDist

import numpy as np

from detector._adaptive.layout import GROUP_OF, GROUPS, LEVEL, LEVELS, SILENCE, TAIL_EDGES, Row, State
from detector._grid import Floats, Ints

EPOCH_BINS = 2048
_SPREAD_UNIT = 1 / 256
SAMPLE_SPACING = 16
"""Windows overlap, so one in this many tells all that there is to know of the spread."""
_SPREAD_MEMORY = 32
_TAIL_MEMORY = 1 << 16
_Z = np.linspace(6, 0.8, 105)
_LOG_TAIL = np.log([NormalDist().cdf(-z) for z in _Z])
_TESTS_IN_GROUP = np.array([2.0, 1.5, 1.5, 1.0])
_SAFETY_POWER = 1.3
"""A tail that is heavy where it can be seen is likely heavier still beyond."""
_CLUSTER = np.array([1.5, 2.0, 3.0, 2.0])
"""How many high scores one chance excursion leaves in each group."""


def bins_to_epoch(age: Ints) -> Ints:
    """Conclusions are redrawn at ages 16, 32, 48, 64, 96, 128, 192 and so on, and then every `EPOCH_BINS`."""
    spacing = np.clip(1 << np.maximum(np.frexp(age)[1] - 2, 0).astype(np.int64), 16, EPOCH_BINS)
    result: Ints = spacing - age % spacing
    return result


def tally(state: State, rows: Ints, levels: Ints, scores: Floats, spread: Floats) -> None:
    """Count each sum's signed scores, by test, and its window's spread, which is NaN where it says nothing."""
    told = ~np.isnan(spread)
    where = rows[told], levels[told]
    np.add.at(state["spread_count"], where, np.int32(1))
    limit = 1e12 * (state["experience"][where] < 2 * SAMPLE_SPACING) + 4 * state["dispersion"][where]
    np.add.at(state["spread_sum"], where, (np.minimum(spread[told], limit) / _SPREAD_UNIT).astype(np.int64))

    test, entry = np.nonzero(np.abs(scores) >= TAIL_EDGES[0])
    high = scores[test, entry]
    best = np.zeros(len(rows) * 2 * GROUPS)
    np.maximum.at(best, (entry * 2 + (high < 0)) * GROUPS + GROUP_OF[test], np.abs(high))
    cells = np.flatnonzero(best)
    entry, side, group = np.unravel_index(cells, (len(rows), 2, GROUPS))
    edge = np.searchsorted(TAIL_EDGES, best[cells], "right") - 1
    np.add.at(state["tails"], (rows[entry], levels[entry], side, group, edge), np.uint16(1))


def tally_one(row: Row, level: int, test: int, score: float, weight: int = 1) -> None:
    """Count a score above the threshold that led to no lasting change. Enough of them are the stream's normal noise."""
    edge = max(int(np.searchsorted(TAIL_EDGES, abs(score), "right")) - 1, 0)
    row["tails"][level, int(score < 0), GROUP_OF[test], edge] += weight


def forget(state: State, rows: Ints) -> None:
    for name in "tests", "tails", "spread_sum", "spread_count":
        state[name][rows] = 0


def conclude(state: State, rows: Ints) -> None:
    """Redraw the rows' dispersion and roughness, and let old tallies fade."""
    tests, tails = state["tests"][rows], state["tails"][rows]
    spread_sum, spread_count = state["spread_sum"][rows], state["spread_count"][rows]

    beyond = np.cumsum(tails[..., ::-1], axis=-1, dtype=np.int32)[..., ::-1]
    # Only a count that chance cannot explain is evidence of heavy tails.
    row, level, side, group, edge = counted = np.nonzero(beyond > 4)
    cluster = _CLUSTER[group]
    sure = (
        beyond[counted] - 1.5 * np.sqrt(beyond[counted] * cluster) - 1 - 2 * cluster * state["trust"][rows[row], level]
    )
    share = np.maximum(sure, 1e-9) / ((tests[row, level] + 50) * _TESTS_IN_GROUP[group])
    ratios = TAIL_EDGES[edge] / np.interp(np.log(share), _LOG_TAIL, _Z) * (sure > 0)
    roughness = np.ones(tails.shape[:-1])
    np.maximum.at(roughness, (row, level, side, group), ratios**_SAFETY_POWER)

    dispersion = spread_sum * _SPREAD_UNIT / np.maximum(spread_count, 1)
    # A coarse level has seen little, so it leans on the level below.
    weights = 200 / (200 + tests[..., None, None])
    for coarse in range(1, LEVELS):
        roughness[:, coarse] = np.maximum(roughness[:, coarse], 1 + (roughness[:, coarse - 1] - 1) * weights[:, coarse])
        dispersion[:, coarse] += (dispersion[:, coarse - 1] - dispersion[:, coarse]) / (1 + spread_count[:, coarse])
    state["dispersion"][rows] = dispersion = np.maximum(dispersion, 1)
    state["trust"][rows] = np.exp(-(((dispersion - 1) / 0.25) ** 2)) * tests / (tests + 16)
    # Where dispersion grows with the level, the rate wanders, and may do so in ways that the past has not yet shown.
    growth = np.sqrt(dispersion[:, np.maximum(LEVEL, 2)] / dispersion[:, np.maximum(LEVEL, 2) - 2])
    caution = np.clip((growth - 1.1) / 0.3, 0, 1) * (0.1 + 0.3 / (1 + tests / 1000))
    state["roughness"][rows] = np.maximum(
        roughness, 1 + caution[..., None, None] * (np.arange(GROUPS) != GROUP_OF[SILENCE])
    )
    state["experience"][rows] = tests

    fading = tests >= _TAIL_MEMORY
    state["tests"][rows] = tests >> fading
    state["tails"][rows] = tails >> fading[..., None, None, None]
    fade = np.maximum(spread_count // _SPREAD_MEMORY, 1)
    state["spread_sum"][rows], state["spread_count"][rows] = spread_sum // fade, spread_count // fade
