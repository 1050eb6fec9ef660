"""Explanations of made-up alarms, so that they do not depend on a detector."""

import numpy as np
import pytest

from app.engine.labels import explain_history
from app.model.explanation import Cause, explanation_sentence, shared_labels
from app.model.labels import Labels
from detector._service import Alarm
from tests.app.engine.labels.traffic import CELLS, step, traffic

EU, NEW = {"region": "eu"}, {"version": "1.4"}


def explain(made, at=400, detected_at=403, bin=1.0, settled=True, over=60):
    counts = np.array([own for _, own in made], np.float64)
    total = counts.sum(axis=0) / bin
    before = total[max(at - 100, 0) : at].mean()
    jump = total[max(at, detected_at - 3) : max(at + over, detected_at)].mean() - before
    times = (at * bin, ((at - 1) * bin, (at + 1) * bin), detected_at * bin)
    alarm = Alarm(1, "adaptive", "up" if jump > 0 else "down", *times, before, jump, 9.0, settled)
    sets, bins = np.indices(counts.shape).reshape(2, -1)
    labels = Labels.of([labels for labels, _ in made], sets)
    return explain_history(alarm, bin, bins, counts.ravel(), labels)


def named(causes):
    return [cause.labels for cause in causes]


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize("settled", [False, True])
@pytest.mark.parametrize(
    "faults",
    [
        [(NEW, 4)],
        [({"region": "us"}, 0.3)],
        [({"region": "ap"}, 0)],
        [(EU, 4), ({"region": "sa"}, 4)],
        [(EU, 3), (NEW, 4)],
        [(NEW | EU, 20)],
        [(NEW | {"plan": "free"}, 10)],
    ],
    ids=str,
)
def test_the_values_that_moved_are_named_and_no_others(random, faults, settled):
    causes = explain(traffic(random, 500, [(cause, step(factor)) for cause, factor in faults]), settled=settled)
    assert named(causes) == [cause for cause, _ in faults]
    assert 0.75 < sum(cause.share for cause in causes) < 1.1


def test_a_causes_rates_are_its_own(random):
    (pair,) = explain(traffic(random, 500, [(NEW | EU, step(11))]))
    assert (pair.rate_before, pair.jump) == pytest.approx((25, 250), rel=0.25)
    (one,) = explain(traffic(random, 500, [(NEW, step(3))]))
    assert (one.rate_before, one.jump) == pytest.approx((100, 200), rel=0.1)


@pytest.mark.parametrize("factor", [0, 0.5, 1.2, 10])
@pytest.mark.parametrize("rate", [0.5, 1000, 1e9])
def test_where_all_moved_alike_nothing_is_named(random, factor, rate):
    assert explain(traffic(random, 500, [({}, step(factor))], rate=rate)) == []


def test_a_value_is_not_named_for_being_nearly_all_of_the_stream(random):
    cells = [({"status": "200"}, 0.97), ({"status": "404"}, 0.03)]
    assert explain(traffic(random, 500, [({"status": "200"}, step(2))], cells)) == []


def test_bursty_values_are_not_blamed_for_a_change_in_all(random):
    blamed = 0
    for _ in range(20):
        # One customer's requests come 150 at a time.
        made = traffic(random, 500, [({}, step(1.15))], [({"who": "all"}, 0.6), ({"who": "some"}, 0.3)])
        made.append(({"who": "batch"}, 150 * random.poisson(step(1.15))))
        blamed += bool(explain(made, settled=False))
    assert blamed <= 2


@pytest.mark.parametrize("unit", [1e-6, 0.37, 1e6])
def test_the_unit_of_amounts_does_not_matter(random, unit):
    for cause in (NEW, {}):
        made = [(labels, own * unit) for labels, own in traffic(random, 500, [(cause, step(3))])]
        assert named(explain(made)) == [cause] * bool(cause)


def test_a_new_value_and_a_silent_one_are_called_so(random):
    cells = [*CELLS, ({"region": "eu", "version": "2.0"}, 0.1), ({"region": "us", "version": "2.0"}, 0.2)]
    new = explain(traffic(random, 500, [({"version": "2.0"}, step(1, before=0))], cells))
    assert explanation_sentence(new).endswith("% of it is version=2.0 (new)")
    for cause, words in ((EU, "region=eu"), (EU | {"version": "1.2"}, "region=eu in version=1.2")):
        silent = explain(traffic(random, 500, [(cause, step(0))], rate=10_000))
        assert explanation_sentence(silent).endswith(f"% of it is {words} (went silent)")


@pytest.mark.parametrize("cause", [{"pod": "p4"}, {"node": "n1"}])
def test_of_a_pod_and_its_node_the_one_that_fits_is_named(random, cause):
    cells = [({"pod": f"p{n}", "pod_address": f"10.0.0.{n}", "node": f"n{n % 3}"}, 1 / 12) for n in range(12)]
    assert named(explain(traffic(random, 500, [(cause, step(5))], cells))) == [cause]


def test_a_value_that_runs_in_one_region_only_is_named_alone(random):
    cells = [(labels, share) for labels, share in CELLS if labels["version"] != "1.4" or labels["region"] == "eu"]
    assert named(explain(traffic(random, 500, [(NEW, step(20))], cells))) == [NEW]


def test_a_few_users_whose_requests_are_retried_do_not_hide_the_version_that_retries(random):
    made = traffic(random, 402, rate=100)
    made += [(NEW | {"user": f"u{n}"}, np.where(np.arange(402) == 400, 15, 0)) for n in range(8)]
    assert named(explain(made, detected_at=401, settled=False, over=1)) == [NEW]


@pytest.mark.parametrize(
    ("factors", "value", "jump"),
    [([0, 4, 1], "b", 150), ([0.5, 4, 1], "b", 150), ([0, 1.5, 1], "a", -50), ([0, 3], "b", 100), ([0, 1.3], "a", -50)],
)
def test_when_one_value_fails_over_to_another_the_one_that_leads_the_change_is_named(random, factors, value, jump):
    cells = [({"v": name}, 1) for name in "abc"[: len(factors)]]
    faults = [(labels, step(factor)) for (labels, _), factor in zip(cells, factors, strict=True)]
    (cause,) = explain(traffic(random, 500, faults, cells, rate=50))
    assert (cause.labels, cause.share) == ({"v": value}, pytest.approx(1, abs=0.2))
    assert cause.jump == pytest.approx(jump, rel=0.2)


def test_a_pod_that_is_replaced_while_all_rise_is_not_blamed(random):
    cells = [({"pod": name}, 1 / 3) for name in ("old", "new", "b", "c")]
    faults = [({}, step(1.4)), ({"pod": "old"}, step(0)), ({"pod": "new"}, step(1, before=0))]
    assert explain(traffic(random, 500, faults, cells)) == []


def test_pods_that_only_replace_others_are_not_blamed(random):
    cells = [({"pod": name}, 0.5) for name in ("old-1", "old-2", "new-1", "new-2")]
    swaps = [(labels, step(0) if "old" in labels["pod"] else step(1.4, before=0)) for labels, _ in cells]
    assert explain(traffic(random, 500, swaps, cells)) == []


@pytest.mark.parametrize("factor, right", [(1, [{"zone": "us"}]), (4, [])])
def test_a_label_that_was_renamed_a_minute_before_blames_only_what_moved(random, factor, right):
    old, new = step(0, 340), step(1, 340, before=0)
    cells = [({name: value}, 0.5) for name in ("region", "zone") for value in ("eu", "us")]
    faults = [
        ({"region": "eu"}, old),
        ({"region": "us"}, old),
        ({"zone": "eu"}, new * step(factor)),
        ({"zone": "us"}, new * step(4)),
    ]
    assert named(explain(traffic(random, 500, faults, cells))) == right


def test_a_time_in_which_the_service_was_away_is_not_taken_for_the_change(random):
    bins = np.arange(500)
    made = traffic(random, 500, [({}, (bins < 392) | (bins >= 402)), ({"region": "sa"}, step(0, 410))], rate=300)
    counts = np.array([own for _, own in made], np.float64)
    sets, places = np.indices(counts.shape).reshape(2, -1)
    alarm = Alarm(1, "adaptive", "down", 400, (392, 412), 446, 300, -30, 9, True)
    causes = explain_history(alarm, 1, places, counts.ravel(), Labels.of([labels for labels, _ in made], sets))
    assert named(causes) == [{"region": "sa"}]


def test_a_ramp_of_hours_is_explained(random):
    made = traffic(random, 20_000, [(NEW, np.interp(np.arange(20_000), [9000, 19_000], [1, 30]))], rate=20)
    assert named(explain(made, at=9000, detected_at=14_000)) == [NEW]


def test_a_spike_is_explained_after_it_is_over_and_is_not_the_usual_for_the_next(random):
    bins = np.arange(500)
    spikes = [(EU, np.where((bins >= 370) & (bins < 380), 50, 1)), (NEW, np.where((bins >= 400) & (bins < 403), 5, 1))]
    made = traffic(random, 500, spikes)
    counts = np.array([own for _, own in made], np.float64)
    sets, places = np.indices(counts.shape).reshape(2, -1)
    alarms = [
        Alarm(1, "adaptive", "up", at, (at, at), at + 1, 1000, jump, 9, True)
        for at, jump in ((370, 12_250), (400, 400))
    ]
    labels = Labels.of([labels for labels, _ in made], sets)
    found = [explain_history(alarm, 1, places, counts.ravel(), labels) for alarm in alarms]
    assert list(map(named, found)) == [[EU], [NEW]]
    assert found[1][0].rate_before == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize(("factors", "right"), [([3, 1, 1], [EU]), ([1.3, 1.3, 1.3], []), ([2, 2, 2], [])])
@pytest.mark.parametrize("bin", [60, 900, 3600])
def test_regions_whose_days_peak_at_other_hours_are_blamed_only_for_their_own_change(random, bin, factors, right):
    found = []
    for at in range(3 * 86400 // bin, 4 * 86400 // bin, 3600 // bin):
        days = np.arange(at + 1) * bin / 86400
        rates = np.array(
            [size * (1 + 0.7 * np.sin(2 * np.pi * (days + shift))) for size, shift in ((3, 0), (5, 0.3), (2, 0.65))]
        )
        expected = rates[:, at].sum()
        rates[:, at] *= factors
        counts = random.poisson(rates * bin * random.lognormal(0, 0.02, rates.shape)).astype(np.float64)
        times = (at * bin, (at * bin, (at + 1) * bin), (at + 1) * bin)
        alarm = Alarm(1, "adaptive", "up", *times, expected, counts[:, at].sum() / bin - expected, 9, True)
        sets, bins = np.indices(counts.shape).reshape(2, -1)
        labels = Labels.of([{"region": region} for region in ("eu", "us", "ap")], sets)
        found.append(named(explain_history(alarm, bin, bins, counts.ravel(), labels)))
    assert found.count(right) >= 21


def test_an_incident_shares_what_most_of_its_explained_alarms_name():
    eu, pair, other = ([Cause(labels, 1, 1, 1)] for labels in (EU, EU | NEW, {"plan": "free"}))
    assert shared_labels([eu, pair, other, []]) == EU
    assert shared_labels([eu, other]) == shared_labels([eu, *[[]] * 9]) == shared_labels([]) == {}
