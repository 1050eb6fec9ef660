"""Detect abrupt changes in the rate of events. The names in `__all__` are the public ones."""

from detector import simulate
from detector._adaptive import AdaptiveDetector
from detector._alarm import Alarm
from detector._derivative import DerivativeDetector, argmax_estimate, choose_parameters, d_max, discrete_derivative
from detector._suspects import Suspects, find_suspects

__all__ = [
    "AdaptiveDetector",
    "Alarm",
    "DerivativeDetector",
    "Suspects",
    "argmax_estimate",
    "choose_parameters",
    "d_max",
    "discrete_derivative",
    "find_suspects",
    "simulate",
]
