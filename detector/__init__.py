"""Detect abrupt changes in the rate of events. The names in `__all__` are the public ones."""

from detector._alarm import Alarm
from detector._derivative import DerivativeDetector, argmax_estimate, choose_parameters, d_max, discrete_derivative

__all__ = ["Alarm", "DerivativeDetector", "argmax_estimate", "choose_parameters", "d_max", "discrete_derivative"]
