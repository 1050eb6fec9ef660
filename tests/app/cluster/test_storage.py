"""Fencing, torn writes and the shared alarm log, against a real broker."""

import asyncio
import random
from contextlib import aclosing

import pytest

from app.cluster.address import read_address
from app.cluster.alarms import SharedAlarms
from app.cluster.broker import PIECE_BYTES, Broker
from app.cluster.fenced_log import Overtaken
from app.cluster.store import PartitionStore, logs
from app.model.findings import Finding
from app.storage.alarm_log import Gap
from app.storage.compression import expand
from benchmarks.brokers import Brokers
from detector import Alarm

pytestmark = pytest.mark.anyio
LARGE = random.Random(0).randbytes(5 * PIECE_BYTES // 2)


@pytest.fixture
async def take_over(tmp_path):
    """Gives a store with a connection and a copy of the alarm log of its own, as another node's would have."""
    opened = []

    async def open_store(epoch, partition=0):
        await (broker := Broker(read_address(brokers.urls))).connect()
        opened.append((broker, alarms := SharedAlarms(broker)))
        for log in (alarms.fenced_log, *logs(broker, partition)):
            await log.make()
        await alarms.open()
        store = PartitionStore(broker, alarms, partition, epoch)
        store.broker, store.alarms = broker, alarms
        await store.take_over()
        return store

    with Brokers(tmp_path, 1) as brokers:
        yield open_store
        for broker, alarms in opened:
            await broker.close()
            alarms.close()


def finding(key, settled=False):
    fields = {"id": 1, "method": "derivative", "direction": "up", "time": 1.0, "time_range": (0.0, 2.0)}
    alarm = Alarm(**fields, detected_at=2.0, rate_before=1.0, jump=1.0, score=9.0, settled=settled)
    return Finding(str(key), f"stream.{key}", alarm, 0.0)


async def chunks(*all_chunks):
    for chunk in all_chunks:
        yield chunk


async def journal(store, after=0):
    return [expand(record) async for _, record in store.replay(after)]


async def checkpoint(store):
    return [chunk async for chunk in store.load_checkpoint()]


async def first_run(alarms, after):
    async with aclosing(alarms.follow(after)) as runs:
        return await anext(runs)


def fail_publish(store, number, delivered):
    """Lose the reply to one of the next publishes; or, if it is not to be delivered, die at it."""
    publish, calls = store.broker.publish, iter(range(1, 1000))

    async def faulty(*arguments):
        if next(calls) == number:
            if not delivered:
                raise SystemError
            await publish(*arguments)
        return await publish(*arguments)

    store.broker.publish = faulty


async def test_the_broker_refuses_an_old_owner_that_has_no_idea_of_the_takeover(take_over):
    old = await take_over(1)
    (position,) = await old.append([b"before"])
    await take_over(2)
    with pytest.raises(Overtaken):
        await old.append([b"tick"])
    with pytest.raises(Overtaken):
        await old.save_checkpoint(position, chunks(b"stale"))
    with pytest.raises(Overtaken):
        await old.log_alarms([finding(1)])
    with pytest.raises(Overtaken):
        await old.take_over()
    new = await take_over(3)
    assert (await journal(new), await checkpoint(new), new.alarms.last_seq) == ([b"before"], [], 0)


@pytest.mark.parametrize("number", [1, 2, 3])
async def test_a_write_whose_acknowledgement_was_lost_is_stored_once(take_over, number):
    fail_publish(store := await take_over(1), number, delivered=True)
    await store.append([LARGE, b"small"])
    assert await journal(await take_over(2)) == [LARGE, b"small"]


async def test_half_an_entry_and_half_a_checkpoint_are_as_good_as_none(take_over):
    old = await take_over(1)
    (position,) = await old.append([b"one"], marks={"node": 1})
    await old.save_checkpoint(position, chunks(LARGE, b"whole"))
    for write in (old.save_checkpoint(position, chunks(b"first", LARGE)), old.append([LARGE], marks={"node": 2})):
        fail_publish(old, 3, delivered=False)
        with pytest.raises(SystemError):
            await write
    await (new := await take_over(2)).append([b"two"])
    assert await checkpoint(new) == [LARGE, b"whole"]
    assert (await journal(new, position), new.marks) == ([b"two"], {"node": 1})


async def test_a_checkpoint_trims_the_journal_and_the_checkpoint_before(take_over):
    store = await take_over(1)
    for _ in range(2):
        await store.append([LARGE])
        position, _ = await store.append([b"in", b"after"])
        await store.save_checkpoint(position, chunks(LARGE))
    sizes = [await store.broker.stream_bytes(log.stream) for log in logs(store.broker, 0)]
    assert sizes[0] < 1000 and len(LARGE) < sizes[1] < 1.1 * len(LARGE)
    assert await journal(await take_over(2), position) == [b"after"]


async def test_owners_that_race_agree_on_every_seq_and_repeat_nothing(take_over):
    async def log(store, partition):
        for key in [*range(partition, 30, 3)] * 2:
            await store.log_alarms([finding(key), finding(key, settled=True)])

    stores = [await take_over(1, partition) for partition in range(3)]
    await asyncio.gather(*map(log, stores, range(3)))
    # No copy is being kept up, so most are behind a client that has seen message 59 elsewhere.
    assert [(await first_run(store.alarms, 59))[0].seq for store in stores] == [60] * 3
    copies = [await first_run(store.alarms, 0) for store in [*stores, await take_over(2)]]
    assert copies == [copies[0]] * 4 and [message.seq for message in copies[0]] == list(range(1, 61))


async def test_numbering_outlives_retention_and_a_copy_that_fell_behind_reports_a_gap(take_over):
    store, behind = await take_over(1), await take_over(1, partition=1)
    for key in range(5):
        await store.log_alarms([finding(key)])
    await store.log_alarms([finding(0, settled=True)])
    await store.alarms.expire(older_than=1.0, most=100, up_to_seq=6)
    await behind.log_alarms([finding(9)])
    for alarms in (behind.alarms, (await take_over(2)).alarms):
        assert await first_run(alarms, 2) == Gap(5)
        assert [(message.seq, message.alarm().id) for message in await first_run(alarms, 5)] == [(6, 1), (7, 7)]


async def test_a_message_that_the_brokers_lost_costs_a_new_node_no_other_alarm(take_over, caplog):
    store = await take_over(1)
    for key in range(3):
        await store.log_alarms([finding(key)])
    await store.broker.client.jetstream().delete_msg("RATEJUMP_ALARMS", store.alarms.fenced_log.end - 1)
    await (new := await take_over(2)).log_alarms([finding(3)])
    assert [message.seq for message in await first_run(new.alarms, 0)] == [1, 3, 4]
    assert "lost the alarm messages 2 to 2" in caplog.text
