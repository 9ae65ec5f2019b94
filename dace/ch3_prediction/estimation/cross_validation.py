"""The cross-validation criterion (Santner et al. 2014, eq. 3.3.17), and its derivative in K.

Leave out the data B of one site. Their errors are e = P_BB^-1 w_B (Dubrule 1983), for the weights
w = P y. The derivative follows from dP = -P dK P and dw = -P dK w.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dsyr2, dsyr2k

from dace._base.types import Array
from dace.ch3_prediction.data.runs import Runs
from dace.ch3_prediction.solvers.least_squares import LeastSquares

TOLERATED_MISS = 1e-4  # for outputs scaled to a spread of 1


def cross_validation(
    runs: Runs, factors: LeastSquares, w: Array
) -> tuple[float, Callable[[], Array]]:
    """n log of the sum of the squared errors in the values: on the scale of a deviance."""
    n, is_value = len(runs.y), runs.on_values(1.0)
    covariances = factors.left_out_covariances(runs.sites)
    errors = [
        np.einsum("ipq,iq->ip", C, w[B]) for B, C in zip(runs.sites, covariances, strict=True)
    ]
    scored = [e * is_value[B] for B, e in zip(runs.sites, errors, strict=True)]
    squares = sum(np.sum(e**2) for e in scored)

    def derivative() -> Array:
        P = factors.residual_precision()
        P += np.tril(P, -1).T
        pulled, spread = [], []  # P times P_BB^-1 e and P times e, with a column for each site
        for B, C, e, s in zip(runs.sites, covariances, errors, scored, strict=True):
            pulled.append(np.einsum("ip,ipa->ai", np.einsum("ipq,iq->ip", C, s), P[B]))
            spread.append(np.einsum("ip,ipa->ai", e, P[B]))
        G = dsyr2k(n / squares, np.hstack(pulled), np.hstack(spread), lower=True)
        direction = n / squares * np.hstack(pulled).sum(axis=1)
        return dsyr2(-1.0, direction, w, a=G, lower=True, overwrite_a=True)

    return n * float(np.log(squares)), derivative


def miss_penalty(runs: Runs, factors: LeastSquares) -> tuple[float, Callable[[], Array]]:
    """n log(1 + (m / TOLERATED_MISS)^2), where m is the RMS by which the mean misses the runs.

    Jitter acts like noise: run i is missed by jitter w_i. Left alone, a criterion may choose a
    singular matrix for the smoothing that its jitter brings.
    """
    n, w = len(runs.y), factors.solve(runs.z).weights
    on_values, rate = w * runs.on_values(1.0), (factors.jitter / TOLERATED_MISS) ** 2
    misses = rate * (on_values @ on_values) / n

    def derivative() -> Array:
        return dsyr2(-rate / (1 + misses), factors.solve(on_values).weights, w, lower=True)

    return n * float(np.log1p(misses)), derivative
