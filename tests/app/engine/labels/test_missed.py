"""What did not come is named, from an earlier time at which it did."""

import numpy as np
import pytest

from app.engine.labels import memory
from app.model.explanation import explanation_sentence
from tests.app.engine.labels.traffic import post
from tests.app.rig import Rig

DAYS, DAY = 9, 1440
MINUTES = np.arange(DAYS * DAY - 600)
TODAY = MINUTES // DAY == DAYS - 1
BACKUP = {"job": "backup", "host": "batch", "env": "prod"}


@pytest.fixture(autouse=True)
def small_buffer(monkeypatch):
    monkeypatch.setattr(memory, "_LEAST_BUFFER_BYTES", 30_000)
    monkeypatch.setattr(memory, "_AMPLE_BUFFER_BYTES", 30_000)


def job(minute, rate, period=DAY, minutes=10):
    return rate * ((MINUTES - minute) % period < minutes)


def web(rate):
    return [({"job": "web", "host": host, "env": "prod"}, rate * share) for host, share in (("a", 0.6), ("b", 0.4))]


def missed(rates):
    """The explanations of both reports of the last alarm of that kind."""
    rig = Rig(rules=[("*", {"clock": "event", "lateness": 0, "bin": 60})])
    made = [(labels, rig.random.poisson(rate * np.ones(len(MINUTES)))) for labels, rate in rates]
    post(rig, made, bins_a_post=180, bin=60)
    found = [each for each in rig.findings if each.alarm.kind == "missed" and each.alarm.time >= (DAYS - 1) * DAY * 60]
    assert found
    return [each.explanation for each in found if each.explanation is not None and each.key == found[0].key]


@pytest.mark.parametrize(
    "others",
    [
        web(20),
        web(200 + 100 * np.sin(2 * np.pi * MINUTES / DAY)),
        [*web(20), (BACKUP | {"job": "report"}, job(300, 1200))],
        [(BACKUP | {"job": "report"}, job(900, 500))],
    ],
    ids=["among few events", "among many", "just before a larger job", "among jobs alone"],
)
def test_a_nightly_job_that_does_not_run_is_named(others):
    for (cause,) in missed([(BACKUP, job(240, 500) * ~TODAY), *others]):
        assert cause.labels == {"job": "backup"} and cause.share > 0.85
        assert explanation_sentence([cause]).endswith("(went silent)")
        assert cause.jump == pytest.approx(-500 / 60, rel=0.3)


def test_a_job_with_a_period_of_its_own_is_named():
    runs = job(5, 500, period=170, minutes=5) * ~TODAY
    assert {str(causes[0].labels) for causes in missed([(BACKUP, runs), *web(20)])} == {"{'job': 'backup'}"}


@pytest.mark.parametrize("shut", [["eu"], ["eu", "uk"]])
def test_an_office_that_stays_shut_is_named_unless_all_do(shut):
    hours = np.clip((MINUTES % DAY - 480) / 60, 0, 1) * np.clip((1080 - MINUTES % DAY) / 60, 0, 1)
    rates = [
        ({"office": name}, size * (0.02 + hours * ~(TODAY & (name in shut)))) for name, size in (("eu", 80), ("uk", 20))
    ]
    for causes in missed(rates):
        assert [cause.labels for cause in causes] == [{"office": "eu"}] * (len(shut) == 1)
