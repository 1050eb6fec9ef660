"""The one best candidate in a whole series, for when a single change is known to exist."""

import numpy as np

from detector._adaptive import noise
from detector._adaptive.changes import Candidate, alarm_of
from detector._adaptive.kernels import top_degree
from detector._adaptive.layout import AFTER, SILENCE, State
from detector._adaptive.pyramid import Cells
from detector._adaptive.shape import Fitter, Step, decays_within
from detector._adaptive.sweep import Sweep
from detector._alarm import Alarm, Direction
from detector._grid import Floats

_FINALISTS = 8


def strongest(state: State, counts: Floats, bin: float, direction: Direction) -> Alarm | None:
    """Screen the series in the empty row 0 of `state`, then look closely at the best few places."""
    unwanted = {"both": 0, "up": -1, "down": 1}[direction]
    shortlist: list[tuple[float, int, Candidate]] = []
    rows, age = np.array([0]), 0
    while age < len(counts):
        taken = np.minimum(noise.bins_to_epoch(np.array([age])), len(counts) - age)
        sweep = Sweep(state, rows, counts[None, age : age + taken[0]], taken)
        entries, _, ends = sweep.above(2)
        for entry, end in sorted(zip(entries.tolist(), ends.tolist(), strict=True), key=lambda e: -sweep.scores[e[0]]):
            candidate = sweep.candidate(entry)
            if candidate.sign != unwanted and candidate.test != SILENCE:
                shortlist.append((float(sweep.scores[entry]), age + end, candidate))
        shortlist = sorted(shortlist, key=lambda item: -item[0])[:200]
        sweep.commit(taken, 5)
        noise.conclude(state, rows)
        age += int(taken[0])

    totals = np.append(0, np.cumsum(counts))
    looks: list[tuple[float, Step, int, Candidate]] = []
    for score, end, candidate in shortlist:
        near = end - (int(AFTER[candidate.test]) << candidate.level)
        if sum(abs(near - step.position) <= 3 << candidate.level for _, step, _, _ in looks) < 2:
            _, step = candidate.examine(_cells(totals, end - (candidate.size << candidate.level), near, end))
            if step.jump:
                looks.append((max(step.evidence, 0) ** 0.5 / candidate.roughness, step, end, candidate))
        if len(looks) == _FINALISTS:
            break
    if not looks:
        return None
    score, step, end, candidate = max(looks, key=lambda look: look[0])
    stop = min(max(end, int(step.position) + 32), len(counts))
    cells = _cells(totals, end - (candidate.size << candidate.level), int(step.position), stop)
    fitter = Fitter(cells, step.position, candidate.sign, candidate.dispersion, top_degree(candidate.size))
    reach = 1 + (step.high - step.low)
    step = fitter.step(step.low - reach, step.high + reach, decays_within(stop - step.position))
    return alarm_of(step, int(state["origin"][0]), bin, 1, end, score, True)


def _cells(totals: Floats, start: int, near: int, stop: int) -> Cells:
    """Single bins around `near`, and wider cells away from it."""
    distances = np.append(np.arange(32), np.geomspace(32, max(stop - start, 33), 64)).astype(np.int64)
    even = np.linspace(start, stop, 48).astype(np.int64)
    edges = np.unique(np.clip(np.concatenate([near - distances, near + distances, even]), start, stop))
    return Cells(edges.astype(np.float64), np.diff(totals[edges]), np.ones(len(edges) - 1, bool))
