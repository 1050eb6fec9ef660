"""The default detector, which picks scale, degree and threshold from the data. docs/method.md explains it."""

from detector._adaptive.bank import AdaptiveBank
from detector._adaptive.single import AdaptiveDetector

__all__ = ["AdaptiveBank", "AdaptiveDetector"]
