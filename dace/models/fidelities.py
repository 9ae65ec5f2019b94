"""Autoregressive kriging of simulators of rising fidelity (Kennedy and O'Hagan 2000).

    Y_k(x) = rho_k Y_{k-1}(x) + D_k(x),

where each difference D_k is a process of its own. If every run of a level is also a run of the
level below, the likelihood and the predictor split into one small problem for each level
(Le Gratiet and Garnier 2014).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from dace._base.checks import (
    as_count,
    as_finite,
    as_generator,
    as_points,
    as_runs,
    listed,
)
from dace._base.tables import Table, table
from dace._base.types import Array, IntArray, Names, Seed
from dace.ch2_processes import Correlation
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.data.runs import prepare
from dace.ch3_prediction.estimation.objective import Estimate
from dace.ch3_prediction.fitting import assemble, fit
from dace.ch3_prediction.flat_kriging import with_series_if_needed
from dace.ch3_prediction.kriging import Kriging
from dace.ch3_prediction.prediction import Prediction
from dace.ch3_prediction.saveable import Saveable
from dace.models.outputs.data import About, require_numeric

SAME_RUN = 1e-6  # of each input's range, which forgives a design that was written to a file


@dataclass(frozen=True, eq=False, repr=False)
class MultiFidelityKriging(Saveable):
    """An emulator of the most accurate of several simulators, made by `fit_fidelities`.

    Calling it gives the predicted means, so it can go wherever a simulator can.

    Attributes
    ----------
    X, y : the runs of this level.
    lower : the emulator of the level below; a `Kriging` model if that is the cheapest.
    rho, rho_sd : the multiple of the level below, and its standard error (0 if it was given).
    difference : the `Kriging` model of y minus rho times the level below.
    """

    X: Array
    y: Array
    lower: "Kriging | MultiFidelityKriging"
    rho: float
    rho_sd: float
    difference: Kriging
    # The level below as kriged from this level's runs alone, with the difference's correlation.
    # Whatever it misses is what an error in rho is multiplied by.
    _lower_fit: Kriging

    @property
    def levels(self) -> tuple["Kriging | MultiFidelityKriging", ...]:
        """An emulator for each level, from the cheapest up to this one."""
        below = self.lower.levels if isinstance(self.lower, MultiFidelityKriging) else (self.lower,)
        return (*below, self)

    @property
    def input_names(self) -> Names:
        """A data frame's column names, or x1, x2, ..."""
        return self.lower.input_names

    def __call__(self, X: ArrayLike) -> Array:
        """The predicted means at (m, d) points `X`."""
        points = self._points(X)
        return self.rho * self.lower(points) + self.difference(points)

    def predict(self, X: ArrayLike) -> Prediction:
        """Means and standard deviations at (m, d) points `X`, allowing for the estimate of rho."""
        points = self._points(X)
        below, own = self.lower.predict(points), self.difference.predict(points)
        by_rho = self.rho_sd * (below.mean - self._lower_fit(points))
        variance = (self.rho**2 + self.rho_sd**2) * below.sd**2 + own.sd**2 + by_rho**2
        return Prediction(self.rho * below.mean + own.mean, np.sqrt(variance))

    def covariance(self, X: ArrayLike) -> Array:
        """The (m, m) covariance of the prediction errors at (m, d) points `X`."""
        points = self._points(X)
        inherited = (self.rho**2 + self.rho_sd**2) * self.lower.covariance(points)
        by_rho = self.rho_sd * (self.lower(points) - self._lower_fit(points))
        return inherited + self.difference.covariance(points) + np.outer(by_rho, by_rho)

    def sample_paths(self, X: ArrayLike, count: int = 1, *, rng: Seed = None) -> Array:
        """Draws of this level's output at m points, given the runs, as a (count, m) array.

        Parameters
        ----------
        X : the points, in the units of the runs. A data frame's columns are matched by name.
        count : how many draws to make.
        rng : a seed or a NumPy Generator; None gives new draws each time.
        """
        points, count, generator = self._points(X), as_count(count, "count"), as_generator(rng)
        below = self.lower.sample_paths(points, count, rng=generator)
        own = self.difference.sample_paths(points, count, rng=generator)
        slips = self.rho_sd * generator.standard_normal((count, 1))
        return self.rho * below + own + slips * (below - self._lower_fit(points))

    def _points(self, X: ArrayLike) -> Array:
        return self.lower._points(X)

    def _table(self) -> Table:
        rows = []
        for k, level in enumerate(self.levels):
            own, rho = level, ""
            if isinstance(level, MultiFidelityKriging):
                own = level.difference
                rho = f"{level.rho:.3g}" + (f" ± {level.rho_sd:.1g}" if level.rho_sd else "")
            assert isinstance(own, Kriging)
            rows.append((k, len(level.y), rho, type(own.correlation).__name__, own.variance**0.5))
        return table(("level", "runs", "rho", "family", "process sd"), rows, ".2g")

    def __repr__(self) -> str:
        return f"MultiFidelityKriging\n{self._table()!r}"

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


def fit_fidelities(
    X: Sequence[ArrayLike],
    y: Sequence[ArrayLike],
    *,
    rho: ArrayLike | None = None,
    correlation: Correlation | None = None,
    trend: Trend = 0,
    method: str = "reml",
    starts: int | None = None,
    rng: Seed = 0,
) -> MultiFidelityKriging:
    """Fit an emulator of a costly simulator with the help of runs of cheaper ones.

    Parameters
    ----------
    X : a list of designs, cheapest simulator first. Each run of a design must also be in the one
        before, in any order; `nested_lhd` makes such designs.
    y : a list of the noise-free outputs at those designs. Their units may differ.
    rho : the multiple of each level in the next, if known: one number, or one for each step.
    correlation, trend, method, starts, rng : as for `fit`, for the cheapest level and for each
        difference, which all get their own estimates.
    """
    _require_levels(X, y)
    for design in X:
        require_numeric(design, correlation, "Fit each of its levels separately.")
    multiples = _multiples(rho, len(X) - 1)
    settings: dict[str, Any] = {"correlation": correlation, "method": method}
    settings |= {"starts": starts, "rng": rng}
    with About("Level 0"):
        cheapest = fit(X[0], y[0], trend=trend, **settings)
    model: Any = cheapest
    for k in range(1, len(X)):
        with About(f"Level {k}"):
            points = as_points(X[k], cheapest.X.shape[1], cheapest._runs.names)
            as_runs(X[k], y[k])
            model = _add_level(model, points, y[k], multiples[k - 1], trend, settings)
    return model


def _add_level(
    lower: Kriging | MultiFidelityKriging,
    X: Array,
    y: ArrayLike,
    rho: float | None,
    trend: Trend,
    settings: dict[str, Any],
) -> MultiFidelityKriging:
    runs = prepare(X, y, trend, 0.0)

    def below(points: Array) -> Array:
        return lower.y[_rows_among(points, lower.X)]

    below(X)  # so that an error counts rows as the caller does
    known = prepare(runs.X, below(runs.X), trend, 0.0)
    if rho is None and not known.z.any() and not runs.z.any():
        rho = 0.0  # the trend fits both levels exactly, so any multiple would do
    if rho is not None:
        joint = fit(runs.X, runs.y - rho * known.y, trend=trend, **settings)
    elif len(runs.y) < runs.F.shape[1] + 2:
        raise ValueError(
            f"Estimating rho, the trend and a variance takes {runs.F.shape[1] + 2} distinct "
            f"runs, but there are {len(runs.y)}. Add runs, or give rho."
        )
    elif not known.z.any():
        raise ValueError(
            "At these runs the level below is fitted exactly by the trend, so rho cannot be "
            "estimated. Give rho, or use a smaller trend."
        )
    else:
        # The level below is one more term of the trend, and rho is its coefficient.
        def terms(points: Array) -> Array:
            return np.column_stack([runs.basis(points), below(points)])

        joint = fit(runs.X, runs.y, trend=terms, **settings)
    multiple = float(joint.beta[-1]) if rho is None else rho

    rest = prepare(runs.X, runs.y - multiple * known.y, trend, 0.0)
    cheapest = lower.levels[0] if isinstance(lower, MultiFidelityKriging) else lower
    assert isinstance(cheapest, Kriging)
    rest = replace(rest, names=cheapest._runs.names)
    estimate = Estimate(joint.correlation, 0.0, joint.variance / rest.spread**2)
    difference = assemble(rest, estimate, trend, joint.method)
    echo = assemble(known, Estimate(joint.correlation, 0.0, None), trend, joint.method)
    if settings["correlation"] is not None and not settings["correlation"]._unknown():
        # A given correlation may be too flat for Cholesky's method, as in `fit`.
        difference = with_series_if_needed(difference, joint.variance or None)
    rho_sd = float(np.sqrt(joint.variance / echo._solution.sum_of_squares)) if rho is None else 0.0
    return MultiFidelityKriging(runs.X, runs.y, lower, multiple, rho_sd, difference, echo)


def _rows_among(points: Array, design: Array) -> IntArray:
    """Where each of the points is in the design."""
    spans = np.ptp(design, axis=0)
    spans = np.where(spans > 0, spans, np.abs(design[0]) + (design[0] == 0))
    gaps, rows = KDTree(design / spans).query(points / spans, p=np.inf)
    if np.any(gaps > SAME_RUN):
        raise ValueError(
            f"The designs must be nested, but row {listed(np.flatnonzero(gaps > SAME_RUN))} of X "
            "is not a run of the level below. Run the cheaper simulator there too, and check "
            "that the cheapest level comes first."
        )
    return rows


def _require_levels(X: Any, y: Any) -> None:
    for name, value in (("X", X), ("y", y)):
        if not isinstance(value, list | tuple) or any(np.isscalar(part) for part in value):
            raise TypeError(
                f"{name} must be a list with one array for each level, as in "
                f"[{name}_cheap, {name}_costly]."
            )
    if len(X) != len(y) or len(X) < 2:
        raise ValueError(
            f"X has {len(X)} levels and y has {len(y)}, but both need the same number, at least "
            "two. For one simulator use dace.fit."
        )


def _multiples(rho: ArrayLike | None, steps: int) -> list[float | None]:
    if rho is None:
        return [None] * steps
    values = as_finite(rho, "rho")
    if values.shape not in ((), (steps,)):
        raise ValueError(
            f"rho has shape {values.shape}. Give one number, or one for each of the {steps} "
            "levels above the cheapest."
        )
    return np.broadcast_to(values, steps).tolist()
