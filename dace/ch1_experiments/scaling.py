"""Moving between the unit cube, where designs live, and the inputs' own units."""

from numpy.typing import ArrayLike

from dace._base.checks import as_bounds, as_points, range_names
from dace._base.types import Array, Bounds


def from_unit(X: ArrayLike, bounds: Bounds) -> Array:
    """Stretch (n, d) points from the unit cube to the inputs' own units.

    Parameters
    ----------
    X : the points. If it is a data frame and `bounds` has names, its columns are picked by name.
    bounds : a (lower, upper) pair for each input, in a (d, 2) array or in a dictionary such as
        `{"load": (1e3, 5e4), "width": (0.1, 0.3)}`.

    Returns
    -------
    A plain (n, d) array, whose columns are in the order of `bounds`.
    """
    low, high = as_bounds(bounds).T
    return low + as_points(X, len(low), range_names(bounds)) * (high - low)


def to_unit(X: ArrayLike, bounds: Bounds) -> Array:
    """Shrink (n, d) points from the inputs' own units to the unit cube.

    This undoes `from_unit`, and its arguments and the order of its columns are as there.
    """
    low, high = as_bounds(bounds).T
    return (as_points(X, len(low), range_names(bounds)) - low) / (high - low)
