"""`ratejump scan`. It imports its work when it runs, so that `--help` is quick."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from app.cli import flags
from app.files.options import FileError, counted


@flags.with_shared(but={"source_column"})
def scan(
    files: Annotated[list[str] | None, flags.FILES] = None,
    strongest: Annotated[bool, Option("--strongest", help="Print each stream's best candidate, alarm or not.")] = False,
    incidents: Annotated[bool, Option("--incidents", help="Print incidents, not alarms.")] = False,
    describe: Annotated[bool, Option("--describe", help="Only read, and print as JSON what was understood.")] = False,
    prometheus: Annotated[str | None, Option(metavar="URL", help="Read from this Prometheus, not from a file.")] = None,
    query: Annotated[str | None, Option(metavar="PROMQL", help="For --prometheus: a counter, or a rate.")] = None,
    json: flags.Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw rate, alarms and score to a .png or .svg.")] = None,
    **given: Any,
) -> None:
    """Find where the rate jumped or dropped in a log, or in a table of counts."""
    from app.cli import scan_output
    from app.cli.terminal import reporting
    from app.files import scanning
    from app.files.binning.loading import load_streams
    from app.files.columns.rows import Rows, file_inputs
    from detector._service import prepare

    if bool(files) == bool(prometheus):
        raise typer.BadParameter("give one or more files, or else --prometheus", param_hint="FILE")
    with reporting() as reporter, ExitStack() as stack:
        options, settings = flags.read_options(given), flags.read_settings(given)
        if strongest and given["method"] == "derivative" and plot is None:
            settings.setdefault("jump", 1.0)  # The best candidate is the same at any threshold.
        if strongest and incidents:
            raise FileError("--strongest gives candidates, which make no --incidents")
        if bool(query) != bool(prometheus) or (prometheus and given["since"] is None):
            raise FileError("--prometheus, --query and --from go together, as in --query http_requests_total --from 7d")
        bank_for = partial(flags.new_bank, settings)
        bank_for(options.bin or options.delta or flags.FINEST_BIN)
        draw = None if plot is None else _drawing(plot)
        if prometheus and query:
            from app.files.columns.remote import prometheus_input

            inputs = [prometheus_input(prometheus, query, options, reporter)]
        else:
            inputs = file_inputs(files or [], options, reporter, stack)
        rows = Rows(inputs, options, reporter, stack)
        streams = load_streams(rows, options, reporter)
        if describe:
            scan_output.print_description(rows, streams)
            return
        if rows.split_labels:
            from app.files.binning.labelled import split_streams

            streams += list(split_streams(rows, streams, options))
        if given["method"] != "derivative":
            prepare(reporter.say)
        findings = (scanning.find_strongest if strongest else scanning.find_alarms)(streams, bank_for, reporter)
        if rows.label_names and findings:
            from app.files.explaining import explain

            findings = explain(rows, findings, options, reporter)
        reporter.say(f"{counted(len(findings), 'candidate' if strongest else 'alarm')}.")
        if (
            findings
            and rows.has_unused_columns
            and not (rows.label_names or options.label_columns or rows.is_cumulative)
        ):
            reporter.say("To ask who is behind a change, name a column with --label-column.")
    if incidents:
        scan_output.print_incidents(findings, json)
    elif json:
        scan_output.print_json(findings)
    else:
        scan_output.print_alarms(findings, with_endings=not strongest)
    if draw:
        with reporting() as reporter:
            draw(plot, streams, findings, bank_for, reporter)


def _drawing(path: Path) -> Callable[..., None]:
    """Whatever would spoil the picture is better found before the file is read."""
    if path.suffix.lower() not in (".png", ".svg"):
        raise FileError(f"--plot: expected a name that ends in .png or .svg, got {path.name!r}")
    if not path.parent.is_dir():
        raise FileError(f"--plot: there is no folder {str(path.parent)!r}")
    if find_spec("matplotlib") is None:
        raise FileError("--plot needs matplotlib: install ratejump with its `plot` extra, as in pip install '.[plot]'")
    from app.cli.plot import draw

    return draw
