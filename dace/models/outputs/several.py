"""Emulating several outputs of the same runs, independently or with a separable covariance."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dace._base.checks import (
    as_choice,
    as_count,
    as_finite,
    as_generator,
    frozen,
    listed,
    require_room,
)
from dace._base.labels import matched_rows
from dace._base.progress import tracked
from dace._base.tables import Table, table
from dace._base.types import Array, Names, Seed
from dace.ch2_processes import Correlation, Gaussian, Matern
from dace.ch2_processes.correlation import as_correlation
from dace.ch2_processes.paths import symmetric_root
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.cautions import caution
from dace.ch3_prediction.data.limits import require_room_to_fit
from dace.ch3_prediction.data.runs import essential_runs, prepare
from dace.ch3_prediction.fitting import fit
from dace.ch3_prediction.kriging import Kriging
from dace.ch3_prediction.prediction import Prediction
from dace.ch3_prediction.saveable import Saveable
from dace.models.outputs.data import About, as_outputs, require_numeric
from dace.models.outputs.separable import fit_separable


@dataclass(frozen=True, eq=False, repr=False)
class OutputsPrediction(Prediction):
    """The prediction of q outputs at m points.

    Attributes
    ----------
    mean, sd : (m, q) arrays.
    output_correlation : the (q, q) correlations of the errors at any one point.
    """

    output_correlation: Array

    def combine(self, weights: ArrayLike) -> Prediction:
        """The prediction of a weighted sum of the outputs, given the q `weights` in order."""
        w, q = as_finite(weights, "weights"), self.mean.shape[1]
        if w.shape != (q,):
            raise ValueError(f"weights has shape {w.shape}, but there are {q} outputs.")
        parts = self.sd * w
        variance = np.einsum("ij,ij->i", parts @ self.output_correlation, parts)
        return Prediction(self.mean @ w, np.sqrt(np.maximum(variance, 0.0)))


@dataclass(frozen=True, eq=False, repr=False)
class MultiOutputKriging(Saveable):
    """An emulator of q outputs, made by `fit_outputs`. Calling it gives the (m, q) means.

    `model["name"]` or `model[k]` is the `Kriging` model of one output.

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
    def input_names(self) -> Names:
        """A data frame's column names, or x1, x2, ..."""
        return self.models[0].input_names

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
        if isinstance(output, Integral) and -len(self) <= int(output) < len(self):
            return self.models[int(output)]
        if isinstance(output, str) and output in self.output_names:
            return self.models[self.output_names.index(output)]
        raise ValueError(
            f"There is no output {output!r}. Give a number below {len(self)}, or one of "
            f"{listed(map(repr, self.output_names))}."
        )

    def __call__(self, X: ArrayLike) -> Array:
        """The (m, q) predicted means at (m, d) points `X`."""
        points, leader = self._points(X), self.models[0]
        if not self.separable:
            return np.column_stack([model(X) for model in self.models])
        mean = np.empty((len(points), len(self)))
        for rows, r, f in leader._blocks(points):  # the costly part, and the same for all
            mean[rows] = np.column_stack([model._mean(r, f) for model in self.models])
        return mean

    def predict(self, X: ArrayLike) -> OutputsPrediction:
        """(m, q) means and standard deviations of the noise-free outputs at (m, d) points `X`."""
        points = self._points(X)
        if self.separable:
            sizes = np.sqrt([model.variance for model in self.models])
            largest = self.models[sizes.argmax()].predict(points).sd
            mean, sd = self(points), np.outer(largest, sizes / (sizes.max() or 1.0))
        else:
            parts = [model.predict(X) for model in self.models]
            mean = np.column_stack([part.mean for part in parts])
            sd = np.column_stack([part.sd for part in parts])
        return OutputsPrediction(mean, sd, self.output_correlation)

    def sample_paths(self, X: ArrayLike, count: int = 1, *, rng: Seed = None) -> Array:
        """Joint draws of all the outputs at m points, as a (count, m, q) array.

        Parameters
        ----------
        X : the points, in the units of the runs. A data frame's columns are matched by name.
        count : how many draws to make.
        rng : a seed or a NumPy Generator; None gives new draws each time.
        """
        points, count, generator = self._points(X), as_count(count, "count"), as_generator(rng)
        require_room(count * len(self), len(points), "The paths")
        mean, sizes = self(X), np.sqrt([model.variance for model in self.models])
        paths = np.stack([m.sample_paths(X, count, rng=generator) for m in self.models], -1)
        if not self.separable:
            return paths
        # Scaled, the outputs' errors are independent copies of one process. Mix them.
        errors = (paths - mean) / np.where(sizes > 0, sizes, 1.0)
        return mean + errors @ symmetric_root(self.output_correlation, 1.0) * sizes

    def _points(self, X: ArrayLike) -> Array:
        points = self.models[0]._points(X)
        require_room(len(points), len(self), "The predictions")
        return points

    def _tables(self) -> list[Table]:
        n, d = self.models[0].X.shape
        heading = [
            ("MultiOutputKriging", f"{n} runs, {counted(d, 'input')}"),
            ("outputs", f"{len(self)}, {'separable' if self.separable else 'independent'}"),
        ]
        rows = [(name, *brief(m)) for name, m in zip(self.output_names, self.models, strict=True)]
        return [table((), heading), table(("output", *BRIEF), shortened(rows))]

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._tables()))

    def _repr_html_(self) -> str:
        return "\n".join(part._repr_html_() for part in self._tables())


BRIEF = ("family", "leave-one-out Q²")


def brief(model: Kriging) -> tuple[str, str]:
    """A model's cells in a table of several, under the titles `BRIEF`."""
    q2 = "undefined" if len(essential_runs(model._runs)) else f"{model.loo().q2:z.3f}"
    return type(model.correlation).__name__, q2


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def shortened(rows: list[Any], most: int = 20) -> list[Any]:
    rest = (f"and {len(rows) - most} more", *[""] * (len(rows[0]) - 1))
    return rows if len(rows) <= most else [*rows[:most], rest]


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
    as_choice(separable, "separable", (False, True))
    outputs, labels = as_outputs(X, Y)
    (n, q), generator = outputs.shape, as_generator(rng)
    noise = matched_rows(X, noise, "noise")
    names = labels or tuple(f"y{k + 1}" for k in range(q))
    subjects, noises = [f"Output {name!r}" for name in names], _noises(noise, n, names)
    require_room_to_fit(n, f"Fitting {n:,} runs")
    if not separable:
        require_room(q * n, n, f"Keeping {q:,} models")
        settings: dict[str, Any] = {"correlation": correlation, "trend": trend, "method": method}
        models = []
        for k in tracked(range(q), "fitting", "outputs"):
            with About(subjects[k]):
                y = outputs[:, k]
                models.append(fit(X, y, noise=noises[k], starts=starts, rng=rng, **settings))
        require_room(q, q, "The outputs' correlations")
        return MultiOutputKriging(tuple(models), names, frozen(np.eye(q)), False)

    require_numeric(X, correlation, "Use separable=False.")
    as_choice(method, "method of a separable model", ("reml", "ml", "map"))
    starts = None if starts is None else as_count(starts, "starts")
    if not isinstance(noise, str) and np.any(noises):
        raise ValueError('A known noise is not separable. Use noise="fit", or separable=False.')
    require_room(q, q, "The outputs' correlations")
    families = [Gaussian(), Matern(nu=2.5)] if correlation is None else [correlation]
    runs = []
    for k in range(q):
        with About(subjects[k]):
            runs.append(prepare(X, outputs[:, k], trend, noises[k]))
    as_correlation(families[0])._require_inputs(runs[0].X.shape[1])
    shared, between = fit_separable(runs, families, trend, method, starts, generator)
    unknowns = len(families[0]._search_space(runs[0].X).coordinates) + (runs[0].noise is None)
    for subject, model in zip(subjects, shared, strict=True):
        with About(subject):
            caution(model, families[0], unknowns)
    return MultiOutputKriging(shared, names, frozen(between), True)


def _noises(noise: Any, n: int, names: Names) -> list[Any]:
    """What to pass to `fit` for each output."""
    q = len(names)
    if noise is None or isinstance(noise, str | bool):
        return [noise] * q
    if hasattr(noise, "iloc"):
        labels = {str(label): label for label in noise.axes[-1]}
        noise = noise[[labels[name] for name in names]] if set(labels) == set(names) else noise
    variances = as_finite(noise, "noise")
    if variances.shape not in ((), (q,), (n, 1), (n, q)):
        raise ValueError(
            f"noise has shape {variances.shape}. Give one variance, one for each of the {q} "
            f"outputs, or an array of shape {(n, q)}."
        )
    return list(np.broadcast_to(variances, (n, q)).T)
