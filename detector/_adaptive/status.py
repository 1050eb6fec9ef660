"""A stream's state, its rate, and the size of jump that it could catch now."""

import math

from detector._adaptive import course, life, pyramid, tuning
from detector._adaptive.learn import noise
from detector._adaptive.propose import screen
from detector._adaptive.state import LEVELS, WINDOW, Plan, Row
from detector._adaptive.work import AFTER, SIZES, SMOOTH_DEGREES, TESTS, Work
from detector._bank import ALARMED, SILENT, WARMING, WATCHING
from detector._compile import entry, kernel
from detector._grid import Floats, Ints
from detector._records import Table


@kernel
def _state(row: Row) -> int:
    state = (
        WATCHING
        if row.ready and row.age - row.gap_at * (row.gap_bins > tuning.GAP_SUMS) >= tuning.FIRST_WATCH_BINS
        else WARMING
    )
    for index in range(row.changes_open):
        change = row.changes[index]
        stopped = row.silenced == row.last_event or (course.is_absence(change) and not course.heard_since(row, change))
        if change.seen.sign < 0 and stopped and not change.usual:
            return SILENT
        state = ALARMED if change.id else state
    return state


@kernel
def _rate(row: Row) -> float:
    """Over the shortest recent span that holds enough events, and no change."""
    bins, most = 8.0, max(min(row.age - row.trend_from, 8 << (LEVELS - 1)), 1)
    while bins < most and pyramid.mean(row, row.age - bins, row.age, True) * bins < tuning.RATE_EVENTS:
        bins *= 2
    return pyramid.mean(row, row.age - min(bins, 1.0 * most), row.age, True)


@kernel
def _detectable_jump(row: Row, plan: Plan, work: Work, rate: float) -> float:
    """The least lasting rise that one of the tests for steps would pass within `HORIZON_BINS`."""
    least, screened = math.inf, work.screened
    for level in range(4):
        index, past = screen.window_for(row, level), row.noise[level]
        pyramid.load(row, work, level)
        if index < 0 and level > 0:
            break
        if index < 0:
            # Just after a change no window is full: tell what the first one will see.
            for i in range(WINDOW):
                work.sums[0, i] = rate
        window, size = work.windows[max(index, 0)], SIZES[max(index, 0)]
        screen.glance(work, window, level, size, past.dispersion)
        screen.weigh(row, work, window, level, size)
        mean, price = screened.tails[4] / AFTER[4], screen.degree_cost(size)
        dispersion = max(screened.dispersions[0], past.dispersion * (index < 0)) * screened.doubt * screened.doubt
        variance, trend = dispersion * max(mean, tuning.LEAST_RATE), 0
        for degree in range(SMOOTH_DEGREES):
            trend = (
                degree
                if screened.misfits[degree] + (degree - trend) * price * variance < screened.misfits[trend]
                else trend
            )
        for test in range(TESTS):
            needed, squares = plan.threshold * noise.threshold_factor(past, level, test, 1.0), 0.0
            # The step must outweigh every richer trend, which explains part of it at the cost of its further degrees.
            for degree in range(min(trend, window.top), window.top + 1):
                inverse_norm = window.inverse_norms[degree, test]
                squares = max(
                    squares, (needed * needed - (degree - trend) * price) * inverse_norm * inverse_norm * dispersion
                )
            if squares > 0 and AFTER[test] << level <= tuning.HORIZON_BINS:
                # A rise brings noise of its own, which is most of the noise where events are few.
                least = min(least, (math.sqrt(squares * (mean + squares / 100)) + squares / 10) / (1 << level))
    return tuning.DETECTABLE_MARGIN * least


@entry
def find_states(table: Table[Row], rows: Ints, states: Ints) -> None:
    for i in range(len(rows)):
        states[i] = _state(table[rows[i]])


@entry
def describe(table: Table[Row], plans: Table[Plan], works: Table[Work], rows: Ints, figures: Floats) -> None:
    """Four `figures` for each row: its state, rate, detectable jump, and the bins until it is watched."""
    for i in range(len(rows)):
        row, plan = table[rows[i]], plans[0]
        state = _state(row)
        rate, jump, bins = 0.0 if state == SILENT else _rate(row), math.nan, 0.0
        if state == WARMING:
            bins = (
                max(tuning.READY_EVENTS * max(row.noise[0].dispersion, 1.0) - row.total, 0.0) / max(rate, 1e-9)
                if row.age
                else 0.0
            )
            bins = min(
                max(bins, tuning.READY_BINS - row.age), max(tuning.READY_ANYWAY_BINS, tuning.DAY / plan.bin) - row.age
            )
            bins = max(0.0 if row.ready else bins, tuning.FIRST_WATCH_BINS - (row.age - row.gap_at), 1.0)
        else:
            jump = _detectable_jump(row, plan, works[0], rate)
        figures[4 * i], figures[4 * i + 1], figures[4 * i + 2], figures[4 * i + 3] = (
            state,
            rate * row.unit,
            jump * row.unit,
            bins,
        )


@entry
def chart(table: Table[Row], plans: Table[Plan], works: Table[Work], number: int, level: int, lines: Floats) -> None:
    """Four `lines` of a level's last sums: as counted, without the changes, the largest score, and 1 where the second
    is already an expectation rather than noisy counts."""
    row, work = table[number], works[0]
    first = (row.age >> level) - WINDOW
    for finer in range(level + 1):
        oldest = first if finer == level else pyramid.finest_from(row.age, finer)
        for sum_number in range(oldest, pyramid.stored_until(row.age, finer)):
            cell, point = pyramid.place(finer, sum_number), (sum_number >> (level - finer)) - first
            if point < WINDOW:
                lines[point] += pyramid.counted(row, cell)
                lines[WINDOW + point] += row.usual[cell]
                lines[2 * WINDOW + point] = max(lines[2 * WINDOW + point], row.scores[cell] * pyramid.SCORE_STEP)
    for index in range(row.changes_open):
        change = row.changes[index]
        for point in range(WINDOW * (not life.is_off_schedule(change))):
            stop = (first + point + 1.0) * (1 << level)
            if course.is_slight(change):
                lines[WINDOW + point] -= (
                    change.seen.jump
                    * min(max(stop - change.seen.position, 0.0), 1.0 * (1 << level))
                    * (lines[3 * WINDOW + point] == 0)
                )
            elif stop > change.seen.low and lines[3 * WINDOW + point] == 0:
                lines[WINDOW + point] = course.expected(row, plans[0], work, change, stop - (1 << level) / 2) * (
                    1 << level
                )
                lines[3 * WINDOW + point] = 1.0
