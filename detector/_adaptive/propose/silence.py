"""The test for silence: how surprising is this run of empty sums, given the sums before it?

It assumes nothing about the noise and ignores the trend's history, so it also works right after another change.
For any count X and 0 < s < 1, P(X = 0) <= E[s^X], which the sums before the run estimate.
"""

import math

from detector._adaptive import course, pyramid, tuning
from detector._adaptive.learn import noise
from detector._adaptive.state import NONE, RAMP, SILENCE, WINDOW, Plan, Row
from detector._adaptive.work import POWER_STEP, POWERS, Work
from detector._compile import kernel

_RECENT_SUMS = 8


@kernel
def score(row: Row, work: Work, level: int, since: int) -> float:
    """Going by the sums from the age `since` on."""
    run = pyramid.sums_since(row, level, row.last_event)
    before = min(pyramid.sums_since(row, level, since), WINDOW) - run
    if not tuning.SHORTEST_RUN <= run <= tuning.LONGEST_RUN or before < _RECENT_SUMS:
        return 0.0
    sums, usual, recent = work.sums[level, :], 0.5, 1e-9
    for back in range(before):
        power = work.powers[int(min(sums[WINDOW - 1 - run - back] / POWER_STEP, POWERS - 1.0))]
        usual += power
        recent += power * (back < _RECENT_SUMS)
    # A stream that was already fading is expected to fall silent.
    surprise = min(-math.log(usual / (before + 0.5)), -tuning.FADE_WEIGHT * math.log(min(recent / _RECENT_SUMS, 1.0)))
    # The usual chance is itself an estimate, which a long run after a short past calls into doubt.
    evidence = 2 * surprise * before * math.log1p(run / before)
    return math.sqrt(max(evidence - math.log1p(math.pi * max(evidence, 0.0)), 0.0))


@kernel
def _still_to_come(row: Row, dispersion: float) -> float:
    """The events, or clumps, that the last ones before the silence would have been followed by at their own decline."""
    last, span = 1.0 * row.last_event, 4.0
    while span < last and pyramid.mean(row, last - span, last, False) * span < tuning.FADE_EVENTS * dispersion:
        span *= 1.5
    span = min(span, last)
    whole = pyramid.mean(row, last - span, last, False) * span / dispersion + 0.1
    third = pyramid.mean(row, last - span / 3, last, False) * span / 3 / dispersion + 0.1
    decay = max(math.log((whole - third + 0.1) / (2 * third)), 1e-3) / (span / 2)
    # Nobody can say just how a fade would have gone on, so it takes more to be sure.
    doubt = tuning.FADE_DOUBT if third < tuning.FADE_SHARE * whole else 1.0
    return third / math.expm1(decay * span / 3) * -math.expm1(-decay * (row.age - last)) / doubt


@kernel
def _describe(row: Row, work: Work, level: int, since: int, strength: float) -> None:
    seen, last = work.proposal, 1.0 * row.last_event
    seen.kind, seen.sign, seen.level, seen.test, seen.score = SILENCE, -1, level, NONE, strength
    seen.noise = noise.dispersion_over(row, 1 << level)
    start = max(last - (24 << level), 1.0 * max(since, row.trend_from * (row.trend_from < last - 4)))
    seen.before = max(pyramid.mean(row, min(start, last - 2), last - 1, False), 1 / (WINDOW << level))
    # The rate may have outlived its last event by about the usual wait between two.
    wait = seen.noise / seen.before
    seen.position, seen.jump = min(last + 0.7 * wait, (last + row.age) / 2), -seen.before
    seen.low, seen.high = pyramid.before_unknown(row, last - 1), min(math.ceil(last + 2.3 * wait), row.age)


@kernel
def _usual_since(row: Row) -> int:
    """The age from which the rate says whether a silence is news. After a drop, only if nothing came since."""
    since = max(row.usual_from, row.gap_at * (row.last_event > row.gap_at + 2))
    for index in range(row.changes_open):
        change = row.changes[index]
        if change.seen.sign < 0 and change.seen.level != NONE and course.heard_since(row, change):
            since = max(since, int(change.seen.high))
    return since


@kernel
def _strays_stopped(row: Row) -> bool:
    """Whether a collapse, slow or of a thin stream, left a few stray events, and now those have stopped too."""
    change = row.changes[0]
    seen, trickle = change.seen, row.last_event - change.opened
    collapse = row.changes_open == 1 and seen.jump < -tuning.COLLAPSE_SHARE * seen.before
    unclear = seen.kind == RAMP or seen.before < tuning.MISSED_EVENTS
    if not (collapse and unclear and 0 < trickle <= tuning.STRAY_BINS and row.age - row.last_event == tuning.IDLE_SUMS):
        return False
    # The tail of a ramp is no stray: nothing empty comes before it.
    return pyramid.mean(row, row.last_event - 1.0 - tuning.SHORTEST_RUN, row.last_event - 1.0, False) == 0


@kernel
def propose(row: Row, plan: Plan, work: Work, level: int) -> bool:
    seen, since = work.proposal, _usual_since(row)
    strength = score(row, work, level, since)
    if (
        strength > plan.threshold
        and _still_to_come(row, noise.dispersion_over(row, 1 << level)) >= tuning.MISSED_EVENTS
    ):
        _describe(row, work, level, since, strength)
        return True
    if level == 0 and _strays_stopped(row):
        _describe(row, work, level, row.changes[0].opened, row.changes[0].seen.score)
        seen.position, seen.high, seen.after_strays = row.last_event, row.last_event + 1, True
    return seen.after_strays
