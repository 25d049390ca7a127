"""Spectral cubes whose kernel widens from band to band."""

from ._deconvolve import deconvolve_cube
from ._diagnostics import CubeDiagnostics
from ._result import CubeEstimate, CubeResult

__all__ = ["CubeDiagnostics", "CubeEstimate", "CubeResult", "deconvolve_cube"]
