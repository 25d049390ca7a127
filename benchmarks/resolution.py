"""How close two lines or two spots may be and still be told apart, and how often one is split.

    python benchmarks/resolution.py [lines] [spots] [--trials N]

Every method is blind: it gets the two recordings and the stretch. Separations are in units of the
narrow kernel's full width at half maximum, and noise is relative to the peak of one recorded line.
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
import twinblur

STRETCH = 2
NOISES = (0.001, 0.01, 0.03)
SEPARATIONS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.4, 1.6, 2.0)
# Equal peaks put zeros in the object's spectrum, where the paper's method fails outright.
HEIGHTS = (1.0, 0.8)
# Rayleigh's criterion leaves a valley of this share of the peaks.
VALLEY = 0.81
# A lower maximum than this share of the highest is taken for ringing.
FAINTEST = 0.3
RELIABLE = 0.8


@dataclass(frozen=True)
class Instrument:
    shape: tuple[int, ...]
    sigma: float

    @property
    def full_width(self):
        return 2.3548 * self.sigma

    def record(self, peaks, own_width, noise, rng):
        """Both recordings of Gaussian peaks, given as (place along the last axis, height)."""
        *across, along = np.ix_(*(np.arange(n) - n // 2 for n in self.shape))
        off_axis = sum(axis**2 for axis in across)

        def blurred(stretch):
            variance = (stretch * self.sigma) ** 2 + own_width**2
            scale = ((self.sigma**2 + own_width**2) / variance) ** (len(self.shape) / 2)
            return scale * sum(
                height * np.exp(-((along - place) ** 2 + off_axis) / (2 * variance))
                for place, height in peaks
            )

        return [blurred(m) + noise * rng.standard_normal(self.shape) for m in (1, STRETCH)]

    def peaks(self, restored):
        """The places of the distinct maxima along the last axis, near the middle."""
        if restored.ndim == 2:
            middle = len(restored) // 2
            restored = restored[middle - 1 : middle + 2].sum(axis=0)
        reach = round(2 * self.full_width)
        profile = restored[len(restored) // 2 - reach :][: 2 * reach + 1]
        found = []
        for at in np.argsort(-profile):
            if profile[at] < FAINTEST * profile.max():
                break
            valleys = (profile[min(at, other) : max(at, other) + 1].min() for other in found)
            if all(valley < VALLEY * profile[at] for valley in valleys):
                found.append(at)
        return np.sort(found) - reach


INSTRUMENTS = {"lines": Instrument((256,), 4.0), "spots": Instrument((64, 64), 2.5)}


ESTIMATES = {}


def direct(**options):
    def restore(pair):
        # The kernel does not depend on the prior, so each pair is fitted once.
        key = hash(pair[0].tobytes())
        if key not in ESTIMATES:
            ESTIMATES[key] = twinblur.estimate_kernel(*pair, STRETCH)
        return twinblur.Plan(ESTIMATES[key], pair[0].shape, **options)(*pair)

    return restore


METHODS = {
    "narrow recording": lambda pair: pair[0],
    "paper's method": lambda pair: twinblur.product.solve(*pair, STRETCH).restored,
    "smooth": direct(prior="smooth"),
    "smooth, nonnegative": direct(prior="smooth", nonnegative=True),
    "edges": direct(prior="edges"),
    "sparse": direct(prior="sparse"),
    "auto": direct(prior="auto"),
}


def is_resolved(instrument, method, separation, noise, trials):
    """Whether enough trials show just two maxima, each nearer its own peak than the middle is."""
    half, failures = separation * instrument.full_width / 2, 0
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        places = rng.uniform(-0.5, 0.5) + np.array([-half, half])
        pair = instrument.record(list(zip(places, HEIGHTS, strict=True)), 0, noise, rng)
        found = instrument.peaks(method(pair))
        failures += len(found) != 2 or np.abs(found - places).max() >= half
        if trials - failures < RELIABLE * trials:
            return False
    return True


def smallest_separation(instrument, method, noise, trials):
    for separation in SEPARATIONS:
        if is_resolved(instrument, method, separation, noise, trials):
            return f"{separation:.1f}"
    return "none"


def false_splits(instrument, method, noise, trials):
    """Of single peaks, from a point to one as wide as the kernel, how many show several maxima."""
    splits = 0
    for seed, own_width in enumerate(np.linspace(0, instrument.sigma, 2 * trials)):
        rng = np.random.default_rng(1000 + seed)
        pair = instrument.record([(rng.uniform(-0.5, 0.5), 1)], own_width, noise, rng)
        splits += len(instrument.peaks(method(pair))) > 1
    return f"{splits}/{2 * trials}"


def print_table(name, trials):
    headings = [f"{what}, {noise:.1%}" for what in ("Resolved", "Split") for noise in NOISES]
    print(f"\n| {name.capitalize()} | {' | '.join(headings)} |")
    print("|---" * (len(headings) + 1) + "|")
    for label, method in METHODS.items():
        cells = [
            measure(INSTRUMENTS[name], method, noise, trials)
            for measure in (smallest_separation, false_splits)
            for noise in NOISES
        ]
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kinds", nargs="*", metavar="lines|spots", default=list(INSTRUMENTS))
    parser.add_argument("--trials", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.kinds) - set(INSTRUMENTS):
        parser.error(f"choose from lines and spots, not {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", twinblur.ModelWarning)
    for name in arguments.kinds:
        print_table(name, arguments.trials)


if __name__ == "__main__":
    main()
