"""Draw the picture in docs/method.md: a rise of 1% on a wave. Needs the `plot` extra."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from detector._adaptive import AdaptiveBank

ONSET, END = 900, 940
BLUE, GREY, RED = "#2563eb", "#9ca3af", "#dc2626"

seconds = np.arange(END)
counts = np.random.default_rng(1).poisson(2e5 + 1.2e5 * np.sin(seconds / 110 - 1.9) + 2000 * (seconds >= ONSET)) * 1.0
bank = AdaptiveBank(1)
row = bank.add()
found = bank.close(*np.array([[row], [0], [END]]), np.zeros(END, int), seconds, counts)
alarm, recent = found[-1][1], bank.series(row, 95)
times = recent.start + np.arange(len(recent.rate)) + 0.5

figure, axes = plt.subplot_mosaic("aa;bc", figsize=(9, 5), layout="constrained")
axes["a"].plot(seconds, counts, color=BLUE, lw=1)
axes["a"].axvspan(times[0], END, color=GREY, alpha=0.2, lw=0)
axes["a"].set_title("Events a second. The rate rises by 2,000 at the dashed line", loc="left")
axes["b"].bar(times, recent.rate - recent.expected, color=BLUE)
axes["b"].set_title("The shaded part, less its trend", loc="left")
axes["c"].bar(times, recent.score, color=np.where(recent.score > recent.threshold, RED, GREY))
axes["c"].axhline(recent.threshold, color=RED, lw=1)
axes["c"].set_title(f"Score and threshold: alarm after {alarm.detected_at - ONSET:.0f} s", loc="left")
for panel in axes.values():
    panel.axvline(ONSET, color="black", ls="--", lw=0.8)
    panel.spines[["top", "right"]].set_visible(False)
    panel.set_xlabel("seconds")
    panel.yaxis.set_major_formatter("{x:,.0f}")
figure.savefig(Path(__file__).parent.parent / "docs/pictures/method.png", dpi=100)
