"""Where a design leaves its errors, and how it fares when the correlation is wrong."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dace._base.bounds import as_bounds
from dace._base.checks import as_inputs, as_number
from dace._base.labels import column_names, default_names
from dace._base.types import ArrayLike, Bounds
from dace.ch2_processes import Correlation
from dace.ch2_processes.trend import Trend
from dace.ch6_criteria import Robustness, mse
from dace.ch7_sensitivity.inputs import names_in_bounds
from dace.plots.arguments import drawing_area, require_result
from dace.plots.style import BLUE, RED, literal


def plot_mse(
    X: ArrayLike,
    correlation: Correlation,
    *,
    trend: Trend = 0,
    bounds: Bounds | None = None,
    noise: float = 0.0,
    top: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The runs of a design in one or two inputs, over the `mse` that they leave in the box.

    `top` fixes the upper end of the scale, so that several figures can be compared.
    `ax` is the matplotlib axes to draw in; by default those of a new figure.
    The other arguments are as for `dace.ch6_criteria.imse`.
    """
    runs = as_inputs(X)
    d = runs.shape[1]
    top = None if top is None else as_number(top, "top", 0, np.inf)
    found = column_names(X, "X") or names_in_bounds(bounds, d)
    box = as_bounds(bounds, d, found, fixed=True)
    varying = np.flatnonzero(box[:, 0] < box[:, 1])
    if len(varying) not in (1, 2):
        raise ValueError(
            f"X has {len(varying)} inputs that vary, but the error can be drawn only for one or "
            "two. Bounds with equal ends hold an input fixed."
        )
    ticks = [np.linspace(box[j, 0], box[j, 1], 401 if len(varying) == 1 else 81) for j in varying]
    grid = np.stack(np.meshgrid(*ticks), axis=-1)
    points = np.tile(box[:, 0], (grid[..., 0].size, 1))
    points[:, varying] = grid.reshape(len(points), -1)
    values = mse(runs, correlation, points, trend=trend, noise=noise)
    names = [literal((found or default_names(d))[j]) for j in varying]
    runs, box = runs[:, varying], box[varying]
    figure, ax = drawing_area(ax)
    if len(varying) == 1:
        ax.fill_between(ticks[0], values, color=BLUE, alpha=0.2, lw=0)
        ax.plot(ticks[0], values, color=BLUE)
        ax.plot(runs, np.zeros(len(runs)), "o", color=RED, clip_on=False, zorder=3)
        ax.set(xlabel=names[0], ylabel="MSE / σ²", ylim=(0, top))
        return figure
    image = ax.imshow(
        values.reshape(grid.shape[:2]),
        origin="lower",
        extent=(box[0, 0], box[0, 1], box[1, 0], box[1, 1]),
        aspect="auto",
        cmap="cividis",
        interpolation="bilinear",
        vmin=0,
        vmax=top,
    )
    ax.plot(*runs.T, "o", color="white", mec="black", ms=6, clip_on=False, zorder=3)
    ax.set(xlabel=names[0], ylabel=names[1], box_aspect=1)
    beyond = "max" if top is not None and values.max() > 1.001 * top else "neither"
    figure.colorbar(image, cax=ax.inset_axes((1.05, 0, 0.05, 1)), label="MSE / σ²", extend=beyond)
    return figure


def plot_robustness(study: Robustness, *, ax: Axes | None = None) -> Figure:
    """The efficiencies of a robustness study, as a shaded table with the best row outlined.

    `study` comes from `robustness_study` or `robustness_of`.
    `ax` is the matplotlib axes to draw in; by default those of a new figure.
    """
    require_result(study, "study", Robustness, "robustness_study or robustness_of")
    figure, ax = drawing_area(ax)
    ax.imshow(study.efficiency, cmap="cividis", vmin=0, vmax=1, aspect="auto")
    for (row, column), share in np.ndenumerate(study.efficiency):
        colour = "black" if share > 0.55 else "white"
        ax.text(column, row, f"{share:.0%}", ha="center", va="center", color=colour)
    ax.axhspan(study.most_robust - 0.5, study.most_robust + 0.5, fill=False, ec="black", lw=2)
    family, labels = _labels(study.assumed + study.true)
    ax.set_yticks(range(len(study.assumed)), labels[: len(study.assumed)])
    ax.set_xticks(range(len(study.true)), labels[len(study.assumed) :])
    if max(map(len, labels)) > 10:
        ax.tick_params(axis="x", labelrotation=30)
    ax.set(xlabel=f"true {family}", ylabel=f"assumed {family}")
    return figure


def _labels(correlations: tuple[Correlation, ...]) -> tuple[str, list[str]]:
    """The family's name and each member's parameters, if all are of one family."""
    families, _, rests = zip(*(repr(each).partition("(") for each in correlations), strict=True)
    if len(set(families)) > 1 or any("(" in rest for rest in rests):
        return "correlation", [repr(each) for each in correlations]
    return families[0], [rest[:-1].replace("theta", "θ") for rest in rests]
