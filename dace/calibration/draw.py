"""Reality given one draw of every unknown, which is the conditioning of a normal distribution."""

from dataclasses import dataclass

import numpy as np

from dace._base.types import Array
from dace.calibration.density import Code, condition
from dace.ch2_processes import Correlation
from dace.ch3_prediction.data.runs import sites_of
from dace.ch3_prediction.solvers.least_squares import divide


@dataclass(frozen=True, eq=False)
class Draw:
    """One value of every unknown."""

    parameters: Array
    discrepancy_sd: float
    noise_factor: float
    correlation: Correlation


class Given:
    """The simulator and the discrepancy given a `Draw` and the measurements y at X.

    Each method is for their sum unless `of` is "simulator" or "discrepancy".
    """

    def __init__(self, code: Code, X: Array, y: Array, noise: Array, draw: Draw) -> None:
        self.code, self.X, self.y, self.draw, self.t = code, X, y, draw, draw.parameters[None]
        self.noise = draw.noise_factor**2 * noise
        K, residuals = self._prior(X, X) + np.diag(self.noise), y - code.mean(X, self.t)[0]
        self.factors, self.solution, self.size = condition(K, residuals)

    def mean(self, points: Array) -> Array:
        return self._update(points)[0]

    def moments(self, points: Array, of: str = "reality") -> tuple[Array, Array]:
        mean, V = self._update(points, of)
        prior = np.full(len(points), (of != "simulator") * self.draw.discrepancy_sd**2)
        if of != "discrepancy":
            prior += self.code.variances(points, self.t)
        return mean, prior - np.sum(V**2, axis=0)

    def joint(self, first: Array, second: Array) -> tuple[Array, Array, Array]:
        """The means at two sets of points, and the covariances between them."""
        a, V = self._update(first)
        b, W = (a, V) if second is first else self._update(second)
        return a, b, self._prior(first, second) - V.T @ W

    def left_out(self) -> tuple[Array, Array]:
        """Each measurement's mean and variance, given those at other settings if there are any."""
        sites = sites_of(self.X) if self.X.shape[1] else [np.arange(len(self.y))[:, None]]
        errors, shares = self.factors.left_out(self.solution.weights, sites)
        return self.y - errors, self.size * shares

    def _prior(self, first: Array, second: Array, of: str = "reality") -> Array:
        seen = map(at_least_one_column, (first, second))
        bias = (
            (of != "simulator") * self.draw.discrepancy_sd**2 * self.draw.correlation._matrix(*seen)
        )
        return bias if of == "discrepancy" else bias + self.code.between(first, second, self.t)

    def _update(self, points: Array, of: str = "reality") -> tuple[Array, Array]:
        """The mean, and V such that the measurements take V'V off the covariance."""
        # Even a mean needs the emulator's covariance: the measurements correct its errors.
        cross = self._prior(points, self.X, of)
        mean = cross @ self.solution.weights / self.size
        if of != "discrepancy":
            mean += self.code.mean(points, self.t)[0]
        return mean, divide(self.factors.L, cross.T) / np.sqrt(self.size)


def at_least_one_column(X: Array) -> Array:
    """With no inputs the discrepancy is a constant, as it is along an input that never moves."""
    return X if X.shape[1] else np.zeros((len(X), 1))
