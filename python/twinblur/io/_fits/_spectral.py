"""Two spectral axes in common terms (Greisen et al., A&A 446, 747, 2006)."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import FloatArray
from ..._extras import require
from ._cards import number
from ._units import factor, measures, parsed
from ._world import Axis, World

LIGHT = 299_792_458.0
RADIO_VELREF = 256  # AIPS adds this to VELREF for a radio velocity
_DOPPLER = {"VOPT": "optical", "ZOPT": "optical", "VELO": "relativistic", "BETA": "relativistic"}
_NAMES = {"FREQ": "frequency", "ENER": "energy", "WAVN": "wavenumber"}


def converted(own: World, first: Axis, other: World, second: Axis) -> FloatArray:
    """The values along `second` as the quantity of `first`, in its unit."""
    known, values = own.values(first), other.values(second)
    name, theirs = _convention(own, first), _convention(other, second)
    rest, their_rest = _rest_frequency(own), _rest_frequency(other)
    scale = factor(second.unit, first.unit)
    # An axis that does not say whether it is in air, or which velocity it is, is as the other.
    if scale is not None and (name == theirs or "" in (name, theirs)):
        if _is_velocity(first) or not (rest and their_rest) or _overlap(known, values * scale):
            return values * scale
        name = theirs = name or theirs
    if _is_velocity(first) and _is_velocity(second):
        rest = their_rest = 1.0
    frequencies = _frequencies(values, second, theirs, their_rest)
    found = _from_frequencies(frequencies, first, name, rest)
    if rest and their_rest and not _overlap(known, found):  # two lines, which meet in velocity
        return _from_frequencies(frequencies * (rest / their_rest), first, name, rest)
    return found


def without_velocity(world: World, axis: Axis) -> tuple[str, str, FloatArray]:
    """An axis's name, unit and values. A velocity is given as a frequency."""
    values, rest = world.values(axis), _rest_frequency(world)
    if axis.kind != "spectral":
        return axis.type, axis.unit, values
    if not _is_velocity(axis):
        return _NAMES.get(axis.type[:4], "wavelength"), axis.unit, values
    hertz = _frequencies(values, axis, _convention(world, axis), rest or 1)
    return ("frequency", "GHz", hertz / 1e9) if rest else ("relative frequency", "", hertz)


def _overlap(first: FloatArray, second: FloatArray) -> bool:
    return bool(first.min() < second.max() and second.min() < first.max())


def _is_velocity(axis: Axis) -> bool:
    return axis.type[:4] in ("ZOPT", "BETA") or measures(axis.unit, "m/s")


def _convention(world: World, axis: Axis) -> str:
    name = axis.type[:4] if axis.type[4:5] in ("", "-") else ""
    if name == "VELO" and axis.type[5:] in ("LSR", "HEL", "OBS"):
        reference = number(world.cards, "VELREF", 0)
        return "" if not reference else "VRAD" if reference > RADIO_VELREF else "VOPT"
    known = (*_NAMES, *_DOPPLER, "WAVE", "AWAV", "VRAD")
    return "VOPT" if name == "FELO" else name if name in known else ""


def _rest_frequency(world: World) -> float:
    """In hertz; 0 if it is not given."""
    given = {key: world.cards.get(key) for key in ("RESTFRQ", "RESTFREQ", "RESTWAV")}
    for key, value in given.items():
        if isinstance(value, int | float) and value > 0:
            return LIGHT / value if key == "RESTWAV" else float(value)
    return 0.0


def _frequencies(values: FloatArray, axis: Axis, convention: str, rest: float) -> FloatArray:
    unit, equivalence = _as_frequency(axis, convention, rest)
    hertz: FloatArray = unit.to("Hz", values, equivalence)
    return hertz / _index_of_air(hertz / _index_of_air(hertz)) if convention == "AWAV" else hertz


def _from_frequencies(hertz: FloatArray, axis: Axis, convention: str, rest: float) -> FloatArray:
    hertz = hertz * _index_of_air(hertz) if convention == "AWAV" else hertz
    unit, equivalence = _as_frequency(axis, convention, rest)
    return np.asarray(parsed("Hz").to(unit, hertz, equivalence))


def _as_frequency(axis: Axis, convention: str, rest: float) -> tuple[Any, Any]:
    """The axis's unit, and astropy's equivalence between that and hertz."""
    units, unit = require("astropy.units", "fits"), parsed(axis.unit)
    if _is_velocity(axis):
        if not rest:
            raise ValueError(f"{axis.type} has no RESTFRQ to turn it into a frequency")
        doppler = getattr(units, f"doppler_{_DOPPLER.get(convention, 'radio')}")
        unit = unit if measures(axis.unit, "m/s") else units.Unit(f"{LIGHT} m/s")
        return unit, doppler(rest * units.Hz)
    if unit is None or not unit.is_equivalent(units.Hz, units.spectral()):
        raise ValueError(f"the unit of {axis.type or 'an axis'} is {axis.unit or 'not given'}")
    return unit, units.spectral()


def _index_of_air(hertz: FloatArray) -> FloatArray:
    """Of standard air, by Edlén's formula as in wcslib. The paper's is for 0 °C, which few mean."""
    squared = (hertz / LIGHT * 1e-6) ** 2  # the wavenumber, in 1/µm
    return np.asarray(1 + 6.4328e-5 + 2.94981e-2 / (146 - squared) + 2.554e-4 / (41 - squared))
