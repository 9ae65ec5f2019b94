"""Pictures of a posterior's Markov chains, and of a simulation study."""

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dace._base.checks import as_choice
from dace._base.types import Array
from dace.ch4_bayes import Posterior
from dace.plots.arguments import require_result
from dace.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, literal

if TYPE_CHECKING:
    from dace.published.studies import Study

COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)


def plot_chains(posterior: Posterior) -> Figure:
    """A row for each parameter: every chain's draws in order, and a histogram for each chain.

    Chains that have mixed look like the same band of noise, and their histograms coincide.
    `posterior` comes from `sample_posterior`.
    """
    require_result(posterior, "posterior", Posterior, "sample_posterior")
    rows = len(posterior.draws)
    figure, axes = plt.subplots(
        rows,
        2,
        figsize=(7, 0.9 + 1.4 * rows),
        sharex="col",
        sharey="row",
        width_ratios=(4, 1),
        squeeze=False,
        layout="constrained",
    )
    for (trace, side), (name, chains) in zip(axes, posterior.draws.items(), strict=True):
        if "power[" in name:  # the powers crowd towards 2
            name, chains = f"2 − {name}", np.maximum(2 - chains, 1e-10)
        edges = np.geomspace(chains.min() * 0.99, chains.max() * 1.01, 25)
        for k, chain in enumerate(chains):
            colour = COLOURS[k % len(COLOURS)]
            trace.plot(chain, color=colour, lw=0.5, alpha=0.8)
            side.stairs(np.histogram(chain, edges)[0], edges, orientation="horizontal", ec=colour)
        trace.set(yscale="log", ylabel=literal(name))
    axes[-1, 0].set_xlabel("draw")
    axes[-1, 1].set_xlabel("count")
    return figure


def plot_study(study: "Study", rows: str, panels: str, **labels: Any) -> Figure:
    """Box plots of the values that `labels` select, by one factor down and another across.

    A box holds the middle half of its values, and the whiskers reach the 5% and 95% quantiles.

    Parameters
    ----------
    study : the result of `accuracy_study` or `coverage_study`.
    rows, panels : the names of two of its `factors`.
    labels : as for `Study.select`.
    """
    if not hasattr(study, "factors"):
        raise TypeError(
            "study must be the result of accuracy_study or coverage_study, not a "
            f"{type(study).__name__}."
        )
    for name, factor in (("rows", rows), ("panels", panels)):
        as_choice(factor, name, tuple(study.factors))
    down, across = study._labels(rows, labels), study._labels(panels, labels)
    shown = study.select(**labels)
    figure, axes = plt.subplots(
        1,
        len(across),
        figsize=(7.4, 1.2 + 0.32 * len(down)),
        sharex=True,
        sharey=True,
        squeeze=False,
        layout="constrained",
    )
    for ax, panel in zip(axes[0], across, strict=True):
        for height, row in enumerate(down, 1):
            _draw_box(ax, height, study.select(**labels | {rows: row, panels: panel}))
        ax.set_title(f"{panel} runs" if panels == "runs" else str(panel))
        if "level" not in study.factors:
            ax.set_xscale("log" if shown.max() > 30 * shown.min() > 0 else "linear")
        elif "level" not in (rows, panels):
            for level in study._labels("level", labels):
                ax.axvline(level, color=RED, ls="--", lw=1)
    axes[0, 0].set_yticks(range(1, len(down) + 1), map(str, down))
    axes[0, 0].set_ylim(len(down) + 0.5, 0.5)
    figure.supxlabel(study.measure, fontsize="medium")
    return figure


def _draw_box(ax: Axes, height: int, values: Array) -> None:
    least, low, median, high, most = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95])
    outside = values[(values < least) | (values > most)]
    ax.plot([least, most], [height, height], color=GREY, lw=1, zorder=1)
    ax.barh(height, high - low, 0.55, left=low, color=SKY, zorder=2)
    ax.plot([median, median], [height - 0.3, height + 0.3], color="black", zorder=3)
    ax.plot(outside, np.full(len(outside), height), ".", color=GREY, ms=3)
    ax.use_sticky_edges = False
