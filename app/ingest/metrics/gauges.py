"""Find the gauges that are named like a histogram's count, such as `queue_count`. Some senders declare no types.

Such a name is a gauge's if it has no `_sum` or `_bucket` beside it, and its values keep falling by a little. A counter
falls only when its process restarts, and then to next to nothing.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from app.model.samples import Rows
from detector._service import Ints

_FALLS = 3
_CLOCK_SKEW_SECONDS = 2.0
"""Of two servers that send one series, the one whose clock is ahead may give an older total."""
_MOST_KEPT, _KEPT_SECONDS = 20_000, 3600.0


class GaugeFinder:
    def __init__(self) -> None:
        self._families: set[str] = set()
        self._latest: dict[int, tuple[float, float]] = {}
        """By series, a time and a value."""
        self._falls = Counter[str]()
        self._since = 0.0

    def find(self, names: Sequence[str], metrics: Ints, series: Rows, samples: Rows, now: float) -> list[str]:
        """`metrics` gives each series' index into `names`, or -1 if its type is declared."""
        if now > self._since + _KEPT_SECONDS:
            self._families, self._latest, self._falls, self._since = set(), {}, Counter(), now
        present: list[int] = np.flatnonzero(np.bincount(metrics + 1)[1:]).tolist()
        parts = {index: names[index].rpartition("_") for index in present}
        if len(self._families) < _MOST_KEPT:
            self._families.update(family for family, _, end in parts.values() if end in ("sum", "bucket"))
        alone = [index for index, (family, _, end) in parts.items() if end == "count" and family not in self._families]
        if not alone:
            return []
        samples = samples.compress(np.isin(metrics, alone)[samples["series"]])
        who = samples["series"]
        columns = metrics[who], series["key"][who] ^ series["replica"][who], samples["time"], samples["value"]
        found = set()
        for index, key, time, value in zip(*(column.tolist() for column in columns), strict=True):
            then, before = self._latest.get(key, (0.0, 0.0))
            if time > then + _CLOCK_SKEW_SECONDS and (then or len(self._latest) < _MOST_KEPT):
                self._latest[key] = time, value
                if before / 2 < value < before:
                    self._falls[names[index]] += 1
                    found.add(names[index])
        return [name for name in found if self._falls[name] >= _FALLS]
