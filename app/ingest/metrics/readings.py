"""What either protocol's request says, and the `Samples` record that is made of it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import blake2b
from typing import Any

import numpy as np

from app.ingest.events import FUTURE_SECONDS
from app.ingest.metrics.gauges import GaugeFinder
from app.ingest.metrics.rules import HTTP_STATUS, METRIC, MetricRules, Type, Verdict, status_class, stream_name
from app.ingest.otlp.naming import template_fields
from app.model.batch import EntryError
from app.model.labels import MAX_LABELS, Indexes, Labels, Pair, label_text, number
from app.model.samples import SERIES, SIGHTING, Rows, Samples, places
from detector._service import Flags, Ints

NAME, RESOURCE = "__name__", "__resource__"
"""Labels that begin with `__` tell series apart, and explain no alarm."""
_TARGET_LABELS = ("job", "instance", RESOURCE)
_JOB_LABELS = ("job", "service.name")
_CACHED, _CACHED_CHARACTERS = 1 << 15, 1 << 23
_LABEL = np.dtype(
    [
        # What the label adds to the digests of its series, its target, its family and its sender.
        ("key", "<u8"),
        ("target", "<u8"),
        ("family", "<u8"),
        ("replica", "<u8"),
        ("field", "<i2"),  # Which of the template's fields it fills, or -1.
        ("status", "<i2"),  # The first digit of its HTTP status, or 0.
        ("shown", "?"),
    ]
)

Tally = dict[tuple[Verdict, str], int]
"""Samples, by verdict and metric."""


@dataclass(slots=True)
class Readings:
    labels: list[Any]
    """Distinct labels, in the protocol's own form."""
    label_indexes: Indexes
    """Each series' indexes into `labels`, end to end."""
    label_owners: Ints
    """The series of each of those."""
    types: Ints
    deltas: Flags
    samples: Rows
    declared: list[tuple[str, Type]] = field(default_factory=list)
    """Types that are given apart from any series."""
    histograms: int = 0
    """How many of the samples are native histograms."""
    exemplars: int = 0


class Selector:
    """Takes one protocol's counters. Labels and names repeat from request to request, so what they mean is cached."""

    def __init__(
        self,
        rules: MetricRules,
        template: str,
        max_name_length: int,
        parse_label: Callable[[Any], Pair],
        declared: Mapping[str, int],
    ) -> None:
        """`declared` has the types that metrics' names do not show. It may change."""
        self._rules, self._template, self._max_name_length = rules, template, max_name_length
        self._parse_label, self._declared = parse_label, declared
        named = [name for name in template_fields(template) if name not in (METRIC, HTTP_STATUS)]
        self._fields = list(dict.fromkeys([NAME, *named]))
        self._label = lru_cache(_CACHED)(self._read_label)
        self._stream = lru_cache(_CACHED)(self._choose_stream)
        self._cached_characters = 0
        self._gauges = GaugeFinder()

    def select(self, readings: Readings, now: float) -> tuple[Samples, Tally]:
        """Adds to `readings.declared` the types that the values show."""
        record, count = Samples(now), len(readings.types)
        timely = (readings.samples["time"] > 0) & (readings.samples["time"] <= now + FUTURE_SECONDS)
        if not timely.all():
            expected = f"expected a time from 1970 to {FUTURE_SECONDS:.0f} s ahead of the service's clock"
            record.rejected, record.errors = int((~timely).sum()), [EntryError(0, "time", expected)]
        if not len(samples := readings.samples.compress(timely)) or not readings.labels:
            return record, Tally()
        packed, values, pairs = zip(*map(self._label, readings.labels), strict=True)
        labels, indexes = np.frombuffer(b"".join(packed), _LABEL), readings.label_indexes.astype(np.intp)
        owners = readings.label_owners

        series = np.zeros(count, SERIES)
        for name in ("key", "target", "family", "replica"):
            digests = np.zeros(count, np.uint64)
            if labels[name].any():
                np.add.at(digests, owners, labels[name].take(indexes))
            series[name] = digests
        columns = np.full((len(self._fields) + 3, count), -1)
        columns[labels["field"].take(indexes), owners] = indexes
        columns[-3], columns[-2] = 0, readings.types
        np.maximum.at(columns[-3], owners, labels["status"].astype(np.int64).take(indexes))
        series["delta"] = readings.deltas
        sizes = np.bincount(samples["series"], minlength=count)
        series["stream"], tally = self._find_streams(columns[:-1], (*values, None), sizes, record)

        undeclared = np.where(readings.types == Type.UNDECLARED, columns[0], -1)
        gauges = self._gauges.find(values, undeclared, series, samples, now)
        readings.declared += [(name, Type.GAUGE) for name in gauges if name not in self._declared]

        taken = series["stream"] >= 0
        record.sightings = _sightings(series, samples, taken).tobytes()
        shown = labels["shown"].take(indexes) & taken[owners]
        sets = _as_matrix(places(taken)[owners[shown]], indexes[shown], int(taken.sum()))
        kept = Labels(list(pairs), sets, np.arange(len(sets), dtype=np.int32)).take(slice(None))
        record.pairs, record.sets = kept.pairs, kept.sets.astype("<i4").tobytes()
        samples = samples.compress(taken[samples["series"]])
        samples["series"] = places(taken)[samples["series"]]
        samples["value"][~((samples["value"] >= 0) & np.isfinite(samples["value"]))] = np.nan
        record.series, record.samples = series.compress(taken).tobytes(), samples.tobytes()
        return record, tally

    def _find_streams(
        self, columns: Ints, values: tuple[str | None, ...], sizes: Ints, record: Samples
    ) -> tuple[Ints, Tally]:
        """Each series' stream or -1. A series' column has its label for each field, its status and its type."""
        # Narrow integers sort several times faster.
        order = np.lexsort(columns.astype(np.min_scalar_type(-len(values) - 8)))
        heads = np.append(True, np.diff(columns[:, order]).any(axis=0))
        firsts, groups = order[heads], np.empty(len(sizes), np.int64)
        groups[order] = places(heads)
        tally, names = Tally(), list[str | None]()
        *chosen, statuses, kinds = columns[:, firsts].tolist()
        all_fields = zip(*(map(values.__getitem__, indexes) for indexes in chosen), strict=True)
        totals = np.bincount(groups, sizes).astype(np.int64).tolist()
        for fields, status, kind, size in zip(all_fields, statuses, kinds, totals, strict=True):
            metric = fields[0] or ""
            verdict, name = self._stream(fields, status, kind or self._declared.get(metric, 0))
            tally[verdict, metric] = tally.get((verdict, metric), 0) + size
            names.append(name if verdict == "taken" and size else None)
        distinct, codes = number([None, *names])
        record.streams = distinct[1:]
        return codes[1:][groups].astype(np.int64) - 1, tally

    def _choose_stream(self, fields: tuple[str | None, ...], status: int, declared: int) -> tuple[Verdict, str]:
        values = dict(zip(self._fields, fields, strict=True))
        values |= {METRIC: fields[0], HTTP_STATUS: f"{status}xx" if status else None}
        name = stream_name(self._template, values, self._max_name_length)
        return self._rules.verdict(fields[0] or "", Type(declared)), name

    def _read_label(self, label: Hashable) -> tuple[bytes, str, Pair]:
        name, value = self._parse_label(label)
        self._cached_characters += len(name) + len(value)
        if self._cached_characters > _CACHED_CHARACTERS:
            self._label.cache_clear()
            self._stream.cache_clear()
            self._cached_characters = 0
        # An empty label is the same as none.
        digest = digest_of(f"{name}\0{value}") if value else 0
        replica, status, pair = (
            name in self._rules.replica_labels,
            status_class(name, value),
            (label_text(name), label_text(value)),
        )
        row = (
            digest * (not replica),
            digest * (name in _TARGET_LABELS),
            digest * (name in _JOB_LABELS or name == NAME),
            digest * replica,
            self._fields.index(name) if name in self._fields else -1,
            int(status[0]) if status else 0,
            all(pair) and not (replica or name in self._fields or name.startswith("__")),
        )
        return np.array(row, _LABEL).tobytes(), value, pair


def digest_of(text: str) -> int:
    return int.from_bytes(blake2b(text.encode(errors="replace"), digest_size=8).digest())


def _sightings(series: Rows, samples: Rows, taken: Flags) -> Rows:
    """A target shows itself by any series, such as `up`."""
    who = samples["series"].astype(np.intp)
    keys = np.concatenate([series["target"][who], np.where(taken, series["family"], ~series["family"])[who]])
    times = np.tile(samples["time"], 2)[keys > 0]
    distinct, owners = np.unique(keys[keys > 0], return_inverse=True)
    firsts, lasts = np.full(len(distinct), np.inf), np.zeros(len(distinct))
    np.minimum.at(firsts, owners, times)
    np.maximum.at(lasts, owners, times)
    sightings = np.empty(len(distinct), SIGHTING)
    sightings["key"], sightings["first"], sightings["last"] = distinct, firsts, lasts
    return sightings


def _as_matrix(owners: Ints, indexes: Ints, count: int) -> Indexes:
    """A row for each series, from its labels in order."""
    sizes = np.bincount(owners, minlength=count)
    columns = np.arange(len(owners)) - (np.cumsum(sizes) - sizes)[owners]
    sets = np.full((count, min(columns.max(initial=-1) + 1, MAX_LABELS)), -1, np.int32)
    kept = columns < MAX_LABELS
    sets[owners[kept], columns[kept]] = indexes[kept]
    return sets
