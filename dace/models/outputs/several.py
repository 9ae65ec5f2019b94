"""Emulating several outputs of the same runs, independently or with a separable covariance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from dace._base.checks import as_choice, as_finite, as_flag, as_generator, frozen, require_room
from dace._base.labels import (
    matched_columns,
    matched_entries,
    matched_rows,
)
from dace._base.progress import tracked
from dace._base.tables import Table, table
from dace._base.types import Array, ArrayLike, IntArray, Names, Seed
from dace._store.records import Plain, Record, plain
from dace.ch2_processes import Correlation
from dace.ch2_processes.paths import symmetric_root
from dace.ch2_processes.qualitative.levels import as_cross_matrix
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.cautions import (
    caution,
)
from dace.ch3_prediction.data.levels import qualitative_columns
from dace.ch3_prediction.data.limits import require_room_to_fit
from dace.ch3_prediction.data.runs import prepare
from dace.ch3_prediction.emulator import Emulator
from dace.ch3_prediction.estimation.settings import Settings
from dace.ch3_prediction.fitting import fit
from dace.ch3_prediction.kriging import Kriging
from dace.ch3_prediction.prediction import Prediction
from dace.models.outputs.base import BRIEF, SeveralOutputs, as_outputs, brief, shortened
from dace.models.outputs.separable import fit_separable
from dace.models.parts import (
    messages_about,
    read_models,
    write_models,
)


@dataclass(frozen=True, eq=False, repr=False)
class OutputsPrediction(Prediction):
    """The prediction of q outputs at m points.

    Attributes
    ----------
    mean, sd : (m, q) arrays.
    output_correlation : the (q, q) correlations of the errors at any one point.
    """

    output_correlation: Array
    _names: Names = ()

    def combine(self, weights: ArrayLike) -> Prediction:
        """The prediction of a weighted sum of the outputs, for q `weights` by name or in order."""
        weights = matched_entries(weights, self._names, "weights") if self._names else weights
        w, q = as_finite(weights, "weights"), self.mean.shape[1]
        if w.shape != (q,):
            raise ValueError(f"weights has shape {w.shape}, but there are {q} outputs.")
        parts = self.sd * w
        variance = np.einsum("ij,ij->i", parts @ self.output_correlation, parts)
        return Prediction(self.mean @ w, np.sqrt(np.maximum(variance, 0.0)))


@dataclass(frozen=True, eq=False, repr=False)
class MultiOutputKriging(SeveralOutputs, kind="multi-output kriging"):
    """An emulator of q outputs, made by `fit_outputs`. Calling it gives the (m, q) means.

    `model.output("name")`, `model["name"]` or `model[k]` is the model of one output.

    Attributes
    ----------
    models : the `Kriging` model of each output.
    output_names : a data frame's column names, or y1, y2, ...
    output_correlation : the (q, q) correlations of the outputs; the identity unless separable.
    separable : whether the outputs share one correlation function.
    """

    models: tuple[Kriging, ...]
    output_names: Names
    output_correlation: Array
    separable: bool

    @property
    def output_covariance(self) -> Array:
        """Sigma, the (q, q) covariance of the outputs' processes at one input."""
        sd = np.sqrt([model.variance for model in self.models])
        return self.output_correlation * np.outer(sd, sd)

    def __len__(self) -> int:
        return len(self.models)

    def __iter__(self) -> Iterator[Kriging]:
        return iter(self.models)

    def __getitem__(self, output: str | int) -> Kriging:
        return cast(Kriging, self.output(output))

    def _output(self, k: int) -> Kriging:
        return self.models[k]

    @cached_property
    def y(self) -> Array:
        """The (n, q) outputs at `X`."""
        return frozen(self._of_runs([model.y for model in self.models]))

    def predict(self, X: ArrayLike, *, observed: bool = False) -> OutputsPrediction:
        """(m, q) means and standard deviations at (m, d) points `X`; if `observed`, of new runs."""
        each = super().predict(X, observed=observed)
        return OutputsPrediction(each.mean, each.sd, self.output_correlation, self.output_names)

    def mean_at(self, points: Array) -> Array:
        if not self.separable:
            return np.column_stack([model.mean_at(points) for model in self.models])
        leader = self.models[0]._cholesky
        r, f = leader.correlations(points), leader.runs.basis(points)  # costly, and alike for all
        return np.column_stack([model._cholesky.blup(r, f) for model in self.models])

    def moments_at(self, points: Array) -> tuple[Array, Array]:
        if not self.separable:
            mean, variance = np.stack([model.moments_at(points) for model in self.models], -1)
            return mean, variance
        share = self.models[0]._cholesky.predict(points)[1].share()
        return self.mean_at(points), np.outer(share, [model.variance for model in self.models])

    def noise_at(self, points: Array) -> Array:
        return np.column_stack([model.noise_at(points) for model in self.models])

    def gradient_at(self, points: Array) -> Array:
        return np.stack([model.gradient_at(points) for model in self.models], axis=1)

    def paths_at(self, points: Array, count: int, generator: np.random.Generator) -> Array:
        paths = np.stack([model.paths_at(points, count, generator) for model in self.models], -1)
        if not self.separable:
            return paths
        # Scaled, the outputs' errors are independent copies of one process. Mix them.
        mean, sizes = self.mean_at(points), np.sqrt([model.variance for model in self.models])
        errors = (paths - mean) / np.where(sizes > 0, sizes, 1.0)
        return mean + errors @ symmetric_root(self.output_correlation, 1.0) * sizes

    def left_out(self) -> tuple[Array, Array]:
        return self._left_out_parts()

    def refit(self, X: ArrayLike, y: ArrayLike) -> Self:
        X, y = self._with_our_inputs(X, y)
        outputs = as_outputs(X, matched_columns(y, len(self), self.output_names, "y"))[1]
        if outputs.shape[1] != len(self):
            raise ValueError(
                f"y has {outputs.shape[1]} columns, but there are {len(self)} outputs."
            )
        if not self.separable:
            pairs = zip(self.models, outputs.T, strict=True)
            return replace(self, models=tuple(model.refit(X, each) for model, each in pairs))
        leader = self.models[0]
        runs = [prepare(X, each, leader.trend, leader._noise_for_refit()) for each in outputs.T]
        models, between = fit_separable(runs, leader._settings, as_generator(0))
        return replace(self, models=models, output_correlation=between)

    def _refit_rows(self, kept: IntArray) -> Emulator:
        if self.separable or any(len(model.X) < len(self.X) for model in self.models):
            return super()._refit_rows(kept)
        return replace(self, models=tuple(model._refit_rows(kept) for model in self.models))

    def _tables(self) -> list[Table]:
        kind = "separable" if self.separable else "independent"
        heading = table((), [self._heading(), ("outputs", f"{len(self)}, {kind}")])
        rows = [(name, *brief(m)) for name, m in zip(self.output_names, self.models, strict=True)]
        return [heading, table(("output", *BRIEF), shortened(rows))]

    def _record(self) -> Plain:
        return {
            "output_names": list(self.output_names),
            "separable": bool(self.separable),
            "output_correlation": plain(self.output_correlation) if self.separable else None,
            "models": write_models(self.models),
        }

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        q = len(record.items("models"))
        names = record.names("output_names", q)
        require_room(q, q, "The outputs' correlations")
        if not record.flag("separable"):
            return cls(tuple(read_models(record, "models")), names, frozen(np.eye(q)), False)

        def shared(model: Kriging) -> tuple[Any, ...]:
            nugget = plain(model._cholesky.nugget)
            return model.X.tolist(), model.correlation, model.trend, nugget, model.jitter

        models: list[Kriging] = []
        for model in read_models(record, "models", "kriging", "qualitative kriging"):
            leader = models[0] if models else model
            record.require(
                shared(model) == shared(leader), "models", "share one correlation matrix"
            )
            solver = replace(model._cholesky, factors=leader._cholesky.factors)
            models.append(replace(model, _cholesky=solver))
        between = record.array("output_correlation", (q, q), -1, 1, "[]")
        as_cross_matrix(between, f"{record.where}.output_correlation")
        return cls(tuple(models), names, between, True)


def fit_outputs(
    X: ArrayLike,
    Y: ArrayLike,
    *,
    separable: bool = False,
    correlation: Correlation | None = None,
    trend: Trend = 0,
    method: str = "reml",
    noise: ArrayLike | str = 0.0,
    starts: int | None = None,
    rng: Seed = 0,
) -> MultiOutputKriging:
    """Fit an emulator to runs that each gave several outputs.

    Parameters
    ----------
    X : (n, d) array or data frame of inputs.
    Y : (n, q) array or data frame, with a column for each output, each in its own units.
    separable : if False, each output gets its own correlation function and their errors are
        independent. If True they share one, and their covariance is estimated (Conti and
        O'Hagan 2010); this suits outputs that respond to the inputs in similar ways.
    correlation, trend, method, starts, rng : as for `fit`. A separable model has no "cv".
    noise : a variance, one for each output, an (n, q) array, or "fit". A separable model takes
        only 0 or "fit", and then the noise's covariance is a multiple of the outputs'.
    """
    _, outputs, labels = as_outputs(X, Y, correlation)
    (n, q), separable = outputs.shape, as_flag(separable, "separable")
    names = labels or tuple(f"y{k + 1}" for k in range(q))
    subjects = [f"Output {name!r}" for name in names]
    noises = _noises(X, noise, n, names)
    require_room_to_fit(n, f"Fitting {n:,} runs")
    require_room(q, q, "The outputs' correlations")
    if not separable:
        require_room(q * n, n, f"Keeping {q:,} models")
        options: dict[str, Any] = {"correlation": correlation, "trend": trend, "method": method}
        models = []
        for k in tracked(range(q), "fitting", "outputs"):
            with messages_about(subjects[k]):
                y = outputs[:, k]
                models.append(fit(X, y, noise=noises[k], starts=starts, rng=rng, **options))
        return MultiOutputKriging(tuple(models), names, frozen(np.eye(q)), False)

    as_choice(method, "method of a separable model", ("reml", "ml", "map"))
    if not isinstance(noise, str) and np.any(noises):
        raise ValueError('A known noise is not separable. Use noise="fit", or separable=False.')
    settings, runs = Settings(correlation, method, starts=starts), []
    for subject, y, own in zip(subjects, outputs.T, noises, strict=True):
        with messages_about(subject):
            runs.append(prepare(X, y, trend, own, qualitative_columns(X, correlation)))
    shared, between = fit_separable(runs, settings, as_generator(rng))
    for subject, model in zip(subjects, shared, strict=True):
        with messages_about(subject):
            caution(model._cholesky, settings.families(model.inputs)[0])
    return MultiOutputKriging(shared, names, between, True)


def _noises(X: Any, noise: Any, n: int, names: Names) -> list[Any]:
    """What to pass to `fit` for each output."""
    q = len(names)
    if noise is None or isinstance(noise, str | bool):
        return [noise] * q
    if not hasattr(noise, "columns"):
        noise = matched_entries(noise, names, "noise")
    elif (noise := matched_rows(X, noise, "noise")).shape[1] > 1:
        noise = matched_columns(noise, q, names, "noise")
    variances = as_finite(noise, "noise")
    if variances.shape not in ((), (q,), (n, 1), (n, q)):
        raise ValueError(
            f"noise has shape {variances.shape}. Give one variance, one for each of the {q} "
            f"outputs, or an array of shape {(n, q)}."
        )
    return list(np.broadcast_to(variances, (n, q)).T)
