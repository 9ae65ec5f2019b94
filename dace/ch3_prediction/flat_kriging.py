"""The emulator for a small Gaussian theta, and the rule for when `fit` returns it."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dpocon

from dace._base.checks import as_count, as_flag, as_generator, frozen, require_room, warn
from dace._base.types import Array, Seed
from dace.ch2_processes import Correlation, Gaussian, PowerExponential
from dace.ch2_processes.paths import symmetric_root
from dace.ch2_processes.trend import PolynomialBasis
from dace.ch3_prediction.kriging import Kriging, _slices
from dace.ch3_prediction.prediction import LeaveOneOut, Prediction
from dace.ch3_prediction.solvers.flat.basis import OutOfReach
from dace.ch3_prediction.solvers.flat.series import logarithm
from dace.ch3_prediction.solvers.flat.solver import FlatSolution, FlatSolver, flat_solver
from dace.ch3_prediction.solvers.least_squares import EPSILON

# Cholesky's relative error in a variance is at least eps over the smallest eigenvalue of R, and
# far more near a run. Below the first level it loses digits; below the second, most of them.
IMPRECISE, UNRELIABLE = 1e-6, 1e-13
# What the series may then cost, in multiplications of Decimals (a few million take a second).
MODEST_BUDGET, FULL_BUDGET = 3.5e6, 1.5e7


@dataclass(frozen=True, eq=False, repr=False)
class FlatKriging(Kriging):
    """A `Kriging` whose every result comes from the series solver.

    The inherited `_solver` and `_solution` are still those of the Cholesky factorisation. They
    agree with each other but only approximately with this model, its `beta` and its `variance`.
    """

    _series: FlatSolution
    _log_sd: float  # of the process, whose variance may be too large for a float
    _remarks = (("solver", "power series"),)

    def __call__(self, X: ArrayLike) -> Array:
        points = self._points(X)
        mean = np.empty(len(points))
        for rows in self._row_blocks(points):
            mean[rows] = self._series.mean(points[rows], self._runs.spread)
        return mean + self._runs.basis(points) @ self._exact_trend

    def predict(self, X: ArrayLike, *, plug_in: bool = False) -> Prediction:
        points, plug_in = self._points(X), as_flag(plug_in, "plug_in")
        sd = np.empty(len(points))
        for rows in self._row_blocks(points):
            errors = self._flat.errors(points[rows])
            V, U = self._flat.error_factors(errors)
            share = np.sum(errors.rho**2, axis=1) + errors.beyond - np.sum(V**2, axis=0)
            share += 0.0 if plug_in else np.sum(U**2, axis=0)
            sd[rows] = np.exp(self._log_sd + errors.log_size) * np.sqrt(share)
        return Prediction(self(points), sd)

    def covariance(self, X: ArrayLike, *, plug_in: bool = False) -> Array:
        sizes, shares = self._scaled_covariance(self._points(X), as_flag(plug_in, "plug_in"))
        return np.outer(sizes, sizes) * shares

    def weights(self, X: ArrayLike) -> Array:
        points = self._points(X)
        require_room(len(points), len(self.y), "The weights")
        result = np.empty((len(points), len(self.y)))
        for rows in self._row_blocks(points):
            result[rows] = self._flat.predictor_weights(points[rows])
        return result

    def gradient(self, X: ArrayLike) -> Array:
        points = self._points(X)
        result = self._exact_trend @ self._runs.basis.gradient(points)
        for rows in self._row_blocks(points):
            for j, radius in enumerate(self._flat.basis.series.radius):
                result[rows, j] += self._series.mean(points[rows], self._runs.spread / radius, j)
        return result

    def sample_paths(self, X: ArrayLike, count: int = 1, *, rng: Seed = None) -> Array:
        points, count, generator = self._points(X), as_count(count, "count"), as_generator(rng)
        require_room(count, len(points), "The paths")
        if not len(points):
            return np.empty((count, 0))
        sizes, shares = self._scaled_covariance(points, plug_in=False)
        draws = generator.standard_normal((count, len(points))) @ symmetric_root(shares)
        return self(points) + sizes * draws

    def loo(self) -> LeaveOneOut:
        rows = super().loo().rows  # which also refuses a run that the trend cannot do without
        log_unit = logarithm(self._flat.basis.unit)
        errors = self._series.inner.weights @ self._flat.to_eta / self._flat_precisions
        errors *= np.exp(self._series.log_size + log_unit)
        sd = np.exp(self._log_sd + log_unit) / np.sqrt(self._flat_precisions)
        return LeaveOneOut(self.y - errors, sd, self.y, rows)

    @property
    def _flat(self) -> FlatSolver:
        return self._series.solver

    @cached_property
    def _flat_precisions(self) -> Array:
        return self._flat.leave_one_out_precisions()

    @property
    def _exact_trend(self) -> Array:
        """The trend's coefficients if it fits y exactly, when the series has nothing to add."""
        return self._runs.ordinary_beta * (not self._runs.z.any())

    def _scaled_covariance(self, points: Array, plug_in: bool) -> tuple[Array, Array]:
        """A size for each point, and the covariances divided by the sizes."""
        require_room(len(points), max(len(points), self._flat.U.shape[1]), "The covariance")
        if not len(points):
            return np.empty(0), np.empty((0, 0))
        errors, far = self._flat.errors(points), self._flat.basis.is_far(points)
        V, U = self._flat.error_factors(errors)
        shares = errors.rho @ errors.rho.T - V.T @ V + (0.0 if plug_in else U.T @ U)
        shares[np.ix_(far, far)] += self._flat.covariance_beyond(points[far], errors.log_size[far])
        return np.exp(self._log_sd + errors.log_size), shares

    def _row_blocks(self, points: Array) -> Iterator[slice]:
        return _slices(len(points), max(2**17 // len(self._series.coefficients), 16))


def with_series_if_needed(model: Kriging, variance: float | None) -> Kriging:
    """The model itself if Cholesky was accurate enough, and otherwise its `FlatKriging`.

    The model's correlation must have been given, not estimated. `variance` is as given to `fit`.
    """
    theta, solver = _gaussian_rates(model.correlation), model._solver
    if theta is None or np.any(model.noise):
        return model
    smallest_eigenvalue = 0.0 if solver.jitter else dpocon(solver.L, 1.0, uplo="L")[0]
    # For a handful of runs the series takes only milliseconds, so it can step in sooner.
    if smallest_eigenvalue > IMPRECISE * (100 if len(model.y) <= 6 else 1):
        return model
    unreliable = smallest_eigenvalue < UNRELIABLE
    try:
        flat = _by_series(model, theta, variance, FULL_BUDGET if unreliable else MODEST_BUDGET)
    except OutOfReach as reason:
        if unreliable:
            warn(
                "At this theta the correlation matrix is too near singular to solve accurately, "
                f"and the series solver cannot be used, because {reason}. Means may be off as if "
                "y had a trace of noise, and the smallest standard deviations are unreliable. "
                "Use a larger theta, remove nearly repeated runs, or state a small noise."
            )
        return model
    _caution(flat)
    return flat


def _gaussian_rates(correlation: Correlation) -> ArrayLike | None:
    if isinstance(correlation, PowerExponential) and np.all(correlation.power == 2):
        return correlation.theta
    return correlation.theta if type(correlation) is Gaussian else None


def _by_series(
    model: Kriging, theta: ArrayLike, variance: float | None, budget: float
) -> FlatKriging:
    runs, (n, d) = model._runs, model.X.shape
    if not isinstance(runs.basis, PolynomialBasis):
        raise OutOfReach("the trend is a function; give a polynomial trend as its degree")
    solver = flat_solver(runs.X, np.broadcast_to(theta, d), runs.basis.powers, budget)
    fitted_by_trend = not runs.z.any()
    solution = solver.solve(runs.y * (not fitted_by_trend))

    # The likelihood of `likelihood.deviance`, in logarithms throughout.
    restricted = model.method != "ml"
    freedom = n - len(runs.basis.powers) * restricted
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        log_squares = np.log(solution.inner.sum_of_squares) + 2 * solution.log_size
        log_variance = log_squares - np.log(freedom) if variance is None else np.log(variance)
        deviance = freedom * (np.log(2 * np.pi) + log_variance) + solver.log_det
        deviance += freedom if variance is None else np.exp(log_squares - log_variance)
        if restricted:
            deviance += solver.log_det_information - runs.log_det_gram
        beta = solution.beta.astype(float) + runs.ordinary_beta * fitted_by_trend
        results: dict[str, Any] = {
            "beta": frozen(runs.basis.in_user_units(beta)),
            "variance": variance or float(np.exp(log_variance)),
            "jitter": 0.0,
            "log_likelihood": float(-deviance / 2),
        }
    if not np.isfinite(results["beta"]).all():
        raise OutOfReach("beta would be beyond the range of floating-point numbers")
    kept = {field.name: getattr(model, field.name) for field in fields(model)}
    return FlatKriging(**kept | results, _series=solution, _log_sd=float(log_variance / 2))


def _caution(model: FlatKriging) -> None:
    runs = model._runs
    if model.variance == np.inf:
        warn(
            f"The process variance is about 1e{2 * model._log_sd / np.log(10):.0f}, too large "
            "for a float, so model.variance is inf. Predictions and their standard deviations "
            "are not affected."
        )
    if not runs.z.any():
        return
    probes = _between_runs(model)
    swing = np.abs(model(probes) - runs.y.mean()).max() / (np.ptp(runs.y) or runs.spread)
    amplification = np.abs(model._flat.basis.lagrange(probes)).sum(axis=1).max()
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


def _between_runs(model: FlatKriging) -> Array:
    """The point halfway from each run to its nearest neighbour, and some across the runs' box."""
    X = model.X
    scaled = X * np.sqrt(model._flat.basis.series.theta)
    nearest = np.argsort(np.sum((scaled[:, None] - scaled) ** 2, axis=2), axis=1)[:, 1]
    steps = np.sqrt(np.arange(X.shape[1]) + np.pi)  # irrational, so the points fall on no grid
    across = X.min(axis=0) + np.ptp(X, axis=0) * (np.outer(np.arange(1, 17), steps) % 1)
    return np.vstack([(X + X[nearest]) / 2, across])
