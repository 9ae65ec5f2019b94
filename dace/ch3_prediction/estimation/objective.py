"""An estimation criterion as a function of one vector of unknowns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dace._base.types import Array
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.search_space import Coordinate
from dace.ch3_prediction.data.runs import Runs
from dace.ch3_prediction.estimation import likelihood
from dace.ch3_prediction.estimation.prior import LengthPrior
from dace.ch3_prediction.solvers.least_squares import LeastSquares, Solution, factorize

# log(noise / variance) when the noise is estimated, and log(variance) when the noise is known.
# One guess is nearly free of noise, since a search rarely gets there from the noisy side.
_LOG_NUGGET = Coordinate(-32.0, 10.0, (-7.0, -5.0, -12.0, -3.0))
_LOG_VARIANCE = Coordinate(-25.0, 30.0, (3.0, 1.5, 0.5, 0.0))

# The factorised matrix, the nugget on its diagonal, and the function that turns a criterion's
# derivative in that matrix into its gradient in the family's coordinates.
System: TypeAlias = tuple[LeastSquares, Array | float, Callable[[Array], Array]]


@dataclass(frozen=True)
class Estimate:
    """The unknowns' values. The variance is in units of spread^2, and None if profiled out."""

    correlation: Correlation
    nugget: Array | float
    variance: float | None


class Objective:
    """The criterion of `method` over the family's coordinates and at most one more.

    The covariance of the runs is variance * (R + diag(nugget)). The best beta for given R has
    a closed form, and so has the best variance unless a known noise ties it to the nugget.
    """

    def __init__(
        self,
        runs: Runs,
        family: Correlation,
        method: str,
        variance: float | None = None,
        prior: LengthPrior | None = None,
    ) -> None:
        self.runs, self.method, self.prior = runs, method, prior
        self.space = family._search_space(runs.X)
        self._variance = None if variance is None else variance / runs.spread**2
        self._noise = None if runs.noise is None else runs.noise / runs.spread**2
        self._noisy = self._noise is None or bool(self._noise.any())
        self._size = len(self.space.coordinates)
        self.coordinates = self.space.coordinates
        if self._noise is None:
            self.coordinates += (_LOG_NUGGET,)
        elif self._noisy and variance is None:
            self.coordinates += (_LOG_VARIANCE,)
        self.lengths = [k for k, c in enumerate(self.coordinates) if c.column is not None]

    @property
    def usual_starts(self) -> int | None:
        """How many searches to run unless told; None leaves it to the search."""
        columns = {self.coordinates[k].column for k in self.lengths}
        if self.method != "cv" and len(columns) == len(self.coordinates):
            return None
        # Noise, smoothness and second lengths can all explain the same wiggles in different
        # ways, and cross-validation is rougher than a likelihood.
        return 4 if len(self.runs.y) <= 500 else 2

    def estimate(self, u: Array) -> Estimate:
        return Estimate(self.space.correlation(u[: self._size]), *self._nugget_and_variance(u))

    def without_search(self) -> Estimate:
        """The estimate if there are no unknowns, or no variation in y to estimate them from."""
        return self.estimate(
            np.array([c.lower if c is _LOG_VARIANCE else c.guesses[-1] for c in self.coordinates])
        )

    def _nugget_and_variance(self, u: Array) -> tuple[Array | float, float | None]:
        if self._noise is None:
            return np.exp(u[-1]), self._variance
        if not self._noisy:
            return 0.0, self._variance
        variance = self._variance or np.exp(u[-1])
        return self._noise / variance, variance

    def __call__(self, u: Array) -> tuple[float, Callable[[], Array]]:
        """The criterion, and a function for its gradient, which costs as much again."""
        ratio, fixed_variance = self._nugget_and_variance(u)
        solver, nugget, chain_rule = self._system(u[: self._size], ratio)
        solution = solver.solve(self.runs.z)
        restricted = self.method != "ml"
        freedom = likelihood.degrees_of_freedom(solver, restricted)
        variance = fixed_variance or solution.sum_of_squares / freedom
        if self.method == "cv":
            value, cv_derivative = self._cross_validation(solver, solution)
        else:
            value = likelihood.deviance(solver, solution, variance, restricted)
        if self.prior:
            penalty, penalty_gradient = self.prior._penalty(u[self.lengths])
            value += penalty

        def gradient() -> Array:
            if self.method == "cv":
                G, by_variance = cv_derivative(), 0.0
            else:
                G = likelihood.deviance_derivative(solver, solution, variance, restricted)
                by_variance = freedom - solution.sum_of_squares / variance
            result = np.empty(len(u))
            if len(u) > self._size:
                by_nugget = np.sum(G.diagonal() * nugget)
                result[-1] = by_nugget if self._noise is None else by_variance - by_nugget
            result[: self._size] = chain_rule(G)
            if self.prior:
                result[self.lengths] += penalty_gradient
            return result

        return value, gradient

    def _system(self, u: Array, nugget: Array | float) -> System:
        R, pullback = self.space.matrix(u)

        def chain_rule(G: Array) -> Array:
            G.T.flat[:: len(G) + 1] /= 2  # trace(G dR) counts each pair twice, the diagonal once
            return 2 * pullback(G)

        return factorize(R, self.runs.F, nugget, always_jitter=True), nugget, chain_rule

    def _cross_validation(
        self, solver: LeastSquares, solution: Solution
    ) -> tuple[float, Callable[[], Array]]:
        """The criterion of "cv", and a function for its derivative in the matrix."""
        P = solver.residual_precision()

        def derivative() -> Array:
            G = likelihood.cross_validation_derivative(P, solution)
            G += likelihood.jitter_penalty_derivative(solver, solution, P)
            return G

        value = likelihood.cross_validation(P, solution)
        return value + likelihood.jitter_penalty(solver, solution), derivative
