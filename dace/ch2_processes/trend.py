"""The regression part f(x)' beta of the model: polynomials, or the user's own functions."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb
from typing import Any, TypeAlias

import numpy as np
from scipy.special import binom

from dace._base.checks import as_count, as_finite, as_inputs, require_room
from dace._base.types import Array, ArrayLike, IntArray, Names

# None for a zero mean, a polynomial degree, or a function from (n, d) inputs to (n, p) terms.
Trend: TypeAlias = int | Callable[[Array], ArrayLike] | None


def monomial_powers(d: int, degree: int) -> IntArray:
    """The (p, d) exponents of every monomial up to `degree`: 1, x1, x2, x1^2, x1 x2, ...

    `d` is the number of inputs.
    """
    d, degree = as_count(d, "d"), as_count(degree, "degree", 0)
    require_room(comb(d + degree, d), 16 * d, f"A polynomial of degree {degree} in {d} inputs")
    factors = (c for k in range(degree + 1) for c in combinations_with_replacement(range(d), k))
    return np.array([[chosen.count(j) for j in range(d)] for chosen in factors], dtype=np.intp)


def polynomial_terms(X: ArrayLike, degree: int) -> Array:
    """The (n, p) regression matrix F of a full polynomial, in the order of `monomial_powers`.

    Parameters
    ----------
    X : the (n, d) points, which are used as they are, without scaling.
    degree : the highest total degree of a term.
    """
    points = as_inputs(X)
    powers = monomial_powers(points.shape[1], degree)
    require_room(len(points), len(powers), "The regression matrix")
    with np.errstate(over="ignore", invalid="ignore"):
        terms = monomials(points, powers)
    for row in np.flatnonzero(~np.isfinite(terms).all(axis=1)):
        raise ValueError(f"X in row {row} is too large to raise to the power {degree}; rescale it.")
    return terms


def monomials(X: Array, powers: IntArray) -> Array:
    terms = np.ones((len(X), len(powers)))
    for j in np.flatnonzero(powers.any(axis=0)):
        terms *= np.vander(X[:, j], powers[:, j].max() + 1, increasing=True)[:, powers[:, j]]
    return terms


@dataclass(frozen=True, eq=False)
class PolynomialBasis:
    """Monomials of the inputs scaled to [-1, 1], which stay independent in any units."""

    powers: IntArray
    centre: Array
    radius: Array

    def __call__(self, X: Array) -> Array:
        scaled = (X - self.centre) / self.radius if self.powers.any() else X
        return monomials(scaled, self.powers)

    def gradient(self, X: Array) -> Array:
        """The (n, p, d) derivatives of the terms."""
        scaled, lowered = (X - self.centre) / self.radius, np.eye(X.shape[1], dtype=np.intp)
        slopes = [
            monomials(scaled, np.maximum(self.powers - step, 0)) * (self.powers @ step)
            for step in lowered
        ]
        return np.stack(slopes, axis=-1) / self.radius

    def in_user_units(self, coefficients: Array) -> Array:
        """The coefficients of the same polynomial in monomials of the unscaled inputs."""
        # Expand each ((x - centre) / radius)^k by the binomial theorem.
        change = np.ones((len(self.powers),) * 2)
        for j in np.flatnonzero(self.powers.any(axis=0)):
            k, kept = self.powers[:, j], self.powers[:, j, None]
            change *= binom(k, kept) * (-self.centre[j]) ** np.maximum(k - kept, 0)
            change /= self.radius[j] ** k
        return change @ coefficients

    def term_names(self, names: Names) -> Names:
        def term(powers: IntArray) -> str:
            pairs = zip(names, powers, strict=True)
            return " ".join(x if k == 1 else f"{x}^{k}" for x, k in pairs if k) or "1"

        return tuple(map(term, self.powers))


@dataclass(frozen=True, eq=False)
class FunctionBasis:
    """The user's regression functions, with their results checked."""

    function: Callable[[Array], ArrayLike]
    size: int
    radius: Array

    def __call__(self, X: Array) -> Array:
        terms = _evaluated(self.function, X)
        if terms.shape[1] != self.size:
            raise ValueError(
                f"trend returned {self.size} terms for the runs, but {terms.shape[1]} now."
            )
        return terms

    def gradient(self, X: Array) -> Array:
        """Central differences, since only the functions' values are known."""
        steps = np.diag(6e-6 * self.radius)
        return np.stack([(self(X + h) - self(X - h)) / (2 * h.sum()) for h in steps], axis=-1)

    def in_user_units(self, coefficients: Array) -> Array:
        return coefficients

    def term_names(self, names: Names) -> Names:
        return tuple(f"f{k + 1}" for k in range(self.size))


Basis: TypeAlias = PolynomialBasis | FunctionBasis


def _evaluated(function: Callable[[Array], ArrayLike], X: Array) -> Array:
    terms = as_finite(function(X.copy()), "The result of trend(X)")
    if terms.ndim not in (1, 2) or len(terms) != len(X):
        raise ValueError(
            f"trend returned shape {terms.shape} for X of shape {X.shape}; it should return "
            "one row for each point and one column for each term."
        )
    return terms[:, None] if terms.ndim == 1 else terms


def trend_basis(trend: Any, X: Array, per_run: int = 1) -> Basis:
    """The regression functions that `trend` stands for, scaled to suit the runs X.

    A polynomial leaves out any input that is constant in X. Each run gives `per_run` data.
    """
    low, high = X.min(axis=0), X.max(axis=0)
    varies = high > low
    centre, radius = (low + high) / 2, np.where(varies, (high - low) / 2, 1.0)
    if callable(trend):
        return FunctionBasis(trend, _evaluated(trend, X).shape[1], radius)
    if trend is None:
        return PolynomialBasis(np.zeros((0, X.shape[1]), dtype=np.intp), centre, radius)
    if isinstance(trend, str):
        raise TypeError(
            f"trend must be None (zero mean), a degree (0 constant, 1 linear, 2 quadratic) "
            f"or a function of X, not {trend!r}."
        )
    return PolynomialBasis(trend_powers(trend, varies, len(X), per_run), centre, radius)


def trend_powers(degree: int, varies: np.ndarray, runs: int, per_run: int = 1) -> IntArray:
    """The exponents of a polynomial in the inputs that vary, if there are runs enough for it."""
    terms = comb(int(varies.sum()) + as_count(degree, "trend", 0), degree)
    require_enough_runs(runs, terms, per_run=per_run)
    powers = np.zeros((terms, len(varies)), dtype=np.intp)
    if terms > 1:
        powers[:, varies] = monomial_powers(int(varies.sum()), degree)
    return powers


def require_enough_runs(runs: int, terms: int, spare: int = 0, per_run: int = 1) -> None:
    if runs * per_run < terms + spare:
        why = ", and the variance needs one run more" if runs * per_run == terms else ""
        data = f" ({runs * per_run} values and derivatives)" if per_run > 1 else ""
        raise ValueError(
            f"X has {runs} distinct run{'s' * (runs != 1)}{data}, but the trend has {terms} "
            f"term{'s' * (terms != 1)}{why}. Add runs or use a smaller trend."
        )
