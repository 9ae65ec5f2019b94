"""A correlation function beside the random functions it produces."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from dace._base.checks import as_count
from dace._base.types import Seed
from dace.ch2_processes import Correlation, sample_paths


def plot_process(correlation: Correlation, count: int = 4, *, rng: Seed = 0) -> Figure:
    """The correlation of one input over lags from -1 to 1, and `count` paths on [0, 1].

    The axes are fixed, and so are the random numbers unless `rng` is changed, so that two
    such figures differ only through their correlations.
    """
    count = as_count(count, "count", most=1000)
    x, h = np.linspace(0, 1, 301), np.linspace(-1, 1, 601)
    paths, values = sample_paths(correlation, x, count, rng=rng), correlation.along(h)
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(7, 2.9), width_ratios=(1, 2), layout="constrained"
    )
    left.axhline(0, color="0.85", lw=1)
    left.plot(h, values, color="black")
    left.set(xlabel="lag h", ylabel="R(h)", ylim=(-0.3, 1.05))
    right.plot(x, paths.T, lw=1.2)
    right.set(xlabel="x", ylabel="Z(x)", ylim=(-3.6, 3.6))
    return figure
