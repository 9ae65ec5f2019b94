"""Splitting the Gaussian series into a part that the runs determine and a part that they miss.

Choose n *leading* terms v1 of the series, and call the others v2. Their values at the runs are
the matrices V1 and V2. Then

    l(x)' = v1(x)' V1^-1    are Lagrange functions, 1 at one run and 0 at the others, and
    v2(x)' - v1(x)' G       with G = V1^-1 V2 are *remainders*, which are 0 at every run.

The leading terms are the pivots of Gaussian elimination on the weighted terms. As a rule they
have the lowest degrees, but on a grid some of those depend on others and are passed over.

Telling an exact dependence from a near one takes more digits than floats have, and so does
polynomial interpolation of high degree. The elimination therefore runs on Decimals. Functions
are then evaluated in floats, and again in Decimals only where a rounding bound demands it.
"""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

from dace._base.progress import Progress
from dace._base.types import Array, IntArray
from dace.ch3_prediction.solvers.flat.series import (
    MOST_POWER,
    Numbers,
    Series,
    exact,
    logarithm,
    precision,
)
from dace.ch3_prediction.solvers.least_squares import EPSILON

NEGLIGIBLE = 1e-12  # a term this much smaller than the smallest that matters is left out


class OutOfReach(Exception):
    """The series cannot serve. The message completes "... cannot be used, because"."""


@dataclass(frozen=True, eq=False)
class Split:
    """A series whose first n terms are the leading ones."""

    series: Series
    digits: int
    weights: Numbers  # to twice the digits, as variances need
    unit: Decimal  # the smallest leading weight; weights are divided by it to become floats
    log_det: float  # log |det| of the weighted leading terms at the runs
    inverse: Numbers  # V1^-1, in Decimals
    G: Array
    G_head: Numbers  # the columns of G for which floats are not enough, in Decimals

    @cached_property
    def rounded_inverse(self) -> Array:
        return self.inverse.astype(float)

    @cached_property
    def relative_weights(self) -> tuple[Array, Array]:
        """unit / w for the leading terms, and w / unit for the others."""
        n = len(self.G)
        with precision(20):
            down, up = self.unit / self.weights[:n], self.weights[n:] / self.unit
        return down.astype(float), up.astype(float)

    @property
    def reach(self) -> float:
        """How far from the centre, in radii, the terms left out are still of no account."""
        return 1e4 ** (1 / (self.series.powers.sum(axis=1).max() + 1))

    def is_far(self, points: Array) -> Numbers:
        series = self.series
        outside = np.abs(points - series.centre) > self.reach * series.radius
        return outside @ (series.theta > 0)

    def rounded_terms(self, points: Array, by: int | None = None) -> Array:
        """The terms in floats; zero at far points, where they might overflow."""
        far = self.is_far(points)[:, None]
        moved = np.where(far | (self.series.theta == 0), self.series.centre, points)
        values = self.series.terms(moved, by)
        values[far[:, 0]] = 0.0
        return values

    def lagrange(self, points: Array) -> Array:
        """The (m, n) values of the Lagrange functions."""
        n = len(self.G)
        leading = self.rounded_terms(points)[:, :n]
        values = leading @ self.rounded_inverse
        rounding = EPSILON * np.abs(leading) @ np.abs(self.rounded_inverse).max(axis=1)
        again = rounding >= 1e-10 * np.abs(values).max(axis=1)
        with precision(self.digits):
            series = self.series.with_powers(self.series.powers[:n])
            values[again] = series.terms(exact(points[again])) @ self.inverse
        return values

    def remainders(self, points: Array) -> Array:
        """The (m, terms - n) weighted remainders over `unit`; zero at far points."""
        (n, head), up = self.G_head.shape, self.relative_weights[1]
        terms = self.rounded_terms(points)
        values = (terms[:, n:] - terms[:, :n] @ self.G) * up
        rounding = EPSILON * np.abs(terms[:, :n]) @ self._largest_multiples
        again = rounding > 1e-8 * np.abs(values).max(axis=1)
        if again.any():
            with precision(self.digits):
                series = self.series.with_powers(self.series.powers[: n + head])
                terms = series.terms(exact(points[again]))
                differences = terms[:, n:] - terms[:, :n] @ self.G_head
            values[again, :head] = differences.astype(float) * up[:head]
        return values

    def exact_remainders(self, terms: Numbers) -> Numbers:
        """The weighted remainders in Decimals, given the terms in Decimals."""
        n, head = self.G_head.shape
        sizes = np.abs(terms[:, :n]).max(axis=1, keepdims=True)
        sizes[sizes == 0] = Decimal(1)
        tail = exact((terms[:, :n] / sizes).astype(float) @ self.G[:, head:]) * sizes
        return (terms[:, n:] - np.hstack([terms[:, :n] @ self.G_head, tail])) * self.weights[n:]

    @cached_property
    def _largest_multiples(self) -> Array:
        return (np.abs(self.G) * self.relative_weights[1]).max(axis=1)


@dataclass
class Budget:
    """How many more multiplications of Decimals may be spent on n runs."""

    n: int
    left: float

    def require(self, columns: int, digits: int = 0) -> float:
        """The cost of eliminating this many columns, if it can be met."""
        cost = self.n * (self.n + 12) * columns * (1 + (digits / 300) ** 2)
        if cost > self.left:
            raise OutOfReach("it would take too long for these runs")
        return cost


def split(X: Array, series: Series, trend_powers: IntArray, multiplications: float) -> Split:
    """Split the series at the runs X, unless that takes more `multiplications` of Decimals."""
    n, budget = len(X), Budget(len(X), multiplications)
    budget.require(3 * n)
    most = int(multiplications / (8 * n))  # terms, each of which adds to the cost of predicting
    sizes = series.largest(n + 1).log_sizes()
    # Results are needed relative to the last pivot, the largest remainder and the trend's terms.
    level = series.with_powers(trend_powers).log_sizes().min(initial=sizes[n])
    # Refuse a hopeless case before the expensive step.
    rivals = np.sum(_all_above(series, level, most).log_sizes() > sizes[n - 1] - 6)
    budget.require(2 * n + int(rivals))

    digits, candidates, tableau, leading, log_pivots = _eliminate(X, series, budget)
    order, others = np.argsort(leading), np.setdiff1d(np.arange(len(candidates)), leading)
    inverse, level = tableau[np.ix_(order, leading)], min(level, log_pivots.min())
    seen, further = set(map(tuple, candidates.tolist())), _all_above(series, level, most).powers
    further = further[[tuple(k) not in seen for k in further.tolist()]]

    # Floats will do for a column of G if its rounding error, once weighted, is negligible.
    with precision(20):
        log_rounding = np.log(EPSILON) + logarithm(np.abs(inverse).sum(axis=1).max())
    head = int(np.sum(series.with_powers(further).log_sizes() + log_rounding > level - 30))
    budget.require(head, digits)
    whole = series.with_powers(np.vstack([candidates[leading[order]], candidates[others], further]))
    with precision(digits):
        more = inverse @ series.with_powers(further[:head]).terms(exact(X))
        G_head = np.hstack([-tableau[np.ix_(order, others)], more])
    with precision(2 * digits):
        weights = whole.weights()
        if max(np.abs(inverse).max(), weights[n:].max() / weights[:n].min()) > 10**140:
            raise OutOfReach("its terms span more than the range of floating-point numbers")
    tail = inverse.astype(float) @ series.with_powers(further[head:]).terms(X)
    G = np.hstack([G_head.astype(float), tail])
    return Split(whole, digits, weights, weights[:n].min(), log_pivots.sum(), inverse, G, G_head)


def _all_above(series: Series, level: float, most: int) -> Series:
    """The terms that are not negligible beside this log size."""
    kept = series.largest(most, level + np.log(NEGLIGIBLE))
    if len(kept.powers) == most or kept.powers.max() == MOST_POWER - 1:
        raise OutOfReach("it would need too many terms for these runs")
    return kept


def _eliminate(
    X: Array, series: Series, budget: Budget
) -> tuple[int, IntArray, Numbers, IntArray, Array]:
    """Run `_exchange` on the largest terms, with more terms and digits until both suffice.

    Returns the digits, the terms' powers, the matrix that `_exchange` left, and its results.
    """
    n, sizes = len(X), series.largest(2 * len(X)).log_sizes()
    count = min(max(int(np.sum(sizes > sizes[n - 1] - 20 - n / 2)), n + 1), 2 * n - 1)
    digits = _digits_for(sizes[n] - 10 - n, sizes[n])
    while True:
        budget.left -= budget.require(count, digits)
        offered = series.largest(count + 1)
        if len(offered.powers) <= count:
            raise OutOfReach("it would need too many terms for these runs")
        candidates, sizes = series.with_powers(offered.powers[:-1]), offered.log_sizes()
        with precision(digits):
            tableau = candidates.terms(exact(X))
            leading, log_pivots = _exchange(tableau, candidates.weights())
        last, other = log_pivots.min(), np.delete(sizes, leading)[0]
        if sizes[-1] > last + np.log(1e3):
            count *= 2  # a term that was not on offer may make a much better pivot
        elif digits < _digits_for(last, other):
            digits = _digits_for(last - 10, other)
        else:
            return digits, candidates.powers, tableau, leading, log_pivots


def _digits_for(log_pivot: float, log_other: float) -> int:
    """Enough digits for the last pivot, and for its ratio to the largest term passed over."""
    return 30 + int((abs(log_other - log_pivot) - log_pivot) / np.log(10))


def _exchange(A: Numbers, weights: Numbers) -> tuple[IntArray, Array]:
    """Gauss-Jordan elimination in place, with complete pivoting on the weighted columns.

    Returns the column chosen for each row, and the logarithms of the weighted pivots (-inf if
    the rows are dependent). The chosen columns then hold V1^-1, and the others -G.
    """
    rows, columns = list(range(len(A))), list(range(A.shape[1]))
    chosen, log_pivots = np.zeros(len(A), dtype=np.intp), np.full(len(A), -np.inf)
    with Progress("fitting", len(A), "runs") as progress:
        while rows:
            sizes = np.abs(A[np.ix_(rows, columns)])
            best = int((sizes.max(axis=0) * weights[columns]).argmax())
            i, k = rows.pop(int(sizes[:, best].argmax())), columns.pop(best)
            pivot = A[i, k]
            if not pivot:
                break
            chosen[i], log_pivots[i] = k, logarithm(pivot * weights[k])
            row, column = A[i] / pivot, A[:, k].copy()
            A -= np.outer(column, row)
            A[:, k], A[i] = column / pivot, -row
            A[i, k] = 1 / pivot
            progress.advance()
    return chosen, log_pivots
