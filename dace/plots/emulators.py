"""Pictures of a fitted emulator and of its accuracy."""

from collections.abc import Callable
from math import ceil
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.special import ndtri

from dace._base.checks import (
    as_bounds,
    as_number,
    as_points,
    emulator_advice,
    fitted_names,
)
from dace._base.types import Array, Bounds, Names
from dace.ch1_experiments.functions import outputs_of
from dace.ch1_experiments.simulator import with_columns
from dace.ch3_prediction import Kriging
from dace.ch7_sensitivity.inputs import names_in_bounds
from dace.plots.arguments import drawing_area, require_emulator, require_panels
from dace.plots.style import BLUE, GREY, legend_above, literal


def _names(model: Kriging, bounds: Bounds | None) -> Names | None:
    return fitted_names(model) or names_in_bounds(bounds, model.X.shape[1])


def _region(model: Kriging, bounds: Bounds | None) -> Array:
    if bounds is None:
        return np.column_stack([model.X.min(axis=0), model.X.max(axis=0)])
    return as_bounds(bounds, model.X.shape[1], fitted_names(model), fixed=True)


def _true_values(truth: Any, points: Array, names: Names | None) -> Array:
    if not callable(truth):
        raise TypeError(f"truth must be a function of (m, d) points, not a {type(truth).__name__}.")
    return outputs_of(with_columns(truth, names), points, "truth")


def _draw_band(ax: Axes, x: Array, model: Kriging, points: Array, level: float) -> None:
    prediction = model.predict(points)
    low, high = prediction.interval(level)
    ax.plot(x, prediction.mean, color=BLUE, label="prediction")
    ax.fill_between(x, low, high, color=BLUE, alpha=0.18, lw=0, label=f"{100 * level:g}% interval")


def plot_prediction(
    model: Kriging,
    bounds: Bounds | None = None,
    *,
    truth: Callable[[Array], ArrayLike] | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Figure:
    """An emulator of one input: its runs, mean and intervals, and the `truth` if it is known.

    `ax` is the matplotlib axes to draw in; by default those of a new figure.
    The other arguments are as for `plot_slices`.
    """
    require_emulator(model)
    level = as_number(level, "level", 0, 1)
    if model.X.shape[1] != 1:
        raise ValueError(f"model has {model.X.shape[1]} inputs; use plot_slices for more than one.")
    low, high = _region(model, bounds)[0]
    if low == high and bounds is not None:
        raise ValueError("bounds holds the only input fixed, so there is no curve to draw.")
    # The runs join the grid so that the band is seen to close at each of them.
    x = np.union1d(np.linspace(low, high, 401), np.clip(model.X, low, high))
    figure, ax = drawing_area(ax)
    ax.plot(model.X[:, 0], model.y, "o", color="black", zorder=3, label="runs")
    if truth is not None:
        ax.plot(x, _true_values(truth, x[:, None], None), "--", color=GREY, label="simulator")
    _draw_band(ax, x, model, x[:, None], level)
    ax.set(xlabel=literal((_names(model, bounds) or ("x",))[0]), ylabel="y")
    legend_above(ax)
    return figure


def plot_slices(
    model: Kriging,
    bounds: Bounds | None = None,
    *,
    at: ArrayLike | None = None,
    truth: Callable[[Array], ArrayLike] | None = None,
    level: float = 0.95,
) -> Figure:
    """The prediction as each input crosses its range, the others held `at` a point.

    Parameters
    ----------
    model : an emulator of one output, or a `Posterior`.
    bounds : the ranges, as a (d, 2) array or a dictionary by name; by default those of the runs.
        An input whose two ends are equal is held there, and gets no panel.
    at : one point; by default the centre of `bounds`.
    truth : the simulator, as a function of (m, d) points, to draw beside the prediction.
    level : the probability of the intervals.
    """
    require_emulator(model)
    level = as_number(level, "level", 0, 1)
    region, d = _region(model, bounds), model.X.shape[1]
    names = _names(model, bounds)
    base = region.mean(axis=1)[None] if at is None else as_points(at, d, names, "at")
    if len(base) != 1:
        raise ValueError(f"at must be one point, not {len(base)}.")
    held = (region[:, 0] == region[:, 1]) & (bounds is not None)
    if held.all():
        raise ValueError("bounds holds every input fixed, so there is no curve to draw.")
    base, varying = np.where(held, region[:, 0], base), np.flatnonzero(~held)
    d = len(varying)
    require_panels(d)
    rows = ceil(d / 4)
    figure, grid = plt.subplots(
        rows, ceil(d / rows), figsize=(7, 0.6 + 1.8 * rows), sharey=True, layout="constrained"
    )
    panels = np.ravel(grid)
    for j, ax in zip(varying, panels, strict=False):
        points = np.repeat(base, 101, axis=0)
        points[:, j] = x = np.linspace(region[j, 0], region[j, 1], 101)
        _draw_band(ax, x, model, points, level)
        if truth is not None:
            ax.plot(
                x, _true_values(truth, points, names), "--", color="black", lw=1, label="simulator"
            )
        ax.set_xlabel(literal((names or model.input_names)[j]))
        ax.locator_params(axis="x", nbins=2)
    for ax in panels[d:]:
        ax.remove()
    figure.supylabel("y", fontsize="medium")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def plot_loo(model: Kriging) -> Figure:
    """Leave-one-out diagnostics: predictions, their errors in sd, and a normal quantile plot.

    `model` is an emulator that has a `loo` method, as those from `dace.fit` do.
    """
    if not hasattr(model, "loo"):
        raise TypeError(
            "model must be an emulator with a loo method, such as dace.fit(X, y) returns, not a "
            f"{type(model).__name__}.{emulator_advice(model)}"
        )
    loo = model.loo()
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(7.4, 2.7), layout="constrained")
    dots = {"marker": "o", "linestyle": "", "markersize": 3.5, "color": BLUE}
    left.plot(loo.mean, loo.y, **dots)
    left.axline((loo.y[0], loo.y[0]), slope=1, color=GREY, lw=1, zorder=0)
    left.set(xlabel="predicted from the others", ylabel="observed")

    middle.plot(loo.mean, loo.standardized, **dots)
    middle.axhspan(-2, 2, color=GREY, alpha=0.15, lw=0)
    middle.set(xlabel="predicted from the others", ylabel="standardized residual")

    quantiles = ndtri((np.arange(len(loo.y)) + 0.5) / len(loo.y))
    right.plot(quantiles, np.sort(loo.standardized), **dots)
    right.axline((0, 0), slope=1, color=GREY, lw=1, zorder=0)
    right.set(xlabel="normal quantile", ylabel="sorted standardized residual")
    return figure
