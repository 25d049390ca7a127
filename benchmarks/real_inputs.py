"""What holes, noise maps, fields, priors, volumes and thin frames cost.

For each: the lead over scikit-image, which is given the kernel and the clean frame; the peak
memory; the time over that of a tenth of the samples; and the longest wait after Ctrl-C.
The exit status is 1 if a mark is missed. The marks are for the full sizes, not for --quick.
"""

from __future__ import annotations

import argparse
import math
import signal
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import twinblur
from memory import extra_memory
from scipy import ndimage
from skimage import restoration
from timing import Shape, Work, race
from twinblur import simulate

STRETCH, NOISE, MARGIN, PSF_SIDE = 2, 0.01, 16, 15
GROWTH_MARK, WAIT_MARK = 13, 1.0
MEMORY_MARKS = {"linear": 6, "prior": 12}
MOMENTS = (0.15, 0.45, 0.75)  # of a call, at which it is interrupted

Call = tuple[tuple[np.ndarray, np.ndarray], dict[str, object]]


def sigmas(shape: Shape) -> list[float]:
    return [1.0 if size < 100 else 1.6 for size in shape]


def recorded(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Patches with sharp edges, which go on past the frame."""
    random = np.random.default_rng(0)
    field = random.standard_normal(np.add(shape, 2 * MARGIN), np.float32)
    field = ndimage.gaussian_filter(field, 3)
    scene = 0.5 + 0.4 * np.tanh(4 * field / field.std())
    frame = (slice(MARGIN, -MARGIN),) * len(shape)
    narrow, wide = (
        ndimage.gaussian_filter(scene, np.multiply(sigmas(shape), stretch), truncate=5)[frame]
        + NOISE * random.standard_normal(shape, np.float32)
        for stretch in (1, STRETCH)
    )
    return narrow, wide


def places(shape: Shape) -> tuple[np.ndarray, ...]:
    return np.ix_(*(np.linspace(-1, 1, size, dtype=np.float32) for size in shape))


def as_given(narrow: np.ndarray, wide: np.ndarray, **options: object) -> Call:
    return (narrow, wide), options


def with_a_hole(narrow: np.ndarray, wide: np.ndarray) -> Call:
    y, x = places(narrow.shape)
    return (narrow, wide), {"mask": np.hypot(y + 0.2, x - 0.4) < 0.012}


def with_blank_corners(narrow: np.ndarray, wide: np.ndarray) -> Call:
    y, x = places(narrow.shape)
    blank = np.hypot(y, x) > 1.1
    return (np.where(blank, np.nan, narrow), np.where(blank, np.nan, wide)), {}


def with_a_noise_map(narrow: np.ndarray, wide: np.ndarray) -> Call:
    y, x = places(narrow.shape)
    added, random = 0.5 * NOISE * np.hypot(y, x), np.random.default_rng(1)
    narrow, wide = (one + added * random.standard_normal(one.shape, "f4") for one in (narrow, wide))
    return (narrow, wide), {"noise": np.hypot(NOISE, added)}


def turned_and_shaded(narrow: np.ndarray, wide: np.ndarray) -> Call:
    y, x = places(narrow.shape)
    turned = ndimage.rotate(wide, 0.15, reshape=False, order=5, mode="mirror")
    return (narrow, turned * (1 + 0.06 * x - 0.05 * y * y)), {}


@dataclass(frozen=True)
class Case:
    name: str
    shape: Shape
    smaller: Shape
    call: Callable[[np.ndarray, np.ndarray], Call]
    peer: str
    mark: float
    result: str = "linear"


LARGE, SMALL = (2048, 2048), (648, 648)
CASES = [
    Case("hole", LARGE, SMALL, with_a_hole, "wiener", 1),
    Case("corners", LARGE, SMALL, with_blank_corners, "wiener", 0.4),
    Case("fields", LARGE, SMALL, turned_and_shaded, "wiener", 0.4),
    Case("noise-map", LARGE, SMALL, with_a_noise_map, "wiener", 0.3),
    Case("nonnegative", LARGE, SMALL, partial(as_given, nonnegative=True), "wiener", 0.3, "prior"),
    Case("auto", (1024, 1024), (324, 324), partial(as_given, prior="auto"), "steps", 1, "prior"),
    Case("volume", (64, 256, 256), (64, 81, 81), as_given, "steps", 10),
    Case("thin", (16, 60000), (16, 6000), as_given, "steps", 2),
]


def peer_call(name: str, narrow: np.ndarray) -> Work:
    psf = simulate.gaussian(sigmas(narrow.shape)).sample((PSF_SIDE,) * narrow.ndim).astype("f4")
    if name == "wiener":
        return partial(restoration.wiener, narrow, psf, 0.01, clip=False)
    return partial(restoration.richardson_lucy, narrow, psf, 30, clip=False)


def wait_after_interrupt(work: Work, delay: float) -> float:
    """In seconds. A call that ends first has waited no longer than it took."""
    timer = threading.Timer(delay, signal.raise_signal, [signal.SIGINT])
    start = time.perf_counter()
    try:
        timer.start()
        work()
        timer.join()
    except KeyboardInterrupt:
        timer.join()
    return time.perf_counter() - start - delay


def report(case: Case, is_quick: bool) -> bool:
    """Print one line, and say whether its marks hold."""
    clean = recorded(case.smaller if is_quick else case.shape)
    (pair, options), (few, their_options) = case.call(*clean), case.call(*recorded(case.smaller))
    ours = partial(twinblur.deconvolve, *pair, STRETCH, **options)
    smaller = partial(twinblur.deconvolve, *few, STRETCH, **their_options)
    own, tenth, peer = race(ours, smaller, peer_call(case.peer, clean[0]))
    wait = max(wait_after_interrupt(ours, moment * own / 1e3) for moment in MOMENTS)
    memory = math.nan
    if sys.platform == "linux":
        memory = extra_memory((*pair, STRETCH), options) * 2**20 / pair[0].nbytes
    figures = [
        (f"lead {peer / own:5.2f} >= {case.mark:<3}", peer / own < case.mark),
        (
            f"memory {memory:4.1f} <= {MEMORY_MARKS[case.result]:<2}",
            memory > MEMORY_MARKS[case.result],
        ),
        (f"growth {own / tenth:4.1f} <= {GROWTH_MARK}", own / tenth > GROWTH_MARK),
        (f"Ctrl-C {wait:.2f} s", wait > WAIT_MARK),
    ]
    texts = (f"{text} {'MISSED' if is_missed else '':6}" for text, is_missed in figures)
    print(f"{case.name:12}{own:6.0f} ms ", *texts, flush=True)
    return not any(is_missed for _, is_missed in figures)


def main() -> int:
    names = [case.name for case in CASES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=names, default=names)
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the script")
    options = parser.parse_args()
    held = [report(case, options.quick) for case in CASES if case.name in options.cases]
    return int(not all(held) and not options.quick)


if __name__ == "__main__":
    sys.exit(main())
