"""Expectations and probabilities of a normal output, as logarithms.

Late in a search they underflow over most of the region. Their logarithms still slope towards the
peaks (Ament, Daulton, Eriksson, Balandat and Bakshy 2023).
"""

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from dace._base.types import Array

FARTHEST = 1e100  # standard deviations, which can still be squared


def standardized(gap: Array, sd: Array) -> Array:
    """gap / sd, kept finite. An sd of 0 gives a huge number with the sign of the gap."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.clip(np.where(gap == 0, 0.0, gap / sd), -FARTHEST, FARTHEST)


def log_ramp(z: Array) -> Array:
    """log E max(z + Z, 0) = log(z Phi(z) + phi(z)), for a standard normal Z."""
    right, left = np.maximum(z, -1.0), np.minimum(z, -1.0)
    direct = np.log(right * ndtr(right) + np.exp(-(right**2) / 2) / np.sqrt(2 * np.pi))
    # On the left take out phi(z). What remains, 1 + z Phi / phi, tends to 1 / z^2 - 3 / z^4.
    remainder = np.where(
        left > -1e3,
        1 + left * np.sqrt(np.pi / 2) * erfcx(-left / np.sqrt(2)),
        (1 - 3 / left**2) / left**2,
    )
    return np.where(z > -1, direct, np.log(remainder / np.sqrt(2 * np.pi)) - left**2 / 2)


def log_improvement(gain: Array, sd: Array) -> Array:
    """log E max(G, 0), for a normal G with mean `gain`."""
    with np.errstate(divide="ignore"):
        certain = np.log(np.maximum(gain, 0.0))
        return np.where(sd > 0, np.log(sd) + log_ramp(standardized(gain, sd)), certain)


def log_between(mean: Array, sd: Array, low: float, high: float) -> Array:
    """log P(low <= Y <= high), for a normal Y."""
    a, b = standardized(low - mean, sd), standardized(high - mean, sd)
    # By symmetry, work in the left tail, where Phi keeps its digits.
    a, b = np.where(a + b > 0, [-b, -a], [a, b])
    with np.errstate(divide="ignore"):
        uncertain = log_ndtr(b) + np.log(-np.expm1(np.minimum(log_ndtr(a) - log_ndtr(b), 0.0)))
    return np.where(sd > 0, uncertain, np.where((low <= mean) & (mean <= high), 0.0, -np.inf))
