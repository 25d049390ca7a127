"""From a cube's spectral coordinate to the stretch of each band."""

from __future__ import annotations

import math
import re

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import FloatArray
from ._units import MICROMETRES, quantity, standard, titled

LIGHT = 299_792_458e6  # µm/s
PLANCK, ELECTRON_VOLT = 6.626_070_15e-34, 1.602_176_634e-19  # J s, and J
_PREFIXES = {"m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
# For each unit that falls as the wavelength grows, the product of a value and its µm.
_INVERSE = {
    **{f"{prefix}Hz": LIGHT / size for prefix, size in _PREFIXES.items()},
    **{f"{prefix}eV": LIGHT * PLANCK / ELECTRON_VOLT / size for prefix, size in _PREFIXES.items()},
    **dict.fromkeys(("s-1", "1/s"), LIGHT),
    **dict.fromkeys(("m-1", "1/m"), 1e6),
    "cm⁻¹": 1e4,
    "rad/s": 2 * math.pi * LIGHT,
    "J": LIGHT * PLANCK,
}
_FALLING = re.compile(r"(?i)freq|ener|wave[\s_]?n|wavn|^(nu|wn)$")
_RISING = re.compile(r"(?i)wav|lamb|^(wv?l|lam)s?$")
_ANY_BAND = re.compile(r"(?i)band|chan|spectr")
_OF_BAND = re.compile(r"(?i)fwhm|width|resol|err|uncert|flag|good|bad")  # not its centre
_VELOCITY = re.compile(r"(?i)velo|^(vrad|vopt|felo|zopt|beta)")
_NO_PHOTON = re.compile(r"(?i)raman|shift|loss|binding|kinetic|transfer|offset|detun")


def stretch_of(values: ArrayLike, unit: str, name: str) -> FloatArray:
    """Each band's wavelength: in µm if the unit is known, and otherwise in proportion to it.

    Frequency, wavenumber and photon energy are inverted. The unit tells the quantity, or failing
    that the name.

    Raises:
        ValueError: If the coordinate gives no wavelength. The caller adds its own cure.
    """
    x, unit = np.asarray(values, np.float64), standard(unit.strip())
    axis = f"the axis {titled(name, unit).strip()!r}"
    if _is_velocity(unit, name):
        raise ValueError(f"{axis} is a velocity, and not a wavelength or a frequency")
    if _NO_PHOTON.search(name):
        raise ValueError(f"{axis} does not give the wavelength of the light that forms the image")
    falls = unit in _INVERSE or bool(_FALLING.search(name))
    if unit in MICROMETRES and falls:
        raise ValueError(f"{axis} has the unit of a wavelength, but the name of its inverse")
    is_known = unit in MICROMETRES or unit in _INVERSE
    if not is_known and (quantity(unit) or not (falls or _RISING.search(name))):
        raise ValueError(f"{axis} is no wavelength, frequency, wavenumber or photon energy")
    if (bad := np.flatnonzero(~(np.isfinite(x) & (x > 0)))).size:
        raise ValueError(f"{axis} must be above 0, but is {x.flat[bad[0]]:g} at index {bad[0]}")
    return _INVERSE.get(unit, 1.0) / x if falls else x * MICROMETRES.get(unit, 1.0)


def is_spectral(unit: str, name: str) -> bool:
    """Whether a coordinate runs along a spectrum, even if it gives no stretch."""
    unit = standard(unit.strip())
    if _OF_BAND.search(name):
        return False
    if _FALLING.search(name) or _RISING.search(name) or _is_velocity(unit, name):
        return True
    return unit in _INVERSE or (unit in MICROMETRES and bool(_ANY_BAND.search(name)))


def has_scale(unit: str) -> bool:
    """Whether `stretch_of` gives µm for this unit."""
    return standard(unit.strip()) in MICROMETRES.keys() | _INVERSE.keys()


def _is_velocity(unit: str, name: str) -> bool:
    return unit in ("m/s", "km/s") or bool(_VELOCITY.search(name))
