"""History is fed in turns that are short, whatever its bins cost."""

import asyncio
import time
from types import SimpleNamespace

import pytest

from app.engine.detectors import Detectors
from app.node import partition
from tests.app.storage.folders import serving


@pytest.mark.parametrize(("seconds_a_stream", "least", "most"), [(0.01, 1, 4), (0.0001, 20, 70)])
def test_dear_streams_are_fed_a_few_at_a_time_and_cheap_ones_many(seconds_a_stream, least, most, tmp_path, monkeypatch):
    feed, sizes = Detectors.feed, []

    def counted(self, closing, careful=False):
        sizes.append(len(closing.slots))
        feed(self, closing, careful)

    async def skip_a_day():
        async with serving(tmp_path) as http:
            for start in (0, 86_400):
                sizes.clear()
                body = [{"stream": f"s{number}", "times": [start, start + 1, start + 2]} for number in range(200)]
                await http.post("/v1/events", json=body)

    clock = SimpleNamespace(monotonic=lambda: seconds_a_stream * sum(sizes), thread_time=time.thread_time)
    monkeypatch.setattr(Detectors, "feed", counted)
    monkeypatch.setattr(partition, "time", clock)
    asyncio.run(skip_a_day())
    assert sum(sizes) >= 200 and least <= max(sizes) <= most
