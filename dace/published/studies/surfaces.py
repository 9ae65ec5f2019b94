"""Random test surfaces on the unit square (Santner, Williams and Notz 2014, section 3.4)."""

from functools import partial

import numpy as np
from scipy.linalg import solve

from dace._base.checks import as_generator, as_number
from dace._base.types import Array, Seed
from dace.ch1_experiments import Simulator
from dace.ch1_experiments.examples import unit_ranges
from dace.ch2_processes import Matern, sample_surfaces

KNOTS = np.linspace(0, 1, 12)
SCALES = (8**-0.5, 15**-0.5)
# The uniform ranges of R1, S1, R2, S2, A and S.
COEFFICIENT_RANGES = ((0, 0.5), (0, 0.5), (0.5, 1), (0.5, 1), (0, 0.05), (0.04, 1))


def near_cubic_surface(*, rng: Seed = None) -> Simulator:
    """A random cubic in each input, plus a small ripple (eq. 3.4.1)."""
    coefficients = as_generator(rng).uniform(*np.transpose(COEFFICIENT_RANGES))
    return Simulator("near-cubic", partial(_near_cubic, coefficients), unit_ranges(2))


def _near_cubic(coefficients: Array, X: Array) -> Array:
    R, S, (amplitude, period) = coefficients[0:4:2], coefficients[1:4:2], coefficients[4:]
    cubics = X**3 / 3 - (R + S) * X**2 / 2 + R * S * X  # each has its turning points at R and S
    return cubics.sum(axis=1) + amplitude * np.sin(2 * np.pi * X.prod(axis=1) / period)


def krigifier_surface(nu: float, *, rng: Seed = None) -> Simulator:
    """The BLUP through a draw of a Matérn process on a 12 by 12 grid (eqs. 3.4.2 and 3.4.3).

    The process has mean 100, variance 1, smoothness `nu` and scales 1 / sqrt(8) and 1 / sqrt(15).
    """
    correlation = Matern(SCALES, nu=as_number(nu, "nu", 0, np.inf))
    values = 100 + sample_surfaces(correlation, KNOTS, KNOTS, rng=rng)[0]
    first, second = (solve(_knot_matrix(correlation, j), np.ones(len(KNOTS))) for j in (0, 1))
    beta = float(first @ values @ second / (first.sum() * second.sum()))
    function = partial(_interpolate, correlation, beta, values - beta)
    return Simulator(f"krigifier, nu = {nu:g}", function, unit_ranges(2))


def _knot_matrix(correlation: Matern, column: int) -> Array:
    return correlation.along(np.subtract.outer(KNOTS, KNOTS), column)


def _interpolate(correlation: Matern, beta: float, residuals: Array, X: Array) -> Array:
    # R is the Kronecker product of two 12 by 12 matrices. Its condition number is the product
    # of theirs, so for large nu they can be solved accurately while R itself cannot.
    first, second = (
        solve(_knot_matrix(correlation, j), correlation.along(np.subtract.outer(KNOTS, x), j))
        for j, x in enumerate(X.T)
    )
    return beta + np.einsum("im,ik,km->m", first, residuals, second)
