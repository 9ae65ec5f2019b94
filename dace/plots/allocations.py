"""Where an allocation spends its time, beside the sensitivity that shows whether it should."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from dace.generalized_design import Allocation
from dace.plots.arguments import require_result
from dace.plots.style import BLUE, GREY, RED, literal


def plot_allocation(allocation: Allocation) -> Figure:
    """The share of time at each site, and the sensitivity g, for sites in one or two inputs.

    The sensitivity is divided by its mean under the allocation. The allocation is optimal on
    its sites when that ratio is nowhere above 1.
    """
    require_result(allocation, "allocation", Allocation, "optimal_allocation")
    sites, shares = allocation.sites, allocation.times / allocation.times.sum()
    d, used = sites.shape[1], shares > 0
    if d > 2:
        raise ValueError(f"The sites have {d} inputs, but only one or two can be drawn.")
    names = allocation.design._names or (("x",) if d == 1 else ("x1", "x2"))
    labels = dict(zip(("xlabel", "ylabel"), map(literal, names), strict=False))
    g = allocation.sensitivity()
    ratio = g / (shares @ g or 1.0)
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(7, 3.1), sharex=True, sharey=d == 2, layout="constrained"
    )
    if d == 1:
        x, order = sites[:, 0], np.argsort(sites[:, 0])
        left.vlines(x[used], 0, shares[used], color=BLUE)
        left.plot(x[used], shares[used], "o", color=BLUE, ms=3)
        left.set(ylabel="share of the time", ylim=(0, None), **labels)
        right.axhline(1, color=GREY, lw=1, ls="--")
        right.plot(x[order], ratio[order], color=RED)
        right.plot(x[used], ratio[used], "o", color=BLUE, ms=3)
        right.set(ylabel="relative sensitivity", **labels)
        return figure
    left.scatter(*sites.T, s=1, color="0.75")
    left.scatter(*sites[used].T, s=min(80, 3000 / used.sum()) * shares[used] / shares.max(), c=BLUE)
    left.set(title="time, shown by area", **labels)
    dots = right.scatter(*sites.T, c=ratio, s=min(60, 28_000 / len(sites)), marker="s", lw=0)
    right.set(title="relative sensitivity", xlabel=labels["xlabel"])
    figure.colorbar(dots, ax=right).formatter.set_useOffset(False)  # type: ignore[attr-defined]
    for ax in (left, right):
        ax.set_box_aspect(1)
    return figure
