"""`ratejump check`: say what is damaged, and save the rest."""

import shlex
import tempfile
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.stored import Place, on_stored_data
from app.files.options import counted

if TYPE_CHECKING:
    from app.cluster.address import Address
    from app.node.salvage import Salvaged

_Salvage = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="Save all that can be read into this new folder.")
]


@on_stored_data
def check(salvage: _Salvage = None, *, place: Place) -> None:
    """Read all that is stored, and say what is damaged. It changes nothing, and the service can keep running."""
    from app.cluster.backup_files import is_cluster_backup

    if place.brokers:
        sound = _check_cluster(place.brokers, salvage)
    elif is_cluster_backup(place.folder):
        sound = _check_cluster_backup(place.folder, salvage)
    else:
        sound = _check_folder(place.folder, salvage)
    if not sound and not salvage:
        # The brokers' address may hold a password.
        where = "--nats URLS" if place.brokers else f"--data {shlex.quote(str(place.folder))}"
        print(f"To save the rest: ratejump check {where} --salvage NEW_FOLDER")
        raise typer.Exit(1)


def _check_folder(folder: Path, target: Path | None) -> bool:
    from app.storage.snapshot import open_snapshot

    with open_snapshot(folder) as snapshot:
        sound = _report(folder, snapshot.inspect().problems)
        if target:
            from app.node.salvage import salvage

            _save(lambda: salvage(snapshot, target), target, "serve --data {}")
    return sound


def _check_cluster_backup(folder: Path, target: Path | None) -> bool:
    from app.cluster.backup_files import inspect

    sound = _report(folder, inspect(folder))
    if target:
        _save_cluster(folder, target)
    return sound


def _check_cluster(address: "Address", target: Path | None) -> bool:
    import asyncio

    from app.cluster.backup import back_up, copy_remains
    from app.storage.store import Damaged

    problems = []
    with tempfile.TemporaryDirectory() as scratch:
        try:
            asyncio.run(back_up(address, Path(scratch)))
        except Damaged as damage:
            problems.append(damage.args[0])
    sound = _report(f"The cluster at {address}", problems)
    if target:
        with tempfile.TemporaryDirectory() as scratch:
            asyncio.run(copy_remains(address, Path(scratch)))
            _save_cluster(Path(scratch), target)
    return sound


def _save_cluster(remains: Path, target: Path) -> None:
    from app.cluster import require_extra

    require_extra("--salvage for a cluster")
    from app.cluster.salvage import salvage

    _save(lambda: salvage(remains, target), target, "restore {} --nats URLS, with brokers that are empty")


def _save(salvage: Callable[[], Coroutine[None, None, "Salvaged"]], target: Path, next_step: str) -> None:
    import asyncio

    from detector._service import prepare

    prepare(print)
    saved = asyncio.run(salvage())
    print(f"Saved {counted(saved.streams, 'stream')} and {counted(saved.alarm_messages, 'alarm message')} in {target}.")
    print(f"To use it: ratejump {next_step.format(shlex.quote(str(target)))}")


def _report(what: object, problems: list[str]) -> bool:
    print(f"{what} is damaged:" if problems else f"{what} is sound.")
    for problem in problems:
        print(f"- {problem}")
    return not problems
