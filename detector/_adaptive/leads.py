"""The compiled part of hindsight.py: the screen's best candidates in a whole series, and a close look at one."""

import math

from detector._adaptive import pyramid, quantiles, tuning
from detector._adaptive.learn import noise
from detector._adaptive.propose import fit, screen, shapes, step
from detector._adaptive.state import LEVELS, WINDOW, Estimate, Row
from detector._adaptive.work import AFTER, STEP_DEGREES, Work
from detector._compile import entry, kernel
from detector._grid import Floats
from detector._records import Table

_LEARNT_BELOW, _LEAST_SCORE = 5.0, 2.0


@entry
def find_leads(row: Row, work: Work, counts: Floats, unwanted: int, leads: Table[Estimate]) -> None:
    """Fill `leads`, best first, from an empty row. Each one's `high` is where its window ends, and `jump` its merit."""
    row.epoch = tuning.SAMPLE_SUMS
    for count in counts:
        pyramid.append(row, count, count)
        for level in range(LEVELS):
            if row.age & ((1 << level) - 1):
                break
            pyramid.load(row, work, level)
            seen, place = work.proposal, len(leads) - 1
            seen.score = 0.0
            screen.screen(row, work, level, _LEARNT_BELOW)
            if seen.score > _LEAST_SCORE and seen.sign != unwanted:
                # Long tests are fewer, so an equal score means more in them.
                seen.high, seen.jump = row.age, seen.score * seen.score + math.log2(AFTER[seen.test] << level)
                while place >= 0 and leads[place].jump < seen.jump:
                    leads[min(place + 1, len(leads) - 1)] = leads[place]
                    leads[place] = seen
                    place -= 1
        if row.age >= row.epoch:
            noise.conclude(row)


@kernel
def _spread(work: Work) -> float:
    """The typical squared residual of the latest fit, in variances."""
    solved, count = work.fit, work.cells.count
    for i in range(count):
        residual = (work.cells.events[i] - solved.trend[i]) * solved.weights[i]
        work.values[i] = abs(residual - (solved.height * solved.form[i] if i >= solved.form_from else 0.0))
    typical = quantiles.quantile(work, count, 0.5) / 0.6745
    return typical * typical / solved.noise


@entry
def merit(work: Work, lead: Estimate, near: float, low: float, high: float, to_beat: float) -> float:
    """Fit a step between `low` and `high` to `work.cells`; without `near`, in the very window that found the lead.

    The merit is its evidence, with two allowances that matter only among weak candidates. A change that could be in
    many places is likelier than one that fits as well in a single place. And chance makes large relative steps out of
    few events far more often than small ones out of many. It is worked out in full only above `to_beat`.
    """
    found = work.step
    if math.isnan(near):
        step.examine(work, lead)
    else:
        fit.prepare(work, near, lead.noise, WINDOW)
        shapes.best_step(work, found, lead.sign, low, high, work.cells.stops[work.cells.count - 1] - near, math.inf)
    # In a window that the screen has not vetted, a step on the richest trend may only patch what that trend misses.
    if found.jump == 0 or (work.fit.degree == STEP_DEGREES - 1 and not math.isnan(near)):
        return -math.inf
    relative, squared = abs(found.jump) / max(found.before, abs(found.jump)), lead.roughness * lead.roughness
    allowance = 2 * math.log(min(max(found.high - found.low, 1.0), tuning.VAGUEST_BINS) / relative)
    # Hindsight also knows the noise after the change. Far more of it means that the trend does not fit.
    excess = max(_spread(work) / tuning.MISFIT_RATIO, 1.0)
    found.evidence /= excess * max(excess / tuning.MISFIT_RATIO, 1.0)
    if found.evidence / squared + allowance > to_beat:
        # A trend that the polynomials miss is no step: it must stand out from the smooth turns as well.
        found.evidence = min(
            found.evidence, tuning.CLEAR_LOSS + tuning.LEAD_WEIGHT * shapes.lead_over_ramps(work, found, lead.sign)[1]
        )
        if not step.holds_up_close(work, found, lead.sign):
            return -math.inf
    return found.evidence / squared + allowance
