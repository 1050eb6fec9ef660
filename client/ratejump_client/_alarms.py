"""Follow alarms by asking for those after the last one seen, which needs no websocket library."""

import time
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any, Literal

import httpx

from ratejump_client._service import Service, log, pause_after

_POLL_SECONDS = 0.5
_PAGE_ALARMS = 1000
_POLLS_OF_DOUBT = 20
"""One node of a cluster may be a moment behind another. One that stays behind has a new alarm log."""


@dataclass(frozen=True, kw_only=True)
class Alarm:
    """One abrupt change in a stream's rate. Times are Unix seconds, and rates are events a second.

    Attributes:
        id: Rises from one alarm to the next, skipping numbers.
        time: When the rate changed; `time_range` holds the true time about 9 times in 10.
        detected_at: The end of the bin that fired.
        jump: The signed change from `rate_before`.
        score: The strength of the evidence, in standard deviations.
        settled: Later data had already sharpened the estimates when this was read.
        muted: It was raised while its stream was muted.
    """

    id: int
    stream: str
    method: str
    direction: Literal["up", "down"]
    time: float
    time_range: tuple[float, float]
    detected_at: float
    rate_before: float
    jump: float
    score: float
    settled: bool
    muted: bool = False


def follow(service: Service, stream: str, after: int | None) -> Generator[Alarm, None, None]:
    if after is None:
        # Now rather than at the first `next`, or an alarm that the caller causes in between would be missed.
        with suppress(httpx.HTTPError), service.transport() as transport:
            after = service.request(transport, "/v1/alarms", {"limit": 1}).json()["seq"]
    return _follow(service, stream, after)


def _follow(service: Service, stream: str, after: int | None) -> Generator[Alarm, None, None]:
    with service.transport() as transport:
        if after is None:
            after = int(_page(service, transport, {"limit": 1})["seq"])
        doubts = 0
        while True:
            page = _page(service, transport, {"stream": stream, "after": after, "limit": _PAGE_ALARMS})
            for found in page["alarms"]:
                known = {field.name: found[field.name] for field in fields(Alarm) if field.name in found}
                known["time_range"] = tuple(found["time_range"])
                yield Alarm(**known)
            doubts = doubts + 1 if page["seq"] < after else 0
            after = 0 if doubts >= _POLLS_OF_DOUBT else page["next"] or max(after, int(page["seq"]))
            if page["next"] is None:
                time.sleep(_POLL_SECONDS)


def _page(service: Service, transport: httpx.HTTPTransport, query: dict[str, str | int]) -> Any:
    failures = 0
    while True:
        try:
            return service.request(transport, "/v1/alarms", query).json()
        except httpx.HTTPError as error:
            if (pause := pause_after(error, failures)) is None:
                raise
            if not failures:
                log.warning("ratejump: cannot read alarms, and will try again: %s", error)
            failures += 1
            time.sleep(pause)
