"""Pictures of a fitted emulator and of its accuracy."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from dace._base.checks import as_number
from dace._base.labels import Coded
from dace._base.types import Array, ArrayLike, Bounds
from dace.ch1_experiments.functions import outputs_of
from dace.ch1_experiments.simulator import with_columns
from dace.ch3_prediction import Emulator
from dace.ch3_prediction.adapter import as_emulator
from dace.ch7_sensitivity.inputs import Input, inputs_of
from dace.plots.arguments import drawing_area
from dace.plots.panels import draw_band, input_panels, shared_legend
from dace.plots.style import BLUE, GREY, legend_above, literal


def _varying(inputs: tuple[Input, ...], bounds: Bounds | None) -> list[int]:
    varying = [j for j, each in enumerate(inputs) if bounds is None or each.low < each.high]
    if not varying:
        raise ValueError("bounds holds every input fixed, so there is no curve to draw.")
    return varying


def _draw_slice(
    ax: Axes,
    model: Emulator,
    inputs: tuple[Input, ...],
    j: int,
    points: Array,
    truth: Any,
    level: float,
) -> None:
    """The prediction at points that differ only in input j."""
    draw_band(
        ax, inputs[j].labelled(points[:, j]), model.predict(Coded(points)), level, "prediction"
    )
    if truth is None:
        return
    if not callable(truth):
        raise TypeError(f"truth must be a function of (m, d) points, not a {type(truth).__name__}.")
    function = with_columns(truth, tuple(each.name for each in inputs))
    y = outputs_of(function, model.inputs.labelled(points), "truth")
    ax.plot(
        points[:, j], y, "x" if inputs[j].levels else "--", color="black", lw=1, label="simulator"
    )


def plot_prediction(
    model: Emulator,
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
    model, level = as_emulator(model), as_number(level, "level", 0, 1)
    inputs = inputs_of(model, bounds)
    if len(inputs) != 1:
        raise ValueError(f"model has {len(inputs)} inputs; use plot_slices for more than one.")
    only = inputs[_varying(inputs, bounds)[0]]
    # The runs join the grid so that the band is seen to close at each of them.
    x = np.union1d(only.grid(401), np.clip(model.X, only.low, only.high))
    figure, ax = drawing_area(ax)
    ax.plot(model.X[:, 0], model.y, "o", color="black", zorder=3, label="runs")
    _draw_slice(ax, model, inputs, 0, x[:, None], truth, level)
    ax.set(xlabel="x" if only.name == "x1" else literal(only.name), ylabel="y")
    legend_above(ax)
    return figure


def plot_slices(
    model: Emulator,
    bounds: Bounds | None = None,
    *,
    at: ArrayLike | None = None,
    truth: Callable[[Array], ArrayLike] | None = None,
    level: float = 0.95,
) -> Figure:
    """The prediction as each input crosses its range, the others held `at` a point.

    Parameters
    ----------
    model : an emulator of one output.
    bounds : the numeric inputs' ranges, as an array or a dictionary by name; by default those of
        the runs. An input whose two ends are equal is held there, and gets no panel.
    at : one point; by default the centre of `bounds`, and the first level of a qualitative input.
    truth : the simulator, as a function of (m, d) points, to draw beside the prediction.
    level : the probability of the intervals.
    """
    model, level = as_emulator(model), as_number(level, "level", 0, 1)
    inputs = inputs_of(model, bounds)
    varying, names = _varying(inputs, bounds), tuple(each.name for each in inputs)
    base = np.array([[0.0 if each.levels else (each.low + each.high) / 2 for each in inputs]])
    if at is not None:
        named = (
            model.inputs if names == model.input_names else replace(model.inputs, given_names=names)
        )
        point = named.points(at, "at")
        if len(point) != 1:
            raise ValueError(f"at must be one point, not {len(point)}.")
        base[:, varying] = point[:, varying]
    figure, panels = input_panels([names[j] for j in varying])
    for j, ax in zip(varying, panels, strict=True):
        x = inputs[j].grid(101)
        points = np.repeat(base, len(x), axis=0)
        points[:, j] = x
        _draw_slice(ax, model, inputs, j, points, truth, level)
    shared_legend(figure)
    return figure


def plot_loo(model: Emulator) -> Figure:
    """Leave-one-out diagnostics: predictions, their errors in sd, and a normal quantile plot.

    `model` is an emulator of one output.
    """
    loo = as_emulator(model).loo()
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
