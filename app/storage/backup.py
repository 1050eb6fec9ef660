"""Copy a data folder, whether or not a service is running on it. The copy is a data folder itself."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from app.model.errors import CannotStart
from app.storage import checkpoint_file
from app.storage.folder import CHECKPOINT, DATABASE
from app.storage.snapshot import open_snapshot

_NOT_DATA = {"lost+found", ".cache"}


def copy_folder(source: Path, target: Path) -> None:
    """Raises CannotStart, or OSError; nothing is then left at the target."""
    with open_snapshot(source) as snapshot, new_folder(target) as draft:
        if not (found := snapshot.inspect()).problems:
            assert snapshot.database is not None
            try:
                with closing(sqlite3.connect(draft / DATABASE)) as copy:
                    snapshot.database.backup(copy)
                    # So that reading it makes no files beside it.
                    copy.execute("PRAGMA journal_mode = DELETE")
            except sqlite3.Error as error:
                raise CannotStart(f"cannot write to {target}: {error}") from None
            if snapshot.checkpoint:
                snapshot.checkpoint.seek(0)
                with (draft / CHECKPOINT).open("wb") as file:
                    shutil.copyfileobj(snapshot.checkpoint, file)
            return
        # A backup that seems to have worked would in time push out the last good one.
        raise CannotStart(f"{source} was not copied, because {found.problems[0]}. Run `ratejump check --data {source}`")


@contextmanager
def new_folder(target: Path) -> Iterator[Path]:
    """A folder to fill, whose files reach `target` only when all are on disk. The target may be an empty mount."""
    if target.exists() and (not target.is_dir() or {path.name for path in target.iterdir()} - _NOT_DATA):
        raise CannotStart(f"{target} is not empty; name a new folder")
    is_new = not target.exists()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(".partial", f".{target.name}.", target.parent if is_new else target))
    try:
        yield draft
        # In this order a folder that lacks its last file is known to be damaged.
        files = sorted(draft.iterdir(), key=lambda path: path.name != CHECKPOINT)
        for path in files:
            with path.open("r+b") as file:
                os.fsync(file.fileno())
            checkpoint_file.publish(path, (draft if is_new else target) / path.name)
        if is_new:
            checkpoint_file.publish(draft, target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
