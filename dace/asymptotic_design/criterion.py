"""h-bar: the average of the limiting mean squared error over a region (Lim et al. 2002, eq. 25).

The error of `solve_limit` is Z q(x) for orthonormal q, so h-bar is the sum of the squares of Z.
The paper's form, a difference of two traces, is the same number but loses digits to cancellation.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, logsumexp

from dace._base.checks import as_bounds, as_count, as_inputs, column_names, warn
from dace._base.types import Array, Bounds
from dace.asymptotic_design.limit import degeneracy, ranks, solve_limit
from dace.asymptotic_design.polynomials import Polynomials, polynomials_for
from dace.ch6_criteria.region import Axis, Weight, as_axes


def limiting_imse(X: ArrayLike, *, bounds: Bounds | None = None, weight: Weight = None) -> float:
    """The h-bar for which the IMSE of the runs X is about (2 theta)^degree h-bar at a small theta.

    The model has no trend, variance 1, and one Gaussian theta for all inputs in the units given.
    The degree is `limiting_degree(n, d)`. A degenerate design, such as a grid, gets a warning and
    its true limit, which is infinite if its IMSE falls like a lower power of theta.

    Parameters
    ----------
    X : the (n, d) runs.
    bounds : the box to average over, as a (d, 2) array or a dictionary from names to
        (lower, upper). By default it is the unit cube.
    weight : a function of one input, or a SciPy distribution, for all inputs or in a list with
        one for each. The average is weighted by their product.
    """
    runs = as_inputs(X)
    box = as_bounds(bounds, runs.shape[1], column_names(X, "X"))
    axes = as_axes(box, len(box), weight, None)
    basis = polynomials_for(len(runs), axes)
    if runs.shape[1] == 1 and len(np.unique(runs)) == len(runs):
        return _in_range(_log_in_one_input(runs[:, 0], axes[0]))
    values, rank = _checked_values(basis, runs), None
    if problem := degeneracy(basis, runs):
        of_lower, of_all = ranks(values, basis.lower)
        if of_lower < basis.lower:
            warn(f"{problem} Its IMSE falls like a lower power of theta, so h-bar is infinite.")
            return np.inf
        warn(f"{problem} Its h-bar is larger than that of designs very close to it.")
        rank = of_all - of_lower
    G, B = values[:, : basis.lower], values[:, basis.lower :] * basis.norms
    Z = solve_limit(G, B, np.diag(basis.norms), rank)[1]
    return _in_range(np.log(np.sum(Z**2)) + basis.log_unit)


def limiting_imse_gradient(
    X: ArrayLike, *, bounds: Bounds | None = None, weight: Weight = None
) -> Array:
    """The (n, d) derivatives of `limiting_imse` with respect to the runs; see it for more."""
    runs = as_inputs(X)
    box = as_bounds(bounds, runs.shape[1], column_names(X, "X"))
    basis = polynomials_for(len(runs), as_axes(box, len(box), weight, None))
    _checked_values(basis, runs)
    if problem := degeneracy(basis, runs):
        raise ValueError(f"{problem} At such a design h-bar has no gradient.")
    log_value, log_gradient = log_criterion(basis, runs)
    return _in_range(log_value + basis.log_unit) * log_gradient


def limiting_imse_bound(
    n: int, d: int, *, bounds: Bounds | None = None, weight: Weight = None
) -> float:
    """A value of `limiting_imse` that no design of n runs in d inputs can go below.

    Each run beyond those that the lower degrees need can remove one polynomial of the top degree
    from the error. At best it removes the largest ones and disturbs nothing else. `bounds` and
    `weight` are as for `limiting_imse`.
    """
    basis = polynomials_for(as_count(n, "n"), as_axes(bounds, as_count(d, "d"), weight, None))
    return _in_range(np.log(least_error(basis, n)) + basis.log_unit)


def least_error(basis: Polynomials, n: int) -> float:
    """`limiting_imse_bound` in the unit of the basis."""
    return float(np.sum(np.sort(basis.norms)[: len(basis.powers) - n] ** 2))


def log_criterion(basis: Polynomials, X: Array, ridge: float = 0.0) -> tuple[float, Array]:
    """log h-bar in the unit of the basis, and its gradient in X.

    A `ridge` adds that multiple of |c|^2 to h, as independent noise in the runs would.
    """
    values, lower, top = basis(X), basis.lower, np.diag(basis.norms)
    B = values[:, lower:] * basis.norms
    if ridge:
        B = np.hstack([B, np.sqrt(ridge) * np.eye(len(X))])
        top = np.pad(top, ((0, len(X)), (0, 0)))
    C, Z = solve_limit(values[:, :lower], B, top)
    value = np.sum(Z**2)
    # The weights are optimal, so only the direct effects of B and of the constraint on G count.
    by_B = 2 * C @ Z.T
    by_G = -by_B @ (B.T @ C[:, :lower])
    by_values = np.hstack([by_G, by_B[:, : len(basis.norms)] * basis.norms])
    return float(np.log(value)), basis.pullback(X, by_values) / value


def _log_in_one_input(x: Array, axis: Axis) -> float:
    """The error in x^n is the product of the distances to the runs, which needs no solve."""
    nodes, weights = axis.gauss_rule(len(x) + 1)
    with np.errstate(divide="ignore"):
        logs = np.log(np.abs(nodes[:, None] - x)).sum(axis=1)
    return logsumexp(2 * logs, b=weights) - gammaln(len(x) + 1)


def _checked_values(basis: Polynomials, runs: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        values = basis(runs)
    if not np.abs(values).max() < 1e100:
        raise ValueError("Some runs of X lie very far outside bounds. Are both in the same units?")
    return values


def _in_range(log_value: float) -> float:
    if not abs(log_value) < 700:
        raise ValueError(
            f"h-bar is about 1e{log_value / np.log(10):.0f}, beyond the range of floating-point "
            "numbers. It grows like the region's size to twice the degree, so rescale the inputs."
        )
    return float(np.exp(log_value))
