"""Spectra and images in instruments' files, and bringing two of them onto one grid."""

from ._align import align
from ._formats import read, write
from ._recording import Notice, Recording

__all__ = ["Notice", "Recording", "align", "read", "write"]
