"""Blind deconvolution from two recordings whose kernels differ by a known stretch."""

from . import io, product, simulate
from ._diagnostics import Diagnostics, ModelWarning
from ._native import __version__
from ._result import Result

__all__ = [
    "Diagnostics",
    "ModelWarning",
    "Result",
    "__version__",
    "io",
    "product",
    "simulate",
]
