import json

import numpy as np
import pytest

from detector import Alarm, find_suspects, simulate
from detector._sources import MOST_SEEN, Seen, SourceMemory
from detector._suspects import intersect


def alarm_at(time):
    return Alarm(1, "adaptive", "up", time, (time - 1, time + 1), time + 200, 10, 50, 8, settled=False)


def memory_of(bins, **bounds):
    """One stream, with a source in each bin that is named after it."""
    memory = SourceMemory(**bounds)
    memory.add("a", np.arange(bins), np.arange(bins), [str(index) for index in range(bins)])
    return memory


def test_an_alarm_keeps_sources_from_before_its_range_to_two_bins_past_its_change():
    seen = memory_of(400).around("a", alarm_at(100), bin=1)
    assert (sorted(map(int, seen.sources)), seen.complete) == (list(range(95, 102)), True)


def test_a_stream_without_sources_keeps_nothing():
    memory = SourceMemory()
    memory.add("a", np.arange(3), np.full(3, -1), [])
    assert (memory.around("a", alarm_at(1), bin=1), memory.dump("a"), memory.size) == (None, None, 0)


def test_a_forgotten_window_is_admitted():
    memory = memory_of(400, most_a_stream=100)
    assert memory.around("a", alarm_at(100), bin=1).complete
    memory.trim()
    assert memory.size <= 100
    assert memory.around("a", alarm_at(100), bin=1) == Seen((), complete=False)
    assert memory.around("a", alarm_at(395), bin=1).complete


def test_a_crowd_is_cut_to_those_nearest_the_change():
    memory = memory_of(400)
    memory.add("a", np.full(MOST_SEEN, 96), np.arange(MOST_SEEN), [f"crowd{i}" for i in range(MOST_SEEN)])
    seen = memory.around("a", alarm_at(100), bin=1)
    assert (len(seen.sources), "100" in seen.sources, seen.complete) == (MOST_SEEN, True, False)
    assert not intersect([seen, Seen(("100",))]).complete


def test_large_streams_give_way_to_small_ones():
    memory = memory_of(10, most_a_stream=1000, most_in_all=2000)
    for stream in range(10):
        memory.add(f"large{stream}", np.arange(200), np.zeros(200, int), ["x"])
        memory.trim()
        assert memory.size <= 2000
    assert memory.around("a", alarm_at(5), bin=1).complete
    for stream in range(10):
        memory.forget(f"large{stream}")
    assert memory.size == memory_of(10).size


def test_a_checkpoint_brings_the_memory_back():
    memory, restored = memory_of(400, most_a_stream=100), SourceMemory()
    memory.trim()
    restored.load("a", json.loads(json.dumps(memory.dump("a"))))
    assert restored.size == memory.size
    for alarm in (alarm_at(100), alarm_at(395)):
        assert restored.around("a", alarm, bin=1) == memory.around("a", alarm, bin=1)


def test_the_verdict_waits_until_chance_is_ruled_out():
    rng = np.random.default_rng(1)
    changes = [Seen(("culprit", *map(str, rng.choice(2000, 400, replace=False)))) for _ in range(8)]
    assert [intersect(changes[:alarms]).verdict for alarms in range(5)] == ["too_few"] * 5
    assert (intersect(changes).verdict, intersect(changes).sources) == ("named", ("culprit",))
    assert intersect([*changes, Seen(("other",))]).verdict == "nobody"


def test_cascades_name_the_hub():
    cascades = [simulate.tree_epidemic(14, 3000, seed=seed) for seed in range(5)]
    found = find_suspects([(times, np.arange(len(times))) for times, _ in cascades], bin=0.02)
    assert (found.verdict, found.sources) == ("named", (str(cascades[0][1]),))


def test_the_rises_of_a_single_stream_name_the_bad_client():
    onsets = [500, 1130, 1900, 2345]
    table = simulate.smooth_plus_jumps(20, [(onset, 200, 5) for onset in onsets], duration=3000, bin=1, seed=1)
    times = simulate.event_times(*table, bin=1, seed=2)
    clients = np.random.default_rng(3).integers(10_000, size=len(times))
    found = find_suspects([([*times, *onsets], [*clients, *["bad"] * 4])], bin=1)
    assert (found.verdict, found.sources, found.alarms) == ("named", ("bad",), 4)


def test_columns_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="a source for each of 2 times"):
        find_suspects([([1, 2], ["a"])], bin=1)
