"""Dates in the usual spellings, a column at a time."""

import math
import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.layout import Cells
from detector._grid import Flags, Floats

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
# RFC 5322's zones, and Europe's. Most other abbreviations stand for several zones.
_ZONE_HOURS = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
_ZONE_HOURS |= {"pst": -8, "pdt": -7, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_SECONDS = r"(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?"
_CLOCK = rf"(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.]{_SECONDS})?\pZ*(?P<half>[ap]\.?m\.?)?"
_ZONE = r" *(?P<zone>(?:gmt|utc)?[-+]\d\d?(?::?\d\d)?|[a-z]{1,4})?"
_TIME = rf"(?:(?:[t_:]|,? +(?:at +|[-@] +)?){_CLOCK}{_ZONE}(?: *\(.*\)|\[.*\]| utc)?)?"
_DAY, _MONTH, _YEAR = r"(?P<day>\d\d?)", r"(?P<month>\d\d?)", r"(?P<year>\d{4}|\d\d)"
_NAME = r"(?P<month>[a-z]{3,9})\.?"
_ORDINAL = rf"{_DAY}(?:st|nd|rd|th|\.)?"
_SPELLINGS = (
    rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?|[a-z]{{3}})[-/.]{_DAY}{_TIME}",
    rf"{_ORDINAL}[-/ ]?{_NAME},?[-/ ]?{_YEAR}{_TIME}",
    rf"{_NAME}[-/ ]+{_ORDINAL},?[-/ ]+{_YEAR}{_TIME}",
    rf"{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
    rf"{_DAY}\. ?{_MONTH}\. ?(?P<year>\d{{4}}|\d\d){_TIME}",
    rf"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)(?:[-t_]?(?P<hour>\d\d)(?P<minute>\d\d)(?:{_SECONDS})?{_ZONE})?",
    r"(?P<year>\d{4})[-/](?P<month>\d\d)",
    rf"{_NAME}[- ](?P<year>\d{{4}})",
)
EITHER_ORDER = r"(?P<first>\d\d?)[-/](?P<other>\d\d?)[-/](?:\d{4}|\d\d)\b"


def read_dates(cells: Cells, day_first: bool) -> tuple[Floats, Floats]:
    """Each clock reading in seconds as if it were UTC, and its offset from UTC. Either is NaN where there is none."""
    for zone, offset in (("UTC", 0.0), (None, math.nan)):
        try:
            # A cast that fails is slow, so try a few cells first.
            cells[:8].cast(pa.timestamp("ns", zone))
            seconds, nanoseconds = np.divmod(cells.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy(), 10**9)
            return seconds + nanoseconds / 1e9, np.full(len(cells), offset)
        except pa.ArrowInvalid:
            continue
    coded = cells.dictionary_encode()
    texts = pc.utf8_lower(pc.utf8_trim_whitespace(coded.dictionary))
    readings, offsets = np.full((2, len(texts)), np.nan)
    left = np.arange(len(texts))
    ordered = f"{_DAY}[-/]{_MONTH}" if day_first else f"{_MONTH}[-/]{_DAY}"
    for spelling in (f"{ordered}[-/]{_YEAR}{_TIME}", *_SPELLINGS):
        parts = pc.extract_regex(texts.take(left), rf"^\[?{_WEEKDAY}{spelling}\]?$")
        fits = np.asarray(parts.is_valid())
        if fits.any():
            readings[left[fits]], offsets[left[fits]] = _assemble(parts.filter(fits))
            left = left[~fits]
    places = coded.indices.to_numpy()
    return readings[places], offsets[places]


def are_dates(cells: Cells) -> Flags:
    """Which cells are dates, in either order of day and month."""
    return np.asarray(np.isfinite(read_dates(cells, True)[0]) | np.isfinite(read_dates(cells, False)[0]))


def _assemble(parts: Cells) -> tuple[Floats, Floats]:
    def part(name: str, read: Callable[[str], float] = int, absent: float = 0.0) -> Floats:
        if parts.type.get_field_index(name) < 0:
            return np.full(len(parts), absent)
        coded = parts.field(name).dictionary_encode()
        values = np.array([read(text) if text else absent for text in coded.dictionary.to_pylist()], np.float64)
        return np.asarray(values[coded.indices.to_numpy()])

    month, day = part("month", _month), part("day", absent=1)
    hour, minute, second = part("hour"), part("minute"), part("second")
    afternoon = part("half", lambda half: half[0] == "p", math.nan)
    offset = part("zone", _offset, math.nan)
    months = ((part("year", _year) - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    first_day, next_first_day = ((months + ahead).astype("datetime64[D]").astype(np.int64) for ahead in (0, 1))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= next_first_day - first_day) & ~np.isinf(offset)
    valid &= (minute < 60) & (second <= 60) & (hour * 60 + minute <= 1440) & (np.isnan(afternoon) | (hour <= 12))
    hour = np.where(np.isnan(afternoon), hour, hour % 12 + 12 * afternoon)
    seconds = (first_day + day - 1) * 86400 + hour * 3600 + minute * 60 + np.minimum(second, 59)
    return np.where(valid, seconds + part("fraction", lambda digits: float(f".{digits}")), np.nan), offset


def _year(text: str) -> int:
    year = int(text)
    return year if len(text) == 4 else year + (1900 if year >= 69 else 2000)


def _month(text: str) -> int:
    return int(text) if text.isdigit() else next((n for n, name in enumerate(_MONTHS, 1) if name.startswith(text)), 0)


def _offset(zone: str) -> float:
    """Infinite where the zone is unknown."""
    if not (match := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)):
        return _ZONE_HOURS.get(zone, math.inf) * 3600
    hours, minutes = int(match[2]), int(match[3] or 0)
    return (hours * 3600 + minutes * 60) * (-1 if match[1] == "-" else 1) if hours < 24 and minutes < 60 else math.inf
