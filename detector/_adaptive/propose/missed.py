"""The test for what should have come on a schedule, and did not: a heartbeat, or a job."""

import math

from detector._adaptive import pyramid, tuning
from detector._adaptive.learn import beat, habits, noise
from detector._adaptive.state import BEAT, HABITS, MISSED, NONE, Habit, Plan, Row
from detector._adaptive.work import Work
from detector._compile import kernel


@kernel
def _is_reliable(row: Row, plan: Plan, index: int) -> bool:
    habit = row.habits[index]
    if index == BEAT:
        return beat.is_sure(row, plan)
    background = noise.dispersion_over(row, habit.bins) * (habit.before * habit.bins + 1)
    plain = habit.events > tuning.PLAIN_JOB_SCORE * math.sqrt(background)
    # The daily or weekly shape is quicker to miss a long one.
    short = habits.is_short(plan, habit)
    return habit.period != 0 and habit.jump > 0 and habit.runs >= tuning.SURE_RUNS and plain and short


@kernel
def _ran_unseen(row: Row, habit: Habit, start: float, stop: float) -> bool:
    """Whether the counts between two ages hold the job after all."""
    around = min(pyramid.mean(row, 2 * start - stop, start, True), habit.before * 2 + 1)
    return (pyramid.mean(row, start, stop, True) - around) * (stop - start) > tuning.RAN_SHARE * habit.events


@kernel
def _check(row: Row, plan: Plan, work: Work, index: int) -> bool:
    habit, now = row.habits[index], 1.0 * (row.origin + row.age)
    period = habits.length(plan, habit.period)
    slack = habits.slack(plan, habit.period, habit.blur) + habit.bins
    if index == BEAT:
        slack = 1 + min(tuning.BEAT_SLACK * period, 4 * habit.blur + tuning.HABIT_SLACK * period + 1)
    lateness = slack + period * (period * plan.bin < tuning.ONE_MISS_SECONDS)
    # The latest run that is overdue, or else the next. One in unknown time, or on a day off, does not count.
    cycles = max(
        int((now - lateness - habit.at) / period + 0.25 * (period * plan.bin > tuning.ONE_MISS_SECONDS and period > 8)),
        math.ceil((row.known_from + slack - habit.at) / period),
        1,
    )
    for _ in range(6):
        cycles += habits.is_day_off(plan, habit, habits.later(plan, habit.at, habit.period, cycles))
    run = habits.later(plan, habit.at, habit.period, cycles)
    if now < run + lateness:
        habit.due = math.ceil(run + lateness)
        return False
    if index != BEAT and cycles < tuning.HABIT_MISSES:
        habit.due = math.ceil(habits.later(plan, habit.at, habit.period, cycles + 1) + lateness)
    position = run - row.origin
    if index == BEAT and row.last_event > position:
        return False
    if index != BEAT and _ran_unseen(row, habit, position - slack + habit.bins, position + slack):
        habits.came(row, plan, habit, run)
        habit.runs -= 1
        return False
    work.proposal = work.blank.seen
    seen = work.proposal
    seen.kind, seen.sign, seen.level, seen.test, seen.habit = MISSED, -1, NONE, NONE, index
    seen.position, seen.low, seen.high = (
        position,
        math.floor(position - habit.blur - 1),
        math.ceil(position + habit.blur + 1),
    )
    seen.jump = -(habit.events / period if index == BEAT else habit.jump)
    seen.before, seen.noise, seen.score = habit.before - seen.jump, 1.0, plan.threshold + 1
    return True


@kernel
def propose(row: Row, plan: Plan, work: Work) -> bool:
    """Look at the habits that are due, and set `habits_due` to the next time for that."""
    now, found = row.origin + row.age, False
    for index in range(HABITS):
        habit = row.habits[index]
        if 0 < habit.due <= now and not found:
            habit.due = 0.0
            found = _is_reliable(row, plan, index) and _check(row, plan, work, index)
    row.habits_due = math.inf
    for index in range(HABITS):
        row.habits_due = min(row.habits_due, row.habits[index].due if row.habits[index].due else math.inf)
    return found
