"""Reading a change off the counts: what the past alone expected, and what came."""

import math

from detector._adaptive import pyramid, tuning
from detector._adaptive.learn import noise
from detector._adaptive.state import NONE, WINDOW, Estimate, Plan, Row
from detector._compile import kernel


@kernel
def slope_before(row: Row, stop: float, bins: float, since: int) -> float:
    """Of the rate over so many bins before `stop`, but none before `since`; 0 unless it is beyond doubt."""
    half = min(bins, stop - since) / 2
    if half < 4:
        return 0.0
    older, newer = pyramid.mean(row, stop - 2 * half, stop - half, False), pyramid.mean(row, stop - half, stop, False)
    error = math.sqrt(noise.dispersion_over(row, half) * (older + newer + 0.2) / half)
    return (newer - older) / half if abs(newer - older) > tuning.SLOPE_SCORE * error else 0.0


@kernel
def forecast(row: Row, seen: Estimate, bins: float, at: float) -> float:
    """The rate at an age, going by so many bins before the change could have begun."""
    # Not across an earlier change, unless that leaves next to nothing.
    since = row.trend_from if row.trend_from < seen.low else 0
    bins = max(min(bins, seen.low - since), 1.0)
    level = pyramid.mean(row, seen.low - bins, seen.low, False)
    carried = slope_before(row, seen.low, 2 * bins, since) * (at - seen.low + bins / 2)
    return level + min(max(carried, -level / 2), level)


@kernel
def limit(row: Row, seen: Estimate) -> None:
    """A fit can put a brief, huge step inside a bin. Claim no more than some bin has shown."""
    if seen.level != NONE and row.age - seen.low <= WINDOW:
        shown = 0.0
        for age in range(int(seen.low), row.age):
            shown = max(shown, seen.sign * (row.usual[age % WINDOW] - seen.before))
        # On a slope, a slight step may never take the rate past where it was.
        seen.jump = seen.sign * min(abs(seen.jump), max(shown, tuning.SLIGHT / 2 * seen.before, 1e-3 * abs(seen.jump)))


@kernel
def is_return(row: Row, plan: Plan, seen: Estimate) -> bool:
    """Whether a step only ends a swing that was no change: one of rough noise, or that the time of day explained."""
    bins, after = max(4 * (row.age - seen.low), tuning.RETURN_BINS), seen.before + seen.jump
    plain = seen.test != NONE and seen.noise <= tuning.UNIT_DISPERSION and row.noise[0].trust >= tuning.TRUSTED
    for _ in range(3 * (not plain or 0 < row.explained > row.age - 8 * bins)):
        earlier = pyramid.mean(row, seen.low - 2 * bins, seen.low - bins, False)
        # What goes well past that level is left to the test for large changes.
        near = abs(earlier - after) < tuning.RETURN_SHARE * abs(seen.jump)
        near &= seen.test != NONE or abs(earlier - after) < tuning.SLIGHT * earlier
        if near and 2 * bins <= min(seen.low, tuning.RETURN_SECONDS / plan.bin):
            return True
        bins *= 2
    return False
