import numpy as np
import pytest

from detector import simulate


def test_counts_follow_the_integral_of_trend_and_jumps():
    jumps = [(2.25, 4e9), (5, -1e9, 2)]
    times, counts = simulate.smooth_plus_jumps(lambda t: 1e9 * (2 + np.sin(t)), jumps, duration=10, bin=0.5, seed=1)
    t = np.append(times, 10)
    totals = 1e9 * (2 * t - np.cos(t) + 4 * np.maximum(t - 2.25, 0) + 2 * np.exp(-np.maximum(t - 5, 0) / 2))
    assert np.abs((counts - np.diff(totals)) / np.sqrt(counts)).max() < 4


def test_a_rate_below_zero_gives_no_events_and_a_rate_of_nan_an_error():
    assert simulate.smooth_plus_jumps(50, [(3, -99)], duration=9, bin=1, seed=1)[1][3:].sum() == 0
    with pytest.raises(ValueError, match="at time 4"):
        simulate.smooth_plus_jumps(lambda t: np.where(t > 4, np.nan, 1), duration=9, bin=1, seed=1)


def test_event_times_fall_back_into_their_bins():
    starts, counts = simulate.smooth_plus_jumps(40, duration=20, bin=0.5, seed=1)
    times = simulate.event_times(starts, counts, bin=0.5, seed=2)
    assert np.histogram(times, np.append(starts, 20))[0].tolist() == counts.tolist()


def test_a_self_exciting_process_has_the_mean_and_the_dispersion_of_theory():
    times = simulate.self_exciting(2, 0.5, 1, duration=100_000, seed=1)
    counts = np.bincount((times // 100).astype(int))
    assert counts.mean() == pytest.approx(400, rel=0.02)
    assert counts.var() / counts.mean() == pytest.approx(1 / (1 - 0.5) ** 2, rel=0.15)


def test_the_first_of_two_routes_infects():
    triangle = {0: [1, 2], 1: [0, 2], 2: [0, 1], "apart": [0]}
    runs = [simulate.epidemic(triangle, 0, seed=seed) for seed in range(2000)]
    assert set(runs[0]) == {0, 1, 2}
    assert np.mean([run[2] for run in runs]) == pytest.approx(0.75, rel=0.06)


def test_the_fast_tree_agrees_with_the_general_epidemic():
    tree = {v: [2 * v + 1, 2 * v + 2] for v in range(7)}
    tree[3] += [15, 16, 17]
    rng = np.random.default_rng(1)
    slow = [[time for _, time in sorted(simulate.epidemic(tree, 0, seed=rng).items())] for _ in range(2000)]
    fast = [simulate.tree_epidemic(3, 3, seed=rng)[0] for _ in range(2000)]
    assert np.cov(fast, rowvar=False) == pytest.approx(np.cov(slow, rowvar=False), abs=0.7)
    assert np.mean(fast, axis=0) == pytest.approx(np.mean(slow, axis=0), abs=0.2)


def test_a_seed_repeats_its_process():
    first, again, other = (simulate.self_exciting(5, 0.5, 1, duration=10, seed=seed).tolist() for seed in (1, 1, 2))
    assert first == again != other
