"""Crashes from a seed, with checkpoints that run beside the journal, and detectors that fail."""

import itertools
import json
import random
from collections import Counter
from contextlib import suppress
from copy import copy

import numpy as np
import pytest
from msgspec.structs import replace

from app.engine import checkpoint, history, reads, shortcut
from app.engine.records import Configure, Delete, Shortcut, Tick, encode_record, events_record, policy_record
from app.ingest.events import decode_events
from app.model.config import Config
from app.node import recovery
from app.node.partition import Partition
from app.node.recovery import ReplayCost
from app.storage.alarm_tables import as_row
from app.storage.compression import compress
from app.storage.folder import FolderStore
from detector._derivative import DerivativeBank
from tests.app.rig import DERIVATIVE, START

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

    def __init__(self, folder, records, chance=None, shortcuts=False):
        self.shortcuts = shortcuts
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
            if isinstance(self.records[done], Shortcut) and self.partition._may_cut_short and self.shortcuts:
                self.records[done] = replace(await self.partition.make_shortcut(), now=self.records[done].now)
            (position,) = await self.store.append([encode_record(self.records[done])], sync=False)
            self.risk()
            await self.partition.apply(position, self.records[done], 0)
            while self.partition.has_history and not self.happens(0.8):
                await self.partition.feed_history()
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
            while self.partition.has_history:
                await self.partition.feed_history()
            await self.partition.log_alarms()
            engine, log = self.partition.engine, "SELECT * FROM messages"
            streams = {n: (reads.stream(engine, n), reads.series(engine, n, None)) for n in engine.streams.slots}
            messages = await self.store.database.read(lambda connection: connection.execute(log).fetchall())
            return streams, list(engine.receipts.in_order), list(map(as_row, messages))
        finally:
            self.store.close()


async def live_with_crashes(folder, records, seed, monkeypatch, shortcuts=False):
    monkeypatch.setattr(checkpoint, "_CHUNK_BYTES", 1000)
    chance = random.Random(seed)
    for crashes in itertools.count():
        with suppress(Crash):
            outcome = await Life(folder, records, chance, shortcuts).live()
            assert crashes and len(outcome[2]) > 10
            return outcome


@pytest.mark.parametrize("seed", range(2))
async def test_crashes_at_any_moment_change_nothing(seed, tmp_path, monkeypatch):
    undisturbed = await Life(tmp_path / "calm", records := script(seed)).live()
    assert await live_with_crashes(tmp_path / "crashing", records, seed, monkeypatch) == undisturbed


@pytest.mark.parametrize(("seed", "way"), [(3, "history"), (5, "shortcuts"), (6, "shortcuts")])
async def test_bins_that_wait_for_their_detectors_through_crashes_give_the_same_alarms(
    seed, way, tmp_path, monkeypatch
):
    def told(messages):
        alarms = [(row.key, row.type, json.loads(row.body) | {"id": 0, "incident": 0}) for row in messages]
        return sorted(alarms, key=lambda alarm: alarm[:2])

    records = []
    for number, record in enumerate(script(seed)):
        record = replace(record, now=record.now + 3 * (number >= 100))  # An outage breaks the bins' run.
        records.append(replace(record, mute=None) if isinstance(record, Configure) else record)
        records += [Shortcut(record.now, -1, 0, [], [])] * (number % 4 == 3)
    prompt = await Life(tmp_path / "prompt", records).live()
    restores, restore = [], shortcut.restore
    monkeypatch.setattr(shortcut, "restore", lambda *arguments: restores.append(restore(*arguments)))
    for name, bins in (("SLICE_BINS", 1), ("_SHORT_SECONDS", 0), ("_SHORT_BINS", 0)) * (way == "history"):
        monkeypatch.setattr(history, name, bins)
    monkeypatch.setattr("app.node.partition._TURN_SECONDS", 1e-9)
    waited = await live_with_crashes(tmp_path / "waited", records, seed, monkeypatch, way == "shortcuts")
    assert bool(restores) == (way == "shortcuts")
    assert waited[:2] == prompt[:2]
    assert told(waited[2]) == told(prompt[2])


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
        assert [message.stream for message in messages] == ["d0"] * 3
        assert (streams["d1"][0].fault, streams["d1"][0].state) == ("ArithmeticError: cannot take 666", "watching")


async def test_a_checkpoint_is_in_small_chunks_and_frees_the_journal(tmp_path, monkeypatch):
    for way in ("compress", "decompress"):
        monkeypatch.setattr(f"lz4.frame.{way}", bytes)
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


def saves_in_ten_minutes(checkpoint_bytes, shortcut_bytes, may_cut_short=True):
    """Under a load that takes a fifth of a core."""
    cost, saves = ReplayCost(CONFIG.limits, checkpoint_bytes=checkpoint_bytes), Counter()
    for second in range(600):
        cost.note_record(1000, 0.1)
        cost.detecting_seconds += 0.1
        if cost.needs_checkpoint(second, may_cut_short):
            cost.note_checkpoint(copy(cost), checkpoint_bytes, second)
            saves["checkpoints"] += 1
        elif may_cut_short and cost.needs_shortcut:
            cost.note_shortcut(shortcut_bytes, 0.05)
            saves["shortcuts"] += 1
    return saves


def test_shortcuts_stand_in_for_most_checkpoints_only_where_they_are_much_smaller():
    large = saves_in_ten_minutes(400 << 20, 4 << 20)
    assert large["checkpoints"] == 2 and large["shortcuts"] > 40
    for others in ((1 << 20, 1000), (400 << 20, 200 << 20), (400 << 20, 4 << 20, False)):
        assert (saves := saves_in_ten_minutes(*others))["checkpoints"] > 20 and saves["shortcuts"] <= 1


@pytest.mark.parametrize("size", [10, 5000, 5_000_000])
def test_a_shortcut_is_told_from_other_records_however_it_is_stored(size):
    made = Shortcut(1.0, 2, 3, [bytes(size)], [])
    assert recovery._as_shortcut(compress(encode_record(made))) == made
    assert recovery._as_shortcut(compress(encode_record(Delete(1.0, "shortcut" * size)))) is None
