"""`ratejump suspects`. It imports its work when it runs, so that `--help` is quick."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from json import dumps
from typing import TYPE_CHECKING, Any

from app.cli import flags
from app.files.options import FileError, Reporter, counted

if TYPE_CHECKING:
    from detector._service import Suspects

_MOST_CASCADE_BINS = 5000
_MOST_LISTED = 20
_FLAGS = {
    *("time_column", "count_column", "stream_column", "source_column", "match", "bin"),
    *("time_format", "time_zone", "year", "decimal_mark", "encoding"),
}


@flags.with_shared(only=_FLAGS)
def suspects(
    files: flags.Files,
    json: flags.Json = False,
    **given: Any,
) -> None:
    """Name the sources that were there whenever the rate rose. The columns are stream, time and source."""
    from app.cli.terminal import reporting
    from app.files.binning.loading import load_streams
    from app.files.columns.rows import Rows, file_inputs
    from app.files.scanning import find_alarms
    from app.files.suspects import name_suspects
    from detector._service import prepare

    with reporting() as reporter, ExitStack() as stack:
        options = replace(flags.read_options(given), most_bins=_MOST_CASCADE_BINS)
        rows = Rows(file_inputs(files, options, reporter, stack), options, reporter, stack, with_sources=True)
        if not rows.has_sources:
            raise FileError(f"found no column of sources among {rows.column_listing}; name one with --source-column")
        streams = load_streams(rows, options, reporter)
        prepare(reporter.say)
        found = name_suspects(
            rows, find_alarms(streams, partial(flags.new_bank, {"direction": "up"}), reporter), len(streams)
        )
        _explain(found, len(streams), reporter)
    _print_suspects(found, json)


def _explain(found: "Suspects", streams: int, reporter: Reporter) -> None:
    compared = counted(found.alarms, "rise") if streams == 1 else f"the rises of {counted(found.alarms, 'cascade')}"
    if streams > 1 and found.alarms < streams:
        reporter.say(f"Left out {counted(streams - found.alarms, 'cascade')} with no rise.")
    if not found.alarms:
        reporter.say("Too few alarms to tell: the rate never rose.")
    elif found.verdict == "too_few":
        reporter.say(
            f"Too few alarms to tell: {counted(len(found.sources), 'source')} could have been at {compared} by chance."
        )
    elif found.verdict == "nobody":
        reporter.say(f"Compared {compared}: no source was at all of them.")
    else:
        reporter.say(f"Compared {compared}: {counted(len(found.sources), 'source')} turned up at every one.")


def _print_suspects(found: "Suspects", as_json: bool) -> None:
    from app.cli.terminal import print_table

    if as_json:
        for source in found.sources:
            print(dumps({"source": source, "alarms": found.alarms, "verdict": found.verdict}))
    elif found.verdict == "named" or 0 < len(found.sources) <= _MOST_LISTED:
        heading = "Suspect" if found.verdict == "named" else "Not yet ruled out"
        print_table([heading], [[source] for source in found.sources])
