"""Quantities that vary over the region: a variance, a weight, a density, the function itself."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from dace._base.checks import as_finite, as_numbers, in_range
from dace._base.types import Array, ArrayLike

# A function from (m, d) points to m values, one number for all points, or one for each point.
Field: TypeAlias = Callable[[Array], ArrayLike] | ArrayLike


def values_at(field: Field, points: Array, name: str) -> Array:
    """The field's m finite values at (m, d) points."""
    m = len(points)
    if callable(field):
        try:
            with np.errstate(all="ignore"):  # reported below, with the point that caused it
                output = field(points.copy())
        except (ValueError, TypeError, IndexError) as error:
            error.add_note(
                f"{name} was called with all the points at once, as the rows of an array of "
                f"shape {points.shape}. Write it with NumPy functions, such as np.where for if."
            )
            raise
        values = as_numbers(output, f"The output of {name}")
    else:
        values = as_finite(field, name)
    if values.shape not in ((), (m,), (m, 1)):
        raise ValueError(
            f"{name} gives shape {values.shape} for points of shape {points.shape}, but one value "
            "for each point is needed. A function is called with all the points at once, as rows."
        )
    values = np.broadcast_to(values.reshape(-1), m)
    if not np.isfinite(values).all():
        bad = np.flatnonzero(~np.isfinite(values))[0]
        raise ValueError(f"{name} must be finite, but is {values[bad]} at {points[bad].tolist()}.")
    return values


def variances_at(variance: Field, points: Array, name: str = "variance") -> Array:
    """The variance v(x) > 0 of a run of unit length at each point."""
    return in_range(values_at(variance, points, name), name, 0, np.inf)


def everywhere(field: Any, name: str) -> Callable[[Array], Array]:
    """A number or a function as a checked function, for use at points of our choosing."""
    if not callable(field) and as_numbers(field, name).ndim:
        raise TypeError(
            f"{name} is needed between the sites too, so it must be one number or a function "
            "of an (m, d) array of points, not an array."
        )
    return lambda points: values_at(field, points, name)
