"""Detect abrupt changes in the rate of events. The names in `__all__` are the public ones."""

from detector._alarm import Alarm

__all__ = ["Alarm"]
