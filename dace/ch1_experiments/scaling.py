"""Moving between the unit cube, where designs live, and the inputs' own units."""

import numpy as np

from dace._base.bounds import as_bounds, range_names
from dace._base.checks import as_points
from dace._base.messages import column_label
from dace._base.types import Array, ArrayLike, Bounds


def from_unit(X: ArrayLike, bounds: Bounds) -> Array:
    """Stretch (n, d) points from the unit cube to the inputs' own units.

    Parameters
    ----------
    X : the points. If it is a data frame and `bounds` has names, its columns are picked by name.
    bounds : a (lower, upper) pair for each input, in a (d, 2) array or in a dictionary such as
        `{"load": (1e3, 5e4), "width": (0.1, 0.3)}`. Equal limits hold an input fixed.

    Returns
    -------
    A plain (n, d) array, whose columns are in the order of `bounds`.
    """
    low, high = as_bounds(bounds, fixed=True).T
    unit = as_points(X, len(low), range_names(bounds))
    points = np.where(unit == 1, high, low + unit * (high - low))
    # Rounding must not take a point of the cube outside the bounds, where a simulator may fail.
    return np.where(unit <= 1, np.minimum(points, high), points)


def to_unit(X: ArrayLike, bounds: Bounds) -> Array:
    """Shrink (n, d) points from the inputs' own units to the unit cube.

    This undoes `from_unit`, and its arguments and the order of its columns are as there. An input
    that is held fixed becomes 0.5.
    """
    low, high = as_bounds(bounds, fixed=True).T
    points = as_points(X, len(low), range_names(bounds))
    for row, j in np.argwhere((low == high) & ~np.isclose(points, low, rtol=1e-9, atol=0)):
        raise ValueError(
            f"bounds holds {column_label(j, range_names(bounds))} fixed at {low[j]:g}, but X is "
            f"{points[row, j]:g} there in row {row}."
        )
    return np.divide(points - low, high - low, out=np.full(points.shape, 0.5), where=low < high)
