"""Regions cut out by linear constraints A x <= b (Santner et al. 2014, section 5.5)."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from dace._base.bounds import range_names
from dace._base.boxes import as_box, free_inputs, shrunk, stretched
from dace._base.checks import as_finite, as_generator, as_inputs, as_points, frozen
from dace._base.labels import column_names, matched_rows, warn_of_order
from dace._base.progress import tracked
from dace._base.types import Array, ArrayLike, Bounds, Names, Seed
from dace.ch5_designs.cube import as_size, require_few_inputs


@dataclass(frozen=True, eq=False)
class UnitRegion:
    """A region with each free input rescaled to span [0, 1], and rows of A of length 1."""

    A: Array
    b: Array
    centre: Array

    def pull_inside(self, points: Array) -> Array:
        """Move the points that are outside towards the centre, until they reach the boundary."""
        reach = (points - self.centre) @ self.A.T / (self.b - self.A @ self.centre)
        excess = reach.max(axis=1, keepdims=True)
        pulled = self.centre + (points - self.centre) / np.maximum(excess, 1)
        return np.where(excess > 1, pulled, points).clip(0, 1)

    def sample(self, n: int, generator: np.random.Generator) -> Array:
        """Uniform points: by rejection from the cube, or by a random walk if too few are kept."""
        d, kept = len(self.centre), np.empty((0, len(self.centre)))
        for _ in range(50):
            points = generator.random((max(n, 1000), d))
            kept = np.vstack([kept, points[(points @ self.A.T <= self.b).all(axis=1)]])
            if len(kept) >= n:
                return kept[:n]
        # Hit and run (Smith 1984): jump to a uniform point on a random chord. Directions that
        # follow the spread of the walkers let them travel along a thin region.
        points = np.tile(self.centre, (max(n, 20 * d), 1))
        for step in tracked(range(50 * d), "random walk"):
            directions = generator.standard_normal(points.shape)
            if step % 2:
                spread = generator.permutation(points) - generator.permutation(points)
                directions = spread + 1e-9 * directions
            speed, slack = directions @ self.A.T, np.maximum(self.b - points @ self.A.T, 1e-300)
            forward, backward = 1 / (speed / slack).max(axis=1), 1 / (speed / slack).min(axis=1)
            points = points + generator.uniform(backward, forward)[:, None] * directions
        return self.pull_inside(points[:n])


def _ranges(A: Array, b: Array) -> Array:
    """The least and greatest value of each input, by linear programming."""
    # The solver ignores tiny coefficients, so first bring rows and columns to a common size.
    table = np.column_stack([A, b])
    logs, present = np.log2(np.where(table == 0, 1, np.abs(table))), table != 0
    rows, columns = np.zeros((len(table), 1)), np.zeros(table.shape[1])
    for _ in range(20):
        rows = ((logs - columns) * present).sum(1, keepdims=True) / present.sum(1, keepdims=True)
        columns = ((logs - rows) * present).sum(0) / np.maximum(present.sum(0), 1)
    table, sizes = table / 2 ** (rows.round() + columns.round()), 2 ** columns.round()
    d = A.shape[1]

    def lowest(cost: Array) -> float | None:
        result = linprog(cost, table[:, :d], table[:, d], bounds=(None, None))
        return result.fun if result.success else None

    if lowest(np.zeros(d)) is None:
        raise ValueError(
            "The region is empty: no point satisfies all of A x <= b. Check the signs."
        )
    ranges = np.empty((d, 2))
    for k, (side, sign) in tracked(list(product(range(d), enumerate((1, -1)))), "ranges"):
        value = lowest(sign * np.eye(d)[k])
        if value is None:
            raise ValueError(
                f"The region is unbounded: input {k} (counting from 0) has no "
                f"{('lower', 'upper')[side]} limit. Add a row to A and b, or give bounds."
            )
        ranges[k, side] = sign * value * sizes[d] / sizes[k] + 0.0
    return ranges


def _substituted(A: Array, b: Array, fixed: Array) -> tuple[Array, Array]:
    """The constraints on the inputs whose `fixed` value is NaN, given the values of the others."""
    free, rest = A.compress(np.isnan(fixed), axis=1), b - A @ np.nan_to_num(fixed)
    # A constraint on fixed inputs alone is kept only if it is broken, and empties the region.
    kept = free.any(axis=1) | (rest < -1e-12 * np.abs(b))
    return free[kept], rest[kept]


def _rescaled(A: Array, b: Array, ranges: Array) -> UnitRegion:
    low, width = ranges[:, 0], ranges[:, 1] - ranges[:, 0]
    if (width > 1e-12 * np.abs(ranges).max(axis=1)).all():
        lengths = np.linalg.norm(A * width, axis=1)
        A, b = A * width / lengths[:, None], (b - A @ low) / lengths
        # The centre of the largest ball inside: maximise r subject to A x + r <= b.
        ball = linprog([0] * len(low) + [-1], np.column_stack([A, np.ones(len(A))]), b)
        if ball.success and ball.x[-1] > 1e-6:
            return UnitRegion(A, b, ball.x[:-1])
    raise ValueError(
        "The region is flat: its constraints leave no room in some direction. If they imply an "
        "equation, such as shares that add up to 1, use it to eliminate one input."
    )


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Region:
    """The points x with A x <= b, in the inputs' own units. It must be bounded and not empty.

    Parameters
    ----------
    A, b : (constraints, d) and (constraints,).
    bounds : limits on the inputs, if the constraints do not include them, as a (d, 2) array or
        a dictionary by name. They are added to A and b. The attribute `bounds` is the smallest
        box that holds the region. Equal limits hold an input fixed, and distances leave it out.
    """

    A: Array
    b: Array
    bounds: Array
    _unit: UnitRegion
    _names: Names | None

    def __init__(self, A: ArrayLike, b: ArrayLike, *, bounds: Bounds | None = None) -> None:
        matrix = np.atleast_2d(as_finite(A, "A", column_names(A, "A")))
        limits = np.atleast_1d(as_finite(matched_rows(A, b, "b"), "b"))
        if (
            matrix.ndim != 2
            or matrix.size == 0
            or limits.shape not in (matrix.shape[:1], (len(matrix), 1))
        ):
            raise ValueError(
                f"A has shape {matrix.shape} and b has shape {limits.shape}, but shapes "
                "(constraints, inputs) and (constraints,) are needed."
            )
        limits, d = limits.ravel(), matrix.shape[1]
        require_few_inputs(d, "A region")
        blank = np.flatnonzero(~matrix.any(axis=1))
        if len(blank):
            raise ValueError(f"Row {blank[0]} of A is all zeros, so it constrains no input.")
        names, fixed = column_names(A, "A"), np.full(d, np.nan)
        if bounds is not None:
            box, names = as_box(bounds, d, names)
            warn_of_order(names, range_names(bounds), "bounds")
            matrix = np.vstack([matrix, -np.eye(d), np.eye(d)])
            limits = np.concatenate([limits, -box[:, 0], box[:, 1]])
            fixed = box[:, 0].copy()
            fixed[free_inputs(box)] = np.nan
        ranges = np.column_stack([fixed, fixed])
        free = np.isnan(fixed)
        of_free = _substituted(matrix, limits, fixed)
        ranges[free] = _ranges(*of_free)
        for name, value in (("A", matrix), ("b", limits), ("bounds", ranges)):
            object.__setattr__(self, name, frozen(value))
        object.__setattr__(self, "_unit", _rescaled(*of_free, ranges[free]))
        object.__setattr__(self, "_names", names)

    def contains(self, X: ArrayLike) -> NDArray[np.bool_]:
        """For each of the (n, d) points, whether it is inside, to within rounding."""
        points, (low, high) = as_points(X, len(self.bounds), self._names), self.bounds.T
        held = np.isclose(points, low, rtol=1e-9, atol=0)[:, low == high].all(axis=1)
        excess = shrunk(points, self.bounds) @ self._unit.A.T - self._unit.b
        return held & (excess.max(axis=1) <= 1e-9)

    def sample(self, n: int, *, rng: Seed = None) -> Array:
        """n random points, uniform over the region (nearly so if it fills little of its box)."""
        n, _ = as_size(n, len(self.bounds))
        return in_units_of(self, self._unit.sample(n, as_generator(rng)))

    def __repr__(self) -> str:
        return f"Region({len(self.b)} constraints on {len(self.bounds)} inputs)"


def in_units_of(region: Region | None, points: Array) -> Array:
    """Points of `unit_region` in the inputs' own units."""
    if region is None:
        return points
    # A step inwards, so that rounding cannot leave a point just outside A x <= b.
    return stretched(points + 1e-11 * (region._unit.centre - points), region.bounds)


def as_design_in(X: ArrayLike, region: Region | None) -> Array:
    """The runs X, with a data frame's columns matched to the region's inputs if it names them."""
    if isinstance(region, Region) and region._names:
        X = as_points(X, len(region._names), region._names)
    return as_inputs(X)


def unit_region(region: Region | None, d: int) -> UnitRegion:
    """The region in which a search works; None is the unit cube."""
    require_few_inputs(d, "A region")
    if region is None:
        return UnitRegion(
            np.vstack([-np.eye(d), np.eye(d)]), np.repeat([0.0, 1.0], d), np.full(d, 0.5)
        )
    if not isinstance(region, Region):
        raise TypeError(
            f"region must be a Region(A, b) or None, not a {type(region).__name__}. For a box, "
            "leave it out and rescale with dace.from_unit or dace.to_unit."
        )
    if len(region.bounds) != d:
        raise ValueError(f"region has {len(region.bounds)} inputs, but the design has {d}.")
    return region._unit
