"""The unit cube, where designs live, and the step from it to other distributions."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from dace._base.checks import as_count, as_inputs, as_numbers, require_room
from dace._base.types import Array, ArrayLike

# One SciPy distribution for all inputs, one for each input, or None for the unit cube.
Marginals: TypeAlias = Any | Sequence[Any] | None

MOST_INPUTS = 1000  # for whatever is searched for, or grows faster than the number of inputs


def as_size(n: int, d: int, least: int = 1) -> tuple[int, int]:
    """The numbers of runs and inputs of a design that is about to be made."""
    n, d = as_count(n, "n", least), as_count(d, "d")
    require_room(n, d, "The design")
    return n, d


def require_few_inputs(d: int, what: str) -> None:
    if d > MOST_INPUTS:
        raise ValueError(
            f"{what} is limited to {MOST_INPUTS:,} inputs, but there are {d:,}. latin_hypercube "
            "and min_distance take any number."
        )


def as_unit_design(X: ArrayLike, name: str = "X") -> Array:
    """An (n, d) design inside the unit cube, forgiving what rescaling leaves of rounding."""
    design = as_inputs(X, name)
    outside = np.argwhere(np.abs(design - 0.5) > 0.5 + 1e-9)
    if len(outside):
        row, column = outside[0]
        raise ValueError(
            f"{name} must lie in the unit cube, but row {row}, column {column} is "
            f"{design[row, column]:g}. Rescale it with dace.to_unit({name}, bounds)."
        )
    return np.clip(design, 0.0, 1.0)


def with_marginals(uniform: Array, marginals: Marginals) -> Array:
    """Pass column k through the quantile function of its distribution: x = F_k^{-1}(u)."""
    if marginals is None:
        return uniform
    d = uniform.shape[1]
    several = isinstance(marginals, Sequence | np.ndarray) and not isinstance(marginals, str)
    distributions = list(marginals) if several else [marginals] * d
    if len(distributions) != d:
        raise ValueError(
            f"marginals has {len(distributions)} entries, but the design has {d} inputs. "
            "Give one distribution for each input, or a single one for all."
        )
    columns = uniform.copy()
    for k, law in enumerate(distributions):
        if law is not None and quantile_function(law) is None:
            raise TypeError(
                f"marginals must be SciPy distributions such as scipy.stats.norm(0, 1), but "
                f"that of input {k} is {law!r}. For ranges, use dace.from_unit."
            )
        if law is not None:
            columns[:, k] = quantiles(law, uniform[:, k], f"input {k} in marginals")
    return columns


def quantile_function(law: Any) -> Any:
    """SciPy's classic distributions call it ppf, and the newer ones icdf. None if there is none."""
    return getattr(law, "ppf", None) or getattr(law, "icdf", None)


def quantiles(law: Any, probabilities: Array, name: str) -> Array:
    try:
        values = as_numbers(quantile_function(law)(probabilities), name)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != probabilities.shape or not np.isfinite(values).all():
        raise ValueError(
            f"The distribution of {name} has no quantiles. Check its parameters: each must be one "
            "valid number, as in scipy.stats.norm(0.5, 0.1)."
        )
    return values
