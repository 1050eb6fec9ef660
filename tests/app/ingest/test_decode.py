"""The decoders of bodies, times and durations: by example, and fuzzed. FUZZ_EXAMPLES sets how hard."""

import asyncio
import gzip
import json
import os
from contextlib import suppress
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.http.bodies import Body, Budget
from app.ingest import events as decode
from app.ingest import json_body
from app.ingest.events import Reading, decode_events
from app.ingest.plain_events import decode_plain
from app.model.errors import Refusal, TooLarge
from app.model.limits import Limits
from app.model.times import format_duration, parse_duration, parse_time
from tests.app.rig import START, Rig

LIMITS = Limits()
EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 40))
fuzz = settings(
    max_examples=EXAMPLES, derandomize=True, deadline=None, database=None, suppress_health_check=["too_slow"]
)


def decoded(body, limits=LIMITS, **query):
    return decode_events(
        body if isinstance(body, bytes) else json.dumps(body).encode(), START, limits, Reading(**query)
    )


@pytest.mark.parametrize(
    "time",
    [1700000000.5, 1700000000500, 1700000000500000, 1700000000500000000, "1700000000500"]
    + [f"2023-11-14{rest}" for rest in ("T22:13:20.5Z", "t22:13:20.500000000z", " 22:13:20.5", "T23:13:20.5+01:00")],
)
def test_every_spelling_of_a_time_gives_the_same_seconds(time):
    body = [{"stream": "s", field: time} for field in ("time", "timestamp", "date")] + [
        {"stream": "s", "times": [time]}
    ]
    assert decoded(body).times.tolist() == [1700000000.5] * 4


def test_durations_read_as_people_write_them():
    assert [parse_duration(text) for text in ("9ms", "5m", "1.5h", "30d", "2", 0.5)] == [
        0.009,
        300,
        5400,
        2592e3,
        2,
        0.5,
    ]
    assert [format_duration(seconds) for seconds in (0.02, 90, 1e7)] == ["20ms", "1.5m", "116d"]


@pytest.mark.parametrize(
    ("entry", "field", "cause"),
    [
        ("{}", "stream", "is missing"),
        ('{"stream": ""}', "stream", "1 to 200"),
        ('{"stream": "%s"}' % ("x" * 201), "stream", "got 201"),
        ('{"stream": "a\\u001b[2J"}', "stream", "printable"),
        ('{"stream": "\\ud800"}', "stream", "printable"),
        ('{"stream": "caf\udce9"}', "stream", "not UTF-8"),
        ('{"stream": "s", "count": -1}', "count", "got -1"),
        ('{"stream": "s", "count": true}', "count", "got True"),
        ('{"stream": "s", "count": 1e13}', "count", "from 0 to 1000000000000"),
        ('{"stream": "s", "count": NaN}', "count", "got nan"),
        ('{"stream": "s", "time": 1e999}', "time", "got inf"),
        ('{"stream": "s", "date": "03/04/2021"}', "date", "RFC 3339"),
        ('{"stream": "s", "source": []}', "source", "expected text"),
        ('{"stream": "s", "times": 5}', "times", "expected an array"),
        ('{"stream": "s", "times": [null]}', "times[0]", "got None"),
        ('{"stream": "s", "times": [1], "counts": [1, 2]}', "counts", "array of 1"),
        ('{"stream": "s", "times": [1], "counts": ["2,5"]}', "counts[0]", "a number"),
        ("7", "", "object"),
    ],
)
@pytest.mark.parametrize("form", ["[{0},{1},{0}]", "{0}\r\n{1}\n\n{0}\n"])
def test_a_bad_entry_is_named_and_spoils_no_other(entry, field, cause, form):
    batch = decoded(form.format('{"stream": "s", "count": 94.0}', entry).encode(errors="surrogateescape"))
    assert (batch.counts.tolist(), batch.rejected) == ([94, 94], 1)
    assert (batch.errors[0].position, batch.errors[0].field) == (1, field) and cause in batch.errors[0].message


def test_a_broken_line_spoils_no_other():
    batch = decoded(b'\xef\xbb\xbf{"stream": "s\n{"stream": "s"}\n{"a":' + b"[" * 100_000)
    assert (len(batch), [error.position for error in batch.errors]) == (1, [0, 2])


@pytest.mark.parametrize("body", [b"", b"5", b"stream=s", b'[{"stream": "s"},\n{"stream": "s"}\n', b"[" * 100_000])
def test_a_body_that_cannot_be_read_is_refused_whole(body):
    with pytest.raises(Refusal, match="expected a JSON object"):
        decoded(body)


def test_a_small_body_of_very_many_values_is_refused():
    with pytest.raises(TooLarge, match="max_body_values"):
        decoded([{}] * 600, Limits(max_body_values=1000))


def test_a_log_shippers_records_are_named_by_a_nested_field():
    records = [
        {"date": 5.5, "time": "10/Oct/2000", "stream": "stdout", "k8s": {"labels": {"app.io/name": "web"}}},
        {"timestamp": "1970-01-01T00:00:07Z", "source": {"ip": "::1"}},
    ]
    batch = decoded(records, stream="other", stream_field="k8s.labels.app.io/name")
    assert (batch.streams, batch.times.tolist(), batch.rejected) == (["web", "other"], [5.5, 7], 0)


def labels_of(batch):
    return [batch.labels.at(entry) if batch.labels else {} for entry in range(len(batch))]


@pytest.mark.parametrize("copies", [1, 100], ids=["few", "many"])
@pytest.mark.parametrize(
    ("given", "taken"),
    [
        (
            {"region": " eu ", "build": 14, "share": 0.5, "new": True},
            {"region": "eu", "build": "14", "share": "0.5", "new": "true"},
        ),
        ({"a": None, "b": "", "": "c", "d": "e"}, {"d": "e"}),
        ({"a": "x\ny\ud800"}, {"a": "x\\ny\\ud800"}),
        ({"a": "x" * 500}, {"a": "x" * 119 + "…"}),
        ({f"n{n}": "v" for n in range(40)}, {f"n{n}": "v" for n in range(16)}),
        ({"a": "b", "c": {"d": 1}}, {}),
        (["bug"], {}),
    ],
)
def test_labels_are_made_fit_or_ignored_and_never_cost_an_event(given, taken, copies):
    batch = decoded([{"stream": "s", "labels": given, "count": 0.25}, {"stream": "s"}] * copies)
    assert (labels_of(batch), batch.counts.tolist()) == ([taken, {}] * copies, [0.25, 1] * copies)
    assert labels_of(decoded({"stream": "s", "labels": given, "times": [1.5] * 5 * copies})) == [taken] * 5 * copies


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_body_reads_the_same_however_it_was_saved(mark, encoding, newline):
    lines = ['{"stream": " été ", "labels": {"città": "Køge"}}', "", '{"stream": "été"}', ""]
    batch = decoded((mark + newline.join(lines)).encode(encoding))
    assert (batch.streams, labels_of(batch), batch.rejected) == (["été"], [{"città": "Køge"}, {}], 0)


def test_names_in_capitals_and_counts_in_quotes_are_understood():
    batch = decoded([{"Stream": "s", "Time": 5, "Count": "2.5"}, {"stream": "s", "times": [6], "counts": ["7"]}])
    assert (batch.streams, batch.times.tolist(), batch.counts.tolist()) == (["s"], [5, 6], [2.5, 7])
    assert decoded({"Count": 9}, stream="logs").counts.tolist() == [1]


def test_utf_16_that_is_cut_short_is_refused_by_name():
    with pytest.raises(Refusal, match="UTF-16"):
        decoded('{"stream": "s"}'.encode("utf-16")[:-1])


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.datetimes().map(str)
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner), max_leaves=6
)
names = st.sampled_from(["a", " a", "b", '[{\\"', "", None])
numbers = st.integers(-5, 200) | st.floats(-1e21, 1e21) | st.none()
label_sets = st.dictionaries(st.sampled_from(["x", "y", '"', ""]), st.sampled_from(["u", " v", "", 2, 2.5, None, []]))
plain = st.fixed_dictionaries({}, optional={"stream": names, "time": numbers, "count": numbers, "labels": label_sets})
runs = st.fixed_dictionaries(
    {"stream": names, "times": st.lists(numbers | scalars, max_size=3)},
    optional={"counts": st.lists(numbers, max_size=3), "labels": label_sets},
)
wild = st.dictionaries(
    st.sampled_from(["stream", "time", "date", "count", "source", "times", "counts", "labels"]), names | values
)


def columns(batch):
    streams = [batch.streams[owner] for owner in batch.owners]
    positions = {name: batch.positions[batch.streams.index(name)] for name in streams}
    times = np.nan_to_num(batch.times, nan=0.125).tolist()
    return streams, times, batch.counts.tolist(), labels_of(batch), positions, batch.errors


@fuzz
@given(st.lists(plain | runs, min_size=1, max_size=4), st.booleans())
def test_the_fast_path_agrees_with_the_general_one(entries, as_lines):
    body = ("\n".join(map(json.dumps, entries)) if as_lines else json.dumps(entries)).encode()
    general = decoded(body, stream="default")
    with patch.object(decode, "FEW_BYTES", 0):
        assert columns(decoded(body, stream="default")) == columns(general)


def test_the_fast_path_takes_labels_out_of_any_spelling_and_passes_no_damage():
    labels = [{"pod": "web-1", 'a"\\': "{é}", "n": -1.5e3}, {}, {"labels": "labels", "x": None, "on": True}]
    entries = [{"labels": each, "stream": "labels"} for each in labels] + [{"stream": '"labels":{'}]
    random, taken = np.random.default_rng(0), 0
    for trial in range(3000):
        spelling = {"indent": [None, 1, "\t"][trial % 3], "ensure_ascii": trial % 2}
        body = bytearray(json.dumps(entries, **spelling).encode())
        for place in random.integers(len(body), size=trial // 6 % 3).tolist():
            noise = random.choice(list(b'{}[]",:\\ 1'), random.integers(3))
            body[place : place + random.integers(3)] = noise.tolist()
        quick = decode_plain(bytes(body), START, Limits(), None)
        assert quick or trial // 6 % 3
        if quick:
            json.loads(body)
            with patch.object(decode, "FEW_BYTES", len(body)):
                assert columns(quick) == columns(decoded(bytes(body)))
            taken += 1
    assert 1100 < taken < 2500


@fuzz
@given(st.lists(plain | runs | wild | values, max_size=5))
def test_every_entry_is_counted_or_rejected_and_none_harms_the_engine(entries):
    rig = Rig(max_request_bins=1000, rules=[("*", {"method": "derivative", "order": 1, "delta": 1, "jump": 1})])
    receipt = rig.post(entries)
    sizes = [len(e["times"]) if isinstance(e, dict) and isinstance(e.get("times"), list) else 1 for e in entries]
    assert sum(sizes) <= receipt.accepted + receipt.rejected <= sum(max(size, 1) for size in sizes)
    assert sum(rig.stream(name).events for name in rig.engine.streams.slots) == pytest.approx(receipt.events)


@fuzz
@given(st.lists(plain | runs, max_size=3), st.integers(0, 200), st.integers(0, 3), st.binary(max_size=4))
def test_damaged_bodies_give_a_batch_or_a_refusal(entries, place, cut, noise):
    body = json.dumps(entries).encode()
    with suppress(Refusal):
        batch = decoded(body[:place] + noise + body[place + cut :])
        assert not np.isinf(batch.times).any() and (batch.counts >= 0).all()


@fuzz
@given(values)
def test_nesting_is_measured_outside_strings(value):
    def depth(value):
        inner = value.values() if isinstance(value, dict) else value
        return 1 + max(map(depth, inner), default=0) if isinstance(value, dict | list) else 0

    wrapped = [[['"]]\\', value, "[[["]]]
    assert json_body.is_shallow(json.dumps(wrapped).encode(), Limits(max_nesting=4)) == (depth(wrapped) <= 4)


@fuzz
@given(scalars | st.from_regex(r"[-+]?[0-9.]{1,12}(e[0-9]{1,3})?[mshd]?", fullmatch=True))
def test_times_and_durations_are_in_range_or_refused(value):
    for parse in (parse_time, parse_duration):
        with suppress(ValueError):
            assert abs(parse(value)) < 3e11


@fuzz
@given(st.lists(st.tuples(st.binary(max_size=9), st.integers(0, 2**17)), min_size=1, max_size=3), st.integers(0, 9))
def test_gzip_gives_what_the_standard_library_does_or_is_refused_when_cut_short(members, cut):
    packed = b"".join(gzip.compress(text * times, 1) for text, times in members)

    async def receive():
        return {"type": "http.request", "body": packed[: len(packed) - cut]}

    reading = Body(Budget(2**30), 2**30, "").read(receive, {})
    if cut:
        with pytest.raises(Refusal, match="ends too soon"):
            asyncio.run(reading)
    else:
        assert asyncio.run(reading) == gzip.decompress(packed)
