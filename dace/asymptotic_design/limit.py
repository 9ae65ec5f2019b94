"""The BLUP and its mean squared error as theta -> 0 (Lim et al. 2002, Theorems 3 and 4).

The limiting weights c(x) reproduce every polynomial below the top degree, and spend what freedom
is left on the top degree (eq. 21):

    minimise h(x) = |B' c - b(x)|^2   subject to   G' c = g(x).

Here g holds the lower polynomials and b those of the top degree over sqrt(k!), and G and B are
their values at the runs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.special import gammaln

from dace._base.checks import as_count, as_inputs, as_points, as_runs, frozen, require_room
from dace._base.labels import column_names
from dace._base.progress import in_blocks
from dace._base.types import Array, ArrayLike, IntArray, Names
from dace.asymptotic_design.polynomials import Polynomials, polynomials_for
from dace.ch6_criteria.region import as_axes

DEPENDENT = 1e-12  # columns count as dependent if a singular value is this small beside the largest


def solve_limit(G: Array, B: Array, top: Array, rank: int | None = None) -> tuple[Array, Array]:
    """C and Z with c(x) = C q(x) and B' c(x) - b(x) = Z q(x).

    The vector q holds g and then the top polynomials, of which b is `top` times. `rank` is the
    number of ways in which the weights can affect B' c, if a degenerate design has too few.
    """
    n, lower = G.shape
    Q, T = qr(G, check_finite=False)
    C = np.zeros((n, lower + top.shape[1]))
    C[:, :lower] = solve_triangular(T[:lower], Q[:, :lower].T, check_finite=False).T
    Z = np.hstack([B.T @ C[:, :lower], -top])
    free = Q[:, lower:]  # adding these to the weights does not disturb G' c = g
    if free.size:
        left, s, right = np.linalg.svd(B.T @ free, full_matrices=False)
        removable = left[:, :rank].T @ Z
        C -= free @ (right[:rank].T / s[:rank]) @ removable
        Z -= left[:, :rank] @ removable
    return C, Z


def ranks(values: Array, lower: int) -> tuple[int, int]:
    """How many of the lower polynomials, and how many of them all, are independent at the runs."""
    # Scaling the rows changes no rank, and keeps a distant run from hiding the others.
    values = values / np.abs(values).max(axis=1, keepdims=True)
    first, second = (np.linalg.matrix_rank(A, rtol=DEPENDENT) for A in (values[:, :lower], values))
    return int(first), int(second)


def degeneracy(basis: Polynomials, X: Array) -> str:
    """What is wrong with the design, in words; empty if nothing is."""
    of_lower, of_all = ranks(basis(X), basis.lower)
    degree, n = basis.a.shape[1], len(X)
    if of_lower == basis.lower and of_all == n:
        return ""
    found, wanted, degree = (
        (of_lower, basis.lower, degree - 1) if of_lower < basis.lower else (of_all, n, degree)
    )
    return (
        f"X is degenerate: to working precision its {n} runs tell apart only {found} polynomials "
        f"of degree up to {degree}, where runs in general position tell apart {wanted}. Grids, "
        "repeated runs and runs along a curve do this."
    )


@dataclass(frozen=True, eq=False)
class _Limit:
    basis: Polynomials
    C: Array
    Z: Array
    names: Names | None

    def at(self, points: ArrayLike, function: Callable[[Array], Array]) -> Array:
        """A function of the polynomials' values, for a few thousand points at a time."""
        checked = as_points(points, len(self.basis.a), self.names, "points")
        size, results = max(2**19 // len(self.basis.powers), 1), []
        require_room(
            len(checked), function(np.ones((1, len(self.basis.powers)))).size, "The result"
        )
        for rows in in_blocks(max(len(checked), 1), size, "evaluating"):
            with np.errstate(over="ignore", invalid="ignore"):
                values = self.basis(checked[rows])
            if not np.abs(values).max(initial=0.0) < 1e140:
                raise ValueError("Some points are too far from the runs to compute with.")
            results.append(function(values))
        return np.concatenate(results)


@dataclass(frozen=True, eq=False, repr=False)
class _Polynomial:
    _limit: _Limit
    _coefficients: Array

    def __call__(self, points: ArrayLike) -> Array:
        return self._limit.at(points, lambda values: values @ self._coefficients)

    def __repr__(self) -> str:
        return f"<the limiting predictor of {len(self._limit.C)} runs>"


def _limit(runs: Array, names: Names | None, trend: int | None) -> _Limit:
    n, d = runs.shape
    half = np.ptp(runs, axis=0) / 2
    centre, half = runs.min(axis=0) + half, np.where(half > 0, half, half.max() or 1.0)
    basis = polynomials_for(n, as_axes(np.c_[centre - half, centre + half], d, None, None))
    degree = basis.a.shape[1]
    if trend is not None and as_count(trend, "trend", 0) >= degree:
        raise ValueError(
            f"{n} runs in {d} inputs cannot fit a trend of degree {trend}; "
            f"the most is {degree - 1}."
        )
    if problem := degeneracy(basis, runs):
        raise ValueError(
            f"{problem} The theorems on the limit do not cover it; use "
            "dace.fit(X, y, correlation=dace.Gaussian(theta)) with a small theta."
        )
    values, top = basis(runs), np.diag(basis.norms)
    if trend is not None:
        top = np.vstack([top, _price_of_trend(basis.powers, basis.lower, trend) * basis.norms])
    G, B = values[:, : basis.lower], values[:, basis.lower :] @ top.T
    return _Limit(basis, *solve_limit(G, B, top), names)


def _price_of_trend(powers: IntArray, lower: int, trend: int) -> Array:
    """The rows that an unknown polynomial trend adds to b, as combinations of its entries.

    A monomial x^j of the trend is exp(-theta |x|^2) times a series in x^k for k = j + 2m. Beside
    the process's own terms (eq. 31) its coefficients are W_kj = sqrt(k! / j!) / (2^|m| m!),
    whatever theta is. The lower degrees estimate beta with the information W' W, and the error
    in that estimate carries over to the top degree.
    """
    monomials = powers[powers.sum(axis=1) <= trend]
    m, odd = np.divmod(powers[:, None] - monomials, 2)
    present, m = ((m >= 0) & (odd == 0)).all(axis=2), np.maximum(m, 0)
    logs = (gammaln(powers[:, None] + 1) - gammaln(monomials + 1)) / 2
    W = present * np.exp((logs - m * np.log(2) - gammaln(m + 1)).sum(axis=2))
    return solve_triangular(np.linalg.qr(W[:lower], mode="r"), W[lower:].T, trans="T")


def limiting_weights(X: ArrayLike, points: ArrayLike, *, trend: int | None = None) -> Array:
    """The (m, n) limits c*(x) of the BLUP's weights on the runs X, as theta -> 0.

    With no trend these solve eq. 21 of Lim et al. (2002). A polynomial `trend`, given by its
    degree, can change them (their Example 2). The one theta applies to X in the units given.
    `points` is (m, d).
    """
    limit = _limit(as_inputs(X), column_names(X, "X"), trend)
    return limit.at(points, lambda values: values @ limit.C.T)


def limiting_mse(X: ArrayLike, points: ArrayLike, *, trend: int | None = None) -> Array:
    """The h(x) at m points for which the BLUP's mean squared error is about (2 theta)^degree h(x).

    This is eq. 22 of Lim et al. (2002), extended to a polynomial `trend`. The process variance
    is 1, and the degree is `limiting_degree(n, d)`. The arguments are as for `limiting_weights`.
    """
    limit = _limit(as_inputs(X), column_names(X, "X"), trend)
    squares = limit.at(points, lambda values: np.sum((values @ limit.Z.T) ** 2, axis=1))
    return np.exp(limit.basis.log_unit) * squares


def limiting_predictor(
    X: ArrayLike, y: ArrayLike, *, trend: int | None = None
) -> Callable[[ArrayLike], Array]:
    """The polynomial that the BLUP of these runs tends to, as a function of (m, d) points.

    A run that is repeated with the same output counts once. `trend` is as for `limiting_weights`.
    """
    runs, outputs, names = as_runs(X, y)
    _, first, which = np.unique(as_inputs(runs), axis=0, return_index=True, return_inverse=True)
    earlier = first[which.ravel()]
    for row in np.flatnonzero(outputs != outputs[earlier]):
        raise ValueError(
            f"Rows {earlier[row]} and {row} of X are the same run, with different outputs. The "
            'limit interpolates; for noisy outputs use dace.fit(X, y, noise="fit").'
        )
    kept = np.sort(first)
    limit = _limit(runs[kept], names, trend)
    return _Polynomial(limit, frozen(outputs[kept] @ limit.C))
