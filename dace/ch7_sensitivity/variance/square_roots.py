"""Variances of a sum of products, kept as sums of squares so that nothing cancels.

Let y(x) = sum_i c_i prod_j g_ij(x_j). Any of its variances is c' G c, where G is an elementwise
product of one matrix for each input. For a smooth emulator c is huge, and the rounding error in G
can exceed the answer. So the large part of G is never formed, but is kept as a root. Only rows of
the root that are too small for their rounding to do harm are multiplied out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from dace._base.checks import require_room
from dace._base.square_roots import compressed, product_root
from dace._base.types import Array
from dace.ch7_sensitivity.rounding import EPSILON

INTEGRATING = "Integrating this emulator, instead of sampling lambda X: model(X),"


@dataclass(frozen=True, eq=False)
class Square:
    """The matrix G = root' root + rest, where the entries of `rest` are tiny."""

    root: Array
    rest: Array | float = 0.0

    def __add__(self, other: "Square") -> "Square":
        return Square(compressed(np.vstack([self.root, other.root])), self.rest + other.rest)

    def scaled(self, row: Array) -> "Square":
        """The elementwise product with the matrix whose root is one row."""
        return Square(self.root * row, self.rest * row * row[:, None])

    def form(self, c: Array) -> float:
        """c' G c."""
        return float(np.sum((self.root @ c) ** 2) + max(np.sum(np.dot(self.rest, c) * c), 0.0))


@dataclass(frozen=True, eq=False)
class Factor:
    """The functions g_1, ..., g_m of one input: their means, and a root of their covariance."""

    mean: Array
    root: Array
    harmless: float  # the size of a row that may be squared


def factor(values: Array, weights: Array, harmless: float) -> Factor:
    """From the (nodes, m) values on a quadrature rule."""
    # Starting from one node's values leaves exact zeros where a function is constant.
    changes = values - values[len(values) // 2]
    shift = weights @ changes
    centred = compressed(np.sqrt(weights)[:, None] * (changes - shift))
    triangle, order = qr(centred, mode="r", pivoting=True)  # whose rows fall quickly in size
    root = triangle[_sizes(triangle) > EPSILON][:, np.argsort(order)]
    return Factor(values[len(values) // 2] + shift, root, harmless)


def _sizes(root: Array) -> Array:
    return np.abs(root).max(axis=1)


def times(square: Square, other: Factor) -> Square:
    """The elementwise product with the factor's covariance."""
    is_large, m = _sizes(other.root) > other.harmless, len(other.mean)
    large, small = other.root[is_large], other.root[~is_large]
    require_room(max(len(square.root) * len(large), m), m, INTEGRATING)
    rows = product_root(square.root, large)
    kept = _sizes(rows) > other.harmless
    rows, dropped = rows[kept], rows[~kept]
    rest = small.T @ small
    rest *= square.root.T @ square.root + square.rest
    rest += (large.T @ large) * square.rest
    rest += dropped.T @ dropped
    return Square(rows, rest)


def mean_square(square: Square, factors: Sequence[Factor]) -> Square:
    """Extend the matrix for the mean of y^2 over some inputs to these inputs too."""
    for each in factors:
        square = times(square, each) + square.scaled(each.mean)
    return square


def variance_over(square: Square, factors: Sequence[Factor]) -> Square:
    """The matrix for the variance over these inputs, given that for what is done with the rest."""
    varying = times(square, factors[0])
    for last, each in zip(factors, factors[1:], strict=False):
        # This input adds its own variation, alone and together with all that varied before.
        square = square.scaled(last.mean)
        varying = times(square + varying, each) + varying.scaled(each.mean)
    return varying


def all_but_one(square: Square, factors: Sequence[Factor]) -> Iterator[Square]:
    """`mean_square` with each factor left out in turn, in d log d steps instead of d^2."""
    if len(factors) == 1:
        yield square
        return
    first, second = factors[: len(factors) // 2], factors[len(factors) // 2 :]
    yield from all_but_one(mean_square(square, second), first)
    yield from all_but_one(mean_square(square, first), second)
