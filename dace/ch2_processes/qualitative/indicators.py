"""Cross-correlations as the Gaussian family on indicator variables (Santner et al. 2014, 2.3).

These forms let software for numeric inputs fit qualitative ones. Each is an exponential, so none
can give a correlation of zero or less, and with rates that are not negative they reach only some
of the positive ones.
"""

import numpy as np

from dace._base.types import Array, ArrayLike
from dace.ch2_processes.qualitative.levels import as_cross_matrix, as_symmetric


def tau_from_indicators(omega: ArrayLike) -> Array:
    """tau[s, t] = exp(-(I(s) - I(t))' omega (I(s) - I(t))), where I(t) is the t-th unit vector.

    `omega` is symmetric and (T, T), so -log tau[s, t] = omega_ss + omega_tt - 2 omega_st.
    A diagonal one gives McMillan's model, and a multiple of the identity the exchangeable one.
    It is an error if the result is not a correlation matrix.
    """
    rates = as_symmetric(omega, "omega")
    return _from_exponents(np.add.outer(rates.diagonal(), rates.diagonal()) - 2 * rates, "omega")


def indicator_rates(tau: ArrayLike) -> Array:
    """The `omega` of `tau_from_indicators` that gives a positive tau and whose rows sum to zero.

    If it has a negative eigenvalue, so has every other omega that gives this tau.
    """
    exponents = _exponents(tau)
    centred = exponents - exponents.mean(axis=0)
    return -(centred - centred.mean(axis=1, keepdims=True)) / 2


def tau_from_pair_indicators(gamma: ArrayLike) -> Array:
    """tau[s, t] = exp(-sum_pq gamma_pq (W_pq(s) - W_pq(t))^2), over all levels p, q but the last.

    W_pq(t) is 1 if t is p or q, and otherwise 0. `gamma` is symmetric and (T - 1, T - 1), so it
    has as many free entries as tau. It is an error if the result is not a correlation matrix.
    """
    rates = np.pad(as_symmetric(gamma, "gamma"), (0, 1))  # the last level is in no pair
    own = 2 * rates.sum(axis=1) - rates.diagonal()
    exponents = np.add.outer(own, own) - 4 * rates
    np.fill_diagonal(exponents, 0.0)
    return _from_exponents(exponents, "gamma")


def pair_indicator_rates(tau: ArrayLike) -> Array:
    """The one `gamma` of `tau_from_pair_indicators` that gives a positive tau.

    Its entries may be negative, and then the Gaussian family cannot reach this tau.
    """
    exponents = _exponents(tau)
    if len(exponents) < 2:
        raise ValueError("tau must be for two or more levels.")
    to_last = exponents[:-1, -1]
    rates = (np.add.outer(to_last, to_last) - exponents[:-1, :-1]) / 4
    np.fill_diagonal(rates, 0.0)
    np.fill_diagonal(rates, to_last - 2 * rates.sum(axis=1))
    return rates


def _from_exponents(exponents: Array, name: str) -> Array:
    tau = np.exp(np.minimum(-exponents, 300.0))
    return as_cross_matrix(tau, f"The tau that {name} gives").copy()


def _exponents(tau: ArrayLike) -> Array:
    matrix = as_cross_matrix(tau)
    if matrix.min() <= 0:
        s, t = np.unravel_index(matrix.argmin(), matrix.shape)
        raise ValueError(
            f"tau[{s}, {t}] is {matrix[s, t]:g}, but indicator variables give only positive "
            "correlations. Use Unrestricted(tau)."
        )
    return -np.log(matrix)
