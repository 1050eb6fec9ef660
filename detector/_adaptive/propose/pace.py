"""When a large change began, and whether it came as a jump or a ramp."""

import math

from detector._adaptive import measure, pyramid, tuning
from detector._adaptive.learn import noise
from detector._adaptive.state import JUMP, RAMP, WINDOW, Estimate, Row
from detector._compile import kernel


@kernel
def _onset(row: Row, sign: int, usual: float, rate: float, width: int, share: float) -> float:
    """The age from which the rate has been on its way from `usual` to where it is, in steps of `width` bins.

    What is within this share of the way does not count.
    """
    deviation = math.sqrt(noise.dispersion_over(row, width) * max(usual, tuning.LEAST_RATE) / width)
    allowance = min(max(share * abs(rate - usual), deviation), abs(rate - usual) / 2)
    edge = best_edge = 1.0 * row.age
    total = best = 0.0
    while edge > max(row.age - tuning.LARGE_SUMS // 2 * width, 1):
        # Finer at first, where a change that is abrupt will be.
        step = min(1.0 * width, max(math.floor((row.age - edge) / 8), 1.0), edge - 1)
        edge -= step
        total += step * (sign * (pyramid.mean(row, edge, edge + step, False) - usual) - allowance)
        if total > best:
            best, best_edge = total, edge
    return min(best_edge, row.age - 1.0)


@kernel
def _is_usual_swing(row: Row, seen: Estimate) -> bool:
    """Whether the stream has spent much of its recent past swinging nearly as far and as fast."""
    width, swings = max((row.age - seen.position) / 4, 1.0), 0
    lag, cushion = 4 * width * tuning.SWING_PACE, seen.noise / width
    size = abs(math.log((seen.before + seen.jump + cushion) / (seen.before + cushion)))
    looks = int(min((seen.position - lag - row.usual_from) / width, tuning.SWING_REACH))
    for back in range(looks):
        stop = seen.position - back * width
        later = pyramid.mean(row, stop - width, stop, True) + cushion
        earlier = pyramid.mean(row, stop - lag - width, stop - lag, True) + cushion
        swings += abs(math.log(later / earlier)) > tuning.SWING_SHARE * size
    return swings > tuning.SWINGS * max(looks, 0)


@kernel
def describe(row: Row, seen: Estimate, previous: float) -> bool:
    """Complete an estimate that has only the usual rate and the newest sum's. Returns whether it is more than a swing.

    `previous` is the rate in the sum before the newest.
    """
    sign, width, usual, rate = seen.sign, 1 << seen.level, seen.before, seen.before + seen.jump
    seen.position = _onset(row, sign, usual, rate, width, tuning.RAMP_FOOT)
    # On a slope the rate has long been past the median, and yet nearly all of the change may be in the newest sum.
    sudden = (rate - previous) / seen.jump > tuning.SUDDEN_SHARE
    stepped = tuning.MOVED_SHARE < (rate - previous) / seen.jump < 1 - tuning.RAMP_FOOT
    if stepped and width == 1 and row.age - seen.position > tuning.RAMP_BINS:
        # A step at the end of a long climb starts from where that had got to.
        sudden, usual, seen.before, seen.jump = True, previous, previous, rate - previous
    seen.position = max(seen.position, row.age - 1.0 * width) if sudden else seen.position
    waited = row.age - seen.position
    if seen.position < row.patch_until:
        # A patch bends to meet the rate where a change came back, which is no change of its own.
        met = pyramid.mean(row, row.patch_until - 1.0 * width, row.patch_until, False)
        if sign * (rate - met) < tuning.MOVED_SHARE * abs(seen.jump):
            return False
    first_half = pyramid.mean(row, seen.position, seen.position + waited / 2, False) - usual
    error = math.sqrt(noise.dispersion_over(row, width) * usual / waited)
    gradual = waited > 4 and sign * first_half + tuning.SURE_SCORE * error < tuning.GRADUAL_SHARE * abs(seen.jump)
    if not (gradual or (sudden and width == 1)):
        seen.position = _onset(row, sign, usual, rate, width, tuning.JUMP_FOOT)
    seen.kind = RAMP if gradual and waited > tuning.RAMP_BINS else JUMP
    blur = waited / 2 if gradual else 1.0 + math.floor(waited / 8)
    seen.low = pyramid.before_unknown(row, math.floor(max(seen.position - blur, 1.0)))
    seen.high = min(math.ceil(seen.position + blur), row.age)
    seen.sums = min(WINDOW, (row.age - (row.trend_from if row.trend_from < seen.low else 0)) >> seen.level)
    sums = min(max(tuning.BEFORE_EVENTS / max(usual * width, 1.0), 2.0 * tuning.LARGE_GAP_SUMS), tuning.LARGE_SUMS)
    before = measure.forecast(row, seen, sums * width, seen.low)
    # The bins just before may hold the change's own start, or an earlier change.
    if abs(before - usual) <= tuning.MOVED_SHARE * abs(seen.jump):
        seen.before, seen.jump = before, rate - before
    return not (gradual and _is_usual_swing(row, seen))
