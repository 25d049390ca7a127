"""What do error bars, masks and priors add to the time of a small pair?

Times are the best of three, on one thread and in the units of `latency.py`. The image is 64 x 72,
with noise of 0.3% of its range. The exit status is 1 if a mark is missed.
"""

from __future__ import annotations

import sys
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import twinblur
from latency import STRETCH, unit
from scipy import ndimage

SHAPE, MARGIN, NOISE = (64, 72), 30, 0.003
SPECTRA, SAMPLES = 200, 1800
MOST_UNITS, MOST_FOR_A_SPECTRUM = 8, 0.25

Row = tuple[str, Callable[[], object], int, float]  # the name, the call, its items and its mark


def recorded(rng: np.random.Generator, scene: np.ndarray, sigma: tuple) -> list[np.ndarray]:
    pair = [ndimage.gaussian_filter(scene, np.multiply(m, sigma)) for m in (1, STRETCH)]
    return [one + rng.normal(0, NOISE * np.ptp(pair[0]), one.shape) for one in pair]


def of_an_image(rng: np.random.Generator) -> Iterator[Row]:
    blobs = ndimage.gaussian_filter(rng.normal(size=np.add(SHAPE, 2 * MARGIN)), 3) > 0
    scene, frame = ndimage.gaussian_filter(1.0 * blobs, 0.9), (slice(MARGIN, -MARGIN),) * 2
    pair = [one[frame] for one in recorded(rng, scene, (1.5, 1.5))]
    alone = recorded(rng, np.pad(scene[frame][14:-14, 14:-14], 14), (1.5, 1.5))
    inside, at_an_edge = np.zeros((2, *SHAPE), bool)
    inside[20:26, 30:38] = at_an_edge[:6, 30:38] = True
    for name, given, options in [
        ("no option", pair, {}),
        ("errors", pair, {"errors": True}),
        ("errors, a hole inside", pair, {"errors": True, "mask": inside}),
        ("errors, 2% masked", pair, {"errors": True, "mask": rng.random(SHAPE) < 0.02}),
        ("errors, a hole at an edge", pair, {"errors": True, "mask": at_an_edge}),
        ("auto", pair, {"prior": "auto"}),
        ("auto, zero edges", alone, {"prior": "auto", "boundary": "zero"}),
    ]:
        call = partial(twinblur.deconvolve, *given, STRETCH, workers=1, **options)
        yield name, call, 1, MOST_UNITS


def of_a_plan(rng: np.random.Generator) -> Iterator[Row]:
    shape = SPECTRA, SAMPLES + 2 * MARGIN
    lines = (rng.random(shape) < 0.02) * rng.uniform(0.1, 1, shape)
    scene = ndimage.gaussian_filter1d(lines, 1.2)
    batch = [one[:, MARGIN:-MARGIN] for one in recorded(rng, scene, (0, 2.5))]
    first = [one[0] for one in batch]
    estimate = twinblur.estimate_kernel(*first, STRETCH)
    plan = twinblur.Plan(estimate, (SAMPLES,), prior="auto", workers=1)
    yield "Plan, auto, one spectrum", partial(plan, *first), 1, MOST_FOR_A_SPECTRUM
    yield "Plan, auto, each of a batch", partial(plan, *batch), SPECTRA, MOST_FOR_A_SPECTRUM


def main() -> int:
    rng, seconds, is_missed = np.random.default_rng(1), unit(), False
    for name, call, items, mark in [*of_an_image(rng), *of_a_plan(rng)]:
        best = min(timeit.repeat(call, timer=time.process_time, repeat=3, number=1))
        units = best / items / seconds
        print(f"{name:30}{units:6.2f} <= {mark}", flush=True)
        is_missed |= units > mark
    return int(is_missed)


if __name__ == "__main__":
    sys.exit(main())
