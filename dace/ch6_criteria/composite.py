"""Box-star, or central composite, designs (Sacks, Schiller and Welch 1989, example 2)."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from dace._base.boxes import as_box, free_inputs
from dace._base.checks import as_count, as_number, require_room
from dace._base.messages import warn
from dace._base.multistart import multistart
from dace._base.progress import tracked
from dace._base.types import Array, Bounds
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.trend import Trend
from dace.ch6_criteria.integrated import Imse
from dace.ch6_criteria.model import Degenerate, as_model
from dace.ch6_criteria.optimal import SEARCH_ACCURACY, logarithm
from dace.ch6_criteria.region import Weight, as_axes
from dace.ch6_criteria.search import descend

MOST_INPUTS = 30


def box_star(
    d: int,
    box: float = 1.0,
    star: float = 1.0,
    *,
    fraction: int | None = None,
    bounds: Bounds | None = None,
) -> Array:
    """Corners of a box, then the 2d ends of its axes, then its centre: 2^(d - fraction) + 2d + 1.

    Parameters
    ----------
    box, star : how far the corners and the ends are from the centre, as shares of the way to
        the boundary, in (0, 1]. These are the paper's shrinkage factors alpha_1 and alpha_2.
    fraction : how many times the set of corners is halved: 0 keeps them all. By default as
        often as we can while a full quadratic stays estimable (resolution V). A half fraction
        makes the last sign the product of the others, which gives the paper's 79 runs for d = 7.
    bounds : the region, as for `imse`; by default the unit cube. Fixed inputs do not count in d.
    """
    shrinkage = [as_number(box, "box", 0, 1, "(]"), as_number(star, "star", 0, 1, "(]")]
    region, arms = _skeleton(d, fraction, bounds)
    return np.clip(region.mean(axis=1) + arms @ shrinkage, *region.T)


def box_star_shrinkage(
    d: int,
    correlation: Correlation,
    *,
    trend: Trend = 0,
    bounds: Bounds | None = None,
    weight: Weight = None,
    grid: int | None = None,
    noise: float = 0.0,
    fraction: int | None = None,
) -> tuple[float, float]:
    """The factors (box, star) for which `box_star` has the least `imse`, each at least 0.05.

    `d` and `fraction` are as for `box_star`, and the other arguments as for `imse`.
    """
    region, arms = _skeleton(d, fraction, bounds)
    centre = region.mean(axis=1)
    model = as_model(correlation, trend, noise, region, np.empty((0, d)), len(arms))
    criterion = Imse(model, as_axes(bounds, d, weight, grid))
    of_design = logarithm(lambda X: criterion(X, SEARCH_ACCURACY))

    def objective(shrinkage: Array) -> tuple[float, Array]:
        value, gradient = of_design(centre + arms @ shrinkage)
        return value, np.einsum("ij,ijk->k", gradient, arms)

    def rough_value(shrinkage: Array) -> float:
        try:
            found = criterion(centre + arms @ shrinkage, 1e-2)
        except Degenerate:
            return np.inf
        return found.value + found.error

    # With a large theta there are several minima, so look around before descending.
    trials = [np.array(pair) for pair in product((0.3, 0.5, 0.7, 0.95), (0.35, 0.65, 1.0))]
    limits = np.array([[0.05, 1.0]] * 2)
    values = [rough_value(trial) for trial in tracked(trials, "scanning", "designs")]
    starts = [trials[k] for k in np.argsort(values, kind="stable")[:2]]
    best = multistart(partial(descend, objective, limits, steps=25), starts)[0][1]
    if not criterion(centre + arms @ best).within(1e-3):
        warn(
            f"{correlation!r} is too smooth to compare box-star designs in double precision, so "
            "these factors may not be the best. They change little once the lengths are long."
        )
    return float(best[0]), float(best[1])


def _skeleton(d: int, fraction: Any, bounds: Any) -> tuple[Array, Array]:
    """The region, and the (n, d, 2) array that turns (box, star) into offsets from its centre."""
    if as_count(d, "d", 2) > MOST_INPUTS:
        raise ValueError(f"d must be at most {MOST_INPUTS} for a box-star design, not {d}.")
    region = as_box(bounds, d)[0]
    free = free_inputs(region)
    corners = _corners(as_count(len(free), "The number of inputs that are not fixed", 2), fraction)
    arms = np.zeros((len(corners) + 2 * len(free) + 1, d, 2))
    arms[: len(corners), free, 0] = corners
    arms[len(corners) : -1, free, 1] = np.kron(np.eye(len(free)), [[-1], [1]])
    return region, arms * np.ptp(region, axis=1)[:, None] / 2


def _corners(d: int, fraction: Any) -> Array:
    """A two-level design of resolution V, in which no product of up to four columns is constant.

    Each column is a product of some of k free columns, written as the bits of an integer.
    """
    words: list[int] = []
    ones, twos, threes = {0}, {0}, {0}  # the products of up to one, two and three columns
    word = 0
    while len(words) < d:
        word += 1
        if word not in threes:
            words.append(word)
            threes |= {word ^ other for other in twos}
            twos |= {word ^ other for other in ones}
            ones.add(word)
    most = d - word.bit_length()
    fraction = most if fraction is None else as_count(fraction, "fraction", 0)
    if fraction > most:
        raise ValueError(
            f"fraction must be at most {most} for {d} inputs, or the corners would confound "
            f"terms of a quadratic; it is {fraction}."
        )
    free = d - fraction
    require_room(2**free, 4 * d, "The box")
    products = [2**free - 1] if fraction == 1 else [w for w in words if w.bit_count() > 1]
    columns = [2**k for k in range(free)] + products[:fraction]
    return 1.0 - 2 * (np.bitwise_count(np.arange(2**free)[:, None] & columns) % 2)
