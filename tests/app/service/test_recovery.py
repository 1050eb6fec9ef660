"""Crashes from a seed, with checkpoints that run beside the journal, and detectors that fail."""

import json
import random
from contextlib import suppress

import numpy as np
import pytest

from app.config import Config
from app.decode import decode_events
from app.engine import checkpoint, reads
from app.engine.records import Configure, Delete, Tick, encode_record, events_record, policy_record
from app.errors import CannotStart, StorageError
from app.partition import Partition
from app.storage.folder import FolderStore
from detector._derivative import DerivativeBank
from tests.app.service.rig import DERIVATIVE, START

pytestmark = pytest.mark.anyio
CONFIG = Config(rules=[("d*", DERIVATIVE)])


class Crash(Exception):
    pass


def events(now, body, key=None):
    return events_record(now, [(now, key, decode_events(json.dumps(body).encode(), now, CONFIG.limits))])


def script(seed):
    """Live streams and history, with jumps, repeated keys, changes of settings and deletions."""
    draw, records = np.random.default_rng(seed), [policy_record(START, CONFIG)]
    for second in range(70):
        now, rate = START + second, 100 + 300 * (second // 17 % 2)
        body = [
            {"stream": name, "time": time, "count": int(draw.poisson(rate)), "source": f"host{draw.integers(5)}"}
            for name, time in [("a", now), ("d0", now), ("d1", now), ("d2", second), ("d3", second)]
        ]
        records += [events(now, body, f"key{second}"), Tick(now + 0.5)]
        match draw.integers(20):
            case 0:
                records.append(events(now + 0.5, body, f"key{draw.integers(second + 1)}"))
            case 1:
                records.append(Delete(now + 0.5, f"d{draw.integers(4)}"))
            case 2:
                records.append(Configure(now + 0.5, f"d{draw.integers(4)}", {"order": int(draw.integers(1, 4))}, 3))
            case 3:
                records.append(Configure(now + 0.5, f"d{draw.integers(4)}", {"jump": int(draw.integers(90, 150))}))
    return records


class Life:
    """One run of a process, from recovery until it crashes or the records end."""

    def __init__(self, folder, records, chance=None):
        self.store, self.records, self.chance = FolderStore(folder), records, chance
        self.partition = Partition(self, CONFIG)

    def __getattr__(self, name):
        return getattr(self.store, name)

    def happens(self, odds):
        return self.chance is not None and self.chance.random() < odds

    def risk(self):
        if self.happens(0.02):
            raise Crash

    async def step(self):
        if (done := self.partition.engine.position) < len(self.records):
            (position,) = await self.store.append([encode_record(self.records[done])], sync=False)
            self.risk()
            await self.partition.apply(position, self.records[done], 0)
            self.risk()
            if not self.happens(0.5):
                await self.partition.log_alarms()

    async def save_checkpoint(self, position, chunks):
        async def between_records():
            async for chunk in chunks:
                yield chunk
                while self.happens(0.6):
                    await self.step()

        await self.store.save_checkpoint(position, between_records())

    async def live(self):
        """Everything that a user could tell about the engine, and the whole alarm log."""
        try:
            await self.store.alarms.open()
            await self.partition.restore()
            while self.partition.engine.position < len(self.records):
                await self.step()
                if self.happens(0.1):
                    await self.partition.checkpoint()
            await self.partition.log_alarms()
            engine, log = self.partition.engine, "SELECT * FROM messages"
            streams = {n: (reads.stream(engine, n), reads.series(engine, n, None)) for n in engine.streams.slots}
            messages = await self.store.database.read(lambda connection: connection.execute(log).fetchall())
            return streams, list(engine.receipts.in_order), messages
        finally:
            self.store.close()


@pytest.mark.parametrize("seed", range(3))
async def test_crashes_at_any_moment_change_nothing(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_CHUNK_BYTES", 1000)
    records, chance = script(seed), random.Random(seed)
    undisturbed, disturbed, lives = await Life(tmp_path / "calm", records).live(), None, 0
    while disturbed is None:
        lives += 1
        with suppress(Crash):
            disturbed = await Life(tmp_path / "crashing", records, chance).live()
    assert lives > 1 and len(undisturbed[2]) > 10
    assert disturbed == undisturbed


async def test_a_failing_detector_stops_neither_other_streams_nor_the_next_restart(tmp_path, monkeypatch):
    feed = DerivativeBank._feed

    def fragile(bank, rows, counts):
        found = feed(bank, rows, counts)
        if (counts == 666).any():
            raise ArithmeticError("cannot take 666")
        return found

    def record(second):
        counts = {"d0": 100 + 300 * (second >= 20), "d1": 666 if second in (20, 30) else 100, "d2": 100}
        return events(START, [{"stream": name, "time": second, "count": count} for name, count in counts.items()])

    records = [policy_record(START, CONFIG), *map(record, range(50))]
    sound = await Life(tmp_path / "sound", records).live()
    monkeypatch.setattr(DerivativeBank, "_feed", fragile)
    for _ in range(2):
        streams, _, messages = await Life(tmp_path / "fragile", records).live()
        assert (streams["d0"], streams["d2"]) == (sound[0]["d0"], sound[0]["d2"])
        assert [message[5] for message in messages] == ["d0", "d0"]
        assert (streams["d1"][0].fault, streams["d1"][0].state) == ("ArithmeticError: cannot take 666", "watching")


async def test_a_checkpoint_is_in_small_chunks_and_frees_the_journal(tmp_path):
    body = [{"stream": f"d{n}", "times": [0, 20], "source": "x" * 200} for n in range(1500)]
    life = Life(tmp_path, [policy_record(START, CONFIG), events(START, body)])
    await life.step()
    await life.step()
    await life.partition.checkpoint()
    sizes = [len(chunk) async for chunk in life.load_checkpoint()]
    assert max(sizes) < 2**20 < sum(sizes) / 5
    assert [record async for record in life.replay(2)] == []
    life.close()
    assert len((await Life(tmp_path, life.records).live())[0]) == 1500


@pytest.mark.parametrize(
    ("harm", "cause"), [(lambda saved: saved.replace(b"head", b"heat"), "damaged"), (None, "missing")]
)
async def test_a_harmed_checkpoint_is_refused_and_not_taken_for_an_empty_one(tmp_path, harm, cause):
    life = Life(tmp_path, script(0)[:5])
    for _ in range(5):
        await life.step()
    await life.partition.checkpoint()
    life.close()
    path = tmp_path / "checkpoint"
    path.write_bytes(harm(path.read_bytes())) if harm else path.unlink()
    with pytest.raises(StorageError, match=cause):
        await Life(tmp_path, []).live()


async def test_a_newer_format_is_refused(tmp_path):
    store = FolderStore(tmp_path)
    await store.database.write(lambda connection: connection.execute("PRAGMA user_version = 2").rowcount)
    store.close()
    with pytest.raises(CannotStart, match="has format 2, but this ratejump reads up to format 1"):
        FolderStore(tmp_path)
