"""Copy all that a cluster stores into a folder while it runs, and put such a copy into empty brokers.

A copy must have each journal from before its checkpoint, every alarm that a checkpoint has seen, and no alarm that
its journals do not lead to. So the journals are followed from first to last, while the checkpoints are copied, and
after them the alarms.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Any

from app.cluster.address import Address
from app.cluster.backup_files import VALUES, Keep, inspect, read, writing
from app.cluster.broker import Broker
from app.cluster.fenced_log import FencedLog, Missing
from app.cluster.settings import MOST_PARTITIONS
from app.cluster.store import find_ends, first_needed, logs
from app.cluster.table import TABLE_KEY, read_table
from app.engine.checkpoint import position_of
from app.model.errors import CannotStart, StorageError
from app.storage.backup import new_folder
from app.storage.store import Damaged

_SILENCE_SECONDS = 10.0
_FOLLOW_SECONDS = 0.05
_TRIES = 20
_STILL_SECONDS = 1.5
"""A running node writes more often than this."""


async def back_up(address: Address, target: Path) -> None:
    """Raises CannotStart, StorageError or OSError."""
    async with _connected(address) as broker:
        if not (table := await _read_table(broker, address)):
            raise Damaged("the brokers have lost the bucket ratejump")
        partitions = len(read_table(table).partitions)
        for log in _all_logs(broker, partitions):
            if not await broker.has_stream(log.stream):
                raise Damaged(f"the brokers have lost {log.stream}")
        with new_folder(target) as draft:
            await _again_if_trimmed(partial(_copy_all, broker, partitions, draft))


async def copy_remains(address: Address, folder: Path) -> None:
    """Whatever the brokers of a stopped cluster still have, for a salvage. Raises as `back_up` does."""

    async def ends() -> list[int]:
        await asyncio.gather(*(log.seek_end() for log in left))
        return [log.end for log in left]

    async with _connected(address) as broker:
        left = [log for log in _all_logs(broker, MOST_PARTITIONS) if await broker.has_stream(log.stream)]
        before = await ends()
        await asyncio.sleep(_STILL_SECONDS)
        if await ends() != before:
            raise CannotStart("the cluster is running, and a salvage would lack what it takes next; stop its nodes")
        if await _read_table(broker, address):
            await _copy_values(broker, folder)
        for log in left:
            with writing(folder / log.stream) as keep:
                async for message in log.remains():
                    await asyncio.to_thread(keep, message)


async def restore(source: Path, address: Address) -> None:
    """Raises CannotStart, StorageError or OSError."""
    if problems := inspect(source):
        raise CannotStart(f"{source} was not restored, because {problems[0]}. Run `ratejump check --data {source}`")
    values = dict(read(source / VALUES))
    partitions = len(read_table(table := values.pop(TABLE_KEY)).partitions)
    async with _connected(address) as broker:
        for log in (every := _all_logs(broker, partitions)):
            if await broker.has_bucket() or await broker.has_stream(log.stream):
                raise CannotStart(
                    f"{address} already holds a ratejump cluster, or part of one; use brokers that are empty"
                )
        for log in every:
            await log.make_from(read(source / log.stream))
        await broker.make_bucket()
        # The table comes last, as no node starts without it.
        for key, value in [*values.items(), (TABLE_KEY, table)]:
            await broker.put(key, value)


async def _read_table(broker: Broker, address: Address) -> bytes | None:
    """None where it is lost."""
    table = (await broker.get(TABLE_KEY))[0] if await broker.has_bucket() else None
    if not table and not await broker.has_stream(_alarm_log(broker).stream):
        raise CannotStart(f"there is no ratejump cluster at {address}")
    return table


async def _copy_values(broker: Broker, folder: Path) -> None:
    with writing(folder / VALUES) as keep:
        async for item in broker.items():
            keep(item)


async def _copy_all(broker: Broker, partitions: int, folder: Path) -> None:
    await _copy_values(broker, folder)
    firsts: dict[str, int] = {}
    begun, rest_copied = asyncio.Barrier(partitions + 1), asyncio.Event()

    async def copy_rest() -> None:
        await begun.wait()
        for partition in range(partitions):
            await _again_if_trimmed(partial(_copy_checkpoint, broker, partition, folder, firsts))
        await _again_if_trimmed(partial(_copy_alarms, broker, folder))
        rest_copied.set()

    async def follow(journal: FencedLog[Any]) -> None:
        first, finished = await journal.next_after(0) or 1, False
        firsts[journal.stream] = first
        await begun.wait()
        with writing(folder / journal.stream) as keep:
            while not finished:
                await asyncio.sleep(_FOLLOW_SECONDS)
                finished = rest_copied.is_set()
                await journal.seek_end()
                await _copy(journal, first, keep)
                first = journal.end + 1

    jobs = [copy_rest(), *(follow(logs(broker, partition)[0]) for partition in range(partitions))]
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


async def _copy_checkpoint(broker: Broker, partition: int, folder: Path, firsts: dict[str, int]) -> None:
    """`firsts` has the sequence from which each journal is being copied."""
    journal, checkpoints = logs(broker, partition)
    await find_ends(journal, checkpoints)
    async for _, _, head in checkpoints.read(checkpoints.state.first, checkpoints.state.last):
        if (needed := first_needed(position_of(head))) < firsts[journal.stream]:
            raise Missing(f"message {needed} is missing from {journal.stream}")
        break
    with writing(folder / checkpoints.stream) as keep:
        await _copy(checkpoints, checkpoints.state.first, keep)


async def _copy_alarms(broker: Broker, folder: Path) -> None:
    await (alarms := _alarm_log(broker)).seek_end()
    with writing(folder / alarms.stream) as keep:
        await _copy(alarms, await alarms.next_after(0) or 1, keep)


async def _copy(log: FencedLog[Any], first: int, keep: Keep) -> None:
    async for message in log.messages(first, log.end):
        await asyncio.to_thread(keep, message)


async def _again_if_trimmed(copy: Callable[[], Awaitable[None]]) -> None:
    """An owner may drop what is being read, once it has a newer checkpoint. What is missing twice is lost."""
    missed: set[tuple[object, ...]] = set()
    while len(missed) < _TRIES:
        try:
            return await copy()
        except Missing as error:
            if error.args in missed:
                raise
            missed.add(error.args)
    raise StorageError("the cluster changes faster than it can be copied; run this nearer to the brokers")


def _alarm_log(broker: Broker) -> FencedLog[dict[str, Any]]:
    return FencedLog(broker, "alarms", {})


def _all_logs(broker: Broker, partitions: int) -> list[FencedLog[Any]]:
    return [_alarm_log(broker), *(log for partition in range(partitions) for log in logs(broker, partition))]


@asynccontextmanager
async def _connected(address: Address) -> AsyncIterator[Broker]:
    """A node waits for its brokers for ever. A command gives up when they have not answered for a while."""
    broker, loop = Broker(address), asyncio.get_running_loop()
    try:
        async with asyncio.timeout(_SILENCE_SECONDS) as deadline:
            broker.on_answer = lambda: deadline.reschedule(loop.time() + 3 * _SILENCE_SECONDS)
            await broker.connect()
            yield broker
    except TimeoutError:
        raise CannotStart(f"cannot use NATS at {address}: {broker.last_error}") from None
    finally:
        await broker.close()
