"""Autoregressive kriging of simulators of rising fidelity (Kennedy and O'Hagan 2000).

    Y_k(x) = rho_k Y_{k-1}(x) + D_k(x),

where each difference D_k is a process of its own. If every run of a level is also a run of the
level below, the likelihood and the predictor split into one small problem for each level
(Le Gratiet and Garnier 2014).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from dace._base.checks import as_finite, as_generator
from dace._base.inputs import Inputs
from dace._base.messages import listed
from dace._base.tables import Table, table
from dace._base.types import Array, ArrayLike, IntArray, Seed
from dace._store import registry
from dace._store.records import Plain, Record, plain
from dace.ch2_processes import Correlation
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.data.runs import prepare
from dace.ch3_prediction.emulator import Emulator
from dace.ch3_prediction.estimation.estimate import solve
from dace.ch3_prediction.estimation.objective import Estimate
from dace.ch3_prediction.estimation.settings import Settings, require_numeric
from dace.ch3_prediction.kriging import Kriging, with_series_if_needed
from dace.ch3_prediction.solvers.cholesky import CholeskySolver
from dace.models.parts import (
    messages_about,
)

SAME_RUN = 1e-6  # of each input's range, which forgives a design that was written to a file


@dataclass(frozen=True, eq=False, repr=False)
class MultiFidelityKriging(Emulator, kind="multi-fidelity kriging"):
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
    _lower_fit: CholeskySolver

    @property
    def levels(self) -> tuple["Kriging | MultiFidelityKriging", ...]:
        """An emulator for each level, from the cheapest up to this one."""
        below = self.lower.levels if isinstance(self.lower, MultiFidelityKriging) else (self.lower,)
        return (*below, self)

    @cached_property
    def inputs(self) -> Inputs:
        return self.lower.inputs

    def mean_at(self, points: Array) -> Array:
        return self.rho * self.lower.mean_at(points) + self.difference.mean_at(points)

    def moments_at(self, points: Array) -> tuple[Array, Array]:
        """The variances allow for the estimate of rho."""
        (below, inherited), (own, variance) = (
            x.moments_at(points) for x in (self.lower, self.difference)
        )
        variance += self._gain * inherited + self._by_rho(points, below) ** 2
        return self.rho * below + own, variance

    def covariance_at(self, first: Array, second: Array) -> Array:
        covariance = self._gain * self.lower.covariance_at(first, second)
        by_rho = (self._by_rho(x, self.lower.mean_at(x)) for x in (first, second))
        return covariance + self.difference.covariance_at(first, second) + np.outer(*by_rho)

    def paths_at(self, points: Array, count: int, generator: np.random.Generator) -> Array:
        below, own = (x.paths_at(points, count, generator) for x in (self.lower, self.difference))
        slips = generator.standard_normal((count, 1))
        return self.rho * below + own + slips * self._by_rho(points, below)

    def left_out(self) -> tuple[Array, Array]:
        """Only this level's run is left out: the cheaper ones at its site stay."""
        own = self.difference.loo()
        return self.y - own.residuals, np.hypot(own.sd, self.rho_sd * self._lower_fit.left_out()[0])

    @property
    def resolution(self) -> float:
        return self._gain * self.lower.resolution + self.difference.resolution

    def refit(self, X: ArrayLike, y: ArrayLike) -> "MultiFidelityKriging":
        """The emulator with other runs `X` and `y` of this level, and the same cheaper ones."""
        rho, own = None if self.rho_sd else self.rho, self.difference
        return _add_level(self.lower, X, y, rho, own.trend, own._settings, 0)

    @property
    def _gain(self) -> float:
        return self.rho**2 + self.rho_sd**2

    def _by_rho(self, points: Array, below: Array) -> Array:
        """The error that one standard error in rho makes, if the level below has these values."""
        return self.rho_sd * (below - self._lower_fit.mean(points))

    def _tables(self) -> list[Table]:
        rows = []
        for k, level in enumerate(self.levels):
            own, rho = level, ""
            if isinstance(level, MultiFidelityKriging):
                own = level.difference
                rho = f"{level.rho:.3g}" + (f" ± {level.rho_sd:.1g}" if level.rho_sd else "")
            assert isinstance(own, Kriging)
            rows.append((k, len(level.y), rho, type(own.correlation).__name__, own.variance**0.5))
        return [table(("level", "runs", "rho", "family", "process sd"), rows, ".2g")]

    def __repr__(self) -> str:
        return f"MultiFidelityKriging\n{super().__repr__()}"

    def _record(self) -> Plain:
        content = {key: plain(getattr(self, key)) for key in ("y", "rho", "rho_sd")}
        return content | {
            key: registry.write(getattr(self, key)) for key in ("lower", "difference")
        }

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        numeric = ("kriging", "flat kriging")
        lower = registry.read(record.record("lower"), *numeric, "multi-fidelity kriging")
        difference = registry.read(record.record("difference"), *numeric)
        X, y = difference.X, record.array("y", difference.y.shape)
        record.require(X.shape[1] == lower.X.shape[1], "difference", "have the inputs of lower")
        rho, rho_sd = record.number("rho", -1e150, 1e150), record.number("rho_sd", 0, 1e150, "[)")
        below = lower.y[_rows_among(X, lower.X)]
        agrees = np.abs(y - rho * below - difference.y) <= 1e-9 * (np.abs(y) + np.abs(rho * below))
        record.require(agrees.all(), "y", "be rho times the level below, plus the difference")
        known, found = (
            prepare(X, below, difference.trend, 0.0),
            Estimate(difference.correlation, 0.0, None),
        )
        lower_fit = solve(known, found, difference.method, difference.jitter)
        return cls(X, y, lower, rho, rho_sd, difference, lower_fit)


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
    settings = Settings(correlation, method, starts=starts)
    with messages_about("Level 0"):
        model: Any = Kriging._fit(prepare(X[0], y[0], trend, 0.0), settings, as_generator(rng))
    for k in range(1, len(X)):
        with messages_about(f"Level {k}"):
            model = _add_level(model, X[k], y[k], multiples[k - 1], trend, settings, rng)
    return model


def _add_level(
    lower: Kriging | MultiFidelityKriging,
    X: Any,
    y: Any,
    rho: float | None,
    trend: Trend,
    settings: Settings,
    rng: Seed,
) -> MultiFidelityKriging:
    X, y = lower._with_our_inputs(X, y)
    runs = prepare(X, y, trend, 0.0)
    distinct = lower.inputs.coded(runs.X)

    def fitted(outputs: Array, terms: Trend) -> Kriging:
        return Kriging._fit(prepare(distinct, outputs, terms, 0.0), settings, as_generator(rng))

    def below(points: Array) -> Array:
        return lower.y[_rows_among(points, lower.X)]

    below(X.points)  # so that an error counts rows as the caller does
    known = prepare(runs.X, below(runs.X), trend, 0.0)
    if rho is None and not known.z.any() and not runs.z.any():
        rho = 0.0  # the trend fits both levels exactly, so any multiple would do
    if rho is not None:
        joint = fitted(runs.y - rho * known.y, trend)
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

        joint = fitted(runs.y, terms)
    multiple = float(joint.beta[-1]) if rho is None else rho

    rest = prepare(distinct, runs.y - multiple * known.y, trend, 0.0)
    found = Estimate(joint.correlation, 0.0, joint.variance / rest.spread**2)
    difference = Kriging._of(solve(rest, found, joint.method), settings)
    difference = with_series_if_needed(difference, joint.variance or None)
    lower_fit = solve(known, replace(found, variance=None), joint.method)
    rho_sd = np.sqrt(joint.variance / lower_fit.solution.sum_of_squares) if rho is None else 0.0
    return MultiFidelityKriging(
        runs.X, runs.y, lower, multiple, float(rho_sd), difference, lower_fit
    )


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
