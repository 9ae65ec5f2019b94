"""The Gaussian and power exponential families, whose parameter theta is a rate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.spatial.distance import cdist

from dace._base.types import Array
from dace.ch2_processes.correlation import Correlation, Parameter
from dace.ch2_processes.integrals import Features
from dace.ch2_processes.search_space import (
    STARTS,
    Coordinate,
    Pairs,
    Pullback,
    SearchSpace,
    column_blocks,
    roughness_coordinates,
    varying_columns,
)


def _decay(exponent: Array) -> Array:
    """exp(-exponent), in place."""
    np.negative(exponent, out=exponent)
    return np.exp(exponent, out=exponent)


@dataclass(frozen=True, eq=False, repr=False)
class Gaussian(Correlation):
    """R(h) = exp(-sum_j theta_j h_j^2), whose sample paths have every derivative.

    `theta` is a rate, at least 0: one number, one for each input, or None to estimate one
    for each. Santner et al. (2014), eq. 2.4.6, write the length 1 / sqrt(theta) instead.
    """

    theta: Parameter = None

    def __post_init__(self) -> None:
        self._store("theta", 0, np.inf, "[)")

    def _along(self, h: Array, column: int, derivative: int) -> Array:
        theta = self._for_input("theta", column)
        value = np.exp(-theta * h**2)
        if derivative == 1:
            return -2 * theta * h * value
        return value if derivative == 0 else 2 * theta * (2 * theta * h**2 - 1) * value

    def _third_times_h(self, h: Array, column: int, curve: Array) -> Array:
        # Differentiate R' = -2 theta h R twice.
        return -2 * self._for_input("theta", column) * h * (2 * curve[1] + h * curve[2])

    def _spectral_density(self, w: Array, column: int) -> Array:
        theta = self._for_input("theta", column)
        if theta == 0:
            return super()._spectral_density(w, column)
        return np.exp(-(w**2) / (4 * theta)) / np.sqrt(4 * np.pi * theta)  # N(0, 2 theta)

    def _features(self, column: int) -> Features:
        theta = self._for_input("theta", column)
        return Features(theta**-0.5) if theta else Features()

    def _matrix(self, X1: Array, X2: Array) -> Array:
        root, origin = np.sqrt(self.theta), X2[0]
        return _decay(cdist((X1 - origin) * root, (X2 - origin) * root, "sqeuclidean"))

    def _correlations_with(self, X: Array) -> Callable[[Array], Array]:
        root, centre = np.sqrt(self.theta), X.mean(axis=0)
        Z = (X - centre) * root
        squares = np.einsum("ij,ij->i", Z, Z)
        # -|a - b|^2 = 2 a.b - |a|^2 - |b|^2 is one matrix product, and several times faster.
        # It loses |b|^2 units in the last place, harmless while the solve loses more anyway.
        if squares.max() > len(X) / 4:
            return super()._correlations_with(X)
        runs = np.asfortranarray(np.column_stack([2 * Z, -np.ones(len(X)), -squares]))

        def correlations(points: Array) -> Array:
            new = np.ones((runs.shape[1], len(points)))
            new[:-2] = ((points - centre) * root).T
            new[-2] = np.einsum("ji,ji->i", new[:-2], new[:-2])
            exponent = dgemm(1.0, runs, new.T, trans_b=True).T
            return np.exp(exponent, out=exponent)

        return correlations

    def _search_space(self, X: Array) -> SearchSpace:
        if self.theta is not None:
            return self._given_space(X)
        columns, spans = varying_columns(X)
        unit = (X - X.mean(axis=0))[:, columns] / spans
        with_ones = np.asfortranarray(np.column_stack([unit, unit**2, np.ones(len(X))]))

        def correlation(u: Array) -> Correlation:
            theta = np.zeros(X.shape[1])
            theta[columns] = np.exp(u) / spans**2
            return Gaussian(theta)

        def matrix(u: Array) -> tuple[Array, Pullback]:
            Z = unit * np.exp(u / 2)
            R = _decay(cdist(Z, Z, "sqeuclidean")).T

            def pullback(W: Array) -> Array:
                # dR/du_j = -theta_j (x_ij - x_kj)^2 R. Expanding the square leaves one product.
                sums, d = np.zeros(with_ones.shape, order="F"), len(u)
                for part in column_blocks(len(R)):
                    M = W[:, part] * R[:, part]
                    np.fill_diagonal(M[part], 0.0)
                    sums += dgemm(1.0, M, with_ones[part])
                gaps = unit * (unit * sums[:, -1:] - 2 * sums[:, :d]) + sums[:, d:-1]
                return -np.exp(u) * gaps.sum(axis=0)

            return R, pullback

        return SearchSpace(roughness_coordinates(columns, len(X)), correlation, matrix)


# The likelihood of a smooth simulator changes as much between powers 1.999 and 1.9999 as
# between 1.9 and 1.99, so the search is over log(2 + _MARGIN - power), which can reach 2.
_MARGIN = 1e-9
_POWER = Coordinate(np.log(_MARGIN), np.log(1.9), (np.log(0.02),) * STARTS)


@dataclass(frozen=True, eq=False, repr=False)
class PowerExponential(Correlation):
    """R(h) = exp(-sum_j theta_j |h_j|^power_j), with theta >= 0 and 0 < power <= 2.

    Sample paths have no derivative unless the power is 2. Each parameter is one number, one
    for each input, or None to estimate one for each. Santner et al. (2014), eq. 2.4.8,
    write the length theta^(-1 / power) instead.
    """

    theta: Parameter = None
    power: Parameter = None

    def __post_init__(self) -> None:
        self._store("theta", 0, np.inf, "[)")
        self._store("power", 0, 2, "(]")

    def _along(self, h: Array, column: int, derivative: int) -> Array:
        theta, power = self._for_input("theta", column), self._for_input("power", column)
        if power == 2 or theta == 0:
            return Gaussian(theta)._along(h, 0, derivative)
        exponent = theta * np.abs(h) ** power
        if derivative == 0:
            return np.exp(-exponent)
        if np.any(h == 0) and (derivative == 2 or power <= 1):
            raise self._not_differentiable(derivative)
        lag = np.where(h == 0, 1.0, h)
        slope = -power * exponent / lag * np.exp(-exponent)
        return slope if derivative == 1 else slope * (power - 1 - power * exponent) / lag

    def _third_times_h(self, h: Array, column: int, curve: Array) -> Array:
        # Only a power of 2 has a second derivative, and so gets this far.
        return Gaussian(self._for_input("theta", column))._third_times_h(h, 0, curve)

    def _spectral_density(self, w: Array, column: int) -> Array:
        theta, power = self._for_input("theta", column), self._for_input("power", column)
        if power == 2 or theta == 0:
            return Gaussian(theta)._spectral_density(w, 0)
        if power == 1:
            return theta / (np.pi * (theta**2 + w**2))  # Cauchy
        return super()._spectral_density(w, column)

    def _features(self, column: int) -> Features:
        theta, power = self._for_input("theta", column), self._for_input("power", column)
        if power == 2 or theta == 0:
            return Gaussian(theta)._features(0)
        return Features(np.exp(min(-np.log(theta) / power, 700.0)), (0.0,))

    def _matrix(self, X1: Array, X2: Array) -> Array:
        exponent = np.zeros((len(X1), len(X2)))
        for j in range(X1.shape[1]):
            gaps = np.abs(np.subtract.outer(X1[:, j], X2[:, j]))
            exponent += self._for_input("theta", j) * gaps ** self._for_input("power", j)
        return _decay(exponent)

    def _search_space(self, X: Array) -> SearchSpace:
        if not self._unknown():
            return self._given_space(X)
        columns, spans = varying_columns(X)
        pairs = Pairs((X - X[0])[:, columns] / spans)
        rates = roughness_coordinates(columns, len(X)) if self.theta is None else ()
        powers = (_POWER,) * len(columns) if self.power is None else ()

        def everywhere(values: Array, elsewhere: float) -> Array:
            result = np.full(X.shape[1], elsewhere)
            result[columns] = values
            return result

        def on_unit_cube(u: Array) -> tuple[Array, Array]:
            if self.power is None:
                power = np.minimum(2 + _MARGIN - np.exp(u[len(rates) :]), 2.0)
            else:
                power = np.broadcast_to(self.power, X.shape[1])[columns]
            if self.theta is None:
                return np.exp(u[: len(rates)]), power
            return np.broadcast_to(self.theta, X.shape[1])[columns] * spans**power, power

        def correlation(u: Array) -> Correlation:
            rate, power = on_unit_cube(u)
            return PowerExponential(
                everywhere(rate / spans**power, 0.0) if self.theta is None else self.theta,
                everywhere(power, 2.0) if self.power is None else self.power,
            )

        def matrix(u: Array) -> tuple[Array, Pullback]:
            rate, power = on_unit_cube(u)
            exponents = [rate @ gaps ** power[:, None] for _, gaps in pairs.blocks()]
            values = _decay(np.concatenate(exponents))

            def pullback(W: Array) -> Array:
                weights = -pairs.from_matrix(W)
                weights *= values
                by_rate, by_power = np.zeros((2, len(columns)))
                for place, gaps in pairs.blocks():
                    terms = gaps ** power[:, None]
                    by_rate += rate * (terms @ weights[place])
                    by_power += rate * ((terms * np.log(gaps + 1e-300)) @ weights[place])
                if self.theta is not None:  # a theta fixed in the user's units moves with power
                    by_power += by_rate * np.log(spans)
                by_power *= power - 2 - _MARGIN
                return np.concatenate([by_rate[: len(rates)], by_power[: len(powers)]])

            return pairs.to_matrix(values), pullback

        return SearchSpace(rates + powers, correlation, matrix)
