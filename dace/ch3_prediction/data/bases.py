"""The regression terms that a trend stands for. Each level of a qualitative input gets a mean."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dace._base.labels import Labels
from dace._base.types import Array, IntArray, Names
from dace.ch2_processes.trend import Basis, FunctionBasis, PolynomialBasis, trend_basis


def basis_for(trend: Any, X: Array, labels: Labels) -> Basis:
    if isinstance(trend, Effects):
        return EffectBasis(trend, len(trend.degrees), trend.radius)
    if not labels or trend is None or callable(trend):
        return trend_basis(trend, X)
    terms = _level_terms(X, trend, labels)
    return LevelBasis(
        terms, len(terms.polynomial.powers) + len(terms.codes), terms.polynomial.radius
    )


@dataclass(frozen=True, eq=False)
class LevelTerms:
    """A polynomial in the numeric inputs, then an indicator for each of some levels."""

    polynomial: PolynomialBasis
    columns: IntArray
    codes: IntArray
    labels: Names

    def __call__(self, X: Array) -> Array:
        return np.hstack([self.polynomial(X), X[:, self.columns] == self.codes])


@dataclass(frozen=True, eq=False)
class LevelBasis(FunctionBasis):
    function: LevelTerms

    def in_user_units(self, coefficients: Array) -> Array:
        polynomial = self.function.polynomial
        own, shifts = np.split(coefficients, [len(polynomial.powers)])
        return np.concatenate([polynomial.in_user_units(own), shifts])

    def term_names(self, names: Names) -> Names:
        pairs = zip(self.function.columns, self.function.labels, strict=True)
        shifts = tuple(f"[{names[j]} = {label}]" for j, label in pairs)
        return self.function.polynomial.term_names(names) + shifts


def _level_terms(X: Array, degree: Any, labels: Labels) -> LevelTerms:
    numeric = X.copy()
    numeric[:, list(labels)] = 0  # a polynomial leaves out a constant column
    polynomial = trend_basis(degree, numeric)
    assert isinstance(polynomial, PolynomialBasis)
    # The constant stands for each input's first level. A level that the others imply, as when
    # each supplier sells one material, needs no mean of its own either.
    span, kept = np.linalg.qr(polynomial(X))[0], []
    for j, known in labels.items():
        for code in range(1, len(known)):
            indicator = (X[:, j] == code).astype(float)
            new = indicator - span @ (indicator @ span)
            if new @ new > 1e-12:
                span = np.column_stack([span, new / np.sqrt(new @ new)])
                kept.append((j, code))
    columns, codes = np.array(kept, dtype=np.intp).reshape(-1, 2).T
    return LevelTerms(polynomial, columns, codes, tuple(str(labels[j][c]) for j, c in kept))


@dataclass(frozen=True, eq=False)
class Effects:
    """Products of linear and quadratic contrasts, one row of `degrees` (0, 1 or 2) for each.

    With an input scaled to s in [-1, 1], L = sqrt(3/2) s and Q = (3 s^2 - 2) / sqrt(2). On the
    three levels -1, 0, 1 they are orthogonal to each other and to 1, and have mean square 1.
    """

    degrees: IntArray
    centre: Array
    radius: Array

    def __call__(self, X: Array) -> Array:
        terms = np.ones((len(X), len(self.degrees)))
        for j in np.flatnonzero(self.degrees.any(axis=0)):
            s = (X[:, j] - self.centre[j]) / self.radius[j]
            contrasts = np.column_stack([np.ones(len(s)), 1.5**0.5 * s, (3 * s**2 - 2) / 2**0.5])
            terms *= contrasts[:, self.degrees[:, j]]
        return terms

    def names(self, inputs: Names) -> Names:
        return tuple(
            " ".join(f"{' LQ'[k]}({x})" for x, k in zip(inputs, row, strict=True) if k) or "1"
            for row in self.degrees
        )


@dataclass(frozen=True, eq=False)
class EffectBasis(FunctionBasis):
    function: Effects

    def term_names(self, names: Names) -> Names:
        return self.function.names(names)


def effects_around(X: Array, degrees: IntArray) -> Effects:
    low, high = X.min(axis=0), X.max(axis=0)
    return Effects(degrees, (low + high) / 2, np.where(high > low, (high - low) / 2, 1.0))
