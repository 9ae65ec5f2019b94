"""Averages of squares, kept as square roots so that nothing cancels.

A *root* of a matrix G is any T with T'T = G. Forming G squares the problem, as the normal
equations do in least squares, whereas c' G c = |T c|^2 is never negative and loses half as many
digits. For a product over the inputs, G is an elementwise product of one matrix for each input.
Its root is built input by input, and compressed after each.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgemqrt, dgeqrt

from dace._base.types import Array


def product_root(first: Array, second: Array) -> Array:
    """A root of the elementwise product: each row of one root times each row of the other."""
    return (first[:, None] * second).reshape(-1, first.shape[1])


def compressed(root: Array) -> Array:
    """A root of the same matrix with no more rows than columns."""
    return root if len(root) <= root.shape[1] else triangular(root)[0]


def triangular(root: Array, block: int = 32) -> tuple[Array, Callable[[Array], Array]]:
    """T of the QR factorisation root = Q T, and the function that multiplies by Q."""
    rank = min(root.shape)
    reflectors, blocks, _ = dgeqrt(min(rank, block), root)  # Q itself is slow to form

    def times_q(columns: Array) -> Array:
        padded = np.zeros((len(reflectors), columns.shape[1]), order="F")
        padded[:rank] = columns
        return dgemqrt(reflectors[:, :rank], blocks, padded, overwrite_c=True)[0]

    return np.triu(reflectors[:rank]), times_q
