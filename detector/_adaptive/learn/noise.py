"""A stream's noise at each level: its dispersion, and how far the scores of steps stray beyond a standard normal.

Scores are tallied as they come. Conclusions are drawn from the tallies at fixed ages.
"""

import math

import numpy as np

from detector._adaptive import tuning
from detector._adaptive.state import GROUPS, LEVELS, TAIL_STEPS, Noise, Row
from detector._adaptive.work import GROUP_OF, TESTS, Screened
from detector._compile import kernel

TAIL_EDGES = np.array([2.5, 3, 3.6, 4.3, 5.2, 6.4, 8, 10, 14, 24])
_TESTS_IN_GROUP = np.array([2.0, 1.5, 1.5])
"""How many independent tests each group amounts to."""
_CLUSTER = np.array([1.5, 2.0, 3.0])
"""How many high scores one chance excursion leaves in each group."""


@kernel
def tally_score(noise: Noise, test: int, score: float) -> None:
    """Count a signed score that led to no lasting change. Enough of them are the stream's normal noise."""
    edge, side, group = 0, int(score < 0), GROUP_OF[test]
    while edge < TAIL_STEPS - 1 and abs(score) >= TAIL_EDGES[edge + 1]:
        edge += 1
    noise.tails[side, group, edge] = min(noise.tails[side, group, edge] + 1, 65535)


@kernel
def tally(noise: Noise, screened: Screened, sampled: bool) -> None:
    """Learn from a window that stayed below the threshold: each group's highest rise and drop, and its spread."""
    high = low = 0.0
    for test in range(TESTS):
        high, low = max(high, screened.scores[test]), min(low, screened.scores[test])
        if test == TESTS - 1 or GROUP_OF[test + 1] != GROUP_OF[test]:
            if high >= TAIL_EDGES[0]:
                tally_score(noise, test, high)
            if -low >= TAIL_EDGES[0]:
                tally_score(noise, test, low)
            high = low = 0.0
    if sampled:
        experienced = noise.sums >= 2 * tuning.SAMPLE_SUMS
        noise.spread_sum += min(screened.spread, tuning.SPREAD_LIMIT * noise.dispersion if experienced else 1e30)
        noise.spread_count += 1


@kernel
def threshold_factor(noise: Noise, level: int, test: int, score: float) -> float:
    ease = math.sqrt(1 - noise.trust * min(level, tuning.EASED_LEVELS) * tuning.EASE_A_LEVEL)
    return max(noise.roughness[int(score < 0), GROUP_OF[test]], 1.0) * ease


@kernel
def dispersion_over(row: Row, bins: float) -> float:
    """Of sums of about this many bins."""
    level = 0
    while level < LEVELS - 1 and 2 << level <= bins:
        level += 1
    return max(row.noise[level].dispersion, 1.0)


@kernel
def growth(row: Row) -> float:
    """How many times the dispersion may have grown with an open rise. Noise that is not plain tends to keep pace."""
    ratio = 1.0
    for index in range(row.changes_open * (row.fractional or row.noise[0].trust < tuning.TRUSTED)):
        change = row.changes[index]
        ratio = max(ratio, change.rate / max(change.seen.before, 1.0))
    return ratio


@kernel
def doubt(freedom: float) -> float:
    """The factor on a threshold that allows for an estimated variance, as Student's t would."""
    return math.sqrt(math.expm1(tuning.USUAL_EVIDENCE / freedom) * freedom / tuning.USUAL_EVIDENCE)


@kernel
def _roughness(noise: Noise, side: int, group: int) -> float:
    """How many times higher the scores run than normal ones, where chance cannot explain it."""
    ratio, beyond, cluster = 1.0, 0, _CLUSTER[group]
    for edge in range(TAIL_STEPS - 1, -1, -1):
        beyond += noise.tails[side, group, edge]
        sure = beyond - tuning.TAIL_DOUBT * math.sqrt(beyond * cluster) - 1 - 2 * cluster * noise.trust
        if beyond > tuning.TAIL_LEAST_SCORES and sure > 0:
            # The normal score with this chance, by Abramowitz and Stegun's 26.2.22.
            root = math.sqrt(-2 * math.log(min(sure / ((noise.sums + 50) * _TESTS_IN_GROUP[group]), 0.21)))
            ratio = max(
                ratio, TAIL_EDGES[edge] / (root - (2.30753 + 0.27061 * root) / (1 + root * (0.99229 + 0.04481 * root)))
            )
    return math.exp(tuning.TAIL_POWER * math.log(ratio))


@kernel
def conclude(row: Row) -> None:
    """Redraw each level's dispersion and roughness, let old tallies fade, and set the next age for this."""
    for level in range(LEVELS):
        noise, below = row.noise[level], row.noise[max(level - 1, 0)]
        passed = (row.age >> level) - max(row.concluded >> level, tuning.LEAST_SUMS * min(level, 1))
        noise.sums += min(max(passed, 0), tuning.EPOCH_BINS)
        own = noise.spread_sum / max(noise.spread_count, 1)
        noise.dispersion = max(own + min(level, 1) * (below.dispersion - own) / (1 + noise.spread_count), 1.0)
        leaning = min(level, 1) * tuning.LEANING_SUMS / (tuning.LEANING_SUMS + noise.sums)
        for side in range(2):
            for group in range(GROUPS):
                inherited = 1 + (below.roughness[side, group] - 1) * leaning
                noise.roughness[side, group] = max(_roughness(noise, side, group), inherited)
        excess = (noise.dispersion - 1) / tuning.POISSON_SLACK
        noise.trust = math.exp(-excess * excess) * noise.sums / (noise.sums + tuning.SAMPLE_SUMS)
        noise.trust *= row.noise[0].spread_count > 0
    for level in range(LEVELS):
        noise, top = row.noise[level], max(level, 2)
        # A rate that wanders may do so in ways that the past has not yet shown.
        widening = math.sqrt(row.noise[top].dispersion / row.noise[top - 2].dispersion)
        wander = min(max((widening - tuning.WANDER_GROWTH) / tuning.WANDER_SPAN, 0.0), 1.0)
        least = 1 + wander * (
            tuning.WANDER_CAUTION + tuning.WANDER_YOUNG_CAUTION / (1 + noise.sums / tuning.WANDER_YOUNG_SUMS)
        )
        fading = int(noise.sums >= tuning.TAIL_SUMS)
        noise.sums >>= fading
        for side in range(2):
            for group in range(GROUPS):
                noise.roughness[side, group] = max(noise.roughness[side, group], least)
                for edge in range(TAIL_STEPS * fading):
                    noise.tails[side, group, edge] >>= 1
        fade = max(noise.spread_count // tuning.SPREAD_SAMPLES, 1)
        noise.spread_sum, noise.spread_count = noise.spread_sum / fade, noise.spread_count // fade
    spacing = tuning.SAMPLE_SUMS
    while 4 * spacing <= row.age and spacing < tuning.EPOCH_BINS:
        spacing *= 2
    row.concluded, row.epoch = row.age, (row.age // spacing + 1) * spacing
