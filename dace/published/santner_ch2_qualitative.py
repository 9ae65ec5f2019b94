"""Santner, Williams and Notz (2014), section 2.3: its formulas, each tried on one example."""

from itertools import product
from math import exp, log, sqrt

import numpy as np

from dace._base.types import Array
from dace.ch2_processes import Gaussian
from dace.ch2_processes.qualitative.cross_correlations import Exchangeable, Kronecker, McMillan
from dace.ch2_processes.qualitative.indicators import pair_indicator_rates, tau_from_indicators
from dace.published.entry import Entry

# The draft gives no numbers, so these are ours. It counts levels from 1, and the code from 0.
RATES = np.array([0.1, 0.2, 0.4, 0.8])
GAMMA = np.array([[0.30, 0.05, 0.10], [0.05, 0.20, 0.02], [0.10, 0.02, 0.40]])
OMEGA = np.array([[0.5, 0.2, 0.0], [0.2, 0.3, 0.1], [0.0, 0.1, 0.4]])
LOADINGS = np.array([0.9, 0.6, 0.3])


def _log_tau() -> Array:
    """From the definition: the Gaussian family on the pair indicators of T = 4 levels."""
    W = [[t in pair for pair in product(range(3), repeat=2)] for t in range(4)]
    return np.log(Gaussian(GAMMA.ravel())(W))


def _gamma() -> Array:
    return pair_indicator_rates(np.exp(_log_tau()))


def _off_diagonal_sum(i: int) -> float:
    return float(GAMMA[i].sum() - GAMMA[i, i])


def _printed_diagonal_gamma() -> float:
    return -_log_tau()[0, 1:].sum() / 2 + _log_tau()[3, 1:3].sum() / 2


def _shared_and_own(loadings: Array) -> Array:
    """A A' for processes that each mix a common process with one of their own."""
    A = np.column_stack([loadings, np.diag(np.sqrt(1 - loadings**2))])
    return A @ A.T


def _printed_kronecker_process() -> float:
    """E N(x) N(x') for the product N of two independent processes, each with correlation R."""
    return float(Gaussian(2.0).along(0.5)) ** 2


def _kronecker_model() -> float:
    model = Gaussian(2.0).on(0) * Kronecker([Exchangeable(0.5), Exchangeable(0.8)]).on(1, 2)
    return model([[0.0, 0, 0], [0.5, 0, 0]])[0, 1]


ENTRIES = [
    Entry(
        "Section 2.3, indicators",
        "τ₁τ₂ for γ = (0.1, 0.2, 0.4, 0.8)",
        lambda: exp(-RATES[0]) * exp(-RATES[1]),
        lambda: Gaussian(RATES)(np.eye(4))[0, 1],
    ),
    Entry(
        "Section 2.3, indicators",
        "factor for level 1 with itself",
        lambda: exp(-RATES[0]) ** 2,
        lambda: Gaussian(RATES)(np.eye(4))[0, 0],
        "corrected",
        "The product τₛτₜ is for two different levels. At equal levels no indicator differs, "
        "so the factor is 1.",
        correction="1.000000",
    ),
    Entry(
        "Section 2.3, McMillan",
        "τ₁₂ for θ = (0.1, 0.2, 0.4, 0.8)",
        lambda: exp(-(RATES[0] + RATES[1])),
        lambda: McMillan(np.exp(-RATES)).matrix()[0, 1],
    ),
    Entry(
        "Section 2.3, McMillan",
        "τ₁₁",
        lambda: exp(-(RATES[0] + RATES[0])) * 0,  # the indicator of i ≠ j
        lambda: McMillan(np.exp(-RATES)).matrix()[0, 0],
        "corrected",
        "In our copy the indicator I[i ≠ j] multiplies the exponential, which makes the diagonal "
        "0. It belongs in the exponent, so that the diagonal is 1.",
        correction="1.000000",
    ),
    Entry(
        "Section 2.3, Kronecker",
        "levels (1, 1) and (2, 2), factors 0.5 and 0.8",
        lambda: np.kron([[1, 0.5], [0.5, 1]], [[1, 0.8], [0.8, 1]])[0, 3],
        lambda: Kronecker([Exchangeable(0.5), Exchangeable(0.8)])([[0, 0], [1, 1]])[0, 1],
    ),
    Entry(
        "Section 2.3, pair indicators",
        "-ln τ₁₂ from γ, T = 4",
        lambda: (
            GAMMA[0, 0]
            + GAMMA[1, 1]
            - 4 * GAMMA[0, 1]
            + 2 * _off_diagonal_sum(0)
            + 2 * _off_diagonal_sum(1)
        ),
        lambda: -_log_tau()[0, 1],
    ),
    Entry(
        "Section 2.3, pair indicators",
        "-ln τ₄₂ from γ",
        lambda: GAMMA[1, 1] + 2 * _off_diagonal_sum(1),
        lambda: -_log_tau()[3, 1],
    ),
    Entry(
        "Section 2.3, pair indicators",
        "γ₁₂ from τ",
        lambda: (_log_tau()[0, 1] - _log_tau()[3, 1] - _log_tau()[0, 3]) / 4,
        lambda: _gamma()[0, 1],
    ),
    Entry(
        "Section 2.3, pair indicators",
        "γ₁₁ from τ",
        _printed_diagonal_gamma,
        lambda: _gamma()[0, 0],
        "corrected",
        "The formula for a diagonal γ holds for T = 3 only. In general it needs the further term "
        "(T - 3)/2 times the logarithm of the correlation between levels i and T.",
        correction="0.300000",
    ),
    Entry(
        "Section 2.3, Ω form",
        "-ln τ₁₂ from Ω",
        lambda: OMEGA[0, 0] + OMEGA[0, 0] - 2 * OMEGA[0, 0],
        lambda: -log(tau_from_indicators(OMEGA)[0, 1]),
        "corrected",
        "Every subscript reads i,i in our copy, which may be the scan's doing. It should be "
        "-ln τᵢⱼ = ωᵢᵢ + ωⱼⱼ - 2ωᵢⱼ.",
        correction="0.400000",
    ),
    Entry(
        "Section 2.3, mixtures",
        "exchangeable τ₁₂ from the loading √0.6",
        lambda: _shared_and_own(np.full(3, sqrt(0.6)))[0, 1],
        lambda: Exchangeable(0.6).matrix(3)[0, 1],
    ),
    Entry(
        "Section 2.3, mixtures",
        "McMillan τ₁₂ from loadings 0.9 and 0.6",
        lambda: _shared_and_own(LOADINGS)[0, 1],
        lambda: McMillan(LOADINGS).matrix()[0, 1],
    ),
    Entry(
        "Section 2.3, mixtures",
        "Kronecker, one level at h = 0.5, θ = 2",
        _printed_kronecker_process,
        _kronecker_model,
        "corrected",
        "Read literally, a Kronecker product of J vectors of processes multiplies them, which "
        "gives the correlation R to the power J and is not Gaussian. The Kronecker product of "
        "the matrices A should act on independent processes, one for each combination of levels.",
        correction="0.606531",
    ),
]
