"""Kennedy and O'Hagan's (2001) model of measurements, and the density that is sampled.

    y_i = eta(x_i, t) + delta(x_i) + noise_i

Given the parameters t and the sizes of delta and the noise, y is normal. Its mean is that of the
emulator of eta, and its covariance K is the sum of the emulator's, delta's and the noise's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dace._base.checks import as_numbers
from dace._base.labels import Coded
from dace._base.types import Array, IntArray
from dace.calibration.priors import LIMIT, at_scores
from dace.ch2_processes.search_space import Coordinate, SearchSpace
from dace.ch3_prediction.emulator import Emulator
from dace.ch3_prediction.estimation import likelihood
from dace.ch3_prediction.solvers.least_squares import LeastSquares, Solution, factorize

STEP = 1e-3  # in a parameter's normal score, for the simulator's derivative


@dataclass(frozen=True, eq=False)
class Code:
    """A simulator or an emulator, and which of its columns are set and which are calibrated."""

    simulator: Any
    controls: IntArray
    parameters: IntArray
    emulator: Emulator | None  # the source of its errors; None if it is taken to be exact

    def points(self, X: Array, t: Array) -> Array:
        """Every row of X with each row of the (k, parameters) array t, in k blocks."""
        points = np.empty((len(t), len(X), len(self.controls) + len(self.parameters)))
        points[:, :, self.controls], points[:, :, self.parameters] = X, t[:, None]
        return points.reshape(-1, points.shape[-1])

    def mean(self, X: Array, t: Array) -> Array:
        """The (k, m) outputs at m rows of X, for each of the k rows of t."""
        points = self.points(X, t)
        given = Coded(points) if isinstance(self.simulator, Emulator) else points
        values = as_numbers(self.simulator(given), "The output of simulator")
        if values.shape not in ((len(points),), (len(points), 1)):
            raise ValueError(
                f"simulator returned shape {values.shape} for inputs of shape {points.shape}; "
                "it should return one number for each row."
            )
        if not np.isfinite(values).all():
            row = np.isfinite(values).argmin()
            raise ValueError(
                f"simulator returned {values.flat[row]} at {self.points(X, t)[row].tolist()}. "
                "Narrow the priors in parameters to where it is defined."
            )
        return values.reshape(len(t), len(X))

    def covariances(self, X: Array, t: Array) -> Array:
        """The (k, m, m) covariances of the errors in `mean`; zero for a simulator."""
        k, m = len(t), len(X)
        if self.emulator is None:
            return np.zeros((k, m, m))
        covariance: Any = self.emulator.covariance
        if k * m > 64:
            return np.array([covariance(Coded(self.points(X, row[None]))) for row in t])
        joint = covariance(Coded(self.points(X, t)))  # one call costs less than k
        return joint.reshape(k, m, k, m)[np.arange(k), :, np.arange(k)]

    def between(self, first: Array, second: Array, t: Array) -> Array:
        """For one row t, the covariances of the errors at two sets of settings."""
        if self.emulator is None:
            return np.zeros((len(first), len(second)))
        points = self.points(first, t)
        return self.emulator.covariance_at(
            points, points if second is first else self.points(second, t)
        )

    def variances(self, X: Array, t: Array) -> Array:
        if self.emulator is None:
            return np.zeros(len(X))
        return self.emulator.moments_at(self.points(X, t))[1]


def condition(K: Array, residuals: Array) -> tuple[LeastSquares, Solution, float]:
    """The factors of K / size and the solution for the residuals, with size K's mean diagonal."""
    size = max(float(K.trace()) / len(K), 1e-280)
    try:
        solver = factorize(K / size, np.empty((len(K), 0)), always_jitter=True)
    except ValueError:
        raise ValueError(
            "The covariance of the measurements is singular, as the noise is smaller than the "
            "emulator's rounding error. Give a larger noise, or a prior that keeps it from zero."
        ) from None
    return solver, solver.solve(residuals), size


@dataclass(frozen=True, eq=False)
class Density:
    """Minus twice the log posterior density of the unknowns' normal scores.

    The unknowns are the parameters, the discrepancy's sd, a factor on the noise's sd, and the
    coordinates of the discrepancy's correlation. `tables` holds the quantiles of each. One that
    is known has a constant table and is not sampled.
    """

    code: Code
    X: Array
    y: Array
    noise: Array  # each measurement's variance when the factor is 1
    space: SearchSpace
    tables: Array
    sampled: IntArray

    @property
    def coordinates(self) -> tuple[Coordinate, ...]:
        guesses = (-0.9, 0.9, -0.3, 0.3)
        return tuple(
            Coordinate(1 - LIMIT, LIMIT - 1, guesses[k % 4 :] + guesses[: k % 4])
            for k in range(len(self.sampled))
        )

    def values(self, z: Array) -> tuple[Array, Array]:
        """All the unknowns, and their derivatives in their own scores."""
        scores = np.zeros(len(self.tables))
        scores[self.sampled] = z
        return at_scores(self.tables, scores)

    def __call__(self, z: Array) -> tuple[float, Callable[[], Array]]:
        if not np.abs(z).max() < LIMIT - 2 * STEP:
            return np.inf, np.zeros(len(z)).copy
        k, (values, slopes) = len(self.code.parameters), self.values(z)
        sd, factor = values[k], values[k + 1]
        # The first row is t itself, and each other row nudges one parameter.
        t = values[:k] + STEP * slopes[:k] * np.eye(k + 1, k, -1)
        means, covariances = self.code.mean(self.X, t), self.code.covariances(self.X, t)
        R, pullback = self.space.matrix(values[k + 2 :])
        K = covariances[0] + sd**2 * R
        K.flat[:: len(K) + 1] += factor**2 * self.noise
        solver, solution, size = condition(K, self.y - means[0])

        def gradient() -> Array:
            # The deviance changes by trace(G dK) - 2 w' d(mean), with w = K^-1 (y - mean).
            G = likelihood.deviance_derivative(solver, solution, size, False) / size
            by_factor = 2 * factor * (G.diagonal() @ self.noise)
            G.flat[:: len(G) + 1] /= 2  # each pair counts twice, the diagonal once
            by_t = 2 * np.einsum("kij,ij->k", covariances[1:] - covariances[0], G)
            by_t -= 2 * (means[1:] - means[0]) @ solution.weights / size
            others = np.concatenate([[4 * sd * np.sum(G * R), by_factor], 2 * sd**2 * pullback(G)])
            return np.concatenate([by_t / STEP, others * slopes[k:]])[self.sampled] + 2 * z

        return likelihood.deviance(solver, solution, size, False) + float(z @ z), gradient
