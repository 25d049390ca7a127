"""What a solver found out about the recordings, and how far to trust it."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from . import _scales, _summary

ROUGH_FIT = 2  # the misfit past which the verdict is guarded
ANOTHER_OBJECT = "another object"
NO_KERNEL = "none"  # the kernel_family of a refused fit


class ModelWarning(UserWarning):
    """The data do not support the result."""


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """How a further recording relates to ``narrow``. The names are those of `Diagnostics`."""

    stretch: tuple[float, ...]
    gain: float
    offset: float
    shift: tuple[float, ...]
    width: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Fields:
    """What changes across the frame, with one entry for each of `positions`.

    Those are an even lattice from end to end of the frame. The other names are those of
    `Diagnostics`, whose figures are the ones at the middle.
    """

    positions: tuple[tuple[float, ...], ...]
    width: tuple[tuple[float, ...], ...]
    shift: tuple[tuple[float, ...], ...]
    gain: tuple[float, ...]
    offset: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """The figures of one fit. Lengths are in samples, with one value per deconvolved axis.

    Attributes:
        method: ``"direct"`` or ``"product"``.
        stretch: Width of the wide kernel over that of the narrow one, as it was used.
        noise: Standard deviation of each recording's noise, in that recording's units.
        gain: With ``offset``: ``wide = gain * blurred object + offset``.
        shift: How far features lie further along each axis in ``wide`` than in ``narrow``.
        misfit: Each recording's residual over what its noise explains. 1 is a perfect fit.
        width: Full width at half maximum of the narrow kernel; ``width_wide`` of the wide one.
        resolution_before: Width of a point in ``narrow``; ``resolution_after`` in the result.
        finest_resolution: The least ``resolution`` that the recordings support (direct solver).
        warnings: The text of each ``ModelWarning`` that was issued.
        prior: The prior that was used (direct solver).
        left_out: For each recording, how many samples were missing or flawed (direct solver).
        more: The calibration of each recording after ``wide``, if there are any.
        kernel_family: ``"free"``, or the shape of few parameters that was enough. ``"none"`` if the
            fit was refused, and the widths are then those of one sample (direct solver).
        departures: The ways in which the recordings depart from the textbook model, all of which
            were allowed for (direct solver).
        fields: Width, shift, gain and offset across the frame, if any of them changes.
        stretch_source: ``"stated"``, ``"measured"`` from the pair, a ``"lower bound"`` that it
            gives, or ``"unknown"`` (direct solver).
        stated_stretch: The stretch that was passed, if one was (direct solver).
        held_back: Whether the result goes less far than the kernel calls for, since the stretch
            may be larger, the model is not exact or another fits as well (direct solver).
        scatter: The largest root-mean-square residual over the noise, with the slow drifts that
            ``misfit`` leaves out. Only measured if there may be any (direct solver).
        search: Each model that was tried after the plainest, with its gain in score and whether it
            was kept. It is not saved with an estimate (direct solver).
        cut_short: True if ``time_limit`` ended the search (direct solver).
        terms: Where the products were cut (product solver).
        truncation_error: The relative error which that cut leaves (product solver).
        regularization: The object's Tikhonov weight (product solver).
        kernel_regularization: The kernel's Tikhonov weight (product solver).
    """

    method: str
    stretch: tuple[float, ...]
    noise: tuple[float, ...]
    gain: float
    offset: float
    shift: tuple[float, ...]
    misfit: tuple[float, ...]
    width: tuple[float, ...]
    width_wide: tuple[float, ...]
    resolution_before: tuple[float, ...]
    resolution_after: tuple[float, ...]
    warnings: tuple[str, ...] = ()
    finest_resolution: tuple[float, ...] | None = None
    prior: str | None = None
    left_out: tuple[int, ...] | None = None
    more: tuple[Calibration, ...] | None = None
    kernel_family: str | None = None
    departures: tuple[str, ...] | None = None
    fields: Fields | None = None
    stretch_source: str | None = None
    stated_stretch: tuple[float, ...] | None = None
    held_back: bool | None = None
    scatter: float | None = None
    terms: int | None = None
    truncation_error: float | None = None
    regularization: float | None = None
    kernel_regularization: float | None = None
    search: tuple[str, ...] | None = field(default=None, compare=False)
    cut_short: bool | None = None

    @property
    def verdict(self) -> str:
        """How far to trust the result, as the table, the plot and the command say it."""
        return concern(self) or "no sign of trouble in the fit"

    def as_dict(self) -> dict[str, Any]:
        """The figures as plain numbers, strings and tuples, without those that do not apply."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    def __str__(self) -> str:
        return _summary.as_text(*as_table(self))

    def _repr_html_(self) -> str:
        return _summary.as_html(*as_table(self))


def concern(found: Diagnostics) -> str | None:
    """The gravest thing that speaks against a result, with its cure, and any time limit's part."""
    limit = "the time limit ended the search, so a longer one may give a better result"
    return "; ".join(filter(None, [_gravest(found), limit * bool(found.cut_short)])) or None


def _gravest(found: Diagnostics) -> str | None:
    if found.kernel_family == NO_KERNEL:
        return "refused, so the result is the narrow recording; see the warning"
    if found.warnings:
        return "doubtful; see the warning" + "s" * (len(found.warnings) > 1)
    if (worst := max(*found.misfit, found.scatter or 0)) > ROUGH_FIT:
        residuals = f"the residuals are {worst:.3g} times the noise"
        if found.held_back or found.method != "direct":
            return (
                f"a rough fit: {residuals}, so the recordings differ by more than their blur. "
                "Check in the plot where they do, and mask or cut that part"
            )
        return f"{residuals}, but small beside the blur, so the result stands"
    if ANOTHER_OBJECT in (found.departures or ()):
        return (
            "the object is not the same in both recordings, so wide counts only where it agrees. "
            "Record both at once, or mask the part that changed"
        )
    if found.stretch_source == "lower bound":
        return (
            "the pair shows only that the stretch is at least "
            f"{_numbers(found.stretch, ' x ')}. Measure it once on a lamp's lines or on beads"
        )
    if found.stretch_source == "measured" and found.stated_stretch:
        return (
            f"the stated stretch of {_numbers(found.stated_stretch, ' x ')} does not suit the "
            f"pair, and {_numbers(found.stretch, ' x ')} was used. Check the instrument's settings"
        )
    return None


def as_table(found: Diagnostics, scales: Sequence[_scales.Scale] = ()) -> _summary.Table:
    """The figures, with lengths in the units of `scales`: one for each deconvolved axis."""
    steps = [scale.step for scale in scales] or [1.0] * len(found.width)
    units = [scale.unit for scale in scales] or ["samples"] * len(steps)

    def lengths(samples: Sequence[float], signed: bool = False) -> str:
        values = [n * (s if signed else abs(s)) for n, s in zip(samples, steps, strict=True)]
        joint = ", " if signed else " x "
        if len(set(units)) == 1:
            return f"{_numbers(values, joint)} {units[0]}".strip()
        return joint.join(f"{v:.3g} {unit}".strip() for v, unit in zip(values, units, strict=True))

    def each(values: Sequence[float], form: str = ".3g") -> str:
        names = ["narrow", "wide", *["further"] * len(values)]
        return ", ".join(
            f"{value:{form}} {name}" for value, name in zip(values, names, strict=False)
        )

    method = [found.method, _stretch(found)]
    method += [f"{found.kernel_family} kernel"] * (
        found.kernel_family not in (None, "free", NO_KERNEL)
    )
    method += [f"{found.prior} prior"] if found.prior else []
    method += [f"{found.terms} terms"] if found.terms is not None else []
    before, after = lengths(found.resolution_before), lengths(found.resolution_after)
    rows = [
        ("method", ", ".join(method)),
        ("resolution", f"{before} before, {after} after"),
        ("kernel FWHM", f"{lengths(found.width)} narrow, {lengths(found.width_wide)} wide"),
        ("noise", each(found.noise)),
        ("misfit", f"{each(found.misfit)} (1 is ideal)"),
        (
            "wide recording",
            f"gain {found.gain:.4g}, offset {found.offset:.3g}, shift {lengths(found.shift, True)}",
        ),
    ]
    if (finest := found.finest_resolution) is not None:
        in_samples = "" if set(steps) == {1} else f" ({_numbers(finest, ' x ')} samples)"
        rows.insert(2, ("finest Gaussian", lengths(finest) + in_samples))
    if found.kernel_family == NO_KERNEL:
        rows[1:-3] = [("kernel", "none was found")]
    if found.held_back:
        rows.append(("held back", "it goes only as far from narrow as the evidence supports"))
    if found.departures:
        rows.append(("allowed for", ", ".join(found.departures)))
    if (fields := found.fields) is not None and found.kernel_family != NO_KERNEL:
        ranges = [
            f"{name} {lengths(np.min(values, 0), signed)} to {lengths(np.max(values, 0), signed)}"
            for name, values, signed in (
                ("FWHM", fields.width, False),
                ("shift", fields.shift, True),
            )
            if len(set(values)) > 1
        ]
        ranges += [
            f"{name} {min(values):.3g} to {max(values):.3g}"
            for name, values in (("gain", fields.gain), ("offset", fields.offset))
            if len(set(values)) > 1
        ]
        rows += [("across the frame", "; ".join(ranges))] if ranges else []
    if found.left_out and any(found.left_out):
        rows.append(("left out", f"{each(found.left_out, 'd')} (missing or flawed samples)"))
    if found.regularization is not None and found.kernel_regularization is not None:
        weights = f"{found.regularization:.3g} object, {found.kernel_regularization:.3g} kernel"
        rows.append(("regularization", weights))
    if found.truncation_error is not None:
        rows.append(("truncation", f"{found.truncation_error:.2g} relative error"))
    rows += [("warning", message) for message in found.warnings] or [("warnings", "none")]
    rows.append(("verdict", found.verdict))
    return _summary.Table("Diagnostics", rows)


def _stretch(found: Diagnostics) -> str:
    def factors(values: Iterable[float]) -> str:
        return " x ".join(f"{value:.4g}" for value in values)

    used = f"stretch {factors(found.stretch)}"
    if found.stretch_source in (None, "stated"):
        return used
    moved = f"; moved from {factors(found.stated_stretch)}" if found.stated_stretch else ""
    return f"{used} ({found.stretch_source}{moved})"


def _numbers(values: Iterable[float], joint: str) -> str:
    return joint.join(f"{value:.3g}" for value in values)


def issue_warnings(diagnostics: Diagnostics) -> None:
    for message in diagnostics.warnings:
        warn(message)


def warn(message: str) -> None:
    """Raise a `ModelWarning` at the nearest line outside this package."""
    frame, level = inspect.currentframe(), 1
    ours = [
        f"{__package__}{part}"
        for part in ("", "._engine", "._engine._lazy", "._curve_fit", "._cube")
    ]
    while frame is not None and frame.f_globals.get("__package__") in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ModelWarning, stacklevel=level)
