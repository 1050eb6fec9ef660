"""Each numeric kernel against a slow, obvious version. Python cannot call kernels, so they run here as plain Python."""

import calendar as standard_calendar
import math
import sys
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.polynomial.legendre import legvander

from detector import AdaptiveDetector
from detector._adaptive import calendar, course, pyramid, quantiles, tuning
from detector._adaptive.learn import noise
from detector._adaptive.loading import kernels
from detector._adaptive.plan import make_plan
from detector._adaptive.propose import fit, large, pace, screen, shapes, silence, step
from detector._adaptive.state import LEVELS, WINDOW, Row
from detector._adaptive.work import AFTER, POWER_BASE, POWER_STEP, POWERS, SIZES, own_work
from detector._records import by_name, zeros

EPOCH = date(1970, 1, 1)


def with_numpy_floats(function):
    """As in compiled code, dividing one of these by zero does not raise."""
    return lambda *given: function(*(np.float64(each) if type(each) is float else each for each in given))


def interpret(monkeypatch):
    kernels()  # Before anything is replaced, in case it has to be compiled.
    for name, module in list(sys.modules.items()):
        for attribute, value in list(vars(module).items()) if name.startswith("detector._adaptive") else []:
            if hasattr(value, "py_func"):
                monkeypatch.setattr(module, attribute, with_numpy_floats(value.py_func))


@pytest.fixture
def work(monkeypatch):
    interpret(monkeypatch)
    return by_name(own_work().copy())[0]


@pytest.fixture(params=range(2))
def random(request):
    return np.random.default_rng(request.param)


def row_of(counts):
    row = by_name(zeros(Row))[0]
    for count in counts:
        pyramid.append(row, count, count)
    return row


def plan_of(bin=1.0, zone="UTC"):
    return by_name(make_plan(bin, None, "both", 0, 0, None, zone))[0]


def sums_of(counts, level):
    """A level's last complete sums, with zeros for those before the first bin."""
    width = 1 << level
    sums = np.reshape(counts[: len(counts) // width * width], (-1, width)).sum(axis=1)
    return np.append(np.zeros(WINDOW), sums)[-WINDOW:]


def test_the_compiled_code_gives_the_alarms_that_its_source_does(monkeypatch):
    bins = np.arange(240)
    counts = np.random.default_rng(0).poisson(np.where((bins >= 120) & (bins < 170), 400, 100 + bins / 10))
    compiled = AdaptiveDetector(endings=True).update_many(bins, counts)
    interpret(monkeypatch)
    feed = kernels().feed
    monkeypatch.setattr(kernels(), "feed", lambda *given: feed(*map(by_name, given[:3]), *given[3:]))
    with np.errstate(all="ignore"):
        interpreted = AdaptiveDetector(endings=True).update_many(bins, counts)
    assert [alarm.outcome for alarm in compiled] == [None, None, "recovered"]
    for one, other in zip(compiled, interpreted, strict=True):
        assert (one.kind, one.detected_at, one.outcome) == (other.kind, other.detected_at, other.outcome)
        assert (one.time, one.rate_before, one.jump) == pytest.approx((other.time, other.rate_before, other.jump), 1e-3)


@pytest.mark.parametrize("length", [1, 95, 97, 700, 3001])
def test_each_levels_window_is_the_plain_sums(work, random, length):
    counts = random.poisson(5, length).astype(float)
    row = row_of(counts)
    for level in range(LEVELS):
        pyramid.load(row, work, level)
        assert work.sums[level].tolist() == sums_of(counts, level).tolist()


@pytest.mark.parametrize("bins", [1, 97, 99, 500, 4000])
def test_an_empty_stretch_leaves_what_as_many_empty_bins_would(work, random, bins):
    counts = random.poisson(5, random.integers(1, 400)).astype(float)
    quick, slow = row_of(counts), row_of([*counts, *[0.0] * bins])
    pyramid.append_empty(quick, bins)
    assert quick.tobytes() == slow.tobytes()


def test_a_stretch_longer_than_the_pyramid_leaves_nothing(work):
    row = row_of([3.0] * 200)
    pyramid.append_empty(row, 10**12)
    assert (row.age, row.usual.any(), row.counts.any()) == (10**12 + 200, False, False)


def kept_cells(age):
    """The finest cells that a row of this age keeps, as (start, stop), oldest first."""
    cells, stop = [], age
    for level in range(LEVELS):
        start = max(pyramid.finest_from(age, level), 0) << level
        cells = [(low, low + (1 << level)) for low in range(start, stop, 1 << level)] + cells
        stop = min(start, stop)
    return cells


def test_a_mean_is_that_of_the_bins_with_each_cell_spread_evenly(work, random):
    counts = random.poisson(np.linspace(1, 50, 1500)).astype(float)
    row, even = row_of(counts), np.full(len(counts), np.nan)
    for start, stop in kept_cells(len(counts)):
        even[start:stop] = counts[start:stop].mean()
    for start, stop in [(0, 1500), (1499, 1500), *np.sort(random.choice(1500, (20, 2), replace=False)).tolist()]:
        assert pyramid.mean(row, start, stop, False) == pytest.approx(even[start:stop].mean())
    assert pyramid.mean(row, 1498.5, 1500, False) == pytest.approx((counts[-2] / 2 + counts[-1]) / 1.5)


def test_a_mean_as_counted_has_stand_ins_only_for_unknown_bins(work):
    row = row_of([])
    for count, usual in [(90.0, 10.0), (math.nan, 20.0)]:
        pyramid.append(row, count, usual)
    assert (pyramid.mean(row, 0, 2, True), pyramid.mean(row, 0, 2, False)) == pytest.approx((55, 15), 2e-3)


@pytest.mark.parametrize("ragged_levels", [0, 2])
def test_gathered_cells_tile_the_span_but_for_unknown_time_and_hold_its_counts(work, random, ragged_levels):
    counts, unknown = random.poisson(9, 1203).astype(float), int(random.integers(400, 1100))
    row = row_of(counts[:unknown])
    for index in range(unknown, len(counts)):
        pyramid.append(row, math.nan if index == unknown else counts[index], counts[index])
    row.noise["dispersion"][:ragged_levels] = 10
    pyramid.gather(row, work, 256, 1180, 1.0)
    starts, stops, events = (work.cells[name][: work.cells.count].astype(int) for name in ("starts", "stops", "events"))
    assert events.tolist() == [counts[start:stop].sum() for start, stop in zip(starts, stops, strict=True)]
    assert (starts[0], stops[-1], (stops - starts).min()) == (256, 1180, 1 << ragged_levels)
    (gap,) = np.flatnonzero(starts[1:] != stops[:-1])
    assert stops[gap] <= unknown < starts[gap + 1] <= stops[gap] + 16


@pytest.mark.parametrize("count", [1, 2, 7, 60])
def test_quantiles_are_numpys(work, random, count):
    values = random.poisson(3, count) * 1.5
    for share in (0, 0.25, 0.5, 0.9, 1):
        work.values[:count] = values
        assert quantiles.quantile(work, count, share) == pytest.approx(np.quantile(values, share))


def residual(columns, values):
    """The squared error of least squares, and the last column's coefficient."""
    coefficients = np.linalg.lstsq(columns, values, rcond=None)[0]
    return ((values - columns @ coefficients) ** 2).sum(), coefficients[-1]


@pytest.mark.parametrize("index", [0, 3, len(SIZES) - 1])
def test_the_screens_misfits_and_steps_are_those_of_least_squares(work, random, index):
    size, window = int(SIZES[index]), work.windows[index]
    work.sums[0] = random.poisson(100 + np.arange(WINDOW) + 40 * (np.arange(WINDOW) >= WINDOW - 3))
    screen.glance(work, window, 0, size, 1.0)
    for degree in range(window.top + 1):
        screen.add_degree(work, window, degree)
    sums, trends = work.sums[0, -size:], legvander(np.linspace(-1, 1, size), window.top + 2)
    errors = [residual(trends[:, : degree + 1], sums)[0] for degree in range(window.top + 3)]
    assert work.screened.misfits[: len(errors)] == pytest.approx(np.subtract(errors, errors[-1]), abs=1e-5)
    tested = [(test, after) for test, after in enumerate(AFTER) if window.inverse_norms[0, test]]
    assert len(tested) >= 3
    for degree in range(window.top + 1):
        for test, after in tested:
            error, jump = residual(np.column_stack([trends[:, : degree + 1], np.arange(size) >= size - after]), sums)
            found = work.screened.steps[degree, test]
            assert found**2 == pytest.approx(errors[degree] - error, rel=1e-5, abs=1e-5)
            assert found * window.inverse_norms[degree, test] == pytest.approx(jump, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("slope", [0, 3])
@pytest.mark.parametrize("jump", [0, 25, -60])
def test_a_glance_leaves_out_only_trends_that_cannot_win(work, random, slope, jump):
    window, screened, bins = work.windows[-1], work.screened, np.arange(WINDOW)
    sums = work.sums[0] = random.poisson(400 + slope * bins + 20 * slope * np.sin(bins / 9) + jump * (bins >= 82))
    score = screen.glance(work, window, 0, WINDOW, 1.0)
    variance = min(sums[-5:].mean(), sums[-24:].mean())
    price = screen.degree_cost(WINDOW) * variance
    gains = [
        screen.add_degree(work, window, degree) - screened.misfits[degree] - degree * price for degree in range(11)
    ]
    assert score**2 * variance == pytest.approx(max(screen.trend_cost(work, price) + max(gains), 0))


@pytest.mark.parametrize(("before", "after"), [(100, 130), (100, 60), (0.2, 3), (4, 0), (1e9, 1.0001e9)])
@pytest.mark.parametrize("dispersion", [1, 3])
def test_the_deviance_is_twice_the_log_likelihood_ratio(work, before, after, dispersion):
    lengths, rates = np.array([40, 5]), np.array([before, after], np.longdouble)
    pooled = lengths @ rates / lengths.sum()
    terms = rates * np.log(np.maximum(rates, 1e-300) / pooled)
    if after > before and dispersion > 1:
        shape = before / (dispersion - 1)  # Of the negative binomial with that variance at the earlier rate.
        expected = 2 * lengths @ (terms - (rates + shape) * np.log((rates + shape) / (pooled + shape)))
    else:
        expected = 2 * lengths @ terms / dispersion
    norm = math.sqrt(1 / (1 / lengths).sum())
    assert screen.deviance(after, after - before, 5, norm, dispersion, before) == pytest.approx(float(expected), 1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_fit_is_weighted_least_squares_on_the_cheapest_trend(work, random, sign):
    edges = np.cumsum([0, *[8] * 10, *[2] * 20, *[1] * 30]).astype(float)
    count, widths, at = len(edges) - 1, np.diff(edges), 130
    shape = widths * (edges[:-1] >= at)
    events = random.poisson(widths * (50 + edges[1:] / 2) + 60 * shape).astype(float)
    cells, problem, variance = work.cells, work.fit, 1.5
    cells.count, cells.starts[:count], cells.stops[:count], cells.events[:count] = count, edges[:-1], edges[1:], events
    fit.prepare(work, at, variance, WINDOW)
    weights = problem.weights[:count]
    assert weights**-2 == pytest.approx(events, rel=0.4)
    problem.form[:count], problem.form_from = shape * weights, int(np.argmax(shape > 0))
    cost = fit.solve(work, sign)

    # A polynomial rate's events in a cell are the difference of a polynomial of one degree more.
    trends = np.diff(legvander(2 * edges / edges[-1] - 1, problem.degrees), axis=0)[:, 1:] * weights[:, None]
    richest, fits = residual(trends, events * weights)[0], []
    for degree in range(problem.degrees):
        error, height = residual(np.column_stack([trends[:, : degree + 1], shape * weights]), events * weights)
        if height * sign < 0:
            error, height = residual(trends[:, : degree + 1], events * weights)[0], 0
        fits.append(((error - richest) / variance + degree * problem.degree_cost, degree, height))
    assert (cost, problem.degree, problem.height) == pytest.approx(min(fits), rel=1e-5, abs=1e-6)
    assert sign < 0 or problem.height == pytest.approx(60, rel=0.5)


@pytest.mark.parametrize(("rate", "run"), [(0.5, 20), (3, 3), (3, 30), (100, 5), (100, 2), (100, 40)])
def test_the_score_of_a_silence_follows_its_bound_on_the_chance_of_an_empty_bin(work, random, rate, run):
    earlier = np.append(random.poisson(rate, 199), 1).astype(float)
    row = row_of([*earlier, *[0.0] * run])
    pyramid.load(row, work, 0)
    rounded = np.minimum(earlier[run - WINDOW :] // POWER_STEP, POWERS - 1) * POWER_STEP
    chances = POWER_BASE**rounded
    surprise = min(-np.log((chances.sum() + 0.5) / (len(chances) + 0.5)), -1.5 * np.log(chances[-8:].mean()))
    evidence = 2 * surprise * len(chances) * np.log(1 + run / len(chances))
    expected = np.sqrt(max(evidence - np.log(1 + np.pi * evidence), 0))
    tested = tuning.SHORTEST_RUN <= run <= tuning.LONGEST_RUN
    assert silence.score(row, work, 0, 0) == pytest.approx(expected if tested else 0, rel=1e-4)


def test_a_poisson_streams_silence_is_never_more_surprising_than_it_truly_is(work, random):
    for rate in (0.5, 1, 2, 5):
        row = row_of([*random.poisson(rate, 200).astype(float), 1.0, *[0.0] * 12])
        pyramid.load(row, work, 0)
        assert 0 < silence.score(row, work, 0, 0) ** 2 / 2 < 1.2 * rate * 12


@pytest.mark.parametrize("factor", [0, 0.3, 0.9, 1.2, 2, 50])
def test_the_score_of_a_large_change_is_its_distance_from_the_median_in_spreads(work, random, factor):
    counts = np.append(random.poisson(random.uniform(150, 250, 200)), 200 * factor)
    row = row_of(counts)
    pyramid.load(row, work, 0)
    score, usual, dispersion = large.score(row, plan_of(), work, 0)
    earlier = counts[: -1 - tuning.LARGE_GAP_SUMS][-tuning.LARGE_SUMS :]
    low, median, high = np.quantile(earlier, [0.25, 0.5, 0.75])
    if 1 / tuning.LARGE_RATIO < counts[-1] / median < tuning.LARGE_RATIO:
        assert score == 0
        return
    spread = math.sqrt(dispersion * usual)
    assert usual == median
    assert 1 <= spread / ((high - low) / 1.349) < 1.2  # A little more, for being an estimate.
    clump = tuning.LARGE_CLUMP * dispersion
    fall = tuning.LARGE_FALL_WEIGHT * (median + clump) * math.log((counts[-1] + clump) / (median + clump))
    assert score == pytest.approx((counts[-1] - median if factor > 1 else fall) / spread)


@pytest.mark.parametrize("zone", ["UTC", "Europe/Paris", "America/St_Johns", "Australia/Lord_Howe", "Pacific/Apia"])
@pytest.mark.parametrize("bin", [1.0, 900.0])
def test_local_time_is_the_standard_librarys(work, random, zone, bin):
    plan = plan_of(bin, zone)
    changes = plan.zone_from[1 : plan.zone_steps][-40:]
    for seconds in np.concatenate([random.integers(4e9, size=50) // 900 * 900, changes, changes - bin]).tolist():
        local = datetime.fromtimestamp(seconds, ZoneInfo(zone))
        lead = local.utcoffset().total_seconds()
        assert calendar.offset(plan, seconds / bin) * bin == pytest.approx(lead)
        assert calendar.day_of(plan, seconds / bin) == (local.date() - EPOCH).days
        assert calendar.weekday(plan, seconds / bin) == local.weekday()
        # An hour that is lived twice may come back as either.
        back = datetime.fromtimestamp(round(calendar.from_local(plan, (seconds + lead) / bin) * bin), ZoneInfo(zone))
        assert back.replace(tzinfo=None) == local.replace(tzinfo=None)


@pytest.mark.parametrize("months", [-1, 1, 2, 12])
def test_months_later_is_the_standard_librarys(work, months):
    for day in [*range(10_900, 11_100), *range(19_700, 20_200), *range(47_450, 47_600)]:  # 2000, 2024 and 2100.
        today = EPOCH + timedelta(day)
        year, month = divmod(today.year * 12 + today.month - 1 + months, 12)
        length, own_length = (
            standard_calendar.monthrange(*each)[1] for each in ((year, month + 1), (today.year, today.month))
        )
        same = date(year, month + 1, min(today.day, length))
        from_end = date(year, month + 1, length) - timedelta(own_length - today.day)
        assert calendar.months_later(day, months, False) == (same - EPOCH).days
        assert calendar.months_later(day, months, True) == (from_end - EPOCH).days


@pytest.mark.parametrize("scale", [1, 2])
def test_the_threshold_rises_faster_than_the_scores_that_were_seen(work, random, scale):
    learnt = row_of([]).noise[0]
    learnt.sums, learnt.trust = 20_000, 1.0 * (scale == 1)
    for score in scale * random.normal(size=2 * learnt.sums):
        if score >= noise.TAIL_EDGES[0]:
            noise.tally_score(learnt, 0, score)
    assert noise._roughness(learnt, 0, 0) == pytest.approx(scale**1.5, rel=0.1)


@pytest.mark.parametrize(("jump", "holds"), [(300, True), (0, False)])
def test_a_step_must_show_in_the_nearby_cells(work, random, jump, holds):
    row = row_of(random.poisson(1000 + jump * (np.arange(300) >= 290)).astype(float))
    pyramid.gather(row, work, 0, 300, 1.0)
    claimed, work.fit.noise = work.step, 1.0
    claimed.position, claimed.low, claimed.high, claimed.jump, claimed.decay = 290, 289, 291, 300, shapes.LASTING
    assert step.holds_up_close(work, claimed, 1) == holds


@pytest.mark.parametrize(("jump", "shows"), [(500, True), (50, False)])
def test_a_step_must_show_against_the_past_alone(work, random, jump, shows):
    row, seen = row_of(random.poisson(1000 + jump * (np.arange(300) >= 290)).astype(float)), work.proposal
    seen.position, seen.low, seen.sign, seen.level, seen.noise = 290, 289, 1, 0, 1.0
    seen.before, seen.jump = 500 + jump, 500
    assert step._shows(row, seen) == shows


def test_scores_that_run_twice_as_high_raise_the_threshold_by_more_than_that(work, random):
    learnt = row_of([]).noise[0]
    learnt.sums = 10_000
    for score in 2 * random.normal(size=20_000):
        if score >= noise.TAIL_EDGES[0]:
            noise.tally_score(learnt, 0, score)
    assert 2.3 < noise._roughness(learnt, 0, 0) < 3.2


def test_a_large_change_that_is_mostly_in_the_newest_bin_began_there(work):
    row, seen = row_of([1000.0] * 90 + [1700.0] * 5 + [3000.0]), work.proposal
    seen.sign, seen.level, seen.noise, seen.before, seen.jump = 1, 0, 1.0, 1000.0, 2000.0
    assert pace.describe(row, seen, 1700.0) and seen.position == 95


@pytest.mark.parametrize(("around", "offset"), [(1010.0, 10), (1200.0, math.nan)])
def test_a_patch_takes_its_level_from_the_bins_around_it_unless_the_trend_has_bent(work, around, offset):
    row = row_of([around] * 60 + [5000.0] * 3 + [around] * 5)
    change = row.changes[0]
    change.reference, change.back, change.seen.noise = 1000.0, 1.0, 1.0
    assert course._chance_offset(row, plan_of(), work, change, 60, 63) == pytest.approx(offset, nan_ok=True)


@pytest.mark.parametrize(("nearby", "holds"), [(3000, True), (1000, False)])
def test_a_step_must_show_in_the_nearby_cells_alone(work, nearby, holds):
    row = row_of([1e5] * 86 + [1e5 + nearby] * 10)
    pyramid.gather(row, work, 0, 96, 1.0)
    fit.prepare(work, 86, 1.0, 96)
    found = work.step
    found.position, found.low, found.high, found.jump, found.decay = 86, 85, 87, 4000, shapes.LASTING
    assert step.holds_up_close(work, found, 1) == holds
