"""A small chemical kinetics simulator of our own.

Sacks, Schiller and Welch (1989) do not give their combustion codes. This invented network is a
stand-in of the same kind: linear differential equations, with rate constants for inputs and a
log concentration for the output. Pure A reacts for one unit of time:

    A -> B (k1),  B -> C (k2),  B -> A (k3),  C -> B (k4),  A, B, C -> waste (k5, k6, k7).

Input j runs from -1/2 to 1/2 and multiplies the nominal k_j by 10^x_j.
"""

import numpy as np
from scipy.linalg import expm

from dace._base.checks import as_count
from dace._base.types import Array
from dace.ch1_experiments.simulator import Simulator

NOMINAL_RATES = np.array([3.0, 2.0, 1.0, 0.5, 0.5, 1.0, 1.0])


def _log_concentration(X: Array) -> Array:
    """log [C] at time 1. Rates beyond the columns of X keep their nominal values."""
    exponents = np.pad(X, ((0, 0), (0, len(NOMINAL_RATES) - X.shape[1])))
    k1, k2, k3, k4, k5, k6, k7 = (NOMINAL_RATES * 10**exponents).T
    zero = np.zeros(len(X))
    # d[A, B, C]/dt = K [A, B, C], which the matrix exponential solves.
    K = np.array([[-k1 - k5, k3, zero], [k1, -k2 - k3 - k6, k4], [zero, k2, -k4 - k7]])
    return np.log(expm(np.moveaxis(K, -1, 0))[:, 2, 0]) if len(X) else zero


def kinetics(d: int = 2) -> Simulator:
    """Our stand-in for the paper's kinetics codes, with its first d of 7 rates as inputs."""
    if as_count(d, "d") > len(NOMINAL_RATES):
        raise ValueError(f"d must be at most {len(NOMINAL_RATES)}, the number of rates, not {d}.")
    return Simulator("kinetics", _log_concentration, {f"x{j + 1}": (-0.5, 0.5) for j in range(d)})
