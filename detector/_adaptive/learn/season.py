"""The daily and weekly shape, in the stream's local time.

Time is cut into slots of half an hour, or of one bin where bins are longer. Three rings, by slot number, remember:

- `shapes`: each slot's rate, and whether it was part of a fault. A fault counts only once it has come twice;
- `drifts`: its distance from the usual rate, on a scale where noise is about even. Their median is the day's level;
- `surprises`: what that level does not explain.
"""

import math

import numpy as np

from detector._adaptive import calendar, codes, quantiles, tuning
from detector._adaptive.state import DRIFT_SLOTS, NEVER, SHAPE_SLOTS, SURPRISE_SLOTS, Estimate, Plan, Row
from detector._adaptive.work import Work
from detector._compile import kernel

FAULT = codes.HIGHEST + 1
"""Added to the code of a slot's rate, which is blank where it is unknown."""
UNKNOWN, CODES_A_ROOT = -128, 10.0
"""A surprise's code follows its square root."""
_EARLIER_CYCLES = np.array([1, 2, 3, 4, 5, 6, 7, 14, 21])


@kernel
def evened(plan: Plan, rate: float) -> float:
    return 2 * tuning.KNEE * math.asinh(math.sqrt(rate * plan.slot_bins + 0.375) / tuning.KNEE)


@kernel
def rate_of(plan: Plan, even: float) -> float:
    root = tuning.KNEE * math.sinh(max(even, 0.0) / (2 * tuning.KNEE))
    return max(root * root - 0.375, 0.0) / plan.slot_bins


@kernel
def rate_in(row: Row, slot: int) -> float:
    """NaN where it is unknown."""
    code = row.season.shapes[slot % SHAPE_SLOTS] & codes.HIGHEST
    return codes.decode(code) if code != codes.BLANK and 0 < row.season.slot - slot <= SHAPE_SLOTS else math.nan


@kernel
def was_fault(row: Row, slot: int) -> bool:
    return row.season.shapes[slot % SHAPE_SLOTS] >= FAULT


@kernel
def surprise_in(row: Row, slot: int) -> float:
    code = row.season.surprises[slot % SURPRISE_SLOTS]
    if code == UNKNOWN or row.season.slot - slot > SURPRISE_SLOTS:
        return math.nan
    return code * abs(code) / (CODES_A_ROOT * CODES_A_ROOT)


@kernel
def earlier(row: Row, work: Work, slot: int, period: int, periods: int) -> int:
    """Put the slot's rates of earlier periods into `work.values`, without a lone fault. Returns how many there are."""
    faults = count = 0
    for back in range(1, periods + 1):
        faults += was_fault(row, slot - back * period)
    for back in range(1, periods + 1):
        work.values[count] = rate_in(row, slot - back * period)
        count += not (math.isnan(work.values[count]) or (faults == 1 and was_fault(row, slot - back * period)))
    return count


@kernel
def usual(row: Row, plan: Plan, work: Work, slot: int) -> float:
    """The median of earlier weeks, or failing that of earlier days; NaN if there are none."""
    days = earlier(row, work, slot, plan.cycle_slots, 7)
    daily = quantiles.quantile(work, days, 0.5) if days else math.nan
    weeks = earlier(row, work, slot, 7 * plan.day_slots, 3) if plan.cycle_slots == plan.day_slots else 0
    if weeks == 2 and days:
        # The usual day settles any dispute between two weeks.
        work.values[2], weeks = daily, 3
    return quantiles.quantile(work, weeks, 0.5) if weeks else daily


@kernel
def _slots_at(plan: Plan, bin: float) -> float:
    return (bin + calendar.offset(plan, bin)) / plan.slot_bins


@kernel
def slot_at(plan: Plan, bin: float) -> int:
    return math.floor(_slots_at(plan, bin + 1e-3))


@kernel
def is_shaped(row: Row) -> bool:
    return row.season.variation > tuning.SHAPE_STRENGTH * row.season.surprise_size > 0


@kernel
def usual_at(row: Row, plan: Plan, work: Work, bin: float) -> float:
    """Between the middles of two slots."""
    position = _slots_at(plan, bin) - 0.5
    slot = math.floor(position)
    first = usual(row, plan, work, slot)
    return first + (position - slot) * (usual(row, plan, work, slot + 1) - first)


@kernel
def level(row: Row, plan: Plan, work: Work) -> float:
    """How far above its usual shape the stream has lately been, on the even scale; NaN if that is unknown."""
    count = 0
    for back in range(1, min(plan.cycle_slots, DRIFT_SLOTS) + 1):
        work.values[count] = row.season.drifts[(row.season.slot - back) % DRIFT_SLOTS]
        count += not math.isnan(work.values[count])
    return quantiles.quantile(work, count, 0.5) if count >= tuning.LEVEL_SLOTS else math.nan


@kernel
def move_on(row: Row, plan: Plan) -> None:
    """Begin the slot of the next bin. Those passed over are unknown."""
    season, bin = row.season, row.origin + row.age
    slot = slot_at(plan, bin)
    if slot > season.slot:
        for passed in range(max(season.slot, slot - SHAPE_SLOTS), slot):
            season.shapes[passed % SHAPE_SLOTS], season.surprises[passed % SURPRISE_SLOTS] = 0, UNKNOWN
            season.drifts[passed % DRIFT_SLOTS] = math.nan
        season.slot, season.events, season.bins, season.faulty = slot, 0.0, 0.0, False
    # Where the clock has been set back, one slot takes the hour that comes twice.
    ends = math.ceil((slot + 1) * plan.slot_bins - calendar.offset(plan, bin) - 1e-3)
    season.slot_end = max(ends, bin + 1) if plan.day_slots else NEVER


@kernel
def close_slot(row: Row, plan: Plan, work: Work, teaches: bool) -> bool:
    """At `slot_end`. Returns whether the slot has a surprise."""
    season = row.season
    slot, surprise = season.slot, math.nan
    if (
        slot_at(plan, row.origin + row.age) > slot
        and season.bins >= tuning.KNOWN_SHARE * math.floor(plan.slot_bins)
        and teaches
    ):
        rate = season.events / season.bins
        even = evened(plan, rate)
        drift = even - evened(plan, usual(row, plan, work, slot))
        surprise = math.nan if season.faulty else drift - level(row, plan, work)
        season.shapes[slot % SHAPE_SLOTS] = codes.encode(rate) + FAULT * season.faulty
        season.drifts[slot % DRIFT_SLOTS] = math.nan if season.faulty else drift
        season.surprises[slot % SURPRISE_SLOTS] = UNKNOWN
        weight = 0.5 / plan.cycle_slots
        if not season.faulty:
            season.average += (even - season.average) * (weight if season.average else 1.0)
        if not math.isnan(surprise):
            root = min(CODES_A_ROOT * math.sqrt(abs(surprise)) + 0.5, 127.0)
            season.surprises[slot % SURPRISE_SLOTS] = int(math.copysign(root, surprise))
            season.variation += (abs(even - drift - season.average) - season.variation) * weight
            season.surprise_size += (abs(surprise) + 1e-3 - season.surprise_size) * weight
        season.slot, season.events, season.bins, season.faulty = slot + 1, 0.0, 0.0, False
    move_on(row, plan)
    return not math.isnan(surprise)


@kernel
def note_fault(row: Row, plan: Plan, since_bin: float) -> None:
    """The slots from then on were part of a fault."""
    season = row.season
    for slot in range(max(slot_at(plan, since_bin), season.slot - DRIFT_SLOTS), season.slot):
        season.shapes[slot % SHAPE_SLOTS] |= FAULT
        season.drifts[slot % DRIFT_SLOTS], season.surprises[slot % SURPRISE_SLOTS] = math.nan, UNKNOWN


@kernel
def forget_level(row: Row) -> None:
    for slot in range(DRIFT_SLOTS):
        row.season.drifts[slot] = math.nan


@kernel
def forget_before(row: Row, plan: Plan, bin: float) -> None:
    """The days before this bin were another stream's, for all that they tell."""
    since = slot_at(plan, bin)
    for slot in range(row.season.slot - SHAPE_SLOTS, row.season.slot):
        row.season.shapes[slot % SHAPE_SLOTS] &= codes.HIGHEST * (slot > since)


@kernel
def rescale(row: Row, factor: float) -> None:
    forget_level(row)
    season = row.season
    season.events, season.average = season.events / factor, 0.0
    for slot in range(SHAPE_SLOTS):
        season.surprises[slot % SURPRISE_SLOTS] = UNKNOWN
        season.shapes[slot] = codes.divided(season.shapes[slot], factor)


@kernel
def is_ordinary(row: Row, plan: Plan, seen: Estimate) -> bool:
    """Whether earlier days did the like of this change at this time."""
    if not plan.day_slots:
        return False
    now, start = slot_at(plan, row.origin + row.age - 1), slot_at(plan, row.origin + seen.position)
    after, quick = max(seen.before + seen.jump, 0.0), row.age - seen.position < max(plan.slot_bins, 1.5)
    if not quick:
        # The slots since then say so themselves, by holding no surprise of its size.
        total, first = 0.0, max(slot_at(plan, row.origin + seen.position + plan.slot_bins / 2), row.season.slot - 8)
        for slot in range(first, row.season.slot):
            total += seen.sign * surprise_in(row, slot) / (row.season.slot - first)
        if first < row.season.slot and total < tuning.SURPRISE_SHARE * abs(
            evened(plan, after) - evened(plan, seen.before)
        ):
            return True
    # Within a slot of several bins, what is under way shows fully only in the next.
    ahead, days, like = int(plan.slot_bins > 1), 0.0, 0
    for cycles in _EARLIER_CYCLES:
        lag = cycles * plan.cycle_slots
        before, reached, turn = rate_in(row, start - lag - 1), math.nan, 0.0
        for slot in range(now - lag - 1 + ahead, now - lag + 2):
            rate, previous = rate_in(row, slot), rate_in(row, slot - 1)
            if not seen.sign * (reached - rate) >= 0:
                reached = rate
            # How much more it moved than the slots on either side would have it.
            around = (
                seen.sign * (rate_in(row, slot - 2) - rate_in(row, slot - 3)),
                seen.sign * (rate_in(row, slot + 2) - rate_in(row, slot + 1)),
            )
            turn = max(turn, seen.sign * (rate - previous) - max(min(around[0], around[1]), 0.0))
        alike = seen.sign * (reached - before) >= tuning.LIKE_SHARE * abs(seen.jump)
        alike &= (
            seen.sign > 0
            or after + tuning.SURE_SCORE * math.sqrt(seen.noise * reached / (1 << seen.level))
            >= reached / tuning.HABIT_RATIO
        )
        # A spike on top of a steep morning goes further than the morning did, at today's level.
        highest = reached * max(rate_in(row, start - 1) / (before + 1 / plan.slot_bins), 1.0) * tuning.BEYOND_RATIO
        alike &= not (
            quick and ahead and seen.sign > 0 and after > highest + tuning.SURE_SCORE * math.sqrt(seen.noise * highest)
        )
        if alike and not (quick and turn < tuning.STEEP_SHARE * seen.before):
            # Faults that come often enough will sometimes come at the same time by chance, but hardly in a rhythm.
            fault = was_fault(row, now - lag) or was_fault(row, now - lag + 1)
            rhythm = cycles in (2, 14) and like & (1 << cycles // 2) > 0
            days += rhythm + (0.5 + 0.5 * (cycles == 1) if fault else 1.0 + (lag == 7 * plan.day_slots))
            like |= 1 << cycles
    return days >= tuning.LIKE_DAYS
