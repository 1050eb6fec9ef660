"""Each kind of damage stops the start with its cause, is named by `check`, and leaves a part that can be salvaged."""

import asyncio
import shutil
import sqlite3
from contextlib import closing

import pytest

from app.engine import checkpoint
from app.model.errors import CannotStart
from app.storage import checkpoint_file
from tests.app.rig import DERIVATIVE, step_up
from tests.app.storage.folders import as_if_killed, counts, get, serving
from tests.conftest import ratejump

OLD, LATE = [f"old.{n}" for n in range(600)], [f"late.{n}" for n in range(40)]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """A killed folder with OLD streams in its checkpoint, and LATE ones in its journal. Beside it is an `older` one."""

    async def make():
        async with serving(root / "live") as http:
            await http.node.partition.checkpoint()
            as_if_killed(root / "live", root / "older")
            await http.put("/v1/streams/alarmed", json=DERIVATIVE)
            await http.post("/v1/events", json=[step_up("alarmed"), *({"stream": name, "time": 1} for name in OLD)])
            await http.post("/v1/advance", json={"stream": "old.0", "time": 9})
            await http.node.partition.checkpoint()
            for name in LATE:
                await http.post("/v1/events", json={"stream": name, "times": [1] * 100})
            as_if_killed(root / "live", root / "sound")
        for name in ("older", "sound"):
            sql(root / name, "PRAGMA wal_checkpoint(TRUNCATE)")

    root = tmp_path_factory.mktemp("damage")
    asyncio.run(make())
    return root / "sound"


def sql(folder, statement):
    with closing(sqlite3.connect(folder / "ratejump.db")) as connection, connection:
        connection.execute(statement)


def edit(name, change):
    return lambda folder: (folder / name).write_bytes(change((folder / name).read_bytes()))


def remove(name):
    return lambda folder: (folder / name).unlink()


def zero_page_with(text):
    def change(data):
        start = data.index(text) // 4096 * 4096
        return data[:start] + bytes(4096) + data[start + 4096 :]

    return change


ALL = 1 + len(OLD) + len(LATE)
DAMAGE = {  # the harm, its cause, the least and most streams that remain, and whether the alarm does
    "a bit in the journal": (
        edit("ratejump.db", lambda data: data.replace(b"late.17", b"lote.17")),
        "journal.* damaged",
        ALL - 1,
        ALL - 1,
        True,
    ),
    "a lost record": (
        lambda folder: sql(folder, "DELETE FROM journal WHERE instr(record, 'late.17')"),
        "journal.* missing",
        ALL - 1,
        ALL - 1,
        True,
    ),
    "a page of the database": (
        edit("ratejump.db", zero_page_with(b"late.17")),
        "database .* is damaged",
        ALL - 10,
        ALL - 1,
        True,
    ),
    "the database's end": (
        edit("ratejump.db", lambda data: data[:-4096]),
        "database .* is damaged",
        1 + len(OLD),
        ALL,
        True,
    ),
    "the database's start": (
        edit("ratejump.db", zero_page_with(b"SQLite")),
        "database .* is damaged",
        1 + len(OLD),
        1 + len(OLD),
        False,
    ),
    "a table's description": (
        edit("ratejump.db", lambda data: data.replace(b"TABLE notes", b"TABL\xc5 notes")),
        "database .* is damaged",
        ALL,
        ALL,
        True,
    ),
    "an empty database": (
        edit("ratejump.db", lambda data: b""),
        "database .* is (older|damaged)",
        1 + len(OLD),
        1 + len(OLD),
        False,
    ),
    "no database": (remove("ratejump.db"), "database .* is missing", 1 + len(OLD), 1 + len(OLD), False),
    "an older database": ("ratejump.db", "database .* is older than the checkpoint", 1 + len(OLD), 1 + len(OLD), False),
    "no checkpoint": (remove("checkpoint"), "checkpoint is missing", len(LATE), len(LATE), True),
    "an older checkpoint": ("checkpoint", "checkpoint is missing, or older", len(LATE), len(LATE), True),
    "the checkpoint's head": (
        edit("checkpoint", lambda data: data.replace(b"head", b"heat")),
        "checkpoint is damaged",
        len(LATE),
        len(LATE),
        True,
    ),
    "some of the checkpoint's streams": (
        edit("checkpoint", lambda data: data.replace(b"old.599", b"old.598")),
        "checkpoint is damaged",
        500 + len(LATE),
        ALL - 1,
        True,
    ),
    "the checkpoint's end": (edit("checkpoint", lambda data: data[:-50]), "checkpoint is damaged", ALL, ALL, True),
}


async def start(folder):
    async with serving(folder) as http:
        return await counts(http)


async def goes_on(folder):
    """What it holds; and it detects, and keeps what it takes through a kill."""
    async with serving(folder) as http:
        before, alarms = await counts(http), (await get(http, "/v1/alarms"))["alarms"]
        await http.put("/v1/streams/next", json=DERIVATIVE)
        await http.post("/v1/events", json=step_up("next"))
        assert len((await get(http, "/v1/alarms", stream="next"))["alarms"]) == 1
        killed = as_if_killed(folder, folder.with_name("killed"))
    assert await start(killed) == before | {"next": 12_000}
    return before, alarms


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_is_named_and_the_rest_is_salvaged(kind, sound, tmp_path):
    harm, cause, least, most, alarm_remains = DAMAGE[kind]
    folder = as_if_killed(sound, tmp_path / "data")
    harm(folder) if callable(harm) else shutil.copy(sound.with_name("older") / harm, folder)
    stored = {path: path.read_bytes() for path in folder.iterdir()}

    checked = ratejump("check", "--data", folder)
    assert checked.exit_code == 1 and "--salvage" in checked.output
    with pytest.raises(CannotStart, match=cause):
        ratejump("backup", tmp_path / "copy", "--data", folder)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data"]
    assert ratejump("check", "--data", folder, "--salvage", tmp_path / "saved").exit_code == 0
    assert {path: path.read_bytes() for path in stored} == stored
    with pytest.raises(CannotStart, match=f"{cause}.*ratejump check"):
        asyncio.run(start(folder))

    assert ratejump("check", "--data", tmp_path / "saved").exit_code == 0
    kept, alarms = asyncio.run(goes_on(tmp_path / "saved"))
    whole = {"alarmed": 12_000} | dict.fromkeys(OLD, 1) | dict.fromkeys(LATE, 100)
    assert kept.items() <= whole.items() and least <= len(kept) <= most
    assert [alarm["stream"] for alarm in alarms] == ["alarmed"] * alarm_remains


@pytest.mark.parametrize(
    ("harm", "left"),
    [(edit("ratejump.db-wal", lambda data: data.replace(b"late.17", b"lote.17")), 17), (remove("ratejump.db-wal"), 0)],
    ids=["a bit", "all"],
)
def test_damage_to_the_write_ahead_log_is_not_taken_for_its_end(harm, left, tmp_path):
    async def make():
        await start(tmp_path / "live")
        async with serving(tmp_path / "live") as http:
            for name in LATE:
                await http.post("/v1/events", json={"stream": name, "time": 1})
            return as_if_killed(tmp_path / "live", tmp_path / "data")

    harm(folder := asyncio.run(make()))
    assert "lost its latest writes" in ratejump("check", "--data", folder, "--salvage", tmp_path / "saved").output
    with pytest.raises(CannotStart, match=r"lost its latest writes.*ratejump check"):
        asyncio.run(start(folder))
    kept, _ = asyncio.run(goes_on(tmp_path / "saved"))
    assert kept.keys() == set(LATE[:left])


def test_a_detector_that_was_saved_ahead_of_a_lost_journal_keeps_what_it_has_learnt(tmp_path):
    async def make():
        async with serving(folder) as http:
            await http.post("/v1/events", json=step_up("s", at=100, length=100))
            head = next(chunks := checkpoint.save(http.node.partition.engine))
            await http.post("/v1/events", json=step_up("s", at=10, length=10, start=100))
            return [head, *chunks, b""]

    async def go_on():
        async with serving(tmp_path / "saved") as http:
            await http.post("/v1/events", json=step_up("s", at=5, length=20, start=110))
            return await get(http, "/v1/streams/s")

    folder = tmp_path / "data"
    chunks = asyncio.run(make())
    with (folder / "checkpoint").open("wb") as file:
        file.write(checkpoint_file.FIRST_LINE)
        for chunk in chunks:
            checkpoint_file.write_chunk(file, chunk)
    remove("ratejump.db")(folder)
    ratejump("check", "--data", folder, "--salvage", tmp_path / "saved")
    stream = asyncio.run(go_on())
    assert (stream["fault"], stream["state"]) == (None, "alarmed")


def test_a_torn_mark_is_no_damage(sound, tmp_path):
    edit("mark", lambda data: b"\xff" * len(data))(folder := as_if_killed(sound, tmp_path / "data"))
    assert ratejump("check", "--data", folder).exit_code == 0
    assert len(asyncio.run(start(folder))) == ALL


def test_an_alarm_whose_detector_is_lost_expires_and_one_with_a_changed_digit_is_left_out(tmp_path):
    async def make():
        async with serving(folder) as http:
            for name in ("first", "second"):
                await http.put(f"/v1/streams/{name}", json=DERIVATIVE)
                await http.post("/v1/events", json=step_up(name, length=33))
            assert len((await get(http, "/v1/alarms", open=True))["alarms"]) == 2

    folder = tmp_path / "data"
    asyncio.run(make())
    edit("checkpoint", lambda data: data[: data.index(b"learnt")])(folder)
    sql(folder, "UPDATE messages SET body = replace(body, '\"time\":', '\"time\":1') WHERE stream = 'first'")
    assert (
        "damaged in 1 of its 2 messages" in ratejump("check", "--data", folder, "--salvage", tmp_path / "saved").output
    )
    kept, alarms = asyncio.run(goes_on(tmp_path / "saved"))
    assert len(kept) == 2 and [(alarm["stream"], alarm["outcome"]) for alarm in alarms] == [("second", "expired")]


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        ("UPDATE messages SET body = replace(body, 'rate_before', 'rate_befnre')", "damaged in 1 of its 1 messages"),
        ("UPDATE messages SET chart = substr(chart, 2)", "damaged in 1 of its 1 messages"),
        ("UPDATE alarms SET open = 0", "index does not agree"),
        ("DELETE FROM alarms", "index does not agree"),
        ("UPDATE notes SET value = 'x' WHERE key = 'value:place'", "value 'value:place' is damaged"),
    ],
)
def test_a_changed_row_is_named_and_keeps_no_other_alarm_from_being_told(harm, cause, tmp_path):
    async def post(folder, *bodies):
        async with serving(folder) as http:
            await http.node.put_value("next" if len(bodies) > 1 else "place", b"1")
            for body in bodies:
                await http.put(f"/v1/streams/{body['stream']}", json=DERIVATIVE)
                assert (await http.post("/v1/events", json=body)).status_code == 200
            return [alarm["stream"] for alarm in (await get(http, "/v1/alarms", stream=body["stream"]))["alarms"]]

    asyncio.run(post(folder := tmp_path / "data", step_up("hit", length=33)))
    sql(folder, harm)
    assert cause in ratejump("check", "--data", folder, "--salvage", tmp_path / "saved").output
    assert ratejump("check", "--data", tmp_path / "saved").exit_code == 0
    assert asyncio.run(post(folder, step_up("hit", at=0, length=33, start=33), step_up("other"))) == ["other"]


def test_an_open_alarm_that_the_log_has_lost_is_raised_again_and_can_be_accepted(tmp_path):
    async def make():
        async with serving(folder) as http:
            await http.put("/v1/streams/dead", json={"clock": "event", "lateness": 0})
            await http.post("/v1/events", json=step_up("dead", at=300, length=300))
            await http.post("/v1/advance", json={"stream": "dead", "time": 400})

    async def accept():
        async with serving(tmp_path / "saved") as http:
            (incident,) = (await get(http, "/v1/incidents", state="open"))["incidents"]
            assert [(alarm["stream"], alarm["kind"]) for alarm in incident["top"]] == [("dead", "silence")]
            await http.post(f"/v1/incidents/{incident['id']}/accept")
            assert (await get(http, "/v1/streams/dead"))["state"] != "silent"

    folder = tmp_path / "data"
    asyncio.run(make())
    remove("ratejump.db")(folder)
    ratejump("check", "--data", folder, "--salvage", tmp_path / "saved")
    asyncio.run(accept())


def test_a_sound_folder_is_called_so_and_a_wrong_path_is_not(sound, tmp_path):
    checked = ratejump("check", "--data", sound)
    assert checked.exit_code == 0 and "is sound" in checked.output
    with pytest.raises(CannotStart, match="no ratejump data in"):
        ratejump("check", "--data", tmp_path)
