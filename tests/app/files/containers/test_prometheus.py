import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest

from app.files.containers.prometheus import read_prometheus

START = 1_700_006_400


@pytest.fixture
def api():
    """Stands for Prometheus's HTTP API. `series` has labels and a function of time, which gives None for no point."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            path, asked = urlsplit(self.path).path, dict(parse_qsl(urlsplit(self.path).query))
            if path == "/api/v1/query":
                times = np.arange(float(asked["time"]) - 600, float(asked["time"]), 15)
            elif path == "/api/v1/query_range":
                times = np.arange(float(asked["start"]), float(asked["end"]) + 1, float(asked["step"]))
            else:
                return self.send_error(404)
            if len(times) > server.most_points:
                status, reply = 422, {"status": "error", "error": "query processing would load too many samples"}
            else:
                result = [
                    {"metric": labels, "values": [[t, str(at(t - START))] for t in times if at(t - START) is not None]}
                    for labels, at in server.series
                ]
                status, reply = 200, {"status": "success", "data": {"result": result}}
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.series, server.most_points = f"127.0.0.1:{server.server_port}", [], 11_000
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def read(api, query, seconds, step=None, progress=lambda share: None):
    return read_prometheus(f"{api.url}/graph?g0.tab=1", query, START, START + seconds, step, progress)


def test_pages_shrink_to_what_prometheus_allows_and_join_with_no_gap_or_repeat(api):
    api.series, api.most_points, shares = [({}, lambda t: 5 + t // 60 % 2)], 700, []
    history = read(api, "sum(rate(orders_total[1m]))", 3 * 86400, progress=shares.append)
    ((_, times, rates),) = history.series
    assert times.tolist() == list(range(START - 60, START + 3 * 86400, 60))
    assert rates[:3].tolist() == [5, 6, 5]
    assert (len(shares) > 5, shares == sorted(shares), shares[-1]) == (True, True, 1)


def test_an_increase_is_divided_by_its_window(api):
    api.series = [({}, lambda t: 600)]
    history = read(api, 'increase(orders_total{path="/[9d]"}[5m])', 3600)
    assert (history.step, set(history.series[0][2])) == (300, {2})


def test_a_bare_counter_is_added_up_by_job_and_only_a_pod_that_is_gone_changes_its_rate(api):
    pods = {
        "restarts": lambda t: 1e9 + 10 * t if t < 1000 else 10 * (t - 1000),
        "replaced": lambda t: 1e9 + 10 * t if t < 2000 else None,
        "its successor": lambda t: 10 * (t - 2000) if t >= 2000 else None,
        "fails, and later goes": lambda t: None if 1500 < t < 1560 or t > 3000 else 10 * t,
    }
    api.series = [({"__name__": "orders_total", "job": "shop", "pod": pod}, at) for pod, at in pods.items()]
    history = read(api, 'orders_total{job="shop"}', 3600)
    ((labels, times, rates),) = history.series
    assert (labels, history.step) == ({"__name__": "orders_total", "job": "shop"}, 15)
    assert (set(rates[times < START + 3000]), set(rates[times >= START + 3000])) == ({30}, {20})
    assert len(times) > 230


def test_a_bare_counter_keeps_its_classes_of_status_apart_as_the_service_does(api):
    codes = {"200": lambda t: 10 * t, "500": lambda t: t, "503": lambda t: 2 * t}
    api.series = [({"job": "shop", "code": code, "port": "443"}, at) for code, at in codes.items()]
    found = [(labels, set(rates)) for labels, _, rates in read(api, "requests_total", 600).series]
    assert found == [({"job": "shop", "code": "2xx"}, {10}), ({"job": "shop", "code": "5xx"}, {3})]


def test_what_goes_wrong_is_named(api):
    with pytest.raises(ValueError, match="gives no series"):
        read(api, "nothing", 600)
    with pytest.raises(ValueError, match="expected Prometheus's API at that URL, got status 404"):
        read_prometheus(f"{api.url}/other", "up", START, START + 600, None, print)
    api.most_points = 0
    with pytest.raises(ValueError, match="Prometheus says: query processing"):
        read(api, "up", 600)
