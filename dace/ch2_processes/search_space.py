"""The unit-free coordinates in which a family's unknown parameters are searched for.

Each input with an unknown length has the coordinate u = 2 log(range / length), its
*roughness*. For the Gaussian family this is log(theta) of the input scaled to [0, 1]. A
search in these coordinates takes the same steps whatever the units of the inputs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from dace._base.types import Array, IntArray

# Given a lower triangular W, the gradient of sum(W * R) in the coordinates. Every criterion's
# gradient has this form, so the n x n x d array of derivatives of R is never needed.
Pullback: TypeAlias = Callable[[Array], Array]

ROUGHNESS_LIMITS = (-22.0, 9.0)  # lengths from 60,000 times the range down to 1/90 of it
STARTS = 4
LARGEST_COPY = 2**21  # entries, or 16 MiB


@dataclass(frozen=True)
class Coordinate:
    """One unknown: its limits, `STARTS` first guesses, and its input if it is a roughness."""

    lower: float
    upper: float
    guesses: tuple[float, ...]
    column: int | None = None


@dataclass(frozen=True)
class SearchSpace:
    """A family's unknowns for one design, and what any choice of them stands for."""

    coordinates: tuple[Coordinate, ...]
    correlation: Callable[[Array], Any]  # gives a `Correlation`, whose module imports this one
    matrix: Callable[[Array], tuple[Array, Pullback]]


def varying_columns(X: Array) -> tuple[IntArray, Array]:
    """The inputs that take more than one value, and their ranges."""
    spans = np.ptp(X, axis=0)
    columns = np.flatnonzero(spans)
    return columns, spans[columns]


def roughness_coordinates(columns: IntArray, runs: int) -> tuple[Coordinate, ...]:
    # Guesses run from very smooth to a correlation length of about the spacing of the runs.
    # Anything rougher is the white-noise plateau, where the likelihood has no slope to follow.
    d = max(len(columns), 1)
    roughest = np.log(runs) * 2 / d - np.log(d) - 0.5
    guesses = tuple(np.linspace(-1.5 - np.log(d), roughest, STARTS))
    lower, upper = ROUGHNESS_LIMITS
    upper = max(upper, roughest + 4)
    return tuple(Coordinate(lower, upper, guesses, int(column)) for column in columns)


def column_blocks(n: int) -> list[slice]:
    """Parts of an n by n matrix to work on in turn, so that a large one is never copied whole."""
    size = max(LARGEST_COPY // n, 1)
    return [slice(start, start + size) for start in range(0, n, size)]


class Pairs:
    """The gaps |x_ij - x_kj| between all pairs of runs, in blocks that fit a processor's cache."""

    BLOCK = 2**14
    MOST_KEPT = 2**25  # beyond this many gaps, recomputing them is better than storing them

    def __init__(self, X: Array) -> None:
        self._runs, self._inputs = len(X), np.ascontiguousarray(X.T)
        # Matrices are stored by column, as LAPACK has them; these index the lower triangle.
        self._lower = np.flatnonzero(~np.tri(len(X), dtype=bool))
        self._kept = None
        if X.shape[1] * len(self._lower) <= self.MOST_KEPT:
            self._kept = list(self.blocks())

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Each block's place among the pairs, and its (inputs, pairs) gaps."""
        if self._kept is not None:
            yield from self._kept
            return
        size = max(self.BLOCK // max(len(self._inputs), 1), 256)
        for start in range(0, max(len(self._lower), 1), size):
            place = slice(start, start + size)
            first, second = np.divmod(self._lower[place], self._runs)
            yield place, np.abs(self._inputs.take(first, 1) - self._inputs.take(second, 1))

    def to_matrix(self, values: Array) -> Array:
        """The lower triangle of the correlation matrix with these values for the pairs."""
        matrix = np.eye(self._runs)
        matrix.ravel()[self._lower] = values
        return matrix.T

    def from_matrix(self, matrix: Array) -> Array:
        return matrix.ravel(order="F").take(self._lower)
