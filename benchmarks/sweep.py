"""Is the direct solver ever silently worse than its input, and does it cry wolf?

Runs seeded random cases: object, kernel, size, stretch 1.1 to 6, noise 0 to 10%.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from dataclasses import dataclass

import numpy as np
import twinblur
from scipy import ndimage
from skimage import data
from twinblur import simulate

HARM_DB, GAIN_DB, FALSE_ALARMS = 0.3, 1.0, 0.05
MARGIN = 40


def power_law(rng, shape):
    frequencies = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij", sparse=True)
    radius = np.sqrt(sum(f**2 for f in frequencies)) + 1 / max(shape)
    slope = len(shape) / 2 + rng.uniform(0, 1)
    return np.fft.ifftn(np.fft.fftn(rng.standard_normal(shape)) / radius**slope).real


def points(rng, shape):
    """Lines or stars of unequal strength, on a sloping background."""
    scene = np.zeros(shape)
    count = int(np.prod(shape) / rng.uniform(25, 80) / 4 ** (len(shape) - 1))
    scene[tuple(rng.integers(0, size, count) for size in shape)] = rng.lognormal(0, 0.8, count)
    scene = ndimage.gaussian_filter(scene, rng.uniform(0.7, 2.5))
    return scene / scene.max() + rng.uniform(0, 0.3) * np.linspace(0, 1, shape[-1])


def dips(rng, shape):
    return np.exp(-2 * points(rng, shape))


def steps(rng, shape):
    return np.round(
        ndimage.gaussian_filter(rng.standard_normal(shape), 9) * 9 ** (len(shape) / 2) * 3
    )


def photograph(rng, shape):
    image = [data.camera, data.moon, data.grass, data.gravel, data.brick][rng.integers(5)]()
    if len(shape) == 1:
        return np.resize(np.pad(image[rng.integers(512)], (0, 512), "symmetric"), shape) * 1.0
    top, left = (rng.integers(0, 513 - size) for size in shape)
    return image[top : top + shape[0], left : left + shape[1]] * 1.0


def from_formula(formula, sigma, ndim):
    grid = np.meshgrid(*[np.linspace(-8, 8, 97)] * ndim, indexing="ij")
    return simulate.from_samples(formula(*grid), step=sigma / 6)


def kernel_of(name, sigma, ndim, rng):
    def squared(*axes):
        return sum(axis**2 for axis in axes)

    sides = sigma * rng.uniform(0.8, 1.25, ndim)
    formulas = {
        "disc": lambda *x: 1 / (1 + np.exp(8 * (np.sqrt(squared(*x)) - 1.8))),
        "moffat": lambda *x: (1 + squared(*x) / 2) ** -2.5,
        "tailed": lambda *x: (
            np.exp(-squared(*x)) + 0.3 * np.exp(-squared(*x[:-1], x[-1] - 1.5) / 3)
        ),
        "double": lambda *x: sum(
            h * np.exp(-2 * squared(*x[:-1], x[-1] - c)) for h, c in ((1, -1), (0.6, 1))
        ),
    }
    if name in formulas:
        return from_formula(formulas[name], sigma, ndim)
    return {
        "gaussian": simulate.gaussian(sides),
        "slit": simulate.slit(3.4 * sides),
        "sombrero": simulate.sombrero(2.8 * sigma),
    }[name]


OBJECTS = [power_law, points, dips, steps, photograph]
KERNELS = ["gaussian", "slit", "sombrero", "disc", "moffat", "tailed", "double"]


@dataclass
class Outcome:
    name: str
    gain_db: float
    diagnostics: twinblur.Diagnostics


def run_case(seed):
    rng = np.random.default_rng(seed)
    ndim = 2 if seed % 4 == 0 else 1

    def log_uniform(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    shape = tuple(int(log_uniform(*((200, 3000), (80, 220))[ndim - 1])) for _ in range(ndim))
    stretch, noise = log_uniform(1.1, 6), log_uniform(3e-4, 0.1) * (rng.random() > 0.05)
    # The wide kernel stays under about a third of the frame, as the manual asks.
    sigma = min(log_uniform(1, 6 / ndim), min(shape) / (16 * stretch))
    make, name = OBJECTS[rng.integers(len(OBJECTS))], KERNELS[rng.integers(len(KERNELS))]
    scene = make(rng, tuple(size + 2 * MARGIN for size in shape))
    scene = (scene - scene.min()) / np.ptp(scene)
    kernel = kernel_of(name, sigma, ndim, rng)
    narrow, wide, truth = simulate.pair(
        scene, kernel, stretch, noise=noise, seed=rng, margin=MARGIN
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", twinblur.ModelWarning)
        result = twinblur.deconvolve(narrow, wide, stretch)
    before, after = (np.mean((values - truth) ** 2) for values in (narrow, result.restored))
    title = f"{seed}: {make.__name__} {shape}, {name} {sigma:.1f}, "
    title += f"stretch {stretch:.2f}, noise {noise:.2g}"
    return Outcome(title, 10 * np.log10(before / after), result.diagnostics)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    outcomes = [run_case(options.first_seed + index) for index in range(options.cases)]
    warned = [case for case in outcomes if case.diagnostics.warnings]
    harmed = [
        case for case in outcomes if case.gain_db < -HARM_DB and not case.diagnostics.warnings
    ]
    gaining = [case for case in outcomes if case.gain_db >= GAIN_DB]
    alarms = sum(bool(case.diagnostics.warnings) for case in gaining) / len(gaining)
    for case in harmed:
        print(f"silently {-case.gain_db:.2f} dB worse: {case.name}")
    median = np.median([case.gain_db for case in outcomes])
    print(f"{len(outcomes)} cases; median gain {median:.2f} dB; {len(warned)} warned")
    print(f"over {HARM_DB} dB worse without a warning: {len(harmed)} (mark 0)")
    print(f"warned, of {len(gaining)} gaining {GAIN_DB} dB: {alarms:.1%} (mark {FALSE_ALARMS:.0%})")
    return int(bool(harmed) or alarms >= FALSE_ALARMS)


if __name__ == "__main__":
    sys.exit(main())
