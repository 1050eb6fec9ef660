"""The life of a stream, and of its alarms. The tests propose changes, and this file decides what becomes of them.

A stream is *warming* until it would catch a doubling, and then *watching*. It is *alarmed* while it has an open alarm,
and *silent* while one is open and no events come.

A proposal:

1. is the rest of an open change in its direction, if that one is still moving or already covers it, unless it has
   gone far beyond the size at which that one settled. If that one was lost from sight, it takes the new size;
2. is the return of an open change the other way, unless it goes well past the earlier rate. Then that one has
   recovered, and the rest is new;
3. is nothing, if earlier days did the like at this time, unless it is a job, whose every run is followed;
4. or else opens a change, after which the trend starts afresh.

A change:

    HELD ──► RAISED ──► SETTLED ──► ended, as recovered, accepted or expired
      └───────────────────────────► ended, unreported

- It is HELD while nobody wants to hear: it is in an unwanted direction, under `min_change` or `min_duration`, or no
  more than a habit of the stream. It is followed all the same, so it is raised as soon as it outgrows those, and its
  return is no alarm.
- RAISED, it is an alarm, and has had its first report.
- It is SETTLED, with a second report, once it has stopped moving for as long as it took, or sooner if it ends or
  another change opens.
- It has *recovered* when the rate is back at what is expected without it, or a step undoes it. Its bins are then
  patched over, so that it is not learnt as usual.
- It is *accepted* when its rate has held for `accept_after`, unless nothing comes at all.
"""

import math

from detector._adaptive import course, measure, pyramid, settling, tuning
from detector._adaptive.learn import habits, noise, season
from detector._adaptive.state import (
    ACCEPTED,
    BEAT,
    CHANGES,
    FREE,
    HELD,
    JUMP,
    MISSED,
    NONE,
    OPEN,
    RAISED,
    RAMP,
    RECOVERED,
    SETTLED,
    SILENCE,
    Change,
    Estimate,
    Plan,
    Row,
)
from detector._adaptive.work import Work
from detector._compile import kernel


@kernel
def report(row: Row, work: Work, change: Change, outcome: int, age: float) -> None:
    made = work.reports[work.reported]
    made.change, made.row, made.unit, made.outcome = change, work.row, row.unit, outcome
    made.ended = row.origin + age - row.gap_bins * (age < row.gap_at)
    work.reported += 1


@kernel
def is_off_schedule(change: Change) -> bool:
    """Whether it stands for a habit that did not come. It ends when that does."""
    return change.seen.kind == MISSED and change.seen.habit != NONE


@kernel
def _raise_if_due(row: Row, plan: Plan, work: Work, change: Change) -> None:
    seen, bins, late = change.seen, course.elapsed(row, change), row.age > change.opened or change.usual
    change.usual &= (
        bins <= change.usual_bins and change.excess <= change.usual_jump and change.events <= change.usual_events
    )
    small = change.excess < plan.min_change * seen.before or bins < plan.min_duration
    if change.usual or small or seen.sign == plan.unwanted:
        return
    # One that is out of sight is taken to last, unless its like usually ends.
    lasts = change.blind and course.is_slight(change) and change.usual_bins == math.inf
    if late and not (is_off_schedule(change) or lasts):
        if not course.goes_on(row, plan, work, change):
            return
        seen.jump = seen.sign * max(change.excess, abs(seen.jump))
    row.alarms += 1
    change.phase, change.id, change.detected = RAISED, row.alarms, row.origin + row.age
    pyramid.mark(row, max(seen.score, plan.threshold) + pyramid.SCORE_STEP)
    if plan.day_slots and not course.is_slight(change):
        season.note_fault(row, plan, change.origin + seen.position + plan.slot_bins / 4)
    report(row, work, change, OPEN, 0.0)


@kernel
def settle(row: Row, plan: Plan, work: Work, change: Change, stop: float, end: float) -> None:
    """Give a raised alarm its best estimates, on the bins up to `stop`. It came back at `end`."""
    if change.phase != RAISED:
        return
    settling.refine(row, plan, work, change, stop, end)
    change.phase = SETTLED
    report(row, work, change, OPEN, 0.0)


@kernel
def end(row: Row, plan: Plan, work: Work, index: int, outcome: int, age: float) -> None:
    change = row.changes[index]
    seen = change.seen
    settle(row, plan, work, change, row.age, age if outcome == RECOVERED else math.inf)
    if change.id:
        report(row, work, change, outcome, age)
    if outcome == RECOVERED and not is_off_schedule(change):
        # What the daily shape found is patched only if it was long enough to pass for the usual rate.
        shaped = change.season_factor > 0 and 2 * (age - seen.low) >= tuning.LARGE_SUMS
        if (change.blind and seen.kind != SILENCE) or (seen.level == NONE and not shaped):
            row.trend_from = max(row.trend_from, math.ceil(age))
        else:
            course.patch(row, plan, work, change, math.ceil(age))
        if seen.habit != NONE:
            habits.note_end(row, plan, change, age - seen.position)
        if (
            seen.test != NONE
            and change.id
            and age - change.opened < tuning.NOISE_BINS
            and not row.habits[seen.habit].period
        ):
            # One that barely passed, and came to nothing, was most likely noise.
            for _ in range(1 + (abs(seen.raw_score) < tuning.BARE_SCORE * plan.threshold * seen.roughness)):
                noise.tally_score(row.noise[seen.level], seen.test, seen.raw_score)
    elif is_off_schedule(change):
        # A job that was missed is less to be relied on, and one that is accepted as gone not at all.
        row.habits[seen.habit].runs *= 0.0 if outcome != RECOVERED else 1.0 if seen.habit == BEAT else 0.5
    elif outcome == ACCEPTED and not course.is_slight(change):
        row.usual_from = max(row.usual_from, change.moved)
        season.forget_level(row)
        if plan.day_slots and seen.level != NONE and change.moved_to > tuning.FORGET_RATIO * seen.before:
            season.forget_before(row, plan, change.origin + seen.position)
    row.changes_open -= 1
    for later in range(index, row.changes_open):
        row.changes[later] = row.changes[later + 1]
    row.changes[row.changes_open].phase = FREE


@kernel
def _is_rest_of(change: Change, seen: Estimate) -> bool:
    """Whether a proposal in an open change's direction is nothing new."""
    known = change.seen
    if is_off_schedule(change):
        return known.habit == BEAT or seen.kind == SILENCE or seen.kind == MISSED
    if seen.level == NONE or seen.after_strays:
        return not (course.is_slight(change) or seen.after_strays)
    if change.phase == SETTLED and course.is_outgrown(change, seen):
        return False
    if (
        seen.test != NONE
        and seen.high - seen.low <= tuning.SHARP_BINS
        and seen.low - known.position > tuning.STRAY_BINS
    ):
        # A close look has told it from the ramp that it may stand on.
        return False
    if seen.low <= max(change.rested, change.opened - 1) + (1 << seen.level):
        return True
    if seen.kind == SILENCE:
        return known.kind == MISSED or (known.kind == RAMP and seen.low < change.moved + change.moved - known.position)
    if known.kind == RAMP:
        return seen.kind == RAMP or abs(seen.jump) < change.furthest / 2
    # A coarse level may only now see what a fine one saw long ago.
    return seen.test == NONE and course.covers(change, seen)


@kernel
def _is_return_of(row: Row, plan: Plan, work: Work, index: int, seen: Estimate) -> bool:
    """Deal with a proposal against an open change. Returns whether that is all there is to it."""
    change = row.changes[index]
    known, after = change.seen, max(seen.before + seen.jump, 0.0)
    if course.is_slight(change):
        if abs(seen.jump) >= tuning.UNDONE_SHARE * abs(known.jump):
            beyond = abs(seen.jump) > 2 * max(
                abs(known.jump), change.furthest * (not change.blind)
            ) + tuning.SURE_SCORE * math.sqrt(seen.noise * seen.before / (row.age - seen.low))
            change.blind = True
            end(row, plan, work, index, RECOVERED, max(seen.position, change.opened))
            return not beyond
        return True
    rate = course.expected(row, plan, work, change, row.age)
    # The test measured the noise within the change. After a drop that is far too little, so a rise needs proof anew.
    bins, score = row.age - seen.low, plan.threshold if seen.sign > 0 else tuning.SURE_SCORE
    dispersion = max(seen.noise, known.noise, noise.dispersion_over(row, bins))
    margin = change.stray + score * math.sqrt(dispersion * max(rate, after, tuning.LEAST_RATE) / bins)
    # Past the earlier rate too, in case the trend has turned meanwhile.
    ordinary = seen.sign * max(seen.sign * rate, seen.sign * (rate if change.season_factor else change.reference))
    past = (
        seen.sign * (after - ordinary * (tuning.OVERSHOOT_RATIO if seen.sign > 0 else 1 / tuning.OVERSHOOT_RATIO))
        > margin
    )
    if past or (seen.kind == SILENCE and rate * (row.age - seen.low) > 2 * tuning.MISSED_EVENTS * seen.noise):
        change.back = 0.0
        end(row, plan, work, index, RECOVERED, max(seen.position, change.opened))
        seen.before, seen.jump = rate, after - rate
        return False
    # A step back by about the change's own ratio has undone it, wherever the trend has gone meanwhile.
    ratio, undone = (known.before + known.jump) / max(known.before, 1e-9), seen.before / max(after, 1e-9)
    far = known.sign * math.log(after / rate) > math.log(tuning.OVERSHOOT_RATIO) and after * rate > 0
    if (
        seen.kind == JUMP
        and seen.high - seen.low <= tuning.UNDONE_BINS <= row.age - seen.high
        and far
        and course.elapsed(row, change) > plan.slot_bins
        and ratio * undone > 0
        and math.log(undone) / math.log(ratio) > tuning.UNDONE_RATIO_SHARE
    ):
        change.reference, change.slope = change.reference * after / rate, change.slope * after / rate
        change.season_factor, change.stray = change.season_factor * after / rate, abs(after - rate)
    return True


@kernel
def _name_silence(row: Row, change: Change) -> bool:
    """Call a drop a silence if nothing is left. One that stops in the middle of a bin shows that only later."""
    seen, run = change.seen, row.age - row.last_event
    if change.opened == row.age:
        stopped = row.last_event <= seen.high or seen.before + seen.jump < 1
        missed = tuning.MISSED_EVENTS
    else:
        stopped = run > tuning.SHORTEST_RUN and not course.heard_since(row, change)
        missed = tuning.BACK_EVIDENCE * seen.noise
    silent = seen.kind == JUMP and seen.sign < 0 and stopped and run * seen.before > missed
    if silent:
        seen.kind, seen.jump = SILENCE, -seen.before
        seen.position = max(seen.position, min(row.last_event - 1.0, seen.high))
    return silent


@kernel
def consider(row: Row, plan: Plan, work: Work) -> None:
    """Decide on `work.proposal`."""
    seen, absorbed, opposed, foot = work.proposal, False, False, NONE
    if seen.kind == SILENCE:
        row.silenced = row.last_event
    for index in range(row.changes_open - 1, -1, -1):
        change = row.changes[index]
        if change.seen.sign == seen.sign:
            rest = _is_rest_of(change, seen)
            if rest and seen.level != NONE and course.is_outgrown(change, seen):
                foot = max(foot, index)
            else:
                absorbed |= rest
        elif not (is_off_schedule(change) or (seen.kind == MISSED and seen.habit != NONE) or absorbed):
            absorbed, opposed = _is_return_of(row, plan, work, index, seen), True
    abrupt = seen.test != NONE or seen.kind == SILENCE
    absorbed |= seen.kind == JUMP and not (opposed or row.announced) and measure.is_return(row, plan, seen)
    ordinary = not (absorbed or seen.level == NONE or row.announced) and season.is_ordinary(row, plan, seen)
    if ordinary and not habits.is_job(row, plan, seen):
        absorbed, row.explained = True, row.age
    if absorbed:
        row.trend_from = max(row.trend_from, min(int(seen.high), row.age)) if abrupt else row.trend_from
        return
    measure.limit(row, seen)
    if foot != NONE:
        course.resume(row, plan, work, row.changes[foot], seen.before, seen.before + seen.jump)
        return
    for index in range(row.changes_open):
        settle(row, plan, work, row.changes[index], seen.low, math.inf)
    if row.changes_open == CHANGES:
        least = 1 if row.changes[1].furthest < row.changes[0].furthest else 0
        end(row, plan, work, least, ACCEPTED, row.age)
    row.changes[row.changes_open] = work.blank
    change = row.changes[row.changes_open]
    row.changes_open += 1
    change.seen, change.phase, change.origin, change.opened = seen, HELD, row.origin, row.age
    change.reference, change.trend_from = seen.before, row.trend_from
    change.usual_bins = change.usual_jump = change.usual_events = math.inf
    if seen.position < row.gap_at:
        change.origin -= row.gap_bins
    _name_silence(row, change)
    course.begin(row, plan, work, change)
    if seen.kind != MISSED:
        change.seen.habit = NONE
    if seen.level != NONE:
        row.trend_from = min(int(seen.high), row.age)
        if not row.announced:
            habits.remember(row, plan, change)
        young = row.age <= tuning.YOUNG_BINS and plan.bin <= tuning.HICCUP_SECONDS and not row.announced
        if young and not change.usual and seen.sign > 0 and pyramid.mean(row, seen.low - 2, seen.low, False) == 0:
            change.usual, change.usual_bins = True, tuning.YOUNG_HOLD_BINS
        row.explained = row.age if change.usual and change.usual_events == math.inf else row.explained
    _raise_if_due(row, plan, work, change)


@kernel
def _accept_bins(plan: Plan, change: Change) -> float:
    if change.usual and change.usual_bins == change.usual_events == math.inf:
        # A habit that stays, such as a step at nine each morning, needs only to show its size.
        return tuning.SETTLING_BINS
    if not math.isnan(plan.accept_after):
        return plan.accept_after
    seen = change.seen
    size = abs(math.log(max(seen.before + seen.sign * change.moved_to, 1e-9) / max(seen.before, 1e-9)))
    share = min(size / math.log(tuning.ACCEPT_RATIO), 1.0)
    return max(
        max(tuning.ACCEPT_SECONDS * share * share, tuning.LEAST_ACCEPT_SECONDS) / plan.bin, tuning.LEAST_ACCEPT_BINS
    )


@kernel
def follow(row: Row, plan: Plan, work: Work, count: float, bins: int) -> None:
    """Take the latest bins, which had this count each, into every open change."""
    for index in range(row.changes_open - 1, -1, -1):
        change = row.changes[index]
        seen, covered = (
            change.seen,
            index < row.changes_open - 1 and row.changes[index + 1].seen.sign == change.seen.sign,
        )
        if change.opened == row.age:
            continue
        if change.usual and change.usual_events == math.inf:
            row.explained = row.age
        if is_off_schedule(change):
            came = row.habits[seen.habit].at - row.origin
            back, change.back_from = came > seen.position + change.origin - row.origin, int(came)
        else:
            if row.age >= change.review:
                course.review(row, plan, work, change)
            if change.blind and not covered and course.has_run_off(row, plan, work, change, count):
                course.resume(row, plan, work, change, seen.before, count)
            course.observe(row, plan, work, change, count, bins, covered)
            back = course.is_back(row, plan, work, change)
        if change.phase != SETTLED and _name_silence(row, change):
            change.furthest, row.silenced = seen.before, row.last_event
            settle(row, plan, work, change, row.age, math.inf)
        steady, accept = row.age - change.moved, _accept_bins(plan, change)
        if seen.kind == MISSED and math.isnan(plan.accept_after):
            # Not before it has had its next chance to come.
            accept = tuning.MISSED_PERIODS * max(
                accept, habits.length(plan, row.habits[seen.habit].period) if seen.habit != NONE else 0.0
            )
        if back:
            end(row, plan, work, index, RECOVERED, change.back_from)
        elif steady >= accept and not (seen.sign < 0 and 2 * (row.age - row.last_event) > steady):
            end(row, plan, work, index, ACCEPTED, row.age)
        elif change.phase == HELD:
            _raise_if_due(row, plan, work, change)
        elif change.phase == RAISED and course.has_come_to_rest(row, plan, work, change):
            settle(row, plan, work, change, row.age, math.inf)
