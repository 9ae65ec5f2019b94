"""IMSE as a trace of one-dimensional integrals (Sacks, Schiller and Welch 1989, eq. 2.9).

With a product correlation and a polynomial trend, each entry of g(x) is a product over the
inputs. So is each entry of M, the average of g g', and IMSE = 1 - tr(B^-1 M).

The functions here work on arrays of floats and of `Decimal` alike.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from dace._base.types import Array
from dace.ch6_criteria.model import all_but_one, design_gradient, times


@dataclass(frozen=True, eq=False)
class Value:
    """A criterion, an estimate of its rounding error, and its gradient on request."""

    value: float
    error: float
    gradient: Callable[[], Array]

    def within(self, tolerance: float) -> bool:
        return self.error <= tolerance * self.value


@dataclass(frozen=True, eq=False)
class Factor:
    """One input's factor of g(x) at that input's m nodes."""

    values: np.ndarray  # (p + n, m), with n more rows for a true correlation that differs
    weights: np.ndarray  # (m,)
    slopes: Callable[[], np.ndarray]  # (n, m): those of the correlations, as the runs move


def trace_form(
    inverse: np.ndarray,
    factors: Sequence[Factor],
    slopes_at_runs: Callable[[], np.ndarray],
    R_true: np.ndarray | None,
    epsilon: float | Decimal,
) -> Value:
    """The IMSE from B^-1, in arithmetic whose relative rounding error is `epsilon`.

    If the runs' true correlation matrix is given, the weights c(x) stay those of the assumed
    model, and the IMSE is the average of 1 - 2 c' r_true + c' R_true c (eq. 2.4).
    """
    size = len(inverse)
    moments = np.array([times(each.values * each.weights, each.values.T) for each in factors])
    M = moments.prod(axis=0)
    # The entries of B^-1 are huge when R is smooth, and their sum must cancel down to about 1.
    growth = np.abs(inverse).sum(axis=1).max() + size
    if R_true is None:
        value = 1 - (inverse * M).sum()
    else:
        weights = inverse[-len(R_true) :]
        spread = times(R_true, weights)
        value = 1 - 2 * (weights * M[size:, :size]).sum()
        value += (times(weights, M[:size, :size]) * spread).sum()
        growth *= 1 + np.abs(spread).sum(axis=1).max()

    def gradient() -> Array:
        slopes = slopes_at_runs()
        n = len(slopes)
        direct = [
            (inverse[-n:] * others * times(each.slopes() * each.weights, each.values.T)).sum(axis=1)
            for each, others in zip(factors, all_but_one(moments[:, -n:]), strict=True)
        ]
        products = times(times(inverse[-n:], M), inverse)
        return design_gradient(products, slopes, np.array(direct).T).astype(float)

    return Value(float(value), float(4 * growth * epsilon), gradient)
