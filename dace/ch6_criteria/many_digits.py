"""The Gaussian family's IMSE where double precision cannot hold it.

As theta falls, the IMSE shrinks like a power of theta, but it is still found as 1 minus a number
close to 1. Once it is near 1e-16, the rounded correlations no longer determine it, and no
rearrangement of them can help. So we evaluate the trace form in Python's `Decimal` arithmetic,
with as many digits as it turns out to need.

The quadrature nodes can stay floats: they only say where the exact MSE is sampled.
"""

from collections.abc import Sequence
from decimal import Context, Decimal, localcontext
from functools import partial

import numpy as np

from dace._base.progress import tracked
from dace._base.types import Array
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.families.exponential import Gaussian
from dace.ch2_processes.trend import PolynomialBasis
from dace.ch6_criteria.model import Model, all_but_one
from dace.ch6_criteria.region import Axis
from dace.ch6_criteria.trace_form import Factor, Value, trace_form

DIGITS = (57, 114, 228, 456)  # Decimal works in words of 19 digits
MOST_TERMS = 200  # runs plus trend terms; the work grows as the cube, to about ten seconds
MOST_LENGTHS = 60  # correlation lengths across the box, each of which needs five nodes

_exact = np.vectorize(lambda value: Decimal(float(value)), otypes=[object])


def in_many_digits(
    model: Model, axes: Sequence[Axis], X: Array, truth: Correlation | None
) -> Value | None:
    """The IMSE to full precision; None if the family, the trend or the size rules that out."""
    basis, given = model.basis, [model.correlation] + ([] if truth is None else [truth])
    families = [each for each in given if isinstance(each, Gaussian)]
    if len(families) < len(given) or not isinstance(basis, PolynomialBasis):
        return None
    if len(X) + len(basis.powers) > MOST_TERMS:
        return None
    rates = np.array([np.broadcast_to(each.theta, X.shape[1]) for each in families])
    if (np.sqrt(rates) * [np.ptp(axis.edges) for axis in axes]).max() > MOST_LENGTHS:
        return None
    for digits in DIGITS:
        with localcontext(Context(prec=digits)) as context:
            found = _imse(rates, basis, model.noise, axes, X, context)
        if found is not None and found.value > 0 and found.within(1e-13):
            return found
    return None


def _imse(
    rates: Array,
    basis: PolynomialBasis,
    noise: float,
    axes: Sequence[Axis],
    X: Array,
    context: Context,
) -> Value | None:
    (n, d), p = X.shape, len(basis.powers)
    runs, thetas = _exact(X), _exact(rates)
    centre, radius = _exact(basis.centre), _exact(basis.radius)

    def monomials(j: int, t: np.ndarray, powers: np.ndarray) -> np.ndarray:
        scaled = (t - centre[j]) / radius[j]
        table = [scaled**k if k else scaled * 0 + 1 for k in range(powers.max(initial=0) + 1)]
        return np.array(table)[powers]

    def values(j: int, t: np.ndarray) -> np.ndarray:
        """Input j's factor of g, then of the true correlations, at the values t."""
        squares = np.subtract.outer(runs[:, j], t) ** 2
        correlations = [np.exp(-theta * squares) for theta in thetas[:, j]]
        return np.vstack([monomials(j, t, basis.powers[:, j]), *correlations])

    def run_slopes(j: int, t: np.ndarray, known: np.ndarray) -> np.ndarray:
        return -2 * thetas[0, j] * np.subtract.outer(runs[:, j], t) * known[p : p + n]

    def slopes_at_runs() -> np.ndarray:
        changes = []
        for j, powers in enumerate(basis.powers.T):
            lowered = monomials(j, runs[:, j], np.maximum(powers - 1, 0))
            trend = lowered * powers.astype(object)[:, None] / radius[j]
            changes.append(np.vstack([trend, -run_slopes(j, runs[:, j], at_runs[j])]))
        return (all_but_one(at_runs) * np.array(changes)).T

    at_runs = np.array([values(j, runs[:, j]) for j in range(d)])
    g, nugget = at_runs.prod(axis=0), _exact(noise * np.eye(n))
    B = np.full((p + n, p + n), Decimal(0))
    B[:p, p:], B[p:, :p], B[p:, p:] = g[:p], g[:p].T, g[p : p + n] + nugget
    inverse = _inverse(B)
    if inverse is None:
        return None
    factors = []
    for j, axis in enumerate(axes):
        # Near the flat limit the MSE is a polynomial, of degree up to twice the distinct values.
        lengths = np.sqrt(rates[:, j].max()) * np.ptp(axis.edges)
        nodes, weights = map(_exact, axis.gauss_rule(len(set(X[:, j])) + 8 + int(5 * lengths)))
        known = values(j, nodes)
        factors.append(Factor(known, weights / weights.sum(), partial(run_slopes, j, nodes, known)))
    R_true = g[p + n :] + nugget if len(rates) > 1 else None
    found = trace_form(inverse, factors, slopes_at_runs, R_true, Decimal(10) ** (1 - context.prec))

    def gradient() -> Array:
        with localcontext(context):
            return found.gradient()

    return Value(found.value, found.error, gradient)


def _inverse(B: np.ndarray) -> np.ndarray | None:
    """Gauss-Jordan elimination with row pivoting, since LAPACK cannot take `Decimal`."""
    size = len(B)
    work = np.hstack([B, _exact(np.eye(size))])
    for k in tracked(range(size), "solving in many digits", "rows"):
        pivot = k + np.abs(work[k:, k]).argmax()
        if not work[pivot, k]:
            return None
        work[[k, pivot]] = work[[pivot, k]]
        row = work[k, k:] / work[k, k]
        work[:, k:] -= np.outer(work[:, k], row)
        work[k, k:] = row
    return work[:, size:]
