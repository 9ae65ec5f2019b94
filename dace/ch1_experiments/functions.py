"""A plain function in the place of a simulator: checking it, and checking what it returns."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from dace._base.checks import as_numbers, emulator_advice
from dace._base.labels import is_numbering
from dace._base.types import Array, ArrayLike

Function: TypeAlias = Callable[[Array], ArrayLike]


def as_function(function: Any, name: str = "simulator") -> Function:
    if (advice := emulator_advice(function)) or not callable(function):
        raise TypeError(
            f"{name} must be a function from an (n, d) array to n outputs, not a "
            f"{type(function).__name__}."
            + (advice or " If you have only runs, start with dace.fit(X, y).")
        )
    return function


def outputs_of(function: Function, X: Array, name: str = "The simulator") -> Array:
    """The n outputs at X, or an error that shows where the function failed."""
    if not len(X):
        return np.empty(0)
    output: Any = function(X.copy())
    labels = list(output.index) if hasattr(output, "iloc") else []
    if not is_numbering(labels) and set(labels) == set(range(len(X))):
        raise ValueError(
            f"{name} returned a table whose rows are out of order. Return them in the order "
            "of the points, for instance with .sort_index()."
        )
    y = as_numbers(output, f"{name}'s output")
    if y.shape not in ((len(X),), (len(X), 1)):
        raise ValueError(
            f"{name} returned shape {y.shape} for inputs of shape {X.shape}, the first being "
            f"{X[0].tolist()}. It should return one number for each row."
        )
    failed = np.flatnonzero(~np.isfinite(y.ravel()))
    if len(failed):
        raise ValueError(
            f"{name} returned NaN or infinity at {len(failed)} of {len(X)} points, first at "
            f"{X[failed[0]].tolist()}. Narrow the inputs' ranges, or repair it there."
        )
    return y.flatten()  # a copy, in case the function fills the same array each time


def range_of_runs(simulator: Any) -> Array | None:
    """The (d, 2) range of an emulator's runs; None for anything else."""
    runs = getattr(simulator, "X", None)
    if not isinstance(runs, np.ndarray) or runs.ndim != 2:
        return None
    return np.column_stack([runs.min(axis=0), runs.max(axis=0)])
