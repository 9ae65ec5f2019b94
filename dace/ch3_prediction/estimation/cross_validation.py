"""The cross-validation criterion (Santner et al. 2014, eq. 3.3.17), and its derivative in K.

Leave out the data B of one site. Their errors are e = P_BB^-1 w_B (Dubrule 1983), for the weights
w = P y. The derivative follows from dP = -P dK P and dw = -P dK w.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dsymv, dsyr2, dsyr2k

from dace._base.types import Array
from dace.ch3_prediction.data.runs import Runs
from dace.ch3_prediction.solvers.least_squares import LeastSquares

TOLERATED_MISS = 1e-4  # for outputs scaled to a spread of 1


def cross_validation(
    runs: Runs, factors: LeastSquares, w: Array
) -> tuple[float, Callable[[], Array]]:
    """n log of the sum of the squared errors in the values, which is on the scale of a deviance.

    Jitter acts like noise: run i is missed by jitter w_i. Left alone, the criterion would choose a
    singular matrix for the smoothing that its jitter brings, so the misses carry a penalty.
    """
    n, is_value = len(runs.y), runs.on_values(1.0)
    covariances = factors.left_out_covariances(runs.sites)
    errors = [
        np.einsum("ipq,iq->ip", C, w[B]) for B, C in zip(runs.sites, covariances, strict=True)
    ]
    scored = [e * is_value[B] for B, e in zip(runs.sites, errors, strict=True)]
    squares = sum(np.sum(e**2) for e in scored)
    rate = (factors.jitter / TOLERATED_MISS) ** 2
    misses = rate * np.sum((w * is_value) ** 2) / n

    def derivative() -> Array:
        P = factors.residual_precision()
        P += np.tril(P, -1).T
        pulled, spread = [], []  # P times P_BB^-1 e and P times e, with a column for each site
        for B, C, e, s in zip(runs.sites, covariances, errors, scored, strict=True):
            pulled.append(np.einsum("ip,ipa->ai", np.einsum("ipq,iq->ip", C, s), P[B]))
            spread.append(np.einsum("ip,ipa->ai", e, P[B]))
        G = dsyr2k(n / squares, np.hstack(pulled), np.hstack(spread), lower=True)
        direction = n / squares * np.hstack(pulled).sum(axis=1)
        direction += dsymv(rate / (1 + misses), P, w * is_value)
        return dsyr2(-1.0, direction, w, a=G, lower=True, overwrite_a=True)

    return n * float(np.log(squares) + np.log1p(misses)), derivative
