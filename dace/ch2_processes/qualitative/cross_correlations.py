"""The cross-correlations of Santner, Williams and Notz (2014), section 2.3."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Any

import numpy as np
from scipy.special import expit, logit

from dace._base.checks import as_count, as_number, frozen, in_range, require_room
from dace._base.labels import require_unlabelled
from dace._base.types import Array, ArrayLike
from dace.ch2_processes.correlation import Correlation, Parameter
from dace.ch2_processes.qualitative.levels import (
    GUESSES,
    CrossCorrelation,
    LevelPullback,
    Qualitative,
    as_cross_matrix,
)
from dace.ch2_processes.search_space import Coordinate, SearchSpace

MOST_UNRESTRICTED = 30  # levels, which take 435 angles


def _with_unit_diagonal(matrix: Array) -> Array:
    np.fill_diagonal(matrix, 1.0)
    return matrix


@dataclass(frozen=True, eq=False, repr=False)
class Exchangeable(CrossCorrelation):
    """Any two different levels have the same correlation `tau`; None estimates it.

    With T levels, -1 / (T - 1) <= tau <= 1.
    """

    tau: float | None = None

    def __post_init__(self) -> None:
        if self.tau is not None:
            object.__setattr__(self, "tau", as_number(self.tau, "tau", -1, 1, "[]"))

    @property
    def _size(self) -> None:
        return None

    def _tau(self, size: int) -> Array:
        assert self.tau is not None
        if 1 + (size - 1) * self.tau < -1e-12:
            raise ValueError(
                f"With {size} levels tau must be at least -1/{size - 1}, but is {self.tau:g}: "
                "the sum over the levels would have a negative variance."
            )
        return _with_unit_diagonal(np.full((size, size), self.tau))

    # The coordinate is the log of the ratio of the two eigenvalues, 1 - tau and 1 + (T - 1) tau.

    def _coordinates(self, size: int) -> tuple[Coordinate, ...]:
        guesses = tuple(np.log((1 - tau) / (1 + (size - 1) * tau)) for tau in GUESSES)
        return (Coordinate(-25.0, 15.0, guesses),) if size > 1 else ()

    def _at(self, u: Array, size: int) -> "Exchangeable":
        ratio = np.exp(u.sum())
        return Exchangeable((1 - ratio) / (1 + (size - 1) * ratio))

    def _tau_at(self, u: Array, size: int) -> tuple[Array, LevelPullback]:
        slope = -size * np.exp(u) / (1 + (size - 1) * np.exp(u)) ** 2
        return self._at(u, size)._tau(size), lambda S: S.sum() * slope


@dataclass(frozen=True, eq=False, repr=False)
class McMillan(CrossCorrelation):
    """tau[s, t] = loadings[s] loadings[t] for s != t (McMillan et al. 1999).

    Each level is a process common to all, times its loading, plus a process of its own. There is
    one loading in [0, 1] for each level; None estimates them. This is also what the Gaussian
    family makes of indicator variables, with loadings exp(-theta).
    """

    loadings: Parameter = None

    def __post_init__(self) -> None:
        if self.loadings is not None:
            require_unlabelled(self.loadings, "loadings", "the levels")
            values = in_range(self.loadings, "loadings", 0, 1, "[]")
            if values.ndim != 1 or not values.size:
                raise ValueError(
                    f"loadings must be a list with one number for each level, not of shape "
                    f"{values.shape}. If all levels are alike, use Exchangeable."
                )
            object.__setattr__(self, "loadings", frozen(values))

    @property
    def _size(self) -> int | None:
        return None if self.loadings is None else len(self.loadings)

    def _tau(self, size: int) -> Array:
        return _with_unit_diagonal(np.outer(self.loadings, self.loadings))

    # A coordinate is log(-log(loading)), the roughness of that level's indicator variable.

    def _coordinates(self, size: int) -> tuple[Coordinate, ...]:
        return (Coordinate(-25.0, 3.0, tuple(np.log(-np.log(GUESSES) / 2))),) * size

    def _at(self, u: Array, size: int) -> "McMillan":
        return McMillan(np.exp(-np.exp(u)))

    def _tau_at(self, u: Array, size: int) -> tuple[Array, LevelPullback]:
        tau = self._at(u, size)._tau(size)
        return tau, lambda S: -2 * np.exp(u) * np.sum(S * tau, axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Unrestricted(CrossCorrelation):
    """Any (T, T) correlation matrix `tau`, negative entries included; None estimates it.

    The search is over the T (T - 1) / 2 angles of `from_angles`, any choice of which is valid.
    """

    tau: Parameter = None

    def __post_init__(self) -> None:
        if self.tau is not None:
            require_unlabelled(self.tau, "tau", "the levels")
            object.__setattr__(self, "tau", as_cross_matrix(self.tau))

    @classmethod
    def from_angles(cls, angles: ArrayLike) -> "Unrestricted":
        """The hypersphere form tau = L L' of Zhou, Qian and Zhou (2011).

        Row t of the lower triangular L is the unit vector (cos a_1, sin a_1 cos a_2, ...,
        sin a_1 ... sin a_t). `angles` lists them row by row, each in [0, pi]: one for level 1,
        two for level 2, and so on.
        """
        values = in_range(angles, "angles", 0, np.pi, "[]").ravel()
        size = round((1 + np.sqrt(1 + 8 * len(values))) / 2)
        if size * (size - 1) != 2 * len(values):
            raise ValueError(
                f"T levels take T (T - 1) / 2 angles (1, 3, 6, 10, ...), not {len(values)}."
            )
        L = _sphere(values, size)[0]
        return cls(L @ L.T)

    @property
    def _size(self) -> int | None:
        return None if self.tau is None else len(self.tau)

    def _tau(self, size: int) -> Array:
        return self.tau.copy()

    # A coordinate is logit(angle / pi), which resolves correlations very near to 1 and to -1.

    def _coordinates(self, size: int) -> tuple[Coordinate, ...]:
        if size > MOST_UNRESTRICTED:
            raise ValueError(
                f"Unrestricted() would estimate {size * (size - 1) // 2:,} correlations between "
                f"{size} levels; its limit is {MOST_UNRESTRICTED} levels. Use Exchangeable() "
                "or McMillan()."
            )
        # Angle k of a row is the arccosine of a partial correlation, given the k levels before.
        tau, before = np.array(GUESSES), np.tril_indices(size, -1)[1]
        guesses = logit(np.arccos(tau / (1 + before[:, None] * tau)) / np.pi)
        return tuple(Coordinate(-12.0, 12.0, tuple(row)) for row in guesses)

    def _at(self, u: Array, size: int) -> "Unrestricted":
        return Unrestricted.from_angles(np.pi * expit(u))

    def _tau_at(self, u: Array, size: int) -> tuple[Array, LevelPullback]:
        angles, below = np.pi * expit(u), np.tril_indices(size, -1)
        L, sines = _sphere(angles, size)

        def pullback(S: Array) -> Array:
            by_entry = 2 * S @ L
            # An angle enters its own entry by a cosine, and every later one of its row by a sine.
            later = np.cumsum((by_entry * L)[:, ::-1], axis=1)[:, ::-1][below[0], below[1] + 1]
            by_angle = later / np.tan(angles) - (by_entry * sines)[below] * np.sin(angles)
            return by_angle * angles * expit(-u)

        return _with_unit_diagonal(L @ L.T), pullback

    def _key(self) -> tuple:
        return type(self), None if self.tau is None else tuple(self.tau.flat)


def _sphere(angles: Array, size: int) -> tuple[Array, Array]:
    """L, and for each entry the product of the sines before it in its row."""
    square = np.zeros((size, size))
    square[np.tril_indices(size, -1)] = angles
    sines = np.ones((size, size))
    sines[:, 1:] = np.cumprod(np.sin(square[:, :-1]), axis=1)
    return sines * np.cos(square), sines


@dataclass(frozen=True, eq=False, repr=False)
class Kronecker(Qualitative):
    """The product of one cross-correlation for each of several qualitative inputs.

    `Kronecker([Exchangeable(), Unrestricted()])` describes two inputs, in that order. Over all
    combinations of their levels, tau is the Kronecker product of the `factors`' matrices.
    """

    factors: Sequence[CrossCorrelation]

    def __post_init__(self) -> None:
        factors = tuple(self.factors) if isinstance(self.factors, Sequence) else ()
        if not factors or not all(isinstance(each, CrossCorrelation) for each in factors):
            raise TypeError(
                "Kronecker takes a list with one cross-correlation for each qualitative input, "
                f"as in Kronecker([Exchangeable(), Unrestricted()]), not {self.factors!r}."
            )
        object.__setattr__(self, "factors", factors)

    def matrix(self, *levels: int) -> Array:
        """tau over all combinations of levels, with the last input's changing fastest.

        The number of `levels` of each input is needed if a factor's parameters hide it.
        """
        if levels and len(levels) != len(self.factors):
            raise ValueError(f"Give {len(self.factors)} numbers of levels, not {len(levels)}.")
        sizes: list[Any] = [as_count(size, "levels") for size in levels]
        pairs = zip(self.factors, sizes or [None] * len(self.factors), strict=True)
        matrices = [factor.matrix(size) for factor, size in pairs]
        combinations = reduce(mul, map(len, matrices))
        require_room(combinations, combinations, "The cross-correlation")
        return reduce(lambda a, b: np.kron(a, b).astype(float, copy=False), matrices)

    def _unknown(self) -> list[str]:
        return [name for factor in self.factors for name in factor._unknown()]

    def _require_inputs(self, d: int) -> None:
        if d != len(self.factors):
            raise ValueError(
                f"{self!r} describes {len(self.factors)} qualitative inputs, but is given {d}."
            )

    def _matrix(self, X1: Array, X2: Array) -> Array:
        parts = (each._matrix(X1[:, [j]], X2[:, [j]]) for j, each in enumerate(self.factors))
        return reduce(mul, parts)

    def _search_space(self, X: Array) -> SearchSpace:
        spaces = [each._search_space(X[:, [j]]) for j, each in enumerate(self.factors)]
        ends = np.cumsum([len(space.coordinates) for space in spaces])[:-1]
        product = reduce(mul, [each.on(j) for j, each in enumerate(self.factors)])._search_space(X)

        def correlation(u: Array) -> Correlation:
            pairs = zip(spaces, np.split(u, ends), strict=True)
            factors: list[Any] = [space.correlation(part) for space, part in pairs]
            return Kronecker(factors)

        return SearchSpace(product.coordinates, correlation, product.matrix)

    def __repr__(self) -> str:
        return f"Kronecker({list(self.factors)})"
