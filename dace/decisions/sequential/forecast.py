"""What an emulator will know once the runs that are under way have come back.

A kriging variance does not depend on the outputs. So with c the covariance of the prediction
errors and tau^2 the noise, runs at the points P will lower the variance at x by

    c(x, P) [c(P, P) + tau^2 I]^-1 c(P, x),

whatever they return. Keeping today's mean beside that variance is the "kriging believer" of
Ginsbourger, Le Riche and Carraro (2010).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from dace._base.types import Array
from dace.decisions.sequential.emulators import Emulator

BLOCK = 96  # points whose covariances with P are found at a time


def rounding_variance(model: Emulator) -> float:
    return getattr(model, "resolution", 0.0)


def covariance(model: Emulator, points: Array) -> Array:
    if not hasattr(model, "covariance"):
        raise TypeError(
            f"A {type(model).__name__} has no covariance, which is needed to allow for runs that "
            "have no result yet, or failed. Ask for one run at a time, or use dace.fit."
        )
    return model.covariance(points)


@dataclass(frozen=True, eq=False)
class Forecast:
    """Called with points, it gives today's mean and the sd that will be left after `pending`."""

    model: Emulator
    pending: Array
    noise: float

    def __call__(self, points: Array) -> tuple[Array, Array]:
        prediction = self.model.predict(points)
        k = len(self.pending)
        if not k:
            return prediction.mean, prediction.sd
        variance = prediction.sd**2
        for start in range(0, len(points), BLOCK):
            rows = slice(start, start + BLOCK)
            cross = covariance(self.model, np.vstack([self.pending, points[rows]]))[k:, :k]
            variance[rows] -= np.sum((cross @ self._whitener) ** 2, axis=1)
        return prediction.mean, np.sqrt(np.maximum(variance, 0.0))

    def covariance(self, points: Array) -> Array:
        """The covariance that will be left between the errors at the points."""
        k = len(self.pending)
        whole = covariance(self.model, np.vstack([self.pending, points]))
        explained = whole[k:, :k] @ self._whitener if k else np.empty((len(points), 0))
        return whole[k:, k:] - explained @ explained.T

    @cached_property
    def _whitener(self) -> Array:
        """W with W W' the inverse of c(P, P) + tau^2 I, leaving out what rounding has hidden."""
        values, vectors = eigh(covariance(self.model, self.pending))
        values += self.noise
        kept = values > max(rounding_variance(self.model), 1e-12 * values[-1], 0.0)
        return vectors[:, kept] / np.sqrt(values[kept])


def log_noise_discount(sd: Array, noise: float) -> Array:
    """log(1 - tau / sqrt(sd^2 + tau^2)): the share of the sd that one noisy run removes.

    Huang, Allen, Notz and Zeng (2006) scale the expected improvement by this, so that a search
    moves on from a point whose output is already known far better than one run could tell.
    """
    if not noise:
        return np.zeros(len(sd))
    total = np.sqrt(sd**2 + noise)
    with np.errstate(divide="ignore"):
        return 2 * np.log(sd) - np.log(total * (total + np.sqrt(noise)))
