"""The command line. Each command imports what it needs when it runs, so that the others start fast."""

import typer

from app.files import commands

cli = typer.Typer(
    help="Tells you within seconds that the rate of some kind of event has jumped or dropped.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
cli.command()(commands.scan)
cli.command()(commands.send)
cli.command()(commands.suspects)


def main() -> None:
    cli()
