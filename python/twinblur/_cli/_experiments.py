"""The demo's simulated experiments."""

from __future__ import annotations

import numpy as np

from .. import Result, deconvolve, product, simulate
from .._arrays import FloatArray
from .._extras import require
from .._plot._demo import Experiment

STRETCH = 2


def three_spots() -> Experiment:
    """The paper's grid, noise and settings. Its object and beam are stand-ins of ours."""
    pixel = 80 / 256
    y, x = (np.indices((256, 256)) - 127.5) * pixel
    angles = np.radians([90, 210, 330])
    scene = sum(
        np.exp(-((x - 5 * np.cos(angle)) ** 2 + (y - 5 * np.sin(angle)) ** 2) / (2 * 1.6**2))
        for angle in angles
    )
    beam = simulate.gaussian(3.2 / pixel)
    clean = simulate.pair(scene, beam, STRETCH, boundary="zero")
    noise = [0.03 * clean.narrow.max(), 0.03 * clean.wide.max()]
    pair = simulate.pair(scene, beam, STRETCH, noise=noise, seed=0, boundary="zero")
    results = {
        "products": product.solve(
            pair.narrow, pair.wide, STRETCH, terms=8, regularization=3e-5, harmonics=20
        ),
        "direct": deconvolve(pair.narrow, pair.wide, STRETCH),
    }
    return _experiment("The paper's experiment", pair, beam, results, window=slice(64, 192))


def spectrum() -> Experiment:
    """Close lines through a lopsided slit function."""
    x = np.arange(420.0)
    lines = ((95, 0.6), (107, 0.85), (180, 1.0), (192, 0.45), (203, 0.7), (290, 0.5), (325, 0.3))
    scene = 0.05 + sum(height * np.exp(-(((x - place) / 3.5) ** 2)) for place, height in lines)
    offset = np.arange(-30, 30, 0.25)
    shape = np.exp(-((offset / np.where(offset < 0, 4.5, 9)) ** 2))
    slit = simulate.from_samples(shape, step=0.25)
    pair = simulate.pair(scene, slit, STRETCH, noise=0.001, seed=0, margin=30)
    return _experiment("Spectrum", pair, slit, {"": deconvolve(pair.narrow, pair.wide, STRETCH)})


def terrain() -> Experiment:
    """The Jacksboro fault, which matplotlib ships, under an antenna array at two wavelengths."""
    samples = require("matplotlib.cbook", "plot")
    with np.load(samples.get_sample_data("jacksboro_fault_dem.npz", asfileobj=False)) as model:
        heights = model["elevation"][40:320, 60:340].astype(float)
    beam = simulate.antenna_array(7)
    pair = simulate.pair(heights, beam, STRETCH, noise=0.5, seed=0, margin=40)
    results = {"": deconvolve(pair.narrow, pair.wide, STRETCH)}
    return _experiment("LIDAR scan of terrain", pair, beam, results, unit="m")


def _experiment(
    title: str,
    pair: simulate.Pair,
    kernel: simulate.Kernel,
    results: dict[str, Result],
    unit: str = "",
    window: slice = slice(None),
) -> Experiment:
    found: FloatArray = next(iter(results.values())).kernel
    return Experiment(
        title=title,
        unit=unit,
        narrow=pair.narrow,
        wide=pair.wide,
        truth=pair.truth,
        restored={method: result.restored for method, result in results.items()},
        kernel=found,
        true_kernel=kernel.sample(found.shape),
        warnings=[text for result in results.values() for text in result.diagnostics.warnings],
        window=window,
    )
