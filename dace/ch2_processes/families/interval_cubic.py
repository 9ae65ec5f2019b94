"""The cubic correlation on an interval, whose sample paths have exactly one derivative."""

from dataclasses import dataclass

import numpy as np

from dace._base.types import Array
from dace.ch2_processes.correlation import Correlation, Parameter
from dace.ch2_processes.integrals import Features
from dace.ch2_processes.search_space import (
    STARTS,
    Coordinate,
    Pairs,
    Pullback,
    SearchSpace,
    varying_columns,
)

# The roughness is log(-log rho), as for a Gaussian correlation. It stops at rho = 0.01.
_LIMITS = -18.0, float(np.log(np.log(100)))


@dataclass(frozen=True, eq=False, repr=False)
class IntervalCubic(Correlation):
    """The product over inputs of 1 - (1 - rho) (3 t^2 - t^3) / 2, with t = |h| / width.

    This is the cubic of Morris, Mitchell and Ylvisaker (1993), section 5. `rho`, in [0, 1], is
    the correlation between the two ends of an interval of length `width`. Each is one number
    or one for each input. In `dace.fit`, a `rho` left out is estimated, from 0.01 up, and a
    `width` left out is the range of the runs.

    The formula is a correlation only up to t = 2. Beyond that it is continued with period 4,
    which keeps it one; but it never dies away, so it is not for predicting far from the runs.
    """

    rho: Parameter = None
    width: Parameter = None

    def __post_init__(self) -> None:
        self._store("rho", 0, 1, "[]")
        self._store("width", 0, np.inf, "()")

    def _along(self, h: Array, column: int, derivative: int) -> Array:
        drop, width = 1 - self._for_input("rho", column), self._for_input("width", column)
        t = _folded(h / width)
        if derivative == 1:
            return drop * t * (1.5 * np.abs(t) - 3) / width
        return 1 - drop * _fall(t) if derivative == 0 else 3 * drop * (np.abs(t) - 1) / width**2

    def _by_roughness(self, h: Array, column: int, curve: Array) -> Array:
        # R - 1 is proportional to 1 - rho, and d(1 - rho) = -rho log(rho) d(roughness).
        rho = self._for_input("rho", column)
        fall = (rho - 1) * _fall(_folded(h / self._for_input("width", column)))
        return np.stack([fall, curve[1], curve[2]]) * (rho * np.log(rho) / (rho - 1))

    def _spectral_density(self, w: Array, column: int) -> Array:
        raise ValueError(
            f"{self!r} is periodic, so it has no spectral density: its spectrum is a set of "
            "lines, at 0 and at the odd multiples of pi / (2 width)."
        )

    def _features(self, column: int) -> Features:
        width = self._for_input("width", column)
        return Features(width, tuple(2.0 * k * width for k in range(5)))

    def _matrix(self, X1: Array, X2: Array) -> Array:
        result = np.ones((len(X1), len(X2)))
        for j in range(X1.shape[1]):
            result *= self._along(np.subtract.outer(X1[:, j], X2[:, j]), j, 0)
        return result

    def _search_space(self, X: Array) -> SearchSpace:
        columns, spans = varying_columns(X)
        width = self.width
        if width is None:
            width = np.ones(X.shape[1])
            width[columns] = spans
        widths = np.broadcast_to(width, X.shape[1])[columns]
        if np.any(spans >= 2 * widths):
            k = np.argmax(spans / widths)
            raise ValueError(
                f"width is {widths[k]:g} in column {columns[k]}, but the runs span {spans[k]:g} "
                "there, and this cubic holds only for gaps below twice its width. Give width "
                "in the units of X, or leave it out."
            )
        if self.rho is not None:
            return IntervalCubic(self.rho, width)._given_space(X)
        pairs = Pairs((X - X[0])[:, columns] / widths)
        guesses = tuple(np.linspace(-1.5 - np.log(max(len(columns), 1)), 0.5, STARTS))

        def correlation(u: Array) -> Correlation:
            rho = np.ones(X.shape[1])
            rho[columns] = np.exp(-np.exp(u))
            return IntervalCubic(rho, width)

        def matrix(u: Array) -> tuple[Array, Pullback]:
            drop = -np.expm1(-np.exp(u))[:, None]
            values = np.concatenate([(1 - drop * _fall(t)).prod(axis=0) for _, t in pairs.blocks()])

            def pullback(W: Array) -> Array:
                weights, by_drop = pairs.from_matrix(W) * values, np.zeros(len(u))
                for place, t in pairs.blocks():
                    by_drop -= (_fall(t) / (1 - drop * _fall(t))) @ weights[place]
                return by_drop * np.exp(u - np.exp(u))

            return pairs.to_matrix(values), pullback

        coordinates = tuple(Coordinate(*_LIMITS, guesses, int(column)) for column in columns)
        return SearchSpace(coordinates, correlation, matrix)


def _folded(t: Array) -> Array:
    """The point of [-2, 2] that is a whole number of periods away."""
    return t - 4 * np.round(t / 4)


def _fall(t: Array) -> Array:
    return t**2 * (3 - np.abs(t)) / 2
