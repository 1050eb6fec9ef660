"""Changes that are no news: those that keep a schedule, such as a job every hour, and blips that come all the time."""

import math

import numpy as np

from detector._adaptive import calendar, tuning
from detector._adaptive.state import BEAT, HABITS, MONTHLY, MONTHLY_FROM_END, NONE, Change, Estimate, Habit, Plan, Row
from detector._compile import kernel

_ROUND_SECONDS = np.array(
    [10, 15, 20, 30]
    + [minutes * 60 for minutes in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [hours * 3600 for hours in (1, 2, 3, 4, 6, 8, 12, 24, 7 * 24)],
    float,
)
"""Two earlier changes at one of these periods, or a month apart, make a habit. Any other period takes three."""
_MONTH_SECONDS = 30.436875 * tuning.DAY


@kernel
def length(plan: Plan, period: float) -> float:
    return period if period > 0 else _MONTH_SECONDS / plan.bin


@kernel
def later(plan: Plan, at: float, period: float, cycles: int) -> float:
    """The bin so many periods on. Periods of more than an hour follow the local clock and calendar."""
    if 0 < period * plan.bin <= 3600:
        return at + cycles * period
    bins = cycles * period
    if period < 0:
        day = calendar.day_of(plan, at)
        bins = (calendar.months_later(day, cycles, period == MONTHLY_FROM_END) - day) * tuning.DAY / plan.bin
    return calendar.from_local(plan, at + calendar.offset(plan, at) + bins)


@kernel
def slack(plan: Plan, period: float, blur: float) -> float:
    """How early or late a change may be."""
    bins = length(plan, period)
    return min(
        max(tuning.LEAST_SLACK_BINS, tuning.HABIT_SLACK * min(bins, tuning.DAY / plan.bin)) + blur,
        tuning.MOST_SLACK * bins,
    )


@kernel
def is_day_off(plan: Plan, habit: Habit, at: float) -> bool:
    """A day of the week on which it has never come. In its first week, that is taken to be the weekend."""
    day, period = calendar.weekday(plan, at), length(plan, habit.period) * plan.bin
    if period > 1.5 * tuning.DAY or habit.weekdays & (1 << day) or period < tuning.DAY / 2:
        return False
    return day >= 5 or habit.weekdays & 31 == 31 or habit.runs > tuning.WEEK_RUNS


@kernel
def _cycles(plan: Plan, earlier: Habit, period: float, at: float, blur: float) -> int:
    """How many whole periods lie between an earlier change and a bin; 0 if that is off schedule."""
    cycles = int(min((at - earlier.at) / length(plan, period) + 0.5, 1e6))
    on_time = abs(later(plan, earlier.at, period, cycles) - at) <= slack(plan, period, blur + earlier.blur)
    return cycles if on_time and cycles > 0 else 0


@kernel
def _is_living(plan: Plan, habit: Habit, at: float) -> bool:
    return habit.period != 0 and at - habit.at < (tuning.HABIT_MISSES + 0.5) * length(plan, habit.period)


@kernel
def _is_alike(habit: Habit, seen: Estimate) -> bool:
    # The first sight of a change may cover only part of a bin, so any smaller one counts as alike.
    sized = habit.jump * seen.jump > 0 and abs(seen.jump) <= tuning.HABIT_RATIO * abs(habit.jump)
    # The steps of a staircase are not one change come again.
    return sized and (habit.bins > 0 or abs(seen.before - habit.before) < tuning.STAIR_SHARE * abs(seen.jump))


@kernel
def _period(row: Row, plan: Plan, seen: Estimate, newer: Habit, older: Habit) -> float:
    """The period at which a change continues two earlier ones, or 0."""
    at, blur, spacing = row.origin + seen.position, (seen.high - seen.low) / 2, newer.at - older.at
    for index in range(len(_ROUND_SECONDS) + 2):
        period = MONTHLY if index == 0 else MONTHLY_FROM_END if index == 1 else _ROUND_SECONDS[index - 2] / plan.bin
        # A weekend may lie between the last two.
        near = 0.5 < spacing / length(plan, period) < 1.5
        if (
            near
            and _cycles(plan, older, period, newer.at, blur) == 1
            and 0 < _cycles(plan, newer, period, at, blur) <= 3
        ):
            return period
    if _cycles(plan, newer, spacing, at, blur) == 1:
        for index in range(BEAT + 1, HABITS):
            if (
                _is_alike(row.habits[index], seen)
                and _cycles(plan, row.habits[index], spacing, older.at, 2 * blur + 1) == 1
            ):
                return spacing
    return 0.0


@kernel
def _learn(row: Row, plan: Plan, seen: Estimate) -> int:
    """Make a habit of earlier changes, if this one continues their rhythm. Returns its place."""
    for place in range(BEAT + 1, HABITS):
        newer = row.habits[place]
        for other in range(BEAT + 1, HABITS * (newer.period == 0 and _is_alike(newer, seen))):
            older = row.habits[other]
            if older.period == 0 and older.at < newer.at and _is_alike(older, seen):
                newer.period = _period(row, plan, seen, newer, older)
                if newer.period:
                    # The shorter is the usual one: the other may have been a fault.
                    newer.bins, newer.events = min(newer.bins, older.bins), min(newer.events, older.events)
                    newer.jump = seen.sign * max(abs(newer.jump), abs(older.jump))
                    newer.runs, newer.weekdays, older.jump = 2.0, newer.weekdays | older.weekdays, 0.0
                    return place
    return NONE


@kernel
def _find(row: Row, plan: Plan, seen: Estimate) -> int:
    """The place of the habit that a change keeps to, which may be new; or `NONE`."""
    at, blur = row.origin + seen.position, (seen.high - seen.low) / 2
    for index in range(HABITS - 1, BEAT, -1):
        habit = row.habits[index]
        if _is_living(plan, habit, at) and _is_alike(habit, seen) and _cycles(plan, habit, habit.period, at, blur):
            return index
    return _learn(row, plan, seen)


@kernel
def is_short(plan: Plan, habit: Habit) -> bool:
    """A longer one is part of the daily or weekly shape."""
    return habit.bins <= 2 * plan.slot_bins or habit.period < 0


@kernel
def is_job(row: Row, plan: Plan, seen: Estimate) -> bool:
    """Whether a change is a run of something large and short that keeps a schedule. The daily shape blurs those."""
    large = max(seen.before, seen.before + seen.jump) > tuning.JOB_RATIO * min(seen.before, seen.before + seen.jump)
    place = _find(row, plan, seen) if large and plan.slot_bins > 1 else NONE
    return place != NONE and row.habits[place].bins > 0 and is_short(plan, row.habits[place])


@kernel
def _is_flapping(row: Row, plan: Plan, habit: Habit) -> bool:
    """Whether it takes up much of the time on a stream that used to be steady, and so is a fault, however regular."""
    lasted = (habit.runs + 1) * habit.period
    young = lasted < (tuning.ACCEPT_SECONDS / plan.bin if math.isnan(plan.accept_after) else plan.accept_after)
    return young and habit.bins > tuning.FLAPPING_SHARE * habit.period > 0 and row.age - lasted > 2 * habit.period


@kernel
def _restless_share(row: Row, plan: Plan, seen: Estimate) -> float:
    """The share by which a rough stream moves several times a day, in this change's direction; else 0."""
    moves, largest, second = 0, 0.0, 0.0
    for index in range(BEAT + 1, HABITS * (row.noise[0].trust < tuning.TRUSTED)):
        habit = row.habits[index]
        size = abs(math.log(max(habit.before + habit.jump, 1e-9) / max(habit.before, 1e-9)))
        recent = row.origin + row.age - habit.at < min(tuning.CROWD_BINS, tuning.CROWD_SECONDS / plan.bin)
        if recent and habit.jump and size < math.log(tuning.RESTLESS_RATIO):
            moves, largest, second = moves + 1, max(largest, size), max(second, min(largest, size))
    size = min(tuning.RESTLESS_MARGIN * second, math.log(tuning.RESTLESS_RATIO))
    return abs(math.expm1(seen.sign * size)) * (moves >= tuning.RESTLESS)


@kernel
def came(row: Row, plan: Plan, habit: Habit, at: float) -> None:
    habit.at, habit.runs = at, habit.runs + 1
    habit.weekdays |= 1 << calendar.weekday(plan, at)
    habit.due = row.habits_due = row.origin + row.age


@kernel
def remember(row: Row, plan: Plan, change: Change) -> None:
    """Note a change that has just opened. If it is usual, say how far it may go."""
    seen, place, spare, least_worth = change.seen, _find(row, plan, change.seen), BEAT + 1, math.inf
    at, blur, side = row.origin + seen.position, (seen.high - seen.low) / 2, int(seen.sign < 0)
    for index in range(BEAT + 1, HABITS):
        habit = row.habits[index]
        # Forget a free place first, then what is old and small, and a living habit last.
        worth = math.sqrt(abs(habit.jump)) / (abs(at - habit.at) + 1) * (1e9 if _is_living(plan, habit, at) else 1.0)
        if worth < least_worth:
            spare, least_worth = index, worth
    restless = _restless_share(row, plan, seen)
    seen.habit = spare if place == NONE else place
    habit = row.habits[seen.habit]
    if place == NONE:
        habit.period = habit.bins = habit.events = habit.runs = 0.0
        habit.jump, habit.blur, habit.weekdays = seen.jump, blur, 0
        if restless * seen.before > abs(seen.jump):
            change.usual, change.usual_jump = True, restless * seen.before
        elif row.age < row.crowd_until[side]:
            change.usual, change.usual_events, change.usual_jump = True, row.crowd_events[side], row.crowd_jump[side]
            change.usual_bins = tuning.CROWD_RATIO * row.crowd_bins[side] + tuning.OVERRUN_BINS
    elif _is_flapping(row, plan, habit):
        row.explained = row.age
    else:
        change.usual, change.usual_jump = True, tuning.HABIT_RATIO * abs(habit.jump)
        if habit.bins:
            change.usual_bins = tuning.HABIT_OVERRUN * habit.bins + min(habit.bins + 1.0, tuning.OVERRUN_BINS) + blur
        if seen.sign < 0:
            # A dip can also go further by leaving far less.
            left = max(1 + habit.jump / max(habit.before, 1e-9), 0.0) * seen.before
            least = min(left / tuning.HABIT_RATIO, left - tuning.DIP_SCORE * math.sqrt(seen.noise * left))
            least = max(
                least, tuning.DIP_SHARE * left * (left > tuning.BACK_EVIDENCE * seen.noise) - tuning.STRAY_EVENTS
            )
            change.usual_jump = min(change.usual_jump, seen.before - least if least > 0 else math.inf)
    if place != NONE and at - habit.at > 1.5 * length(plan, habit.period) < 0.75 * tuning.DAY / plan.bin:
        # What skips runs cannot be relied on, and may be on time by chance alone.
        habit.runs = 1.0
    habit.before = seen.before
    came(row, plan, habit, at)


@kernel
def note_end(row: Row, plan: Plan, change: Change, bins: float) -> None:
    """The change came back after so many bins."""
    seen, side = change.seen, int(change.seen.sign < 0)
    habit, reach = row.habits[seen.habit], min(tuning.CROWD_BINS, tuning.CROWD_SECONDS / plan.bin)
    # A habit keeps its measures through a fault, and a place may since have gone to another change.
    if (habit.period == 0 or change.usual) and abs(
        habit.at - change.origin - seen.position
    ) <= bins + seen.high - seen.low + 2:
        share = tuning.HABIT_LEARNING if habit.period and habit.bins else 1.0
        habit.bins += share * (max(bins, 1.0) - habit.bins)
        habit.events += share * (max(change.events, 1.0) - habit.events)
        habit.jump += share * (seen.sign * max(change.furthest, 1e-9) - habit.jump)
    blips, largest, second, taken, span = 0, 0.0, 0.0, 0.0, 0.0
    highest = next_highest = 0.0
    for index in range(BEAT + 1, HABITS):
        other = row.habits[index]
        if (
            other.period == 0
            and 0 < other.bins <= tuning.CROWD_LONGEST_BINS
            and other.jump * seen.sign > 0
            and row.origin + row.age - other.at < reach
        ):
            blips, largest, second = blips + 1, max(largest, other.events), max(second, min(largest, other.events))
            highest, next_highest = max(highest, abs(other.jump)), max(next_highest, min(highest, abs(other.jump)))
            taken, span = taken + other.bins, max(span, row.origin + row.age - other.at)
    if blips >= tuning.CROWD and taken < tuning.FLAPPING_SHARE * span:
        size, row.crowd_bins[side] = tuning.CROWD_RATIO * second, taken / blips
        lasting = change.usual and row.age < row.crowd_until[side]
        row.crowd_jump[side] = max(tuning.CROWD_JUMP * next_highest, tuning.CROWD_KEPT * row.crowd_jump[side] * lasting)
        row.crowd_events[side], row.crowd_until[side] = (
            max(size, tuning.CROWD_KEPT * row.crowd_events[side] * lasting),
            row.age + int(reach),
        )
