"""The polynomials that a design of n runs implies, in a basis orthonormal over the region.

Lim et al. (2002) work with monomials. Their predictor reproduces every polynomial below the top
degree, so its error is the same for x^k as for any polynomial with that leading term. We may
therefore use products of orthogonal polynomials, which turn integrals into sums of squares.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from dace._base.checks import as_count, require_room
from dace._base.types import Array, IntArray
from dace.ch2_processes import monomial_powers
from dace.ch6_criteria.region import Axis


def limiting_degree(n: int, d: int) -> int:
    """The lowest degree whose polynomials n runs in d inputs are too few to determine.

    This is d_n of Lim et al. (2002), eq. 12. The mean squared error falls like theta to this power.
    """
    n, d = as_count(n, "n"), as_count(d, "d")
    if d == 1:
        return n
    degree = 1
    while comb(degree + d, d) <= n:
        degree += 1
    return degree


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Products q_k of one orthonormal polynomial for each input, up to the limiting degree.

    In each input, b_(k+1) q_(k+1)(x) = (x - a_k) q_k(x) - b_k q_(k-1)(x).
    """

    powers: IntArray
    lower: int  # how many are below the top degree
    a: Array  # (d, degree)
    b: Array  # (d, degree + 1), starting with b_0 = 0

    @cached_property
    def _log_norms(self) -> Array:
        # The polynomial x^k + ... that is a multiple of q_k has the norm b_1 b_2 ... b_k.
        steps = np.log(self.b[:, 1:]) - np.log(np.arange(1, self.b.shape[1])) / 2
        table = np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
        return table[np.arange(len(table)), self.powers[self.lower :]].sum(axis=1)

    @property
    def log_unit(self) -> float:
        """The logarithm of the unit in which squared `norms` are given."""
        return 2 * float(self._log_norms.max())

    @cached_property
    def norms(self) -> Array:
        """For each k of the top degree, the s_k with x^k / sqrt(k!) = s_k q_k + lower degrees."""
        return np.exp(self._log_norms - self.log_unit / 2)

    @cached_property
    def _factors(self) -> tuple[IntArray, IntArray]:
        """Each product's inputs and their exponents, leaving out most of the factors q_0 = 1."""
        inputs = np.argsort(-self.powers, axis=1, kind="stable")[:, : min(self.a.shape)]
        return inputs.T, np.take_along_axis(self.powers, inputs, axis=1).T

    def __call__(self, X: Array) -> Array:
        """The (m, terms) values at m points."""
        return self._tables(X)[0][self._factors].prod(axis=0).T

    def pullback(self, X: Array, W: Array) -> Array:
        """The (m, d) gradient in X of sum(W * values)."""
        values, slopes = (table[self._factors] for table in self._tables(X))
        result = np.zeros(X.shape)
        for k, inputs in enumerate(self._factors[0]):
            product_rule = W.T * slopes[k] * values[:k].prod(axis=0) * values[k + 1 :].prod(axis=0)
            result += product_rule.T @ np.eye(X.shape[1])[inputs]
        return result

    def _tables(self, X: Array) -> tuple[Array, Array]:
        """Each input's polynomials and their slopes, as (d, degree + 1, m) arrays."""
        d, degree = self.a.shape
        values, slopes = np.zeros((2, d, degree + 1, len(X)))
        values[:, 0] = 1.0
        for k in range(degree):
            x, last, new = X.T - self.a[:, k, None], self.b[:, k, None], self.b[:, k + 1, None]
            values[:, k + 1] = (x * values[:, k] - last * values[:, k - 1]) / new
            slopes[:, k + 1] = (x * slopes[:, k] + values[:, k] - last * slopes[:, k - 1]) / new
        return values, slopes


def polynomials_for(n: int, axes: Sequence[Axis]) -> Polynomials:
    """The basis for n runs, orthonormal for the weights of these axes."""
    d, degree = len(axes), limiting_degree(n, len(axes))
    terms = comb(degree + d, d)
    require_room(4 * (terms + n), terms + n, f"The limit for {n:,} runs in {d} inputs")
    a, b = np.array([_recurrence(axis, degree) for axis in axes]).transpose(1, 0, 2)
    return Polynomials(monomial_powers(d, degree), comb(degree - 1 + d, d), a[:, :-1], b)


def _recurrence(axis: Axis, degree: int) -> tuple[Array, Array]:
    """Stieltjes' procedure: each polynomial is x times the last, made orthogonal to the others."""
    nodes, weights = axis.gauss_rule(degree + 1)
    centre = weights @ nodes
    a, b = np.zeros((2, degree + 1))
    previous, current = np.zeros(len(nodes)), np.sqrt(weights)
    for k in range(degree):
        following = (nodes - centre) * current - b[k] * previous
        a[k] = following @ current
        following -= a[k] * current
        b[k + 1] = np.linalg.norm(following)
        previous, current = current, following / b[k + 1]
    return a + centre, b
