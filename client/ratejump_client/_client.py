"""The public face, and what happens to it when the process forks or exits."""

import atexit
import os
import time as clock
import weakref
from collections.abc import Iterator
from typing import Self

from ratejump_client._alarms import Alarm, follow
from ratejump_client._sender import EXIT_SECONDS, Sender
from ratejump_client._service import Service


class Client:
    """Records events in the background. Make one and share it: it is safe across threads and forks.

    Args:
        url: The service's. By default `RATEJUMP_URL`, or else `http://127.0.0.1:8000`.
        token: By default `RATEJUMP_TOKEN`, or else `RATEJUMP_INGEST_TOKEN`.
        max_buffered: How many records may wait while the service is away. Further ones are dropped.
    """

    def __init__(self, url: str | None = None, *, token: str | None = None, max_buffered: int = 100_000) -> None:
        if max_buffered < 1:
            raise ValueError(f"expected max_buffered of at least 1, got {max_buffered}")
        self._service = Service(
            url or os.environ.get("RATEJUMP_URL") or "http://127.0.0.1:8000",
            token or os.environ.get("RATEJUMP_TOKEN") or os.environ.get("RATEJUMP_INGEST_TOKEN"),
        )
        self._max_buffered = max_buffered
        self._start_afresh()
        _clients.add(self)

    def record(self, stream: str, count: int = 1, *, time: float | None = None, source: str | None = None) -> None:
        """Note `count` events, now or at a Unix `time`. Never blocks and never raises: see `dropped`."""
        self._sender.add((stream, count, clock.time() if time is None else time, source))

    @property
    def dropped(self) -> int:
        """How many of this process's calls of `record` were lost: to a full buffer, or as invalid or refused."""
        return self._sender.dropped

    def flush(self, timeout: float = EXIT_SECONDS) -> bool:
        """Send what has been recorded so far. False if some is still waiting after at most `timeout` seconds."""
        return self._sender.flush(min(timeout, 86400.0))

    def close(self) -> None:
        """Flush, and drop whatever is left or is recorded later. This happens by itself at exit."""
        self._sender.close()

    def alarms(self, stream: str = "*", *, after: int | None = None) -> Iterator[Alarm]:
        """Each new alarm of the streams that match a glob, once and in order, for ever.

        It waits out restarts and lost connections. `after` is the `id` of the last alarm already seen, or 0 for all
        that are stored. Raises httpx.HTTPStatusError for what waiting cannot mend, such as a wrong token.
        """
        return follow(self._service, stream, after)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _start_afresh(self) -> None:
        self._sender = Sender(self._service, self._max_buffered)
        _senders.add(self._sender)


_clients: weakref.WeakSet[Client] = weakref.WeakSet()
_senders: weakref.WeakSet[Sender] = weakref.WeakSet()
"""A sender's thread keeps it alive, so its records go out even if its client has been forgotten."""


def _after_fork() -> None:
    # The records, locks and connections that the child has inherited are the parent's to use.
    _senders.clear()
    for client in list(_clients):
        client._start_afresh()


@atexit.register
def _at_exit() -> None:
    deadline = clock.monotonic() + EXIT_SECONDS
    for sender in list(_senders):
        sender.close(max(deadline - clock.monotonic(), 0.5))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
