import json

import numpy as np
import pytest
from google.protobuf import json_format
from hypothesis import given, settings
from hypothesis import strategies as st
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest

from app.ingest.metrics.otlp import RESOURCE_LABELS, read_metrics
from app.ingest.metrics.prometheus import parse_label, read_version_1, read_version_2
from app.ingest.metrics.readings import Selector
from app.ingest.metrics.rules import MetricRules, Type, read_metric_rules
from app.ingest.otlp.messages import parse_json, parse_protobuf
from app.model.errors import Refusal
from app.model.limits import Limits
from tests.app.rig import START, Rig
from tests.app.scrapes import STALE, encode, named, request_1, request_2, sample, series_1

LIMITS, COUNTER, GAUGE, HISTOGRAM = Limits(), 1, 2, 3


def select(body, read=read_version_1, **given):
    rules = MetricRules(**given)
    return Selector(rules, rules.prometheus, 200, parse_label, {}).select(read(body, LIMITS), START)[0]


def totals(rig):
    return {name: rig.stream(name).events for name in rig.engine.streams.slots}


@pytest.mark.parametrize(
    ("verdict", "metrics"),
    {
        "taken": "http_requests_total http_request_duration_seconds_count timeouts_total vllm:requests_total",
        "gauge": "up temperature orders_created job:orders:count node_memory_HugePages_Total",
        "bucket": "latency_seconds_bucket latency_seconds_sum",
        "unit": "cpu_seconds_total sent_bytes_total io_time_ms_total",
        "runtime": "go_gc_duration_seconds_count node_forks_total prometheus_http_requests_total jvm_threads_total",
    }.items(),
)
def test_by_default_only_what_counts_a_programs_own_events_is_taken(verdict, metrics):
    assert {MetricRules().verdict(metric, Type.UNDECLARED) for metric in metrics.split()} == {verdict}


def test_the_longest_glob_decides_and_only_a_whole_name_makes_a_counter():
    rules = read_metric_rules({"take": ["node_*", "nginx_accepted"], "ignore": ["*", "node_cpu_*"]})
    metrics = ["node_forks_total", "nginx_accepted", "node_cpu_seconds_total", "orders_total", "node_load1"]
    assert [rules.verdict(m, Type.UNDECLARED) for m in metrics] == ["taken", "taken", "config", "config", "gauge"]
    with pytest.raises(ValueError, match=r"\[metrics\]: take"):
        read_metric_rules({"take": "node_*"})


def test_streams_are_named_by_job_metric_and_http_status_and_the_rest_are_labels():
    series = [named(code="503", replica="b"), named(status="failed"), named(code="7"), {"__name__": "a_total"}]
    record = select(request_1([(labels, START, 1) for labels in series]))
    columns, _, labels = record.columns()
    names = ["shop.orders_total.5xx", "shop.orders_total", "shop.orders_total", "unknown.a_total"]
    assert [record.streams[index] for index in columns["stream"]] == names
    assert (labels.at(0), labels.at(3)) == ({"code": "503", "instance": "a"}, {})
    record = select(request_1([(named(team="red\n"), START, 1)]), prometheus="{team}/{metric}/{http_status}")
    assert record.streams == ["red /orders_total/unknown"]


def test_version_2_goes_by_declared_types_and_start_times():
    rig, two_scrapes = Rig(), [encode(2, sample(START - 15, 100)), encode(2, sample(START, 130))]
    restarted = [encode(2, sample(START - 15, 10, START - 9000)), encode(2, sample(START, 40, START - 5))]
    series = [
        (named("refunds"), COUNTER, *two_scrapes),
        (named("queue_count"), GAUGE, *two_scrapes),
        (named("refunds_created"), COUNTER, *two_scrapes),
        (named("wait_seconds_count"), HISTOGRAM, *two_scrapes),
        (named("wait_seconds_sum"), HISTOGRAM, *two_scrapes),
        (named("restarted"), COUNTER, *restarted),
        (named("young"), COUNTER, encode(2, sample(START - 15, 7)), encode(6, round((START - 25) * 1000))),
    ]
    rig.apply(select(request_2(series), read_version_2))
    assert totals(rig) == {"shop.refunds": 30, "shop.wait_seconds_count": 30, "shop.restarted": 40, "shop.young": 7}


def test_a_native_histogram_continues_a_classic_ones_count_in_either_version():
    def histogram(seconds, count):
        return encode(1, count) + encode(3, 1.5 if count else STALE) + encode(15, round((START + seconds) * 1000))

    rig = Rig()
    rig.apply(select(request_1([(named("wait_count"), START - 45, 100)])))
    rig.apply(select(series_1(named("wait"), encode(4, histogram(-30, 110)), encode(4, histogram(-15, 0)))))
    rig.apply(select(request_2([(named("wait"), HISTOGRAM, encode(3, histogram(0, 125)))]), read_version_2))
    assert (totals(rig), rig.engine.counters.series_count) == ({"shop.wait_count": 25}, 1)


def test_a_partitions_part_has_its_own_series_and_every_target():
    record = select(request_1([(named(f"m{n}_total", f"pod{n}"), START, n) for n in range(5)]))
    parts = record.split([int(name[6]) % 2 for name in record.streams], 3)
    for part, wanted in zip(parts, ([0, 2, 4], [1, 3], []), strict=True):
        series, samples, labels = part.columns()
        found = [(part.streams[series["stream"][each["series"]]], labels.at(each["series"])) for each in samples]
        assert found == [(f"shop.m{n}_total", {"instance": f"pod{n}"}) for n in wanted]
        assert (samples["value"].tolist(), part.sightings) == (wanted, record.sightings)
        assert Rig().apply(part)[0].accepted == len(wanted)


def point(start, time, **fields):
    return {"startTimeUnixNano": str(int((START + start) * 1e9)), "timeUnixNano": int((START + time) * 1e9), **fields}


def counter(name, *points, temporality=2, monotonic=True, unit=""):
    data = {"dataPoints": points, "aggregationTemporality": temporality, "isMonotonic": monotonic}
    return {"name": name, "unit": unit, "sum": data}


@pytest.fixture(params=["json", "protobuf"])
def export(request):
    """Applies metrics to `export.rig`, and gives their record."""
    selector = Selector(MetricRules(), MetricRules().otlp, 200, lambda pair: pair, {})
    resource = {"service.name": "shop", "host.name": "h1", "process.pid": "7"}

    def send(*metrics):
        attributes = [{"key": key, "value": {"stringValue": value}} for key, value in resource.items()]
        whole = {"resourceMetrics": [{"resource": {"attributes": attributes}, "scopeMetrics": [{"metrics": metrics}]}]}
        if request.param == "json":
            parsed = parse_json(json.dumps(whole).encode(), "metrics", LIMITS)
        else:
            body = json_format.Parse(json.dumps(whole), ExportMetricsServiceRequest()).SerializeToString()
            parsed = parse_protobuf(body, "metrics", LIMITS)
        send.rig.apply(record := selector.select(read_metrics(parsed, RESOURCE_LABELS), START)[0])
        return record

    send.rig = Rig()
    return send


def test_otlp_takes_monotonic_sums_and_the_counts_of_histograms_and_summaries(export):
    status = [{"key": "http.response.status_code", "value": {"intValue": "404"}}]
    record = export(
        counter("orders", point(-10, 0, asInt="5", attributes=status)),
        counter("weight", point(-10, 0, asDouble=2.5), temporality=1),
        counter("old", point(-9000, 0, asInt=10**9)),
        counter("queue", point(-10, 0, asInt=5), monotonic=False),
        counter("sent", point(-10, 0, asInt=5), unit="By"),
        {"name": "heat", "gauge": {"dataPoints": [point(0, 0, asDouble=21)]}},
        {"name": "wait", "unit": "s", "histogram": {"dataPoints": [point(-10, 0, count="7")]}},
        {"name": "size", "exponentialHistogram": {"dataPoints": [point(-10, 0, count=8)]}},
        {"name": "pause", "summary": {"dataPoints": [point(-10, 0, count=9)]}},
    )
    expected = {"orders.4xx": 5, "weight": 2.5, "old": 0, "wait": 7, "size": 8, "pause": 9}
    assert totals(export.rig) == {f"shop.{name}": total for name, total in expected.items()}
    assert {"http.response.status_code": "404", "host.name": "h1"} in map(record.columns()[2].at, range(6))


def test_otlp_workers_that_share_a_resource_are_told_apart_by_their_start_times(export):
    for time in (-30, -20, -10):
        export(counter("orders", point(-9000, time, asInt=1000 + time)))
        export(counter("orders", point(-8000, time + 1, asInt=50_000 + time)))
    export(counter("orders", point(-9000, 0, flags=1)))
    assert totals(export.rig) == {"shop.orders": 40}


def test_otlp_deltas_fill_bins_evenly_and_an_interval_with_none_is_zero(export):
    for time in range(-403, 0, 10):
        if not -200 < time < -160:
            export(counter("orders", point(time - 10, time, asInt=100), temporality=1))
    fed = list(export.rig.fed["shop.orders"].values())
    assert export.rig.stream("shop.orders").settings.bin == 10
    assert [count for count in fed if count != 100] == [70, 0, 0, 0, 30]


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.booleans(), st.lists(st.tuples(st.integers(0, 999), st.binary(max_size=2)), min_size=1, max_size=3))
def test_a_damaged_body_is_refused_or_gives_a_record_that_the_engine_can_apply(second, changes):
    fields = [encode(2, sample(START - 15, 3)), encode(2, sample(START, 5, START - 60))]
    body = bytearray(request_2([(named(), COUNTER, *fields)]) if second else series_1(named(), *fields))
    for place, new in changes:
        body[place % len(body) : place % len(body) + 1] = new
    try:
        record = select(bytes(body), read_version_2 if second else read_version_1)
    except Refusal:
        return
    assert np.isfinite(Rig().apply(record)[0].events)


def test_a_gauge_that_is_named_like_a_count_gives_itself_away_but_a_counter_that_restarts_does_not():
    selector, found = Selector(MetricRules(), MetricRules().prometheus, 200, parse_label, {}), []
    crashing = [900, 5, 9, 6, 8, 5, 9, 7]
    values = {
        "queue_count": [50, 40, 45, 44, 60, 31, 50, 50],
        "logins_count": [900, 5, 90, 6, 80, 5, 90, 7],
        "wait_count": crashing,
        "wait_sum": crashing,
    }
    for scrape in range(8):
        body = request_1([(named(name), START - 120 + 15 * scrape, own[scrape]) for name, own in values.items()])
        selector.select(readings := read_version_1(body, Limits()), START)
        found += [(scrape, *each) for each in readings.declared]
    assert found == [(5, "queue_count", Type.GAUGE)]
