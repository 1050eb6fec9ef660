"""The commands `scan`, `send` and `suspects`. They import their work when they run, so that `--help` is quick."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Option

from app.files.options import DecimalMark, FileError, Options, TimeFormat, counted

if TYPE_CHECKING:
    from detector._bank import Bank


def _option(metavar: str | None, help: str, panel: str, *flags: str) -> Any:
    return Option(*flags, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


File = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="CSV, TSV, JSON, JSON Lines, a list of times or an access log; may be gzipped. - is standard input.",
    ),
]
TimeColumn = Annotated[str | None, _option("NAME", "The column of times.", "Columns")]
CountColumn = Annotated[
    str | None, _option("NAME", "The column of counts, or none if each row is one event.", "Columns")
]
StreamColumn = Annotated[str | None, _option("NAME", "The column that tells streams apart, or none.", "Columns")]
SourceColumn = Annotated[str | None, _option("NAME", "The column that says who caused each event.", "Columns")]
Cumulative = Annotated[bool, _option(None, "The counts are running totals.", "Columns", "--cumulative")]
Bin = Annotated[str | None, _option("DURATION", "Such as 20ms, 5m or 1d. By default chosen from the data.", "Time")]
Since = Annotated[str | None, _option("TIME", "Leave out what came before, such as 2025-03-01.", "Time", "--from")]
Until = Annotated[str | None, _option("TIME", "Leave out this time and what came after.", "Time")]
Format = Annotated[
    TimeFormat | None,
    _option("FORM", "day-first, month-first, serial (spreadsheet dates) or unix.", "Where a file is ambiguous"),
]
Zone = Annotated[
    str | None,
    _option("ZONE", "Of dates with no offset, such as Europe/Berlin. By default UTC.", "Where a file is ambiguous"),
]
Mark = Annotated[DecimalMark | None, _option("MARK", "A point or a comma.", "Where a file is ambiguous")]
Encoding = Annotated[str | None, _option("NAME", "Such as cp1251 or shift_jis.", "Where a file is ambiguous")]
Method = Annotated[
    Literal["adaptive", "derivative"] | None, _option("METHOD", "adaptive (the default) or derivative.", "Detection")
]
Direction = Annotated[
    Literal["both", "up", "down"] | None, _option("WAY", "both (the default), up or down.", "Detection")
]
Interval = Annotated[
    str | None, _option("DURATION", "Time between false alarms in a stream. By default ten million bins.", "Detection")
]
Order = Annotated[int | None, _option("K", "For derivative: its order, from 1 to 12.", "Detection")]
Delta = Annotated[str | None, _option("DURATION", "For derivative: its step.", "Detection")]
Jump = Annotated[
    float | None, _option("RATE", "For derivative: the jump to look for, in events a second.", "Detection")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object a line.")]

_DETECTION = ("method", "direction", "false_alarm_interval", "order", "delta", "jump")


def scan(
    context: typer.Context,
    file: File,
    time_column: TimeColumn = None,
    count_column: CountColumn = None,
    stream_column: StreamColumn = None,
    cumulative: Cumulative = False,
    bin: Bin = None,
    since: Since = None,
    until: Until = None,
    strongest: Annotated[bool, Option("--strongest", help="Print each stream's best candidate, alarm or not.")] = False,
    json: Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw rate, alarms and score to a .png or .svg.")] = None,
    method: Method = None,
    direction: Direction = None,
    false_alarm_interval: Interval = None,
    order: Order = None,
    delta: Delta = None,
    jump: Jump = None,
    time_format: Format = None,
    time_zone: Zone = None,
    decimal_mark: Mark = None,
    encoding: Encoding = None,
) -> None:
    """Find the abrupt changes of rate in a file of events or counts."""
    from app.files import results, scanning
    from app.files.loading import load_streams
    from app.files.rows import Rows
    from app.files.terminal import speaking

    with speaking() as voice, ExitStack() as stack:
        options = _options(context.params)
        streams = load_streams(Rows(file, options, voice, stack), options, voice)
        bank_for = _bank_maker(context.params)
        findings = (scanning.find_strongest if strongest else scanning.find_alarms)(streams, bank_for, voice)
        voice.say(f"{counted(len(findings), 'candidate' if strongest else 'alarm')}.")
    (results.print_json if json else results.print_alarms)(findings)


def send(file: File) -> None:
    """Load a file's history into a running service."""
    raise NotImplementedError


def suspects(file: File) -> None:
    """Name the sources that were there at the jump in every cascade."""
    raise NotImplementedError


def _options(given: dict[str, Any]) -> Options:
    from app.times import parse_duration, parse_time

    def parse(name: str, flag: str, read: Callable[[str], float]) -> float | None:
        try:
            return None if given.get(name) is None else read(given[name])
        except ValueError as error:
            raise FileError(f"{flag}: {error}") from None

    since, until = parse("since", "--from", parse_time), parse("until", "--until", parse_time)
    plain = {name: value for name, value in given.items() if name in Options.__slots__}
    bounds = {"since": -math.inf if since is None else since, "until": math.inf if until is None else until}
    return Options(**plain | bounds | {"bin": parse("bin", "--bin", parse_duration)})


def _bank_maker(given: dict[str, Any]) -> Callable[[float], "Bank"]:
    from app.settings import make_bank, resolve_settings

    return lambda bin: make_bank(resolve_settings({name: given.get(name) for name in _DETECTION} | {"bin": bin}))
