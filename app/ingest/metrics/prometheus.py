"""Read a remote write request, of version 1.0 or 2.0, once it is decompressed.

A Python object for each series or sample would take most of the time. Protobuf messages that are joined parse as one,
with their repeated fields end to end. So they are joined, with a *divider* between them that marks every field.
"""

from itertools import compress
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError

from app.ingest.metrics.prometheus_messages import Histogram, Label, Request1, Request2, Sample, Series1, Series2
from app.ingest.metrics.readings import NAME, Readings
from app.ingest.metrics.rules import Type
from app.ingest.otlp.messages import parse_message
from app.ingest.repeats import Text, find_items
from app.model.errors import Refusal
from app.model.labels import Pair
from app.model.limits import Limits
from app.model.samples import SAMPLE, Rows
from detector._service import Flags, Floats, Ints

_COUNTER, _HISTOGRAM, _SUMMARY = 1, 3, 5
_GAUGE_RESET_HINT = 3
_NAME = NAME.encode()
_DAMAGED = "the body is not a remote write request: a series is damaged"
_MARK, _MARK_REAL, _MARK_BYTES = -0x5EED_5EED, -1.2345678912345e-300, b"\xff"
"""No time, type or value in practice, and no message at all."""
_MARK_REFERENCE, _MARK_COUNT = 2**32 - 1, 2**63
_ITEMS, _TIMES = (
    {"samples": [_MARK_BYTES], "histograms": [_MARK_BYTES]},
    {"timestamp": [_MARK], "start_timestamp": [_MARK]},
)
_DIVIDERS = {
    type(divider): divider.SerializeToString()
    for divider in [
        Series1(labels=[_MARK_BYTES], **_ITEMS),
        Series2(labels_refs=[_MARK_REFERENCE], metadata={"type": [_MARK]}, created_timestamp=[_MARK], **_ITEMS),
        Sample(value=[_MARK_REAL], **_TIMES),
        Histogram(count_int=[_MARK_COUNT], count_float=[_MARK_REAL], sum=[_MARK_REAL], reset_hint=[_MARK], **_TIMES),
    ]
}

RawLabel = bytes | tuple[bytes, bytes]
"""A `Label` message, or a name and a value."""


def read_version_1(body: bytes, limits: Limits) -> Readings:
    request = parse_message(Request1, body, limits, "prometheus.WriteRequest")
    joined, count = _join(Series1, request.timeseries[:]), len(request.timeseries)
    samples, native = _samples(joined, count)
    text, starts, ends = _written_labels(joined)
    real = ends - starts != len(_MARK_BYTES)
    distinct, indexes = text.number(starts[real], ends[real])
    labels, owners = list[RawLabel](distinct), _owners(~real, count)
    if native.any():
        indexes = indexes + len(labels) * (native[owners] > 0)
        labels += [_as_count(*_split(label)) for label in labels]
    readings = Readings(labels, indexes, owners, native, np.zeros(count, np.bool_), samples)
    readings.declared = [each for metadata in request.metadata for each in _declared(metadata)]
    readings.histograms = int(np.count_nonzero(native[samples["series"]]))
    return readings


def read_version_2(body: bytes, limits: Limits) -> Readings:
    request = parse_message(Request2, body, limits, "io.prometheus.write.v2.Request")
    joined, count, symbols = _join(Series2, request.timeseries[:]), len(request.timeseries), request.symbols[:]
    samples, native = _samples(joined, count)
    created = _column(joined.created_timestamp, count)[samples["series"]] / 1000
    samples["start"] = np.where(samples["start"] == 0, created, samples["start"])
    declared = _column(joined.metadata.type, count)
    # The series of a classic histogram or a summary are told apart by their names.
    types = np.where(np.isin(declared, (0, _HISTOGRAM, _SUMMARY)), native, Type.GAUGE)
    types[declared == _COUNTER] = Type.COUNTER

    references = np.array(joined.labels_refs, np.int64)
    owners, references = _owners(references == _MARK_REFERENCE, count), references[references != _MARK_REFERENCE]
    if (np.bincount(owners) % 2).any() or references.max(initial=-1) >= len(symbols):
        raise Refusal(f"labels_refs: expected pairs of indexes into the {len(symbols)} symbols")
    pairs, owners = references[::2] * len(symbols) + references[1::2], owners[::2]
    codes, indexes = np.unique(2 * pairs + (native[owners] > 0), return_inverse=True)
    labels = []
    for code in codes.tolist():
        name, value = divmod(code // 2, len(symbols))
        labels.append(_as_count(symbols[name], symbols[value]) if code % 2 else (symbols[name], symbols[value]))
    readings = Readings(labels, indexes.astype(np.int32), owners, types, np.zeros(count, np.bool_), samples)
    readings.histograms, readings.exemplars = int(np.count_nonzero(native[samples["series"]])), len(joined.exemplars)
    return readings


def parse_label(label: RawLabel) -> Pair:
    name, value = _split(label)
    return name.decode(errors="replace"), value.decode(errors="replace")


def _written_labels(series: Any) -> tuple[Text, Ints, Ints]:
    """The labels as the library writes them out again, and where each is. This empties the message of all else."""
    for field in _ITEMS:
        series.ClearField(field)
    series.DiscardUnknownFields()
    text, (starts, ends) = Text(series.SerializeToString()), np.empty((2, len(series.labels)), np.int64)
    find_items(text.words, starts, ends)
    return text, starts, ends


def _split(label: RawLabel) -> tuple[bytes, bytes]:
    if isinstance(label, tuple):
        return label
    try:
        parsed = Label.FromString(label)
    except DecodeError:
        raise Refusal("the body is not a protobuf prometheus.WriteRequest: a label is damaged") from None
    return parsed.name, parsed.value


def _as_count(name: bytes, value: bytes) -> tuple[bytes, bytes]:
    """A native histogram's count is the same series as a classic one's, so a change from one to the other is none."""
    return name, value + b"_count" if name == _NAME else value


def _join(kind: Any, messages: list[bytes]) -> Any:
    try:
        return kind.FromString(_DIVIDERS[kind].join(messages))
    except DecodeError:
        raise Refusal(_DAMAGED) from None


def _owners(marks: Flags, count: int) -> Ints:
    """Which of the messages each item of a joined field came from, its marks aside."""
    if np.count_nonzero(marks) != max(count - 1, 0):
        raise Refusal(_DAMAGED)
    return np.cumsum(marks, dtype=np.int64)[~marks]


def _column(field: Any, count: int, mark: float = _MARK) -> Floats:
    """A value for each message, from a joined field that each has once, or else is 0."""
    values = np.zeros(count)
    if len(field) >= count:
        given = np.array(field, np.float64)
        values[_owners(given == mark, count)] = given[given != mark]
    return values


def _samples(series: Any, count: int) -> tuple[Rows, Ints]:
    """Those of native histograms are their counts. Also gives the type of each series of those, or else 0."""
    (samples, joined), types = _timed(Sample, series.samples[:], count), np.zeros(count, np.int64)
    samples["value"] = _column(joined.value, len(samples), _MARK_REAL)
    if len(series.histograms) >= count:
        counts, joined = _timed(Histogram, series.histograms[:], count)
        totals = _column(joined.count_int, size := len(counts), _MARK_COUNT) + _column(
            joined.count_float, size, _MARK_REAL
        )
        # A stale marker is in the sum, with a count of 0.
        counts["value"] = np.where((totals == 0) & np.isnan(_column(joined.sum, size, _MARK_REAL)), np.nan, totals)
        gauge = _column(joined.reset_hint, size) == _GAUGE_RESET_HINT
        types[counts["series"]] = np.where(gauge, Type.GAUGE, Type.OBSERVATIONS)
        samples = np.concatenate([samples, counts])
    return samples, types


def _timed(kind: Any, items: list[bytes], count: int) -> tuple[Rows, Any]:
    """Samples with no values yet, and their messages as one. Here a mark is the only item of one byte."""
    real = np.fromiter(map(len, items), np.int64, len(items)) != len(_MARK_BYTES)
    joined, samples = _join(kind, list(compress(items, real.tolist()))), np.zeros(np.count_nonzero(real), SAMPLE)
    samples["series"], samples["time"] = _owners(~real, count), _column(joined.timestamp, len(samples)) / 1000
    samples["start"] = _column(joined.start_timestamp, len(samples)) / 1000
    return samples, joined


def _declared(metadata: Any) -> list[tuple[str, Type]]:
    """OpenMetrics leaves `_total` off a counter's family name, and Prometheus's own format does not."""
    family = metadata.metric_family_name.decode(errors="replace")
    if metadata.type == _COUNTER:
        return [(family, Type.COUNTER), (f"{family.removesuffix('_total')}_total", Type.COUNTER)]
    if metadata.type in (_HISTOGRAM, _SUMMARY):
        return [(f"{family}_count", Type.OBSERVATIONS)]
    return [(family, Type.GAUGE)] if metadata.type else []
