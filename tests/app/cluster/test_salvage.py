"""A cluster whose brokers, or whose backup, have lost something: `check` names it, and the rest can be used."""

import asyncio
import shutil
from contextlib import ExitStack

import nats
import pytest

from app.cluster import backup
from app.cluster.address import read_address
from app.cluster.node import ClusterNode
from app.cluster.routing import partition_of
from app.model.config import Config
from app.model.errors import CannotStart
from benchmarks.brokers import Brokers
from tests.app.rig import DERIVATIVE, step_up
from tests.app.storage.folders import counts, get, serving
from tests.conftest import ratejump

pytestmark = pytest.mark.anyio
CONFIG = Config(rules=[("step.*", DERIVATIVE)], sections={"cluster": {"partitions": 2}})
STEPS, OPEN = [f"step.{number}" for number in range(8)], ["open.0", "open.4"]
IN_FIRST = {name for name in STEPS + OPEN if partition_of(name, 2) == 0}


@pytest.fixture
def new_brokers(tmp_path, monkeypatch):
    def start(name):
        (tmp_path / name).mkdir()
        return stack.enter_context(Brokers(tmp_path / name, 1)).urls

    monkeypatch.setattr(backup, "_STILL_SECONDS", 0)
    with ExitStack() as stack:
        yield start


def node_on(urls):
    return ClusterNode(read_address(urls), CONFIG)


async def command(*words):
    return await asyncio.to_thread(ratejump, *words)


async def fill(http):
    for name in OPEN:
        await http.post("/v1/events", json={"stream": name, "times": [*range(330)], "counts": [100] * 300 + [900] * 30})
    for name in STEPS:
        await http.post("/v1/events", json=step_up(name))
    # A journal keeps the entry that its checkpoint ends on, which must not be one that would bring a stream back.
    for name in OPEN:
        (await http.post("/v1/advance", json={"stream": name, "time": 1})).raise_for_status()
    await http.node.put_value("place", b"7")
    return await counts(http), await outcomes(http)


async def outcomes(http):
    return {alarm["stream"]: alarm["outcome"] for alarm in (await get(http, "/v1/alarms"))["alarms"]}


async def restored(folder, urls):
    """The counts, outcomes and value that come back. It must then work, and go on working after a restart."""
    assert (await command("restore", folder, "--nats", urls)).exit_code == 0
    async with serving(node_on(urls)) as http:
        found = await counts(http), await outcomes(http), await http.node.get_value("place")
        await http.post("/v1/events", json=[step_up(f"{name}.new") for name in STEPS])
        after = await counts(http), await outcomes(http)
        assert after[1].keys() - found[1].keys() == {f"{name}.new" for name in STEPS}
    async with serving(node_on(urls)) as http:
        assert (await counts(http), await outcomes(http)) == after
    assert (await command("check", "--nats", urls)).exit_code == 0
    return found


@pytest.mark.parametrize(
    "lost", ["RATEJUMP_JOURNAL_0", "RATEJUMP_CHECKPOINTS_0", "RATEJUMP_ALARMS", "KV_ratejump", "a journal's start"]
)
async def test_all_but_what_the_brokers_lost_is_saved(lost, new_brokers, tmp_path):
    async with serving(node_on(urls := new_brokers("old"))) as http:
        events, alarms = await fill(http)
    assert [alarms[name] for name in OPEN] == [None, None] and len(IN_FIRST & {*OPEN}) == 1
    async with await nats.connect(urls) as client:
        if " " in lost:
            await client.jetstream().delete_msg(
                "RATEJUMP_JOURNAL_0", (await client.jetstream().stream_info("RATEJUMP_JOURNAL_0")).state.first_seq
            )
        else:
            await client.jetstream().delete_stream(lost)
    checked = await command("check", "--nats", urls)
    assert checked.exit_code == 1 and "--salvage" in checked.output
    assert (await command("check", "--nats", urls, "--salvage", tmp_path / "saved")).exit_code == 0

    if lost == "RATEJUMP_CHECKPOINTS_0":
        events = {name: count for name, count in events.items() if name not in IN_FIRST}
        alarms |= dict.fromkeys(IN_FIRST & {*OPEN}, "expired")
    if lost == "RATEJUMP_ALARMS":
        alarms = dict.fromkeys(OPEN)
    value = None if lost == "KV_ratejump" else b"7"
    assert await restored(tmp_path / "saved", new_brokers("new")) == (events, alarms, value)


async def test_a_damaged_backup_loses_only_the_messages_that_are_damaged(new_brokers, tmp_path, monkeypatch):
    copy, saved = tmp_path / "copy", tmp_path / "saved"
    async with serving(node_on(urls := new_brokers("old"))) as http:
        events, alarms = await fill(http)
        await command("backup", copy, "--nats", urls)
        monkeypatch.setattr(backup, "_STILL_SECONDS", 1.5)
        with pytest.raises(CannotStart, match="stop its nodes"):
            await command("check", "--nats", urls, "--salvage", saved)
    (shutil.copytree(copy, tmp_path / "part") / "RATEJUMP_CHECKPOINTS_1").unlink()
    assert "RATEJUMP_CHECKPOINTS_1 is missing" in (await command("check", "--data", tmp_path / "part")).output

    for name, text in ((f"RATEJUMP_JOURNAL_{partition_of('step.3', 2)}", b"step.3"), ("RATEJUMP_ALARMS", b"step.3")):
        (copy / name).write_bytes((copy / name).read_bytes().replace(text, b"stop.3"))
    assert (await command("check", "--data", copy, "--salvage", saved)).output.count("is damaged\n") == 2
    del events["step.3"], alarms["step.3"]
    assert await restored(saved, new_brokers("new")) == (events, alarms, b"7")
