"""The test against earlier days. It finds what no test of the recent past can, such as a morning that fails to come."""

import math

from detector._adaptive import calendar, quantiles, tuning
from detector._adaptive.learn import excursions, noise, season
from detector._adaptive.state import MISSED, NONE, RAMP, SEASON_TEST, SURPRISE_SLOTS, Plan, Row
from detector._adaptive.work import Work
from detector._compile import kernel

_LONGEST_SLOTS, _LEAST_SAMPLES = 8, 12


@kernel
def _mean_surprise(row: Row, last: int, slots: int) -> float:
    total = 0.0
    for slot in range(last - slots + 1, last + 1):
        total += season.surprise_in(row, slot)
    return total / slots


@kernel
def _scale(row: Row, work: Work, slots: int) -> float:
    """The standard deviation of the mean surprise over so many slots, whatever the largest tenth; NaN if unknown."""
    count, stride = 0, max(slots, 2)
    for back in range(_LONGEST_SLOTS, SURPRISE_SLOTS - slots, stride):
        work.values[count] = abs(_mean_surprise(row, row.season.slot - back, slots))
        count += not math.isnan(work.values[count])
    if count * stride < _LEAST_SAMPLES * max(slots // 2, 1):
        return math.nan
    return (
        quantiles.quantile(work, count, tuning.SCALE_SHARE)
        / tuning.SCALE_SCORE
        * noise.doubt(max(count * stride / slots, 2.0))
    )


@kernel
def _has_precedent(row: Row, plan: Plan, work: Work, slots: int, surprise: float) -> bool:
    """Whether a recent day was about as surprising at this time, or ordinary earlier days looked like this."""
    last, alike = row.season.slot - 1, 0
    for cycles in range(1, 8):
        for shift in range(-1, 2):
            if tuning.PRECEDENT * abs(_mean_surprise(row, last - cycles * plan.cycle_slots + shift, slots)) > abs(
                surprise
            ):
                return True
    for weeks in range(4):
        # With no weeks, it is the usual day. A shift of one slot is a job that ran a little early or late.
        for shift in range(-1, 2 if plan.slot_bins > 1 else 0):
            difference, fault = 0.0, False
            for slot in range(last - slots + 1, last + 1):
                then = slot - 7 * plan.day_slots * weeks + shift * (plan.slot_bins > 1)
                days = 0 if weeks else season.earlier(row, work, then, plan.cycle_slots, 7)
                rate = season.rate_in(row, then) if weeks else quantiles.quantile(work, days, 0.5) if days else math.nan
                fault |= weeks > 0 and season.was_fault(row, then)
                difference += season.evened(plan, season.rate_in(row, slot)) - season.evened(plan, rate)
            if (
                difference / slots / surprise < tuning.LIKE_SHARE
                and (shift == 0 or slots == 1 or plan.slot_bins == 1)
                and (weeks or not season.earlier(row, work, last, 7 * plan.day_slots, 3) > 1)
            ):
                alike += 1 if fault else 2
                break
    return alike >= 2


@kernel
def _best(row: Row, plan: Plan, work: Work) -> tuple[float, int]:
    """The largest signed score over the latest 1, 2, 4 or 8 slots, and how many those are."""
    last, best, best_slots, slots = row.season.slot - 1, 0.0, 0, 1
    rate = season.rate_in(row, last)
    even = season.evened(plan, rate)
    ratio = tuning.SEASON_RATIO if season.is_shaped(row) else tuning.SHAPELESS_RATIO
    while slots <= _LONGEST_SLOTS:
        surprise = _mean_surprise(row, last, slots)
        poisson = tuning.SEASON_LEAST_NOISE / math.cosh(even / (2 * tuning.KNEE)) / math.sqrt(slots)
        usual = season.rate_of(plan, even - surprise)
        large = rate > ratio * usual or usual > ratio * rate
        clear = last - slots >= row.season.clear_from[int(surprise < 0)] - 1
        lasts = season.surprise_in(row, last) / surprise > 0.5
        if (
            large
            and clear
            and lasts
            and abs(surprise) > tuning.EXCURSION_SCORE * max(poisson, row.season.surprise_size / 2)
        ):
            scale = _scale(row, work, slots)
            if scale >= 0 and abs(surprise) / max(scale, poisson) > abs(best):
                best, best_slots = surprise / max(scale, poisson), slots
        slots *= 2
    return best, best_slots


@kernel
def propose(row: Row, plan: Plan, work: Work) -> bool:
    """When a slot has just closed."""
    score, slots = _best(row, plan, work)
    memory, last, sign = row.excursions[SEASON_TEST], row.season.slot - 1, 1 if score > 0 else -1
    excursions.note(memory, score)
    large = abs(season.surprise_in(row, last)) > tuning.KNEE * math.log(tuning.SEASON_LARGE_RATIO) and season.is_shaped(
        row
    )
    needed = max(tuning.SEASON_SCORE * plan.threshold, excursions.threshold(memory, sign, plan.budget / plan.slot_bins))
    needed = tuning.SEASON_LARGE_SCORE * plan.threshold if large else needed
    if (
        abs(score) <= needed
        or row.age < row.season.rests_until
        or season.earlier(row, work, last, plan.cycle_slots, 7) < 2
    ):
        return False
    if _has_precedent(row, plan, work, slots, _mean_surprise(row, last, slots)):
        return False
    strongest = 0.0
    for span in range(1, _LONGEST_SLOTS + 1):
        if sign * _mean_surprise(row, last, span) * math.sqrt(span) > strongest:
            strongest, slots = sign * _mean_surprise(row, last, span) * math.sqrt(span), span
    rate, earlier = season.rate_in(row, last), season.rate_in(row, last - slots)
    usual = season.rate_of(plan, season.evened(plan, rate) - season.surprise_in(row, last))
    moved = sign * (rate - earlier) > tuning.MOVED_SHARE * abs(rate - usual)
    # Until it has seen one, a weekend may well be different, and so may the morning after it.
    unknown_week = math.isnan(season.rate_in(row, last - 7 * plan.day_slots))
    day = calendar.weekday(plan, row.origin + row.age - 1 + tuning.DAY / 4 / plan.bin)
    if sign * (rate - usual) <= 0 or (
        unknown_week and (day >= 5 or day == 0) and not (moved and sign * (rate - earlier) > min(rate, earlier) / 2)
    ):
        return False
    work.proposal = work.blank.seen
    seen = work.proposal
    seen.kind, seen.sign, seen.level, seen.test = RAMP if moved or sign > 0 else MISSED, sign, NONE, NONE
    seen.habit, seen.position = NONE, max(row.age - slots * plan.slot_bins, 0.0)
    seen.low, seen.high = max(seen.position - plan.slot_bins, 0.0), seen.position + plan.slot_bins
    seen.before, seen.jump, seen.score = usual, rate - usual, abs(score) / needed * plan.threshold
    seen.noise, seen.roughness = noise.dispersion_over(row, plan.slot_bins), 1.0
    row.season.rests_until = row.age + int(tuning.SEASON_REST_CYCLES * plan.cycle_slots * plan.slot_bins)
    return True
