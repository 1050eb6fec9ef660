"""Following an open change: the rate to expect without it, how far it has gone, and whether it has come back."""

import math

from detector._adaptive import measure, pyramid, tuning
from detector._adaptive.learn import noise, season
from detector._adaptive.state import (
    KEPT,
    LEVELS,
    MISSED,
    NONE,
    RAISED,
    RAMP,
    SETTLED,
    SILENCE,
    WINDOW,
    Change,
    Estimate,
    Plan,
    Row,
)
from detector._adaptive.work import Work
from detector._compile import kernel


@kernel
def is_slight(change: Change) -> bool:
    return max(change.furthest, abs(change.seen.jump)) < tuning.SLIGHT * change.seen.before


@kernel
def is_absence(change: Change) -> bool:
    return change.seen.kind == SILENCE or change.seen.kind == MISSED


@kernel
def heard_since(row: Row, change: Change) -> bool:
    """Whether events have come since the change began, beyond the bins in which it did."""
    return row.last_event > change.seen.high + 2


@kernel
def is_outgrown(change: Change, seen: Estimate) -> bool:
    """Whether a large change is so far beyond an open one, settled or out of sight, that its size would mislead."""
    known, cushion = change.seen, tuning.SHAPE_CUSHION * change.seen.before + tuning.LEAST_RATE
    told = math.log((max(known.before + known.jump, 0.0) + cushion) / (known.before + cushion))
    error = math.sqrt(seen.noise * max(known.before + known.jump, tuning.LEAST_RATE) / (1 << max(seen.level, 0)))
    sure = max(seen.before + seen.jump - known.sign * tuning.LATEST_SCORE * error, 0.0)
    shown = math.log((sure + cushion) / (known.before + cushion))
    far = known.sign * shown > max(tuning.OUTGROWN_RATIO * known.sign * told, math.log(tuning.OVERSHOOT_RATIO))
    return far and (change.phase == SETTLED or change.blind) and seen.test == NONE and not is_absence(change)


@kernel
def covers(change: Change, seen: Estimate) -> bool:
    """Whether a large change is an open one again: from about the same rate, and not much further."""
    known = change.seen
    size = change.furthest * (1.0 if known.kind == RAMP else tuning.FURTHER_RATIO)
    same = seen.sign == known.sign and known.level != NONE and abs(seen.before - known.before) < abs(known.jump) / 2
    return same and abs(seen.jump) < size and not is_outgrown(change, seen)


@kernel
def elapsed(row: Row, change: Change) -> float:
    """In bins, unknown ones included."""
    return row.origin + row.age - change.origin - change.seen.position


@kernel
def bin_dispersion(row: Row, change: Change) -> float:
    """Events that come in batches are far more ragged bin by bin than in the sums that showed the change."""
    return max(change.seen.noise, row.noise[0].dispersion * (change.seen.level > 0))


@kernel
def settling_bins(change: Change) -> float:
    """How long a pause shows that a change has come to rest."""
    took = max(change.opened - change.seen.position, (change.rested - change.seen.position) / 2)
    return min(max(took, tuning.SETTLING_BINS), tuning.LONGEST_SETTLING_BINS)


@kernel
def _cushion(plan: Plan, change: Change) -> float:
    return tuning.SHAPE_CUSHION * change.reference + 1 / plan.slot_bins


@kernel
def expected(row: Row, plan: Plan, work: Work, change: Change, age: float) -> float:
    """The rate at an age without the change: by the daily shape once that tells, and until then by the trend."""
    bins, seen = age - change.seen.position, change.seen
    if change.season_factor and (abs(bins) >= plan.slot_bins or seen.level == NONE):
        cushion = _cushion(plan, change)
        shaped = change.season_factor * (season.usual_at(row, plan, work, row.origin + age) + cushion) - cushion
        if not math.isnan(shaped):
            return max(shaped, 0.0)
    lowest, highest = change.reference / tuning.TREND_RATIO, change.reference * tuning.TREND_RATIO
    return min(max(change.reference + change.slope * bins, lowest), highest)


@kernel
def _take_shape(row: Row, plan: Plan, work: Work, change: Change) -> None:
    """Go by the daily shape, if there is one and the rate before the change was near it."""
    seen, cushion = change.seen, _cushion(plan, change)
    if plan.day_slots and (season.is_shaped(row) or seen.level == NONE):
        at = row.origin + row.age - plan.slot_bins / 2 if seen.level == NONE else change.origin + seen.position
        factor = (change.reference + cushion) / (season.usual_at(row, plan, work, at) + cushion)
        near = 1 / tuning.TREND_RATIO < factor < tuning.TREND_RATIO
        change.season_factor = factor if near else 1.0 * (factor > 0 and seen.level == NONE)


@kernel
def review(row: Row, plan: Plan, work: Work, change: Change) -> None:
    """Renew the expectation for twice as long as has passed. It is as good as it would have been looking back."""
    seen, bins = change.seen, max(elapsed(row, change), 4.0)
    change.review = row.age + int(bins)
    # One that began as slight may have grown since.
    if not (change.season_factor or is_slight(change)) and (seen.level != NONE or row.age == change.opened):
        _take_shape(row, plan, work, change)
    if seen.level == NONE:
        return
    start, since = (
        pyramid.edge_before(row, seen.low),
        min(change.trend_from, row.usual_from) * (change.trend_from < seen.low),
    )
    # A slope is carried no further than it was seen.
    change.slope = measure.slope_before(row, start, 4 * bins, change.trend_from) * min(
        (start - change.trend_from) / bins, 1.0
    )
    past, dispersion = min(2 * bins, start - since), noise.dispersion_over(row, 1.0)
    width, change.stray = max(past / 4, 1.0), 0.0
    for part in range(4 * (past > 0)):
        stop = start - part * width
        rate = pyramid.mean(row, stop - width, stop, False)
        miss = abs(rate - expected(row, plan, work, change, stop - width / 2) - (seen.before - change.reference))
        miss -= tuning.STRAY_SCORE * math.sqrt(
            dispersion * max(rate, seen.before, tuning.LEAST_RATE) * (1 / width + 0.1)
        )
        # A past shorter than what is to come shows only a part of the straying.
        change.stray = max(change.stray, miss * 2 * bins / max(past, 1.0))
    if is_slight(change) and start - since >= 6 * bins:
        # A line through a curved past fits it well, and still misses what follows.
        bend = pyramid.mean(row, start - 6 * bins, start, False) - pyramid.mean(
            row, start - 4 * bins, start - 2 * bins, False
        )
        change.stray = max(
            change.stray, tuning.BEND_GROWTH * (abs(bend) - 2 * math.sqrt(dispersion * seen.before / (3 * bins)))
        )
    change.blind |= (
        change.stray > (tuning.BLIND_SHARE if is_slight(change) else tuning.BLIND_LARGE_SHARE) * change.moved_to
    )


@kernel
def begin(row: Row, plan: Plan, work: Work, change: Change) -> None:
    seen = change.seen
    change.rate, change.peak = max(seen.before + seen.jump, 0.0), seen.before
    change.excess = change.furthest = change.moved_to = abs(seen.jump)
    change.events = abs(seen.jump) * (row.age - seen.position)
    change.moved = change.rested = int(seen.high) if seen.kind != RAMP else row.age
    review(row, plan, work, change)


@kernel
def has_run_off(row: Row, plan: Plan, work: Work, change: Change, count: float) -> bool:
    """Whether a new change that is out of sight has gone further than any trend could take it so soon."""
    seen, rate = change.seen, expected(row, plan, work, change, row.age - 0.5)
    margin = tuning.SURE_SCORE * math.sqrt(bin_dispersion(row, change) * max(count, rate, tuning.LEAST_RATE))
    ratio, sure = tuning.VAST_RATIO, count - seen.sign * margin
    far = sure > ratio * max(rate, seen.before) if seen.sign > 0 else sure < min(rate, seen.before) / ratio
    return far and is_slight(change) and change.phase != SETTLED and row.age - change.opened <= tuning.SETTLING_BINS


@kernel
def resume(row: Row, plan: Plan, work: Work, change: Change, before: float, after: float) -> None:
    """A change that was lost from sight has proved to be the foot of a large one. Follow it again, as that one."""
    change.seen.before, change.seen.jump = before, after - before
    change.reference, change.blind = before, False
    begin(row, plan, work, change)
    change.moved = change.rested = row.age


@kernel
def boundary(change: Change, rate: float) -> float:
    """Where the change ends and being back begins, if this is the rate to expect."""
    seen = change.seen
    share = change.furthest / max(seen.before, 1e-9)
    bin_noise = tuning.BACK_SCORE * math.sqrt(seen.noise * max(rate, tuning.LEAST_RATE))
    if seen.sign > 0:
        return rate + min(
            max(tuning.BACK_SHARE * rate, bin_noise) + change.stray, tuning.BACK_OF_CHANGE * change.furthest
        )
    # A fall is a ratio: what is near for one to a tenth is far for one to nothing.
    lowest = rate * math.exp(tuning.BACK_OF_CHANGE * math.log(max(1 - share, 1e-4)))
    least = max(
        rate - max(tuning.BACK_SHARE * rate, min(bin_noise, tuning.BACK_OF_CHANGE * rate)) - change.stray, lowest
    )
    # What did not come is not back just because little is expected now.
    left = max(seen.before - abs(seen.jump), 0.0)
    return (
        max(least, 2 * left + tuning.SHAPE_CUSHION * seen.before)
        if is_absence(change) and seen.before > 4 * left
        else least
    )


@kernel
def observe(row: Row, plan: Plan, work: Work, change: Change, count: float, bins: int, covered: bool) -> None:
    """Take the latest bins, which had this count each. Under a later change, it is `covered` and cannot grow."""
    seen, rate = change.seen, expected(row, plan, work, change, row.age - 0.5)
    excess, variance = (
        seen.sign * (count - rate),
        bin_dispersion(row, change) * max(rate, change.rate, tuning.LEAST_RATE),
    )
    if change.blind and is_slight(change):
        change.back = 0.0
        return
    # Average over as many bins as it takes for the change to stand well clear of the noise.
    span = min(
        max(tuning.CLEAR_SCORE * tuning.CLEAR_SCORE * variance / (change.furthest * change.furthest + 1e-9), 1.0),
        max(row.age - seen.position, 1.0),
    )
    weight = min(bins / span, 1.0)
    if not (covered or change.blind):
        change.events += excess * bins
        change.excess += weight * (excess - change.excess)
        change.rate += weight * (count - change.rate)
    if change.excess > change.furthest / 2:
        # Less what noise may have added, or the longer a change lasted the further it would seem to have gone.
        sure = seen.sign * change.rate - tuning.PEAK_SCORE * math.sqrt(seen.noise * (change.rate + 1) / span)
        change.peak = seen.sign * max(seen.sign * change.peak, sure)
    change.furthest = max(change.furthest, change.excess)
    if (
        change.excess
        > tuning.MOVE_RATIO * change.moved_to + tuning.SURE_SCORE * math.sqrt(variance / span) + 2 * change.stray
    ):
        change.moved, change.moved_to = row.age, change.excess
        if change.phase == RAISED or row.age - max(change.rested, change.opened) <= settling_bins(change):
            change.rested = row.age
    # Page's test, for a rate on the far side of the boundary. One wild bin counts for no more than a plain one.
    edge = boundary(change, rate)
    gain = min(seen.sign * (edge - count), 2 * abs(edge - rate) + 2 * math.sqrt(variance))
    change.back_from = change.back_from if change.back > 0 else row.age - bins
    change.back = max(change.back + gain * bins, 0.0)


@kernel
def has_come_to_rest(row: Row, plan: Plan, work: Work, change: Change) -> bool:
    """Whether it has paused for long enough, and its latest bins lie no further out than those before them.

    Where they plainly do, though no few of them did, it has moved on. Where that is in doubt, it is given longer.
    """
    paused = (row.age - max(change.rested, change.detected - row.origin)) / settling_bins(change)
    seen, half = change.seen, (row.age - max(1.0 * change.rested, change.seen.high)) / 2
    if paused < 1 or change.blind or is_absence(change) or change.furthest < tuning.CREEPING_SHARE * seen.before:
        return paused >= 1
    earlier = later = 0.0
    for start in (row.age - 2 * half, row.age - half):
        rate = expected(row, plan, work, change, start + half / 2)
        earlier, later = later, seen.sign * (pyramid.mean(row, start, start + half, False) - rate)
    error = math.sqrt(2 * bin_dispersion(row, change) * max(change.rate, seen.before) / half)
    further = later - 2 * change.stray
    if further > tuning.MOVE_RATIO * earlier + tuning.SURE_SCORE * error and later > change.moved_to:
        change.rested, change.moved, change.moved_to = row.age, row.age, change.excess
        return False
    level = further < tuning.LEVEL_RATIO * earlier and error < tuning.DOUBTED_ERROR * max(earlier, later)
    return level or paused >= tuning.DOUBTED_PAUSES


@kernel
def goes_on(row: Row, plan: Plan, work: Work, change: Change) -> bool:
    """Whether the rate has been away for the latest part of the change, and still is in the last few bins."""
    seen = change.seen
    bins = max((row.age - seen.position) / 3, 1.0)
    rate = expected(row, plan, work, change, row.age - bins / 2)
    came = pyramid.mean(row, row.age - bins, row.age, False)
    variance = seen.noise * (rate + came) / 2
    away = max(abs(boundary(change, rate) - rate), plan.threshold * math.sqrt(variance / bins))
    if change.back > 0 or seen.sign * (came - rate) <= away:
        return False
    bins = min(max(tuning.LATEST_SCORE * tuning.LATEST_SCORE * variance / (away * away), 1.0), bins)
    rate = expected(row, plan, work, change, row.age - bins / 2)
    return seen.sign * (pyramid.mean(row, row.age - bins, row.age, False) - rate) > abs(boundary(change, rate) - rate)


@kernel
def is_back(row: Row, plan: Plan, work: Work, change: Change) -> bool:
    if change.back == 0:
        return False
    seen = change.seen
    hold = tuning.HOLD_SHARE * (change.back_from - seen.position)
    hold = min(hold, max(tuning.HOLD_SECONDS / plan.bin, change.opened - seen.position))
    hold = max(hold, 2.0 * (1 << max(seen.level, 0)))
    if row.age - change.back_from < max(
        hold, tuning.HOLD_BINS if plan.bin < tuning.LARGE_SECONDS else tuning.WIDE_HOLD_BINS
    ):
        return False
    # The evidence in one event, for a Poisson rate at the change's size against one at the boundary.
    rate = expected(row, plan, work, change, row.age - 0.5)
    edge, changed = max(boundary(change, rate), 1e-9), max(rate + seen.sign * change.moved_to, 1e-9)
    # Where the expected rate has moved on, the change is still as far beyond the boundary as that is within.
    if seen.sign > 0:
        changed = max(changed, 2 * edge - rate)
        weight = (changed / edge - 1) * (1 + edge / changed)
    else:
        weight = min(2 * math.log(max(edge / changed, rate / edge)), tuning.BACK_EVENT_EVIDENCE)
    return change.back * weight > tuning.BACK_EVIDENCE * bin_dispersion(row, change)


@kernel
def _chance_offset(row: Row, plan: Plan, work: Work, change: Change, start: int, end: int) -> float:
    """How far the bins on both sides of a short change lie above the expectation, which rests on only a few.

    NaN if that is more than chance: the trend bends, and no straight patch would meet it.
    """
    before, after = min(tuning.OFFSET_BINS, start - change.trend_from), (row.age - end) * (change.back > 0)
    earlier = pyramid.mean(row, start - before, start, False) - expected(row, plan, work, change, start - before / 2)
    later = pyramid.mean(row, end, row.age, False) - expected(row, plan, work, change, (end + row.age) / 2)
    offset, variance = (earlier * before + later * after) / (before + after), change.seen.noise * (change.reference + 1)
    apart = abs(earlier - later) / math.sqrt(variance * (1 / before + 1 / max(after, 1e-9)))
    return offset if apart < tuning.SURE_SCORE and abs(offset) < tuning.OFFSET_SCORE * math.sqrt(variance) else math.nan


@kernel
def patch(row: Row, plan: Plan, work: Work, change: Change, end: int) -> None:
    """Put what was expected in place of the change, so that no test sees it again and it is not taken as usual."""
    start, length = int(max(change.seen.low, 0.0)), end - int(max(change.seen.low, 0.0))
    short = length <= min(tuning.SEAMLESS_BINS, start - change.trend_from, start - row.age + WINDOW)
    offset = _chance_offset(row, plan, work, change, start, end) if short else math.nan
    seamless = not math.isnan(offset)
    # Meet the rate where it came back, unless it went straight on into another change.
    missed = (
        0.0
        if seamless or change.back == 0
        else pyramid.mean(row, end, row.age, False) - expected(row, plan, work, change, (end + row.age) / 2)
    )
    # What is merely the last of a slow return will soon be gone.
    missed *= abs(missed) > tuning.BACK_SHARE * expected(row, plan, work, change, end)
    for level in range(LEVELS):
        stop = pyramid.stored_until(row.age, level)
        for number in range(
            max(stop - (KEPT if level else WINDOW), start >> level), min(stop, ((end - 1) >> level) + 1)
        ):
            middle = (number + 0.5) * (1 << level)
            rate = expected(row, plan, work, change, middle) + missed * min((middle - start) / length, 1.0)
            if seamless:
                # The bins just before lend it their noise, upside down so that a chance run does not double.
                lent = row.usual[(number - length) % WINDOW] - expected(row, plan, work, change, middle - length)
                rate += offset - (lent - offset)
            cell = pyramid.place(level, number)
            pyramid.store(row, cell, pyramid.counted(row, cell), max(rate, 0.0) * (1 << level))
    row.marked = row.age
    if not seamless:
        # An earlier patch counts towards this one for as long as some level may still be misled by it.
        earlier = row.patch_until - row.patch_from - max(start - row.patch_until, 0) * tuning.PATCH_SUMS / WINDOW
        row.patch_from, row.patch_until = max(start - int(max(earlier, 0.0)), 0), end
    row.trend_from = change.trend_from if seamless and row.trend_from <= end + 1 else max(row.trend_from, end)
