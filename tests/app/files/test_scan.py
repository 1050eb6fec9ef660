"""`ratejump scan` and `ratejump suspects`, from the command line."""

import gzip
import json
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from app.files.columns import remote
from app.files.containers.prometheus import History
from detector import simulate

START = 1615680000


def stepped(name="web", offset=0, seed=1, after=300):
    counts = np.random.default_rng(seed).poisson(np.where(np.arange(300) < 200, 100, after) * 60)
    return [f"{START + offset + 60 * i},{name},{count}" for i, count in enumerate(counts)]


HEADER = "time,stream,count"


def test_json_has_one_settled_alarm_a_line_at_the_files_own_times(save, scan):
    rise, drop = scan(save([HEADER, *stepped("a", offset=13), *stepped("b", offset=53, seed=2, after=20)]))
    assert list(rise) == [
        *("id", "stream", "method", "direction", "time", "time_range"),
        *("detected_at", "rate_before", "jump", "score", "settled"),
        *("kind", "peak", "ended_at", "outcome", "explanation"),
    ]
    assert [(a["id"], a["stream"], a["direction"], a["settled"]) for a in (rise, drop)] == [
        (1, "a", "up", True),
        (2, "b", "down", True),
    ]
    assert (rise["detected_at"] - START - 13) % 60 == (drop["detected_at"] - START - 53) % 60 == 0
    assert rise["time"] == pytest.approx(START + 13 + 12000, abs=30)
    assert (rise["rate_before"], rise["jump"]) == pytest.approx((100, 200), rel=0.1)


def test_people_get_a_table_and_what_was_chosen(save, run):
    result = run("scan", save([HEADER, *stepped("\x1b[2J[red]web")]))
    heading, row = result.stdout.splitlines()
    assert heading.split()[:5] == ["When", "Stream", "Kind", "From", "To"]
    assert row.startswith("2021-03-14 03:") and "\\x1b[2J[red]web" in row and "/min" in row
    assert "\x1b" not in result.output
    assert "count from 'count'" in result.stderr and "300 bins of 1m, from 2021-03-14 00:00:00 UTC" in result.stderr


def test_small_times_are_not_shown_as_dates_in_1970(save, run):
    result = run("scan", save(["t,count", *(f"{i - 50},{100 if i < 80 else 900}" for i in range(120))]))
    assert "30 s" in result.stdout
    assert "1970" not in result.output


def test_strongest_gives_one_candidate_a_stream_even_with_no_alarm(save, scan):
    path = save([HEADER, *stepped("a", after=100), *stepped("b", seed=2, after=100)])
    assert scan(path) == []
    assert sorted(alarm["stream"] for alarm in scan(path, "--strongest")) == ["a", "b"]


def test_options_reach_the_detector(save, scan):
    path = save([HEADER, *stepped()])
    [alarm] = scan(path, "--method", "derivative", "--order", 2, "--delta", "5m", "--jump", 200)
    assert (alarm["method"], alarm["direction"]) == ("derivative", "up")
    assert scan(path, "--direction", "down") == []
    assert scan(path, "--until", "2021-03-14 04:20", "--time-zone", "Europe/Berlin") == []
    assert len(scan(path, "--until", "14 Mar 2021 04:20")) == 1


def test_a_cumulative_count_that_steps_back_and_later_resets_gives_no_spike(save, scan):
    totals = 10**6 + np.cumsum(np.random.default_rng(1).poisson(100, 900))
    totals[300:] -= 130
    totals[600:] -= totals[600]
    alarms = scan(save(["time,count", *(f"{i},{total}" for i, total in enumerate(totals))]), "--cumulative")
    assert all(alarm["direction"] == "down" and abs(alarm["time"] - 300) <= 1 for alarm in alarms)
    assert all(abs(alarm["jump"]) < 150 for alarm in alarms)


def test_unreadable_counts_raise_no_alarm_and_hide_no_later_one(save, scan):
    lines = stepped()
    lines[80:90] = [line.rpartition(",")[0] + ",NaN" for line in lines[80:90]]
    assert [round((alarm["time"] - START) / 60) for alarm in scan(save([HEADER, *lines]))] == [200]


def test_gzip_on_standard_input_in_a_real_process():
    content = gzip.compress("\n".join([HEADER, *stepped()]).encode())
    done = subprocess.run(
        [sys.executable, "-m", "app", "scan", "-", "--json"], input=content, capture_output=True, check=True
    )
    assert json.loads(done.stdout)["direction"] == "up"


def test_plots_show_names_as_they_are(save, run, tmp_path):
    pytest.importorskip("matplotlib")
    path = save([HEADER, *stepped("$5 \\frac{ <b> $")])
    for name in ("plot.svg", "plot.PNG"):
        run("scan", path, "--plot", tmp_path / name)
    texts = [text.strip() for text in ElementTree.parse(tmp_path / "plot.svg").getroot().itertext()]
    assert {"$5 \\frac{ <b> $", "score", "rise"} <= set(texts)
    assert (tmp_path / "plot.PNG").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "missing.csv: No such file"),
        (["--bin", "soon"], "--bin: expected"),
        (["--bin", "0"], "--bin: expected"),
        (["--from", "yesterday"], "--from: expected"),
        (["--jump", "5"], "--jump is for --method derivative"),
        (["--method", "derivative", "--order", "2"], "delta and jump"),
        (["--plot", "a.doc"], ".png or .svg"),
    ],
)
def test_a_mistake_gets_one_line_and_status_1(run, flags, message):
    result = run("scan", "missing.csv", *flags, status=1)
    assert message in result.stderr
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)


def cascades(number):
    lines = ["stream,time,source"]
    for seed in range(number):
        times, hub = simulate.tree_epidemic(12, 4000, seed=seed)
        lines += [f"c{seed},{time:.6f},v{vertex}" for vertex, time in enumerate(times)]
    return lines, f"v{hub}"


def test_suspects_names_the_hub(save, run):
    lines, hub = cascades(5)
    assert json.loads(run("suspects", save(lines), "--json").stdout) == {"source": hub, "alarms": 5, "verdict": "named"}


def test_suspects_says_when_there_are_too_few_alarms(save, run):
    assert "Too few alarms" in run("suspects", save(cascades(1)[0])).stderr


def test_suspects_needs_sources(save, run):
    assert "--source-column" in run("suspects", save([HEADER, *stepped()]), status=1).stderr


def access_log():
    """A third of the way from the end, one path starts to fail."""
    random = np.random.default_rng(1)
    usual = [(time, f"/{random.choice(['a', 'b', 'c'])}", 200) for time in random.uniform(0, 600, 6000)]
    failing = [(time, "/pay", 503) for time in random.uniform(400, 600, 4000)]
    return [
        f'192.0.2.1 - - [14/Mar/2021:00:{time // 60:02.0f}:{int(time % 60):02} +0000] "GET {path} HTTP/1.1" {status} 5'
        for time, path, status in sorted(usual + failing)
    ]


def test_an_access_logs_alarm_says_who_is_behind_it(save, scan):
    [alarm] = scan(save(access_log()))
    assert alarm["explanation"][0]["labels"] in ({"status": "503"}, {"path": "/pay"})
    assert scan(save(access_log()), "--label-column", "method")[0]["explanation"] == []


def test_a_value_that_is_new_rises_from_zero_in_its_own_stream(save, scan):
    alarms = scan(save(access_log()), "--split-by", "status")
    assert {alarm["stream"]: round(alarm["rate_before"], -1) for alarm in alarms} == {"data": 10, "data{status=503}": 0}


def test_a_kind_of_line_that_is_new_is_found_by_match(save, scan):
    [alarm] = scan(save(access_log()), "--match", '" 5..')
    assert (alarm["direction"], alarm["time"]) == ("up", pytest.approx(START + 400, abs=3))


def test_new_makes_an_alarm_of_a_stream_that_starts_late(save, scan):
    path = save([HEADER, *stepped("old", after=100), *stepped("late", after=100)[250:]])
    assert scan(path) == []
    assert [(alarm["stream"], alarm["kind"]) for alarm in scan(path, "--new", "alarm")] == [("late", "new")]


def test_the_least_change_and_duration_reach_the_detector(save, scan):
    path = save([HEADER, *stepped(after=130)])
    assert len(scan(path, "--min-change", "10%")) == 1
    assert scan(path, "--min-change", "50%") == scan(path, "--min-duration", "1d") == []


def test_a_rate_a_second_is_shown_a_second(save, run):
    lines = [f"{time},{int(count) / 60:.2f} req/s" for time, _, count in (line.split(",") for line in stepped())]
    assert re.search(r" 100/s +300/s | 99.\d/s +300/s ", run("scan", save(["time,load", *lines])).stdout)


def test_describe_only_reads(save, run):
    path = save(
        [HEADER, f"{START},a,1.5", f"{START + 60},a,2", f"{START + 60},b,4", f"{START + 120},b,oops", "Total,,7.5"]
    )
    found = json.loads(run("scan", path, "--describe").stdout)
    assert [found[key] for key in ("streams", "events", "first", "last", "skipped")] == [2, 7.5, START, START + 120, 2]


def test_the_sample_has_one_incident_that_a_label_explains_and_that_ends(run, scan, tmp_path):
    run("sample", path := tmp_path / "shop.csv")
    [incident] = scan(path, "--incidents")
    assert (incident["streams"], incident["state"]) == (3, "ended")
    assert incident["ended_at"] - incident["started_at"] == pytest.approx(25 * 60, abs=180)
    assert incident["explanation"][0]["labels"] == {"region": "eu", "version": "1.4"}
    assert "recovered after" in run("scan", path).stdout


def test_the_sample_overwrites_no_other_file(save, run):
    assert "there already" in run("sample", save("mine"), status=1).stderr


def test_history_from_prometheus_is_scanned_like_a_file(scan, run, monkeypatch):
    times, rates = START + 60.0 * np.arange(300), np.where(np.arange(300) < 200, 5, 15) + np.sin(np.arange(300)) / 9
    series = [({"job": "shop"}, np.delete(times, range(90, 99)), np.delete(rates, range(90, 99)))]
    monkeypatch.setattr(remote, "read_prometheus", lambda *_: History(60, "As asked.", series))
    [alarm] = scan("--prometheus", "unused", "--query", "hits_total", "--from", START)
    assert (alarm["stream"], alarm["rate_before"]) == ("hits_total", pytest.approx(5, rel=0.05))
    assert "go together" in run("scan", "--prometheus", "unused", status=1).stderr


def test_a_nightly_job_that_is_one_value_of_a_label_is_named_when_it_is_missed(save, scan):
    random, minutes = np.random.default_rng(0), np.arange(11 * 1440)
    rates = {"web": 20 + 0 * minutes, "backup": 500 * ((minutes - 240) % 1440 < 10) * (minutes // 1440 != 8)}
    rows = [
        f"{START + 60 * minute},{job},{count}"
        for job, rate in rates.items()
        for minute, count in enumerate(random.poisson(rate))
        if count
    ]
    alarms = scan(save(["time,job,count", *rows]), "--label-column", "job")
    ((cause,),) = (alarm["explanation"] for alarm in alarms if alarm["kind"] == "missed")
    assert cause["labels"] == {"job": "backup"}
