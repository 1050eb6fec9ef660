"""The detector of Brandenberger, Mossel and Sridhar: a threshold on a high-order discrete derivative."""

from detector._derivative.bank import DerivativeBank
from detector._derivative.formula import argmax_estimate, choose_parameters, d_max, default_bin, discrete_derivative
from detector._derivative.stream import DerivativeDetector

__all__ = [
    "DerivativeBank",
    "DerivativeDetector",
    "argmax_estimate",
    "choose_parameters",
    "d_max",
    "default_bin",
    "discrete_derivative",
]
