"""Deconvolution with a known kernel: drop-in replacements for those of `skimage.restoration`.

Signatures, defaults, dtypes and results are those of scikit-image 0.26, and so differ from the
rest of this package: results are clipped to [-1, 1] unless ``clip=False``. The ``kernel`` of a
`twinblur.Result` can be passed as `psf`.
"""

from __future__ import annotations

import operator
import sys
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import native, real_array
from ._diagnostics import ModelWarning

__all__ = ["ClippingWarning", "richardson_lucy", "unsupervised_wiener", "wiener"]

_ROUNDING = 1e-5

_SAMPLER_DEFAULTS: dict[str, Any] = {
    "threshold": 1e-4,
    "burnin": 15,
    "min_num_iter": 30,
    "max_num_iter": 200,
    "callback": None,
}


class ClippingWarning(ModelWarning):
    """Clipping to [-1, 1] destroys the result. Ignoring this class leaves all other warnings on."""


def wiener(
    image: ArrayLike,
    psf: ArrayLike,
    balance: float,
    reg: ArrayLike | None = None,
    is_real: bool = True,
    clip: bool = True,
) -> NDArray[Any]:
    """The Wiener-Hunt filter ``conj(H) / (|H|^2 + balance |D|^2)``, on a periodic frame.

    Args:
        image: The blurred array, with any number of axes.
        psf: The kernel, with its origin at ``shape // 2``. If it has the shape of the image's
            spectrum, it is the transfer function ``H`` instead. Only its real part is used.
        balance: The weight of the regulariser; more gives a smoother result.
        reg: The regulariser: a kernel if real, and the transfer function ``D`` if complex. Only
            the real part of ``D`` is used. By default, the Laplacian.
        is_real: Spectra have the layout of `numpy.fft.rfftn`. Otherwise they have that of `fftn`,
            and the result is complex.
        clip: Clip the result to [-1, 1].

    Warns:
        ClippingWarning: If clipping destroys the result.

    Examples:
        >>> blurred = np.array([0, 0, 0.25, 0.5, 0.25, 0, 0])
        >>> abs(wiener(blurred, [0.25, 0.5, 0.25], 1e-9)).round(3)
        array([0., 0., 0., 1., 0., 0., 0.])
    """
    samples = real_array(image, "image")
    weight = _number(balance, "balance")
    parts = _model(samples, psf, reg, is_real, np.result_type(_float_type(samples), balance))
    restored = _solvers(parts[0]).wiener(parts, weight).reshape(samples.shape)
    return _clipped(restored) if clip else restored


def unsupervised_wiener(
    image: ArrayLike,
    psf: ArrayLike,
    reg: ArrayLike | None = None,
    user_params: Mapping[str, Any] | None = None,
    is_real: bool = True,
    clip: bool = True,
    *,
    rng: Any = None,
) -> tuple[NDArray[Any], dict[str, list[float]]]:
    """The Wiener-Hunt filter, with its balance estimated by a Gibbs sampler.

    The sampler draws the object, the precision of the noise and that of the prior in turn
    (F. Orieux, J.-F. Giovannelli and T. Rodet, J. Opt. Soc. Am. A 27, 1593-1607, 2010).

    Args:
        image: As for `wiener`, and so are `psf`, `reg`, `is_real` and `clip`.
        user_params: Any of ``burnin`` (15), the steps left out of the mean; ``min_num_iter`` (30)
            and ``max_num_iter`` (200); ``threshold`` (1e-4), the change of the mean at which to
            stop; and ``callback``, which is called with each sample's unitary spectrum.
        rng: A `numpy.random.Generator`, or a seed for one.

    Returns:
        The mean of the samples, and the chains of the precisions under ``"noise"`` and ``"prior"``.

    Warns:
        ClippingWarning: If clipping destroys the result.
    """
    samples = real_array(image, "image")
    params = {**_SAMPLER_DEFAULTS, **(user_params or {})}
    steps = _count(params["max_num_iter"], "max_num_iter")
    burnin, least, threshold = (
        _number(params[name], name) for name in ("burnin", "min_num_iter", "threshold")
    )
    if steps - 1 <= burnin:
        warnings.warn(
            f"max_num_iter is {steps}, so the burn-in takes every sample and the result is zero; "
            "raise it above burnin + 1",
            stacklevel=2,
        )
    parts = _model(samples, psf, reg, is_real, _float_type(samples))
    sampler, random = _solvers(parts[0])(parts), np.random.default_rng(rng)

    noise: list[float] = [1]
    prior: list[float] = [1]
    for step in range(steps):
        seed = int(random.integers(2**63))
        misfit, roughness, change, size = sampler.draw(noise[-1], prior[-1], seed, step > burnin)
        if params["callback"]:
            params["callback"](sampler.sample().reshape(_spectrum_shape(samples, is_real)))
        noise.append(random.gamma(samples.size / 2, np.divide(2, misfit)))
        prior.append(random.gamma((samples.size - 1) / 2, np.divide(2, roughness)))
        if step > max(least, burnin + 1) and change < threshold * size * (step - burnin):
            break
    restored = sampler.mean().reshape(samples.shape)
    return _clipped(restored) if clip else restored, {"noise": noise, "prior": prior}


def richardson_lucy(
    image: ArrayLike,
    psf: ArrayLike,
    num_iter: int = 50,
    clip: bool = True,
    filter_epsilon: float | None = None,
) -> NDArray[Any]:
    """Richardson-Lucy iteration, from a flat 0.5, on a frame surrounded by zeros.

    Each step multiplies the estimate by ``image / (psf * estimate)``, blurred by the flipped `psf`.

    Args:
        image: The blurred array, with any number of axes.
        psf: The kernel, with as many axes.
        num_iter: The number of steps; more gives a sharper and noisier result.
        clip: Clip the result to [-1, 1].
        filter_epsilon: Take the ratio as 0 where its divisor is below this.

    Warns:
        ClippingWarning: If clipping destroys the result.
        ModelWarning: If `image` or `psf` has negative values, which the method does not allow for.
    """
    samples = real_array(image, "image")
    dtype = _float_type(samples)
    frame, kernel = (
        native(np.asarray(array), dtype) for array in (samples, real_array(psf, "psf"))
    )
    least_divisor = _number(filter_epsilon, "filter_epsilon") if filter_epsilon else None
    steps = _count(num_iter, "num_iter")
    restored = _solvers(frame).richardson_lucy(frame, kernel, steps, least_divisor)
    restored = restored.reshape(samples.shape)
    _check_signs(image=frame, psf=kernel)
    return _clipped(restored) if clip else restored


def _check_signs(**arrays: NDArray[Any]) -> None:
    for name, values in arrays.items():
        # A kernel or an image that was made by a transform is a rounding error below 0.
        if (least := values.min()) < 0 and -least > _ROUNDING * values.max():
            warnings.warn(
                f"{name} has negative values, down to {least:.3g}. Richardson-Lucy holds for "
                "counts only, and may diverge; add back any background that was subtracted, "
                "or use wiener",
                ModelWarning,
                stacklevel=3,
            )


def _float_type(image: NDArray[Any]) -> np.dtype[Any]:
    return np.dtype(np.float32 if image.dtype.char in "ef" else np.float64)


def _solvers(image: NDArray[Any]) -> type[_native._Classic]:
    return _native.Classic32 if image.dtype == np.float32 else _native.Classic64


def _number(value: Any, name: str) -> float:
    if np.ndim(value) != 0 or np.asarray(value).dtype.kind not in "biuf":
        raise TypeError(f"{name} is {value!r}; pass a real number")
    return float(value)


def _count(value: Any, name: str) -> int:
    try:
        return min(max(operator.index(value), 0), sys.maxsize)
    except TypeError:
        raise TypeError(f"{name} is {value!r}; pass a whole number") from None


def _spectrum_shape(image: NDArray[Any], is_real: bool) -> tuple[int, ...]:
    return (*image.shape[:-1], image.shape[-1] // 2 + 1) if is_real else image.shape


def _model(
    image: NDArray[Any], psf: ArrayLike, reg: ArrayLike | None, is_real: bool, dtype: np.dtype[Any]
) -> _native._Model:
    dtype = np.dtype(np.float32 if dtype == np.float32 else np.float64)
    shape = _spectrum_shape(image, is_real)
    regulariser = None
    if reg is not None:
        values, is_transfer = _real_part(reg, "reg", dtype), np.iscomplexobj(reg)
        if is_transfer and values.shape != shape:
            raise ValueError(
                f"reg is complex, and so a transfer function, but has shape {values.shape}; give "
                f"it the shape of the image's spectrum, {shape}, or pass a real kernel"
            )
        regulariser = values, is_transfer
    kernel = _real_part(psf, "psf", dtype)
    frame = native(np.asarray(image), dtype)
    return frame, (kernel, kernel.shape == shape), regulariser, bool(is_real)


def _real_part(values: Any, name: str, dtype: np.dtype[Any]) -> NDArray[Any]:
    if np.iscomplexobj(values):
        values = np.asarray(values)
        if np.abs(values.imag).max(initial=0) > 1e-3 * np.abs(values.real).max(initial=0):
            warnings.warn(
                f"the imaginary part of {name} is dropped, as in scikit-image; to keep a kernel's "
                "asymmetry, pass it as a real psf",
                stacklevel=4,
            )
        values = values.real
    return native(np.asarray(real_array(values, name)), dtype)


def _clipped(restored: NDArray[Any]) -> NDArray[Any]:
    """Clips in place, and warns if that takes most of the samples or half of the amplitude."""
    values = restored.real
    outside = (values > 1) | (values < -1)
    beyond = values[outside].astype(np.float64)
    lost = np.square(np.abs(beyond) - 1).sum()
    # The energy of the clipped samples alone mostly settles it, and is quick to find.
    if 2 * beyond.size > values.size or (
        4 * lost > np.square(beyond).sum() and 4 * lost > np.square(values, dtype=float).sum()
    ):
        warnings.warn(
            f"clipping to [-1, 1] destroys the result, which reaches {np.abs(beyond).max():.3g}; "
            "pass clip=False",
            ClippingWarning,
            stacklevel=3,
        )
    restored[outside] = np.sign(beyond)
    return restored
