"""A plain function in the place of a simulator: checking it, and checking what it returns."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dace._base.checks import as_numbers, emulator_advice
from dace._base.types import Array

Function: TypeAlias = Callable[[Array], ArrayLike]


def as_function(function: Any, name: str = "simulator") -> Function:
    if (advice := emulator_advice(function)) or not callable(function):
        raise TypeError(
            f"{name} must be a function from an (n, d) array to n outputs, not a "
            f"{type(function).__name__}."
            + (advice or " If you have only runs, start with dace.fit(X, y).")
        )
    return function


def as_output(output: Any, name: str) -> Array:
    """What a function returned, as numbers. Rows that have been shuffled are refused."""
    if hasattr(output, "iloc"):
        labels, positions = list(output.index), list(range(len(output)))
        if labels != positions and set(labels) == set(positions):
            raise ValueError(
                f"{name} returned a table whose rows are out of order. Return them in the order "
                "of the points, for instance with .sort_index()."
            )
    return as_numbers(output, f"{name}'s output")


def outputs_of(function: Function, X: Array, name: str = "The simulator") -> Array:
    """The n outputs at X, or an error that shows where the function failed."""
    if not len(X):
        return np.empty(0)
    y = as_output(function(X.copy()), name)
    if y.shape not in ((len(X),), (len(X), 1)):
        raise ValueError(
            f"{name} returned shape {y.shape} for inputs of shape {X.shape}. It should return "
            "one number for each row."
        )
    failed = np.flatnonzero(~np.isfinite(y.ravel()))
    if len(failed):
        raise ValueError(
            f"{name} returned NaN or infinity at {len(failed)} of {len(X)} points, first at "
            f"{X[failed[0]].tolist()}. Narrow the inputs' ranges, or repair it there."
        )
    return y.ravel()


def range_of_runs(simulator: Any) -> Array | None:
    """The (d, 2) range of an emulator's runs; None for anything else."""
    runs = getattr(simulator, "X", None)
    if not isinstance(runs, np.ndarray) or runs.ndim != 2:
        return None
    return np.column_stack([runs.min(axis=0), runs.max(axis=0)])
