"""Maximum entropy designs (Shewry and Wynn 1987).

The entropy of the whole process is that of the runs plus what remains given the runs. The total
is fixed, so the design that leaves least is the one whose own outputs are most uncertain.
"""

from functools import partial

import numpy as np

from dace._base.checks import as_inputs
from dace._base.messages import warn
from dace._base.multistart import multistart
from dace._base.progress import Progress
from dace._base.types import Array, ArrayLike, Bounds, Seed
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.trend import PolynomialBasis, Trend
from dace.ch3_prediction.solvers.least_squares import EPSILON, LeastSquares
from dace.ch6_criteria.maximum import box_around
from dace.ch6_criteria.model import Model, as_model, solve
from dace.ch6_criteria.search import as_search


def entropy(
    X: ArrayLike, correlation: Correlation, *, trend: Trend = 0, noise: float = 0.0
) -> float:
    """The entropy of the outputs at the runs X, in nats, for a process variance of 1.

        (n log(2 pi e) + log det R + log det F' R^-1 F) / 2

    With `trend=None` the last term is absent. Otherwise the coefficients have independent
    N(0, tau^2) priors, and this is the limit of the entropy minus p log(tau) as tau grows.
    A repeated run without noise makes it minus infinity. The arguments are as for `imse`.
    """
    runs = as_inputs(X)
    model = as_model(correlation, trend, noise, box_around(runs), runs)
    if len(model.distinct(runs)) < len(runs):
        return -np.inf
    if not _resolves(model, runs, 1e-3):
        warn(
            f"Rounding may have spoilt this entropy: {correlation!r} is too smooth for runs "
            "this close together."
        )
    solver, units = model.factorize(runs), 0.0
    if isinstance(model.basis, PolynomialBasis):  # back from scaled monomials to the user's
        units = float((model.basis.powers @ np.log(model.basis.radius)).sum())
    constant = len(runs) * (1 + float(np.log(2 * np.pi)))
    return (constant + solver.log_det + solver.log_det_information) / 2 + units


def entropy_design(
    n: int,
    d: int,
    correlation: Correlation,
    *,
    trend: Trend = 0,
    bounds: Bounds | None = None,
    noise: float = 0.0,
    existing: ArrayLike | None = None,
    initial: ArrayLike | None = None,
    starts: int | None = None,
    rng: Seed = None,
) -> Array:
    """The (n, d) runs in a box with the greatest `entropy` that a search can find.

    With `trend=None` this maximises det R. The arguments are as for `imse_design`.
    """
    search = as_search(n, d, correlation, trend, bounds, noise, existing, initial, starts, rng)
    model = search.resolvable(partial(_resolves, tolerance=1e-3))
    search.caution(model)
    if trend is None:
        return search.best(partial(log_shortfall, model))
    objective = partial(negative_log_determinant, model)

    def twice(start: Array, progress: Progress) -> tuple[float, Array]:
        # Once weakly correlated runs have spread out, the slopes are far below those at the
        # start. A second descent takes its scale from the slopes that are left.
        return search.local(objective, search.local(objective, start, progress)[1], progress)

    return multistart(twice, search.starts, tie=1e-12)[0][1]


def negative_log_determinant(model: Model, X: Array) -> tuple[float, Array]:
    """-log |det B| for the bordered matrix B, and its gradient from d log det B = tr(B^-1 dB)."""
    solver = model.factorize(X)
    return -solver.log_det - solver.log_det_information, -_gradient(model, X, solver)


def log_shortfall(model: Model, X: Array) -> tuple[float, Array]:
    """With no trend, the log of `shortfall`, and its gradient."""
    solver = model.factorize(X)
    value = shortfall(solver) + 1e-300
    return float(np.log(value)), -_gradient(model, X, solver) / value


def shortfall(solver: LeastSquares) -> float:
    """How far log det R falls short of that of independent data.

    When correlations are weak, det R rounds to 1. The share of each datum's variance that the
    earlier ones explain, a row of the Cholesky factor, still tells designs apart.
    """
    explained = (np.tril(solver.L, -1) ** 2).sum(axis=1)
    return float(np.log1p(explained / solver.L.diagonal() ** 2).sum())


def _gradient(model: Model, X: Array, solver: LeastSquares) -> Array:
    inverse = solve(solver, np.eye(sum(solver.Q.shape)))[0]
    return 2 * np.einsum("ia,iaj->ij", inverse[-len(X) :], model.slopes(X, X))


def _resolves(model: Model, X: Array, tolerance: float) -> bool:
    solver = model.factorize(X)
    return not solver.jitter and EPSILON * solver.inverse().trace() <= tolerance
