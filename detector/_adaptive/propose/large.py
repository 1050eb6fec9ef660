"""The test for large changes, at any pace: the newest sum of a level against the median of those before it.

It assumes nothing about the trend. One that keeps moving widens the spread of the earlier sums, and so stays quiet.
"""

import math

from detector._adaptive import course, pyramid, quantiles, tuning
from detector._adaptive.learn import excursions, noise
from detector._adaptive.propose import pace
from detector._adaptive.state import NONE, RAMP, WINDOW, Plan, Row
from detector._adaptive.work import Work
from detector._compile import kernel
from detector._records import Table

_QUARTILES_APART = 1.349
"""In standard deviations, for normal noise."""


@kernel
def _depth_below_floor(work: Work, earlier: Table[float], newest: float, usual: float) -> float:
    """In spreads, for a stream that keeps swinging down to a floor, if it has gone far below that; else 0.

    `work.ranked` holds the earlier sums in order.
    """
    count, floor, swings, side = len(earlier), work.ranked[0], 0, 0
    if count < tuning.LARGE_SUMS or not (newest + tuning.MISSED_EVENTS) * tuning.VAST_RATIO < floor < usual:
        return 0.0
    for i in range(count):
        value = earlier[i]
        now = -1 if value <= work.ranked[count // 4] else 1 if value >= work.ranked[count - count // 4] else side
        swings, side = swings + (now * side < 0), now
    depths = math.log(usual / (newest + tuning.MISSED_EVENTS)) / math.log(usual / floor)
    return tuning.FLOOR_SCORE * min(depths, tuning.FLOOR_DEPTHS) * (swings >= tuning.FLOOR_SWINGS)


@kernel
def score(row: Row, plan: Plan, work: Work, level: int) -> tuple[float, float, float]:
    """The newest sum's signed distance in spreads, or 0 if it is not large; the usual sum; and the dispersion."""
    since = max(row.usual_from, row.gap_at * (row.gap_bins > tuning.GAP_SUMS * (1 << level)))
    # A patch has none of this stream's spread, and so would make its ordinary swings look large.
    patched = row.patch_until - max(row.patch_from, row.age - (WINDOW << level)) > tuning.PATCH_SUMS * (1 << level)
    fewest = tuning.LARGE_PLAIN_SUMS if row.noise[1].trust > tuning.TRUSTED else tuning.LEAST_SUMS
    fewest = fewest if level else tuning.FIRST_WATCH_BINS
    # Until enough sums have come after a patch, only a collapse is told against it, such as follows an overload.
    doubted = patched and row.noise[level].trust < tuning.TRUSTED
    if doubted and pyramid.sums_since(row, level, row.patch_until) > fewest:
        since, doubted = max(since, row.patch_until), False
    available = pyramid.sums_since(row, level, since) - 1
    gap = min(available // 8, tuning.LARGE_GAP_SUMS)
    count = min(available - gap, tuning.LARGE_SUMS)
    if available < fewest:
        return 0.0, 0.0, 1.0
    newest, earlier = work.sums[level, WINDOW - 1], work.sums[level, WINDOW - 1 - gap - count :]
    fine = level == 0 or (plan.bin * (1 << level) <= tuning.LARGE_FINE_SECONDS and not patched)
    ratio = tuning.VAST_RATIO if doubted else tuning.LARGE_RATIO if fine else tuning.LARGE_SLOW_RATIO
    # Counting is far cheaper than sorting, and nearly always shows that the median is too near.
    below = min(newest / ratio, newest - 2 * math.sqrt(newest + 1))
    above, lower, higher = max(newest * ratio, newest + tuning.SURE_SCORE * math.sqrt(newest + 1)), 0, 0
    for i in range(count):
        lower += earlier[i] <= below
        higher += earlier[i] >= above
    if 2 * max(lower * (not doubted), higher) < count:
        return 0.0, 0.0, 1.0
    for i in range(count):
        work.values[i] = earlier[i]
    usual = quantiles.quantile(work, count, 0.5)
    low, high = quantiles.of_sorted(work, count, 0.25), quantiles.of_sorted(work, count, 0.75)
    # What has come again and again, as where regular batches straddle the sums' edges, is no news.
    alike = 0
    for i in range(count - count // 4):
        alike += (earlier[i] - usual) / (newest - usual) > tuning.LARGE_ALIKE_SHARE
    if alike >= 2:
        return 0.0, 0.0, 1.0
    # Where most sums are empty, the quartiles miss the size of the clumps that do come.
    largest = work.ranked[count - 1 - count // 20]
    least = max(usual, 1.0) + (largest * largest / 9 if low == 0 else 0.0)
    least *= noise.dispersion_over(row, 1 << level) if doubted else 1.0
    spread = max((high - low) / _QUARTILES_APART, math.sqrt(least)) * noise.doubt(tuning.LARGE_FREEDOM * count)
    # A fall goes by its ratio, or a noisy stream could never fall far enough. A last clump of events counts for little.
    clump = tuning.LARGE_CLUMP * spread * spread / max(usual, 1.0)
    fall = tuning.LARGE_FALL_WEIGHT * (usual + clump) * math.log((newest + clump) / (usual + clump))
    fall = min(fall, -spread * _depth_below_floor(work, earlier[:count], newest, usual))
    distance = newest - usual if newest > usual else fall
    return distance / spread, usual, spread * spread / max(usual, 1.0)


@kernel
def _is_vast(work: Work, level: int, usual: float) -> bool:
    """Whether the rate is several times from the usual one, and has been far from it for some sums."""
    newest, ratio = work.sums[level, WINDOW - 1], tuning.VAST_RATIO
    for back in range(int(tuning.VAST_SUMS)):
        value = work.sums[level, WINDOW - 1 - back]
        if value < usual * ratio if newest > usual else value > usual / ratio:
            return False
        ratio = tuning.VAST_HELD_RATIO
    return True


@kernel
def propose(row: Row, plan: Plan, work: Work, level: int) -> bool:
    distance, usual, dispersion = score(row, plan, work, level)
    sign, width, memory = 1 if distance > 0 else -1, 1 << level, row.excursions[level]
    # What a schedule or the time of day explains is not noise, and must not raise the threshold.
    explained = row.explained > 0 and row.age - row.explained <= width
    memory.current *= not explained
    excursions.note(memory, distance * (not explained))
    plain = (
        row.noise[min(level, 1)].trust > tuning.TRUSTED
        and dispersion < tuning.ROUGH_DISPERSION
        and usual >= tuning.MISSED_EVENTS
    )
    least_score = (tuning.LARGE_PLAIN_SCORE if plain else tuning.LARGE_SCORE) * plan.threshold
    vast = distance != 0 and plan.bin * width <= tuning.LARGE_SECONDS and _is_vast(work, level, usual)
    sure_score, least_score = least_score, tuning.VAST_SCORE * plan.threshold if vast else least_score
    if abs(distance) <= least_score:
        return False
    needed = max(least_score, excursions.threshold(memory, sign, plan.budget / width))
    newest = work.sums[level, WINDOW - 1]
    # Few events can lie many spreads out by chance.
    least = max(usual, 1.0)
    if (
        abs(distance) <= needed
        or 2 * (newest * math.log(max(newest, 1e-9) / least) - newest + least) < plan.threshold * plan.threshold
    ):
        return False
    seen = work.proposal
    seen.sign, seen.level, seen.test = sign, level, NONE
    seen.before, seen.jump = usual / width, (newest - usual) / width
    # The earlier sums take long to forget the time before a change.
    if row.changes_open and course.covers(row.changes[row.changes_open - 1], seen):
        return False
    seen.score, seen.roughness = abs(distance) / needed * plan.threshold, 1.0
    seen.noise = min(dispersion, noise.dispersion_over(row, width)) if row.noise[level].spread_count else dispersion
    if not pace.describe(row, seen, work.sums[level, WINDOW - 2] / width):
        return False
    stood = seen.kind == RAMP and seen.position - row.usual_from > tuning.VAST_PAST * (row.age - seen.position)
    return stood or abs(distance) > sure_score
