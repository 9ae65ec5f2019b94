"""What the Bayesian formulas need from a fitted model, whichever of the two solvers it uses.

The series solver for a small Gaussian theta has the same factors as the ordinary one, each
divided by a size that it keeps as a logarithm.
"""

from collections.abc import Iterator

import numpy as np

from dace._base.types import Array
from dace.ch3_prediction import Kriging
from dace.ch3_prediction.flat_kriging import FlatKriging

LARGEST_LOG_SIZE = 250.0  # its square and the reciprocal of that must fit in a float


def sum_of_squares(model: Kriging) -> float:
    """(y - F beta)' R^-1 (y - F beta) at the generalised least squares estimate."""
    if isinstance(model, FlatKriging):
        return model._series.inner.sum_of_squares * _size(model) ** 2
    return model._solution.sum_of_squares


def whitened_estimate(model: Kriging) -> tuple[Array, Array]:
    """T with T'T = F' R^-1 F, and T times the estimate of beta."""
    if isinstance(model, FlatKriging):
        inner = np.triu(model._flat.inner.T)
        T = inner / model._flat.trend_weights.astype(float)
        return T, inner @ model._series.inner.beta * _size(model) + T @ model._exact_trend
    T = np.triu(model._solver.T)
    return T, T @ model._solution.beta


def error_parts(model: Kriging, points: Array) -> Iterator[tuple[slice, Array, Array, Array]]:
    """For each block of points: its rows, the BLUP, 1 - r' R^-1 r, and T'^-1 (f - F' R^-1 r)."""
    if isinstance(model, FlatKriging):
        _size(model)
        for rows in model._row_blocks(points):
            errors = model._flat.errors(points[rows])
            (V, U), sizes = model._flat.error_factors(errors), np.exp(errors.log_size)
            unexplained = np.sum(errors.rho**2, axis=1) + errors.beyond - np.sum(V**2, axis=0)
            yield rows, model(points[rows]), unexplained * sizes**2, U * sizes
        return
    for rows, r, f in model._blocks(points):
        blup = model._mean(r, f)
        V, U = model._solver.error_factors(r, f)
        yield rows, blup, 1 - np.einsum("ij,ij->j", V, V), U


def _size(model: FlatKriging) -> float:
    if abs(model._series.log_size) > LARGEST_LOG_SIZE:
        raise ValueError(
            "At this theta the process variance is too large for the Bayesian formulas to be "
            "evaluated. Use a larger theta, or model.predict for normal intervals."
        )
    return float(np.exp(model._series.log_size))
