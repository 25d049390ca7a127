"""``twinblur apply``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from .. import KernelEstimate, Plan, _scales, io
from .._arrays import working_dtype
from .._resolution import in_samples, steps_of
from ..io import _nexus, _restored
from ..io._align_spectra import with_step
from ..io._units import conversion
from . import _files, _kernel_file
from ._kernel_file import Sampling
from ._terminal import Terminal

SAME_STEP = 0.01  # a kernel this much too wide or narrow does no harm
PLAN_OPTIONS = ("prior", "boundary", "regularization", "nonnegative", "fixed_filter", "workers")
SUFFIXES = {
    **dict.fromkeys((".tif", ".tiff", ".png", ".czi", ".nd2", ".lif", ".mrc", ".zarr"), ".tif"),
    **dict.fromkeys((".fits", ".fit", ".fts", ".gz"), ".fits"),
    ".npy": ".npy",
}


def run(options: Namespace, terminal: Terminal) -> None:
    files, wide_files = options.files, options.wide or []
    if wide_files and len(wide_files) != len(files):
        raise ValueError(f"--wide names {len(wide_files)} files; give one for each of {len(files)}")
    estimate, sampling = _kernel_file.load(options.kernel)
    if options.output.is_file():
        raise ValueError(f"{options.output} is a file; give -o the name of a folder")
    options.output.mkdir(parents=True, exist_ok=True)
    usual = ".csv" if len(estimate._axes) == 1 else ".tif"
    outputs = [options.output / name for name in _output_names(files, options.format, usual)]
    inputs = [options.kernel, *files, *wide_files]
    _files.check_outputs(outputs, inputs, options.force)
    for message in estimate.diagnostics.warnings:
        terminal.warn(f"{options.kernel}: {message}")

    restorer = _Restorer(estimate, sampling, options)
    for index, (path, output) in enumerate(zip(files, outputs, strict=True)):
        recordings = [_files.read(path, options, _files.NARROW)]
        if wide_files:
            recordings.append(_files.read(wide_files[index], options, _files.WIDE))
        if recordings[0]._is_map and not options.format and path.suffix.lower() in _nexus.SUFFIXES:
            output = output.with_suffix(path.suffix)  # a table would lose the map's grid
            _files.check_outputs([output], inputs, options.force)
        try:
            restored = restorer.restore(recordings)
        except ValueError as cause:
            raise ValueError(f"{path}: {cause}") from None
        io.write(output, restored, overwrite=options.force)
        terminal.progress((index + 1) / len(files))
    terminal.say(f"Restored {len(files)} file{'s' * (len(files) > 1)} into {options.output}")


def _output_names(files: list[Path], format: str | None, usual: str) -> list[str]:
    def name(path: Path, numbered: bool) -> str:
        stem = path.name if numbered else Path(path.name.removesuffix(".gz")).stem
        return stem + (f".{format}" if format else SUFFIXES.get(path.suffix.lower(), usual))

    # OPUS counts a sample's files in their suffixes: sample.0, sample.1.
    alike = len({name(path, False) for path in files}) < len(files)
    return [name(path, alike and path.suffix[1:].isdecimal()) for path in files]


class _Restorer:
    """Restores recordings one after another, with one plan while they are alike."""

    def __init__(self, estimate: KernelEstimate, sampling: Sampling, options: Namespace) -> None:
        self._estimate, self._sampling, self._range = estimate, sampling, options.range
        given = {name: getattr(options, name) for name in PLAN_OPTIONS}
        self._settings = {name: value for name, value in given.items() if value is not None}
        self._resolution, self._kernel_path = options.resolution, options.kernel
        self._plans: dict[object, Plan] = {}

    def restore(self, recordings: list[io.Recording]) -> io.Recording:
        aligned = io.align(recordings[0], recordings[-1], x_range=self._range)
        recordings = list(aligned[: len(recordings)])
        axes = self._axes(recordings[0])
        widths = self._widths(recordings[0], axes)
        ratios = self._step_ratios(recordings[0], axes)
        if unlike := [ratio for ratio in ratios if abs(abs(ratio) - 1) > SAME_STEP]:
            if recordings[0].data.ndim > 1 and not (recordings[0]._is_map and len(axes) == 1):
                raise ValueError(
                    f"the kernel was fitted on pixels {unlike[0]:.3g} times this size; fit "
                    "another on a pair with these pixels"
                )
            recordings = [with_step(recording, abs(unlike[0])) for recording in recordings]
            widths = widths and (widths[0] / abs(unlike[0]),)

        # A lopsided kernel must see x run the way that it did in the fit.
        order = ..., slice(None, None, -1 if ratios and ratios[0] < 0 else 1)
        arrays = [recording.data[order] for recording in recordings]
        restored = self._plan(arrays, axes, widths)(*arrays)[order]
        noise = self._estimate.diagnostics.noise[0]
        _kernel_file.check_result(self._kernel_path, recordings[0].data, restored, noise)
        change = _restored.change_of(self._estimate.diagnostics, axes, self._beam(widths))
        return _restored.restored(recordings[0], restored, [one.data for one in recordings], change)

    def _axes(self, recording: io.Recording) -> tuple[int, ...]:
        """The axes of the fit, unless the file names its own or has lost the fit's channels."""
        fitted, ndim = self._estimate._axes, recording.data.ndim
        if ndim < len(fitted):
            raise ValueError(f"it has {ndim} axes, but the kernel has {len(fitted)}")
        named = _files.blurred_axes(recording) or ()
        if len(named) != len(fitted) and -min(fitted) <= ndim:
            return fitted
        chosen = named if len(named) == len(fitted) else range(-len(fitted), 0)
        return tuple(chosen[sorted(fitted).index(axis)] for axis in fitted)

    def _step_ratios(self, recording: io.Recording, axes: tuple[int, ...]) -> list[float]:
        """The kernel's steps over the recording's, where both are known."""
        fitted, own = self._sampling, Sampling.of(recording, axes)
        if (factor := conversion(fitted.unit, own.unit)) is None:
            raise ValueError(f"its axis is in {own.unit}, but the kernel's in {fitted.unit}")
        steps = zip(fitted.steps, own.steps, strict=True)
        return [factor * theirs / step for theirs, step in steps if theirs and step]

    def _widths(self, recording: io.Recording, axes: tuple[int, ...]) -> tuple[float, ...] | None:
        """The chosen resolution, in the recording's own samples."""
        if not self._resolution:
            return None
        steps = steps_of(_scales.of_recording(recording))
        return in_samples(self._resolution, [steps[axis] for axis in axes])

    def _beam(self, widths: tuple[float, ...] | None) -> tuple[float, ...] | None:
        """Those of the stretched axes, if the estimate supports a Gaussian of these widths."""
        found = self._estimate.diagnostics
        if widths is None or found.finest_resolution is None or found.warnings:
            return None
        each = zip(widths, found.finest_resolution, found.stretch, strict=True)
        stretched = [(width, finest) for width, finest, stretch in each if stretch != 1]
        is_supported = all(width >= finest for width, finest in stretched)
        return tuple(width for width, _ in stretched) if is_supported else None

    def _plan(
        self, arrays: list[Any], axes: tuple[int, ...], widths: tuple[float, ...] | None
    ) -> Plan:
        shape, dtype = arrays[0].shape, working_dtype(*arrays)
        if (key := (shape, dtype, axes, widths)) not in self._plans:
            plan = Plan(
                self._estimate,
                shape,
                dtype=dtype,
                axes=axes,
                clean=True,
                resolution=widths,
                **self._settings,
            )
            self._plans = {key: plan}
        return self._plans[key]
