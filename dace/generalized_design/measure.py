"""A design as a measure: tau(A) is the time spent simulating in the set A."""

from copy import copy
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import eye_array, vstack
from scipy.spatial import KDTree
from scipy.stats import qmc

from dace._base.boxes import as_box, free_inputs, with_fixed
from dace._base.checks import (
    as_count,
    as_inputs,
    as_number,
    as_points,
    frozen,
    in_range,
    require_room,
)
from dace._base.labels import column_names, matched_rows
from dace._base.types import Array, ArrayLike, Bounds, Names
from dace.generalized_design.fields import Field, everywhere, values_at, variances_at
from dace.generalized_design.pieces import gauss_rule, piece_edges

MOST_PAIRS = 200_000


@dataclass(frozen=True, eq=False, repr=False, init=False)
class DesignMeasure:
    """A generalized design (Koehler et al. 1998, section 3): atoms, a density, or both.

    `DesignMeasure(sites, times)` runs for the given times at (n, d) sites, and
    `DesignMeasure.from_density` spreads time over a box. Designs can be added, and multiplied
    by a number: `100 * design` runs 100 times as long everywhere.

    Attributes
    ----------
    sites, times : (n, d) and (n,). A density is held as the nodes and weights of a quadrature
        rule, so that every integral against the measure is a sum over the sites.
    is_atom : (n,) whether each site is an atom, and not a node of a density.
    """

    sites: Array
    times: Array
    is_atom: np.ndarray
    _names: Names | None
    _table: Any  # the sites as they were given, if their rows have labels

    def __init__(self, sites: ArrayLike, times: Field) -> None:
        points = as_inputs(sites, "sites")
        object.__setattr__(self, "sites", frozen(points))
        object.__setattr__(self, "_table", copy(sites) if hasattr(sites, "iloc") else None)
        lengths = in_range(self._at_sites(times, "times"), "times", 0, np.inf, "[)")
        if not lengths.any():
            raise ValueError("times are all zero; a design must run for some time somewhere.")
        object.__setattr__(self, "times", frozen(lengths))
        self._label(np.ones(len(points), dtype=bool), column_names(sites, "sites"))

    def _at_sites(self, field: Field, name: str) -> Array:
        """The field's value at each site. Labelled values are matched to labelled sites."""
        return values_at(matched_rows(self._table, field, name), self.sites, name)

    def _variances(self, variance: Field, name: str = "variance") -> Array:
        return variances_at(matched_rows(self._table, variance, name), self.sites, name)

    def _label(self, is_atom: np.ndarray, names: Names | None) -> "DesignMeasure":
        is_atom.flags.writeable = False
        object.__setattr__(self, "is_atom", is_atom)
        object.__setattr__(self, "_names", names)
        return self

    @classmethod
    def from_density(
        cls, density: Field = 1.0, bounds: Bounds = (0, 1), *, nodes: int = 400
    ) -> "DesignMeasure":
        """The design that spends density(x) dx of time at x, for x in a box.

        `density` is a number or a function of (m, d) points, and `bounds` is (d, 2) or a
        dictionary by name. About `nodes` sites stand for it: Gauss-Legendre nodes in up to three
        inputs, and Sobol' points in more. In one input, jumps of the density are located. A rough
        correlation or a long simulation needs more nodes; double them to see whether a result
        has settled.
        """
        (box, names), nodes = as_box(bounds, None), as_count(nodes, "nodes")
        require_room(nodes, len(box), "The density's nodes")
        function = everywhere(density, "density")
        free = box[free_inputs(box)]
        points, volumes = _box_rule(lambda values: function(with_fixed(values, box)), free, nodes)
        points = with_fixed(points, box)
        times = volumes * in_range(function(points), "density", 0, np.inf, "[)")
        if not times.any():
            raise ValueError("density is zero at every node; give more nodes or tighter bounds.")
        design = cls(points[times > 0], times[times > 0])
        return design._label(~design.is_atom, names)

    @property
    def total_time(self) -> float:
        """The time spent at all the sites together."""
        return float(self.times.sum())

    def integrate(self, function: Field) -> float:
        """The integral of a function of (m, d) points with respect to this measure."""
        return float(self.times @ self._at_sites(function, "function"))

    def moved_to(self, sites: ArrayLike) -> "DesignMeasure":
        """The discrete design in which all time has moved to the nearest of the given sites.

        This is the design in the proof of Theorem 6. A density moves node by node, so give it
        many more nodes than there are sites.
        """
        points = as_inputs(as_points(sites, self.sites.shape[1], self._names, "sites"), "sites")
        nearest = KDTree(points).query(self.sites)[1]
        moved = DesignMeasure(points, np.bincount(nearest, self.times, len(points)))
        return moved._label(moved.is_atom, self._names)

    def distance(self, other: "DesignMeasure") -> float:
        """The metric of weak convergence (section 4), found by linear programming.

        It is the largest difference between the integrals, under this design and the `other`,
        of a function g with |g| <= 1 and |g(x) - g(y)| <= |x - y|.
        """
        both = self + other
        signed = np.r_[self.times, -other.times][both.times > 0]
        points, place = np.unique(both.sites[both.times > 0], axis=0, return_inverse=True)
        n, excess = len(points), np.bincount(place.ravel(), signed)
        size = np.abs(excess).max()
        if size == 0 or n == 1:
            return float(size)
        if points.shape[1] == 1:  # on a line, limits between neighbours imply all the others
            i, j = np.arange(n - 1), np.arange(1, n)
        elif n * (n - 1) // 2 <= MOST_PAIRS:
            i, j = np.triu_indices(n, 1)
        else:
            raise ValueError(
                f"The distance in several inputs compares at most {MOST_PAIRS:,} pairs of sites, "
                f"and these designs have {n:,} sites. Coarsen them first with moved_to."
            )
        identity = eye_array(n, format="csr")
        rises, runs = identity[i] - identity[j], np.linalg.norm(points[i] - points[j], axis=1)
        best = linprog(-excess / size, vstack([rises, -rises]), np.r_[runs, runs], bounds=(-1, 1))
        return float(abs(best.fun) * size)

    def __add__(self, other: "DesignMeasure") -> "DesignMeasure":
        added = as_design(other, "other")
        if added.sites.shape[1] != self.sites.shape[1]:
            raise ValueError(
                f"The designs have {self.sites.shape[1]} and {added.sites.shape[1]} inputs."
            )
        sites = added.sites
        if self._names and added._names:
            if set(self._names) != set(added._names):
                raise ValueError(f"The designs have inputs {self._names} and {added._names}.")
            sites = sites[:, [added._names.index(name) for name in self._names]]
        total = DesignMeasure(np.vstack([self.sites, sites]), np.r_[self.times, added.times])
        return total._label(np.r_[self.is_atom, added.is_atom], self._names or added._names)

    def __mul__(self, factor: float) -> "DesignMeasure":
        longer = copy(self)
        times = frozen(self.times * as_number(factor, "The factor", 0, np.inf))
        object.__setattr__(longer, "times", in_range(times, "times", 0, np.inf, "[)"))
        return longer

    __rmul__ = __mul__

    def __repr__(self) -> str:
        atoms, nodes = np.count_nonzero(self.times[self.is_atom]), np.sum(~self.is_atom)
        parts = [f"{atoms} atom{'s' * int(atoms > 1)}"] if atoms else []
        parts += [f"a density on {nodes} nodes"] if nodes else []
        return f"DesignMeasure({' and '.join(parts)}, total_time={self.total_time:.6g})"


def as_design(value: Any, name: str = "design") -> DesignMeasure:
    if not isinstance(value, DesignMeasure):
        raise TypeError(
            f"{name} must be a DesignMeasure, such as DesignMeasure(sites, times), "
            f"not a {type(value).__name__}."
        )
    return value


def _box_rule(density: Any, box: Array, nodes: int) -> tuple[Array, Array]:
    """About this many points in the box, and the volume that each stands for."""
    d, (low, high) = len(box), box.T
    if d > 3:
        unit = qmc.Sobol(d, rng=0).random_base2(int(np.ceil(np.log2(nodes))))
        return low + (high - low) * unit, np.full(len(unit), np.prod(high - low) / len(unit))
    side = round(nodes ** (1 / d))
    order = min(side, 4)
    edges = np.linspace(low, high, round(side / order) + 1).T
    if d == 1:
        joints = piece_edges(lambda t: density(t[:, None]), low[0], high[0], "density")
        # Drop the regular edges that a joint all but coincides with.
        apart = np.abs(np.subtract.outer(edges[0], joints)).min(axis=1) > 1e-9 * (high - low)
        edges = np.union1d(edges[0, apart], joints)[None]
    axes, lengths = gauss_rule(edges, order)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, d)
    return points, reduce(np.multiply.outer, lengths).ravel()
