"""`ratejump send`. It imports its work when it runs, so that `--help` is quick."""

import os
from contextlib import ExitStack
from typing import Annotated, Any

from typer import Option

from app.cli import flags


@flags.with_shared()
def send(
    files: flags.Files,
    url: Annotated[str, Option(envvar="RATEJUMP_URL", help="The service.")] = "http://127.0.0.1:8000",
    **given: Any,
) -> None:
    """Load a file's history into a running service. The token, if one is needed, comes from RATEJUMP_TOKEN."""
    from app.cli.terminal import reporting
    from app.files.columns.rows import Rows, file_inputs
    from app.files.sending import send_rows
    from app.files.service import Service

    with reporting() as reporter, ExitStack() as stack:
        options, settings = flags.read_options(given), flags.read_settings(given)
        service = Service(url, os.environ.get("RATEJUMP_TOKEN", "").strip(), reporter, stack)
        send_rows(
            Rows(file_inputs(files, options, reporter, stack), options, reporter, stack, with_sources=True),
            options,
            settings,
            service,
            reporter,
        )
