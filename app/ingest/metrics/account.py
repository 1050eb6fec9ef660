"""What has been taken, ignored and rejected since this process started."""

from collections import Counter, defaultdict
from itertools import islice
from typing import Any

from app.ingest.metrics.readings import Tally
from app.ingest.metrics.rules import Verdict
from app.model.labels import label_text

_EXAMPLES = 10
_MOST_NAMES = 20_000


class Account:
    def __init__(self) -> None:
        self._samples: Counter[Verdict] = Counter()
        self._metrics: defaultdict[Verdict, dict[str, None]] = defaultdict(dict)
        self._rejected = 0
        self._reason: str | None = None

    def add(self, tally: Tally, rejected: int, reason: str) -> None:
        for (verdict, metric), samples in tally.items():
            self._samples[verdict] += samples
            if (name := metric[:200]) not in self._metrics[verdict]:
                self._list_under(verdict, name)
        if rejected:
            self._rejected, self._reason = self._rejected + rejected, reason

    def report(self) -> dict[str, Any] | None:
        """None until something has come."""
        if not self._samples and not self._rejected:
            return None
        return {
            "taken": self._describe("taken"),
            "ignored": {verdict: self._describe(verdict) for verdict in self._samples if verdict != "taken"},
            "rejected": {"samples": self._rejected, "reason": self._reason},
        }

    def _list_under(self, verdict: Verdict, name: str) -> None:
        """And under no other: a gauge such as `queue_count` is taken only until its type is declared."""
        for names in self._metrics.values():
            names.pop(name, None)
        if len(self._metrics[verdict]) < _MOST_NAMES:
            self._metrics[verdict][name] = None

    def _describe(self, verdict: Verdict) -> dict[str, Any]:
        names = self._metrics[verdict]
        examples = sorted(map(label_text, islice(names, _EXAMPLES)))
        return {"samples": self._samples[verdict], "metrics": len(names), "examples": examples}
