"""A small file that says how far the journal has been on disk.

SQLite takes damage in its write-ahead log for the log's end, and drops all after it in silence. The mark shows that.
It is written after each sync and never synced itself, so it may be behind the journal, but is never ahead.
"""

import struct
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_FORM = struct.Struct("<QI")


class Mark:
    def __init__(self, path: Path) -> None:
        path.touch()
        self._file = path.open("r+b", buffering=0)

    def move(self, synced: Sequence[int]) -> None:
        """The records are safe, so a failure here must not fail their requests."""
        if synced:
            with suppress(OSError):
                self._file.seek(0)
                self._file.write(_encode(synced[-1]))

    def close(self) -> None:
        self._file.close()


def read_mark(path: Path) -> int:
    """0 where there is none, or a power cut has torn it."""
    with suppress(OSError, struct.error):
        position: int = _FORM.unpack(stored := path.read_bytes())[0]
        if stored == _encode(position):
            return position
    return 0


def _encode(position: int) -> bytes:
    return _FORM.pack(position, zlib.crc32(position.to_bytes(8, "little")))
