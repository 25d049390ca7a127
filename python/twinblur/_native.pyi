from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._options import Progress
from ._recordings import Recordings

__version__: str

_Problem = tuple[NDArray[Any], NDArray[Any], tuple[float, ...], int | None, float]

def product_products(arguments: _Problem, workers: int | None) -> list[NDArray[Any]]: ...
def product_solve(
    arguments: _Problem,
    weights: tuple[float | None, float | None],
    harmonics: int | None,
    threshold: float | None,
    workers: int | None,
) -> dict[str, Any]: ...

MAX_KERNEL_SIZE: int
MAX_RECORDINGS: int
MAX_SAMPLES: int
MIN_AXIS: int

class Model:
    def __new__(cls, text: str) -> Model: ...
    def to_json(self) -> str: ...
    def kernel(self, recording: int, shape: Sequence[int] | None) -> NDArray[np.float64]: ...
    def kernel_errors(self, shape: Sequence[int]) -> NDArray[np.float64]: ...

class Plan:
    def __new__(
        cls,
        model: Model,
        frame: Sequence[int],
        single: bool,
        options: tuple[str, float, bool],
        workers: int | None,
    ) -> Plan: ...
    @property
    def reach(self) -> list[int] | None: ...
    def restore(
        self,
        recordings: Recordings,
        out: NDArray[Any],
        prior: str,
        nonnegative: bool,
        progress: Progress | None,
    ) -> str: ...
    def errors(
        self, recordings: Recordings, out: NDArray[Any], model: Model, progress: Progress | None
    ) -> None: ...
    def residuals(self, recordings: Recordings) -> list[NDArray[Any]]: ...
    def resolution_kernel(self) -> NDArray[np.float64]: ...

def fit(
    recordings: Recordings,
    part: Recordings | None,
    settings: tuple[Sequence[Sequence[float]], Sequence[int] | None, float | None],
    workers: int | None,
    progress: Progress | None,
) -> tuple[Model, str]: ...
def find_flaws(
    recordings: Recordings, guide: Model | Sequence[Sequence[float]], workers: int | None
) -> list[NDArray[np.uintp]]: ...
def photon_noise(
    recordings: Recordings, workers: int | None
) -> tuple[NDArray[np.float64], tuple[float, float]]: ...

_Operator = tuple[NDArray[Any], bool]
_Model = tuple[NDArray[Any], _Operator, _Operator | None, bool]

class _Classic:
    @staticmethod
    def wiener(parts: _Model, balance: float) -> NDArray[Any]: ...
    @staticmethod
    def richardson_lucy(
        image: NDArray[Any], psf: NDArray[Any], iterations: int, least_divisor: float | None
    ) -> NDArray[Any]: ...
    def __init__(self, parts: _Model) -> None: ...
    def draw(
        self, noise_precision: float, prior_precision: float, seed: int, keep: bool
    ) -> list[float]: ...
    def sample(self) -> NDArray[Any]: ...
    def mean(self) -> NDArray[Any]: ...

class Classic32(_Classic): ...
class Classic64(_Classic): ...
