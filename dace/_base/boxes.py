"""Boxes, as (d, 2) arrays of limits. An input whose two limits are equal is held fixed.

A search works in the unit cube of the other inputs, which are *free*.
"""

from typing import Any

import numpy as np

from dace._base.bounds import as_bounds, range_names
from dace._base.types import Array, IntArray, Names


def as_box(bounds: Any, d: int | None, names: Names | None = None) -> tuple[Array, Names | None]:
    """The box, and its inputs' names: those given, or else any that `bounds` has."""
    names = names or range_names(bounds)
    return as_bounds(bounds, d, names, fixed=True), names


def free_inputs(box: Array) -> IntArray:
    """The inputs that can vary, of which there must be one."""
    free = np.flatnonzero(box[:, 0] < box[:, 1])
    if not len(free):
        raise ValueError(
            "bounds hold every input fixed, so there is nothing to choose. Give at least one "
            "input a range with lower < upper."
        )
    return free


def with_fixed(values: Array, box: Array) -> Array:
    """Whole points, from the values of the free inputs along the last axis."""
    points = np.tile(box[:, 0], (*values.shape[:-1], 1))
    points[..., free_inputs(box)] = values
    return points


def stretched(unit: Array, box: Array) -> Array:
    """Points in the box, from points in the unit cube of its free inputs."""
    low, high = box[free_inputs(box)].T
    return with_fixed(np.clip(low + (high - low) * unit, low, high), box)


def shrunk(points: Array, box: Array) -> Array:
    """The inverse of `stretched`."""
    free = free_inputs(box)
    return (points[..., free] - box[free, 0]) / (box[free, 1] - box[free, 0])


def box_of(points: Array) -> Array:
    """The smallest box that holds the (n, d) points."""
    return np.column_stack([points.min(axis=0), points.max(axis=0)])


def sides(box: Array, runs: Array) -> Array:
    """A length by which to measure each input: its range, or if it is fixed, the runs' reach."""
    reach = np.abs(runs - box[:, 0]).max(axis=0, initial=0.0)
    return np.where(box[:, 0] < box[:, 1], box[:, 1] - box[:, 0], np.where(reach, reach, 1.0))
