"""The estimation criteria when the data are values and first derivatives together."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg.blas import dgemm, dsymv, dsyr2, dsyr2k

from dace._base.types import Array
from dace.ch2_processes import Correlation
from dace.ch2_processes.derivatives import (
    blocks,
    differentiable_blocks,
    differentiable_members,
    least_jitter,
)
from dace.ch3_prediction.data.gradients import GradientRuns
from dace.ch3_prediction.estimation import likelihood
from dace.ch3_prediction.estimation.objective import Estimate, Objective, System
from dace.ch3_prediction.estimation.prior import LengthPrior
from dace.ch3_prediction.solvers.least_squares import LeastSquares, Solution, factorize


def factorize_joint(
    C: Array,
    F: Array,
    nugget: Array,
    floor: float,
    *,
    always_jitter: bool = False,
    jitter: float = 0.0,
) -> LeastSquares:
    """Factorise C + diag(nugget), with any jitter in proportion to the diagonal of C.

    The slopes in a quiet input can have 1e-10 of the variance of the values. One jitter for
    all would drown them, so C is factorised as the correlation matrix that it stands for.
    """
    sd = np.sqrt(C.diagonal())
    unit = (C / sd / sd[:, None]).T
    solver = factorize(
        unit, F / sd[:, None], nugget + floor, always_jitter=always_jitter, jitter=jitter
    )
    return replace(solver, L=solver.L * sd[:, None], jitter=solver.jitter + floor)


def joint_solver(runs: GradientRuns, estimate: Estimate, jitter: float = 0.0) -> LeastSquares:
    C = runs.square(blocks(estimate.correlation, runs.X, runs.X, runs.units))
    nugget = runs.on_values(estimate.nugget)
    return factorize_joint(C, runs.F, nugget, least_jitter(estimate.correlation), jitter=jitter)


class GradientObjective(Objective):
    """`Objective` for the likelihood of Morris, Mitchell and Ylvisaker (1993), eq. 1.22.

    Noise is in the values only. Cross-validation leaves out whole runs and scores their values.
    """

    runs: GradientRuns

    def __init__(
        self,
        runs: GradientRuns,
        family: Correlation,
        method: str,
        variance: float | None = None,
        prior: LengthPrior | None = None,
    ) -> None:
        super().__init__(runs, differentiable_members(family), method, variance, prior)
        self._family, self._floor = family, least_jitter(family)

    def _system(self, u: Array, nugget: Array | float) -> System:
        runs = self.runs
        array, pullback = differentiable_blocks(
            self._family, self.space.correlation(u), runs.X, runs.X, runs.units, True
        )
        diagonal, shape = runs.on_values(nugget), array.shape
        solver = factorize_joint(
            runs.square(array), runs.F, diagonal, self._floor, always_jitter=True
        )

        def chain_rule(G: Array) -> Array:
            # The diagonal counts once where a pair counts twice, and its jitter moves with it.
            G.T.flat[:: len(G) + 1] *= (1 + solver.jitter) / 2
            n, k, W = len(runs.y), len(runs.used), np.zeros(shape)
            W[np.ix_(runs.used, runs.used)] = G.T.reshape(n, k, n, k).transpose(1, 3, 0, 2)
            return 2 * pullback(W)

        return solver, diagonal, chain_rule

    def _cross_validation(
        self, solver: LeastSquares, solution: Solution
    ) -> tuple[float, Callable[[], Array]]:
        return _whole_run_criterion(self.runs, solver, solution)


def whole_run_errors(solver: LeastSquares, weights: Array, n: int) -> tuple[Array, Array]:
    """Each run's (n, k) errors when predicted from the others, and their (n, k, k) covariances.

    Dubrule's formula holds for blocks: with P_ii the block of P for run i, the errors are
    P_ii^-1 w_i, and their covariance is P_ii^-1. Here P_ii = T'T, by QR, so that rounding
    cannot make a variance negative.
    """
    projected = _projected(solver)
    T = np.linalg.qr(projected.T.reshape(n, -1, len(projected)).swapaxes(1, 2), mode="r")
    root = np.linalg.inv(T)
    covariances = root @ root.swapaxes(1, 2)
    return np.einsum("ipq,iq->ip", covariances, weights.reshape(n, -1)), covariances


def _projected(solver: LeastSquares) -> Array:
    """The matrix M with M'M = P."""
    return solver._inverse_factor - solver.Q @ (solver.Q.T @ solver._inverse_factor)


def _whole_run_criterion(
    runs: GradientRuns, solver: LeastSquares, solution: Solution
) -> tuple[float, Callable[[], Array]]:
    """`likelihood.cross_validation` plus `jitter_penalty`, and a function for their derivative."""
    n, w = len(runs.y), solution.weights
    errors, covariances = whole_run_errors(solver, w, n)
    squares = errors[:, 0] @ errors[:, 0]
    rate, on_values = (solver.jitter / likelihood.TOLERATED_MISS) ** 2, w * runs.on_values(1.0)
    misses = rate * (on_values @ on_values) / n

    def derivative() -> Array:
        # From dw = -P dK w and dP = -P dK P, applied to errors_i = P_ii^-1 w_i.
        projected = _projected(solver)
        P = dgemm(1.0, projected, projected, trans_a=True)
        by_run = P.T.reshape(n, -1, len(P))
        pulled = np.einsum("ip,ipa->ai", errors[:, :1] * covariances[:, 0], by_run)
        G = dsyr2k(n / squares, pulled, np.einsum("ip,ipa->ai", errors, by_run), lower=True)
        direction = n / squares * pulled.sum(axis=1) + dsymv(rate / (1 + misses), P, on_values)
        return dsyr2(-1.0, direction, w, a=G, lower=True, overwrite_a=True)

    return n * float(np.log(squares) + np.log1p(misses)), derivative
