"""The flags that `scan`, `send` and `suspects` share, and what they stand for."""

import re
import time
from collections.abc import Callable, Collection
from inspect import Parameter, Signature, signature
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

import typer
from typer import Option

from app.files.options import DecimalMark, FileError, Options, TimeFormat, with_bin

if TYPE_CHECKING:
    from detector._service import Bank


def _option(metavar: str | None, help: str, panel: str, *flags: str) -> Any:
    return Option(*flags, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


Command = TypeVar("Command", bound=Callable[..., None])
_AMBIGUOUS = "Where a file is ambiguous"
FILES = typer.Argument(
    metavar="FILE",
    help="Logs, CSV, JSON, workbooks or Parquet, also compressed or in a zip archive. - is standard input.",
    show_default=False,
)
Files = Annotated[list[str], FILES]
Json = Annotated[bool, Option("--json", help="Print one JSON object a line.")]
_SHARED = {
    "time_column": Annotated[str | None, _option("NAME", "The column of times.", "Columns")],
    "count_column": Annotated[
        str | None, _option("NAME", "The column of counts, or none if each row is one event.", "Columns")
    ],
    "stream_column": Annotated[str | None, _option("NAME", "The column that tells streams apart, or none.", "Columns")],
    "source_column": Annotated[str | None, _option("NAME", "The column that says who caused each event.", "Columns")],
    "cumulative": Annotated[bool, _option(None, "The counts are running totals.", "Columns", "--cumulative")],
    "match": Annotated[str | None, _option("REGEX", "Count only the records in which this is found.", "Columns")],
    "label_columns": Annotated[
        list[str] | None,
        _option("NAME", "A column that may say who is behind a change; repeatable.", "Columns", "--label-column"),
    ],
    "split_by": Annotated[
        list[str] | None, _option("NAME", "Also watch each value of this column on its own; repeatable.", "Columns")
    ],
    "per": Annotated[
        str | None,
        _option("DURATION", "The amounts are rates per this long, such as 1s; or row, for totals.", "Columns"),
    ],
    "bin": Annotated[
        str | None, _option("DURATION", "Such as 20ms, 5m or 1d. By default chosen from the data.", "Time")
    ],
    "since": Annotated[
        str | None,
        _option("TIME", "Leave out what came before, such as 2025-03-01, or 7d for 7 days ago.", "Time", "--from"),
    ],
    "until": Annotated[str | None, _option("TIME", "Leave out this time and what came after.", "Time")],
    "method": Annotated[
        Literal["adaptive", "derivative"] | None,
        _option("METHOD", "adaptive (the default) or derivative.", "Detection"),
    ],
    "direction": Annotated[
        Literal["both", "up", "down"] | None, _option("WAY", "both (the default), up or down.", "Detection")
    ],
    "false_alarm_interval": Annotated[
        str | None, _option("DURATION", "Time between false alarms in a stream.", "Detection")
    ],
    "min_change": Annotated[
        str | None, _option("SHARE", "Ignore changes below this share of the rate, such as 20%.", "Detection")
    ],
    "min_duration": Annotated[str | None, _option("DURATION", "Ignore changes that are over sooner.", "Detection")],
    "accept_after": Annotated[
        str | None, _option("DURATION", "Take a new rate as normal after this long.", "Detection")
    ],
    "new": Annotated[
        Literal["ignore", "alarm"] | None,
        _option("WHAT", "alarm makes the first events of a stream that starts late an alarm.", "Detection"),
    ],
    "order": Annotated[int | None, _option("K", "For derivative: its order, from 1 to 12.", "Detection")],
    "delta": Annotated[str | None, _option("DURATION", "For derivative: its step.", "Detection")],
    "jump": Annotated[
        float | None, _option("RATE", "For derivative: the jump to look for, in events a second.", "Detection")
    ],
    "time_format": Annotated[
        TimeFormat | None,
        _option("FORM", "day-first, month-first, year-first, serial (spreadsheet dates) or unix.", _AMBIGUOUS),
    ],
    "time_zone": Annotated[
        str | None,
        _option(
            "ZONE",
            "Of local dates and daily habits, such as Europe/Berlin. By default UTC.",
            _AMBIGUOUS,
        ),
    ],
    "year": Annotated[int | None, _option("YEAR", "Of the first date, where dates have none.", _AMBIGUOUS)],
    "decimal_mark": Annotated[DecimalMark | None, _option("MARK", "A point or a comma.", _AMBIGUOUS)],
    "encoding": Annotated[str | None, _option("NAME", "Such as cp1251 or shift_jis.", _AMBIGUOUS)],
}

FINEST_BIN = 1e-6
_FOR_ADAPTIVE = {"false_alarm_interval", "min_change", "min_duration", "accept_after", "new"}
_FOR_DERIVATIVE = {"order", "delta", "jump"}


def with_shared(only: Collection[str] = _SHARED, but: Collection[str] = ()) -> Callable[[Command], Command]:
    """Add shared flags to a command. It gets them in its last parameter, `**given`."""

    def add(command: Command) -> Command:
        *own, _ = signature(command).parameters.values()
        shared = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=False if name == "cumulative" else None, annotation=kind)
            for name, kind in _SHARED.items()
            if name in only and name not in but
        ]
        command.__dict__["__signature__"] = Signature([*own, *shared])
        command.__annotations__ |= {each.name: each.annotation for each in shared}
        return command

    return add


def read_options(given: dict[str, Any]) -> Options:
    from app.files.columns.time_column import read_time

    values = {name: value for name, value in given.items() if name in Options.__slots__ and value is not None}
    for name in values.keys() & {"bin", "delta", "per"}:
        values[name] = 0.0 if (name, values[name]) == ("per", "row") else _duration(f"--{name}", values[name])
    for name, flag in (("since", "--from"), ("until", "--until")):
        if name in values and re.fullmatch(r"[\d.]+[mhdw]", values[name]):
            values[name] = time.time() - _duration(flag, values[name])
        elif name in values:
            values[name] = read_time(flag, values[name], given["time_format"], given["time_zone"], given["year"])
    if not 1900 <= values.get("year", 1900) <= 2200:
        raise FileError(f"--year: expected a year such as 2025, got {values['year']}")
    values |= {name: tuple(values[name]) for name in values.keys() & {"label_columns", "split_by"}}
    return Options(**values)


def _duration(flag: str, text: str) -> float:
    from app.model.times import parse_duration

    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise FileError(f"{flag}: {error}") from None
    if seconds < FINEST_BIN:
        raise FileError(f"{flag}: expected at least 1us, got {text}")
    return seconds


def read_settings(given: dict[str, Any]) -> dict[str, Any]:
    derivative = given["method"] == "derivative"
    names = {"method", "direction", *_FOR_ADAPTIVE, *_FOR_DERIVATIVE, *([] if derivative else ["time_zone"])}
    settings = {name: given[name] for name in names if given[name] is not None}
    for name in settings.keys() & (_FOR_ADAPTIVE if derivative else _FOR_DERIVATIVE):
        raise FileError(f"--{name.replace('_', '-')} is for --method {'adaptive' if derivative else 'derivative'}")
    return settings


def new_bank(settings: dict[str, Any], bin: float) -> "Bank":
    from app.model.settings import make_bank, resolve_settings

    try:
        return make_bank(resolve_settings(with_bin(settings, bin)))
    except ValueError as error:
        raise FileError(str(error)) from None
