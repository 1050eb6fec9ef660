"""Time that the service lost is unknown to streams on the wall clock, and so is the time that senders take to return.

- The unknown span begins with the oldest events that may have been on their way.
- A sender that backs off waits about as long again as the outage lasted, so the span runs on for that long.
- A stream stays unknown until its first event comes back, or for a minute. After that its silence is real.
- While a backlog is coming in, fresh events may be queued behind it: the span runs on. A backlog's lag is not learnt.
"""

import numpy as np

from app.engine.lateness import lateness
from app.engine.rows import Arrival, Rows, mark_unknown, next_edge
from detector._grid import Flags, Floats, bin_of

BRIEF_SECONDS = 1.0
"""In a stall shorter than this nothing is lost, but prompt senders' events move to a later bin."""
_LONGEST_SETTLING_SECONDS = 30.0
_LONGEST_WAIT_SECONDS = 60.0
_LONGEST_CATCH_UP_SECONDS = 300.0
_IN_FLIGHT_SECONDS = 0.25


def begin(rows: Rows, since: float, now: float) -> None:
    length, width = now - since, rows["bin"]
    if length < BRIEF_SECONDS:
        hit = (length > 0.05 * width) & (rows["lag"] < length) & (lateness(rows) < 10 * np.maximum(width, 1.0))
    else:
        hit = length > 0.001 * width
    hit &= rows["wall"]
    settle = min(length, _LONGEST_SETTLING_SECONDS)
    np.copyto(rows["blind_until"], np.maximum(rows["blind_until"], now + settle + rows["ahead"]), where=hit)
    if length >= BRIEF_SECONDS:
        rows["settle"][hit] = settle
        rows["awaited_until"][hit] = now + min(15 * length, _LONGEST_WAIT_SECONDS)
        rows["catch_up_until"][hit] = now + _LONGEST_CATCH_UP_SECONDS
    start = bin_of(since - 1.25 * rows["lag"] - _IN_FLIGHT_SECONDS, width)
    mark_unknown(rows, hit, start, next_edge(np.maximum(rows["blind_until"], now), width))


def wait(rows: Rows, now: float) -> None:
    """At a tick: keep the unknown span running for streams that have not been heard from."""
    if (awaited := rows["awaited_until"] > now).any():
        _prolong(rows, awaited, now, 0.0)


def recover(rows: Rows, arrival: Arrival, now: float) -> None:
    """At an arrival: stop waiting for the stream, but not while it sends a backlog."""
    if (recovering := rows["catch_up_until"] > now).any():
        _prolong(rows, rows["awaited_until"] > now, now, BRIEF_SECONDS)
        rows["awaited_until"] = -np.inf
        behind = arrival.first < now - lateness(rows)
        _prolong(rows, recovering & behind & (rows["blind_until"] > now), now, rows["settle"])


def excuse(rows: Rows, arrival: Arrival, lags: Floats) -> Floats:
    """The lags to learn from: events that an outage held up may confirm a stream's lag, but not raise it."""
    if not (arrival.first < rows["blind_until"]).any():
        return lags
    held_up = arrival.times < rows["blind_until"][arrival.owners]
    return np.where(held_up, np.minimum(lags, 0.99 * rows["lag"][arrival.owners]), lags)


def _prolong(rows: Rows, chosen: Flags, now: float, seconds: Floats | float) -> None:
    until = np.maximum(rows["blind_until"], now + rows["ahead"] + seconds)
    np.copyto(rows["blind_until"], until, where=chosen)
    np.copyto(rows["unknown_to"], np.maximum(rows["unknown_to"], next_edge(until, rows["bin"])), where=chosen)
