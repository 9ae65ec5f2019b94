"""The Gaussian correlation as a power series (Lim, Sacks, Studden and Welch 2002, eq. 31).

With inputs u scaled to [-1, 1] and t the rates in those units,

    R(u, u') = sum over the exponents k of w_k^2 v_k(u) v_k(u'),
    v_k(u) = exp(-t.u^2) u^k,    w_k^2 = (2 t)^k / k!.

The *terms* v_k hardly depend on a small theta. All that makes R nearly singular is in the
*weights* w_k, which are known in closed form however small they are.

The functions here take arrays either of floats or of `Decimal` numbers, whose digits are set by
`precision`.
"""

import decimal
from contextlib import AbstractContextManager
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from dace._base.types import Array, IntArray

Numbers: TypeAlias = NDArray[Any]  # floats or Decimals

MOST_POWER = 1000


def precision(digits: int) -> AbstractContextManager[decimal.Context]:
    """A block in which Decimals have this many digits, and practically any exponent."""
    return decimal.localcontext(
        decimal.Context(digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
    )


def exact(values: Any) -> Numbers:
    """Floats as an array of Decimals, without rounding."""
    return np.frompyfunc(Decimal, 1, 1)(np.asarray(values, dtype=float))


def logarithm(value: Decimal) -> float:
    """log |value|, for a value that may be beyond the range of floats."""
    if not value:
        return -np.inf
    exponent = value.adjusted()
    with precision(20):
        return float(np.log(abs(float(value.scaleb(-exponent)))) + exponent * np.log(10))


def damped_monomials(u: Numbers, powers: IntArray, rates: Numbers, by: int | None) -> Numbers:
    """The (m, terms) values of exp(-rates.u^2) u^k, or their derivatives in input `by`."""
    result = np.exp(-(u * u) @ rates)[:, None]
    for j, column in enumerate(powers.T):
        top = int(column.max(initial=0))
        factors = np.ones((len(u), top + 2), dtype=u.dtype)
        factors[:, 1:] = u[:, j, None]
        table = np.cumprod(factors, axis=1)
        if j == by:
            k = np.arange(top + 1)
            table = table[:, k - 1] * k.astype(u.dtype) - 2 * rates[j] * table[:, k + 1]
        if j == 0:
            result = (result * table)[:, column]
        else:
            result *= table[:, column]
    return result


@dataclass(frozen=True, eq=False)
class Series:
    """The terms with the given `powers`, for inputs u = (x - centre) / radius."""

    theta: Array
    centre: Array
    radius: Array
    powers: IntArray

    def with_powers(self, powers: IntArray) -> "Series":
        return Series(self.theta, self.centre, self.radius, powers)

    def terms(self, X: Numbers, by: int | None = None, *, damped: bool = True) -> Numbers:
        """The (m, terms) values v_k, or their derivatives in x_by. Not `damped`, just u^k."""
        same = exact if X.dtype == object else np.asarray
        radius = same(self.radius)
        rates = same(self.theta * damped) * radius**2
        values = damped_monomials((X - same(self.centre)) / radius, self.powers, rates, by)
        return values if by is None else values / radius[by]

    def weights(self) -> Numbers:
        """The w_k, as Decimals."""
        result = exact(np.ones(len(self.powers)))
        for rate, column in zip(self._rates(), self.powers.T, strict=True):
            steps = [(2 * rate / k).sqrt() for k in range(1, column.max(initial=0) + 1)]
            result *= np.cumprod(np.array([Decimal(1), *steps]))[column]
        return result

    def expansion(self, monomials: IntArray) -> Numbers:
        """The (terms, p) Decimals E with u^monomials = v(u)' E, but for the terms left out.

        They are the Taylor coefficients of u^monomials exp(t.u^2).
        """
        result = exact(np.zeros((len(self.powers), len(monomials))))
        halves, odd = np.divmod(self.powers[:, None] - monomials, 2)
        present = ((halves >= 0) & (odd == 0)).all(axis=2)
        result[present] = Decimal(1)
        for rate, column in zip(self._rates(), halves[present].T, strict=True):
            steps = [rate / k for k in range(1, column.max(initial=0) + 1)]
            result[present] *= np.cumprod(np.array([Decimal(1), *steps]))[column]
        return result

    def log_sizes(self) -> Array:
        """The logarithm of the largest value of each |w_k v_k| on the cube."""
        return _log_size(self.theta * self.radius**2, self.powers).sum(axis=1)

    def largest(self, count: int, floor: float = -np.inf) -> "Series":
        """The `count` largest terms of the whole series in order, or all above a log size."""
        powers, sizes = np.zeros((1, 0), dtype=np.intp), np.zeros(1)
        for rate in self.theta * self.radius**2:
            steps = _log_size(rate, np.arange(min(count, MOST_POWER)))
            # Sizes fall as an exponent rises, so the i-th largest term so far has at least
            # i * k terms ahead of it once its next exponent is k.
            room = np.minimum(
                np.searchsorted(-steps, sizes - floor), count // np.arange(1, len(sizes) + 1)
            )
            parents = np.repeat(np.arange(len(sizes)), room)
            exponents = np.arange(len(parents)) - np.repeat(np.cumsum(room) - room, room)
            sizes = sizes[parents] + steps[exponents]
            order = np.argsort(-sizes, kind="stable")[:count]
            powers, sizes = np.column_stack([powers[parents], exponents])[order], sizes[order]
        return self.with_powers(powers)

    def _rates(self) -> Numbers:
        return exact(self.theta) * exact(self.radius) ** 2


def _log_size(rate: Array | float, k: IntArray) -> Array:
    # Twice the rate times u^2, at the u in [0, 1] where u^k exp(-rate u^2) is largest.
    peak = np.minimum(k, 2 * rate)
    return (xlogy(k, peak) - peak - gammaln(k + 1)) / 2


def series_around(X: Array, theta: Array) -> Series:
    """A series, as yet without terms, scaled to the runs as the polynomial trends are."""
    low, high = X.min(axis=0), X.max(axis=0)
    radius = np.where(high > low, (high - low) / 2, 1.0)
    # An input that is constant has no scale of its own; make it as flat as the flattest.
    constant = (high == low) & (theta > 0)
    flattest = (theta * radius**2)[(high > low) & (theta > 0)].min(initial=0.01)
    radius[constant] = np.sqrt(flattest / theta[constant])
    return Series(theta, (low + high) / 2, radius, np.zeros((0, X.shape[1]), dtype=np.intp))
