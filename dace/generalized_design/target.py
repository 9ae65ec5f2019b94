"""The quantity to estimate: the average over a box of weight(x) Z(x).

Two things about it matter to a design (Koehler et al. 1998, before eq. 2.20): its covariance
psi(x) with the process at each point, and its own variance Q0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
from scipy.stats import qmc

from dace._base.boxes import as_box
from dace._base.messages import warn
from dace._base.progress import in_blocks
from dace._base.types import Array, Names
from dace.ch2_processes.combinations import Product, Restricted, Sum
from dace.ch2_processes.correlation import Correlation
from dace.generalized_design.fields import everywhere
from dace.generalized_design.pieces import ORDER, Curve, gauss_rule, piece_edges

Function: TypeAlias = Callable[[Array], Array]

GRID_NODES = 2**20
GRID_ERROR = 1e-2  # the share of the risk beyond which the grid's error earns a warning
BLOCK = 2**20  # entries worked on at once


@dataclass(frozen=True, eq=False)
class Target:
    psi: Function  # from (m, d) points to their m covariances with the target
    variance: float  # Q0
    coarse: "Target | None" = None  # if the integrals come from a grid, those of a coarser one

    def risk(self, sites: Array, whitener: Array) -> float:
        """Q0 - psi' Gamma^-1 psi for Gamma^-1 = whitener' whitener, checked against `coarse`."""
        explained = whitener @ self.psi(sites)
        risk = max(self.variance - float(explained @ explained), 0.0)
        error = abs(risk - self.coarse.risk(sites, whitener)) if self.coarse else 0.0
        if error > GRID_ERROR * risk + 1e-13 * self.variance:
            warn(
                f"The grid is too coarse for this weight and correlation: the risk, {risk:.3g}, "
                f"may be out by {error:.1g}. Tighten bounds around the weight, or use a weight "
                "that is a product over the inputs."
            )
        return risk


def region(bounds: Any, sites: Array, names: Names | None) -> tuple[Array, Names | None]:
    """`as_box` for an average. Sites may lie outside it, but should not do so by oversight."""
    if bounds is None and np.abs(sites - 0.5).max() > 0.5 + 1e-9:
        warn(
            "Some sites lie outside the unit cube, over which the average is taken by default. "
            "Give the region as bounds=."
        )
    return as_box(bounds, sites.shape[1], names)


def weighted_average(correlation: Correlation, weight: Any, bounds: Array) -> Target:
    """The target for a process of variance 1. A weight of None is 1 everywhere."""
    function = everywhere(1.0 if weight is None else weight, "weight")
    if callable(weight):
        size, factors = _factors(function, bounds)
    else:
        size, factors = float(function(bounds[:, :1].T)[0]), [None] * len(bounds)
    terms = _product_terms(correlation)
    if not 1e-150 < abs(size) < 1e150:
        raise ValueError(f"The size of weight must lie in (1e-150, 1e150), but is {abs(size):g}.")
    if factors:
        return _summed([(share, _separable(R, factors, bounds)) for share, R in terms], size)
    side = int(GRID_NODES ** (1 / len(bounds)) + 1e-9)
    if side < 4:
        raise ValueError(
            f"In {len(bounds)} inputs, weight must be a product of one function for each input. "
            "Any other weight is integrated on a grid, which serves up to 10 inputs."
        )
    fine, coarse = (
        _summed([(share, _on_grid(R, function, bounds, n)) for share, R in terms], 1.0)
        for n in (side, 3 * side // 4)
    )
    return Target(fine.psi, fine.variance, coarse)


def _summed(parts: list[tuple[float, Target]], size: float) -> Target:
    """The target for a sum of correlations, and a weight `size` times as large."""
    return Target(
        lambda X: size * np.sum([share * part.psi(X) for share, part in parts], axis=0),
        size**2 * sum(share * part.variance for share, part in parts),
    )


def _product_terms(correlation: Correlation) -> list[tuple[float, Correlation]]:
    """The correlation as a weighted sum of correlations that are products over the inputs."""
    if correlation._is_product:
        return [(1.0, correlation)]
    if isinstance(correlation, Restricted):
        return [(s, R.on(*correlation.columns)) for s, R in _product_terms(correlation.correlation)]
    if not isinstance(correlation, Product | Sum):
        raise TypeError(f"{correlation!r} is neither a product over the inputs nor a sum of such.")
    first, second = _product_terms(correlation.first), _product_terms(correlation.second)
    if isinstance(correlation, Product):
        return [(s * t, A * B) for s, A in first for t, B in second]
    share = correlation.weight or 0.0
    return [(share * s, A) for s, A in first] + [((1 - share) * t, B) for t, B in second]


def _factors(weight: Function, bounds: Array) -> tuple[float, list[Curve | None]]:
    """c and curves with weight(x) = c times the product of curve_j(x_j); none if it is not so."""
    low, high = bounds.T
    probes = low + (high - low) * qmc.Sobol(len(bounds), rng=0).random(2**14)
    values = weight(probes)
    peak = int(np.abs(values).argmax())
    if values[peak] == 0:
        raise ValueError(
            "weight is zero at every point tried, which leaves nothing to estimate. If it is "
            "confined to a very small box, give that box as bounds; sites may lie outside it."
        )

    def section(t: Array, column: int) -> Array:
        points = np.tile(probes[peak], (len(t), 1))
        points[:, column] = t
        return weight(points) / values[peak]

    curves = [partial(section, column=j) for j in range(len(bounds))]
    product = np.prod([curve(t) for curve, t in zip(curves, probes.T, strict=True)], axis=0)
    separable = len(bounds) == 1 or np.abs(product - values / values[peak]).max() < 1e-12
    return float(values[peak]), list(curves) if separable else []


def _separable(correlation: Correlation, factors: list[Curve | None], bounds: Array) -> Target:
    """Everything is a product over the inputs, so every integral is one-dimensional."""
    axes = [
        _plain_axis(correlation, j, *bounds[j])
        if factor is None or bounds[j, 0] == bounds[j, 1]
        else _weighted_axis(correlation, j, factor, *bounds[j])
        for j, factor in enumerate(factors)
    ]

    def psi(X: Array) -> Array:
        result = np.ones(len(X))
        for axis, x in zip(axes, X.T, strict=True):
            levels, level_of = np.unique(x, return_inverse=True)  # a grid has few
            result *= axis.psi(levels)[level_of]
        return result

    return Target(psi, float(np.prod([axis.variance for axis in axes])))


def _by_blocks(function: Function, x: Array, size: int) -> Array:
    blocks = in_blocks(len(x), max(size, 1), "integrating")
    return np.concatenate([[], *(function(x[rows]) for rows in blocks)])


def _plain_axis(correlation: Correlation, column: int, low: float, high: float) -> Target:
    if low == high:
        return Target(lambda x: correlation._along(x - low, column, 0), 1.0)

    def block(x: Array) -> Array:
        nodes, weights = correlation.quadrature(x, 0.0, high - low, column)
        return correlation._along(np.subtract.outer(x, nodes), column, 0) @ weights

    # Each centre may add a kink, and so nodes, to its block's rule.
    size = 128 if correlation._features(column).kinks else 2048
    variance = correlation.integrals([low], low, high, column).double
    return Target(lambda x: _by_blocks(block, x - low, size), variance)


def _weighted_axis(
    correlation: Correlation, column: int, weight: Curve, low: float, high: float
) -> Target:
    curve, features = correlation._curve(column)
    edges = piece_edges(weight, low, high, "weight")
    hints = np.r_[features.kinks, features.length * 2.0 ** np.arange(-2, 30)]

    def lag_edges(reach: float) -> Array:
        lags = piece_edges(curve, 0.0, reach, "correlation", hints=hints, scan=16)
        return np.r_[-lags[:0:-1], lags]

    within = lag_edges(high - low)

    def psi(x: Array) -> Array:
        reach = max(high - x.min(initial=low), x.max(initial=high) - low)
        lags = within if reach <= high - low else lag_edges(reach)

        def block(centres: Array) -> Array:
            # Each centre gets its own rule, cut wherever the weight or the correlation needs it.
            cuts = np.clip(np.add.outer(centres, lags), low, high)
            cuts = np.sort(np.hstack([cuts, np.tile(edges, (len(centres), 1))]))
            nodes, weights = gauss_rule(cuts)
            live = weights > 0  # clipping leaves many empty panels
            weights[live] *= weight(nodes[live]) * curve((nodes - centres[:, None])[live])
            return weights.sum(axis=1) / (high - low)

        size = BLOCK // (ORDER * (len(lags) + len(edges)))
        return _by_blocks(block, x, size)

    smooth_between = piece_edges(psi, low, high, "weight", hints=edges, scan=8)
    nodes, weights = gauss_rule(np.union1d(edges, smooth_between))
    return Target(psi, float(weights @ (weight(nodes) * psi(nodes))) / (high - low))


def _on_grid(correlation: Correlation, weight: Function, bounds: Array, side: int) -> Target:
    """A weight that is no product is replaced by masses on a grid of Gauss-Legendre nodes."""
    cells = max(side // 8, 1)
    unit, shares = gauss_rule(np.linspace(0, 1, cells + 1), side // cells)
    axes = [low + (high - low) * unit for low, high in bounds]
    points = np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1)
    masses = weight(points.reshape(-1, len(axes))).reshape(points.shape[:-1])
    masses = masses * reduce(np.multiply.outer, [shares] * len(axes))

    def factor(x: Array, column: int) -> Array:
        return correlation._along(np.subtract.outer(x, axes[column]), column, 0)

    # The grid's correlation matrix is a Kronecker product: apply it one input at a time.
    smoothed = masses
    for j, axis in enumerate(axes):
        smoothed = np.tensordot(smoothed, factor(axis, j), (0, 0))

    def block(X: Array) -> Array:
        sums = np.tensordot(factor(X[:, 0], 0), masses, 1)
        for j in range(1, len(axes)):
            sums = np.einsum("mk,mk...->m...", factor(X[:, j], j), sums)
        return sums

    size = 4 * BLOCK * len(unit) // masses.size
    return Target(lambda X: _by_blocks(block, X, size), float(np.sum(masses * smoothed)))
