"""The ranges of the inputs, in an array, a dictionary or a labelled table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dace._base.checks import MAX_SIZE, as_finite, as_numbers
from dace._base.labels import column_names, default_names, is_numbering
from dace._base.messages import listed
from dace._base.types import Array, Names


def _named_ranges(bounds: Any, names: Names | None = None) -> dict[str, Any] | None:
    """Ranges in a dictionary, or in a labelled table, by name; None for any other kind."""
    if isinstance(bounds, Mapping):
        return {str(name): ends for name, ends in bounds.items()}
    if not hasattr(bounds, "iloc"):
        return None
    columns = column_names(bounds, "bounds") or ()
    if len(bounds) == 2 and set(columns) & set(names or ()):  # such as X.agg(["min", "max"])
        return dict(zip(columns, bounds.to_numpy().T, strict=True))
    rows = list(bounds.to_numpy())
    if not is_numbering(bounds.index) and np.ndim(rows[0]):
        if not bounds.index.is_unique:
            raise ValueError("bounds has several rows with the same label; rename them.")
        return dict(zip(map(str, bounds.index), rows, strict=True))
    return None


def range_names(bounds: Any) -> Names | None:
    """The inputs' names, if `bounds` has any."""
    return tuple(_named_ranges(bounds) or ()) or None


def as_bounds(
    bounds: Any, d: int | None = None, names: Names | None = None, *, fixed: bool = False
) -> Array:
    """A (d, 2) array of lower and upper limits; None is the unit cube.

    Named ranges are matched to the inputs' `names`. If there are none, they are taken in order.
    If `fixed`, equal limits are allowed, and hold their input at that value.
    """
    if bounds is None and d is not None:
        return np.tile([0.0, 1.0], (d, 1))
    if (ranges := _named_ranges(bounds, names)) is not None:
        names = names or _in_natural_order(tuple(ranges), d)
        bounds = _pairs(ranges, names, d)
    array = np.atleast_2d(as_finite(bounds, "bounds"))
    if array.ndim != 2 or array.shape[1] != 2 or not array.size or d not in (None, len(array)):
        raise ValueError(
            f"bounds has shape {array.shape}, but shape ({d or 'inputs'}, 2) is needed: "
            "one (lower, upper) pair for each input."
        )
    low, high = array.T
    for row in np.flatnonzero(low > high if fixed else low >= high):
        which = f"row {row}" if ranges is None or names is None else repr(names[row])
        raise ValueError(
            f"bounds must have lower < upper, but {which} is {tuple(array[row].tolist())}."
        )
    if np.abs(array).max() > MAX_SIZE or np.any((low < high) & (high - low < 1 / MAX_SIZE)):
        raise ValueError(
            f"bounds must stay within ±{MAX_SIZE:g}, and be at least {1 / MAX_SIZE:g} wide. "
            "Change the inputs' units."
        )
    return array


def _in_natural_order(labels: Names, d: int | None) -> Names:
    """Inputs that have no names of their own answer to x1, x2, ... and to 0, 1, ..."""
    for natural in (default_names(d or 0), tuple(map(str, range(d or 0)))):
        if set(labels) == set(natural):
            return natural
    return labels


def _pairs(ranges: dict[str, Any], names: Names, d: int | None) -> list[Array]:
    if missing := [repr(name) for name in names if name not in ranges]:
        raise ValueError(
            f"bounds has no range for {listed(missing)}; it names {listed(ranges) or 'nothing'}."
        )
    if d not in (None, len(names)):
        raise ValueError(
            f"bounds must have a range for each of {d} inputs, but has {len(names)}: "
            f"{listed(names)}."
        )
    pairs = [as_numbers(ranges[name], f"bounds[{name!r}]") for name in names]
    for name, pair in zip(names, pairs, strict=True):
        if pair.shape != (2,) or not np.isfinite(pair).all():
            raise ValueError(
                f"bounds[{name!r}] must be two finite numbers, (lower, upper), not {pair.tolist()}."
            )
    return pairs
