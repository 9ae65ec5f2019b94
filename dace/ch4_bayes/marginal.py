"""The posterior density of the correlation parameters (Santner et al. 2014, eq. 4.1.20).

Integrating beta and sigma^2 out under the prior 1 / sigma^2 leaves

    prior(psi) det(R)^(-1/2) det(F' R^-1 F)^(-1/2) S^(-(n - p) / 2),

which is the prior times the restricted likelihood that `dace.fit` maximises.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from dace._base.checks import as_numbers
from dace._base.types import Array
from dace.ch2_processes.search_space import Coordinate
from dace.ch3_prediction import LengthPrior
from dace.ch3_prediction.estimation.objective import Estimate, Objective

# Minus twice a log density, and a function for its gradient.
Value: TypeAlias = tuple[float, Callable[[], Array]]

ROUGHNESS_LIMIT = 30.0  # lengths from 3e-7 to 3e6 times the range
STEP = 1e-5


class Marginal:
    """Minus twice the log posterior density, in coordinates v that have no limits.

    The objective's own coordinates are u = centre + radius tanh(v / radius), which is nearly a
    shift in the middle of their range, and never leaves it.
    """

    def __init__(self, objective: Objective, prior: Any) -> None:
        self.objective, self._prior = objective, prior
        limits = np.array([(c.lower, c.upper) for c in objective.coordinates])
        limits[objective.lengths] = -ROUGHNESS_LIMIT, ROUGHNESS_LIMIT
        if isinstance(prior, LengthPrior):
            self._penalty = self._log_normal
        elif hasattr(prior, "logpdf") and hasattr(prior, "support"):
            self._penalty = self._distribution
            limits[objective.lengths] = _roughness_limits(prior)
        elif callable(prior) and not isinstance(prior, type):
            self._penalty = self._function
        else:
            raise TypeError(
                "prior must be a LengthPrior(), a continuous SciPy distribution for length / "
                f"range, or a function from a correlation to its log density, not {prior!r}."
            )
        self._centre, self._radius = limits.mean(axis=1), np.ptp(limits, axis=1) / 2
        # If the trend fits y exactly, S is zero for every correlation, and only the prior is left.
        self._flat = not objective.runs.z.any() and objective.without_search().variance is None
        guesses = np.array([c.guesses for c in objective.coordinates]).T
        inside = np.clip((guesses - self._centre) / self._radius, -0.9, 0.9)
        self.coordinates = tuple(
            Coordinate(-8 * radius, 8 * radius, tuple(radius * np.arctanh(column)))
            for radius, column in zip(self._radius, inside.T, strict=True)
        )

    def bounded(self, v: Array) -> Array:
        return self._centre + self._radius * np.tanh(v / self._radius)

    def estimate(self, v: Array) -> Estimate:
        return self.objective.estimate(self.bounded(v))

    def __call__(self, v: Array) -> Value:
        share = np.tanh(v / self._radius)
        u, slope = self._centre + self._radius * share, 1 - share**2
        penalty, by_prior = self._penalty(u) if slope.all() else (np.inf, np.zeros(len(v)).copy)
        if penalty == np.inf:
            return np.inf, np.zeros(len(v)).copy
        deviance, by_likelihood = (0.0, np.zeros(len(u)).copy) if self._flat else self.objective(u)
        # A density in u becomes one in v when multiplied by du / dv.
        value = deviance + penalty - 2 * float(np.log(slope).sum())
        return value, lambda: (by_likelihood() + by_prior()) * slope + 4 * share / self._radius

    def _log_normal(self, u: Array) -> Value:
        gradient = np.zeros(len(u))
        value, gradient[self.objective.lengths] = self._prior._penalty(u[self.objective.lengths])
        return value, lambda: gradient

    def _distribution(self, u: Array) -> Value:
        log_lengths = -(u[self.objective.lengths] + np.array([[0.0], [STEP], [-STEP]])) / 2
        gradient = np.zeros(len(u))
        with np.errstate(all="ignore"):
            here, up, down = -2 * (self._prior.logpdf(np.exp(log_lengths)) + log_lengths)
            gradient[self.objective.lengths] = (up - down) / (2 * STEP)
        return float(here.sum()) if np.isfinite(here).all() else np.inf, lambda: _tame(gradient)

    def _function(self, u: Array) -> Value:
        def penalty(point: Array) -> float:
            correlation = self.objective.estimate(point).correlation
            value = as_numbers(self._prior(correlation), "The result of prior")
            if value.size != 1 or not value.item() < np.inf:
                raise ValueError(
                    f"prior returned {value} for {correlation!r}. It should return one number, "
                    "the logarithm of a density, or -inf for what is impossible."
                )
            return -2 * value.item()

        def gradient() -> Array:
            steps = np.diag(np.where(u > self._centre, -STEP, STEP))  # away from the limits
            return _tame(np.array([(penalty(u + h) - value) / h.sum() for h in steps]))

        value = penalty(u)
        return value, gradient


def _tame(gradient: Array) -> Array:
    """A difference across the edge of a prior is infinite. The sampler stays exact without it."""
    return np.where(np.isfinite(gradient), gradient, 0.0)


def _roughness_limits(distribution: Any) -> Array:
    support = np.array(distribution.support(), dtype=float)
    if support.shape != (2,) or not 0 <= support[0] < support[1]:
        raise ValueError(
            "prior must be one distribution of positive numbers, since it is for length / "
            f"range, but its support is {support.tolist()}."
        )
    limits = np.clip(
        -2 * np.log(np.maximum(support[::-1], 1e-300)), -ROUGHNESS_LIMIT, ROUGHNESS_LIMIT
    )
    if limits[0] == limits[1]:
        raise ValueError("prior allows no length between 3e-7 and 3e6 times an input's range.")
    return limits
