"""What an alarm of kind `missed` was waiting for: when it came before, and how large it was."""

import math
from dataclasses import dataclass

import numpy as np

from detector._adaptive.state import BEAT
from detector._alarm import Alarm
from detector._bank import Bank

_DAY, _MONTH = 86400.0, 30.44 * 86400.0
_PERIODS_BACK = (1, 2, 3, 7)
"""A run may have been missed before, or have had a weekend off."""
_ON_TIME_SHARE = 0.05


@dataclass(frozen=True, slots=True)
class Missing:
    earlier: list[range]
    """The bins in which it may have come before, the likeliest first."""
    events: float | None
    """Of one run of a job. None for a part of the daily shape."""


def what_is_missing(bank: Bank, row: int, alarm: Alarm) -> Missing | None:
    """Ask as soon as the alarm is reported, while the job is still remembered. None for other kinds."""
    if alarm.kind != "missed":
        return None
    state, start, day = bank.dump(np.array([row]))[0], alarm.time / bank.bin, _DAY / bank.bin
    jobs, unit = [], float(state["unit"])
    for habit in state["habits"][BEAT + 1 :]:
        at, period, blur, jump, bins = (float(habit[name]) for name in ("at", "period", "blur", "jump", "bins"))
        if not (period and jump > 0 and bins):
            continue
        period, slack = (period, _ON_TIME_SHARE * min(period, day)) if period > 0 else (_MONTH / bank.bin, 3 * day)
        off = abs(math.remainder(start - at, period))
        if off <= slack + blur + 1:
            starts = [at] * (at < start) + [start - back * period for back in _PERIODS_BACK]
            earlier = [range(math.floor(each - blur - 1), math.ceil(each + bins + blur + 1)) for each in starts]
            unlike = abs(math.log(jump * unit / bank.bin / max(-alarm.jump, 1e-300)))
            jobs.append((unlike + off / slack, Missing(earlier, float(habit["events"]) * unit)))
    if jobs:
        return min(jobs, key=lambda job: job[0])[1]
    stop = max(alarm.detected_at / bank.bin, start + 1)
    return Missing([range(round(start - back * day), round(stop - back * day)) for back in _PERIODS_BACK], None)
