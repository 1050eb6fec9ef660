"""A bank: one detection method run on many streams that share their settings.

Each stream is a row of one structured array, which holds all of its state. A bank sees only closed bins; its
caller keeps the open ones. However the same bins are split into calls, and whichever other rows share those
calls, a row gives the same alarms.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from detector._alarm import Alarm, Kind, Outcome
from detector._grid import Floats, Ints

Findings = list[tuple[int, Alarm]]
"""Reports with their rows; those of one row are in order. An alarm has three: first, settled and ended."""

STATES = ("warming", "watching", "alarmed", "silent")
WARMING, WATCHING, ALARMED, SILENT = range(4)

UNSTARTED = np.iinfo(np.int64).min


@dataclass(frozen=True, slots=True)
class Status:
    """One entry a row. Rates are events a second."""

    state: Ints
    """Indexes `STATES`."""
    rate: Floats
    detectable_jump: Floats
    """NaN while warming."""
    bins_to_watch: Ints
    """How many more bins a warming stream needs."""


@dataclass(frozen=True, slots=True)
class Series:
    """Evenly spaced points, `step` seconds wide, the first beginning at `start`. NaN stands for unknown."""

    start: float
    step: float
    rate: Floats
    expected: Floats
    """The rate that the trend would have given without the changes."""
    score: Floats
    """The largest magnitude within each point."""
    threshold: float


class Bank(ABC):
    """Rows and their storage. A method adds the maths."""

    def __init__(self, bin: float, row: np.dtype) -> None:
        """A row has a field `cursor`, its first open bin."""
        self.bin = bin
        self._state: NDArray[np.void] = np.zeros(0, row)
        self._free: list[int] = []

    @property
    def row_bytes(self) -> int:
        return self._state.itemsize

    def add(self) -> int:
        """Make a row for a new stream."""
        if not self._free:
            size = len(self._state)
            # In place and by small steps: a copy would briefly double the memory of a large bank.
            grown = size + size // 256 + 1
            if not self._state.flags.owndata:
                self._state = self._state.copy()
            self._state.resize(grown, refcheck=False)
            self._free = list(range(grown - 1, size - 1, -1))
        row = self._free.pop()
        self._state["cursor"][row] = UNSTARTED
        return row

    def remove(self, row: int) -> None:
        self._state[row] = np.zeros((), self._state.dtype)
        self._free.append(row)

    def dump(self, rows: Ints) -> NDArray[np.void]:
        """A copy of the rows' whole state: plain numbers, which `numpy.save` stores without pickle."""
        return self._raw()[rows].view(self._state.dtype)

    def load(self, dumped: NDArray[np.void]) -> Ints:
        """Make a row for each one dumped by a bank with the same settings."""
        if dumped.dtype.names != self._state.dtype.names:
            raise ValueError(f"expected detector state with fields {self._state.dtype.names}, got {dumped.dtype.names}")
        rows = np.array([self.add() for _ in range(len(dumped))], np.int64)
        self._raw()[rows] = dumped.astype(self._state.dtype, copy=False).view(self._raw().dtype)
        return rows

    def _raw(self) -> NDArray[np.void]:
        """The rows as bytes, which copy several times faster than fields."""
        return self._state.view(np.dtype((np.void, self.row_bytes)))

    def close(self, rows: Ints, starts: Ints, stops: Ints, owners: Ints, bins: Ints, counts: Floats) -> Findings:
        """Close the bins `starts[i]` up to `stops[i]` of each `rows[i]`; the rows are distinct.

        Entry j puts `counts[j]` events into bin `bins[j]` of `rows[owners[j]]`. Entries may repeat and come in any
        order, and bins without one are empty. Bins between a row's last stop and its start are unknown, not empty.
        """
        if ((starts < self._state["cursor"][rows]) & (stops > starts)).any():
            raise ValueError("a closed bin cannot be closed again")
        return self._close(rows, starts, stops, owners, bins, counts)

    @abstractmethod
    def _close(self, rows: Ints, starts: Ints, stops: Ints, owners: Ints, bins: Ints, counts: Floats) -> Findings:
        """Do that, and move the rows' `cursor` on. It is `UNSTARTED` before a row's first bin."""

    @abstractmethod
    def finish(self, rows: Ints) -> Findings:
        """Settle the rows' open alarms on the data so far."""

    @abstractmethod
    def open_alarms(self, row: int) -> list[Alarm]:
        """The row's alarms that have not ended, as they stand now."""

    @abstractmethod
    def end(self, row: int, outcome: Outcome, id: int | None = None) -> Findings:
        """End one open alarm of the row, or all, at its last closed bin. One that has yet to settle does so first."""

    def rise_from_zero(self, row: int, kind: Kind) -> None:  # noqa: B027
        """Before the row's first bin: its rate is known to have been zero, so its first events are an alarm."""

    def states(self, rows: Ints) -> Ints:
        """Just the `state` of `status`, which may be far quicker."""
        return self.status(rows).state

    @abstractmethod
    def status(self, rows: Ints) -> Status: ...

    @abstractmethod
    def series(self, row: int, span: float) -> Series:
        """About the last `span` seconds, as far and as finely as the row remembers them."""

    @abstractmethod
    def survey(self, start: int, counts: Floats) -> Series:
        """A point for each bin of a whole series that begins at bin `start`, as a new row would see it."""

    @abstractmethod
    def strongest(self, start: int, counts: Floats) -> Alarm | None:
        """The best candidate for a single change in a whole series, alarm or not; None where there is none."""
