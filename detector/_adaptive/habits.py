"""Changes that keep a schedule, such as a job every hour, and so are no news."""

import itertools

import numpy as np

from detector._adaptive.layout import Row
from detector._adaptive.shape import LASTING, Step
from detector._grid import Floats

_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_ROUND_SECONDS = np.array(
    [10, 15, 20, 30]
    + [n * _MINUTE for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [n * _HOUR for n in (1, 2, 3, 4, 6, 8, 12)]
    + [_DAY, 7 * _DAY]
)
"""Two earlier changes at one of these periods make a habit. Any other period takes three."""
_SIZE_RATIO = 2.5
C3 = 2
_CROWD, _CROWD_BINS = 5, 8192
_MISSES = 8
"""A habit outlives this many periods without its change: a weekend, or runs too small to see."""


def remember(row: Row, step: Step, bin_seconds: float) -> tuple[int, bool]:
    """Note a change. Returns its place in memory, and whether it was on schedule."""
    memories, before, jump = row["memories"], step.before, step.jump
    bin, blur = row["origin"] + step.position, (step.high - step.low) / 2
    waits, periods = bin - memories["bin"], memories["period"]
    # The first sight of a change may cover only part of a bin, so a smaller one passes more easily than a larger.
    alike = (jump * memories["jump"] > 0) & (abs(jump) <= _SIZE_RATIO * np.abs(memories["jump"]))
    # Steps of a staircase are not the same change again.
    alike &= (memories["blip"] > 0) | (np.abs(before - memories["before"]) < 0.75 * abs(jump))
    blurs = blur + memories["blur"]

    def slack(period: Floats) -> Floats:
        bins: Floats = np.minimum(np.maximum(1.5, 0.01 * period) + blurs, 0.1 * period)
        return bins

    cycles = np.round(waits / np.maximum(periods, 1))
    due = alike & (periods > 0) & (cycles >= 1) & (cycles <= _MISSES)
    due &= np.abs(waits - cycles * periods) <= slack(periods)
    if due.any():
        place = int(np.where(due, waits, np.inf).argmin())
        memories["bin"][place] = bin
        memories["before"][place] = before
        return place, True

    # Each pair of earlier changes proposes a period: the time between the two.
    earlier = np.flatnonzero(alike & (periods == 0) & (waits > 0))
    earlier = earlier[np.argsort(waits[earlier])]
    for newer, older in itertools.combinations(earlier.tolist(), 2):
        period = waits[older] - waits[newer]
        error, rounds = slack(np.full(len(waits), period)), _ROUND_SECONDS / bin_seconds
        nearest = rounds[np.abs(period - rounds).argmin()]
        members = np.abs(waits - waits[older] - period) <= 2 * error
        if abs(period - nearest) <= error[older]:
            period = nearest
            fits = min(abs(waits[newer] - cycles * period) for cycles in (1, 2, 3)) <= error[newer]
        else:
            fits = members[earlier].any() and abs(waits[newer] - period) <= error[newer]
        if fits:
            members &= alike
            members[[newer, older]] = True
            largest = np.sign(jump) * max(abs(jump), np.abs(memories["jump"][members]).max())
            memories["jump"][members] = memories["blip"][members & (waits > waits[newer])] = 0
            memories["bin"][newer], memories["period"][newer], memories["jump"][newer] = bin, period, largest
            return newer, True

    # Forget an empty place first, then the oldest change, and a living habit last.
    living = (periods > 0) & (waits <= _MISSES * periods)
    place = int(np.lexsort((-waits, living, memories["jump"] != 0))[0])
    memories[place] = (bin, 0, jump, before, blur, LASTING, 0)
    return place, False


def sharpen(row: Row, place: int, step: Step) -> None:
    memory = row["memories"][place]
    memory["bin"], memory["blur"] = row["origin"] + step.position, (step.high - step.low) / 2
    memory["jump"], memory["decay"] = step.jump, step.decay


def note_blip(row: Row, place: int, events: float) -> None:
    """The change at `place` was a blip. Many off any schedule make such blips the stream's usual noise."""
    memories = row["memories"]
    memories["blip"][place], jump = max(abs(events), 1), memories["jump"][place]
    lately = row["origin"] + row["age"] - memories["bin"] < _CROWD_BINS
    sizes = memories["blip"][lately & (memories["jump"] * jump > 0) & (memories["period"] == 0)]
    if np.count_nonzero(sizes) >= _CROWD:
        row["usual_blip"][int(jump < 0)] = (C3 * np.sort(sizes)[-2], row["age"] + _CROWD_BINS)


def is_usual_blip(row: Row, sign: int, events: float) -> bool:
    """Whether a change of this many events so far is no more than the usual noise, which it then keeps alive."""
    usual = row["usual_blip"][int(sign < 0)]
    if row["age"] >= usual["until"] or events >= usual["events"]:
        return False
    usual["until"] = row["age"] + _CROWD_BINS
    return True
