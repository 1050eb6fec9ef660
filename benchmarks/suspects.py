"""How often a few cascades on the paper's tree name its hub and nobody else, with the default detector.

python benchmarks/suspects.py [--trials 20] [--cascades 4] [--degree 8000] [--bin 0.02] [--seed 1]
"""

import argparse
from collections import Counter

import numpy as np

from detector import find_suspects, simulate


def trial(options, rng):
    cascades = [simulate.tree_epidemic(18, options.degree, seed=rng) for _ in range(options.cascades)]
    found = find_suspects([(times, np.arange(len(times))) for times, _ in cascades], options.bin)
    if str(cascades[0][1]) not in found.sources:
        return "hub missed", found.verdict
    return "hub alone" if len(found.sources) == 1 else "hub and others", found.verdict


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in {"trials": 20, "cascades": 4, "degree": 8000, "bin": 0.02, "seed": 1}.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    print("| Sources | Verdict | Trials |\n|---|---|---|")
    for (outcome, verdict), trials in Counter(trial(options, rng) for _ in range(options.trials)).most_common():
        print(f"| {outcome} | {verdict} | {trials} of {options.trials} |")


if __name__ == "__main__":
    main()
