"""What a detector reports."""

from dataclasses import dataclass
from typing import Literal

Direction = Literal["both", "up", "down"]
Method = Literal["adaptive", "derivative"]


@dataclass(frozen=True, slots=True)
class Alarm:
    """One abrupt change in a stream's rate.

    A detector reports each change twice: as soon as it is sure, and once more, `settled`, when later data has
    sharpened the estimates. Both reports have the same `id`, `direction` and `detected_at`.

    Attributes:
        id: Counts the stream's alarms from 1.
        time: When the rate changed, in seconds.
        time_range: Holds the true time about 9 times in 10.
        detected_at: The end of the bin that fired.
        rate_before: Events a second just before the change.
        jump: The signed change in events a second.
        score: The strength of the evidence, in standard deviations; never negative.
    """

    id: int
    method: Method
    direction: Literal["up", "down"]
    time: float
    time_range: tuple[float, float]
    detected_at: float
    rate_before: float
    jump: float
    score: float
    settled: bool
