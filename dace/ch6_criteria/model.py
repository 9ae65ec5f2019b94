"""The predictor's weights and error before any output is known.

Equations are those of Sacks, Schiller and Welch (1989), with a process variance of 1. Stack the
trend terms and the correlations with the runs as g(x) = [f(x); r(x)]. Then by eqs. 2.5 and 2.7

    u(x) = [-lambda; c] = B^-1 g(x),    MSE(x) = 1 - g(x)' u(x),    B = [[0, F'], [F, R]].
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import svdvals
from scipy.linalg.blas import dgemm

from dace._base.boxes import sides
from dace._base.checks import as_number, require_room
from dace._base.types import Array
from dace.ch2_processes.correlation import Correlation, as_correlation
from dace.ch2_processes.trend import (
    Basis,
    PolynomialBasis,
    require_enough_runs,
    trend_basis,
    trend_powers,
)
from dace.ch3_prediction.solvers.least_squares import LeastSquares, divide, factorize


class Degenerate(ValueError):
    """The trend cannot be estimated from a design. To a search, that is just a bad design."""


@dataclass(frozen=True, eq=False)
class Model:
    """What is assumed about the simulator: a correlation, a trend and a noise variance."""

    correlation: Correlation
    basis: Basis
    noise: float

    def terms(self, X: Array, points: Array) -> Array:
        """g at m points, as a (p + n, m) array."""
        return np.vstack([self.basis(points).T, self.correlation._matrix(X, points)])

    def slopes(self, X: Array, points: Array) -> Array:
        """The (m, p + n, d) derivatives of g at m points."""
        if self.correlation._is_product:
            gaps = [np.subtract.outer(a, b) for a, b in zip(points.T, X.T, strict=True)]
            values = [self.correlation._along(h, j, 0) for j, h in enumerate(gaps)]
            changes = [slope(self.correlation, h, j) for j, h in enumerate(gaps)]
            dr = np.moveaxis(all_but_one(np.array(values)) * changes, 0, -1)
        else:
            dr = self.correlation._gradient(points, X)
        return np.concatenate([self.basis.gradient(points), dr], axis=1)

    def factorize(self, X: Array) -> LeastSquares:
        F = self.basis(X)
        require_enough_runs(*F.shape)
        sizes = np.linalg.norm(F, axis=0)
        if F.size and not (sizes.all() and svdvals(F / sizes)[-1] > 1e-11):
            raise Degenerate(
                f"The trend's {F.shape[1]} terms are collinear at the {len(X)} runs of X, so it "
                "cannot be estimated. Use a smaller trend, or runs with more distinct values."
            )
        return factorize(self.correlation._matrix(X, X).T, F, self.noise)

    def distinct(self, X: Array) -> Array:
        """X without its repeats, which tell us nothing unless there is noise."""
        if self.noise:
            return X
        matters = [self.correlation._features(j).length < np.inf for j in range(X.shape[1])]
        keys = np.column_stack([X * matters, self.basis(X)])
        return X[np.sort(np.unique(keys, axis=0, return_index=True)[1])]


def as_model(
    correlation: Any, trend: Any, noise: Any, box: Array, runs: Array, new: int = 0
) -> Model:
    """Check the assumptions for these runs and some `new` ones, and scale the trend to the box.

    A polynomial leaves out an input that the box and all the runs hold at one value.
    """
    d, n, centre = len(box), len(runs) + new, box.mean(axis=1)
    require_room(n * d, n, f"A design of {n:,} runs")
    basis: Basis
    if trend is None or callable(trend) or isinstance(trend, str):
        basis = trend_basis(trend, centre + np.outer([-0.25, 0.0, 0.25], np.ptp(box, axis=1)))
    else:
        powers = trend_powers(trend, np.ptp(np.vstack([box.T, runs]), axis=0) > 0, n)
        basis = PolynomialBasis(powers, centre, sides(box, runs) / 2)
    return Model(as_given(correlation, d), basis, as_number(noise, "noise", 0, np.inf, "[)"))


def as_given(correlation: Any, d: int, name: str = "correlation") -> Correlation:
    """A correlation for d inputs with nothing left to estimate."""
    checked = as_correlation(correlation, name)
    checked._require_given()
    checked._require_inputs(d)
    return checked


def solve(solver: LeastSquares, g: Array) -> tuple[Array, Array]:
    """u = B^-1 g and the explained share g'u, for each column of g."""
    p = len(solver.T)
    V = divide(solver.L, g[p:])
    U = divide(solver.T, g[:p], lower=False, transposed=True) - times(solver.Q.T, V)
    c = divide(solver.L, V + times(solver.Q, U), transposed=True)
    u = np.vstack([-divide(solver.T, U, lower=False), c])
    return u, np.einsum("ij,ij->j", V, V) - np.einsum("ij,ij->j", U, U)


def design_gradient(products: Array, slopes_at_runs: Array, direct: Array) -> Array:
    """The (n, d) gradient of an average of MSE(x) with respect to the runs s_i.

    Moving s_i changes row and column i of B, and entry i of r(x), so

        dMSE(x) / ds_i = 2 c_i(x) [u(x)' g'(s_i) - dR(s_i, x) / ds_i].

    `products` is the (n, p + n) average of c u', and `direct` that of c_i dR(s_i, x) / ds_i.
    """
    return 2 * ((products[:, None] @ slopes_at_runs)[:, 0] - direct)


def gradient_at_points(model: Model, X: Array, points: Array, u: Array, weights: Array) -> Array:
    """`design_gradient` of a weighted sum over points, at which u = B^-1 g is known."""
    n = len(X)
    c = u[-n:] * weights
    direct = -np.einsum("im,mij->ij", c, model.slopes(X, points)[:, -n:])
    return design_gradient(times(c, u.T), model.slopes(X, X), direct)


def slope(correlation: Correlation, h: Array, column: int) -> Array:
    """dR/dh along one input. At a corner, as exp(-|h|) has at 0, the mean of the two sides."""
    return np.where(h == 0, 0.0, correlation._along(np.where(h == 0, 1.0, h), column, 1))


def times(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """A @ B. NumPy's own product would wake a second pool of threads to compete with SciPy's."""
    if A.dtype == object or not (A.size and B.size):
        return A @ B
    return dgemm(1.0, B.T, A.T).T


def all_but_one(factors: np.ndarray) -> np.ndarray:
    """For each j, the product over the first axis of all factors except the jth."""
    before, after = np.ones_like(factors), np.ones_like(factors)
    for j in range(1, len(factors)):
        before[j] = before[j - 1] * factors[j - 1]
        after[-j - 1] = after[-j] * factors[-j]
    return before * after
