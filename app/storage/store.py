"""What one engine needs from storage."""

from collections.abc import AsyncIterator, Sequence
from typing import Protocol

from app.model.errors import StorageError
from app.model.findings import Finding


class Damaged(StorageError):
    """What is stored is not what was written, so trying again will not help."""

    def __str__(self) -> str:
        return f"{self.args[0]}. Run `ratejump check`, or restore a backup"


class Store(Protocol):
    """Any method may raise StorageError, and may then be tried again."""

    async def append(self, records: Sequence[bytes], sync: bool = True) -> Sequence[int]:
        """Add records to the journal and give their positions, which rise from 1.

        Without `sync` they may be lost in a power cut, but never if anything stored after them survives.
        """

    def replay(self, after: int) -> AsyncIterator[tuple[int, bytes]]:
        """The journal's records after a position, up to its present end. Each has yet to be expanded."""

    async def save_checkpoint(self, position: int, chunks: AsyncIterator[bytes]) -> None:
        """Replace the checkpoint, wholly or not at all, and then drop the journal up to `position`."""

    def load_checkpoint(self) -> AsyncIterator[bytes]:
        """The chunks last saved; none in a new store."""

    async def log_alarms(self, findings: Sequence[Finding]) -> None:
        """Add findings to the alarm log, in order, which ignores those that it has already."""
