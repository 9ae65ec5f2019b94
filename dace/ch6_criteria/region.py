"""The region of interest: a box, a weight for each input, and rules for averaging over them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import roots_legendre

from dace._base.boxes import as_box
from dace._base.checks import as_count, as_numbers, is_list, require_room
from dace._base.labels import default_names, matched_entries
from dace._base.types import Array, Names
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.integrals import Features, composite_rule

# A function of one input or a SciPy distribution: one for all inputs, in a list, or by name.
Weight: TypeAlias = Any
Density: TypeAlias = Callable[[Array], Array]
Rule: TypeAlias = tuple[Array, Array]  # nodes, and weights that sum to 1


@dataclass(frozen=True, eq=False)
class Axis:
    """One input's range. Its weight is close to a polynomial between neighbouring `edges`."""

    edges: Array
    density: Density | None
    grid: int | None  # 1 for an input that is held fixed

    def rule(self, correlation: Correlation, column: int, centres: Array, parts: int = 1) -> Rule:
        """The rule that averages products of correlations with these centres.

        The family's rule is good to about 1e-11, which is not enough for an IMSE of 1e-8. If
        its panels end at the centres, cutting each into several `parts` makes up for that.
        """
        low, high = self.edges[[0, -1]]
        if self.grid:
            return self._weighted(np.linspace(low, high, self.grid), np.ones(self.grid))
        curve, features = correlation._curve(column)
        if features.kinks and parts > 1:
            ends = np.unique(np.r_[low, np.clip(centres, low, high), high])
            cuts = ends[:-1, None] + np.outer(np.diff(ends), np.arange(1, parts) / parts)
            centres = np.r_[centres, cuts.ravel()]
        if self.density is not None:  # a kink at lag 0 ends a panel at every centre
            centres, features = np.r_[centres, self.edges], features | Features(kinks=(0.0,))
        return self._weighted(*composite_rule(curve, features, centres, low, high))

    def gauss_rule(self, order: int) -> Rule:
        """The weight's own Gauss rule, exact for polynomials of degree below twice `order`."""
        low, high = self.edges[[0, -1]]
        if self.grid:
            nodes, weights = self._weighted(np.linspace(low, high, self.grid), np.ones(self.grid))
        else:
            panels = _legendre(self.edges[:-1], np.diff(self.edges), order)
            nodes, weights = self._weighted(*map(np.ravel, panels))
        if len(nodes) <= order:
            return nodes, weights
        # Golub and Welsch (1969): the nodes are the eigenvalues of "multiply by t" in the
        # basis of orthonormal polynomials, which Gram-Schmidt builds degree by degree.
        t, basis = (nodes - low) / (high - low), np.sqrt(weights)[None]
        for _ in range(order - 1):
            new = t * basis[-1]
            for _ in range(2):
                new -= (basis @ new) @ basis
            basis = np.vstack([basis, new / np.linalg.norm(new)])
        roots, vectors = eigh_tridiagonal(basis**2 @ t, (basis[1:] * basis[:-1]) @ t)
        return low + (high - low) * roots, vectors[0] ** 2

    def _weighted(self, nodes: Array, weights: Array) -> Rule:
        if self.density is not None:
            weights = weights * self.density(nodes)
        if not weights.any():
            raise ValueError("weight is zero at every point of the grid; use a finer grid.")
        return nodes[weights > 0], weights[weights > 0] / weights.sum()


def as_axes(
    bounds: Any, d: int, weight: Weight, grid: int | None, names: Names | None = None
) -> tuple[Axis, ...]:
    """Check the description of a region, and give one `Axis` for each input."""
    box, names = as_box(bounds, d, names)
    if grid is not None:
        grid = as_count(grid, "grid", 2)
        require_room(grid, 64 * d, "The grid")
    axes = []
    for column, (limits, each) in enumerate(zip(box, as_weights(weight, d, names), strict=True)):
        density = None if each is None else _as_density(each, column)
        if limits[0] == limits[1]:
            axes.append(Axis(limits, None, 1))
        else:
            edges = limits if density is None or grid else _edges(density, limits, column)
            axes.append(Axis(edges, density, grid))
    return tuple(axes)


def as_weights(weight: Weight, d: int, names: Names | None) -> list[Weight]:
    """One weight for each input. An input that a dictionary leaves out has None, for uniform."""
    names = names or default_names(d)
    if isinstance(weight, Mapping) and set(map(str, weight)) <= set(names):
        weight = dict.fromkeys(names) | {str(name): each for name, each in weight.items()}
    weight = matched_entries(weight, names, "weight")
    weights = list(weight) if is_list(weight) else [weight] * d
    if len(weights) != d:
        raise ValueError(
            f"weight has {len(weights)} entries, but there are {d} inputs. Give one weight for "
            "all inputs, or one for each (None for a uniform one)."
        )
    return weights


def _as_density(weight: Any, column: int) -> Density:
    function = getattr(weight, "pdf", weight)
    if not callable(function):
        raise TypeError(
            "weight must be a function of one input or a continuous SciPy distribution, "
            f"but that of input {column} is {weight!r}."
        )

    def density(t: Array) -> Array:
        with np.errstate(all="ignore"):  # reported below, with the place
            values = as_numbers(function(t.copy()), "The result of weight(t)")
        if values.shape not in (t.shape, ()):
            raise ValueError(
                f"The weight of input {column} returned shape {values.shape} for values of shape "
                f"{t.shape}; it should return one number for each."
            )
        values = np.broadcast_to(values, t.shape)
        bad = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
        if len(bad):
            raise ValueError(
                f"The weight of input {column} must be finite and at least 0, but is "
                f"{values[bad[0]]:g} at {t[bad[0]]:g}."
            )
        return values

    return density


def _legendre(starts: Array, sizes: Array, order: int) -> Rule:
    """A Gauss-Legendre rule on each panel, one row for each."""
    roots, weights = roots_legendre(order)
    return starts[:, None] + np.outer(sizes, (roots + 1) / 2), np.outer(sizes, weights / 2)


def _edges(density: Density, limits: Array, column: int) -> Array:
    """Halve panels until four nodes integrate the weight on each, as jumps and peaks require."""

    def masses(order: int) -> Array:
        nodes, weights = _legendre(starts, sizes, order)
        return (density(nodes.ravel()).reshape(nodes.shape) * weights).sum(axis=1)

    low, high = limits
    # Any narrower, and a node could round onto an end where the weight is infinite.
    narrowest = 2.0**-41 * max(abs(low), abs(high))
    starts, sizes = np.linspace(low, high, 17)[:-1], np.full(16, (high - low) / 16)
    edges, settled = [np.array([high])], 0.0
    while len(starts):
        if len(starts) > 2**12:
            raise ValueError(f"The weight of input {column} is too irregular to integrate.")
        fine = masses(33)
        misses = np.maximum(np.abs(masses(4) - fine), np.abs(masses(32) - fine))
        done = (misses <= 1e-11 * (settled + fine.sum())) | (sizes < narrowest)
        edges.append(starts[done])
        settled += fine[done].sum()
        starts, halves = starts[~done], sizes[~done] / 2
        starts, sizes = np.r_[starts, starts + halves], np.r_[halves, halves]
    if not settled:
        raise ValueError(
            f"The weight of input {column} is zero from {low:g} to {high:g}, or too narrow to "
            "find there. Give bounds that fit it."
        )
    return np.sort(np.concatenate(edges))
