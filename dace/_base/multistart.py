"""Searching from several starts."""

import warnings

import numpy as np
from scipy.stats import qmc

from dace._base.types import Array

MOST_STARTS = 10_000


def sobol_points(count: int, d: int, generator: np.random.Generator) -> Array:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        return qmc.Sobol(d, rng=generator).random(count)
