"""What the release stored opens whole. make_format_1.py tells the story that is in each fixture."""

import asyncio
import os
import signal
import sqlite3
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack, closing

import msgspec
import numpy as np
import pytest

from app.cluster import leases
from app.cluster.address import read_address
from app.cluster.broker import Broker
from app.cluster.node import ClusterNode
from app.model.config import Config
from app.model.errors import CannotStart
from app.node.embedded import EmbeddedNode
from app.notify.start import make_notifiers, run_notifiers
from benchmarks.brokers import Brokers
from tests.app.notify.receiver import Receiver
from tests.app.storage import jetstream
from tests.app.storage import make_format_1 as story
from tests.app.storage.folders import FORMAT_1, as_if_killed, get, release_said, serving, unpack
from tests.conftest import ROOT, ratejump, until

pytestmark = pytest.mark.anyio
SECTIONS = tomllib.loads(story.CONFIG)
CONFIG = Config(rules=[(rule.pop("match"), rule) for rule in SECTIONS["streams"]])
KEPT_FIELDS = ("events", "late", "clock", "muted_until", "fault")
STILL_SILENT = {"silent", "silent.lately"}


def soon_after(said):
    """A clock that goes on a few seconds after the release's end."""
    offset = said["now"] + 3 - time.time()
    return lambda: time.time() + offset


@pytest.fixture(params=["stopped", "killed", "cluster"])
async def stored(request, tmp_path, monkeypatch):
    """A function that makes a node on the fixture, with what the release said of it as `said`."""

    def make_node():
        return ClusterNode(address, CONFIG, clock) if in_cluster else EmbeddedNode(tmp_path, CONFIG, clock)

    make_node.said, in_cluster = release_said(request.param), request.param == "cluster"
    clock = soon_after(make_node.said)
    with ExitStack() as stack:
        if in_cluster:
            monkeypatch.setattr(leases, "_OLDER_SILENT_SECONDS", 0)
            address = read_address(urls := stack.enter_context(Brokers(tmp_path, 1)).urls)
            await jetstream.load(urls, FORMAT_1 / "cluster/jetstream.gz")
        else:
            unpack(request.param, tmp_path)
        yield make_node


async def assert_whole(http, said):
    streams = {stream["name"]: stream for stream in (await get(http, "/v1/streams"))["streams"]}
    assert list(streams) == [old["name"] for old in said["streams"]]
    for old in said["streams"]:
        new = await get(http, f"/v1/streams/{old['name']}")
        assert [new[field] for field in KEPT_FIELDS] == [old[field] for field in KEPT_FIELDS], old["name"]
        assert new["settings"].items() >= old["settings"].items()
        assert new["state"] == ("silent" if old["name"] in STILL_SILENT else "watching"), old["name"]
        assert old["clock"] == "wall" or new["closed_until"] == old["closed_until"]

    page = await get(http, "/v1/alarms")
    assert page["seq"] == len(said["messages"]) and len(page["alarms"]) == len(said["alarms"])
    for old, new in zip(said["alarms"], page["alarms"], strict=True):
        assert new.items() >= {field: value for field, value in old.items() if field != "settled"}.items()
        assert new["outcome"] == (None if old["stream"] in STILL_SILENT else "accepted"), old
    messages = [msgspec.json.decode(message.text) for message in await anext(http.node.alarms.follow(0))]
    assert [[each["seq"], each["type"], each["alarm"]["id"]] for each in messages] == said["messages"]
    for id, sources in said["sources"].items():
        assert sorted((await get(http, "/v1/suspects", alarm=id))["sources"]) == sources
    for key, reply in said["replies"].items():
        assert (
            await http.post("/v1/events", json={"stream": "steady"}, headers={"Idempotency-Key": key})
        ).json() == reply


async def test_everything_is_there_and_again_after_the_next_restart(stored):
    for _ in range(2):
        async with serving(stored()) as http:
            await assert_whole(http, stored.said)


async def test_streams_go_on_with_what_they_had_learnt(stored):
    random, start, seconds = np.random.default_rng(0), stored.said["start"], np.arange(story.END, story.END + 1000)
    rates = {
        "cron": story.cron(seconds),
        "rose": 300 + 900 * (seconds >= story.END + 5),
        "silent": np.full(len(seconds), 100),
        "unsettled": np.full(len(seconds), 300),
    }
    body = [
        {"stream": name, "times": (start + seconds).tolist(), "counts": random.poisson(rate).tolist()}
        for name, rate in rates.items()
    ]
    moments = start // story.DAY * story.DAY + np.arange(0, story.DAY, 300)
    moments = moments[moments < stored.said["now"]]
    body.append({"stream": "daily", "times": moments.tolist(), "counts": random.poisson(story.daily(moments)).tolist()})
    async with serving(stored()) as http:
        assert (await http.post("/v1/events", json=body)).json()["rejected"] == 0
        alarms = (await get(http, "/v1/alarms"))["alarms"]
    new = [alarm for alarm in alarms[len(stored.said["alarms"]) :] if alarm["stream"] != "live"]
    assert [(alarm["stream"], alarm["direction"]) for alarm in new] == [("rose", "up")]
    assert new[0]["id"] > len(stored.said["messages"]) and new[0]["detected_at"] < start + story.END + 15
    outcomes = {alarm["stream"]: alarm["outcome"] for alarm in alarms}
    assert (outcomes["silent"], outcomes["silent.lately"]) == ("recovered", None)


async def test_a_notifier_sends_what_it_still_owed_and_nothing_else(stored, monkeypatch):
    def sent():
        return [alarm["id"] for request in receiver.requests for alarm in request.json["data"]["alarms"]]

    said = stored.said
    owed = [alarm["id"] for alarm in said["alarms"] if alarm["id"] > said["notified_seq"] and not alarm.get("muted")]
    with Receiver() as receiver:
        monkeypatch.setenv("HOOK_URL", receiver.url)
        async with serving(stored()) as http:
            running = asyncio.create_task(run_notifiers(make_notifiers(http.node, SECTIONS["notify"])))
            await until(lambda: owed[-1] in sent())
            running.cancel()
    assert sent() == owed


async def test_a_kill_before_the_first_new_checkpoint_changes_nothing(tmp_path):
    clock = soon_after(said := release_said("killed"))
    async with serving(EmbeddedNode(unpack("killed", tmp_path / "first"), CONFIG, clock)):
        as_if_killed(tmp_path / "first", tmp_path / "second")
    async with serving(EmbeddedNode(tmp_path / "second", CONFIG, clock)) as http:
        await assert_whole(http, said)


KILLED_MIGRATION = """
import os, signal, sys
from pathlib import Path
from app.storage import alarm_tables, folder

def upgrade_and_die(connection, upgrade=alarm_tables.upgrade_from_1):
    connection.execute("PRAGMA cache_size = 1")  # So that the changes so far reach the disk.
    upgrade(connection)
    os.kill(os.getpid(), signal.SIGKILL)

alarm_tables.upgrade_from_1 = upgrade_and_die
folder.FolderStore(Path(sys.argv[1]))
"""


def contents(folder):
    with closing(sqlite3.connect(folder / "ratejump.db")) as database:
        return database.execute("PRAGMA user_version").fetchone(), list(database.iterdump())


@pytest.mark.skipif(os.name != "posix", reason="sends SIGKILL")
async def test_a_migration_that_is_killed_halfway_leaves_format_1_as_it_was(tmp_path):
    folder, said = unpack("killed", tmp_path / "data"), release_said("killed")
    assert subprocess.run([sys.executable, "-c", KILLED_MIGRATION, folder], cwd=ROOT).returncode == -signal.SIGKILL
    assert contents(as_if_killed(folder, tmp_path / "copy")) == contents(unpack("killed", tmp_path / "pristine"))
    async with serving(EmbeddedNode(folder, CONFIG, soon_after(said))) as http:
        await assert_whole(http, said)
    assert contents(folder)[0] == (2,)


@pytest.mark.parametrize("words", [["backup"], ["check", "--salvage"]])
async def test_a_folder_of_format_1_can_be_copied_and_stays_as_it_was(words, tmp_path):
    folder, said = unpack("killed", tmp_path / "data"), release_said("killed")
    assert (await asyncio.to_thread(ratejump, *words, tmp_path / "copy", "--data", folder)).exit_code == 0
    assert contents(folder) == contents(unpack("killed", tmp_path / "pristine"))
    async with serving(EmbeddedNode(tmp_path / "copy", CONFIG, soon_after(said))) as http:
        await assert_whole(http, said)


@pytest.mark.parametrize("words", [["backup"], ["check", "--salvage"]])
async def test_a_cluster_of_format_1_can_be_copied_and_stays_as_it_was(words, tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "_OLDER_SILENT_SECONDS", 0)
    (tmp_path / "new").mkdir()
    with Brokers(tmp_path, 1) as old, Brokers(tmp_path / "new", 1) as new:
        await jetstream.load(old.urls, FORMAT_1 / "cluster/jetstream.gz")
        before = {name: stream["state"] for name, stream in old.streams().items()}
        for command in (
            [*words, tmp_path / "copy", "--nats", old.urls],
            ["restore", tmp_path / "copy", "--nats", new.urls],
        ):
            assert (await asyncio.to_thread(ratejump, *command)).exit_code == 0
        assert {name: stream["state"] for name, stream in old.streams().items()} == before
        async with serving(
            ClusterNode(read_address(new.urls), CONFIG, soon_after(said := release_said("cluster")))
        ) as http:
            await assert_whole(http, said)


def test_a_newer_format_is_refused_by_name_and_left_alone(tmp_path):
    with closing(sqlite3.connect(unpack("stopped", tmp_path) / "ratejump.db")) as database:
        database.execute("PRAGMA user_version = 3")
    before = contents(tmp_path)
    for attempt in (lambda: EmbeddedNode(tmp_path, CONFIG), lambda: ratejump("check", "--data", tmp_path)):
        with pytest.raises(CannotStart, match="has format 3, but this ratejump reads up to format 2"):
            attempt()
    assert contents(tmp_path) == before


async def test_a_cluster_is_upgraded_only_when_its_old_nodes_have_stopped_and_then_shuts_them_out(tmp_path, caplog):
    class OldTable(msgspec.Struct):
        partitions: list

    with Brokers(tmp_path, 1) as brokers:
        await jetstream.load(brokers.urls, FORMAT_1 / "cluster/jetstream.gz")
        await (broker := Broker(address := read_address(brokers.urls))).connect()
        old = (await broker.get("leases"))[0]
        starting = asyncio.create_task((node := ClusterNode(address, CONFIG)).start())
        while "waiting for the nodes of an older ratejump" not in caplog.text:
            table, revision = await broker.get("leases")
            assert table == old
            await broker.put("leases", old, revision)
            await asyncio.sleep(0.1)
        await broker.put("leases", msgspec.json.encode(msgspec.json.decode(old) | {"nodes": {}}))
        await starting
        new = (await broker.get("leases"))[0]
        await asyncio.gather(node.stop(), broker.close())
    assert msgspec.json.decode(new)["format"] == 2
    with pytest.raises(msgspec.ValidationError):
        msgspec.json.decode(new, type=OldTable)
