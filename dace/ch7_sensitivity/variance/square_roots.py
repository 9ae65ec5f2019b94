"""Variances of a sum of products, kept as sums of squares so that nothing cancels.

Let y(x) = sum_i c_i prod_j g_ij(x_j). Any of its variances is c' G c, where G is an elementwise
product of one matrix for each input. For a smooth emulator c is huge, and the rounding error in G
can exceed the answer. So G is never formed. We keep a *root*: any matrix T with T'T = G. Then the
variance is |T c|^2, which is never negative and loses half as many digits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dgeqrt, dpstrf

from dace._base.checks import require_room
from dace._base.types import Array
from dace.ch3_prediction.solvers.least_squares import EPSILON

INTEGRATING = "Integrating this emulator, instead of sampling lambda X: model(X),"


@dataclass(frozen=True, eq=False)
class Factor:
    """The functions g_1, ..., g_m of one input: their means, and a root of their covariance.

    The root's rows fall in size. Those in `small` are so small that squaring them is harmless.
    """

    mean: Array
    large: Array
    small: Array

    @property
    def root(self) -> Array:
        return np.vstack([self.large, self.small])


def factor(values: Array, weights: Array, harmless: float) -> Factor:
    """From the (nodes, m) values on a quadrature rule. Rows below `harmless` count as small."""
    # Starting from one node's values leaves exact zeros where a function is constant.
    changes = values - values[len(values) // 2]
    shift = weights @ changes
    triangle, order = qr(
        compressed(np.sqrt(weights)[:, None] * (changes - shift)), mode="r", pivoting=True
    )
    root = triangle[:, np.argsort(order)]
    sizes = np.abs(root).max(axis=1)
    root, sizes = root[sizes > EPSILON], sizes[sizes > EPSILON]
    return Factor(values[len(values) // 2] + shift, root[sizes > harmless], root[sizes <= harmless])


def compressed(root: Array) -> Array:
    """A root of the same matrix with no more rows than columns: the triangle of its QR factors."""
    rows, columns = root.shape
    if rows <= columns:
        return root
    return np.triu(dgeqrt(min(32, columns), root)[0][:columns])


def times(root: Array, other: Factor) -> Array:
    """A root of the elementwise product of root'root and the factor's covariance.

    The products of every row of one with every row of the other are such a root. That would be
    far too many rows for a rough family, so the small rows go through Cholesky's method instead.
    """
    m = root.shape[1]
    require_room(len(root) * (len(other.large) + 3), m, INTEGRATING)
    exact = (other.large[:, None] * root).reshape(-1, m)
    if len(root) * len(other.small) <= m:
        return np.vstack([exact, (other.small[:, None] * root).reshape(-1, m)])
    triangle, order, rank, _ = dpstrf((root.T @ root) * (other.small.T @ other.small))
    return np.vstack([exact, np.triu(triangle[:rank])[:, np.argsort(order)]])


def mean_square(root: Array, factors: Sequence[Factor]) -> Array:
    """Extend a root for the mean of y^2 over some inputs to these inputs too."""
    for each in factors:
        root = compressed(np.vstack([root * each.mean, times(root, each)]))
    return root


def variance_over(root: Array, factors: Sequence[Factor]) -> Array:
    """A root for the variance over these inputs, given `root` for what is done with the rest."""
    varying = np.empty((0, root.shape[1]))
    for each in factors:
        # This input adds its own variation, alone and together with all that varied before.
        varying = compressed(varying)
        varying = np.vstack([varying * each.mean, times(np.vstack([root, varying]), each)])
        root = root * each.mean
    return varying


def all_but_one(root: Array, factors: Sequence[Factor]) -> Iterator[Array]:
    """`mean_square` with each factor left out in turn, in d log d steps instead of d^2."""
    if len(factors) == 1:
        yield root
        return
    first, second = factors[: len(factors) // 2], factors[len(factors) // 2 :]
    yield from all_but_one(mean_square(root, second), first)
    yield from all_but_one(mean_square(root, first), second)
