"""Units and titles as instruments spell them."""

from __future__ import annotations

import re
from collections.abc import Mapping

_SPELLINGS = {
    "cm⁻¹": ("cm-1", "cm^-1", "1/cm", "cm^{-1}"),
    "µm": (
        "um",
        "μm",
        "micron",
        "microns",
        "micrometer",
        "micrometers",
        "micrometre",
        "micrometres",
        "\\u00b5m",
    ),
    "nm": ("nanometer", "nanometers", "nanometre", "nanometres"),
    "Å": ("angstrom", "angstroms", "angstroem", "ångström", "\u212b"),
    "mm": ("millimeter", "millimeters", "millimetre", "millimetres"),
    "m": ("meter", "meters", "metre", "metres"),
    "deg": ("degree", "degrees", "°"),
    "arcmin": ("arcmins", "arcminute", "arcminutes"),
    "arcsec": ("arcsecs", "arcsecond", "arcseconds", "arc-sec"),
    "s": ("sec", "second", "seconds"),
    "Hz": ("hertz",),
    "m/s": ("m s-1", "m/sec"),
    "km/s": ("km s-1", "km/sec"),
    **dict.fromkeys(("eV", "keV", "meV", "MeV", "kHz", "MHz", "GHz", "THz", "ppm"), ()),
    **dict.fromkeys(("pm", "cm", "inch", "ms", "µs", "ns", "ps", "min"), ()),
}
# Case is all that tells meV from MeV, so those two match only as they are spelled.
_STANDARD = {
    spelling.lower(): unit
    for unit, others in _SPELLINGS.items()
    for spelling in (unit, *others)
    if unit.lower() != "mev"
} | {unit: unit for unit in _SPELLINGS}

MICROMETRES = {"pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "µm": 1, "mm": 1e3, "cm": 1e4, "m": 1e6}
MICROMETRES["inch"] = 25_400
SIZES: tuple[Mapping[str, float], ...] = (
    MICROMETRES,
    {"mas": 1e-3, "arcsec": 1, "arcmin": 60, "deg": 3600},
    {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12},
    {"meV": 1, "eV": 1e3, "keV": 1e6, "MeV": 1e9},
    {"ps": 1, "ns": 1e3, "µs": 1e6, "ms": 1e9, "s": 1e12, "min": 6e13},
    {"m/s": 1, "km/s": 1e3},
)
_QUANTITIES = {
    "length": "|".join(MICROMETRES),
    "spectral": r"[mkM]?eV|[kMGT]?Hz|cm⁻¹",
    "angle": r"deg.*|arc.*|m?rad.*|1/(Å|[Aa]ng.*|A)|(Å|[Aa]ng\w*|A)\^?-1",  # or a momentum
    "time": r"[pnµm]?s|min|h|(\w+ since .*)",
}


def is_unit(text: str) -> bool:
    return text in _STANDARD or text.lower() in _STANDARD


def standard(unit: str) -> str:
    """The usual symbol of `unit`, or `unit` itself if it is not known."""
    return _STANDARD.get(unit) or _STANDARD.get(unit.lower(), unit)


def same_unit(first: str, second: str) -> bool:
    """Whether two spellings name one unit."""
    first, second = standard(first.strip()), standard(second.strip())
    if is_unit(first) or is_unit(second):
        return first == second
    plain = [re.sub(r"(?<=[a-z]{3})s(?![a-z])|[\s_^*]", "", one.lower()) for one in (first, second)]
    return plain[0] == plain[1]


def unit_in(title: str) -> str:
    """The unit in a title such as ``Energy (eV)``, ``BE/eV`` or ``shift_cm-1``; or nothing."""
    if bracketed := re.search(r"[(\[]([^()\[\]]{1,20})[)\]]$", title):
        return standard(bracketed[1].strip())
    for ending in (re.split(r"[ _]", title)[-1], title.rpartition("/")[2]):
        if is_unit(ending):
            return standard(ending)
    return ""


def name_and_unit(title: str) -> tuple[str, str]:
    unit = unit_in(title)
    return re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", title) if unit else title, unit


def printable(title: str) -> str:
    """Without control characters, which XML cannot hold and which a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", title)


def titled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit and unit_in(name) != unit else name


def quantity(unit: str) -> str:
    """What `unit` measures, as far as that tells which axes are blurred together."""
    found = (kind for kind, pattern in _QUANTITIES.items() if re.fullmatch(pattern, unit))
    return next(found, "")


def conversion(source: str, target: str) -> float | None:
    """The factor from one unit to another: 1 if either is unknown, None if they do not convert."""
    for sizes in SIZES:
        if source in sizes and target in sizes:
            return sizes[source] / sizes[target]
    return None if source != target and is_unit(source) and is_unit(target) else 1.0


def scan_pixel_size(dots_per_unit: float, unit: str) -> float | None:
    """A pixel's size in µm, unless it is so coarse as to be a screen's or printer's default."""
    size = MICROMETRES[unit] / dots_per_unit
    return size if size < MICROMETRES["inch"] / 601 else None
