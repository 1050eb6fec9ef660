"""A node's part in its cluster: joining and leaving, owning partitions, leading, and telling the others how it is."""

import asyncio
import logging
import os
import re
import secrets
import socket
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import TypeVar

import msgspec

from app.cluster import health, settings
from app.cluster.address import Address
from app.cluster.alarms import SharedAlarms
from app.cluster.broker import Broker
from app.cluster.calls import PATIENCE_SECONDS, Calls
from app.cluster.leases import LEASE_SECONDS, Leases
from app.cluster.owner import Owner
from app.cluster.owners import Owners
from app.cluster.peers import OUTAGE_SECONDS, STATUS_SECONDS, SUBJECT, Peers, Status
from app.cluster.store import PartitionStore, logs
from app.cluster.table import TABLE_KEY
from app.cluster.write_queue import WriteQueue
from app.model import views
from app.model.config import Config
from app.model.errors import CannotStart, StorageError
from app.node.meter import Meter
from app.node.writer import RETRY_SECONDS, STALL_SECONDS, QueueBound

log = logging.getLogger("ratejump")
Result = TypeVar("Result")
_CONNECT_SECONDS, _PREPARE_SECONDS = 10.0, 60.0
_HAND_OVER_SECONDS = 20.0
_TRIM_SECONDS = 5.0
_POLL_SECONDS = 0.05
_decode_status = msgspec.msgpack.Decoder(Status).decode


class Membership:
    def __init__(self, address: Address, config: Config, clock: Callable[[], float] = time.time) -> None:
        self._config, self.now = config, clock
        self._wanted_partitions = settings.wanted_partitions(config)
        self._name = f"{re.sub('[^A-Za-z0-9]+', '-', socket.gethostname())[:30]}-{secrets.token_hex(4)}"
        self._broker = Broker(address)
        self.alarms = SharedAlarms(self._broker)
        self._leases = Leases(self._broker, self._name, settings.digest(config))
        self._owners = Owners(self._leases, self._name, self._make_owner)
        self._calls = Calls(self._broker, self._name, self._owner_of, self._owners.serve)
        self._peers, self._meter, self._queued = Peers(), Meter(clock()), QueueBound(config.limits)
        self._queues: list[WriteQueue] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._refused = self._keys_full = False
        self._storage_bytes = 0

    async def start(self) -> None:
        try:
            async with asyncio.timeout(_CONNECT_SECONDS) as deadline:
                await self._broker.connect()
                deadline.reschedule(asyncio.get_running_loop().time() + _PREPARE_SECONDS)
                await self._open_table()
                deadline.reschedule(None)
                await self._leases.upgrade()
                deadline.reschedule(asyncio.get_running_loop().time() + _PREPARE_SECONDS)
                await self._prepare()
        except (TimeoutError, CannotStart) as error:
            await self._broker.close()
            self.alarms.close()
            raise CannotStart(
                str(error) or f"cannot use NATS at {self._broker.address}: {self._broker.last_error}"
            ) from None
        await self.alarms.open()
        await self._calls.open()
        await self._broker.listen(SUBJECT, lambda packed: self._hear(_decode_status(packed)))
        await self._leases.join(settings.policy_of(self._config, len(self._queues)))
        log.info("joined the cluster as node %s", self._name)
        jobs = [
            self._leases.keep(self._follow_leases),
            self.alarms.keep_up(),
            self._keep_sending_status(),
            self._keep_trimming(),
        ]
        self._tasks = [
            asyncio.create_task(_exit_on_failure(job)) for job in jobs + [queue.run() for queue in self._queues]
        ]
        await _until(lambda: len(self._peers.reports) == len(self._queues), LEASE_SECONDS)

    async def stop(self) -> None:
        leases = self._leases
        leases.begin_leaving()
        await _until(
            lambda: not leases.table.held_by(self._name) or leases.age_seconds > LEASE_SECONDS, _HAND_OVER_SECONDS
        )
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._owners.abandon()
        with suppress(TimeoutError):
            async with asyncio.timeout(RETRY_SECONDS):
                # Its senders need a moment to find another node.
                await self._send_status(RETRY_SECONDS)
                await leases.leave()
        await self._broker.close()
        self.alarms.close()

    def turned_away(self) -> None:
        self._meter.refused += 1
        self._refused = True

    def health(self) -> views.Health:
        state = self._meter.health(self.now())
        state.seq, state.storage_bytes = self.alarms.last_seq, self._storage_bytes
        state.problems = list(self._owners.failures.values())
        health.describe(state, self._name, self._leases, self._peers, self._broker)
        return state

    async def get_value(self, key: str) -> bytes | None:
        return (await self._in_time(self._broker.get(f"value.{key.encode().hex()}_")))[0]

    async def put_value(self, key: str, value: bytes) -> None:
        await self._in_time(self._broker.put(f"value.{key.encode().hex()}_", value))

    async def lead(self, job: Callable[[], Awaitable[None]]) -> None:
        while True:
            await _until(lambda: self._leases.leading, None)
            await self.alarms.catch_up()
            if not self._leases.leading:
                continue
            task = asyncio.ensure_future(job())
            try:
                while self._leases.leading:
                    if (await asyncio.wait([task], timeout=_POLL_SECONDS))[0]:
                        return task.result()
            finally:
                task.cancel()
                await asyncio.wait([task])

    async def _open_table(self) -> None:
        # In this order, because a cluster's first node makes the table before the streams.
        was_used = await self._broker.has_stream(self.alarms.fenced_log.stream)
        if was_used and not (await self._broker.has_bucket() and (await self._broker.get(TABLE_KEY))[0]):
            raise CannotStart("the brokers have ratejump's streams, but have lost its bucket. Run `ratejump check`")
        await self._broker.make_bucket()
        policy = settings.policy_of(self._config, self._wanted_partitions or settings.DEFAULT_PARTITIONS)
        await self._leases.open(policy, self._wanted_partitions)

    async def _prepare(self) -> None:
        partitions = range(len(self._leases.table.partitions))
        self._share = settings.share_of(self._config, len(partitions))
        self._queues = [WriteQueue(self._calls, self._name, partition, self.now) for partition in partitions]
        self._logs = [
            self.alarms.fenced_log,
            *(each for partition in partitions for each in logs(self._broker, partition)),
        ]
        await asyncio.gather(*(each.make() for each in self._logs))

    def _owner_of(self, partition: int) -> str | None:
        return self._leases.table.partitions[partition].node

    def _make_owner(self, partition: int, epoch: int) -> Owner:
        store = PartitionStore(self._broker, self.alarms, partition, epoch)
        return Owner(store, self.alarms, self._peers, self._share, self.now)

    def _follow_leases(self) -> None:
        self._peers.expect(self._leases.table.nodes)
        self._owners.follow_leases()

    async def _keep_sending_status(self) -> None:
        outage_since = None
        while True:
            before = time.monotonic()
            await asyncio.sleep(STATUS_SECONDS)
            slept = time.monotonic() - before
            # The others have seen a long stall for themselves. What is news is the rush of old requests after it.
            await self._send_status(min(slept, OUTAGE_SECONDS) if slept > STATUS_SECONDS + STALL_SECONDS else 0.0)
            if (behind := self._peers.behind_seconds()) <= OUTAGE_SECONDS:
                outage_since = None
                continue
            outage_since = outage_since or self.now() - behind
            for owner in self._owners.running.values():
                owner.lose(outage_since)

    async def _send_status(self, lost_seconds: float) -> None:
        self._meter.sample(now := self.now())
        rate, waiting = self._meter.health(now).events_per_second, max(queue.waiting_seconds for queue in self._queues)
        reports = {partition: owner.report() for partition, owner in self._owners.running.items()}
        status, self._refused = Status(self._name, now, rate, waiting, lost_seconds, self._refused, reports), False
        self._hear(status)
        await self._broker.send(SUBJECT, msgspec.msgpack.encode(status))

    def _hear(self, status: Status) -> None:
        self._peers.hear(status, now := self.now())
        self._keys_full = any(report.keys_full for report in self._peers.reports.values())
        for owner in self._owners.running.values():
            if status.lost_seconds:
                owner.lose(now - status.lost_seconds)
            if status.refused:
                owner.note_refusal()

    async def _keep_trimming(self) -> None:
        limits, reports = self._config.limits, self._peers.reports
        while True:
            self._storage_bytes = sum([await self._broker.stream_bytes(each.stream) for each in self._logs])
            if len(reports) == len(self._queues):
                safe_seq = min(self.alarms.last_seq, *(report.safe_seq for report in reports.values()))
                with suppress(StorageError):
                    await self.alarms.expire(self.now() - limits.alarm_retention, limits.max_alarm_messages, safe_seq)
            await asyncio.sleep(_TRIM_SECONDS)

    async def _in_time(self, work: Awaitable[Result]) -> Result:
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                return await work
        except TimeoutError:
            raise StorageError(f"storage failed: {self._broker.last_error}") from None


async def _until(condition: Callable[[], bool], most_seconds: float | None) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(most_seconds):
            while not condition():
                await asyncio.sleep(_POLL_SECONDS)


async def _exit_on_failure(job: Coroutine[None, None, None]) -> None:
    """Half a node would keep its leases and serve nobody. A dead one is replaced in seconds, and loses nothing."""
    try:
        await job
    except Exception:
        log.exception("this node cannot go on")
        os._exit(1)
