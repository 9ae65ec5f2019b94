"""Checks on what a plot is given: a result, an emulator, or axes to draw in."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dace._base.checks import emulator_advice, listed
from dace.ch3_prediction import QualitativeKriging
from dace.plots.style import figure_and_axes

MOST_PANELS = 100


def require_result(value: Any, name: str, kind: type | tuple[type, ...], maker: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be the result of {maker}, not a {type(value).__name__}.")


def require_emulator(model: Any) -> None:
    """Refuse anything but an emulator of one output, whose inputs are all numeric."""
    if not all(hasattr(model, part) for part in ("X", "y", "predict")) or np.ndim(model.y) != 1:
        raise TypeError(
            "model must be a fitted emulator of one output, such as dace.fit(X, y) returns, not a "
            f"{type(model).__name__}.{emulator_advice(model)}"
        )
    if isinstance(model, QualitativeKriging):
        raise ValueError(
            f"The model's input {listed(map(repr, model.levels))} is qualitative, and has no range "
            "to draw. Plot model.predict at one level at a time."
        )
    if not model.X.shape[1]:
        raise ValueError("model has no inputs to draw its prediction against.")


def require_panels(count: int) -> None:
    if count > MOST_PANELS:
        raise ValueError(f"There are {count:,} inputs, but a figure shows at most {MOST_PANELS}.")


def drawing_area(ax: Any) -> tuple[Figure, Axes]:
    """The given axes and their figure, or new ones."""
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(
            f"ax must be one matplotlib Axes, such as axes[0], or None, not a {type(ax).__name__}."
        )
    return figure_and_axes(ax)
