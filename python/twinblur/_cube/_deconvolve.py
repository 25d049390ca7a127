"""`deconvolve_cube`."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._inputs._options import Progress
from .._resolution import Resolution
from ._arguments import checked, exponent_of, seconds_of
from ._result import CubeResult, restore


def deconvolve_cube(
    cube: Any,
    stretch: ArrayLike | str,
    *,
    axis: Hashable = 0,
    exponent: float | Literal["auto"] = 1,
    mask: ArrayLike | None = None,
    resolution: Resolution = None,
    workers: int | None = None,
    progress: Progress | None = None,
    time_limit: float | None = None,
) -> CubeResult:
    """Recover the kernel (PSF) and the sharp object from a cube whose blur widens with the band.

    Args:
        cube: Images in some bands: a NumPy, xarray, astropy or dask array with three axes.
            Samples that are not finite are missing, and whole bands may be.
        stretch: A positive number for each band, such as its wavelength. An astropy Quantity, or
            the name of an xarray's coordinate, may also hold frequencies, wavenumbers or energies.
        axis: That of the bands.
        exponent: The kernel's width goes as ``stretch ** exponent``. ``"auto"`` fits it.
        mask: True where a sample is bad, in the shape of the cube or of one band.
        resolution: The FWHM of one Gaussian beam for all bands: in pixels, or such as ``"50 um"``
            for a labelled cube. By default each band is as sharp as the data allow.
        workers: The number of threads; by default one for each core.
        progress: Is called with the share that is done.
        time_limit: Seconds after which the fit ends with what it has. Restoring comes on top.

    Warns:
        ModelWarning: If the cube does not tell the kernel. It then comes back as it was recorded.

    Example:
        >>> result = twinblur.deconvolve_cube(cube, wavelengths)  # doctest: +SKIP
    """
    bands, settings = checked(cube, stretch, axis, mask, resolution, workers, progress)
    return restore(
        bands, replace(settings, exponent=exponent_of(exponent), time_limit=seconds_of(time_limit))
    )
