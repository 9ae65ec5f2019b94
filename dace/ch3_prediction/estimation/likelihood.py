"""The criteria that estimation minimises, each with its derivative in the matrix K.

A derivative is the lower triangle of the symmetric G with d(criterion) = trace(G dK).
"""

import numpy as np
from scipy.linalg.blas import dsymv, dsyr, dsyr2, dsyrk

from dace._base.types import Array
from dace.ch3_prediction.solvers.least_squares import LeastSquares, Solution

TOLERATED_MISS = 1e-4  # for outputs scaled to a spread of 1


def degrees_of_freedom(solver: LeastSquares, restricted: bool) -> int:
    n, p = solver.Q.shape
    return n - p if restricted else n


def deviance(solver: LeastSquares, solution: Solution, variance: float, restricted: bool) -> float:
    """Minus twice the log-likelihood (Santner et al. 2014, eq. 3.3.11), or the restricted one.

    The restricted likelihood has the term log det F' K^-1 F, which the draft's eq. 3.3.16 omits.
    """
    value = degrees_of_freedom(solver, restricted) * np.log(2 * np.pi * variance)
    value += solver.log_det + solution.sum_of_squares / variance
    return value + solver.log_det_information if restricted else value


def deviance_derivative(
    solver: LeastSquares, solution: Solution, variance: float, restricted: bool
) -> Array:
    """G = P - w w' / variance for the weights w, with K^-1 in place of P if not restricted."""
    P = solver.residual_precision() if restricted else solver.inverse()
    return dsyr(-1 / variance, solution.weights, a=P, lower=True, overwrite_a=True)


def cross_validation(P: Array, solution: Solution) -> float:
    """n log of the sum of squared leave-one-out errors w_i / P_ii (eq. 3.3.17).

    The logarithm puts it on the scale of a deviance, and leaves its minimum where it is.
    """
    errors = solution.weights / P.diagonal()
    return len(P) * float(np.log(errors @ errors))


def cross_validation_derivative(P: Array, solution: Solution) -> Array:
    """From dP = -P dK P and dw = -P dK w."""
    diagonal = P.diagonal()
    errors, full = solution.weights / diagonal, P + np.tril(P, -1).T
    factor = len(P) / (errors @ errors)
    G = dsyrk(2 * factor, full * (errors / np.sqrt(diagonal)), lower=True)
    pulled = full @ (errors / diagonal)
    return dsyr2(-factor, pulled, solution.weights, a=G, lower=True, overwrite_a=True)


def jitter_penalty(solver: LeastSquares, solution: Solution) -> float:
    """n log(1 + (m / TOLERATED_MISS)^2), where m is the RMS by which the mean misses the runs.

    Jitter acts like noise: run i is missed by jitter w_i. Left alone, cross-validation would
    exploit that, and choose a singular matrix for the smoothing that its jitter brings.
    """
    misses = solver.jitter * solution.weights / TOLERATED_MISS
    return len(misses) * float(np.log1p(misses @ misses / len(misses)))


def jitter_penalty_derivative(solver: LeastSquares, solution: Solution, P: Array) -> Array:
    """From d(w'w) = -2 w' P dK w."""
    w, rate = solution.weights, (solver.jitter / TOLERATED_MISS) ** 2
    factor = rate / (1 + rate * (w @ w) / len(w))
    return dsyr2(-factor, dsymv(1.0, P, w, lower=True), w, lower=True)
