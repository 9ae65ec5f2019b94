"""The separable model of several outputs (Conti and O'Hagan 2010).

Outputs j and k at inputs x and x' have covariance Sigma_jk R(x - x'). With the trends and Sigma
profiled out, minus twice the restricted log-likelihood of q outputs is, up to a constant,

    q log det R + q log det F' R^-1 F + (n - p) log det S,

where S is the q by q matrix of generalised sums of squares and products of the residuals.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg.blas import dgemm, dsyrk

from dace._base.progress import Progress
from dace._base.types import Array
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.data.runs import Runs
from dace.ch3_prediction.estimation import likelihood
from dace.ch3_prediction.estimation.objective import Objective
from dace.ch3_prediction.estimation.prior import LengthPrior
from dace.ch3_prediction.estimation.search import Problem, search
from dace.ch3_prediction.fitting import assemble
from dace.ch3_prediction.kriging import Kriging
from dace.ch3_prediction.solvers.least_squares import LeastSquares, divide, factorize

NEGLIGIBLE = 1e-4  # a combination of outputs that varies this little is taken to be rounding


class SeparableObjective(Objective):
    """The criterion above, for the columns of Z, which must be linearly independent."""

    def __init__(self, runs: Runs, Z: Array, family: Correlation, method: str) -> None:
        super().__init__(runs, family, method, None, LengthPrior() if method == "map" else None)
        self.Z = Z

    def __call__(self, u: Array) -> tuple[float, Callable[[], Array]]:
        size, q, restricted = len(self.space.coordinates), self.Z.shape[1], self.method != "ml"
        R, pullback = self.space.matrix(u[:size])
        nugget = np.exp(u[-1]) if len(u) > size else 0.0
        solver = factorize(R, self.runs.F, nugget, always_jitter=True)
        freedom = likelihood.degrees_of_freedom(solver, restricted)
        # S = T'T, and the QR factorisation finds T without squaring the residuals.
        directions, T = np.linalg.qr(whitened_residuals(solver, self.Z))
        value = q * (solver.log_det + restricted * solver.log_det_information)
        value += 2 * freedom * float(np.log(np.abs(T.diagonal())).sum())
        by_prior = np.zeros(len(u))
        if self.prior:
            penalty, by_prior[self.lengths] = self.prior._penalty(u[self.lengths])
            value += penalty

        def gradient() -> Array:
            # As for one output, G = q P - freedom W S^-1 W', where W holds the weights.
            P = solver.residual_precision() if restricted else solver.inverse()
            G = dsyrk(-freedom, divide(solver.L, directions, transposed=True), q, P, lower=True)
            by_nugget = [nugget * np.trace(G)] * (len(u) - size)
            G[np.diag_indices(len(G))] /= 2
            return np.concatenate([2 * pullback(G), by_nugget]) + by_prior

        return value, gradient


def whitened_residuals(solver: LeastSquares, Z: Array) -> Array:
    """L^-1 (Z - F B) for the generalised least squares B, so that S is its Gram matrix."""
    whitened = divide(solver.L, Z)
    if not solver.T.size:
        return whitened
    return whitened - dgemm(1.0, solver.Q, dgemm(1.0, solver.Q, whitened, trans_a=True))


def fit_separable(
    outputs: Sequence[Runs],
    families: Sequence[Correlation],
    trend: Trend,
    method: str,
    starts: int | None,
    generator: np.random.Generator,
) -> tuple[tuple[Kriging, ...], Array]:
    """A model for each output, all with one correlation, and the outputs' correlation matrix."""
    runs = outputs[0]
    if any(len(each.rows) != len(runs.rows) for each in outputs):
        raise ValueError(
            "At repeated runs some outputs differ and others do not, so they cannot share one "
            "level of noise. Use separable=False."
        )
    Z = np.column_stack([each.z for each in outputs])
    # The criterion is the same for any basis of the outputs. Taking an orthogonal one lets us
    # leave out an output that is a combination of others, which would make det S zero.
    U, sizes, _ = np.linalg.svd(Z, full_matrices=False)
    basis = U[:, sizes > NEGLIGIBLE * sizes[0]]
    (n, p), q = runs.F.shape, basis.shape[1]
    objectives = [SeparableObjective(runs, basis, family, method) for family in families]
    first = objectives[0]
    if not first.coordinates or not q:
        estimate = first.without_search()
    elif q >= n - p:
        raise ValueError(
            f"The {len(outputs)} outputs vary in as many ways as {n} runs can show, so the "
            "separable likelihood says nothing about the correlation. Add runs, use "
            "separable=False, or reduce the outputs with fit_functional."
        )
    else:
        problems = {Problem(each, each.coordinates, n * q): each for each in objectives}
        with Progress("fitting") as progress:
            found = search(list(problems), starts or first.usual_starts, generator, progress)
        estimate = problems[found.problem].estimate(found.point)

    leader = assemble(runs, estimate, trend, method)
    others = (assemble(each, estimate, trend, method) for each in outputs[1:])
    models = (leader, *(replace(model, _solver=leader._solver) for model in others))
    residuals = whitened_residuals(leader._solver, Z)
    lengths = np.linalg.norm(residuals, axis=0)
    residuals = residuals / np.where(lengths > 0, lengths, 1.0)
    between = np.clip(residuals.T @ residuals, -1.0, 1.0)
    np.fill_diagonal(between, 1.0)
    return models, between
