"""The commonest bodies of POST /v1/events, straight into columns: many plain objects, or one with many `times`.

Anything unusual or invalid is left to the general path in events.py, which can say what is wrong.
"""

from contextlib import suppress

import msgspec
import numpy as np

from app.ingest import json_body
from app.ingest.plain_labels import KEY, lift_labels
from app.model.batch import Batch
from app.model.labels import Indexes, Labels, Plain, number
from app.model.limits import Limits
from app.model.text import check_stream_name, trim_name
from app.model.times import MAX_SECONDS, epoch_seconds
from detector._service import Flags, Floats

FUTURE_SECONDS = 60.0
FEW_BYTES = 1000
_VISIBLE_ASCII = bytes(range(ord("!"), ord("~") + 1))


class _Event(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    stream: str | None = None
    time: float | None = None
    count: float = 1.0
    labels: None = None
    """They have been taken out."""


class _Run(msgspec.Struct, forbid_unknown_fields=True):
    times: list[float]
    counts: list[float] | None = None
    stream: str | None = None
    labels: dict[str, Plain] = {}


_decode_run = msgspec.json.Decoder(_Run).decode
_decode_array, _decode_lines = msgspec.json.Decoder(list[_Event]).decode, msgspec.json.Decoder(_Event).decode_lines


def decode_plain(body: bytes, now: float, limits: Limits, default_stream: str | None) -> Batch | None:
    try:
        if json_body.opening(body) == b"[" or b'"times"' not in body[:FEW_BYTES]:
            events, labels = _decode_objects(body)
            given, positions, owners = _number_streams([event.stream for event in events])
            times = np.fromiter([event.time for event in events], np.float64, len(events))
            counts = np.fromiter([event.count for event in events], np.float64, len(events))
        else:
            run = _decode_run(body)
            given, positions, owners = [run.stream], [0], np.zeros(len(run.times), np.int32)
            times = np.fromiter(run.times, np.float64, len(run.times))
            counts = np.ones(len(times)) if run.counts is None else np.array(run.counts, np.float64)
            labels = Labels.of([run.labels], owners) if run.labels else None
        names = _check_names([(default_stream or "") if name is None else name for name in given], limits)
    except ValueError:
        return None
    times = epoch_seconds(times)
    valid = (valid_times(times, now) | np.isnan(times)).all() and valid_counts(counts, limits).all()
    if not valid or not 0 < len(times) == len(counts):
        return None
    return Batch(names, owners, times, counts, positions=positions, labels=labels)


def valid_times(seconds: Floats, now: float) -> Flags:
    return (seconds > -MAX_SECONDS) & (seconds <= now + FUTURE_SECONDS)


def valid_counts(counts: Floats, limits: Limits) -> Flags:
    return (counts >= 0) & (counts <= limits.max_count)


def _number_streams(named: list[str | None]) -> tuple[list[str | None], list[int], Indexes]:
    """The distinct names, where each is first given, and each object's index among them."""
    if len(set(named)) == len(named):
        return named, list(range(len(named))), np.arange(len(named), dtype=np.int32)
    given, owners = number(named, len(named))
    return given, np.flatnonzero(np.diff(np.maximum.accumulate(owners), prepend=-1)).tolist(), owners


def _check_names(names: list[str], limits: Limits) -> list[str]:
    """All at once: every character, the shortest and the longest."""
    if "".join(names).encode().translate(None, _VISIBLE_ASCII):
        names = list(map(trim_name, names))
        check_stream_name("".join(names), len(names) * limits.max_name_length)
    if not all(names) or max(map(len, names)) > limits.max_name_length:
        raise ValueError("a name is empty or too long")
    return names


def _decode_objects(body: bytes) -> tuple[list[_Event], Labels | None]:
    decode = _decode_array if json_body.opening(body) == b"[" else _decode_lines
    if KEY not in body[: 4 * FEW_BYTES]:
        with suppress(ValueError):
            return decode(body), None
    if KEY not in body:
        raise ValueError("the objects are not plain")
    return lift_labels(body, decode)
