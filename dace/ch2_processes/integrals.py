"""Averages over one input of correlations with given centres, and of their products.

The interval is cut into panels, first at every kink of the integrands and then by halving.
Each panel gets the smallest Gauss-Legendre rule that larger rules agree with.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from scipy.special import betainc, roots_legendre

from dace._base.checks import as_number, as_points, require_room
from dace._base.types import Array, IntArray

Curve: TypeAlias = Callable[[Array], Array]  # the correlation as a function of the lag

ORDERS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96)  # the last two serve only to check the others
TOLERANCE = 1e-12
WIDEST = 12  # in correlation lengths: a rule on a wider panel could step over a peak
MOST_PANELS = 2**16
# Kriging weights on a very smooth family are huge, and magnify errors far below TOLERANCE.
# Such a family needs only a panel or two, so these extra nodes on each cost little.
SPARE_NODES = 8


@dataclass(frozen=True)
class Features:
    """A correlation's shortest length along an input, and the lags >= 0 where it is not smooth."""

    length: float = np.inf
    kinks: tuple[float, ...] = ()

    def __or__(self, other: "Features") -> "Features":
        return Features(min(self.length, other.length), self.kinks + other.kinks)


@dataclass(frozen=True, eq=False)
class Integrals:
    """Averages over s and t in an interval, for the centres x_1, ..., x_n.

    Attributes
    ----------
    single : (n,) averages of R(t - x_i).
    pair : (n, n) averages of R(t - x_i) R(t - x_k).
    double : the average of R(s - t).
    """

    single: Array
    pair: Array
    double: float


def checked_interval(x: Any, low: Any, high: Any) -> tuple[Array, float, float]:
    low = as_number(low, "low", -np.inf, np.inf)
    return as_points(x, 1, name="x")[:, 0], low, as_number(high, "high", low, np.inf)


def averages(curve: Curve, features: Features, x: Array, low: float, high: float) -> Integrals:
    require_room(len(x), len(x), "The integrals")
    x, width = x - low, high - low  # nodes far from zero would lose digits
    nodes, weights = composite_rule(curve, features, x, 0.0, width)
    single, pair = np.zeros(len(x)), np.zeros((len(x), len(x)))
    size = max(2**20 // max(len(x), 1), 1024)
    for start in range(0, len(nodes), size):
        roots = np.sqrt(weights[start : start + size])
        factor = curve(np.subtract.outer(x, nodes[start : start + size])) * roots
        single += factor @ roots
        pair += factor @ factor.T
    # The distance between two uniform points has a triangular density.
    lags, weights = composite_rule(curve, features, np.zeros(1), 0.0, width)
    return Integrals(single, pair, float(weights @ (2 * (1 - lags / width) * curve(lags))))


def composite_rule(
    curve: Curve, features: Features, x: Array, low: float, high: float
) -> tuple[Array, Array]:
    """Increasing nodes, and positive weights that sum to 1."""
    width, centres = high - low, np.unique(x - low) if len(x) else np.zeros(1)
    kinks = np.add.outer(centres, np.outer(features.kinks, [-1, 1])).ravel()
    edges = np.unique(np.r_[0.0, kinks[(kinks > 0) & (kinks < width)], width])
    starts, sizes = edges[:-1], np.diff(edges)
    nodes, weights = [], []
    while len(starts):
        if len(starts) > MOST_PANELS:
            raise ValueError(
                f"The integral would need more than {MOST_PANELS:,} panels. Use fewer centres, "
                "or check that the correlation's length is in the units of the interval."
            )
        pending = np.ones(len(starts), dtype=bool)
        for panels, order, graded in _settled(curve, features, centres, starts, sizes, width):
            points, shares = _rule(order + (0 if features.kinks else SPARE_NODES), graded)
            nodes.append((starts[panels, None] + np.outer(sizes[panels], points)).ravel())
            weights.append(np.outer(sizes[panels] / width, shares).ravel())
            pending[panels] = False
        starts, halves = starts[pending], sizes[pending] / 2
        starts, sizes = np.r_[starts, starts + halves], np.r_[halves, halves]
    increasing = np.argsort(np.concatenate(nodes), kind="stable")
    return low + np.concatenate(nodes)[increasing], np.concatenate(weights)[increasing]


def _settled(
    curve: Curve, features: Features, centres: Array, starts: Array, sizes: Array, width: float
) -> list[tuple[IntArray, int, bool]]:
    """Groups of panels, each with the order and grading that suffice. The rest need halving."""
    hardest = _hardest_centres(centres, starts, sizes)
    distance = np.abs(hardest - (starts + sizes / 2)[:, None]).min(axis=1) - sizes / 2
    shortest = max(features.length, TOLERANCE * width / 100)
    panels = np.flatnonzero(sizes <= WIDEST * np.maximum(shortest, distance))

    def probes(order: int, graded: bool) -> Array:
        """The share of each open panel in the averages of (1 + R)^2 times some polynomials."""
        points, shares = _rule(order, graded)
        offsets = np.outer(sizes[panels], points)
        values = curve((starts[panels, None] - hardest[panels])[:, :, None] + offsets[:, None])
        if not np.isfinite(values).all():
            raise ValueError("The correlation is NaN or infinite at some lags; check its profile.")
        u = 2 * (starts[panels, None] + offsets) / width - 1
        polynomials = np.stack([np.ones_like(u), u**5 * (1 + u)], axis=-1)
        means = ((1 + values) ** 2 * shares) @ polynomials
        return means.reshape(len(panels), -1) * sizes[panels, None] / width

    gradings = (False, True) if features.kinks else (False,)
    allowed = TOLERANCE * np.maximum(sizes / width, 1e-3)
    results = np.empty((len(ORDERS), 2, len(starts), 2 * hardest.shape[1]))
    groups = []
    for k, order in enumerate(ORDERS):
        for graded in gradings:
            if not len(panels):
                break
            history = results[:, int(graded)]
            history[k, panels] = probes(order, graded)
            if k >= 2:
                changes = np.abs(history[k - 1 : k + 1, panels] - history[k - 2, panels])
                enough = changes.max(axis=(0, 2)) <= allowed[panels]
                groups.append((panels[enough], ORDERS[k - 2], graded))
                panels = panels[~enough]
    return groups


def _hardest_centres(centres: Array, starts: Array, sizes: Array) -> Array:
    """For each panel, the few centres whose integrands stand in for all the others.

    They are the nearest to its ends and its middle, and the first beyond three small margins
    at each end, because a singularity just outside a panel slows a rule down too.
    """
    starts, sizes, margins = starts[:, None], sizes[:, None], np.array([1e-6, 1e-4, 1e-2])
    nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, starts + sizes * [0, 0.5, 1])
    before = np.searchsorted(centres, starts - sizes * margins) - 1
    after = np.searchsorted(centres, starts + sizes * (1 + margins))
    return centres.take(np.hstack([nearest, before, after]), mode="clip")


@cache
def _rule(order: int, graded: bool) -> tuple[Array, Array]:
    """The Gauss-Legendre rule for the average over [0, 1].

    If `graded`, it is applied after a change of variable with slope 140 s^3 (1 - s)^3. That
    crowds the nodes towards both ends, and flattens a singularity such as |h|^1.5 there.
    """
    roots, weights = roots_legendre(order)
    s, weights = (roots + 1) / 2, weights / weights.sum()
    return (betainc(4, 4, s), weights * 140 * (s * (1 - s)) ** 3) if graded else (s, weights)
