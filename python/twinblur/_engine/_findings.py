"""The extension's findings, in the axes and the dtype of users' arrays."""

from __future__ import annotations

import json
from typing import Any

from .. import _native
from .._arrays import FloatArray
from .._diagnostics import ANOTHER_OBJECT, NO_KERNEL, Calibration, Diagnostics, Fields
from .._estimate import KernelEstimate
from .._inputs._experiment import Experiment
from .._inputs._layout import Layout


def as_estimate(found: _native.Estimate, experiment: Experiment) -> KernelEstimate:
    layout, model = experiment.layout, found.model()
    return KernelEstimate(
        kernel=as_kernel(found.kernel(0, experiment.instrument.kernel_size), experiment),
        kernel_wide=as_kernel(found.kernel(1, None), experiment),
        diagnostics=_diagnostics(found, experiment),
        _model=model,
        _axes=tuple(axis - len(layout.shape) for axis in layout.axes),
    )


def as_kernel(samples: FloatArray, experiment: Experiment) -> FloatArray:
    """In the result's dtype, and of size 1 along the axes that are left alone."""
    return samples.reshape(experiment.layout.of_all(samples.shape, 1)).astype(experiment.dtype)


def _diagnostics(estimate: _native.Estimate, experiment: Experiment) -> Diagnostics:
    of_all, report = experiment.layout.of_all, json.loads(estimate.report())
    narrow, *others = report["recordings"]
    if any(None in found.values() for found in report["recordings"]):  # JSON has no infinity
        raise ValueError(
            "the recordings, or their noise, differ in scale by more than float64 can hold; "
            "divide each by its largest value"
        )
    wide, *more = (
        Calibration(
            stretch=of_all(found["stretch"], 1.0),
            gain=found["gain"],
            offset=found["offset"],
            shift=of_all(found["shift"], 0.0),
            width=of_all(found["width"], 1.0),
        )
        for found in others
    )
    model = estimate.model()
    supported = model.resolution(None, False)
    return Diagnostics(
        method="direct",
        stretch=wide.stretch,
        stretch_source=report["stretch_source"],
        stated_stretch=None if experiment.reads_stretch else experiment.stretches[0],
        scatter=report["scatter"],
        held_back=report["is_held_back"],
        noise=tuple(found["noise"] for found in report["recordings"]),
        gain=wide.gain,
        offset=wide.offset,
        shift=wide.shift,
        misfit=tuple(found["misfit"] for found in report["recordings"]),
        width=of_all(narrow["width"], 1.0),
        width_wide=wide.width,
        resolution_before=of_all(narrow["width"], 1.0),
        resolution_after=of_all(report["resolution"], 1.0),
        finest_resolution=supported and of_all(supported[0], 1.0),
        warnings=tuple(estimate.warnings()),
        left_out=tuple(report["left_out"]),
        more=tuple(more) or None,
        search=tuple(map(_trial, report["trials"])),
        cut_short=report["is_cut_short"] or None,
        kernel_family=report["family"] if model.has_kernel else NO_KERNEL,
        departures=_departures(report, estimate.patterns()),
        fields=report["fields"] and _fields(report["fields"], experiment.layout),
    )


def _trial(trial: dict[str, Any]) -> str:
    gain = "no score" if trial["gain"] is None else f"{trial['gain']:+.3f}"
    return f"{trial['proposal']}: {gain}, {'kept' if trial['is_kept'] else 'dropped'}"


def _departures(report: dict[str, Any], patterns: list[str]) -> tuple[str, ...]:
    fields = report["fields"]["departures"] if report["fields"] else []
    other = [ANOTHER_OBJECT] * report["object_differs"]
    return (*fields, *other, *sorted(set(patterns)), *report["mends"])


def _fields(found: dict[str, Any], layout: Layout) -> Fields:
    return Fields(
        positions=tuple(layout.of_all(position, 0.0) for position in found["positions"]),
        width=tuple(layout.of_all(width, 1.0) for width in found["widths"]),
        shift=tuple(layout.of_all(wide["shift"], 0.0) for wide in found["wide"]),
        gain=tuple(wide["gain"] for wide in found["wide"]),
        offset=tuple(wide["offset"] for wide in found["wide"]),
    )
