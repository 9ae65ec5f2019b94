"""Kriging: a Gaussian process whose estimates are plugged in (Santner et al. 2014, section 3.3)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dace._base.checks import as_flag, as_generator, frozen, require_room
from dace._base.progress import Progress, in_blocks
from dace._base.tables import Table
from dace._base.types import Array, ArrayLike, IntArray, Names
from dace._store.records import Plain, Record, plain
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.cautions import caution
from dace.ch3_prediction.data.runs import Runs, prepare
from dace.ch3_prediction.estimation.estimate import estimate, solve
from dace.ch3_prediction.estimation.likelihood import degrees_of_freedom, normal_deviance
from dace.ch3_prediction.estimation.objective import Estimate
from dace.ch3_prediction.estimation.settings import Settings
from dace.ch3_prediction.kriging_record import read_ingredients, read_solver, write_solver
from dace.ch3_prediction.on_runs import OnRuns
from dace.ch3_prediction.prediction import Prediction
from dace.ch3_prediction.products import Terms, series_terms_of, terms_of
from dace.ch3_prediction.solvers.cholesky import CholeskySolver
from dace.ch3_prediction.solvers.flat.basis import OutOfReach
from dace.ch3_prediction.solvers.flat.factors import FlatSolution
from dace.ch3_prediction.solvers.flat.solver import (
    FULL_BUDGET,
    SeriesSolver,
    caution_about_series,
    gaussian_rates,
    series_if_needed,
    series_solution,
)
from dace.ch3_prediction.solvers.solver import Solver
from dace.ch3_prediction.summary import summary


@dataclass(frozen=True, eq=False, repr=False)
class Kriging(OnRuns, kind="kriging"):
    """An emulator, made by `dace.fit`: the model Y(x) = f(x)' beta + Z(x) given the runs.

    Calling it gives the predicted means, so it can go wherever a simulator can.

    Attributes
    ----------
    correlation : the correlation of Z with every parameter filled in, in the units of X.
    trend, method : as given to `fit`.
    beta : the trend's coefficients, for the terms in `trend_terms`, in the units of X and y.
    variance : the variance of Z. Its divisor is n under "ml" and n - p otherwise.
    noise : the variance of the noise, given or estimated; an array if it differs between runs.
    jitter : what was added to the diagonal of the correlation matrix to factorise it.
    log_likelihood : under "ml" that of y; otherwise that of n - p orthonormal contrasts of y.
    """

    correlation: Correlation
    trend: Trend
    method: str
    beta: Array
    variance: float
    noise: Array | float
    jitter: float
    log_likelihood: float
    _settings: Settings
    _cholesky: CholeskySolver

    @property
    def gradients(self) -> Array | None:
        """The (n, d) derivatives at the runs, if `fit` was given any."""
        return None

    @property
    def trend_terms(self) -> Names:
        """The name of the term that each entry of `beta` multiplies, such as "x1^2"."""
        return self._runs.basis.term_names(self.input_names)

    def predict(self, X: ArrayLike, *, plug_in: bool = False, observed: bool = False) -> Prediction:
        """Means and standard deviations of the output at (m, d) points.

        Parameters
        ----------
        X : the points, in the units of the runs. A data frame's columns are matched by name. One
            point may be a flat array.
        plug_in : True treats beta as known. By default the standard deviation allows for the
            estimated trend (Santner et al. 2014, eq. 4.1.12).
        observed : False is for the noise-free output, and True for a new run. If the runs differ
            in their noise, a new one is given the average.
        """
        points, plug_in = self._points(X), as_flag(plug_in, "plug_in")
        mean, sd = np.empty(len(points)), np.empty(len(points))
        for rows in self._blocks(points):
            mean[rows], errors = self._solver.predict(points[rows])
            sd[rows] = self._solver.sd(errors, plug_in)
        if as_flag(observed, "observed"):
            sd = np.hypot(sd, np.sqrt(self.noise_at(points)))
        return Prediction(mean, sd)

    def covariance(
        self, X: ArrayLike, X2: ArrayLike | None = None, *, plug_in: bool = False
    ) -> Array:
        """The covariances of the prediction errors at points `X` and `X2` (by default, X again).

        `plug_in` is as for `predict`.
        """
        return self._covariance(X, X2, plug_in=as_flag(plug_in, "plug_in"))

    def weights(self, X: ArrayLike) -> Array:
        """The (m, n) weights on the runs, so that `model(X)` is `model.weights(X) @ model.y`."""
        points = self._points(X)
        require_room(len(points), len(self._runs.z), "The weights")
        result = np.empty((len(points), len(self._runs.z)))
        for rows in self._blocks(points):
            result[rows] = self._solver.weights(points[rows])
        return result

    # The contract, which the solver fulfils

    @property
    def _runs(self) -> Runs:
        return self._cholesky.runs

    @property
    def _solver(self) -> Solver:
        if self.variance != self._cholesky.variance:  # as after dataclasses.replace
            return replace(self._cholesky, variance=self.variance)
        return self._cholesky

    def mean_at(self, points: Array) -> Array:
        return self._solver.mean(points)

    def moments_at(self, points: Array) -> tuple[Array, Array]:
        mean, errors = self._solver.predict(points)
        return mean, self._solver.sd(errors) ** 2

    def covariance_at(self, first: Array, second: Array, plug_in: bool = False) -> Array:
        return self._solver.joint(first, second, plug_in)[2]

    def gradient_at(self, points: Array) -> Array:
        return self._solver.slopes(points)

    def paths_at(self, points: Array, count: int, generator: np.random.Generator) -> Array:
        root = self._solver.root(points)
        return self.mean_at(points) + generator.standard_normal((count, len(points))) @ root

    def left_out(self) -> tuple[Array, Array]:
        errors, sd = self._solver.left_out()
        return self.y - errors, sd

    def product_terms(self, probes: Array) -> tuple[Terms, ...]:
        return terms_of(self._cholesky)

    def noise_at(self, points: Array) -> Array:
        return np.full(len(points), np.mean(self.noise))

    @property
    def noise_of_runs(self) -> Array:
        return np.broadcast_to(self.noise, len(self.y))

    @property
    def resolution(self) -> float:
        return self._solver.resolution

    def refit(self, X: ArrayLike, y: ArrayLike) -> Kriging:
        runs = prepare(*self._with_our_inputs(X, y), self.trend, self._noise_for_refit())
        return self._fit(runs, self._settings, as_generator(0))

    def _refit_rows(self, kept: IntArray) -> Kriging:
        return self._fit(self._runs.subset(kept), self._settings, as_generator(0))

    def _tables(self) -> list[Table]:
        return summary(self)

    # From runs to a model, and to and from a file

    @classmethod
    def _fit(cls, runs: Runs, settings: Settings, generator: np.random.Generator) -> Kriging:
        with Progress("fitting") as progress:
            solver = estimate(runs, settings, generator, progress)
        return cls._checked(solver, settings)

    @classmethod
    def _checked(cls, solver: CholeskySolver, settings: Settings) -> Kriging:
        """The model, by the power series if it needs that, after any warnings about it."""
        model = with_series_if_needed(cls._of(solver, settings), settings.variance)
        family = settings.families(model.inputs)[0]
        caution(solver, family, settings.variance, interpolates=not model.jitter)
        return model

    @classmethod
    def _of(cls, solver: CholeskySolver, settings: Settings, **more: Any) -> Self:
        runs = solver.runs
        noise = np.atleast_1d(solver.variance * solver.nugget) if runs.noise is None else runs.noise
        results: dict[str, Any] = {
            "correlation": solver.correlation,
            "trend": runs.trend,
            "method": settings.method,
            "beta": frozen(runs.basis.in_user_units(solver.solution.beta)),
            "variance": solver.variance,
            "noise": noise if np.ptp(noise) else float(noise[0]),
            "jitter": solver.factors.jitter,
            "log_likelihood": solver.log_likelihood,
        }
        return cls(**results | more, _settings=settings, _cholesky=solver)

    def _record(self) -> Plain:
        estimates = {"variance": plain(self.variance), "jitter": plain(self.jitter)}
        estimates["log_likelihood"] = plain(self.log_likelihood)
        return write_solver(self._cholesky, self._settings) | estimates

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        return cls._of(*read_solver(record))


@dataclass(frozen=True, eq=False, repr=False)
class FlatKriging(Kriging, kind="flat kriging"):
    """A `Kriging` whose given Gaussian theta is so small that it is solved by the power series."""

    _series: SeriesSolver

    @property
    def _solver(self) -> Solver:
        return self._series

    def _blocks(self, points: Array) -> Iterator[slice]:
        return in_blocks(len(points), self._series.block)

    def product_terms(self, probes: Array) -> tuple[Terms, ...]:
        return series_terms_of(self._series, probes)

    def _tables(self) -> list[Table]:
        return summary(self, ("solver", "power series"))

    @classmethod
    def _checked(cls, solver: CholeskySolver, settings: Settings) -> Kriging:
        return Kriging._checked(solver, settings)  # other runs may not need the series

    @classmethod
    def _of_series(cls, model: Kriging, solution: FlatSolution, variance: float | None) -> Self:
        """The model's estimates by the series, in logarithms throughout."""
        runs, factors, restricted = model._runs, solution.factors, model.method != "ml"
        freedom = degrees_of_freedom(factors.inner, restricted)
        log_det = factors.log_det + restricted * (factors.log_det_information - runs.log_det_gram)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            log_squares = np.log(solution.inner.sum_of_squares) + 2 * solution.log_size
            log_variance = log_squares - np.log(freedom) if variance is None else np.log(variance)
            misfit = freedom if variance is None else np.exp(log_squares - log_variance)
            series = SeriesSolver(model._cholesky, solution, float(log_variance / 2))
            beta = runs.basis.in_user_units(solution.beta.astype(float) + series.exact_trend)
            return cls._of(
                model._cholesky,
                model._settings,
                beta=frozen(beta),
                variance=variance or float(np.exp(log_variance)),
                jitter=0.0,
                log_likelihood=float(-normal_deviance(freedom, log_variance, log_det, misfit) / 2),
                _series=series,
            )

    def _record(self) -> Plain:
        return super()._record() | {"log_sd": plain(self._series.log_sd)}

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        record.require(record["noise"] == 0, "noise", "be 0")
        runs, correlation, settings = read_ingredients(record)
        record.require(gaussian_rates(correlation) is not None, "correlation", "be Gaussian")
        solver = solve(runs, Estimate(correlation, 0.0, None), settings.method)
        try:
            # With room to spare, so that other rounding cannot tip a saved model over the budget.
            solution = series_solution(solver, 2 * FULL_BUDGET)
        except OutOfReach as reason:
            raise ValueError(f"The power series cannot be used, because {reason}.") from None
        variance, log_sd = (
            record.number("variance", 0, np.inf, "[]"),
            record.number("log_sd", ends="[)"),
        )
        suits = np.isclose(np.exp(2 * log_sd), variance, atol=1e-300)
        record.require(suits, "log_sd", "suit variance")
        return replace(
            cls._of_series(Kriging._of(solver, settings), solution, None),
            variance=variance,
            log_likelihood=record.number("log_likelihood", ends="[]"),
            _series=SeriesSolver(solver, solution, log_sd),
        )


def with_series_if_needed(model: Kriging, variance: float | None) -> Kriging:
    """The model itself, unless its correlation was given and is too flat for Cholesky's method."""
    estimated = model._settings.families(model.inputs)[0]._unknown()
    if estimated or not (solution := series_if_needed(model._cholesky)):
        return model
    flat = FlatKriging._of_series(model, solution, variance)
    caution_about_series(flat._series)
    return flat
