"""Pictures of a design."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dace._base.bounds import as_bounds
from dace._base.checks import as_count, as_inputs
from dace._base.labels import column_names
from dace._base.types import Array, ArrayLike, Bounds
from dace.ch7_sensitivity.inputs import as_names, names_in_bounds
from dace.plots.arguments import drawing_area
from dace.plots.style import BLUE, RED, literal

MOST_INPUTS = 12
MOST_SLICES = 10_000


def _box_and_labels(
    X: ArrayLike, design: Array, bounds: Bounds | None, input_names: Sequence[str] | None
) -> tuple[Array, list[str]]:
    d = design.shape[1]
    found = column_names(X, "X") or names_in_bounds(bounds, d)
    box = _box(design) if bounds is None else as_bounds(bounds, d, found, fixed=True)
    # An input that is held fixed still needs an axis of some length.
    margins = (box[:, :1] == box[:, 1:]) * np.where(box[:, :1], np.abs(box[:, :1]) / 2, 0.5)
    box = box + margins * [-1, 1]
    if input_names is None and found is None:
        return box, [f"$x_{{{k + 1}}}$" for k in range(d)]
    return box, [literal(name) for name in as_names(input_names, found, d)]


def _box(design: Array) -> Array:
    """[0, 1] for an input that fits in it, and otherwise its range."""
    low, high = design.min(axis=0), design.max(axis=0)
    ranges = np.column_stack([low, high + (high == low)])
    return np.where(((low >= 0) & (high <= 1))[:, None], [0.0, 1.0], ranges)


def _panel(ax: Axes, points: Array, box: Array, old: int | None, size: float) -> None:
    split = len(points) if old is None else as_count(old, "old", least=0)
    # Runs on the boundary are drawn whole, but must not push the axes about.
    style: dict[str, Any] = {"clip_on": False, "in_layout": False, "zorder": 3}
    ax.plot(*points[:split].T, "o", color=BLUE, markersize=size, **style)
    ax.plot(*points[split:].T, "^", color=RED, markersize=size + 1, **style)
    ax.set(xlim=box[0], ylim=box[1], xticks=box[0], yticks=box[1], box_aspect=1)
    ax.xaxis.set_major_formatter("{x:.3g}")
    ax.yaxis.set_major_formatter("{x:.3g}")
    ax.spines[:].set(visible=True, color="0.6")


def plot_design(
    X: ArrayLike,
    *,
    slices: int = 1,
    old: int | None = None,
    bounds: Bounds | None = None,
    input_names: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The runs of a design in two inputs, over a grid with `slices` slices of each.

    `old`, `bounds` and `input_names` are as for `plot_pairs`.
    `ax` is the matplotlib axes to draw in; by default those of a new figure.
    """
    design, slices = as_inputs(X), as_count(slices, "slices", most=MOST_SLICES)
    if design.shape[1] != 2:
        raise ValueError(f"X has {design.shape[1]} inputs, not 2. For more, use plot_pairs.")
    box, (across, up) = _box_and_labels(X, design, bounds, input_names)
    figure, ax = drawing_area(ax)
    edges = np.linspace(box[:, 0], box[:, 1], slices + 1)[1:-1]
    ax.vlines(edges[:, 0], *box[1], color="0.85", linewidth=0.6)
    ax.hlines(edges[:, 1], *box[0], color="0.85", linewidth=0.6)
    _panel(ax, design, box, old, size=4.5 if len(design) <= 50 else 2.5)
    # Only the ends of an axis are numbered, so its label fits between them.
    ax.set_xlabel(across, labelpad=-8)
    ax.set_ylabel(up, labelpad=-6)
    return figure


def plot_pairs(
    X: ArrayLike,
    *,
    old: int | None = None,
    bounds: Bounds | None = None,
    input_names: Sequence[str] | None = None,
) -> Figure:
    """A design as seen in every pair of its inputs, where stripes, holes and clumps show up.

    Parameters
    ----------
    X : the (n, d) runs.
    old : the rows after this many are drawn as triangles, to show runs that were added.
    bounds : limits of the axes, as a (d, 2) array or a dictionary by name. By default [0, 1]
        if the runs fit in it.
    input_names : labels for the axes; by default the names in a data frame or in `bounds`.
    """
    design = as_inputs(X)
    n, d = design.shape
    if not 2 <= d <= MOST_INPUTS:
        raise ValueError(f"A pairs plot shows from 2 to {MOST_INPUTS} inputs, but X has {d}.")
    box, labels = _box_and_labels(X, design, bounds, input_names)
    side = min(2.4 + 0.9 * (d - 1), 9.0)
    figure = plt.figure(figsize=(side, side), layout="constrained")
    grid = figure.add_gridspec(d - 1, d - 1)
    for up in range(1, d):
        for across in range(up):
            ax, pair = figure.add_subplot(grid[up - 1, across]), [across, up]
            _panel(ax, design[:, pair], box[pair], old, size=3.5 if n * d <= 300 else 2)
            ax.set(xlabel=labels[across], ylabel=labels[up])
            ax.label_outer()
    return figure
