"""Is `deconvolve_cube` ever silently worse than its input, and how often does it give up?

Runs the seeded cubes of `random_cubes.py`. The constants were set on seeds below 4000.
"""

from __future__ import annotations

import argparse
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import twinblur
from random_cubes import draw

HARM_DB = 0.3
UNTOLD = {"unrelated", "constant", "narrow"}


class Outcome(NamedTuple):
    gain_db: float  # over the cube as it was given
    lead_db: float  # over each band alone, with its true kernel
    width_error: float
    has_warned: bool
    can_be_told: bool


def run(case, *, verbose=False):
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", twinblur.ModelWarning)
        result = twinblur.deconvolve_cube(
            case.cube, case.stretch, exponent=case.exponent, workers=1
        )
    seconds, found, seen = time.process_time() - start, result.diagnostics, np.isfinite(case.cube)

    def over(other):
        errors = [np.square(one - case.truth)[seen].sum() for one in (other, result.restored)]
        return 10 * np.log10(errors[0] / errors[1])

    outcome = Outcome(
        over(case.cube),
        over(case.alone),
        np.sqrt(found.kernel_width[0].prod()) / case.width - 1,
        bool(found.warnings),
        not UNTOLD & set(case.troubles),
    )
    if verbose or outcome.gain_db < -HARM_DB:
        print(
            f"{case.name:44} gain {outcome.gain_db:5.1f} lead {outcome.lead_db:5.1f} width "
            f"{outcome.width_error:+5.0%} ± {found.width_error or 0:5.1%} {found.components} maps "
            f"{seconds:3.1f} s {'warned ' * outcome.has_warned}{' '.join(case.troubles)}",
            flush=True,
        )
    return outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--verbose", action="store_true")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.count)
    outcomes = [run(draw(seed), verbose=options.verbose) for seed in seeds]
    gain, lead, width, warned, told = map(np.array, zip(*outcomes, strict=True))
    harmed = gain < -HARM_DB
    print(f"{len(seeds)} cubes, of which {told.sum()} are not unrelated, constant or narrow")
    print(f"worse: {(harmed & ~warned).sum()} silently, {(harmed & warned).sum()} with a warning")
    print(f"warned: {warned[told].sum()} of those, and {warned[~told].sum()} of the others")
    for name, values in [
        ("gain, dB", gain),
        ("lead, dB", lead),
        ("width's error, %", 100 * np.abs(width)),
    ]:
        figures = np.nanquantile(values[~warned], [0, 0.1, 0.5, 0.9, 1]).round(1)
        print(f"without a warning, {name}: least, 10%, median, 90% and most {figures}")
    return int((harmed & ~warned).any())


if __name__ == "__main__":
    sys.exit(main())
