import json
import os
import shutil
import socket
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import cramjam
import pytest
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.sdk.metrics import Counter, MeterProvider
from opentelemetry.sdk.metrics.export import AggregationTemporality, PeriodicExportingMetricReader
from opentelemetry.sdk.resources import Resource

from app.files.containers.prometheus import read_prometheus
from tests.app.scrapes import encode, named, request_1, request_2, sample

VERSION_2 = "application/x-protobuf;proto=io.prometheus.write.v2.Request"
THEN = 1_700_000_000


def write(server, body, media_type="application/x-protobuf"):
    headers = {"Content-Encoding": "snappy", "Content-Type": media_type}
    return server.http.post("/api/v1/write", content=bytes(cramjam.snappy.compress_raw(body)), headers=headers)


def totals(server, job):
    streams = server.http.get("/v1/streams", params={"stream": f"{job}.*"}).json()["streams"]
    return {stream["name"].removeprefix(f"{job}."): stream["events"] for stream in streams}


def test_statuses_tell_a_sender_what_was_written_and_not_to_send_the_rest_again(server):
    def written(reply):
        kinds = ("samples", "histograms", "exemplars")
        return reply.status_code, *(int(reply.headers[f"x-prometheus-remote-write-{kind}-written"]) for kind in kinds)

    good = (named(job="statuses"), 1, encode(2, sample(THEN, 1)), encode(4, b""))
    gauge = (named("heat", job="statuses"), 2, encode(2, sample(THEN, 21)))
    future = (named(job="statuses"), 1, encode(2, sample(time.time() + 3600, 2)))
    assert written(write(server, request_2([good, gauge]), VERSION_2)) == (204, 2, 0, 1)
    assert written(partial := write(server, request_2([good, future]), VERSION_2)) == (400, 1, 0, 1)
    assert "1 of 2 samples were rejected: time" in partial.text
    assert write(server, b"").status_code == 204
    assert write(server, b"\xff").status_code == 400
    assert write(server, encode(5, encode(1, b"\x07\x08")), VERSION_2).status_code == 400
    assert write(server, b"", "application/x-protobuf;proto=io.prometheus.write.v3.Request").status_code == 415
    for encoding, body, status in [
        ("zstd", b"", 415),
        ("snappy", b"\x09no", 400),
        ("snappy", b"\xff\xff\xff\x7f", 413),
    ]:
        reply = server.http.post("/api/v1/write", content=body, headers={"Content-Encoding": encoding})
        assert reply.status_code == status


def test_series_targets_and_declared_types_outlast_a_kill(start_server):
    def scrape(number, **more):
        values = {"orders_total": 1e9 + 10 * number, "refunds": 50 + number, "queue_count": 7 * number} | more
        samples = [(named(metric), THEN + 15 * number, value) for metric, value in values.items()]
        assert write(server, request_1(samples)).status_code == 204

    server = start_server()
    scrape(0)
    scrape(1)
    assert totals(server, "shop") == {"orders_total": 10, "queue_count": 7}
    write(
        server, b"".join(encode(3, encode(1, n) + encode(2, name)) for n, name in [(1, "refunds"), (2, "queue_count")])
    )
    scrape(2)
    assert server.http.get("/health").json()["parts"]["metrics"]["taken"]["examples"] == ["orders_total", "refunds"]
    server.kill()
    server.start()
    scrape(2)
    scrape(3, errors_total=1)
    scrape(4, errors_total=1)
    assert totals(server, "shop") == {"orders_total": 40, "refunds": 2, "errors_total": 1}
    health = server.http.get("/health").json()
    assert health["parts"]["metrics"]["ignored"] == {"gauge": {"samples": 3, "metrics": 1, "examples": ["queue_count"]}}
    assert health["parts"]["metrics"]["taken"]["metrics"] == 3


def test_an_otlp_delta_that_is_sent_again_counts_once_and_a_bad_point_spoils_no_other(server):
    points = [{"timeUnixNano": str(at * 10**9), "asInt": "5"} for at in (THEN, 2 * THEN)]
    metric = {"name": "orders", "sum": {"dataPoints": points, "aggregationTemporality": 1, "isMonotonic": True}}
    resource = {"attributes": [{"key": "service.name", "value": {"stringValue": "retried"}}]}
    body = {"resourceMetrics": [{"resource": resource, "scopeMetrics": [{"metrics": [metric]}]}]}
    for _ in range(2):
        assert server.http.post("/v1/metrics", json=body).json()["partialSuccess"]["rejectedDataPoints"] == "1"
    assert totals(server, "retried") == {"orders": 5}


@pytest.mark.parametrize("temporality", [AggregationTemporality.CUMULATIVE, AggregationTemporality.DELTA])
def test_the_python_sdk_has_every_event_counted(server, temporality):
    exporter = OTLPMetricExporter(f"{server.url}/v1/metrics", preferred_temporality={Counter: temporality})
    reader, job = PeriodicExportingMetricReader(exporter), f"sdk-{temporality.name}"
    provider = MeterProvider([reader], Resource({"service.name": job}))
    orders, duration = (
        provider.get_meter("m").create_counter("orders"),
        provider.get_meter("m").create_histogram("wait"),
    )
    for number in range(5):
        orders.add(3, {"plan": str(number % 2)})
        duration.record(0.25)
        provider.force_flush()
    provider.shutdown()
    assert totals(server, job) == {"orders": 15, "wait": 5}


@pytest.mark.skipif(not shutil.which("prometheus") and not os.environ.get("CI"), reason="needs prometheus")
def test_a_real_prometheus_writes_to_the_service_and_is_read_by_scan(server, tmp_path, wait_for):
    started = time.time()

    class Target(BaseHTTPRequestHandler):
        scrapes = 0

        def do_GET(self):
            Target.scrapes += 1
            self.send_response(200)
            self.send_header("Content-Type", "text/plain; version=0.0.4")
            self.end_headers()
            total = 10**9 + 100 * min(Target.scrapes, 5)
            self.wfile.write(
                f"# TYPE refunds counter\nrefunds 3\norders_total {total}\ngo_gc_total 1\nheat 21\n".encode()
            )

        def log_message(self, *_):
            pass

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    with HTTPServer(("127.0.0.1", 0), Target) as target:
        threading.Thread(target=target.serve_forever, args=[0.05], daemon=True).start()
        quick = {"queue_config": {"batch_send_deadline": "200ms"}, "metadata_config": {"send_interval": "1s"}}
        job = {"job_name": "real", "static_configs": [{"targets": [f"127.0.0.1:{target.server_port}"]}]}
        config = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
        config["remote_write"] = [{"url": f"{server.url}/api/v1/write", **quick}]
        (tmp_path / "config.yml").write_text(json.dumps(config))
        command = ["prometheus", "--config.file=config.yml", f"--web.listen-address={address}"]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as prometheus:
            try:
                wait_for(lambda: totals(server, "real") == {"orders_total": 400, "refunds": 0} and Target.scrapes > 6)
                history = read_prometheus(address, "orders_total", started, time.time(), None, lambda share: None)
            finally:
                prometheus.kill()
                target.shutdown()
    ((labels, _, rates),) = history.series
    assert labels == {"__name__": "orders_total", "job": "real"}
    assert 300 <= rates.sum() * history.step <= 400
