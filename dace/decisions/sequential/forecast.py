"""What an emulator will know once the runs that are under way have come back.

A kriging variance does not depend on the outputs. So with c the covariance of the prediction
errors and tau^2 the noise, runs at the points P will lower the variance at x by

    c(x, P) [c(P, P) + tau^2 I]^-1 c(P, x),

whatever they return. Keeping today's mean beside that variance is the "kriging believer" of
Ginsbourger, Le Riche and Carraro (2010).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.linalg import eigh

from dace._base.labels import Coded
from dace._base.types import Array
from dace.ch3_prediction.emulator import Emulator

BLOCK = 1024  # points whose covariances with P are found at a time

Noise: TypeAlias = Callable[[Array], Array]  # the variance of a new run at each of m points


@dataclass(frozen=True, eq=False)
class Forecast:
    """Called with points, it gives today's mean and the sd that will be left after `pending`."""

    model: Emulator
    pending: Array
    noise: Noise

    def __call__(self, points: Array) -> tuple[Array, Array]:
        prediction = self.model.predict(Coded(points))
        if not len(self.pending):
            return prediction.mean, prediction.sd
        variance = prediction.sd**2 - np.sum(self.explained(points) ** 2, axis=1)
        return prediction.mean, np.sqrt(np.maximum(variance, 0.0))

    def explained(self, points: Array) -> Array:
        """A row for each point, whose dot products are what the pending runs take from c."""
        blocks = np.array_split(points, 1 + len(points) // BLOCK)
        cross = [self.model.covariance(Coded(block), Coded(self.pending)) for block in blocks]
        return np.vstack(cross) @ self._whitener

    def covariance(self, first: Array, second: Array) -> Array:
        """The covariance that will be left between the errors at two sets of points."""
        today = self.model.covariance(Coded(first), Coded(second))
        if not len(self.pending):
            return today
        return today - self.explained(first) @ self.explained(second).T

    @cached_property
    def _whitener(self) -> Array:
        """W with W W' the inverse of c(P, P) + tau^2 I, leaving out what rounding has hidden."""
        if not len(self.pending):
            return np.empty((0, 0))
        noise = np.diag(self.noise(self.pending))
        values, vectors = eigh(self.model.covariance(Coded(self.pending)) + noise)
        kept = values > max(self.model.resolution, 1e-12 * values[-1], 0.0)
        return vectors[:, kept] / np.sqrt(values[kept])


def log_noise_discount(sd: Array, noise: Array) -> Array:
    """log(1 - tau / sqrt(sd^2 + tau^2)): the share of the sd that one noisy run removes.

    Huang, Allen, Notz and Zeng (2006) scale the expected improvement by this, so that a search
    moves on from a point whose output is already known far better than one run could tell.
    """
    total = np.sqrt(sd**2 + noise)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(noise > 0, 2 * np.log(sd) - np.log(total * (total + np.sqrt(noise))), 0.0)
