"""`ratejump restore`: put a backup in place."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.stored import Place, on_stored_data
from app.model.errors import CannotStart


@on_stored_data
def restore(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="What `ratejump backup` made.")], place: Place
) -> None:
    """Put a backup into a new data folder, or into empty NATS servers. It never overwrites anything."""
    import asyncio

    from app.cluster.backup_files import is_cluster_backup
    from app.storage.backup import copy_folder

    if not folder.is_dir():
        raise CannotStart(f"there is no folder {folder}")
    if is_cluster_backup(folder) and not place.brokers:
        raise CannotStart(f"{folder} is a cluster's backup; give the NATS servers for it with --nats")
    if place.brokers and not is_cluster_backup(folder):
        raise CannotStart(f"{folder} is not a cluster's backup, and a data folder cannot move into a cluster")
    if place.brokers:
        from app.cluster import backup

        asyncio.run(backup.restore(folder, place.brokers))
    else:
        copy_folder(folder, place.folder)
    print(f"Restored {folder} to {place.brokers or place.folder}. You can start `ratejump serve` on it.")
