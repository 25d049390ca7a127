from typing import Any

from numpy.typing import NDArray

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
