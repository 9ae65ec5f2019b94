"""A smooth global process plus a rough local one whose variance varies (Ba and Joseph 2012)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dace._base.checks import as_count, as_generator, frozen
from dace._base.inputs import LARGEST
from dace._base.progress import Progress
from dace._base.tables import Table, table
from dace._base.types import Array, ArrayLike, Seed
from dace._store.records import Plain, Record, plain
from dace._store.runs import read_runs
from dace.ch2_processes import Gaussian
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.cautions import (
    caution_about_runs,
    no_better_than_the_trend,
    warn_of_misses,
    warn_of_no_variation,
    warn_of_white_noise,
)
from dace.ch3_prediction.data.limits import (
    MATRICES_OF_COMPOSITE,
    MOST_COMPOSITE,
    require_room_to_fit,
)
from dace.ch3_prediction.data.records import (
    compare_jitter,
    read_jitter,
    read_trend,
    with_saved_rows,
    write_prepared,
)
from dace.ch3_prediction.data.runs import Runs, prepare
from dace.ch3_prediction.estimation import likelihood
from dace.ch3_prediction.estimation.search import Problem, search
from dace.ch3_prediction.on_runs import OnRuns
from dace.ch3_prediction.solvers.least_squares import (
    LeastSquares,
    Solution,
    factorize,
    rounding_level,
)
from dace.models.composite.objective import CompositeObjective, moving_average


@dataclass(frozen=True, eq=False, repr=False)
class CompositeKriging(OnRuns, kind="composite kriging"):
    """An emulator, made by `fit_composite`: Y(x) = f(x)' beta + Z_g(x) + sqrt(v(x)) Z_l(x).

    Attributes
    ----------
    global_correlation, local_correlation : those of Z_g and Z_l, in the units of X.
    variance, local_variance : those of Z_g and Z_l. The volatility v has mean 1 over the runs.
    bandwidth : b, at most 1. The weights that average squared residuals into v are the global
        correlations to the power b, so v is constant at 0.
    trend : as given to `fit_composite`.
    beta : the trend's coefficients, in the units of X and y.
    """

    global_correlation: Gaussian
    local_correlation: Gaussian
    variance: float
    bandwidth: float
    trend: Trend
    beta: Array
    _coordinates: Array  # the estimates as `CompositeObjective` has them
    _share: float  # local_variance / variance
    _at_runs: Array  # v at the runs, exactly as it was factorised
    _squares: Array  # the squared residuals whose moving average is v
    _prepared: Runs
    _factors: LeastSquares
    _solution: Solution  # for y itself, with beta in the scaled terms of _runs.basis

    @property
    def local_variance(self) -> float:
        """The variance of Z_l, and so of the local part where the volatility is 1."""
        return self._share * self.variance

    @property
    def jitter(self) -> float:
        """What was added to the diagonal of the correlation matrix to factorise it."""
        return self._factors.jitter

    def global_part(self, X: ArrayLike) -> Array:
        """The smooth part of the mean at (m, d) points `X`. It does not pass through the runs."""
        smooth = self.global_correlation._matrix
        return self._each(lambda new: self._mean(smooth(new, self.X), new), X)

    def volatility(self, X: ArrayLike) -> Array:
        """v at (m, d) points `X`: the local part's variance, relative to its mean at the runs."""
        return self._each(self._volatility, X)

    def mean_at(self, points: Array) -> Array:
        return self._mean(self._prior(points, self.X), points)

    def moments_at(self, points: Array) -> tuple[Array, Array]:
        """The volatility is taken as known."""
        r = self._prior(points, self.X)
        mean, (V, U) = self._mean(r, points), self._error_factors(r, points)
        share = 1 + self._share * self._volatility(points) - np.sum(V**2, 0) + np.sum(U**2, 0)
        return mean, self.variance * share

    def covariance_at(self, first: Array, second: Array) -> Array:
        (V1, U1), (V2, U2) = (
            self._error_factors(self._prior(x, self.X), x) for x in (first, second)
        )
        return self.variance * (self._prior(first, second) - V1.T @ V2 + U1.T @ U2)

    def left_out(self) -> tuple[Array, Array]:
        errors, shares = self._factors.left_out(self._solution.weights, self._runs.sites)
        return self.y - errors, np.sqrt(self.variance * shares)

    def refit(self, X: ArrayLike, y: ArrayLike) -> "CompositeKriging":
        return fit_composite(*self._with_our_inputs(X, y), trend=self.trend)

    @property
    def resolution(self) -> float:
        return (self.variance + self.local_variance) * rounding_level(len(self.y))

    @property
    def _runs(self) -> Runs:
        return self._prepared

    @cached_property
    def _sd_at_runs(self) -> Array:
        return np.sqrt(self._volatility(self.X))

    def _prior(self, first: Array, second: Array) -> Array:
        """The covariances of the whole process, over `variance`."""
        right = self._sd_at_runs if second is self.X else np.sqrt(self._volatility(second))
        sizes = np.outer(np.sqrt(self._volatility(first)), self._share * right)
        local = self.local_correlation._matrix(first, second) * sizes
        return local + self.global_correlation._matrix(first, second)

    def _error_factors(self, r: Array, points: Array) -> tuple[Array, Array]:
        return self._factors.error_factors(r, self._runs.basis(points))

    def _volatility(self, points: Array) -> Array:
        window = Gaussian(self.bandwidth * self.global_correlation.theta)
        return moving_average(window._matrix(points, self.X), self._squares)

    def _mean(self, r: Array, points: Array) -> Array:
        trend = self._runs.basis(points) @ self._solution.beta
        return trend + np.einsum("ij,j->i", r, self._solution.weights)

    def _tables(self) -> list[Table]:
        v = self._volatility(self.X)
        low, high = np.sqrt(self.local_variance * np.array([v.min(), v.max()]))
        rows = [
            self._heading(),
            ("global correlation", repr(self.global_correlation)),
            ("local correlation", repr(self.local_correlation)),
            ("global sd", f"{np.sqrt(self.variance):.3g}"),
            ("local sd at the runs", f"{low:.2g} to {high:.2g}"),
        ]
        return [table((), rows)]

    def _record(self) -> Plain:
        # Ba and Joseph's own parameters, for inputs scaled to a range of 1. The matrix is often
        # nearly singular, and the rounding in a change of units would then show in the predictions.
        *log_rates, log_kappa, log_share, log_bandwidth = plain(self._coordinates)
        return write_prepared(self._runs) | {
            "log_rates": log_rates,
            "log_kappa": log_kappa,
            "log_share": log_share,
            "log_bandwidth": log_bandwidth,
            "volatility": plain(self._at_runs),
            "squared_residuals": plain(self._squares),
            "jitter": plain(self.jitter),
        }

    @classmethod
    def _from_record(cls, record: Record) -> "CompositeKriging":
        X, y = read_runs(record)
        runs = prepare(X, y, read_trend(record, X.points), 0.0)
        objective = CompositeObjective(with_saved_rows(record, runs))
        u = np.r_[
            record.array("log_rates", objective.columns.shape, -100, 100),
            record.number("log_kappa", -100, 100),
            [record.number(key, -100, 0, "(]") for key in ("log_share", "log_bandwidth")],
        ]
        volatility = record.array("volatility", y.shape, 0, LARGEST, "[)")
        squares = record.array("squared_residuals", y.shape, 0, LARGEST, "[)")
        jitter = read_jitter(record)
        model = assemble_composite(objective, u, volatility, squares, jitter)
        agrees = np.allclose(model._volatility(X.points), volatility, rtol=1e-4)
        record.require(agrees, "volatility", "be the moving average of squared_residuals")
        compare_jitter(jitter, model.jitter)
        return model


def fit_composite(
    X: ArrayLike, y: ArrayLike, *, trend: Trend = 0, starts: int = 4, rng: Seed = 0
) -> CompositeKriging:
    """Fit the composite Gaussian process, for an output that is rougher in some places than others.

    The model, its limits on the parameters and its rounds are those of Ba and Joseph (2012). The
    criterion is the restricted likelihood where they use the ordinary one. The runs are taken to
    be free of noise, and both correlations are Gaussian.

    Parameters
    ----------
    X, y, trend, rng : as for `fit`.
    starts : how many local searches to run.
    """
    starts, generator = as_count(starts, "starts"), as_generator(rng)
    runs = _prepared(X, y, trend)
    n = len(runs.y)
    require_room_to_fit(
        n, f"A composite process on {n:,} runs", MATRICES_OF_COMPOSITE, MOST_COMPOSITE
    )
    if n < 3:
        raise ValueError(f"X has {n} distinct run{'s' * (n > 1)}, but at least 3 are needed.")
    caution_about_runs(runs)
    objective = CompositeObjective(runs)
    if runs.z.any():
        problem = Problem(objective, objective.coordinates, n)
        with Progress("fitting") as progress:
            u = search([problem], starts, generator, progress).point
    else:
        warn_of_no_variation(runs)
        u = np.array([c.guesses[-1] for c in objective.coordinates])

    (*_, before, last), _, window = objective.rounds(u)
    squares = before.residuals**2 if before.residuals.any() else np.ones(n)
    advice = 'Nearly equal runs may disagree; try dace.fit with noise="fit".'
    warn_of_misses(runs, last.solver.jitter * np.abs(last.solution.weights), advice)
    squares = squares / moving_average(window, squares).mean()
    model = assemble_composite(objective, u, last.volatility, squares, last.solver.jitter)
    if runs.z.any() and _like_white_noise(model):
        warn_of_white_noise()
    return model


def _like_white_noise(model: CompositeKriging) -> bool:
    runs, unknowns = model._runs, len(model._coordinates)
    value = likelihood.deviance(model._factors, model._solution, model.variance, True)
    log_likelihood = (runs.log_det_gram - value) / 2
    return no_better_than_the_trend(
        runs, log_likelihood, True, unknowns, lambda: model.loo().residuals
    )


def assemble_composite(
    objective: CompositeObjective,
    u: Array,
    volatility: Array,
    squares: Array,
    jitter: float,
) -> CompositeKriging:
    """The model at the coordinates u, with this volatility at the runs and at least this jitter."""
    runs, (G, local, _) = objective.runs, objective.matrices(u)
    K = G + local * np.outer(np.sqrt(volatility), np.sqrt(volatility))
    solver = factorize(K.T, runs.F, jitter=jitter)
    solution = runs.in_units_of_y(solver.solve(runs.z))
    kappa, share, bandwidth = np.exp(u[-3:]).tolist()
    rates = np.zeros((2, runs.X.shape[1]))
    rates[:, objective.columns] = (np.exp(u[:-3]) + [[0.0], [kappa]]) / objective.spans**2
    return CompositeKriging(
        global_correlation=Gaussian(rates[0]),
        local_correlation=Gaussian(rates[1]),
        variance=solution.sum_of_squares / likelihood.degrees_of_freedom(solver, True),
        bandwidth=bandwidth,
        trend=runs.trend,
        beta=frozen(runs.basis.in_user_units(solution.beta)),
        _coordinates=u,
        _share=share,
        _at_runs=volatility,
        _squares=squares,
        _prepared=runs,
        _factors=solver,
        _solution=solution,
    )


def _prepared(X: ArrayLike, y: ArrayLike, trend: Trend) -> Runs:
    try:
        return prepare(X, y, trend, 0.0)
    except ValueError as error:  # this method has no `noise` to point to
        raise ValueError(str(error).replace("pass noise=", "use dace.fit with noise=")) from None
