"""The BLUP as an average of Lagrange interpolators (Lim et al. 2002, Theorems 1 and 2).

The sums here follow the paper term by term. They are for understanding, on a handful of runs;
`dace.fit` evaluates the same series in a way that scales.
"""

from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np
from scipy.special import gammaln, softmax

from dace._base.checks import (
    as_count,
    as_finite,
    as_inputs,
    as_number,
    as_points,
    frozen,
    require_room,
)
from dace._base.labels import column_names, matched_along, matched_rows
from dace._base.types import Array, ArrayLike, IntArray, Names
from dace.ch2_processes.trend import monomial_powers, monomials, require_enough_runs

MOST_INTERPOLATORS = 500_000


@dataclass(frozen=True, eq=False, repr=False)
class LagrangeMixture:
    """The interpolators of eq. 10, in order of their shares in the BLUP.

    Attributes
    ----------
    X, theta : the runs, and the rate of the Gaussian correlation.
    powers : (interpolators, n - p, d), the exponents of the monomials that each one uses.
    shares : their weights w of eq. 11, which sum to 1.
    """

    X: Array
    theta: float
    powers: IntArray
    shares: Array
    _trend: IntArray
    _names: Names | None

    def weights(self, points: ArrayLike, which: int | None = None) -> Array:
        """The (m, n) weights on the runs: those of the mixture, or of one of its interpolators.

        `points` is (m, d), and `which` is an interpolator's position in `shares`.
        """
        x, (n, d) = as_points(points, self.X.shape[1], self._names, "points"), self.X.shape
        if which is not None and as_count(which, "which", 0) >= len(self.shares):
            raise ValueError(f"which must be below {len(self.shares)}, not {which}.")
        chosen = slice(None) if which is None else slice(which, which + 1)
        used, places = np.unique(self.powers[chosen].reshape(-1, d), axis=0, return_inverse=True)
        columns = _with_trend(places.reshape(self.powers[chosen].shape[:2]), len(self._trend))
        require_room(len(x), len(used) + n, "The weights")
        at_runs = _functions(self.X, self.theta, self._trend, used)
        # Row k of an inverse holds the coefficients of function k in the Lagrange functions.
        inverses = np.linalg.inv(at_runs[:, columns].transpose(1, 0, 2))
        shares = self.shares if which is None else np.ones(1)
        coefficients = np.zeros((at_runs.shape[1], n))
        np.add.at(coefficients, columns, shares[:, None, None] * inverses)
        lagrange = _functions(x, self.theta, self._trend, used) @ coefficients
        return lagrange * np.exp(self.theta * (_squares(self.X) - _squares(x)[:, None]))

    def __repr__(self) -> str:
        return f"LagrangeMixture({len(self.shares)} interpolators, theta={self.theta:.4g})"


def lagrange_mixture(
    X: ArrayLike, theta: float, degree: int, *, trend: int | None = None
) -> LagrangeMixture:
    """Theorem 1 for the runs X, with its sum cut off at monomials of this `degree`.

    Each interpolator uses the trend's p terms times exp(theta |x|^2), and n - p monomials. The
    series is about the origin, so it converges fastest if the runs are centred there. `trend` is
    None for a zero mean, or the degree of a polynomial.
    """
    runs, theta = as_inputs(X), as_number(theta, "theta", 0, np.inf)
    (n, d), powers = runs.shape, monomial_powers(runs.shape[1], degree)
    terms = powers[:0] if trend is None else monomial_powers(d, as_count(trend, "trend", 0))
    require_enough_runs(n, len(terms), spare=1)
    if theta * _squares(runs).max() > 100:
        raise ValueError("theta |x|^2 exceeds 100 at some runs. Centre X, or use a smaller theta.")
    count = comb(len(powers), n - len(terms))
    if count > MOST_INTERPOLATORS:
        raise ValueError(
            f"There are more than {MOST_INTERPOLATORS:,} ways to choose {n - len(terms)} of "
            f"{len(powers)} monomials. Use fewer runs or a lower degree."
        )
    require_room(count, n * n, "The interpolators")
    sets = np.array(list(combinations(range(len(powers)), n - len(terms))), dtype=np.intp)
    sets = sets.reshape(count, n - len(terms))
    matrices = _functions(runs, theta, terms, powers)[:, _with_trend(sets, len(terms))]
    with np.errstate(divide="ignore"):
        log_dets = np.linalg.slogdet(matrices.transpose(1, 0, 2))[1]
    lengths = np.linalg.norm(matrices, axis=0)
    usable = log_dets > np.log(np.maximum(lengths, 1e-300)).sum(axis=1) - 16 * n**0.5 - 1
    if not usable.any():
        raise ValueError(
            f"No choice of monomials up to degree {degree} can interpolate these {n} runs. "
            "Use a higher degree, and check that no run is repeated."
        )
    logs = (2 * log_dets + _log_coefficients(powers, theta)[sets].sum(axis=1))[usable]  # eq. 11
    order = np.argsort(-logs, kind="stable")
    chosen, shares = powers[sets[usable][order]], frozen(softmax(logs[order]))
    chosen.flags.writeable = False
    return LagrangeMixture(frozen(runs), theta, chosen, shares, terms, column_names(X, "X"))


def series_mse(
    X: ArrayLike, points: ArrayLike, weights: ArrayLike, theta: float, degree: int
) -> Array:
    """Theorem 2: the mean squared error at m points, split by the degree of the monomials.

    The predictor has the given (m, n) `weights` on the runs X. Column k of the (m, degree + 1)
    result is what its errors on the monomials of degree k add, for a process of variance 1. `theta`
    is the rate of the Gaussian correlation.
    """
    runs, theta = as_inputs(X), as_number(theta, "theta", 0, np.inf)
    x = as_points(points, runs.shape[1], column_names(X, "X"), "points")
    weights = matched_rows(points, weights, "weights") if hasattr(weights, "columns") else weights
    c = as_finite(matched_along(X, weights, "weights"), "weights")
    if np.atleast_2d(c).shape != (len(x), len(runs)):
        raise ValueError(
            f"weights has shape {c.shape}, but shape {(len(x), len(runs))} is needed: "
            "one row for each point and one column for each run."
        )
    powers = monomial_powers(runs.shape[1], degree)
    require_room(len(x) + len(runs), len(powers), "The monomials")

    def terms(at: Array) -> Array:
        logs = _log_coefficients(powers, theta) / 2 - theta * _squares(at)[:, None]
        return monomials(at, powers) * np.exp(logs)

    errors = c @ terms(runs) - terms(x)
    return errors**2 @ (powers.sum(axis=1)[:, None] == np.arange(degree + 1))


def _squares(X: Array) -> Array:
    return np.sum(X**2, axis=1)


def _log_coefficients(powers: IntArray, theta: float) -> Array:
    """log of (2 theta)^|k| / k!, the coefficients of eq. 31."""
    return (powers * np.log(2 * theta) - gammaln(powers + 1)).sum(axis=1)


def _functions(X: Array, theta: float, trend: IntArray, powers: IntArray) -> Array:
    """The functions of eq. 9."""
    inflated = monomials(X, trend) * np.exp(theta * _squares(X))[:, None]
    return np.hstack([inflated, monomials(X, powers)])


def _with_trend(sets: IntArray, p: int) -> IntArray:
    """The columns of `_functions` that each set of monomials stands for."""
    return np.hstack([np.tile(np.arange(p), (len(sets), 1)), sets + p])
