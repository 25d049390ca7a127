"""Is the direct solver ever silently worse than its input, and does it cry wolf?

Runs the seeded random experiments of `experiments.py`: object, kernel, size, stretch 1.1 to 6 and
noise 0 to 10%, with departures from the textbook model, flaws and misstated stretches. Some objects
have a point far brighter than the rest, and are judged by their faint part too; some scans are
short, or oversampled.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import twinblur
from experiments import draw

HARM_DB, GAIN_DB = 0.3, 1.0
SILENT_HARM, FALSE_ALARMS = 0.005, 0.05


class Outcome(NamedTuple):
    name: str
    troubles: list[str]
    gain_db: float  # over the narrow recording without its flaws
    change_db: float  # over that recording as it was given
    warned: bool
    fits: int = 0

    @property
    def is_silently_worse(self):
        return self.change_db < -HARM_DB and not self.warned


def run_case(seed, textbook, auto):
    case = draw(seed, textbook)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", twinblur.ModelWarning)
        stretch = "auto" if auto else case.stated
        try:
            result = twinblur.deconvolve(case.narrow, case.wide, stretch, workers=1)
        except Exception as error:  # a crash is a failure, whatever its kind
            name = f"{case.name}: {error!r}"
            return Outcome(name, case.troubles, -np.inf, -np.inf, warned=False)

    def gains(where):
        seen = where & np.isfinite(case.narrow)
        *before, after = (
            np.mean((y - case.truth)[seen] ** 2)
            for y in (case.flawless, case.narrow, result.restored)
        )
        return 10 * np.log10(np.array(before) / after)

    decibels = np.minimum(gains(True), gains(case.faint))
    found = result.diagnostics
    return Outcome(case.name, case.troubles, *decibels, bool(found.warnings), 1 + len(found.search))


def report(outcomes):
    """Prints the figures, and returns whether the marks hold."""
    harmed = [case for case in outcomes if case.is_silently_worse]
    for case in harmed:
        print(f"silently {-case.change_db:.2f} dB worse: {', '.join([case.name, *case.troubles])}")
    print(f"{'trouble':12}{'cases':>7}{'median dB':>11}{'warned':>8}{'silently worse':>16}")
    for kind in ["none", *sorted({kind for case in outcomes for kind in case.troubles})]:
        if own := [case for case in outcomes if kind in (case.troubles or ["none"])]:
            median = np.median([case.gain_db for case in own])
            warned = np.mean([case.warned for case in own])
            worse = sum(case.is_silently_worse for case in own)
            print(f"{kind:12}{len(own):7}{median:11.2f}{warned:8.0%}{worse:16}")
    gaining = [case.warned for case in outcomes if case.gain_db >= GAIN_DB]
    silent, alarms = len(harmed) / len(outcomes), np.mean(gaining)
    median = np.median([case.gain_db for case in outcomes])
    warned = sum(case.warned for case in outcomes)
    print(f"{len(outcomes)} cases; median gain {median:.2f} dB; {warned} warned")
    fits = [case.fits for case in outcomes]
    print(f"models compared in a call: median {np.median(fits):.0f}, at most {max(fits)}")
    print(f"over {HARM_DB} dB worse without a warning: {silent:.2%} (mark {SILENT_HARM:.1%})")
    usual = [case for case in outcomes if "bright" not in case.troubles]
    worse = np.mean([case.is_silently_worse for case in usual])
    print(f"the same of the {len(usual)} without a bright point: {worse:.2%}")
    print(f"warned, of {len(gaining)} gaining {GAIN_DB} dB: {alarms:.1%} (mark {FALSE_ALARMS:.0%})")
    return all(fits) and silent < SILENT_HARM and alarms < FALSE_ALARMS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=2000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--textbook", action="store_true", help="the same cases without trouble")
    parser.add_argument("--auto", action="store_true", help='pass stretch="auto"')
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.cases)
    with ProcessPoolExecutor() as pool:
        run = partial(run_case, textbook=options.textbook, auto=options.auto)
        return int(not report(list(pool.map(run, seeds))))


if __name__ == "__main__":
    sys.exit(main())
