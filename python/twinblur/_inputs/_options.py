"""Checks of the options that are single values."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Literal, get_args

import numpy as np

Prior = Literal["smooth", "linear", "edges", "sparse", "auto"]
FILTERS = "smooth", "linear"  # the priors that need no tuning on the frame
Boundary = Literal["open", "zero", "periodic"]
Progress = Callable[[float], object]


def choice(value: object, name: str, literal: object) -> str:
    if not isinstance(value, str) or value not in get_args(literal):
        raise ValueError(
            f"{name} is {value!r}; pass one of {', '.join(map(repr, get_args(literal)))}"
        )
    return value


def number(value: object, name: str, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} is {value!r}; pass a number")
    try:
        found = float(value)
    except OverflowError:
        found = math.inf
    if not low <= found <= high:
        raise ValueError(f"{name} is {found:g}; pass a number from {low:g} to {high:g}")
    return found


def flag(value: object, name: str) -> bool:
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} is {value!r}; pass True or False")
    return bool(value)


def whole_number(value: object, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} is {value!r}; pass a whole number")
    return int(value)


def optional_count(value: object, name: str) -> int | None:
    if value is None:
        return None
    count = whole_number(value, name)
    if count < 1:
        raise ValueError(f"{name} is {count}; pass 1 or more, or None to have it chosen")
    return min(count, 2**31)


def progress_part(progress: Progress | None, start: float, end: float) -> Progress | None:
    """A callback that maps the share done of one stage to its part of the whole."""
    if progress is None:
        return None
    if not callable(progress):
        raise TypeError(f"progress is {progress!r}; pass a function that takes the share done")
    return lambda share: progress(start + (end - start) * share)
