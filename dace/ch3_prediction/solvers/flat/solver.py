"""The solver for a small Gaussian theta, and the rule for when it takes over from Cholesky's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpocon

from dace._base.checks import require_room
from dace._base.messages import warn
from dace._base.types import Array
from dace.ch2_processes import Correlation, Gaussian, PowerExponential
from dace.ch2_processes.paths import symmetric_root
from dace.ch2_processes.trend import PolynomialBasis
from dace.ch3_prediction.solvers.cholesky import CholeskySolver
from dace.ch3_prediction.solvers.flat.basis import OutOfReach
from dace.ch3_prediction.solvers.flat.factors import FlatFactors, FlatSolution, flat_factors
from dace.ch3_prediction.solvers.flat.series import logarithm
from dace.ch3_prediction.solvers.least_squares import EPSILON
from dace.ch3_prediction.solvers.solver import Errors, Solver

# Cholesky's relative error in a variance is at least eps over the smallest eigenvalue of R, and
# far more near a run. Below the first level it loses digits; below the second, most of them.
IMPRECISE, UNRELIABLE = 1e-6, 1e-13
# What the series may then cost, in multiplications of Decimals (a few million take a second).
MODEST_BUDGET, FULL_BUDGET = 3.5e6, 1.5e7
LARGEST_LOG_SIZE = 250.0  # its square and the reciprocal of that must fit in a float


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesErrors(Errors):
    log_size: Array
    rho: Array  # the weighted remainders


@dataclass(frozen=True, eq=False)
class SeriesSolver(Solver):
    cholesky: CholeskySolver  # of the same model, which it gives only approximately
    solution: FlatSolution
    log_sd: float  # of the process, whose variance may be too large for a float

    @property
    def factors(self) -> FlatFactors:
        return self.solution.factors

    @property
    def exact_trend(self) -> Array:
        """The trend's coefficients if it fits y exactly, when the series has nothing to add."""
        return self.cholesky.runs.ordinary_beta * (not self.cholesky.runs.z.any())

    @property
    def block(self) -> int:
        """How many points' terms fit in the cache."""
        return max(2**17 // len(self.solution.coefficients), 16)

    def mean(self, points: Array) -> Array:
        runs = self.cholesky.runs
        return self.solution.mean(points, runs.spread) + runs.basis(points) @ self.exact_trend

    def slopes(self, points: Array) -> Array:
        runs, radii = self.cholesky.runs, enumerate(self.factors.basis.series.radius)
        own = [self.solution.mean(points, runs.spread / radius, j) for j, radius in radii]
        return np.column_stack(own) + self.exact_trend @ runs.basis.gradient(points)

    def weights(self, points: Array) -> Array:
        return self.factors.predictor_weights(points)

    def predict(self, points: Array) -> tuple[Array, Errors]:
        require_room(len(points), self.factors.U.shape[1], "The covariance")
        left = self.factors.remainders(points)
        V, U = self.factors.inner.error_factors(left.rho @ self.factors.U.T, left.f)
        prior = np.sum(left.rho**2, axis=1) + left.beyond
        return self.mean(points), SeriesErrors(
            points, prior, V, U, log_size=left.log_size, rho=left.rho
        )

    def prior(self, first: Any, second: Any) -> Array:
        a, b = (self.factors.basis.is_far(errors.points) for errors in (first, second))
        prior = first.rho @ second.rho.T
        prior[np.ix_(a, b)] += self.factors.covariance_beyond(
            first.points[a], first.log_size[a], second.points[b], second.log_size[b]
        )
        return prior

    def scale(self, errors: Errors) -> Array:
        return np.asarray(np.exp(self.log_sd + errors.log_size))

    def left_out(self) -> tuple[Array, Array]:
        precisions = self.factors.leave_one_out_precisions()
        log_unit = logarithm(self.factors.basis.unit)
        errors = self.solution.inner.weights @ self.factors.to_eta / precisions
        errors *= np.exp(self.solution.log_size + log_unit)
        return errors, np.exp(self.log_sd + log_unit) / np.sqrt(precisions)

    def root(self, points: Array) -> Array:
        errors = self.predict(points)[1]
        return symmetric_root(self.shares(errors, errors)) * self.scale(errors)

    def trend_estimate(self) -> tuple[Array, Array, float]:
        if abs(self.solution.log_size) > LARGEST_LOG_SIZE:
            raise ValueError(
                "At this theta the process variance is too large for the Bayesian formulas to be "
                "evaluated. Use a larger theta, or model.predict for normal intervals."
            )
        size, inner = float(np.exp(self.solution.log_size)), np.triu(self.factors.inner.T)
        T = inner / self.factors.trend_weights.astype(float)
        estimate = inner @ self.solution.inner.beta * size + T @ self.exact_trend
        return T, estimate, self.solution.inner.sum_of_squares * size**2

    @property
    def resolution(self) -> float:
        return 0.0  # nothing is subtracted from the process variance


def gaussian_rates(correlation: Correlation) -> Any:
    """theta if the correlation is the Gaussian one, and otherwise None."""
    if isinstance(correlation, PowerExponential) and np.all(correlation.power == 2):
        return correlation.theta
    return correlation.theta if type(correlation) is Gaussian else None


def series_solution(cholesky: CholeskySolver, budget: float) -> FlatSolution:
    """The same model by its series, or `OutOfReach`."""
    runs = cholesky.runs
    if not isinstance(runs.basis, PolynomialBasis):
        raise OutOfReach("the trend is a function; give a polynomial trend as its degree")
    theta = np.broadcast_to(gaussian_rates(cholesky.correlation), runs.X.shape[1])
    solution = flat_factors(runs.X, theta, runs.basis.powers, budget).solve(runs.y * runs.z.any())
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(runs.basis.in_user_units(solution.beta.astype(float))).all():
            raise OutOfReach("beta would be beyond the range of floating-point numbers")
    return solution


def series_if_needed(cholesky: CholeskySolver) -> FlatSolution | None:
    """The series' solution for a given correlation, unless Cholesky's is accurate enough."""
    runs, factors = cholesky.runs, cholesky.factors
    if gaussian_rates(cholesky.correlation) is None or runs.noisy or runs.joint:
        return None
    smallest_eigenvalue = 0.0 if factors.jitter else dpocon(factors.L, 1.0, uplo="L")[0]
    # For a handful of runs the series takes only milliseconds, so it can step in sooner.
    if smallest_eigenvalue > IMPRECISE * (100 if len(runs.y) <= 6 else 1):
        return None
    unreliable = smallest_eigenvalue < UNRELIABLE
    try:
        return series_solution(cholesky, FULL_BUDGET if unreliable else MODEST_BUDGET)
    except OutOfReach as reason:
        if unreliable:
            warn(
                "At this theta the correlation matrix is too near singular to solve accurately, "
                f"and the series solver cannot be used, because {reason}. Means may be off as if "
                "y had a trace of noise, and the smallest standard deviations are unreliable. "
                "Use a larger theta, remove nearly repeated runs, or state a small noise."
            )
        return None


def caution_about_series(solver: SeriesSolver) -> None:
    runs = solver.cholesky.runs
    if 2 * solver.log_sd > np.log(np.finfo(float).max):
        warn(
            f"The process variance is about 1e{2 * solver.log_sd / np.log(10):.0f}, too large "
            "for a float, so model.variance is inf. Predictions and their standard deviations "
            "are not affected."
        )
    if not runs.z.any():
        return
    probes = _between_runs(runs.X, solver.factors.basis.series.theta)
    swing = np.abs(solver.mean(probes) - runs.y.mean()).max() / (np.ptp(runs.y) or runs.spread)
    amplification = np.abs(solver.factors.basis.lagrange(probes)).sum(axis=1).max()
    advice = "That is the model, not the arithmetic. Use a larger theta, or state a small noise"
    if amplification * EPSILON * np.abs(runs.y).max() > 1e-3 * runs.spread:
        warn(
            f"At this theta the predictor magnifies errors in y about {amplification:.0e} times, "
            f"so that even their rounding shows between some of the runs. {advice}."
        )
    elif swing > 100:
        warn(
            f"At this theta the predictor swings between the runs to about {swing:.0e} times the "
            f"range of y. {advice}; on a grid, try trend=None."
        )


def _between_runs(X: Array, theta: Array) -> Array:
    """The point halfway from each run to its nearest neighbour, and some across the runs' box."""
    scaled = X * np.sqrt(theta)
    nearest = np.argsort(np.sum((scaled[:, None] - scaled) ** 2, axis=2), axis=1)[:, 1]
    steps = np.sqrt(np.arange(X.shape[1]) + np.pi)  # irrational, so the points fall on no grid
    across = X.min(axis=0) + np.ptp(X, axis=0) * (np.outer(np.arange(1, 17), steps) % 1)
    return np.vstack([(X + X[nearest]) / 2, across])
