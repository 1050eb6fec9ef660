"""A change's best estimates, once there are bins after it to go by: its kind, its time and its size."""

import math

from detector._adaptive import course, measure, pyramid, tuning
from detector._adaptive.learn import noise
from detector._adaptive.propose import shapes, step
from detector._adaptive.state import JUMP, NONE, RAMP, SILENCE, Change, Plan, Row
from detector._adaptive.work import Work
from detector._compile import kernel


@kernel
def _rename(row: Row, change: Change, end: float) -> None:
    """A jump that kept climbing is a ramp, and a silence with events in it, other than its return, is a drop."""
    seen, climbed = change.seen, change.rested - change.seen.position
    if seen.kind == JUMP and climbed > max(tuning.RAMP_BINS, 2 * (seen.high - seen.position)):
        seen.kind = JUMP if course.is_slight(change) else RAMP
    elif seen.kind == SILENCE and seen.level == 0 and course.heard_since(row, change) and row.last_event < end:
        trickles = change.back == 0 and change.rate * (row.age - seen.high) > tuning.STRAY_EVENTS
        seen.kind = JUMP if trickles else SILENCE


@kernel
def _refit(row: Row, plan: Plan, work: Work, change: Change, stop: float, end: float, plain: bool) -> None:
    """Place a jump again. Unless it is `plain` to see, take its size from the fit too."""
    seen, fitted = change.seen, work.step
    square = plain and change.rested <= seen.high + 1 and change.excess > change.furthest / 2 and end == math.inf
    if not step.sharpen(row, work, seen, change.opened, stop, end, square):
        return
    seen.position, seen.low, seen.high = fitted.position, pyramid.before_unknown(row, fitted.low), fitted.high
    if seen.test == NONE:
        return
    score, learnt = math.sqrt(max(fitted.evidence, 0.0)) / seen.roughness, row.noise[seen.level]
    seen.score = max(seen.score, score)
    # A real step grows surer with time. One that did not, on a noisy stream, is a lesson about the noise.
    if score < tuning.GROWN_SCORE * plan.threshold and end == math.inf and learnt.trust < tuning.TRUSTED:
        noise.tally_score(learnt, seen.test, seen.raw_score)
    same_start = abs(fitted.before - seen.before) < max(abs(seen.jump), tuning.REFIT_BEFORE * seen.before)
    same_size = tuning.REFIT_LEAST < abs(fitted.jump) / change.furthest < tuning.REFIT_MOST
    if not plain and same_start and (same_size or course.is_slight(change)):
        # A fit that fades from a chance high bin would claim more than the counts ever held.
        most = max(change.furthest, abs(seen.jump)) if 0 < fitted.decay < shapes.LASTING else math.inf
        seen.before, seen.jump = fitted.before, seen.sign * min(abs(fitted.jump), most)


@kernel
def _read_size(row: Row, plan: Plan, work: Work, change: Change, until: float) -> None:
    """From the counts: where the rate came to rest, or else the furthest that it went."""
    seen, middle = change.seen, (change.rested + until) / 2
    held = pyramid.mean(row, change.rested, until, False) - course.expected(row, plan, work, change, middle)
    reached = max(seen.sign * (change.peak - seen.before), change.furthest / 2)
    share = tuning.RAMP_HELD_SHARE if seen.kind == RAMP and until == row.age else tuning.HELD_SHARE
    lasted = until > change.rested and seen.sign * held > share * reached
    seen.jump = held if lasted else seen.sign * change.furthest


@kernel
def refine(row: Row, plan: Plan, work: Work, change: Change, stop: float, end: float) -> None:
    """On the bins up to `stop`. The change came back at `end`."""
    seen, deviation = change.seen, math.sqrt(change.seen.noise * max(change.seen.before, tuning.LEAST_RATE))
    plain = not course.is_slight(change) and change.furthest > tuning.PLAIN_SCORE * deviation
    _rename(row, change, end)
    # A plain blip that was placed in its first bin leaves a fit nothing to add.
    placed = plain and end < math.inf and change.opened - seen.position <= 1
    if seen.kind == JUMP and not placed and row.age - change.opened < 2 * tuning.LONGEST_SETTLING_BINS:
        _refit(row, plan, work, change, stop, end, plain)
    visible = not (course.is_absence(change) or change.blind or seen.level == NONE)
    if visible and (plain or seen.kind == RAMP or seen.test == NONE):
        _read_size(row, plan, work, change, min(stop, end))
    measure.limit(row, seen)
