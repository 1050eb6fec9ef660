"""What every new sum goes through: does a trend with a step explain the window better than any trend alone?"""

import math

from detector._adaptive import tuning
from detector._adaptive.learn import noise as learnt
from detector._adaptive.state import WINDOW, Row
from detector._adaptive.work import (
    AFTER,
    OUTLIERS,
    SHORT_TESTS,
    SIZES,
    SMOOTH_DEGREES,
    STEP_DEGREES,
    TESTS,
    Window,
    Work,
)
from detector._compile import kernel

_LONGEST = int(AFTER[-1])


@kernel
def window_for(row: Row, level: int) -> int:
    """The index in `SIZES` of the largest window that the level can fill with one trend; -1 for none."""
    available, index = (row.age >> level) + (-max(row.trend_from, row.turned[level]) >> level), len(SIZES) - 1
    if row.age < tuning.FIRST_WATCH_BINS or (level > 0 and available < tuning.LEAST_SUMS):
        return -1
    while index >= 0 and SIZES[index] > available:
        index -= 1
    return index


@kernel
def degree_cost(size: int) -> float:
    """What a further degree must explain, in variances, to be worth having."""
    return tuning.RICHEST_COST / (min(SMOOTH_DEGREES - 3, size // 4 - 1) + 2)


@kernel
def _project(work: Work, window: Window, level: int, size: int) -> None:
    """Onto the polynomials. Those of even degree need only the sum of the window's halves, and the odd their gap."""
    half, rows, found = size // 2, window.polynomials, work.screened.features
    older, newer = work.sums[level, WINDOW - size :], work.sums[level, WINDOW - half :][::-1]
    # Several at a time, so that the sums are read less often.
    a = b = c = d = e = f = g = 0.0
    for i in range(half):
        x = older[i] + newer[i]
        a, b, c, d = a + rows[0, i] * x, b + rows[2, i] * x, c + rows[4, i] * x, d + rows[6, i] * x
        e, f, g = e + rows[8, i] * x, f + rows[10, i] * x, g + rows[12, i] * x
    found[0], found[2], found[4], found[6], found[8], found[10], found[12] = a, b, c, d, e, f, g
    a = b = c = d = e = f = 0.0
    for i in range(half):
        x = older[i] - newer[i]
        a, b, c = a + rows[1, i] * x, b + rows[3, i] * x, c + rows[5, i] * x
        d, e, f = d + rows[7, i] * x, e + rows[9, i] * x, f + rows[11, i] * x
    found[1], found[3], found[5], found[7], found[9], found[11] = a, b, c, d, e, f


@kernel
def trend_cost(work: Work, price: float) -> float:
    """Of the best smooth trend, where each degree has this price."""
    least = work.screened.misfits[0]
    for degree in range(1, SMOOTH_DEGREES):
        least = min(least, work.screened.misfits[degree] + degree * price)
    return least


@kernel
def add_degree(work: Work, window: Window, degree: int) -> float:
    """Fit every step on a trend of this degree, after doing so on the one below. Returns the largest gain."""
    screened, gain, coefficient = work.screened, 0.0, work.screened.features[degree]
    for test in range(TESTS):
        rest = (screened.rests[test] if degree else screened.tails[test]) - window.overlaps[degree, test] * coefficient
        step = rest * window.inverse_norms[degree, test]
        screened.rests[test], screened.steps[degree, test] = rest, step
        gain = step * step if step * step > gain else gain
    return gain


@kernel
def glance(work: Work, window: Window, level: int, size: int, dispersion: float) -> float:
    """Fit every trend, and the steps on those that may matter. Returns about the best score, erring upward."""
    screened, sums, total, most = work.screened, work.sums[level, :], 0.0, 0.0
    for back in range(_LONGEST):
        total = work.values[back] = total + sums[WINDOW - 1 - back]
    _project(work, window, level, size)
    for test in range(TESTS):
        rest = screened.tails[test] = work.values[AFTER[test] - 1]
        for degree in range(STEP_DEGREES):
            rest -= window.overlaps[degree, test] * screened.features[degree]
        step = rest * window.inverse_norms[window.top, test]
        most = step * step if step * step > most else most
    misfit = 0.0
    for degree in range(SMOOTH_DEGREES - 1, -1, -1):
        screened.misfits[degree] = misfit
        misfit += screened.features[degree] * screened.features[degree]
    rate = min(screened.tails[3] / AFTER[3], screened.tails[6] / AFTER[6])
    variance = max(rate, abs(screened.features[0]) / math.sqrt(size) / 4, 0.3) * max(
        tuning.GLANCE_DISPERSION * dispersion, 1.0
    )
    price, best = degree_cost(size) * variance, -math.inf
    for degree in range(window.top + 1):
        # No step fits better than the best one on the richest trend.
        if most - screened.misfits[window.top] - degree * price <= best:
            break
        best = max(best, add_degree(work, window, degree) - screened.misfits[degree] - degree * price)
    return math.sqrt(max(trend_cost(work, price) + best, 0.0) / variance)


@kernel
def deviance(after: float, jump: float, length: float, norm: float, dispersion: float, mean: float) -> float:
    """Twice the log likelihood ratio of two rates against one, which unlike a z-score holds for small counts.

    The trend counts as a sample of the rate before, as long as its precision warrants. Extra noise is taken the way
    that makes the step least surprising: as negative binomial for a rise, and as scaled Poisson for a drop.
    """
    tiny = 1e-9
    after, before = max(after, tiny), max(after - jump, tiny)
    length_before = 1 / max(1 / (norm * norm) - 1 / length, tiny)
    pooled = (length * after + length_before * before) / (length + length_before)
    total, offset = 0.0, tiny * pooled
    for turn in range(1 + (jump > 0 and dispersion > 1)):
        gap = length * (after + offset) * math.log1p((after - pooled) / (pooled + offset))
        gap += length_before * (before + offset) * math.log1p((before - pooled) / (pooled + offset))
        total += -gap if turn else gap
        offset += min(mean, pooled) / max(dispersion - 1, tiny)
    return 2 * max(total if jump > 0 else total / (1 + (dispersion - 1) * max(pooled / mean, 1.0)), 0.0)


@kernel
def weigh(row: Row, work: Work, window: Window, level: int, size: int) -> None:
    """Score each test against the noise that the window and the past show."""
    screened, sums, past, top = work.screened, work.sums[level, WINDOW - size :], row.noise[level], window.top
    for last in range(OUTLIERS):
        feature = 0.0
        for i in range(WINDOW):
            feature += window.outliers[last, i] * work.sums[level, i]
        screened.outliers[last] = feature
    energy = 0.0
    for i in range(size):
        energy += sums[i] * sums[i]
    # Less a margin for rounding, which beside a huge burst could pass for noise.
    energy *= 1 - 1e-13
    for degree in range(top + 1):
        energy -= screened.features[degree] * screened.features[degree]
        add_degree(work, window, degree)
    total, freedom, price = abs(screened.features[0]) * math.sqrt(size), size - top - 2.0, degree_cost(size)
    error, least = math.sqrt(2 / freedom + 2 / max(total, 1.0)), 1 + 1e-12 * total / size  # Sums keep 7 digits.
    screened.doubt = learnt.doubt(
        freedom
        + min(past.sums, freedom * (1 + tuning.TRUSTED_WINDOWS * past.trust) + tuning.TRUSTED_FREEDOM * past.trust)
    )
    screened.spread, usual = math.inf, past.dispersion * learnt.growth(row)
    for test in range(TESTS):
        left_out = AFTER[test] if test < SHORT_TESTS else 0
        residual = energy if left_out else energy - screened.steps[top, test] * screened.steps[top, test]
        for last in range(left_out):
            residual -= screened.outliers[last] * screened.outliers[last]
        after, around = screened.tails[test] / AFTER[test], min(max(test + 2 - (test > 4), 4), TESTS - 1)
        mean = max(total - left_out * after, 0.5) / (size - left_out)
        # The window's own spread rules, unless the past vouches for Poisson noise and the excess could be chance.
        spread = max(residual, 0.0) / (max(freedom + 1 - max(left_out, 1), 1.0) * mean)
        dispersion = max(
            spread / (1 + 2 * error * past.trust), least, min(usual, spread * (1 + tuning.SURE_SCORE * error))
        )
        screened.spread = min(screened.spread, spread) if left_out <= 1 else screened.spread
        variance = dispersion * max((screened.tails[around] / AFTER[around] + after) / 2, 0.25 * mean)
        best, best_cost = 0, math.inf
        for degree in range(top + 1):
            cost = (
                screened.misfits[degree]
                + degree * price * variance
                - screened.steps[degree, test] * screened.steps[degree, test]
            )
            best, best_cost = degree if cost < best_cost else best, min(cost, best_cost)
        step, inverse_norm, evidence = screened.steps[best, test], window.inverse_norms[best, test], 0.0
        if trend_cost(work, price * variance) - best_cost > 4 * variance:
            # Weigh again, with the variance at which the step's z-score is its likelihood ratio.
            gain = deviance(after, step * inverse_norm, AFTER[test], 1 / inverse_norm, dispersion, mean)
            variance = step * step * screened.doubt * screened.doubt / max(gain, 1e-9)
            evidence = (
                trend_cost(work, price * variance) - screened.misfits[best] + step * step
            ) / variance - best * price
        screened.scores[test], screened.dispersions[test] = (
            math.copysign(math.sqrt(max(evidence, 0.0)), step),
            dispersion,
        )


@kernel
def screen(row: Row, work: Work, level: int, threshold: float) -> float:
    """Test the level's window in `work.sums`, and learn from it if it is ordinary. Returns the best score.

    Past a glance, `work.proposal` says which test that was. A score is standard normal at most on a smooth stream.
    """
    index, past = window_for(row, level), row.noise[level]
    if index < 0 or row.age - row.last_event >= SIZES[index] << level:
        return 0.0
    window, size, sampled = work.windows[index], SIZES[index], (row.age >> level) % tuning.SAMPLE_SUMS == 0
    best = glance(work, window, level, size, past.dispersion)
    if best <= tuning.GLANCE_SCORE and not sampled and threshold > tuning.GLANCE_SCORE:
        return best
    weigh(row, work, window, level, size)
    best, found = 0.0, work.proposal
    for test in range(TESTS):
        score = work.screened.scores[test]
        factor = learnt.threshold_factor(past, level, test, score)
        if abs(score) > best * factor:
            best = found.score = abs(score) / factor
            found.raw_score, found.roughness, found.noise = score, factor, work.screened.dispersions[test]
            found.level, found.test, found.sums, found.sign = level, test, size, 1 if score > 0 else -1
    if best <= threshold:
        learnt.tally(past, work.screened, sampled)
    return best
