"""Diagnostics as a small table, in text and in HTML."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from . import _scales

if TYPE_CHECKING:
    from ._diagnostics import Diagnostics
    from ._result import Result

WIDTH = 96


class Table(NamedTuple):
    title: str
    rows: list[tuple[str, str]]


def of_result(result: Result) -> Table:
    restored = result.restored
    scales = _scales.of_array(restored, _scales.window(restored, result._axes))
    rows = of_diagnostics(result.diagnostics, [scales[axis] for axis in result._axes]).rows
    return Table(f"Result: {' x '.join(map(str, restored.shape))}, {restored.dtype}", rows)


def of_diagnostics(found: Diagnostics, scales: Sequence[_scales.Scale] = ()) -> Table:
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

    method = [found.method, f"stretch {' x '.join(f'{m:.4g}' for m in found.stretch)}"]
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
    if found.left_out and any(found.left_out):
        rows.append(("left out", f"{each(found.left_out, 'd')} (missing or flawed samples)"))
    if found.regularization is not None and found.kernel_regularization is not None:
        weights = f"{found.regularization:.3g} object, {found.kernel_regularization:.3g} kernel"
        rows.append(("regularization", weights))
    if found.truncation_error is not None:
        rows.append(("truncation", f"{found.truncation_error:.2g} relative error"))
    rows += [("warning", message) for message in found.warnings] or [("warnings", "none")]
    return Table("Diagnostics", rows)


def as_text(title: str, rows: Sequence[tuple[str, str]]) -> str:
    margin = max(len(name) for name, _ in rows) + 4
    lines = [
        textwrap.fill(
            value, WIDTH, initial_indent=f"  {name}".ljust(margin), subsequent_indent=" " * margin
        )
        for name, value in rows
    ]
    return "\n".join([title, *lines])


def as_html(title: str, rows: Sequence[tuple[str, str]]) -> str:
    left = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(value)}</td></tr>"
        for name, value in rows
    )
    return f"<table><caption {left}>{html.escape(title)}</caption>{body}</table>"


def _numbers(values: Iterable[float], joint: str) -> str:
    return joint.join(f"{value:.3g}" for value in values)
