"""What a node has taken in and turned away since it started."""

from collections import deque

from app import views
from app.batch import Receipt

_RATE_SECONDS = 5.0


class Meter:
    def __init__(self, now: float) -> None:
        self._started = now
        self._samples = deque([(now, 0.0)])
        self.events = 0.0
        self.late = self.rejected = self.refused = 0

    def count(self, receipt: Receipt) -> None:
        if not receipt.repeated:
            self.events += receipt.events
            self.late += receipt.late
            self.rejected += receipt.rejected

    def sample(self, now: float) -> None:
        """Call at each tick."""
        self._samples.append((now, self.events))
        while len(self._samples) > 2 and not 0 <= now - self._samples[1][0] < _RATE_SECONDS:
            self._samples.popleft()

    def health(self, now: float) -> views.Health:
        (then, before), (latest, after) = self._samples[0], self._samples[-1]
        return views.Health(
            status="ok",
            uptime=now - self._started,
            events_per_second=(after - before) / (latest - then) if latest > then else 0.0,
            events=int(self.events),
            late=self.late,
            rejected=self.rejected,
            refused=self.refused,
        )
