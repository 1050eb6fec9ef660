"""The one best candidate in a whole series, for when a single change is known to exist."""

import math
from typing import Any

import numpy as np

from detector._adaptive import tuning
from detector._adaptive.loading import kernels
from detector._adaptive.reports import alarm_of
from detector._adaptive.state import SETTLED, Change, Estimate, Plan
from detector._adaptive.work import AFTER, GROUP_OF, own_work
from detector._alarm import Alarm
from detector._grid import Floats
from detector._records import by_name, zeros

_SHORTLIST, _FINALISTS = 400, 12
_SLACK_SUMS = 8
"""How far a wider window may move a step."""


def strongest(row: Any, plan: Plan, start: int, amounts: Floats) -> Alarm | None:
    """Screen the series in an empty row, then look closely at the best few places."""
    compiled, work, unit = kernels(), by_name(own_work())[0], _unit(amounts)
    counts, leads = amounts / unit, zeros(Estimate, _SHORTLIST)
    compiled.find_leads(row, work, counts, plan.unwanted, leads)
    totals, best, best_merit = np.append(0, np.cumsum(counts)), by_name(zeros(Change))[0], -math.inf
    learnt = row["noise"]["roughness"]
    tried: list[Estimate] = []
    for lead in by_name(leads[leads["jump"] > 0]):
        if len(tried) == _FINALISTS or lead.jump < best_merit / 4:
            break
        if any(_repeats(lead, other) for other in tried):
            continue
        tried.append(lead)
        # With hindsight, every lead can be judged by all that the series has taught.
        lead.roughness = max(learnt[lead.level, int(lead.sign < 0), GROUP_OF[lead.test]], 1)
        lead.noise = max(lead.noise, row["noise"]["dispersion"][0])
        step, near, low, high = work.step, math.nan, 0.0, 0.0
        # First in the window that found it, and then in others that reach as far after it as before.
        for reach in np.array([0, 24, 48, 96]) << int(lead.level):
            if reach:
                _set_cells(work, totals, int(max(near - reach, 0)), int(near), int(min(near + reach, len(counts))))
            else:
                _set_cells(
                    work, totals, int(lead.high) - (int(lead.sums) << int(lead.level)), _near(lead), int(lead.high)
                )
            if (merit := compiled.merit(work, lead, near, low, high, best_merit)) > best_merit:
                best_merit, best.detected = merit, start + max(lead.high, step.high)
                seen = best.seen
                seen.position, seen.low, seen.high, seen.before, seen.jump = (
                    step.position,
                    step.low,
                    step.high,
                    step.before,
                    step.jump,
                )
                seen.sign, seen.score = lead.sign, math.sqrt(max(step.evidence, 0)) / lead.roughness
            if not reach:
                # No further than halfway to the window's end: a step there is another lead's, with other noise.
                limit = _near(lead) + max((lead.high - _near(lead)) / 2, 2 << int(lead.level)) + 1
                near, slack = float(int(step.position)), step.high - step.low
                low = max(step.low - slack, near - (_SLACK_SUMS << int(lead.level)))
                high = min(step.high + slack, near + (_SLACK_SUMS << int(lead.level)), limit)
    best.id, best.origin, best.phase, best.peak = 1, start, SETTLED, best.seen.before
    return alarm_of(best, unit, float(plan.bin)) if best.seen.sign else None


def _unit(amounts: Floats) -> float:
    """Whole counts are events. Other amounts are scaled until their noise is a little above Poisson."""
    if (amounts == np.floor(amounts)).all():
        return 1.0
    level = float(np.median(amounts[amounts > 0]))
    deviation = float(np.median(np.abs(np.diff(amounts, 2)))) / 1.65 if len(amounts) > 2 else 0
    return (deviation or tuning.CONSTANT_NOISE * level) ** 2 / level / tuning.UNIT_DISPERSION


def _near(lead: Estimate) -> int:
    return int(lead.high) - (int(AFTER[lead.test]) << int(lead.level))


def _repeats(lead: Estimate, other: Estimate) -> bool:
    finer, coarser = sorted([int(lead.level), int(other.level)])
    return lead.sign == other.sign and coarser - finer <= 1 and abs(_near(lead) - _near(other)) <= 3 << coarser


def _set_cells(work: Any, totals: Floats, start: int, near: int, stop: int) -> None:
    """Single bins around `near`, and wider cells away from it."""
    distances = np.append(np.arange(16), np.geomspace(16, max(stop - start, 17), 32)).astype(np.int64)
    even = np.linspace(start, stop, 48).astype(np.int64)
    edges = np.unique(np.clip(np.concatenate([near - distances, near + distances, even]), start, stop))
    cells, count = work.cells, len(edges) - 1
    cells.count, cells.events[:count] = count, np.diff(totals[edges])
    cells.starts[:count], cells.stops[:count] = edges[:-1], edges[1:]
