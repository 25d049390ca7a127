"""Kernels and simulated recordings, to plan an experiment.

>>> import numpy as np
>>> from twinblur import simulate
>>> scene = np.zeros(200)
>>> scene[[90, 97]] = 1
>>> narrow, wide, truth = simulate.pair(scene, simulate.gaussian(3), 2, noise=1e-3, seed=0)
"""

from ._kernels import Kernel, antenna_array, from_samples, gaussian, slit, sombrero
from ._recording import Pair, blur, pair

__all__ = [
    "Kernel",
    "Pair",
    "antenna_array",
    "blur",
    "from_samples",
    "gaussian",
    "pair",
    "slit",
    "sombrero",
]
