"""History from a running Prometheus, through its HTTP API, as rates a second."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import httpx
import msgspec
import numpy as np

from app.files.options import counted
from app.ingest.metrics.rules import status_class
from app.model.proxies import proxy_for
from app.model.text import terminal_safe
from app.model.times import format_duration, format_time
from detector._service import Floats

Series = tuple[dict[str, str], Floats, Floats]
"""Labels, times and values."""

_PAGE_POINTS = 2000
"""Prometheus refuses more than 11,000."""
_USUAL_POINTS, _MOST_POINTS = 20_000, 2_000_000
_STEPS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)
_USUAL_INTERVAL_SECONDS = 60
_TIMEOUT_SECONDS = 130.0
"""Prometheus gives up on a query after 2 minutes."""
_MOST_UNSURE_SHARE = 0.02
_TEXT = re.compile(r"\"(\\.|[^\"\\])*\"|'(\\.|[^'\\])*'|`[^`]*`")
_SELECTOR = re.compile(r"\s*[\w:]*\s*(\{[^{}]*\})?\s*")
_WINDOW = re.compile(r"\[\s*((?:\d+(?:ms|[smhdwy]))+)\s*[\]:]")
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800, "y": 31536000}


@dataclass(frozen=True, slots=True)
class History:
    step: float
    how: str
    series: list[Series]
    """Each time is the start of a step. A step that is left out is unknown."""


class _Result(msgspec.Struct):
    metric: dict[str, str] = {}
    values: list[tuple[float, float]] = []
    histograms: list[tuple[float, dict[str, Any]]] = []


class _Data(msgspec.Struct):
    result: list[_Result] | None = None


class _Reply(msgspec.Struct):
    status: str
    data: _Data | None = None
    error: str = ""


class _TooMuch(ValueError):
    """A shorter span may succeed."""


def read_prometheus(
    url: str, query: str, start: float, end: float, step: float | None, progress: Callable[[float], None]
) -> History:
    """Raises ValueError. `progress` gets the share that is done."""
    if not start < end:
        raise ValueError(f"expected --from to be before {format_time(end, 1)}")
    url, plain = url if "://" in url else f"http://{url}", _TEXT.sub('""', query)
    window = max((_seconds(text) for text in _WINDOW.findall(plain)), default=0.0)
    try:
        base = re.sub(r"/(graph|query|api/v1(/\w*)?)?/?(\?.*)?$", "", url)
        transport = httpx.HTTPTransport(proxy=proxy_for(url))
        with httpx.Client(base_url=base, transport=transport, timeout=_TIMEOUT_SECONDS) as http:
            step = step or window or _choose_step(_scrape_interval(http, query, plain, end), end - start)
            series = _read_pages(http, query, math.ceil(start / step), math.floor(end / step), step, progress)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise ValueError(f"cannot reach Prometheus: {terminal_safe(str(error) or type(error).__name__)}") from None
    if not series:
        raise ValueError(f"the query gives no series from {format_time(start, 1)} to {format_time(end, 1)}")
    how = f"{len(series):,} series from Prometheus, a point every {format_duration(step)}"
    if not window and _are_totals(series, plain):
        series = _rates_of_totals(series, step, by_job=bool(_SELECTOR.fullmatch(plain)))
        return History(step, f"{how}: running totals, whose increases make {counted(len(series), 'stream')}", series)
    seconds = window if re.search(r"\b(increase|delta)\s*\(", plain) and "/" not in plain else 1.0
    how += ": rates a second" if seconds == 1 else f": increases in {format_duration(seconds)}"
    return History(step, how, [(labels, times - step, values / seconds) for labels, times, values in series])


def _seconds(duration: str) -> float:
    return sum(int(number) * _SECONDS[unit] for number, unit in re.findall(r"(\d+)(ms|[smhdwy])", duration))


def _scrape_interval(http: httpx.Client, query: str, plain: str, end: float) -> float:
    if _SELECTOR.fullmatch(plain):
        with suppress(ValueError):
            found = _ask(http, "query", {"query": f"{query}[10m]", "time": end})
            if gaps := [float(np.median(np.diff(times))) for _, times, _ in found if len(times) > 1]:
                return max(round(max(gaps)), 1)
    return _USUAL_INTERVAL_SECONDS


def _choose_step(interval: float, span: float) -> float:
    """A whole number of scrapes, or some steps would hold one more than others."""
    least = max(interval, span / _USUAL_POINTS)
    return next(
        (step for step in _STEPS if step >= least and not step % interval), interval * math.ceil(least / interval)
    )


def _read_pages(
    http: httpx.Client, query: str, first: int, last: int, step: float, progress: Callable[[float], None]
) -> list[Series]:
    """From point `first` to point `last`, counted in steps from 1970."""
    if last - first > _MOST_POINTS:
        raise ValueError(f"that is {last - first:,} points, and at most {_MOST_POINTS:,} are read; give a wider --bin")
    pages: defaultdict[tuple[tuple[str, str], ...], list[Floats]] = defaultdict(list)
    low, size = first, _PAGE_POINTS
    while low <= last:
        high = min(low + size - 1, last)
        try:
            found = _ask(http, "query_range", {"query": query, "start": low * step, "end": high * step, "step": step})
        except _TooMuch:
            if high == low:
                raise
            size = (high - low + 1) // 2
            continue
        for labels, times, values in found:
            pages[tuple(sorted(labels.items()))].append(np.array([times, values])[:, np.isfinite(values)])
        progress((high + 1 - first) / (last + 1 - first))
        low = high + 1
    joined = {labels: np.concatenate(parts, axis=1) for labels, parts in pages.items()}
    return [(dict(labels), points[0], points[1]) for labels, points in joined.items() if points.size]


def _ask(http: httpx.Client, path: str, parameters: dict[str, Any]) -> list[Series]:
    response = http.get(f"/api/v1/{path}", params=parameters, follow_redirects=True)
    try:
        reply = msgspec.json.decode(response.content, type=_Reply, strict=False)
    except ValueError:
        login = "; give the URL as http://USER:PASSWORD@HOST" if response.status_code in (401, 403) else ""
        raise ValueError(f"expected Prometheus's API at that URL, got status {response.status_code}{login}") from None
    if reply.status != "success":
        kind = _TooMuch if re.search("too many|exceeded|timed out|limit", reply.error) else ValueError
        raise kind(f"Prometheus says: {terminal_safe(reply.error[:500])}")
    found = []
    for result in (reply.data and reply.data.result) or []:
        points = result.values or [(time, float(each.get("count", "nan"))) for time, each in result.histograms]
        times, values = np.array(points, np.float64).reshape(-1, 2).T
        found.append((result.metric, times, values))
    return found


def _are_totals(series: list[Series], query: str) -> bool:
    """Totals fall only at a restart. Values that seldom change at all are known by their name."""
    changes = np.concatenate([np.diff(values) for _, _, values in series])
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    return rises > 10 * (falls + 1) or (bool(re.search(r"_(total|count)\b", query)) and rises >= 2 * falls)


def _rates_of_totals(series: list[Series], step: float, by_job: bool) -> list[Series]:
    """With `by_job` a job's series are added up, so that its pods may come and go."""
    groups: defaultdict[tuple[tuple[str, str], ...], list[Series]] = defaultdict(list)
    for each in series:
        groups[_stream_labels(each[0]) if by_job else tuple(each[0].items())].append(each)
    return [(dict(labels), *_add_up(members, step)) for labels, members in groups.items()]


def _stream_labels(labels: dict[str, str]) -> tuple[tuple[str, str], ...]:
    """What tells the service's streams apart by default. In one sum, requests that turn into errors change nothing."""
    named = [(name, labels[name]) for name in ("__name__", "job") if name in labels]
    return (*named, *((name, status) for name, value in labels.items() if (status := status_class(name, value))))


def _add_up(series: list[Series], step: float) -> tuple[Floats, Floats]:
    """A step in which a series begins, ends, pauses or restarts is unknown, unless that series is a small part."""
    first = min(round(times[0] / step) for _, times, _ in series)
    size = max(round(times[-1] / step) for _, times, _ in series) - first
    sums, unsure, seen = np.zeros(size), np.zeros(size), np.zeros(size, np.bool_)
    for _, times, values in series:
        totals = np.full(size + 1, np.nan)
        totals[np.round(times / step).astype(np.int64) - first] = values
        increases, present = np.diff(totals), np.isfinite(totals)
        known = increases >= 0
        sums[known] += increases[known]
        # A pause is part of the series, and its steps are as unknown as its edges.
        inside = np.logical_or.accumulate(present)[1:] & np.logical_or.accumulate(present[::-1])[::-1][:-1]
        unsure[inside & ~known] += increases[known].mean() if known.any() else 0.0
        seen |= known
    sure = np.flatnonzero(seen & (unsure <= _MOST_UNSURE_SHARE * sums + 0.5))
    return (first + sure) * float(step), sums[sure] / step
