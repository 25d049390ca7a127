"""``twinblur cube``."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import CubeEstimate, CubeResult, _scales, deconvolve_cube, io
from .._plot._cube import plot_cube
from .._resolution import in_samples, steps_of
from ..io._atomic import replacing
from ..io._choices import Selection
from ..io._coordinates import along
from ..io._cubes import Cube, read_cube
from ..io._fits import Header
from ..io._recording import Change
from . import _files, _report
from ._bands import Bands, bands_of, listing_file
from ._terminal import Terminal

FITTING = ("exponent", "time_limit")


def run(options: Namespace, terminal: Terminal) -> None:
    fitting = {name: value for name in FITTING if (value := getattr(options, name)) is not None}
    if options.kernel and fitting:
        raise ValueError(
            f"--{next(iter(fitting)).replace('_', '-')} is for a fit; leave out --kernel"
        )
    cube = read_cube(options.file, Selection(column=options.column, block=options.block))
    outputs = _outputs(options, cube)
    recording, bands = bands_of(cube.recording, options)
    scales = _scales.of_recording(recording)
    scales[bands.axis] = bands.scale
    plane = tuple(axis for axis in range(3) if axis != bands.axis)
    steps = [steps_of(scales)[axis] for axis in plane]
    widths = in_samples(options.resolution, steps) if options.resolution else None
    mask = _mask(options.mask, recording.data.shape, bands.axis) if options.mask else None

    solve = CubeEstimate.load(options.kernel).apply if options.kernel else deconvolve_cube
    result = solve(
        recording.data,
        bands.stretch,
        axis=bands.axis,
        mask=mask,
        resolution=widths,
        workers=options.workers,
        progress=terminal.progress,
        **fitting,
    )
    found, restored = result.diagnostics, result.restored
    # What was not observed stays so in a file, whose other readers would take it for data.
    restored[np.isnan(recording.data)] = np.nan

    if options.output:
        deeds = [f"deconvolved as a spectral cube, exponent {found.exponent:.3g}"]
        deeds += [f"warning: {message}" for message in found.warnings]
        change = Change(tuple(deeds), plane, None if found.warnings else widths)
        cube.write(options.output, replace(recording, data=restored, _change=change), options.force)
    if options.save_kernel:
        with replacing(options.save_kernel, options.force) as draft:
            result.estimate.save(draft)
    if options.plot:
        with replacing(options.plot, options.force) as draft:
            _draw(draft, result, recording, bands, scales)
    if options.report:
        context = {"cube": str(options.file), "notices": terminal.notices}
        with replacing(options.report, options.force) as draft:
            draft.write_text(_report.of_cube(found, steps, **context))
    terminal.say(str(found))
    terminal.say(f"Wrote {', '.join(map(str, outputs))}")
    for message in found.warnings:
        terminal.warn(message)


def _outputs(options: Namespace, cube: Cube) -> list[Path]:
    """If none is named, the cube and its figure go in the working folder."""
    if not (options.output or options.save_kernel or options.plot or options.report):
        stem = Path(options.file.name.removesuffix(".gz")).stem + "_restored"
        options.output, options.plot = Path(stem + cube.suffixes[0]), Path(f"{stem}.png")
    outputs = cube.outputs(options.output) if options.output else []
    outputs += filter(None, (options.save_kernel, options.plot, options.report))
    inputs = options.file, *cube.sources, options.kernel, options.mask, listing_file(options)
    _files.check_outputs(outputs, filter(None, inputs), options.force)
    if options.plot:
        _files.check_figure(options.plot)
    return outputs


def _mask(path: Path, shape: tuple[int, ...], axis: int) -> Any:
    bad = io.read(path).data.squeeze() != 0
    plane = shape[:axis] + shape[axis + 1 :]
    if bad.shape not in (shape, plane):
        raise ValueError(
            f"{path} has shape {bad.shape}, but the cube has {shape}, and a band {plane}"
        )
    return bad if bad.shape == shape else np.broadcast_to(np.expand_dims(bad, axis), shape)


def _draw(
    path: Path,
    result: CubeResult,
    recording: io.Recording,
    bands: Bands,
    scales: list[_scales.Scale],
) -> None:
    found, rows = result.diagnostics, along(recording._coordinates, int(bands.axis == 0))
    plot_cube(
        recording.data,
        result.restored,
        bands.stretch,
        axis=bands.axis,
        kernel_at=result.kernel_at,
        kernel_width=found.kernel_width,
        resolution=found.resolution,
        warning=" ".join(found.warnings),
        scales=scales,
        label=recording.label,
        rows_upward=isinstance(recording._placement, Header) or bool(rows and (rows.step or 0) > 0),
        path=path,
    )
