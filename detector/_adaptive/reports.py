"""From the compiled code's records to `Alarm`s, in seconds and the stream's own amounts."""

from typing import cast

from detector._adaptive.state import KINDS, OUTCOMES, RAISED, Change
from detector._alarm import Alarm, Kind, Outcome
from detector._grid import time_of


def alarm_of(change: Change, unit: float, bin: float, outcome: int = 0, ended: float = 0) -> Alarm:
    """`ended` is a bin."""
    seen, origin, detected = change.seen, int(change.origin), int(change.detected)
    sign, size = int(seen.sign), abs(float(seen.jump))

    def time(age: float) -> float:
        return time_of(min(origin + round(float(age), 2), detected), bin)

    def rate(events: float) -> float:
        return float(f"{events * unit / bin:.6g}") if events > 1e-6 * min(size, 1) else 0.0

    before = max(float(seen.before), size if sign < 0 and seen.before <= 0 else 0)
    size = min(size, before) if sign < 0 else size
    start, low, high = time(seen.position), time(seen.low), time(seen.high)
    peak = sign * max(sign * float(change.peak), sign * before + size)
    return Alarm(
        id=int(change.id),
        method="adaptive",
        direction="up" if sign > 0 else "down",
        time=start,
        time_range=(min(low, start), max(high, start)),
        detected_at=time_of(detected, bin),
        rate_before=rate(before),
        jump=sign * rate(size),
        score=round(float(seen.score), 2),
        settled=bool(change.phase != RAISED),
        kind=cast(Kind, KINDS[seen.kind]),
        peak=rate(peak),
        ended_at=max(time_of(round(float(ended), 2), bin), start) if outcome else None,
        outcome=cast(Outcome | None, OUTCOMES[outcome]),
    )
