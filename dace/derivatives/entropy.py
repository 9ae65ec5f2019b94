"""D-optimal designs for runs that report derivatives (Morris, Mitchell and Ylvisaker 1993).

The design that leaves least entropy elsewhere is the one whose own data are most uncertain:
it maximises the determinant of the covariance matrix of its values and derivatives.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from dace._base.boxes import free_inputs, sides, stretched
from dace._base.checks import as_generator, as_inputs, as_number, require_room
from dace._base.messages import warn
from dace._base.types import Array, ArrayLike, Bounds, IntArray, Seed
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.derivatives import as_matrix, blocks, least_jitter, require_differentiable
from dace.ch3_prediction.solvers.least_squares import EPSILON, LeastSquares, factorize
from dace.ch5_designs import maximin_design, maximin_index, min_distance
from dace.ch6_criteria.information import shortfall
from dace.ch6_criteria.model import as_given
from dace.ch6_criteria.search import as_search


def joint_log_det(X: ArrayLike, correlation: Correlation) -> float:
    """log det Psi, where Psi is the correlation matrix of the values and derivatives at X.

    This is the criterion of Morris et al. (1993), section 3, less a constant; larger is better.
    It is 0 for runs that are independent, and keeps its relative accuracy however near 0 it
    is. A repeated run makes it minus infinity. Inputs that the correlation ignores do not count.
    """
    runs = as_inputs(X)
    correlation = _checked(correlation, *runs.shape)
    if len(np.unique(runs[:, _active(correlation, runs)[0][1:] - 1], axis=0)) < len(runs):
        return -np.inf
    solver = _factorized(correlation, runs)
    _caution(correlation, solver, "this determinant")
    return -shortfall(solver)


def joint_log_det_limit(X: ArrayLike, theta: float) -> float:
    """The leading term of `joint_log_det` under `Gaussian(theta)` as theta grows (eq. A.10).

        -4 theta^2 J m^4 exp(-2 theta m^2)

    Here m is the smallest distance between runs and J the number of pairs at that distance, so
    in the limit a D-optimal design is a maximin design of least index.
    """
    exponent = as_number(theta, "theta", 0, np.inf) * min_distance(X) ** 2
    if not exponent:
        return -np.inf
    return -maximin_index(X) * float(2 * exponent * np.exp(-exponent)) ** 2


def joint_entropy_design(
    n: int,
    d: int,
    correlation: Correlation,
    *,
    bounds: Bounds | None = None,
    existing: ArrayLike | None = None,
    initial: ArrayLike | None = None,
    starts: int | None = None,
    rng: Seed = None,
) -> Array:
    """The (n, d) runs in a box with the greatest `joint_log_det` that a search can find.

    The arguments are as for `imse_design`. Any `existing` runs are taken to have gradients too.
    """
    generator = as_generator(rng)
    search = as_search(n, d, correlation, None, bounds, 0.0, existing, initial, starts, generator)
    _checked(correlation, n + len(search.existing), d)
    if n > 1 and all(given is None for given in (existing, initial, starts)):
        # In many inputs a descent sends each run to its nearest corner, and there it stays.
        limit = stretched(
            maximin_design(n, len(free_inputs(search.box)), rng=generator), search.box
        )
        search = replace(search, starts=[*search.starts[:8], limit])
    design = search.best(partial(_log_shortfall, correlation, sides(search.box, search.existing)))
    solver = _factorized(correlation, search.whole(design))
    _caution(correlation, solver, "the search")
    if len(search.whole(design)) > 1 and shortfall(solver) < 1e-290:
        warn(
            f"Under {correlation!r} these runs are independent to working precision, so many "
            "other designs are as good. dace.ch5_designs.maximin_design gives the limit."
        )
    return design


def _checked(correlation: Correlation, n: int, d: int) -> Correlation:
    require_room(n * (d + 1), n * (d + 1), f"{n:,} runs with {d:,} derivatives each")
    require_differentiable(as_given(correlation, d), correlation)
    return correlation


def _active(correlation: Correlation, X: Array) -> tuple[IntArray, Array]:
    """Which of a run's d + 1 numbers vary, and the units in which slopes have variance 1."""
    variances = blocks(correlation, X[:1], X[:1], np.ones(X.shape[1]))[:, :, 0, 0].diagonal()
    return np.flatnonzero(variances > 0), np.where(variances > 0, variances, 1.0)[1:] ** -0.5


def _factorized(correlation: Correlation, X: Array) -> LeastSquares:
    used, units = _active(correlation, X)
    Psi = as_matrix(blocks(correlation, X, X, units)[np.ix_(used, used)])
    return factorize(Psi.T, np.empty((len(Psi), 0)), least_jitter(correlation))


def _log_shortfall(correlation: Correlation, widths: Array, X: Array) -> tuple[float, Array]:
    """log(-log det Psi), and its gradient from d log det Psi = trace(Psi^-1 dPsi)."""
    solver, (used, units), n = _factorized(correlation, X), _active(correlation, X), len(X)
    lower = np.tril(solver.inverse(), -1)
    weights = (lower + lower.T).reshape(n, len(used), n, len(used)).transpose(1, 3, 0, 2)
    weights[:, :, np.arange(n), np.arange(n)] = 0.0  # a run's own block never changes
    gradient = np.empty(X.shape)
    # dPsi holds third derivatives of the correlation. Shifting the first argument of every pair
    # at once gives them for all the runs, from two evaluations for each input.
    for j, shift in enumerate(np.diag(1e-5 * np.minimum(units, widths))):
        up, down = (blocks(correlation, X - X[0] + s, X - X[0], units) for s in (shift, -shift))
        change = (up - down)[np.ix_(used, used)]
        gradient[:, j] = np.einsum("pqik,pqik->i", weights, change) / shift[j]
    value = shortfall(solver) + 1e-300
    return float(np.log(value)), -gradient / value


def _caution(correlation: Correlation, solver: LeastSquares, what: str) -> None:
    error = max(EPSILON, least_jitter(correlation))
    if solver.jitter or error * solver.inverse().trace() > 1e-3:
        warn(
            f"Rounding may have spoilt {what}: {correlation!r} is too smooth for values and "
            "derivatives at runs this close together. Use shorter correlation lengths."
        )
