"""Kriging with a Gaussian correlation so flat that its matrix cannot be factorised.

The series makes the process a sum of weighted terms with independent coefficients,

    Y(x) = sum_k w_k v_k(x) c_k,    c ~ N(W beta, variance I),

where W expands the polynomial trend in the same terms. With c1 the coefficients of the leading
terms and c2 the others, `basis` rewrites this as

    Y(x) = l(x)' y + rho(x)' c2,

for Lagrange functions l and weighted remainders rho. The runs tell us eta = c1 + U c2, the
coefficients of their Lagrange interpolant. Predicting rho(x)' c2 from eta is an ordinary kriging
problem, whose matrix I + U U' is well conditioned for every theta. The usual solver does it.
"""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

from dace._base.types import Array, IntArray
from dace.ch3_prediction.solvers.flat.basis import OutOfReach, Split, split
from dace.ch3_prediction.solvers.flat.series import (
    Numbers,
    exact,
    logarithm,
    precision,
    series_around,
)
from dace.ch3_prediction.solvers.least_squares import (
    EPSILON,
    LeastSquares,
    Solution,
    divide,
    factorize,
)


@dataclass(frozen=True, eq=False)
class Remainders:
    """The part of Y that the Lagrange interpolant misses at m points, each over its own size."""

    log_size: Array
    rho: Array  # (m, terms - n)
    f: Array  # (m, p): what the interpolant misses of the trend
    beyond: Array  # the variance of the terms left out, which matters only far from the runs


@dataclass(frozen=True, eq=False)
class FlatFactors:
    """Everything that depends on the design, theta and the trend, but not on y."""

    basis: Split
    trend_powers: IntArray
    trend_weights: Numbers  # W is for the trend's monomials times these, which keeps it near 1
    expansion: Numbers
    U: Array
    W2: Array
    inner: LeastSquares  # of I + U U', with the trend W1 + U W2

    @property
    def log_det(self) -> float:
        """log det R."""
        return self.inner.log_det + 2 * self.basis.log_det

    @property
    def log_det_information(self) -> float:
        """log det F' R^-1 F."""
        return self.inner.log_det_information - 2 * sum(map(logarithm, self.trend_weights))

    @cached_property
    def to_eta(self) -> Array:
        """The matrix that takes y to eta, times `basis.unit`."""
        return self.basis.relative_weights[0][:, None] * self.basis.rounded_inverse

    def solve(self, y: Array) -> "FlatSolution":
        basis, n, head = self.basis, *self.basis.G_head.shape
        with precision(basis.digits):
            interpolant = basis.inverse @ exact(y)
            eta = interpolant / basis.weights[:n]
            size = np.abs(eta).max() or Decimal(1)
            inner = self.inner.solve((eta / size).astype(float))
            c2 = self.W2 @ inner.beta + inner.weights @ self.U
            others = exact(c2) * size * basis.weights[n:]
            tail = basis.G[:, head:] @ (c2 * basis.relative_weights[1])[head:]
            leading = interpolant - basis.G_head @ others[:head] - exact(tail) * size * basis.unit
            beta = exact(inner.beta) * size * self.trend_weights
            return FlatSolution(self, np.append(leading, others), beta, inner, logarithm(size))

    def remainders(self, points: Array) -> Remainders:
        rho = self.basis.remainders(points)
        size = np.maximum(np.abs(rho).max(axis=1), np.finfo(float).tiny)
        rho /= size[:, None]
        log_size = np.log(size) + logarithm(self.basis.unit)
        left = Remainders(log_size, rho, rho @ self.W2, np.zeros(len(points)))
        with precision(2 * self.basis.digits):
            for i in np.flatnonzero(self.basis.is_far(points)).tolist():
                self._fill_far(left, i, exact(points[i : i + 1]))
        return left

    def _fill_far(self, left: Remainders, i: int, point: Numbers) -> None:
        # Far away the terms left out add to the variance and the trend. They are still nothing
        # at the runs, so only their sums are needed, and those are known.
        terms = self.basis.series.terms(point)
        rho = self.basis.exact_remainders(terms)[0]
        beyond = max(1 - np.sum((terms * self.basis.weights) ** 2), Decimal(0))
        size = max(np.abs(rho).max(), beyond.sqrt())
        missed = self.trend_beyond(point, terms)[0] * self.trend_weights
        left.log_size[i], left.beyond[i] = logarithm(size), beyond / size**2
        left.rho[i] = rho / size
        left.f[i] = left.rho[i] @ self.W2 + (missed / size).astype(float)

    def trend_beyond(self, points: Numbers, terms: Numbers, by: int | None = None) -> Numbers:
        """The part of each monomial of the trend that lies in the terms left out."""
        trend = self.basis.series.with_powers(self.trend_powers)
        return trend.terms(points, by, damped=False) - terms @ self.expansion

    def covariance_beyond(self, A: Array, log_a: Array, B: Array, log_b: Array) -> Array:
        """The covariance of the terms left out at far points, over the products of their sizes."""
        series = self.basis.series
        with precision(2 * self.basis.digits):
            a, b = (series.terms(exact(points)) * self.basis.weights for points in (A, B))
            R = np.exp(-((exact(A)[:, None] - exact(B)) ** 2) @ exact(series.theta))
            sizes = np.outer(np.exp(exact(log_a)), np.exp(exact(log_b)))
            return ((R - a @ b.T) / sizes).astype(float)

    def predictor_weights(self, points: Array) -> Array:
        left = self.remainders(points)
        on_eta = self.inner.predictor_weights(left.rho @ self.U.T, left.f)
        sizes = np.exp(left.log_size - logarithm(self.basis.unit))
        return self.basis.lagrange(points) + sizes[:, None] * (on_eta @ self.to_eta)

    def leave_one_out_precisions(self) -> Array:
        """The diagonal of the matrix P of `LeastSquares`, times the square of `basis.unit`."""
        whitened = divide(self.inner.L, self.to_eta)
        return np.sum((whitened - self.inner.Q @ (self.inner.Q.T @ whitened)) ** 2, axis=0)


@dataclass(frozen=True, eq=False)
class FlatSolution:
    """The predicted mean as coefficients of the series' terms, in Decimals."""

    factors: FlatFactors
    coefficients: Numbers
    beta: Numbers
    inner: Solution  # for eta / exp(log_size)
    log_size: float

    @cached_property
    def rounded(self) -> Array:
        return self.coefficients.astype(float)

    def mean(self, points: Array, scale: float, by: int | None = None) -> Array:
        """The mean, or its derivative in x_by, with rounding error negligible beside `scale`."""
        basis = self.factors.basis
        terms, far = basis.rounded_terms(points, by), basis.is_far(points)
        values = terms @ self.rounded
        rounding = EPSILON * np.abs(terms) @ np.abs(self.rounded)
        again = far | (rounding > np.maximum(1e-11 * scale, 1e-14 * np.abs(values)))
        if again.any():
            with precision(basis.digits):
                chosen, far = exact(points[again]), far[again]
                terms = basis.series.terms(chosen, by)
                sums = terms @ self.coefficients
                sums[far] += self.factors.trend_beyond(chosen[far], terms[far], by) @ self.beta
            values[again] = sums
        return values


def flat_factors(X: Array, theta: Array, trend_powers: IntArray, budget: float) -> FlatFactors:
    """The factors for runs X, one rate for each input, and a trend with these (p, d) exponents."""
    if trend_powers[:, theta == 0].any():
        raise OutOfReach("the trend involves an input whose theta is 0")
    if len(np.unique(X[:, theta > 0], axis=0)) < len(X) or not theta.any():
        raise OutOfReach("some runs differ only in inputs whose theta is 0")
    basis, n = split(X, series_around(X, theta), trend_powers, budget), len(X)
    down, up = basis.relative_weights
    with precision(basis.digits):
        trend_weights = basis.series.with_powers(trend_powers).weights()
        expansion = basis.series.expansion(trend_powers)
        W = np.zeros(expansion.shape)
        k, term = np.nonzero(expansion)
        W[k, term] = expansion[k, term] * trend_weights[term] / basis.weights[k]
    U = down[:, None] * basis.G * up
    H = W[:n] + U @ W[n:]
    lengths = np.linalg.norm(H, axis=0)
    if H.size and not (lengths.all() and np.linalg.cond(H / lengths) < 1e6):
        raise OutOfReach("the rates of the inputs in the trend differ too widely")
    inner = factorize(np.eye(n) + U @ U.T, H)
    return FlatFactors(basis, trend_powers, trend_weights, expansion, U, W[n:], inner)
