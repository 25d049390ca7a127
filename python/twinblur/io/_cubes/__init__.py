"""Spectral cubes, which go back into the format that they came in."""

from ._cube import Cube
from ._read import read_cube

__all__ = ["Cube", "read_cube"]
