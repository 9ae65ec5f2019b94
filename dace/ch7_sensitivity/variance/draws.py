"""Draws of the variances from their posterior distribution, with no sampling of the inputs.

Expand the unknown output in products of orthonormal polynomials, one for each input:

    Y(x) = sum_k a_k prod_j p_{k_j}(x_j).

Each variance is then the sum of a_k^2 over some of the k. The a_k are integrals of Y, so given the
runs they are jointly normal, with a mean and covariance that we can compute. We draw the few
hundred that can be large. The sum over all the rest hardly varies, and is set to its expectation.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dace._base.types import Array, IntArray
from dace.ch2_processes.paths import symmetric_root
from dace.ch7_sensitivity.variance.averages import Averages, smoothed

DRAWN = 500  # coefficients, besides those of the trend and the main effects
TOP_DEGREE = 40


def orthonormal_polynomials(u: Array, weights: Array) -> Array:
    """Polynomials of degree 0, 1, ... at the nodes u, by Gram and Schmidt's process."""
    P = np.ones((len(u), min(TOP_DEGREE + 1, len(np.unique(u[weights > 1e-9])))))
    for k in range(1, P.shape[1]):
        new = (2 * u - 1) * P[:, k - 1]
        for _ in range(2):  # the second pass removes what rounding left of the first
            new -= P[:, :k] @ ((weights * new) @ P[:, :k])
        P[:, k] = new / np.sqrt(weights @ new**2)
    return P


def _likely_degrees(variances: Sequence[Array], trend: IntArray) -> IntArray:
    """The k whose a_k have the largest prior variance, with the trend and low main effects."""
    degrees, sizes = np.zeros((1, 0), dtype=np.intp), np.ones(1)
    for each in variances:
        products = np.outer(sizes, each).ravel()
        # Rounded, so that a tie between two like inputs is broken the same way everywhere.
        best = np.argsort(-products.astype(np.float32), kind="stable")[:DRAWN]
        earlier, latest = np.divmod(best, len(each))
        degrees, sizes = np.column_stack([degrees[earlier], latest]), products[best]
    main = np.kron(np.arange(1, 5)[:, None], np.eye(len(variances), dtype=np.intp))
    chosen = np.unique(np.vstack([degrees[sizes > 1e-16], trend, main]), axis=0)
    return chosen[chosen.any(axis=1) & (chosen < [len(each) for each in variances]).all(axis=1)]


def _coefficients(averages: Averages) -> tuple[IntArray, Array, Array]:
    """The degrees k, and the posterior mean and covariance of the a_k."""
    terms, projections, priors = averages.terms, [], []
    for j, (nodes, weights) in enumerate(averages.rules):
        # Polynomials in the probability, which unlike the input itself has no long tails.
        u = averages.inputs[j].probability(nodes) if len(nodes) > 1 else np.zeros(1)
        P = weights[:, None] * orthonormal_polynomials(u, weights)
        projections.append(P.T @ terms.values(j, nodes))
        priors.append(np.array([P.T @ smoothed(c, j, nodes, nodes, P) for c in terms.parts]))
    variances = [np.abs(np.einsum("c,ckk->k", terms.shares, each)) for each in priors]
    degrees = _likely_degrees(variances, terms.basis.powers)

    rows = np.ones((len(degrees), len(terms.coefficients)))
    prior = terms.shares[:, None, None] * np.ones((len(degrees), len(degrees)))
    for k, projection, covariances in zip(degrees.T, projections, priors, strict=True):
        rows *= projection[k]
        prior *= covariances[:, k][:, :, k]
    V, U = terms.error_factors(rows, averages.known_trend)
    return degrees, rows @ terms.coefficients, prior.sum(axis=0) - V.T @ V + U.T @ U


def draw_indices(averages: Averages, count: int, generator: np.random.Generator) -> Array:
    """(count, 2, d) draws of the first-order and the total indices."""
    if not averages.posterior:
        averages = replace(averages, posterior=True)
    degrees, mean, share = _coefficients(averages)
    root = np.sqrt(averages.terms.variance) * symmetric_root(share)
    errors, freedom = generator.standard_normal((count, len(mean))) @ root, averages.terms.freedom
    if freedom < np.inf:  # each draw has its own process variance
        errors *= np.sqrt((freedom - 2) / generator.chisquare(freedom, (count, 1)))
    squares = (mean + errors) ** 2

    # Which coefficients count towards each first-order, each total, and the whole variance.
    involved = degrees > 0
    alone = involved & (involved.sum(axis=1, keepdims=True) == 1)
    counted = np.column_stack([alone, involved, np.ones(len(degrees))])
    expected = np.r_[averages.singles().ravel(), averages.variance]
    rest = np.maximum(expected - (mean**2 + np.sum(root**2, axis=0)) @ counted, 0.0)
    variances = squares @ counted + rest
    return (variances[:, :-1] / variances[:, -1:]).reshape(count, 2, -1)
