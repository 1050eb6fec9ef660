"""`ratejump backup`: copy all that the service stores."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.stored import Place, on_stored_data


@on_stored_data
def backup(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new folder for the copy.")], place: Place
) -> None:
    """Copy all that the service stores into a new folder. The service can keep running."""
    if place.brokers:
        import asyncio

        from app.cluster.backup import back_up

        asyncio.run(back_up(place.brokers, folder))
    else:
        from app.storage.backup import copy_folder

        copy_folder(place.folder, folder)
    megabytes = sum(path.stat().st_size for path in folder.iterdir()) / 1e6
    print(f"Copied {place} to {folder} ({megabytes:,.1f} MB).")
