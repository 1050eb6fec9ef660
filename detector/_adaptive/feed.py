"""A stream's bins, one after another: each goes into the pyramid, to the open changes, and then through the tests.

Empty bins are looked at ever more rarely as a silence grows, so that one costs little however long it is. When to
look follows from the row alone, so the result does not depend on how the bins are split into calls.
"""

import math

from detector._adaptive import course, life, pyramid, tuning
from detector._adaptive.learn import beat, noise, season, unit
from detector._adaptive.prefetch import prefetch
from detector._adaptive.propose import arrival, large, missed, screen, seasonal, silence, step
from detector._adaptive.state import HELD, LEVELS, NEVER, WINDOW, Plan, Row
from detector._adaptive.work import REPORTS, Work
from detector._compile import entry, kernel
from detector._grid import Floats, Ints
from detector._records import Table

_MOST_REPORTS_A_BIN = 64


@kernel
def _proposes(row: Row, plan: Plan, work: Work, level: int, test: int) -> bool:
    """Run one of a level's three tests."""
    work.proposal = work.blank.seen
    if test == 0:
        return level < plan.large_levels and large.propose(row, plan, work, level)
    if test == 1:
        score = screen.screen(row, work, level, plan.threshold)
        # A chart crosses its threshold only at an alarm.
        pyramid.mark(row, min(score, plan.threshold - pyramid.SCORE_STEP))
        return score > plan.threshold and step.propose(row, plan, work)
    return row.age - row.last_event >= tuning.SHORTEST_RUN << level and silence.propose(row, plan, work, level)


@kernel
def _test(row: Row, plan: Plan, work: Work) -> None:
    """Test each level that the newest bin has given a sum, finest first, until a change opens."""
    alarms, changes = row.alarms, row.changes_open
    for level in range(LEVELS):
        if row.age & ((1 << level) - 1) or row.silenced == row.last_event:
            return
        pyramid.load(row, work, level)
        for test in range(3 * (row.age - row.last_event <= tuning.IDLE_SUMS << level)):
            if _proposes(row, plan, work, level, test):
                life.consider(row, plan, work)
                if row.alarms != alarms or row.changes_open != changes:
                    return


@kernel
def _next_look(row: Row, plan: Plan) -> int:
    """The age at which to look again if nothing comes."""
    run, level = row.age - row.last_event, 0
    while level < LEVELS and run >= tuning.IDLE_SUMS << level:
        level += 1
    tested = level < LEVELS and row.silenced != row.last_event
    tested &= row.ready or row.changes_open > 0 or row.total >= tuning.MISSED_EVENTS  # Fewer cannot be missed.
    wake = ((row.age >> level) + 1) << level if tested else row.age + 1 + run // 4
    if run * plan.bin < tuning.SEASON_EMPTY_DAYS * tuning.DAY:
        wake = min(wake, row.season.slot_end - row.origin)
    wake = int(min(1.0 * wake, row.habits_due - row.origin))
    for index in range(row.changes_open):
        change = row.changes[index]
        left = max(plan.min_duration, change.usual_bins * change.usual) - course.elapsed(row, change)
        if change.phase == HELD and 0 <= left < wake - row.age:
            wake = row.age + 1 + int(left)
    return max(wake, row.age + 1)


@kernel
def _usual_count(row: Row, plan: Plan, count: float) -> float:
    """What the tests take the next bin to hold. One empty bin among full ones is a sender's hiccup, and is patched."""
    last, before_last = row.usual[(row.age - 1) % WINDOW], row.usual[(row.age - 2) % WINDOW]
    if row.hiccup:
        row.hiccup = False
        if count > 0:
            # This bin may hold what that one missed.
            rate = pyramid.mean(row, row.age - tuning.CATCH_UP_BINS, row.age, False)
            return count - rate if count > tuning.CATCH_UP_RATIO * rate else count
        row.usual[(row.age - 1) % WINDOW], row.last_event = 0.0, row.age - 1
    elif count == 0 and plan.bin <= tuning.HICCUP_SECONDS and min(last, before_last) >= tuning.HICCUP_EVENTS:
        row.hiccup = True
        return before_last
    return count


@kernel
def _close_slot(row: Row, plan: Plan, work: Work) -> bool:
    teaches = (row.age - row.last_event) * plan.bin < tuning.SEASON_EMPTY_DAYS * tuning.DAY
    for index in range(row.changes_open):
        # A fault of days would come to outvote the ordinary ones.
        teaches &= not (
            row.changes[index].id
            and course.elapsed(row, row.changes[index]) * plan.bin > tuning.LONGEST_LEARNT_FAULT_SECONDS
            and row.changes[index].seen.sign < 0
        )
    return season.close_slot(row, plan, work, teaches)


@kernel
def _look(row: Row, plan: Plan, work: Work, amount: float) -> None:
    """Take one bin."""
    count, passed = unit.to_events(row, amount) if amount > 0 else 0.0, row.age - row.looked
    if passed and row.changes_open:
        life.follow(row, plan, work, 0.0, passed)
    usual = _usual_count(row, plan, count)
    pyramid.append(row, count, usual)
    row.looked = row.age
    row.season.events += usual
    row.season.bins += 1
    if count > 0:
        beat.hear(row, plan, count)
    if row.announced and count > 0 and arrival.propose(row, plan, work, count):
        life.consider(row, plan, work)
        row.announced, row.usual_from = 0, row.first_event - 1
    if row.first_event and row.age > row.first_event + tuning.STRAY_BINS:
        row.announced = 0
    for index in range(row.changes_open):
        change = row.changes[index]
        row.season.faulty |= change.id > 0 and change.back == 0 and not course.is_slight(change)
        row.season.clear_from[int(change.seen.sign < 0)] = row.season.slot + 1
    surprised = row.origin + row.age >= row.season.slot_end and _close_slot(row, plan, work)
    if not row.hiccup:
        _test(row, plan, work)
    if row.changes_open:
        life.follow(row, plan, work, usual, 1)
    if row.origin + row.age >= row.habits_due and missed.propose(row, plan, work):
        life.consider(row, plan, work)
    if surprised and seasonal.propose(row, plan, work):
        life.consider(row, plan, work)
    if row.age >= row.epoch:
        noise.conclude(row)
    if not row.ready:
        row.total += count
        enough = row.age >= tuning.READY_BINS and row.total >= tuning.READY_EVENTS * max(row.noise[0].dispersion, 1.0)
        row.ready = enough or row.age >= max(tuning.READY_ANYWAY_BINS, tuning.DAY / plan.bin)
    if row.first_event and row.age >= row.unit_due:
        unit.review(row, plan, work)
    row.wake = row.age + 1 if count > 0 else _next_look(row, plan)


@kernel
def _skip(row: Row, plan: Plan, work: Work, bins: int) -> None:
    """Pass over unknown bins."""
    _usual_count(row, plan, 0.0 if row.hiccup else 1.0)
    if bins <= tuning.BRIDGED_BINS and row.age >= 2 * bins:
        # Copies of the latest bins stand in, so that the noise looks as it did: those since the last change.
        stopped = row.last_event < row.age and row.usual[(row.last_event - 1) % WINDOW] >= tuning.HICCUP_EVENTS
        recent = min(max(row.age - max(row.trend_from, row.last_event * stopped), 1), bins)
        for _ in range(bins):
            pyramid.append(row, math.nan, row.usual[(row.age - recent) % WINDOW] * (row.silenced != row.last_event))
    else:
        for index in range(row.changes_open):
            life.settle(row, plan, work, row.changes[index], row.age, math.inf)
        again = row.gap_at == row.age
        row.shown_from, row.gap_bins = row.shown_from if again else row.gap_at, bins + again * row.gap_bins
        row.gap_at = row.trend_from = row.age
        row.origin += bins
    for index in range(row.changes_open):
        row.changes[index].back = 0.0
    row.known_from, row.looked, row.wake = row.origin + row.age, row.age, row.age + 1
    season.move_on(row, plan)


@kernel
def _begin(row: Row, plan: Plan, start: int) -> None:
    row.origin = row.known_from = row.cursor = start
    row.unit, row.epoch, row.habits_due, row.season.slot = 1.0, tuning.SAMPLE_SUMS, math.inf, -NEVER
    row.season.clear_from[0] = row.season.clear_from[1] = -NEVER
    season.move_on(row, plan)


@entry
def feed(
    table: Table[Row],
    plans: Table[Plan],
    works: Table[Work],
    resume: bool,
    spans: Ints,
    bins: Ints,
    amounts: Floats,
    scores: Floats,
) -> int:
    """Close bins. Returns how many reports wait, and may stop early for them: then call again, to `resume`.

    `spans` has five numbers for each row: the row, the first bin, the bin to stop at, and where its entries in `bins`
    and `amounts` start and stop. Those are in order of bin. Where `scores` is not empty, it takes each bin's.
    """
    plan, work = plans[0], works[0]
    work.reported = 0
    for span in range(work.span * resume, len(spans), 5):
        work.row, work.span = spans[span], span
        row, start, stop, first, last = (
            table[work.row],
            spans[span + 1],
            spans[span + 2],
            spans[span + 3],
            spans[span + 4],
        )
        if work.reported > REPORTS - _MOST_REPORTS_A_BIN:
            return work.reported
        if span + 5 < len(spans):
            prefetch(table[spans[span + 5]])
        if row.unit == 0:
            _begin(row, plan, start)
        if start > row.cursor:
            _skip(row, plan, work, start - row.cursor)
            row.cursor = start
        while row.cursor < stop:
            if work.reported > REPORTS - _MOST_REPORTS_A_BIN:
                spans[span + 3] = first
                return work.reported
            empty = min(bins[first] if first < last else stop, row.cursor + row.wake - 1 - row.age) - row.cursor
            if empty > 0:
                pyramid.append_empty(row, empty)
                row.season.bins += empty
                row.cursor += empty
                continue
            amount = 0.0
            while first < last and bins[first] == row.cursor:
                amount, first = amount + amounts[first], first + 1
            if amount > 0 or row.age + 1 >= row.wake:
                _look(row, plan, work, amount)
            else:
                pyramid.append_empty(row, 1)
                row.season.bins += 1
            if len(scores):
                scores[row.cursor - start] = row.scores[(row.age - 1) % WINDOW] * pyramid.SCORE_STEP
            row.cursor += 1
    work.span = len(spans)
    return work.reported


@entry
def conclude(table: Table[Row], plans: Table[Plan], works: Table[Work], number: int, outcome: int, id: int) -> int:
    """Settle a row's alarms, and with an outcome end them: the one with this id, or all for 0. Returns the reports."""
    row, plan, work = table[number], plans[0], works[0]
    work.row, work.reported, oldest = number, 0, 0
    while oldest < row.changes_open:
        change = row.changes[oldest]
        if outcome and (id == 0 or change.id == id):
            life.end(row, plan, work, oldest, outcome, row.age)
        else:
            if not outcome:
                life.settle(row, plan, work, change, row.age, math.inf)
            oldest += 1
    return work.reported
