"""Changes that keep a schedule, such as a job every hour, and so are no news."""

import numpy as np

from detector._adaptive.layout import Row
from detector._adaptive.shape import LASTING

_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_ROUND_SECONDS = np.array(
    [10, 15, 20, 30]
    + [n * _MINUTE for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [n * _HOUR for n in (1, 2, 3, 4, 6, 8, 12)]
    + [_DAY, 7 * _DAY]
)
"""Two earlier changes at one of these periods make a habit. Any other period takes three."""
_SIZE_RATIO = 2.5
_MISSES = 8
"""A habit outlives this many periods without its change: a weekend, or runs too small to see."""


def remember(row: Row, bin: float, blur: float, before: float, jump: float, bin_seconds: float) -> tuple[int, bool]:
    """Note a change at `bin`, give or take `blur`. Returns its place in memory, and whether it was on schedule."""
    memories = row["memories"]
    waits, periods = bin - memories["bin"], memories["period"]
    # The first sight of a change may cover only part of a bin, so a smaller one passes more easily than a larger.
    alike = (jump * memories["jump"] > 0) & (abs(jump) <= _SIZE_RATIO * np.abs(memories["jump"]))
    # Steps of a staircase are not the same change again.
    alike &= memories["blip"] | (np.abs(before - memories["before"]) < 0.75 * abs(jump))
    blurs = blur + memories["blur"]

    def slack(period: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(1.5, 0.01 * period) + blurs, 0.1 * period)

    cycles = np.round(waits / np.maximum(periods, 1))
    due = alike & (periods > 0) & (cycles >= 1) & (cycles <= _MISSES)
    due &= np.abs(waits - cycles * periods) <= slack(periods)
    if due.any():
        place = int(np.where(due, waits, np.inf).argmin())
        memories["bin"][place] = bin
        memories["before"][place] = before
        return place, True

    alike &= (periods == 0) & (waits > 0)
    slacks = slack(waits)
    twice, thrice = ((np.abs(waits[:, None] - n * waits) <= n * slacks) & alike[:, None] for n in (2, 3))
    rounds = _ROUND_SECONDS / bin_seconds
    nearest = rounds[np.abs(waits[:, None] - rounds).argmin(axis=1)]
    is_round = np.abs(waits - nearest) <= slacks
    regular = alike & twice.any(axis=0) & (is_round | thrice.any(axis=0))
    if regular.any():
        place = int(np.where(regular, waits, np.inf).argmin())
        period = nearest[place] if is_round[place] else waits[thrice[:, place]].mean() / 3
        earlier = twice[:, place] | thrice[:, place]
        memories["jump"][place] = (
            np.sign(jump) * np.abs([jump, memories["jump"][place], *memories["jump"][earlier]]).max()
        )
        memories["jump"][earlier] = 0
        memories["bin"][place], memories["period"][place] = bin, period
        return place, True

    # Forget an empty place first, then the oldest change, and a living habit last.
    living = (periods > 0) & (waits <= _MISSES * periods)
    place = int(np.lexsort((-waits, living, memories["jump"] != 0))[0])
    memories[place] = (bin, 0, jump, before, blur, LASTING, False)
    return place, False
