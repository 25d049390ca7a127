"""Blind deconvolution from two recordings whose kernels differ by a known stretch."""

from . import io, lidar, product, restoration, simulate
from ._cube import CubeDiagnostics, CubeEstimate, CubeResult, deconvolve_cube
from ._deconvolve import deconvolve, deconvolve_1d, deconvolve_2d
from ._diagnostics import Calibration, Diagnostics, Fields, ModelWarning
from ._estimate import KernelEstimate
from ._estimate_kernel import estimate_kernel
from ._native import __version__
from ._plan import Plan
from ._result import Result

__all__ = [
    "Calibration",
    "CubeDiagnostics",
    "CubeEstimate",
    "CubeResult",
    "Diagnostics",
    "Fields",
    "KernelEstimate",
    "ModelWarning",
    "Plan",
    "Result",
    "__version__",
    "deconvolve",
    "deconvolve_1d",
    "deconvolve_2d",
    "deconvolve_cube",
    "estimate_kernel",
    "io",
    "lidar",
    "product",
    "restoration",
    "simulate",
]
