"""What every decision takes from an emulator: the region to search, and its runs' best values."""

from dataclasses import replace
from typing import Any

import numpy as np

from dace._base.bounds import as_bounds, range_names
from dace._base.boxes import box_of
from dace._base.checks import as_flag
from dace._base.inputs import Inputs
from dace._base.labels import Coded
from dace._base.messages import column_label
from dace._base.suspicious import warn_of_ties
from dace._base.types import Array, Names
from dace.ch3_prediction.adapter import as_emulator
from dace.ch3_prediction.emulator import Emulator


def as_model(model: Any, name: str = "model") -> Emulator:
    """`as_emulator`. An object that had to be adapted cannot report noise, so must have none."""
    emulator = as_emulator(model, name)
    if emulator is not model:
        misses = np.abs(emulator(emulator.X) - emulator.y)
        if misses.max() > 1e-3 * (np.ptp(emulator.y) or np.inf):
            raise ValueError(
                f"{name} does not pass through its runs, and a {type(model).__name__} does not "
                'report its noise. Use dace.fit(X, y, noise="fit"), or make it a dace.Emulator.'
            )
    return emulator


def as_sign(maximize: bool) -> float:
    """The factor that turns the output into something to minimise."""
    return -1.0 if as_flag(maximize, "maximize") else 1.0


def box_for(model: Emulator, bounds: Any) -> Array:
    """The bounds given, or else the range of the runs. Each level gets an interval of length 1."""
    inputs, box = model.inputs, box_of(model.X)
    for j, known in inputs.labels.items():
        box[j] = -0.5, len(known) - 0.5
    if bounds is None:
        for j in np.flatnonzero(box[:, 0] == box[:, 1]).tolist():
            where = column_label(j, inputs.given_names)
            raise ValueError(f"All runs have the same value in {where}, so give bounds.")
        return box
    numeric = inputs.only(inputs.numeric)
    in_order = inputs.labels and not range_names(bounds)
    if in_order and np.shape(np.atleast_2d(np.asarray(bounds, object))) != (numeric.size, 2):
        raise ValueError(
            f"bounds needs a (lower, upper) pair for each of the {numeric.size} numeric inputs "
            "and none for the qualitative ones, whose levels are all searched."
        )
    box[inputs.numeric] = as_bounds(bounds, numeric.size, numeric.given_names, fixed=True)
    return box


def named(inputs: Inputs, labels: Names | None) -> Inputs:
    """The inputs; if they have no names of their own, with those of the bounds or candidates."""
    if inputs.given_names or labels is None or len(labels) != inputs.size:
        return inputs
    for natural in (inputs.names, tuple(map(str, range(inputs.size)))):
        if set(labels) == set(natural):
            return replace(inputs, given_names=natural)
    return replace(inputs, given_names=labels)


def warn_of_broken_ties(model: Emulator, points: Array) -> None:
    """Warn if the runs' numeric inputs keep a linear relation that these points do not."""
    numeric = model.inputs.numeric
    warn_of_ties(model.X[:, numeric], model.inputs.given_names, numeric, points[:, numeric])


def best_guesses(model: Emulator, points: Array) -> Array:
    """The predicted means; but at a noise-free run its output, which rounding has not touched."""
    exact = model.noise_of_runs == 0
    known = dict(zip(map(tuple, model.X[exact].tolist()), model.y[exact], strict=True))
    pairs = zip(map(tuple, points.tolist()), model(Coded(points)), strict=True)
    return np.array([known.get(point, mean) for point, mean in pairs])
