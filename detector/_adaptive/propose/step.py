"""The test for steps, however slight and on whatever trend. What passes the screen gets a close look.

It is a step if it beats gradual shapes and a step the other way, holds up in the nearby cells alone, and shows in the
counts against what the past alone expected.
"""

import math

from detector._adaptive import measure, pyramid, tuning
from detector._adaptive.propose import fit, shapes
from detector._adaptive.state import JUMP, LEVELS, WINDOW, Estimate, Plan, Row
from detector._adaptive.work import AFTER, Step, Work
from detector._compile import kernel

_LEAST_CELLS = 6


@kernel
def examine(work: Work, seen: Estimate) -> None:
    """Put the best step near the one that the screen tested into `work.step`. That window ends where the cells do."""
    wait, reach = AFTER[seen.test] << seen.level, max(2, AFTER[seen.test] // 2) << seen.level
    near = work.cells.stops[work.cells.count - 1] - wait
    fit.prepare(work, near, seen.noise, seen.sums)
    shapes.best_step(
        work, work.step, seen.sign, near - reach, near + reach, wait if wait > 2 else shapes.STAYS, math.inf
    )


@kernel
def holds_up_close(work: Work, step: Step, sign: int) -> bool:
    """Whether the nearby cells alone agree. If not, the step only patched a trend that did not fit. Cuts the cells."""
    cells, first = work.cells, 0
    waited = cells.stops[cells.count - 1] - step.position
    while cells.starts[first] < step.position - max(2 * waited, tuning.NEARBY_BINS):
        first += 1
    if cells.starts[first] - cells.starts[0] < waited or cells.count - first < 2 * _LEAST_CELLS:
        return True
    cells.count -= first
    for i in range(cells.count):
        cells.starts[i], cells.stops[i], cells.events[i] = (
            cells.starts[first + i],
            cells.stops[first + i],
            cells.events[first + i],
        )
    fit.prepare(work, step.position, work.fit.noise, WINDOW)
    local = work.rival
    local.decay = step.decay
    shapes.best_step(work, local, sign, step.low, step.high, shapes.AS_IT_IS, math.inf)
    return (
        abs(local.jump) > tuning.NEARBY_SHARE * abs(step.jump)
        or abs(step.jump - local.jump) < tuning.NEARBY_SCORE * local.error
    )


@kernel
def _has_turned(row: Row, seen: Estimate) -> bool:
    """Whether the rate has since gone the other way, by far more than it used to move in as long.

    The start of a steep ramp can be fitted as a step against it, with a trend that makes up for that.
    """
    bins = max(row.age - seen.position, 1.0)
    against = seen.sign * (seen.before - row.usual[(row.age - 1) % WINDOW]) - abs(seen.jump)
    against -= tuning.SURE_SCORE * math.sqrt(seen.noise * max(seen.before, tuning.LEAST_RATE))
    for back in range(int(min(tuning.TURN_LOOKS, seen.position / bins))):
        stop = seen.position - back * bins
        if against < tuning.TURN_RATIO * abs(pyramid.mean(row, stop - bins, stop, False) - seen.before) / (back + 0.5):
            return False
    return against > tuning.SLIGHT / 2 * seen.before


@kernel
def _shows(row: Row, seen: Estimate) -> bool:
    """Whether the counts bear the step out. Where the fit has bent the trend towards it, their own sizes are taken."""
    waited = row.age - seen.position
    bins = max(waited, 4.0)
    before = measure.forecast(row, seen, bins, seen.position)
    error = math.sqrt(seen.noise * max(before, seen.before, tuning.LEAST_RATE) / bins)
    # On a steep trend the past alone says little of a slight step. And plain noise does not bend a fit.
    if (
        max(abs(seen.jump), abs(before - seen.before)) < tuning.SLIGHT / 2 * before
        or row.noise[seen.level].trust > tuning.TRUSTED
    ):
        return True
    after = pyramid.mean(row, math.floor(seen.position + 0.5) if waited > 2 else row.age - 1.0, row.age, False)
    shown = seen.sign * (after - measure.forecast(row, seen, bins, row.age - waited / 2))
    if shown < tuning.SEEN_SHARE * abs(seen.jump) - error or shown <= 0:
        return False
    if abs(before - seen.before) > tuning.SURE_SCORE * error or abs(seen.jump) > 3 * shown + tuning.SURE_SCORE * error:
        seen.before, seen.jump = before, seen.sign * shown
    return True


@kernel
def propose(row: Row, plan: Plan, work: Work) -> bool:
    """Look closely at what the screen has put into `work.proposal`."""
    seen, step, cells = work.proposal, work.step, work.cells
    if row.age < tuning.READY_BINS and (seen.noise > tuning.ROUGH_DISPERSION or plan.bin > tuning.LARGE_SECONDS):
        # A few bins cannot show how far noise this rough may go, or what a day looks like.
        return False
    pyramid.gather(row, work, row.age - (int(seen.sums) << seen.level), row.age, seen.noise)
    if cells.count < _LEAST_CELLS or cells.stops[cells.count - 1] <= row.age - (1 << seen.level):
        return False
    examine(work, seen)
    needed = plan.threshold * seen.roughness
    if step.evidence < tuning.KEPT_EVIDENCE * needed * needed or step.jump == 0:
        return False
    lead, lead_over_slow = shapes.lead_over_ramps(work, step, seen.sign)
    # Noise that grows with the level is slow, and does not blur the shape of a change as much as it hides its size.
    if lead * math.sqrt(max(seen.noise / max(row.noise[0].dispersion, 1.0), 1.0)) < -tuning.CLEAR_LOSS:
        for level in range(seen.level, LEVELS):
            row.turned[level] = row.age
        return False
    # The foot of any smooth rise looks like a small step, so wait until the step wins clearly.
    if lead_over_slow < tuning.CLEAR_LEAD:
        return False
    # A rich trend can pass a cliff off as a rise before it.
    shapes.best_step(work, work.rival, -seen.sign, 2 * step.position - row.age, row.age, shapes.STAYS, math.inf)
    if work.rival.cost <= step.cost or not holds_up_close(work, step, seen.sign):
        return False
    seen.position, seen.low, seen.high = step.position, pyramid.before_unknown(row, step.low), step.high
    seen.kind, seen.before, seen.jump = JUMP, step.before, step.jump
    measure.limit(row, seen)
    return abs(seen.jump) > tuning.SEEN_SHARE * abs(step.jump) and not _has_turned(row, seen) and _shows(row, seen)


@kernel
def sharpen(row: Row, work: Work, seen: Estimate, opened: int, stop: float, end: float, square: bool) -> bool:
    """Fit a step again into `work.step`, on the bins up to `stop`. It was over at `end`, and may be `square`."""
    cells, step, reach = work.cells, work.step, 1 + (seen.high - seen.low) / 2
    pyramid.gather(row, work, opened - (int(seen.sums) << seen.level), stop, seen.noise)
    if cells.count < _LEAST_CELLS or cells.stops[cells.count - 1] <= opened or cells.starts[0] > seen.low - 2:
        return False
    stop, low, high = cells.stops[cells.count - 1], seen.low - reach, min(seen.high + reach, opened)
    fit.prepare(work, seen.position, seen.noise, seen.sums)
    shapes.best_step(
        work, step, seen.sign, low, high, shapes.STAYS if square else max(min(end, stop) - seen.low, 1.0), end
    )
    if end == math.inf and not square:
        shapes.best_step(work, work.rival, seen.sign, low - min(stop - low, 30.0) / 2, high, shapes.CLIMBS, end)
        if work.rival.cost < step.cost and -work.rival.decay <= stop - low + 4:
            work.step = work.rival
    return step.jump != 0
