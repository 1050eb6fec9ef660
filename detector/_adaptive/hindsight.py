"""The one best candidate in a whole series, for when a single change is known to exist."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from detector._adaptive import noise
from detector._adaptive.candidate import Candidate
from detector._adaptive.changes import alarm_of
from detector._adaptive.layout import AFTER, GROUP_OF, SILENCE, WINDOW, State
from detector._adaptive.pyramid import Cells
from detector._adaptive.shape import Fitter, Step, decays_within
from detector._adaptive.sweep import Sweep
from detector._alarm import Alarm, Direction
from detector._grid import Floats

_SHORTLIST, _FINALISTS = 400, 12


@dataclass(frozen=True, slots=True)
class _Lead:
    merit: float
    end: int
    candidate: Candidate

    @property
    def near(self) -> int:
        return self.end - (int(AFTER[self.candidate.test]) << self.candidate.level)

    def repeats(self, other: "_Lead") -> bool:
        finer, coarser = sorted([self.candidate.level, other.candidate.level])
        alike = self.candidate.sign == other.candidate.sign and coarser - finer <= 1
        return alike and abs(self.near - other.near) <= 3 << coarser


def strongest(state: State, counts: Floats, bin: float, direction: Direction) -> Alarm | None:
    """Screen the series in the empty row 0 of `state`, then look closely at the best few places."""
    totals = np.append(0, np.cumsum(counts))
    seen: list[_Lead] = []
    best: tuple[Step, _Lead] | None = None
    best_merit = -math.inf
    for lead in _leads(state, counts, direction):
        if len(seen) == _FINALISTS or lead.merit < best_merit / 4:
            break
        if any(map(lead.repeats, seen)):
            continue
        seen.append(lead)
        for cells, fitter, step in _looks(totals, lead):
            # Hindsight also knows the noise after the change.
            step = replace(step, evidence=step.evidence / max(step.spread / 1.4, 1))
            if step.jump and _merit(step, lead) > best_merit and lead.candidate.holds_up_close(cells, step):
                # A trend that the polynomials miss is no step: it must stand out from the smooth turns as well.
                step = replace(step, evidence=min(step.evidence, 8 + 1.5 * fitter.lead_over_ramps(step)[1]))
                if _merit(step, lead) > best_merit:
                    best, best_merit = (step, lead), _merit(step, lead)
    if best is None:
        return None
    step, lead = best
    score = math.sqrt(max(step.evidence, 0)) / lead.candidate.roughness
    return alarm_of(state[0], step, bin, 1, max(lead.end, int(step.high)), score, True)


def _merit(step: Step, lead: _Lead) -> float:
    """The evidence, with two allowances that matter only among weak candidates.

    A change that could be in many places is likelier than one that fits as well in a single place. And chance makes
    large relative steps out of few events far more often than small ones out of many.
    """
    relative = abs(step.jump) / max(step.before, abs(step.jump))
    return float(step.evidence / lead.candidate.roughness**2 + 2 * math.log(min(step.high - step.low, 32) / relative))


def _leads(state: State, counts: Floats, direction: Direction) -> list[_Lead]:
    """The screen's best candidates, best first. Long tests are fewer, so an equal score means more in them."""
    unwanted = {"both": 0, "up": -1, "down": 1}[direction]
    leads: list[_Lead] = []
    rows, age = np.array([0]), 0
    while age < len(counts):
        taken = np.minimum(noise.bins_to_epoch(np.array([age])), len(counts) - age)
        sweep = Sweep(state, rows, counts[None, age : age + taken[0]], taken)
        entries, _, ends = sweep.above(
            max(2, math.sqrt(max(leads[-1].merit - 16, 0)) if len(leads) == _SHORTLIST else 0)
        )
        for entry, end, candidate in zip(entries, ends.tolist(), sweep.candidates(entries), strict=True):
            if candidate.sign != unwanted and candidate.test != SILENCE:
                merit = sweep.scores[entry] ** 2 + math.log2(AFTER[candidate.test] << candidate.level)
                leads.append(_Lead(merit, age + end, candidate))
        leads = sorted(leads, key=lambda lead: -lead.merit)[:_SHORTLIST]
        sweep.commit(taken, 5)
        noise.conclude(state, rows)
        age += int(taken[0])
    # With hindsight, every lead can be judged by all that the series has taught.
    roughness = np.maximum(state["roughness"][0], 1)
    return [
        replace(lead, candidate=replace(c, roughness=roughness[c.level, int(c.sign < 0), GROUP_OF[c.test]]))
        for lead in leads
        for c in [lead.candidate]
    ]


def _looks(totals: Floats, lead: _Lead) -> Iterator[tuple[Cells, Fitter, Step]]:
    """The lead in the window that found it, and in others that reach as far after it as before."""
    candidate = lead.candidate
    cells = _cells(totals, lead.end - (candidate.size << candidate.level), lead.near, lead.end)
    fitter, first = candidate.examine(cells)
    yield cells, fitter, first
    near, slack = int(first.position), first.high - first.low
    for reach in (24, 48, 96):
        start, stop = max(near - (reach << candidate.level), 0), min(near + (reach << candidate.level), len(totals) - 1)
        cells = _cells(totals, start, near, stop)
        fitter = Fitter(cells, near, candidate.sign, candidate.dispersion, WINDOW)
        yield cells, fitter, fitter.step(first.low - slack, first.high + slack, decays_within(stop - near))


def _cells(totals: Floats, start: int, near: int, stop: int) -> Cells:
    """Single bins around `near`, and wider cells away from it."""
    distances = np.append(np.arange(16), np.geomspace(16, max(stop - start, 17), 32)).astype(np.int64)
    even = np.linspace(start, stop, 48).astype(np.int64)
    edges = np.unique(np.clip(np.concatenate([near - distances, near + distances, even]), start, stop))
    return Cells(edges.astype(np.float64), np.diff(totals[edges]), np.ones(len(edges) - 1, bool))
