"""A cluster's backup: a file for each JetStream stream, and one for the bucket. All are framed as a checkpoint is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from app.storage import checkpoint_file

VALUES, ALARMS = "cluster", "RATEJUMP_ALARMS"
Keep = Callable[[object], None]


def is_cluster_backup(folder: Path) -> bool:
    return (folder / VALUES).is_file() or any(folder.glob("RATEJUMP_JOURNAL_*"))


def names_of(partition: int) -> tuple[str, str]:
    return f"RATEJUMP_JOURNAL_{partition}", f"RATEJUMP_CHECKPOINTS_{partition}"


def count_partitions(folder: Path) -> int:
    """As the table says. Where that is lost, as the files suggest."""
    from app.cluster.table import TABLE_KEY, read_table

    if table := dict(remains(folder / VALUES)).get(TABLE_KEY):
        return len(read_table(table).partitions)
    return 1 + max((int(last) for path in folder.iterdir() if (last := path.name.split("_")[-1]).isdigit()), default=0)


def inspect(folder: Path) -> list[str]:
    """What is wrong with its files."""
    problems = []
    for name in [VALUES, ALARMS, *(name for each in range(count_partitions(folder)) for name in names_of(each))]:
        if not (folder / name).exists():
            problems.append(f"the file {name} is missing")
            continue
        with (folder / name).open("rb") as file:
            if None in checkpoint_file.read_chunks(file):
                problems.append(f"the file {name} is damaged")
    return problems


@contextmanager
def writing(path: Path) -> Iterator[Keep]:
    with path.open("wb") as file:
        file.write(checkpoint_file.FIRST_LINE)
        yield lambda item: checkpoint_file.write_chunk(file, msgspec.msgpack.encode(item))
        checkpoint_file.write_chunk(file, b"")


def read(path: Path) -> Iterator[Any]:
    """Raises Damaged."""
    with path.open("rb") as file:
        yield from map(msgspec.msgpack.decode, checkpoint_file.read_whole(file))


def remains(path: Path) -> Iterator[Any]:
    """Passes over what is damaged or missing."""
    if path.exists():
        with path.open("rb") as file:
            yield from map(msgspec.msgpack.decode, filter(None, checkpoint_file.read_chunks(file)))
