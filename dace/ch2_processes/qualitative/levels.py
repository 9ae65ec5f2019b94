"""Correlation between the levels of a qualitative input (Santner et al. 2014, section 2.3).

A qualitative input with T levels is a column of codes 0, ..., T - 1. The codes are only names:
a cross-correlation looks them up in a T by T matrix tau, and never subtracts them.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg.blas import dgemm

from dace._base.checks import as_count, as_finite, frozen, require_room
from dace._base.labels import matched_along
from dace._base.types import Array, IntArray
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.integrals import Features
from dace.ch2_processes.search_space import Coordinate, Pullback, SearchSpace

# Given a symmetric S with a zero diagonal, the gradient of sum(S * tau) in the coordinates.
LevelPullback: TypeAlias = Callable[[Array], Array]

GUESSES = (0.97, 0.9, 0.7, 0.3)  # the correlation between any two levels, where a search starts


@dataclass(frozen=True, eq=False, repr=False)
class Qualitative(Correlation):
    """A correlation of qualitative inputs, which has no lags, derivatives or integrals."""

    def _along(self, h: Array, column: int, derivative: int) -> Array:
        raise self._not_numeric()

    def _gradient(self, X1: Array, X2: Array) -> Array:
        raise self._not_numeric()

    def _spectral_density(self, w: Array, column: int) -> Array:
        raise self._not_numeric()

    def _features(self, column: int) -> Features:
        raise self._not_numeric()

    def _not_numeric(self) -> ValueError:
        return ValueError(
            f"{type(self).__name__} describes a qualitative input. Its levels have no order and "
            "nothing between them, so there are no lags, derivatives or integrals in it. Work "
            "on one level at a time."
        )


@dataclass(frozen=True, eq=False, repr=False)
class CrossCorrelation(Qualitative):
    """R(s, t) = tau[s, t] for the levels s and t of one qualitative input.

    Multiplied by a correlation of the numeric inputs, as in `Gaussian() * Exchangeable()`, it
    gives the model of Qian, Wu and Wu (2008).
    """

    def matrix(self, levels: int | None = None) -> Array:
        """The (T, T) matrix tau. The number of `levels` is needed if the parameters hide it."""
        self._require_given()
        if levels is None and self._size is None:
            raise ValueError(f"{self!r} suits any number of levels; say how many, as in matrix(3).")
        size = self._size if levels is None else as_count(levels, "levels")
        assert size is not None
        if self._size not in (None, size):
            raise ValueError(f"{self!r} is for {self._size} levels, not {size}.")
        require_room(size, size, "The cross-correlation")
        return self._tau(size)

    @property
    @abstractmethod
    def _size(self) -> int | None:
        """The number of levels, if the parameters fix it."""

    @abstractmethod
    def _tau(self, size: int) -> Array: ...

    @abstractmethod
    def _coordinates(self, size: int) -> tuple[Coordinate, ...]: ...

    @abstractmethod
    def _at(self, u: Array, size: int) -> "CrossCorrelation":
        """The member of the family with these coordinates."""

    @abstractmethod
    def _tau_at(self, u: Array, size: int) -> tuple[Array, LevelPullback]: ...

    def _require_inputs(self, d: int) -> None:
        if d != 1:
            name = type(self).__name__
            raise ValueError(
                f"{name} describes one qualitative input, but is given {d}. Say which column "
                f"holds the levels, as in Gaussian().on(0) * {name}().on(1), or make it a "
                'categorical column of a data frame with astype("category").'
            )

    def _codes(self, X: Array) -> IntArray:
        values, limit = X[:, 0], self._size or 2**14
        wrong = (values != np.rint(values)) | (values < 0) | (values >= limit)
        if wrong.any():
            last = "" if self._size is None else f" up to {limit - 1}"
            raise ValueError(
                f"{type(self).__name__} describes a qualitative input, whose levels are coded "
                f"0, 1, ...{last}, but it was given {values[wrong][0]:g}. There is nothing "
                "between the levels to average over or move along."
            )
        return values.astype(np.intp)

    def _matrix(self, X1: Array, X2: Array) -> Array:
        first, second = self._codes(X1), self._codes(X2)
        size = self._size or int(max(first.max(initial=0), second.max())) + 1
        return self._tau(size)[:, second][first]

    def _search_space(self, X: Array) -> SearchSpace:
        if not self._unknown():
            return self._given_space(X)
        codes = self._codes(X)
        size = int(codes.max()) + 1
        indicators = np.asfortranarray(np.equal.outer(codes, np.arange(size)), dtype=float)

        def matrix(u: Array) -> tuple[Array, Pullback]:
            tau, by_coordinates = self._tau_at(u, size)

            def pullback(W: Array) -> Array:
                # All pairs of runs at the same two levels share one entry of tau.
                S = dgemm(1.0, indicators, dgemm(1.0, W, indicators), trans_a=True)
                np.fill_diagonal(S, 0.0)
                return by_coordinates((S + S.T) / 2)

            return tau[:, codes][codes].T, pullback

        return SearchSpace(self._coordinates(size), lambda u: self._at(u, size), matrix)


def as_symmetric(values: Any, name: str) -> Array:
    matrix = as_finite(matched_along(values, values, name), name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"{name} must be a square matrix, not of shape {matrix.shape}.")
    gaps = np.abs(matrix - matrix.T)
    if gaps.max() > 1e-10 * np.abs(matrix).max():
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        raise ValueError(f"{name} must be symmetric, but entries ({i}, {j}) and ({j}, {i}) differ.")
    return (matrix + matrix.T) / 2


def as_cross_matrix(values: Any, name: str = "tau") -> Array:
    """A valid cross-correlation matrix: positive semidefinite, with a unit diagonal."""
    tau = as_symmetric(values, name)
    if np.abs(tau.diagonal() - 1).max() > 1e-10:
        raise ValueError(f"{name} must have ones on its diagonal, not {tau.diagonal().tolist()}.")
    np.fill_diagonal(tau, 1.0)
    smallest = np.linalg.eigvalsh(tau)[0]
    if smallest < -1e-10:
        raise ValueError(
            f"{name} is not a correlation matrix: it has the negative eigenvalue {smallest:.3g}, "
            "so some combination of the levels would have a negative variance."
        )
    return frozen(tau)
