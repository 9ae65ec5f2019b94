"""h-bar: the average of the limiting mean squared error over a region (Lim et al. 2002, eq. 25).

The error of `solve_limit` is Z q(x) for orthonormal q, so h-bar is the sum of the squares of Z.
The paper's form, a difference of two traces, is the same number but loses digits to cancellation.
"""

from typing import Any

import numpy as np
from scipy.special import gammaln, logsumexp

from dace._base.boxes import as_box, free_inputs
from dace._base.checks import as_count, as_inputs
from dace._base.labels import column_names
from dace._base.messages import column_label, warn
from dace._base.types import Array, ArrayLike, Bounds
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
    bounds, weight : as for `dace.ch6_criteria.imse`. An input that is held fixed is left out,
        and all the runs must have its value.
    """
    runs, axes, _ = _in_free_inputs(X, bounds, weight)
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
    runs, axes, free = _in_free_inputs(X, bounds, weight)
    basis = polynomials_for(len(runs), axes)
    _checked_values(basis, runs)
    if problem := degeneracy(basis, runs):
        raise ValueError(f"{problem} At such a design h-bar has no gradient.")
    log_value, log_gradient = log_criterion(basis, runs)
    gradient = np.zeros((len(runs), len(free)))
    gradient[:, free] = _in_range(log_value + basis.log_unit) * log_gradient
    return gradient


def limiting_imse_bound(
    n: int, d: int, *, bounds: Bounds | None = None, weight: Weight = None
) -> float:
    """A value of `limiting_imse` that no design of n runs in d inputs can go below.

    Each run beyond those that the lower degrees need can remove one polynomial of the top degree
    from the error. At best it removes the largest ones and disturbs nothing else. `bounds` and
    `weight` are as for `limiting_imse`.
    """
    axes = as_axes(bounds, as_count(d, "d"), weight, None)
    free = free_inputs(as_box(bounds, d)[0])
    basis = polynomials_for(as_count(n, "n"), [axes[j] for j in free])
    return _in_range(np.log(least_error(basis, n)) + basis.log_unit)


def _in_free_inputs(X: Any, bounds: Any, weight: Weight) -> tuple[Array, list[Axis], np.ndarray]:
    """The runs and axes without the inputs that `bounds` holds fixed, and which are left."""
    runs = as_inputs(X)
    box, names = as_box(bounds, runs.shape[1], column_names(X, "X"))
    axes, free = as_axes(box, len(box), weight, None, names), box[:, 0] < box[:, 1]
    for j in np.flatnonzero(~free & (runs != box[:, 0]).any(axis=0)):
        raise ValueError(
            f"bounds holds {column_label(int(j), names)} at {box[j, 0]:g}, so every run of X must "
            "have that value there. To average over a slice through other runs, use imse."
        )
    return runs.compress(free, axis=1), [axes[j] for j in free_inputs(box)], free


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
