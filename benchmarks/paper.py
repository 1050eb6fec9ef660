"""Reproduce section 4 of Brandenberger, Mossel and Sridhar with their plain argmax estimate.

    python benchmarks/paper.py [--covid FOLDER] [--pictures docs/pictures] [--seed 1]

Prints Markdown tables and draws pictures. FOLDER holds the New York Times' cumulative COVID-19 cases: its
`us-states.csv`, and `meade.csv` with the `date` and `cases` of Meade County, South Dakota.
"""

import argparse
import csv
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.dates import DateFormatter, MonthLocator

from detector import argmax_estimate, discrete_derivative, simulate

SINUSOID_BIN, TREE_BIN = 0.01, 0.02
# By jump size, and by the hub's degree: the paper's best order, its best delta, and the mean error there.
PAPER_SINUSOID = {20_000: (6, 0.45, 1.45), 40_000: (4, 0.24, 0.39), 60_000: (4, 0.12, 0.12), 80_000: (3, 0.07, 0.05)}
PAPER_TREE = {2000: (5, 0.8, 1.48), 4000: (6, 0.5, 0.95), 6000: (3, 0.3, 0.42), 8000: (2, 0.1, 0.14)}


def sinusoid(jump, time, rng, base=1e6):
    """The counts of rate base·(1 + sin t) + jump·exp(time - t), and the time of the jump."""
    jumps = [(time, jump, 1)]
    table = simulate.smooth_plus_jumps(lambda t: base * (1 + np.sin(t)), jumps, duration=20, bin=SINUSOID_BIN, seed=rng)
    return table[1], time


def tree(degree, rng):
    """The counts of an epidemic on the tree, and the time at which the hub is infected."""
    times, hub = simulate.tree_epidemic(18, degree, seed=rng)
    return np.bincount((times / TREE_BIN).astype(int)), times[hub]


def errors(runs, orders, deltas, bin):
    """How far the argmax is from the truth, by run, order and delta."""
    found = np.zeros((len(runs), len(orders), len(deltas)))
    for run, (counts, truth) in enumerate(runs):
        times = np.arange(len(counts)) * bin
        estimates = [[argmax_estimate(times, k, delta, counts=counts, bin=bin) for delta in deltas] for k in orders]
        found[run] = np.abs(np.array(estimates) - truth)
    return found


def panels(rows, columns, height, **options):
    return plt.subplots(rows, columns, figsize=(11, height), layout="constrained", **options)


def derivatives(rng):
    figure, axes = panels(2, 4, 4.6)
    examples = [
        ("Sinusoid, A = 40,000, δ = 0.2", sinusoid(40_000, 9, rng), 0.2, SINUSOID_BIN),
        ("Tree, D = 3,000, δ = 0.4", tree(3000, rng), 0.4, TREE_BIN),
    ]
    for row, (name, (counts, truth), delta, bin) in zip(axes, examples, strict=True):
        for order, axis in enumerate(row, 1):
            t, values = discrete_derivative(np.arange(len(counts)) * bin, order, delta, counts=counts, bin=bin)
            axis.axvline(truth, color="tab:red", linestyle=":")
            axis.plot(t, values / 1000, linewidth=0.8)
            axis.set(title=f"order {order}", xlabel="t")
        row[0].set_ylabel(f"{name}\nΔ N, thousands")
    return figure


def heat_maps(axes, symbol, paper, make_runs, orders, deltas, bin):
    print(f"\n| {symbol} | Paper's best (k, δ) | Its error | Ours at that (k, δ) | Our best (k, δ) | Our error |")
    print("|---|---|---|---|---|---|")
    for axis, (size, (order, delta, error)) in zip(axes, paper.items(), strict=True):
        found = errors(make_runs(size), orders, deltas, bin)
        means, spreads = found.mean(axis=0), found.std(axis=0) / np.sqrt(len(found))
        theirs = orders.index(order), np.abs(deltas - delta).argmin()
        best = np.unravel_index(means.argmin(), means.shape)
        at_theirs, at_best = (f"{means[cell]:.3f} ± {spreads[cell]:.3f}" for cell in (theirs, best))
        ours = f"({orders[best[0]]}, {deltas[best[1]]:.2g})"
        print(f"| {size:,} | ({order}, {delta}) | {error} | {at_theirs} | {ours} | {at_best} |", flush=True)
        mesh = axis.pcolormesh(deltas, orders, means, norm=LogNorm(0.03, 10))
        axis.plot(delta, order, "o", color="white", fillstyle="none", markersize=10)
        axis.plot(deltas[best[1]], orders[best[0]], "x", color="white")
        axis.set(title=f"{symbol} = {size:,}", xlabel="δ")
    return mesh


def both_heat_maps(rng):
    def sinusoids(jump):
        return [sinusoid(jump, rng.uniform(5, 15), rng) for _ in range(100)]

    def trees(degree):
        return [tree(degree, rng) for _ in range(200)]

    figure, axes = panels(2, 4, 5, sharey="row")
    heat_maps(axes[0], "A", PAPER_SINUSOID, sinusoids, range(1, 11), np.arange(5, 51) / 100, SINUSOID_BIN)
    mesh = heat_maps(axes[1], "D", PAPER_TREE, trees, range(1, 7), np.arange(1, 21) / 10, TREE_BIN)
    axes[0, 0].set_ylabel("Sinusoid: order k")
    axes[1, 0].set_ylabel("Tree: order k")
    figure.colorbar(mesh, ax=axes, label="mean error in time (circle: the paper's best; cross: ours)")
    return figure


def likelihood_errors(runs, base, jump):
    """The errors of maximum likelihood, told the trend and the jump's size and shape: a yardstick for any method."""
    edges = np.arange(len(runs[0][0]) + 1) * SINUSOID_BIN
    candidates = edges[:-1:5]
    trend = base * np.diff(edges - np.cos(edges))
    extra = jump * np.diff(-np.expm1(-np.maximum(edges - candidates[:, None], 0)))
    likelihoods = np.array([counts for counts, _ in runs]) @ np.log1p(extra / trend).T - extra.sum(axis=1)
    return np.abs(candidates[likelihoods.argmax(axis=1)] - [truth for _, truth in runs])


def limit(rng):
    multiples = 10 ** np.arange(-1, 2.6, 0.25)
    figure, axis = plt.subplots(figsize=(7.5, 3.4), layout="constrained")
    print("\n| B | Least A / √B, maximum likelihood | Least A / √B, argmax tuned in hindsight |\n|---|---|---|")
    for power, colour in ((4, "tab:blue"), (6, "tab:orange"), (8, "tab:green")):
        base, ideal, tuned = 10.0**power, [], []
        for jump in multiples * np.sqrt(base):
            runs = [sinusoid(jump, rng.uniform(5, 15), rng, base) for _ in range(50)]
            ideal.append(np.mean(likelihood_errors(runs, base, jump) < 1))
            tuned.append((errors(runs, range(2, 9), [0.05, 0.1, 0.2, 0.3, 0.5], SINUSOID_BIN) < 1).mean(axis=0).max())
        axis.semilogx(multiples, ideal, "--", color=colour, label=f"maximum likelihood, B = $10^{power}$")
        axis.semilogx(multiples, tuned, color=colour, label=f"argmax, B = $10^{power}$")
        least = [min(multiples[np.array(shares) >= 0.9], default=np.inf) for shares in (ideal, tuned)]
        print(f"| 10^{power} | {least[0]:.1f} | {least[1]:.1f} |", flush=True)
    axis.set(xlabel="jump A / √B", ylabel="share of runs placed within 1 s")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def daily_cases(path, state):
    """Days since 1970 and their new cases, from 1 July 2020 to the row that t = 1 October needs."""
    with path.open(newline="") as lines:
        rows = [row for row in csv.DictReader(lines) if row.get("state", state) == state]
    rows = [row for row in rows if "2020-06-30" <= row["date"] <= "2020-10-02"]
    days = np.array([row["date"] for row in rows], "datetime64[D]").astype(int)
    return days[1:], np.maximum(np.diff([int(row["cases"]) for row in rows]), 0)


def covid(folder):
    figure, axes = panels(2, 3, 4.4, sharex=True)
    print("\n| Place | Order | Largest Δ N | Largest magnitude | Second largest magnitude |\n|---|---|---|---|---|")
    for row, (place, file) in zip(
        axes, [("Meade County", "meade.csv"), ("South Dakota", "us-states.csv")], strict=True
    ):
        days, cases = daily_cases(folder / file, "South Dakota")
        for order, axis in enumerate(row, 1):
            t, values = discrete_derivative(days, order, 1, counts=cases, bin=1)
            # The paper's N(t) includes the cases dated t, so its t is the day before the cases that jump.
            dates = (t - 1).astype(int).astype("datetime64[D]")
            axis.axvline(np.datetime64("2020-08-26"), color="tab:red", linestyle=":")
            axis.plot(dates, values, linewidth=1)
            axis.set_title(f"order {order}")
            axis.xaxis.set(major_locator=MonthLocator(), major_formatter=DateFormatter("%b"))
            peaks = [f"{dates[i]} ({values[i]:+.0f})" for i in (values.argmax(), *np.argsort(-np.abs(values))[:2])]
            if order > 1:
                print(f"| {place} | {order} | {' | '.join(peaks)} |")
        row[0].set_ylabel(f"{place}\nΔ N, cases")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--covid", type=Path, metavar="FOLDER")
    parser.add_argument("--pictures", type=Path, default=Path("docs/pictures"))
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if options.covid and not all((options.covid / name).is_file() for name in ("meade.csv", "us-states.csv")):
        parser.error(f"expected meade.csv and us-states.csv in {options.covid}")
    options.pictures.mkdir(parents=True, exist_ok=True)
    plt.rcParams.update({"font.size": 9, "savefig.dpi": 80, "axes.spines.top": False, "axes.spines.right": False})
    for name, draw in (("derivatives", derivatives), ("heat-maps", both_heat_maps), ("limit", limit)):
        draw(np.random.default_rng(options.seed)).savefig(options.pictures / f"paper-{name}.png")
    if options.covid:
        covid(options.covid).savefig(options.pictures / "paper-covid.png")


if __name__ == "__main__":
    main()
