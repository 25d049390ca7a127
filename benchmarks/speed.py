"""Time and memory against peers and against smaller inputs, each as a ratio with its mark.

The exit status is 1 if a mark is missed. The marks are for the full sizes, not for --quick.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import product_speed
import skimage.restoration
import twinblur
from memory import extra_memory
from scipy import fft
from timing import Shape, Work, race
from twinblur import simulate

STRETCH, NOISE = 2, 0.005
KERNEL = simulate.gaussian(2)
PSF_SHAPE = (17, 17)
CLASSIC_SETTINGS = {"wiener": (0.01,), "richardson_lucy": (30,), "unsupervised_wiener": ()}


@dataclass(frozen=True)
class Row:
    """`measure` takes a dtype and gives two figures, whose ratio is held against `mark`."""

    name: str
    ratio_of: str
    measure: Callable[[str], tuple[float, float]]
    mark: float
    is_floor: bool = False
    unit: str = "ms"


@cache
def recorded(shape: Shape, dtype: str) -> tuple[np.ndarray, np.ndarray]:
    """A pair of any size: a periodic patchwork, repeated, with noise that does not repeat."""
    random = np.random.default_rng(0)
    cells = np.ones((8,) * len(shape))
    scene = 0.1 + 0.8 * np.kron(random.random((512,) if len(shape) == 1 else (64, 64)), cells)
    clean = simulate.pair(scene, KERNEL, STRETCH, boundary="periodic")[:2]
    index = np.ix_(*(np.arange(size) % len(scene) for size in shape))
    narrow, wide = (
        one.astype(dtype)[index] + NOISE * random.standard_normal(shape, dtype) for one in clean
    )
    return narrow, wide


def blind(shape: Shape, dtype: str) -> Work:
    return partial(twinblur.deconvolve, *recorded(shape, dtype), STRETCH)


def classic(module: object, name: str, shape: Shape, dtype: str) -> Work:
    image, psf = recorded(shape, dtype)[0], KERNEL.sample(PSF_SHAPE).astype(dtype)
    return partial(getattr(module, name), image, psf, *CLASSIC_SETTINGS[name], clip=False)


def blind_against(peer: str, shape: Shape, dtype: str) -> tuple[float, ...]:
    return race(classic(skimage.restoration, peer, shape, dtype), blind(shape, dtype))


def classic_against(name: str, shape: Shape, dtype: str) -> tuple[float, ...]:
    modules = skimage.restoration, twinblur.restoration
    return race(*(classic(module, name, shape, dtype) for module in modules))


def blind_times(first: Shape, second: Shape, dtype: str) -> tuple[float, ...]:
    return race(blind(first, dtype), blind(second, dtype))


def planned(frame: Shape, boundary: str, dtype: str, items: Shape = ()) -> Work:
    narrow, wide = batch(frame, dtype, items)
    estimate = twinblur.estimate_kernel(narrow, wide, STRETCH, axes=range(-len(frame), 0))
    plan = twinblur.Plan(estimate, frame, boundary=boundary)
    return partial(plan, narrow, wide, np.empty_like(narrow))


def batch(frame: Shape, dtype: str, items: Shape) -> list[np.ndarray]:
    shape = (math.prod(items + frame),) if items else frame
    return [one.reshape(items + frame) for one in recorded(shape, dtype)]


def plan_against_ffts(frame: Shape, boundary: str, items: Shape, dtype: str) -> tuple[float, ...]:
    narrow, wide = batch(frame, dtype, items)
    options = {"s": frame, "axes": range(-len(frame), 0), "workers": -1}

    def three_transforms() -> None:
        fft.rfftn(narrow, **options)
        fft.irfftn(fft.rfftn(wide, **options), overwrite_x=True, **options)

    return race(planned(frame, boundary, dtype, items), three_transforms)


def prime_against_fast(near: Shape, is_blind: bool, dtype: str) -> tuple[float, ...]:
    def is_prime(number: int) -> bool:
        return all(number % factor for factor in range(2, math.isqrt(number) + 1))

    prime = tuple(next(filter(is_prime, range(size, 1, -1))) for size in near)
    shapes = prime, tuple(fft.next_fast_len(size, real=True) for size in prime)
    return race(*(blind(s, dtype) if is_blind else planned(s, "open", dtype) for s in shapes))


def product_against_zoom(side: int, dtype: str) -> tuple[float, ...]:
    offsets = np.arange(side) - side // 2
    radius = np.hypot.outer(offsets, offsets)
    spot = np.exp(-0.5 * (50 * radius / side) ** 2).astype(dtype)
    pair = simulate.pair(spot, simulate.gaussian(side / 70), STRETCH, boundary="periodic")[:2]
    weights = dict.fromkeys(["regularization", "kernel_regularization"], product_speed.WEIGHT)
    ours = partial(twinblur.product.solve, *pair, STRETCH, terms=product_speed.TERMS, **weights)
    with fft.set_workers(-1):
        return race(partial(product_speed.solve_with_scipy, *pair), ours)


def blind_memory(shape: Shape, dtype: str) -> float:
    return extra_memory((*recorded(shape, dtype), STRETCH), {})


def memory_in_recordings(shape: Shape, dtype: str) -> tuple[float, float]:
    return blind_memory(shape, dtype), recorded(shape, dtype)[0].nbytes / 2**20


def memory_growth(large: Shape, small: Shape, dtype: str) -> tuple[float, float]:
    return blind_memory(large, dtype), blind_memory(small, dtype)


def rows(shrink: int) -> list[Row]:
    """Every row, with each side of an image, and each count of samples, cut down by `shrink`."""

    def square(side: int) -> Shape:
        return (side // shrink,) * 2

    def line(samples: int) -> Shape:
        return (samples // shrink**2,)

    table = [
        Row(
            f"blind-{side}",
            f"scikit-image {peer} / blind",
            partial(blind_against, peer, square(side)),
            mark,
            is_floor=True,
        )
        for side, peer, mark in [
            (512, "richardson_lucy", 3),
            (2048, "wiener", 1),
            (4096, "wiener", 1.5),
        ]
    ]
    for boundary, mark in [("periodic", 1.33), ("open", 3)]:
        measure = partial(plan_against_ffts, square(2048), boundary, ())
        table.append(Row(f"plan-{boundary}", "Plan / three scipy.fft", measure, mark))
    for name, mark in zip(CLASSIC_SETTINGS, (4, 5, 5), strict=True):
        measure = partial(classic_against, name, square(1024))
        table.append(Row(name, "scikit-image / twinblur", measure, mark, is_floor=True))
    product = partial(product_against_zoom, 1024 // shrink)
    spectrum = partial(blind_times, (2000,), square(512))
    spectra = partial(plan_against_ffts, (1000,), "open", line(10_000))
    memory = partial(memory_in_recordings, square(4096))
    table += [
        Row("product", "zoom_fft / product.solve", product, 4, is_floor=True),
        Row("spectrum", "2,000 samples / 512 x 512", spectrum, 1),
        Row("spectra", "Plan / three scipy.fft", spectra, 3),
        Row("memory", "beyond the inputs / one recording", memory, 4, unit="MiB"),
    ]
    for axes, large, small, prime in [
        ("1d", line(10_000_000), line(1_000_000), line(1_000_000)),
        ("2d", square(4048), square(1280), square(2048)),
    ]:
        tenfold, primes = "ten times the samples / once", "prime / next fast size"
        table += [
            Row(f"growth-time-{axes}", tenfold, partial(blind_times, large, small), 13),
            Row(
                f"growth-memory-{axes}",
                tenfold,
                partial(memory_growth, large, small),
                11,
                unit="MiB",
            ),
            Row(f"prime-blind-{axes}", primes, partial(prime_against_fast, prime, True), 1.5),
            Row(f"prime-plan-{axes}", primes, partial(prime_against_fast, prime, False), 1.5),
        ]
    return table


def report(row: Row, dtype: str) -> bool:
    """Print one line, and say whether its mark holds."""
    if row.unit == "MiB" and sys.platform != "linux":
        print(f"{row.name:20} {dtype}  skipped: memory is measured on Linux only")
        return True
    first, second = row.measure(dtype)
    recorded.cache_clear()
    ratio = first / second
    holds = ratio >= row.mark if row.is_floor else ratio <= row.mark
    print(
        f"{row.name:20} {dtype} {ratio:7.2f} {'>=' if row.is_floor else '<='} {row.mark:<5g}"
        f"{'holds' if holds else 'MISSED':7}{row.ratio_of}: {first:.1f} / {second:.1f} {row.unit}",
        flush=True,
    )
    return holds


def main() -> int:
    names = ", ".join(row.name for row in rows(1))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"names, or their beginnings: {names}")
    parser.add_argument("--dtype", choices=["float32", "float64"], help="by default both")
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the script")
    options = parser.parse_args()
    table = rows(8 if options.quick else 1)
    for start in options.rows:
        if not any(row.name.startswith(start) for row in table):
            parser.error(f"no row starts with {start!r}; the rows are {names}")
    dtypes = [options.dtype] if options.dtype else ["float32", "float64"]
    chosen = [row for row in table if row.name.startswith(tuple(options.rows or [""]))]
    held = [report(row, dtype) for row in chosen for dtype in dtypes]
    return int(not all(held) and not options.quick)


if __name__ == "__main__":
    sys.exit(main())
