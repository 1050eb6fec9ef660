"""The one door through which `app` uses this package: banks of streams, their saved state, charts and sources.

Importing it is cheap. The compiled code is loaded when a bank is first used, or by `prepare`.
"""

from detector import simulate
from detector._adaptive import AdaptiveBank, default_interval, prepare
from detector._alarm import Alarm, Direction, Kind, Method, Outcome
from detector._bank import ALARMED, SILENT, STATES, WARMING, WATCHING, Bank, Findings, Series, Status
from detector._derivative import DerivativeBank, default_bin
from detector._grid import Flags, Floats, Ints, bin_of, time_of
from detector._loops import Array, compiled
from detector._missing import Missing, what_is_missing
from detector._sources import MOST_SEEN, Dumped, Seen, SourceMemory, window
from detector._suspects import Suspects, intersect

__all__ = [
    "ALARMED",
    "MOST_SEEN",
    "SILENT",
    "STATES",
    "WARMING",
    "WATCHING",
    "AdaptiveBank",
    "Alarm",
    "Array",
    "Bank",
    "DerivativeBank",
    "Direction",
    "Dumped",
    "Findings",
    "Flags",
    "Floats",
    "Ints",
    "Kind",
    "Method",
    "Missing",
    "Outcome",
    "Seen",
    "Series",
    "SourceMemory",
    "Status",
    "Suspects",
    "bin_of",
    "compiled",
    "default_bin",
    "default_interval",
    "intersect",
    "prepare",
    "simulate",
    "time_of",
    "what_is_missing",
    "window",
]
