"""A smooth global process plus a rough local one whose variance varies (Ba and Joseph 2012)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dace._base.checks import as_count, as_generator, frozen, warn
from dace._base.progress import Progress
from dace._base.tables import Table, table
from dace._base.types import Array, Names, Seed
from dace.ch2_processes import Gaussian
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.cautions import (
    caution_about_columns,
    no_better_than_the_trend,
    warn_of_white_noise,
)
from dace.ch3_prediction.data.limits import (
    MATRICES_OF_COMPOSITE,
    MOST_COMPOSITE,
    require_room_to_fit,
)
from dace.ch3_prediction.data.runs import Runs, new_points, prepare
from dace.ch3_prediction.estimation import likelihood
from dace.ch3_prediction.estimation.search import Problem, search
from dace.ch3_prediction.kriging import _slices
from dace.ch3_prediction.prediction import Prediction
from dace.ch3_prediction.saveable import Saveable
from dace.ch3_prediction.solvers.least_squares import LeastSquares, Solution, factorize
from dace.models.composite.objective import CompositeObjective, moving_average


@dataclass(frozen=True, eq=False, repr=False)
class CompositeKriging(Saveable):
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
    _runs: Runs
    _solver: LeastSquares
    _solution: Solution  # for y itself, with beta in the scaled terms of _runs.basis

    @property
    def X(self) -> Array:
        """The (n, d) runs, without repeats."""
        return self._runs.X

    @property
    def y(self) -> Array:
        """The n outputs at `X`."""
        return self._runs.y

    @property
    def input_names(self) -> Names:
        """A data frame's column names, or x1, x2, ..."""
        return self._runs.names or tuple(f"x{j + 1}" for j in range(self.X.shape[1]))

    @property
    def local_variance(self) -> float:
        """The variance of Z_l, and so of the local part where the volatility is 1."""
        return self._share * self.variance

    @property
    def jitter(self) -> float:
        """What was added to the diagonal of the correlation matrix to factorise it."""
        return self._solver.jitter

    def __call__(self, X: ArrayLike) -> Array:
        """The predicted means at (m, d) points `X`."""
        points = self._points(X)
        mean = np.empty(len(points))
        for rows, r, f, _ in self._blocks(points):
            mean[rows] = self._mean(r, f)
        return mean

    def predict(self, X: ArrayLike) -> Prediction:
        """Means and standard deviations at (m, d) points `X`, taking the volatility as known."""
        points = self._points(X)
        mean, share = np.empty((2, len(points)))
        for rows, r, f, v in self._blocks(points):
            mean[rows] = self._mean(r, f)
            V, U = self._solver.error_factors(r, f)
            share[rows] = 1 + self._share * v - np.sum(V**2, axis=0) + np.sum(U**2, axis=0)
        return Prediction(mean, np.sqrt(self.variance * np.maximum(share, 0.0)))

    def global_part(self, X: ArrayLike) -> Array:
        """The smooth part of the mean at (m, d) points `X`. It does not pass through the runs."""
        points = self._points(X)
        mean = np.empty(len(points))
        for rows in self._row_blocks(points):
            g = self.global_correlation._matrix(points[rows], self.X)
            mean[rows] = self._mean(g, self._runs.basis(points[rows]))
        return mean

    def volatility(self, X: ArrayLike) -> Array:
        """v at (m, d) points `X`: the local part's variance, relative to its mean at the runs."""
        points = self._points(X)
        result = np.empty(len(points))
        for rows in self._row_blocks(points):
            result[rows] = self._volatility(points[rows])
        return result

    def _volatility(self, points: Array) -> Array:
        window = Gaussian(self.bandwidth * self.global_correlation.theta)
        return moving_average(window._matrix(points, self.X), self._squares)

    def _points(self, X: ArrayLike) -> Array:
        return new_points(X, self.X.shape[1], self._runs.names)

    def _row_blocks(self, points: Array) -> Iterator[slice]:
        return _slices(len(points), max(2**17 // len(self.y), 256))

    def _blocks(self, points: Array) -> Iterator[tuple[slice, Array, Array, Array]]:
        """Covariances with the runs over `variance`, trend terms, and volatilities."""
        at_runs = self._share * np.sqrt(self._volatility(self.X))
        for rows in self._row_blocks(points):
            new = points[rows]
            v = self._volatility(new)
            r = self.local_correlation._matrix(new, self.X) * np.outer(np.sqrt(v), at_runs)
            yield rows, r + self.global_correlation._matrix(new, self.X), self._runs.basis(new), v

    def _mean(self, r: Array, f: Array) -> Array:
        return f @ self._solution.beta + np.einsum("ij,j->i", r, self._solution.weights)

    def _table(self) -> Table:
        (n, d), v = self.X.shape, self._volatility(self.X)
        low, high = np.sqrt(self.local_variance * np.array([v.min(), v.max()]))
        rows = [
            ("CompositeKriging", f"{n} runs, {d} input{'s' * (d > 1)}"),
            ("global correlation", repr(self.global_correlation)),
            ("local correlation", repr(self.local_correlation)),
            ("global sd", f"{np.sqrt(self.variance):.3g}"),
            ("local sd at the runs", f"{low:.2g} to {high:.2g}"),
        ]
        return table((), rows)

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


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
    caution_about_columns(runs)
    objective = CompositeObjective(runs)
    if runs.z.any():
        problem = Problem(objective, objective.coordinates, n)
        with Progress("fitting") as progress:
            u = search([problem], starts, generator, progress).point
    else:
        warn("The trend fits y exactly, so nothing could be estimated about its variation.")
        u = np.array([c.guesses[-1] for c in objective.coordinates])

    (*_, before, last), _, window = objective.rounds(u)
    squares = before.residuals**2 if before.residuals.any() else np.ones(n)
    misses = last.solver.jitter * np.abs(last.solution.weights)
    if misses.max() > 1e-3:
        warn(
            f"The emulator misses row {runs.rows[misses.argmax()]} by {misses.max():.1%} of the "
            'spread of y. Nearly equal runs may disagree; try dace.fit with noise="fit".'
        )
    squares = squares / moving_average(window, squares).mean()
    model = assemble_composite(objective, trend, u, last.volatility, squares, last.solver.jitter)
    if runs.z.any() and _like_white_noise(model):
        warn_of_white_noise()
    return model


def _like_white_noise(model: CompositeKriging) -> bool:
    runs, solver, solution = model._runs, model._solver, model._solution
    deviance = likelihood.deviance(solver, solution, model.variance, True) - runs.log_det_gram

    def rmse() -> float:
        return float(np.sqrt(np.mean((solution.weights / solver.leave_one_out_precisions()) ** 2)))

    return no_better_than_the_trend(runs, -deviance / 2, True, len(model._coordinates), rmse)


def assemble_composite(
    objective: CompositeObjective,
    trend: Trend,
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
        trend=trend,
        beta=frozen(runs.basis.in_user_units(solution.beta)),
        _coordinates=u,
        _share=share,
        _at_runs=volatility,
        _squares=squares,
        _runs=runs,
        _solver=solver,
        _solution=solution,
    )


def _prepared(X: ArrayLike, y: ArrayLike, trend: Trend) -> Runs:
    try:
        return prepare(X, y, trend, 0.0)
    except ValueError as error:  # this method has no `noise` to point to
        raise ValueError(str(error).replace("pass noise=", "use dace.fit with noise=")) from None
