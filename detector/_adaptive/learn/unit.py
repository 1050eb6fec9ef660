"""How much of a stream's amounts is one event.

The tests never assume less noise than Poisson counts have. Amounts that are not counts, or are far steadier, are
divided by a unit that makes their own noise about that large. So the unit that they came in does not matter.
"""

import math

from detector._adaptive import codes, pyramid, quantiles, tuning
from detector._adaptive.learn import season
from detector._adaptive.state import CELLS, CHANGES, HABITS, LEVELS, WINDOW, Plan, Row
from detector._adaptive.work import Work
from detector._compile import kernel

_FIRST_LOOK_BINS, _LONGEST_WAIT_BINS = 8, 512
_MOST_EVENTS = 1e30


@kernel
def to_events(row: Row, amount: float) -> float:
    """Of the next bin, which is not empty."""
    whole = amount == math.floor(amount)
    if row.first_event == 0:
        row.first_event, row.unit_due = row.age + 1, row.age + _FIRST_LOOK_BINS
        row.unit = 1.0 if whole else amount
    if not (whole or row.fractional):
        row.fractional, row.unit_due = True, min(row.unit_due, row.age + _FIRST_LOOK_BINS)
    return min(amount / row.unit, _MOST_EVENTS)


@kernel
def _rescale(row: Row, factor: float) -> None:
    """One event is `factor` times as much from now on."""
    row.unit *= factor
    row.total /= factor
    for cell in range(CELLS):
        row.counts[cell] = codes.divided(row.counts[cell], factor)
        row.usual[cell] /= factor
    for level in range(LEVELS):
        noise = row.noise[level]
        noise.dispersion, noise.trust = max(noise.dispersion / factor, 1.0), 0.0
        noise.spread_sum /= factor
    for index in range(CHANGES):
        change = row.changes[index]
        seen = change.seen
        seen.before, seen.jump, seen.noise = seen.before / factor, seen.jump / factor, tuning.UNIT_DISPERSION
        change.reference, change.slope = change.reference / factor, change.slope / factor
        change.rate, change.excess, change.peak = change.rate / factor, change.excess / factor, change.peak / factor
        change.furthest, change.moved_to = change.furthest / factor, change.moved_to / factor
        change.stray, change.events, change.back = change.stray / factor, change.events / factor, change.back / factor
        change.usual_jump, change.usual_events = change.usual_jump / factor, change.usual_events / factor
    for index in range(HABITS):
        habit = row.habits[index]
        habit.before, habit.jump, habit.events = habit.before / factor, habit.jump / factor, habit.events / factor
    for side in range(2):
        row.crowd_events[side] /= factor
        row.crowd_jump[side] /= factor
    season.rescale(row, factor)


@kernel
def review(row: Row, plan: Plan, work: Work) -> None:
    """Measure the noise of the latest bins, and change the unit if it is far off."""
    lived = row.age - row.first_event + 1
    row.unit_due = row.age + min(lived, _LONGEST_WAIT_BINS)
    size, filled = min(lived, WINDOW), 0
    if not (row.fractional or (plan.bin >= tuning.STEADY_SECONDS and size >= WINDOW // 2)):
        return
    pyramid.load(row, work, 0)
    sums = work.sums[0, WINDOW - size :]
    for i in range(size):
        if sums[i] > 0:
            work.values[filled] = sums[i]
            filled += 1
    if filled == 0 or size < _FIRST_LOOK_BINS:
        return
    level = quantiles.quantile(work, filled, 0.5)
    if filled < tuning.FILLED_SHARE * size:
        # Events are few, and a bin that has any has about one.
        factor = quantiles.quantile(work, filled, 0.75) if row.fractional else 1 / row.unit
    else:
        # Not of neighbours, which share their noise where a count has been spread over two bins.
        lag = min(size // _FIRST_LOOK_BINS, 3)
        for i in range(size - 2 * lag):
            work.values[i] = abs(sums[i] - 2 * sums[i + lag] + sums[i + 2 * lag])
        # A second difference of normal noise has a median size of 1.65 standard deviations.
        deviation = quantiles.quantile(work, size - 2 * lag, 0.5) / 1.65
        if deviation < 1e-5 * level:
            deviation = tuning.CONSTANT_NOISE * level
        factor = deviation * deviation / level / tuning.UNIT_DISPERSION
        if not row.fractional:
            # Whole counts are at least as noisy as rounding makes them.
            factor = max(factor, 0.5 / (level * row.unit * row.unit))
            if factor * tuning.UNIT_DISPERSION * row.unit > tuning.STEADY_DISPERSION:
                factor = 1 / row.unit
    slack = tuning.UNIT_SLACK * (tuning.UNIT_SLACK if lived > _LONGEST_WAIT_BINS else 1.0)
    if not 1 / slack < factor < slack:
        _rescale(row, factor)
