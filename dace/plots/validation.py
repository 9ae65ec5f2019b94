"""The picture of a validation."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dace.emulation import Validation
from dace.plots.arguments import require_result
from dace.plots.style import BLUE, GREY, RED

MOST_BARS = 300  # with more runs than this, their intervals would hide them


def plot_validation(validation: Validation) -> Figure:
    """Runs against their predictions, their surprises, and the coverage at every level.

    `validation` is a result of `dace.validate` for one output. A cross marks a run outside its 95%
    interval, and the worst of those carry their row numbers. Where the band of coverage lies below
    the diagonal, the intervals are too narrow.
    """
    require_result(validation, "validation", Validation, "dace.validate")
    if validation.output_names:
        raise ValueError(
            "validation has several outputs. Pass one, such as "
            f"validation.output({validation.output_names[0]!r})."
        )
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(7.4, 2.8), layout="constrained")
    _draw_predictions(left, validation)
    _draw_surprises(middle, validation)
    _draw_coverage(right, validation)
    handles = left.get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=2, frameon=False)
    return figure


def _draw_runs(ax: Axes, v: Validation, heights: np.ndarray) -> None:
    outside, many = np.abs(v.standardized) > 1.959964, len(v.y) > MOST_BARS
    size = 2 if many else 3.5
    ax.plot(v.mean[~outside], heights[~outside], "o", color=BLUE, label="inside", ms=size)
    label = "outside the 95% interval"
    ax.plot(v.mean[outside], heights[outside], "x", color=RED, label=label, ms=size + 1.5)
    ax.set_xlabel("predicted")
    ax.locator_params(axis="x", nbins=4)


def _draw_predictions(ax: Axes, v: Validation) -> None:
    _draw_runs(ax, v, v.y)
    ax.axline((v.y[0], v.y[0]), slope=1, color=GREY, lw=1, zorder=0)
    ax.set(ylabel="observed", ylim=ax.get_ylim())  # one wide interval must not set the scale
    if len(v.y) <= MOST_BARS:
        ax.vlines(v.mean, v.low, v.high, color=BLUE, alpha=0.25, lw=1, zorder=1)


def _draw_surprises(ax: Axes, v: Validation) -> None:
    # A wrong prediction without spread is an infinite surprise, which is drawn at the edge.
    edge = max(4.0, np.abs(v.standardized[np.isfinite(v.standardized)]).max(initial=0.0))
    z = np.clip(v.standardized, -edge, edge)
    _draw_runs(ax, v, z)
    ax.axhspan(-1.96, 1.96, color=GREY, alpha=0.15, lw=0)
    for i in np.flatnonzero(np.isin(v.rows, v.worst(3)) & (np.abs(z) > 1.96)):
        place = v.mean[i], z[i]
        ax.annotate(str(v.rows[i]), place, (4, 2), textcoords="offset points", fontsize="small")
    ax.set(ylabel="standardized residual", ylim=(-1.15 * edge, 1.15 * edge))


def _draw_coverage(ax: Axes, v: Validation) -> None:
    levels = np.linspace(0.01, 0.99, 99)
    low, high = 100 * np.transpose([v.coverage_interval(level) for level in levels])
    ax.plot(100 * levels, [100 * v.coverage(level) for level in levels], color=BLUE)
    ax.fill_between(100 * levels, low, high, color=BLUE, alpha=0.18, lw=0)
    ax.axline((0, 0), slope=1, color=GREY, lw=1, zorder=0)
    ax.set(xlabel="level of the intervals (%)", ylabel="runs inside (%)")
    ax.set(xlim=(0, 100), ylim=(0, 101))
