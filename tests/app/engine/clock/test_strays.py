"""Events that do not belong, and senders whose clocks are far behind."""

import numpy as np
import pytest

from tests.app.rig import START, Rig, poisson_times

PAST = START - 100 * 86400


@pytest.mark.parametrize("settings", [{}, {"clock": "event", "lateness": 0}], ids=["auto", "event"])
@pytest.mark.parametrize("alone", [True, False], ids=["alone", "in a batch"])
@pytest.mark.parametrize(
    ("stray", "place"),
    [
        ({}, 0),
        ({}, 2),
        ({"time": PAST + 30 * 86400}, 2),
        ({"time": PAST + 250}, 2),
        ({"time": PAST + 155}, 2),
        ({"times": [START] * 3}, 0),
        ({"time": 0}, 0),
        ({"time": PAST - 86400}, 0),
        ({"time": 0}, 2),
    ],
    ids=str,
)
def test_one_stray_event_in_history_loses_nothing_and_raises_no_alarm(stray, place, alone, settings):
    rig = Rig()
    rig.put("s", **settings)
    counts = rig.random.poisson([100] * 170 + [300] * 30)
    for index, part in enumerate(np.split(counts, 4)):
        body = [{"stream": "s", "times": (PAST + 50 * index + np.arange(50)).tolist(), "counts": part.tolist()}]
        if index == place:
            rig.post({"stream": "s", **stray}) if alone else body.append({"stream": "s", **stray})
        rig.post(body)
    assert rig.stream().events >= counts.sum()
    assert [(alarm.direction, round(alarm.time - PAST, -1)) for alarm in rig.alarms] == [("up", 170)]


@pytest.mark.parametrize("clock", ["auto", "wall"])
@pytest.mark.parametrize("alone", [True, False])
def test_a_stamp_of_0_among_a_live_streams_first_events_is_no_rise(alone, clock):
    rig = Rig()
    rig.put("s", clock=clock)
    rig.post({"stream": "s", "times": [0] if alone else [0, rig.now]})
    rig.sender(400)
    rig.run(45)
    rig.assert_quiet(400)


@pytest.mark.parametrize("then", ["more events", "an empty count", "advance"])
def test_a_real_gap_in_history_is_a_drop_once_it_is_confirmed(then):
    rig = Rig()
    rig.history(400, 0, 60)
    rig.post({"stream": "s", "time": 1000})
    assert rig.alarms == [] and "far ahead" in rig.stream().note
    if then == "advance":
        rig.advance("s", 1000)
    for time in {"more events": [1001, 1002], "an empty count": [1001], "advance": []}[then]:
        rig.post({"stream": "s", "time": time, "count": int(then == "more events")})
    assert rig.alarms[0].direction == "down" and "far ahead" not in (rig.stream().note or "")


@pytest.mark.parametrize(("requests", "clock"), [(1, "auto"), (100, "auto"), (1, "event"), (100, "event")])
def test_old_lines_that_are_sent_again_do_not_slow_later_alarms(requests, clock):
    rig = Rig(rules=[("*", {"clock": clock})])
    sender = rig.sender(100)
    rig.run(60)
    for part in np.array_split(poisson_times(rig.random, 100, rig.now - 880, rig.now - 2), requests):
        rig.post({"stream": "s", "times": part.tolist()})
    rig.run(20)
    assert rig.stream().lateness < 3 and rig.alarms == []
    sender.rate = 1000
    rig.run(5)
    assert [alarm.direction for alarm in rig.alarms] == ["up"]


def test_a_slow_sender_that_joins_and_stays_is_waited_for():
    rig = Rig()
    rig.sender(100)
    rig.run(30)
    rig.sender(100, lag=120, period=5)
    rig.run(30)
    assert rig.stream().lateness > 120


@pytest.mark.parametrize("period", [1, 10])
@pytest.mark.parametrize("skew", [-3600, -86400])
def test_a_sender_whose_clock_is_far_behind_is_watched_through_an_outage_and_heard_to_fall_silent(skew, period):
    rig = Rig()
    sender = rig.sender(100, skew=skew, period=period)
    rig.run(70, step=1)
    rig.outage(10)
    sender.take()
    rig.run(60, step=1)
    rig.assert_quiet(100)
    assert "after their own time" in rig.stream().note and rig.stream().late == 0
    rig.senders.clear()
    rig.run(30, step=1)
    assert [alarm.direction for alarm in rig.alarms] == ["down"]
    assert rig.alarms[0].time == pytest.approx(rig.now + skew - 30, abs=period + 1)


def test_a_clock_that_is_put_right_raises_no_alarm_and_a_stray_event_is_not_taken_for_that():
    rig = Rig()
    sender = rig.sender(100, skew=-3600, period=1)
    rig.run(50, step=1)
    rig.post({"stream": "s"})
    rig.run(10, step=1)
    assert rig.stream().late == 0 and rig.stream().closed_until < rig.now - 3600
    sender.skew = 0
    rig.run(60, step=1)
    rig.assert_quiet(100)
    assert rig.stream().closed_until > rig.now - 5 and rig.stream().note is None


def test_a_stream_on_the_wall_clock_says_why_events_an_hour_old_are_not_watched():
    rig = Rig()
    rig.put("s", clock="wall")
    rig.sender(100, skew=-3600, period=1)
    rig.run(20, step=1)
    assert "1h after their own time" in rig.stream().note


def test_history_that_comes_one_entry_at_a_time_after_an_event_with_no_time_is_not_late():
    rig = Rig()
    rig.post({"stream": "s"})
    for second in range(60):
        rig.post({"stream": "s", "time": PAST + second, "count": int(rig.random.poisson(400))})
    rig.assert_quiet(400)
    assert rig.stream().late == 0


@pytest.mark.parametrize("live", [True, False])
def test_a_stream_says_when_the_history_that_it_is_given_is_late(live):
    rig = Rig()
    rig.sender(400) if live else rig.history(400, START - 3000, START - 2900)
    rig.run(45)
    rig.history(400, PAST, PAST + 10)
    assert "delete the stream first" in rig.stream().note
    rig.run(1) if live else rig.history(400, START - 2900, START - 2890)
    assert rig.stream().note is None
