"""Seeded random experiments: an object, an instrument with its departures, flaws, and a stretch."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scenes import KERNELS, MARGIN, OBJECTS, kernel_of, record, smooth_field
from scipy import ndimage

# The chance of each kind of trouble. They are drawn independently.
DEPARTING, FLAWED, MISSTATED = 0.35, 0.25, 0.2
DEPARTURES = ["geometry", "gain", "background", "width", "object", "shape"]
MOST_MISSTATED = 1.25
# The chance of each special kind of object. Only spectra are short or oversampled.
KINDS = {"bright": 0.1, "short": 0.07, "oversampled": 0.05}


class Experiment(NamedTuple):
    name: str
    narrow: np.ndarray
    wide: np.ndarray
    truth: np.ndarray
    flawless: np.ndarray  # the narrow recording before its flaws
    stated: float
    stretch: float
    troubles: list[str]
    faint: np.ndarray  # where the object is not near a point far brighter than the rest


def spikes(rng, pair, noise):
    for recording in pair:
        for _ in range(rng.integers(1, 6)):
            corner = rng.integers(0, np.array(recording.shape) - 3)
            recording[tuple(slice(at, at + rng.integers(1, 4)) for at in corner)] += rng.uniform(
                0.3, 3
            )


def holes(rng, pair, noise):
    for _ in range(rng.integers(1, 4)):
        hole = tuple(slice(at, at + rng.integers(2, 12)) for at in rng.integers(0, pair[0].shape))
        pair[rng.integers(2)][hole] = np.nan


def clipping(rng, pair, noise):
    np.minimum(pair, np.quantile(pair[0], rng.uniform(0.98, 0.998)), out=pair)


def border(rng, pair, noise):
    pair[rng.integers(2), ..., : rng.integers(2, 9)] = 0


def pick_up(rng, pair, noise):
    phase = np.tensordot(rng.uniform(0.5, 2.5, pair[0].ndim), np.indices(pair[0].shape), 1)
    for recording in pair:
        recording += rng.uniform(1, 5) * noise * np.sin(phase + rng.uniform(0, 7))


def stripes(rng, pair, noise):
    """Offsets of rows. A spectrum has one row."""
    pair += rng.normal(0, rng.uniform(1, 4) * noise, (*pair.shape[:-1], 1))


FLAWS = [spikes, holes, clipping, border, pick_up, stripes]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def recorded(rng, scene, kernel, other_kernel, stretch, departures):
    """Both recordings without noise. The kernels are functions of a factor on their width."""

    def size(departure, most):
        return (departure in departures) * rng.uniform(0.3, 1) * most

    def field(departure, most):
        return size(departure, most) * smooth_field(rng, scene.shape)

    widths = np.exp(field("width", 0.4))
    narrow, wide = record(scene, kernel, stretch, widths)
    if "object" in departures:
        grain = ndimage.gaussian_filter(rng.standard_normal(scene.shape), 12)
        changed = scene * np.exp(size("object", 0.15) * grain / grain.std())
        wide = record(changed, kernel, stretch, widths)[1]
    if "shape" in departures:
        wide += size("shape", 0.5) * (record(scene, other_kernel, stretch, widths)[1] - wide)
    if "geometry" in departures:
        moves = [field("geometry", 6 / scene.ndim) for _ in scene.shape]
        wide = ndimage.map_coordinates(
            wide, np.indices(scene.shape) + moves, order=5, mode="mirror"
        )
    return np.array([narrow, wide * (1 + field("gain", 0.3)) + field("background", 1)])


def kind_of(rng, ndim):
    chances = {kind: chance for kind, chance in KINDS.items() if ndim == 1 or kind == "bright"}
    return rng.choice([*chances, ""], p=[*chances.values(), 1 - sum(chances.values())])


def short_scan(rng, size, sigma):
    """One or two lines near the middle, which the kernel does not resolve."""
    x = np.arange(size) - size / 2
    places = rng.uniform(-1.5, 1.5, rng.integers(1, 3)) * sigma
    width = max(0.8, rng.uniform(0.1, 0.5) * sigma)
    return sum(rng.uniform(0.4, 1) * np.exp(-(((x - at) / width) ** 2) / 2) for at in places)


def bright_points(rng, shape):
    """One or two points of 30 to 300 times the height of all else."""
    points = np.zeros(shape)
    for _ in range(rng.integers(1, 3)):
        points[tuple(rng.integers(MARGIN, np.array(shape) - MARGIN))] = rng.uniform(0.3, 1)
    points = ndimage.gaussian_filter(points, rng.uniform(0.8, 2))
    return log_uniform(rng, 30, 300) * points / points.max()


def draw(seed, textbook=False):
    """One image in four. With `textbook`, the same experiment without any trouble."""
    rng = np.random.default_rng(seed)
    ndim = 2 if seed % 4 == 0 else 1
    shape = tuple(int(log_uniform(rng, *((200, 3000), (80, 220))[ndim - 1])) for _ in range(ndim))
    stretch, noise = log_uniform(rng, 1.1, 6), log_uniform(rng, 3e-4, 0.1) * (rng.random() > 0.05)
    # The wide kernel stays under about a third of the frame, as the manual asks.
    sigma = min(log_uniform(rng, 1, 6 / ndim), min(shape) / (16 * stretch))
    other = np.random.default_rng([seed, 1])
    kind, zoom, margin = kind_of(other, ndim), 1, MARGIN
    if kind == "short":
        sigma, stretch = other.uniform(3, 9), min(stretch, other.uniform(1.3, 2.5))
        shape = (int(other.uniform(8, 18) * sigma * stretch),)
    if kind == "oversampled":
        zoom = int(other.integers(4, 12))
        shape, sigma, margin = (zoom * min(shape[0], 500),), zoom * sigma, zoom * MARGIN
        sigma = min(sigma, shape[0] / (16 * stretch))
    make, names = OBJECTS[rng.integers(len(OBJECTS))], rng.choice(KERNELS, 2, replace=False)
    scene = make(rng, tuple((size + 2 * margin) // zoom for size in shape))
    if kind == "short":
        scene = short_scan(other, scene.size, sigma)
    if kind == "oversampled":
        scene = ndimage.zoom(scene, zoom)
    scene = (scene - scene.min()) / np.ptp(scene)
    faint = np.ones(scene.shape, bool)
    if kind == "bright":
        points = bright_points(other, scene.shape)
        scene, faint = scene + points, ndimage.distance_transform_edt(points < 1) > 12 * sigma
    errors = rng.normal(0, noise, (2, *shape))

    departs, is_flawed, is_misstated = (rng.random(3) < [DEPARTING, FLAWED, MISSTATED]) > textbook
    troubles = rng.choice(DEPARTURES, departs * rng.choice([1, 1, 2, 3]), replace=False).tolist()
    kernels = [
        lambda width, name=name: kernel_of(name, sigma * width, ndim, np.random.default_rng(seed))
        for name in names
    ]
    frame = (..., *[slice(margin, -margin)] * ndim)
    pair = recorded(rng, scene, *kernels, stretch, troubles)[frame] + errors
    flawless = pair[0].copy()
    if is_flawed:
        flaw = FLAWS[rng.integers(len(FLAWS))]
        flaw(rng, pair, noise)
        troubles.append(flaw.__name__)
    stated = stretch
    if is_misstated:
        # A stretch near 1 is not stated as less than half of what it adds.
        stated *= log_uniform(rng, 1 / MOST_MISSTATED, MOST_MISSTATED)
        stated = max(stated, (1 + stretch) / 2)
        troubles.append("stretch")
    troubles += [str(kind)] * bool(kind)
    name = "lines" if kind == "short" else make.__name__
    name = f"{seed}: {name} {shape}, {names[0]} {sigma:.1f}, noise {noise:.2g}, "
    name += f"stretch {stretch:.2f} stated as {stated:.2f}"
    return Experiment(name, *pair, scene[frame], flawless, stated, stretch, troubles, faint[frame])
