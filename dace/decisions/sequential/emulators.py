"""What a sequential design needs of an emulator, whatever its kind.

Qualitative inputs are searched by their codes 0, 1, ..., and get their labels back at the end.
"""

from dataclasses import fields, replace
from typing import Any, TypeAlias

import numpy as np

from dace._base.checks import as_number, as_points, default_names, emulator_advice, fitted_names
from dace._base.types import Array, Names
from dace.ch3_prediction import Kriging

# A `Kriging`, or anything else with its X, y, call and predict. Batches also need its covariance.
Emulator: TypeAlias = Any
Labels: TypeAlias = dict[int, tuple[Any, ...]]  # of each qualitative column, in order of code


def as_emulator(model: Any, name: str = "model") -> Emulator:
    """The emulator, in a form that takes codes for the levels of qualitative inputs."""
    if labels_of(model):
        plain = Kriging(**{field.name: getattr(model, field.name) for field in fields(Kriging)})
        vars(plain)["inputs"] = replace(model.inputs, labels={})
        return plain
    if isinstance(model, Kriging):
        return model
    if not all(hasattr(model, part) for part in ("X", "y", "predict")) or np.ndim(model.y) != 1:
        raise TypeError(
            f"{name} must be a fitted emulator of one output, such as dace.fit(X, y) returns, "
            f"not a {type(model).__name__}.{emulator_advice(model)}"
        )
    if np.abs(model(model.X) - model.y).max() > 1e-3 * (np.ptp(model.y) or np.inf):
        raise ValueError(
            f"{name} does not pass through its runs, and a {type(model).__name__} has no single "
            'noise variance. For noisy outputs use dace.fit(X, y, noise="fit").'
        )
    return model


def labels_of(model: Any) -> Labels:
    return model.inputs.labels if isinstance(model, Kriging) else {}


def names_of(model: Emulator) -> Names:
    return getattr(model, "input_names", default_names(model.X.shape[1]))


def points_for(model: Emulator, X: Any, name: str, names: Names | None = None) -> Array:
    """Points as an (m, d) array of numbers, with a data frame's columns matched by name.

    `names` serve if the model's inputs have none.
    """
    d = model.X.shape[1]
    if X is None:
        return np.empty((0, d))
    if labels_of(model):
        return model._points(X)
    return as_points(X, d, fitted_names(model) or names, name)


def with_labels(points: Array, labels: Labels) -> np.ndarray:
    """The points as the user would write them: if there are labels, an array of objects."""
    if not labels:
        return points
    cells = points.astype(object)
    for j, known in labels.items():
        cells[:, j] = [known[int(code)] for code in points[:, j]]
    return cells


def noise_of_runs(model: Emulator) -> Array:
    return np.broadcast_to(model.noise if isinstance(model, Kriging) else 0.0, len(model.y))


def noise_of_new_runs(model: Emulator, noise: Any = None) -> float:
    """The variance given, or else the average over the model's runs."""
    if noise is None:
        return float(noise_of_runs(model).mean())
    return as_number(noise, "noise", 0, np.inf, "[)")


def best_guesses(model: Emulator, points: Array) -> Array:
    """The predicted means; but at a noise-free run its output, which rounding has not touched."""
    exact = noise_of_runs(model) == 0
    known = dict(zip(map(tuple, model.X[exact].tolist()), model.y[exact], strict=True))
    pairs = zip(map(tuple, points.tolist()), model(points), strict=True)
    return np.array([known.get(point, mean) for point, mean in pairs])
