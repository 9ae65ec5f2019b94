"""Cutting an interval into pieces on which a function is, in effect, a polynomial.

A weight or a density may jump, as in Example 3 of Koehler et al. (1998), and we are not told
where. Once the pieces are known, a Gauss-Legendre rule on each is exact for the product of two
such functions.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, legendre

from dace._base.types import Array, ArrayLike

Curve: TypeAlias = Callable[[Array], Array]  # of a flat array

ORDER = 16  # the polynomials have this many coefficients
SCAN = 512  # the first look samples this many cells, so it sees features down to about 1e-4
MOST_ROUGH = 400  # cells being halved at once; more suggests that we are chasing rounding error
NARROWEST = 2.0**-48

# Samples include both ends of a cell, so that no jump can hide outside the outermost ones.
_SAMPLES = chebyshev.chebpts2(ORDER + 4)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_SAMPLES, len(_SAMPLES) - 1))
_ROOTS = chebyshev.chebpts1(ORDER)
_THROUGH_ROOTS = np.linalg.inv(chebyshev.chebvander(_ROOTS, ORDER - 1))


def gauss_rule(edges: Array, order: int = ORDER) -> tuple[Array, Array]:
    """Nodes and weights for the integral across each row of increasing edges."""
    roots, weights = legendre.leggauss(order)
    halves = np.diff(edges)[..., None] / 2
    shape = (*edges.shape[:-1], -1)
    nodes = edges[..., :-1, None] + halves * (1 + roots)
    return nodes.reshape(shape), (halves * weights).reshape(shape)


def piece_edges(
    curve: Curve, low: float, high: float, name: str, *, hints: ArrayLike = (), scan: int = SCAN
) -> Array:
    """Edges from low to high, with a polynomial between each two that stands in for `curve`.

    The mean absolute error is about 1e-14 of the curve's mean size, or the best that its own
    rounding allows. `hints` are places that deserve a look.
    """

    def on_unit(u: Array) -> Array:
        inside = np.clip(u, NARROWEST, 1 - NARROWEST)  # the curve may be undefined at an end
        return curve(low + (high - low) * inside.ravel()).reshape(u.shape)

    marks = np.clip((np.asarray(hints, dtype=float) - low) / (high - low), 0, 1)
    first = np.unique(np.r_[np.linspace(0, 1, scan + 1), marks])
    size = np.diff(first) @ np.abs(_sampled(on_unit, first[:-1], first[1:])[1][:, 1:-1]).mean(1)
    for tolerance in (1e-14, 1e-12, 1e-10, 1e-8, 1e-6):
        cells = _halved(on_unit, first, tolerance * size)
        if cells is not None:
            return low + (high - low) * _joined(on_unit, cells, tolerance * size)
    raise ValueError(
        f"{name} is too irregular to integrate over [{low:g}, {high:g}]. It must be the same at "
        "each call, and smooth apart from a few hundred jumps and corners at most."
    )


def _sampled(curve: Curve, starts: Array, ends: Array) -> tuple[Array, Array]:
    points = starts[:, None] + np.outer(ends - starts, (1 + _SAMPLES) / 2)
    return points, curve(points)


def _halved(curve: Curve, edges: Array, allowed: float) -> Array | None:
    """Halve cells until the highest Chebyshev coefficients vanish on each; None if they won't."""
    starts, ends = edges[:-1], edges[1:]
    while len(starts):
        tails = np.abs(_sampled(curve, starts, ends)[1] @ _TO_COEFFICIENTS[ORDER:].T).max(axis=1)
        widths = ends - starts
        rough = (tails * widths > allowed * np.maximum(widths, 1 / SCAN)) & (widths > NARROWEST)
        if rough.sum() > MOST_ROUGH:
            return None
        middles = (starts + ends)[rough] / 2
        starts, ends = np.r_[starts[rough], middles], np.r_[middles, ends[rough]]
        edges = np.r_[edges, middles]
    return np.unique(edges)


def _joined(curve: Curve, edges: Array, allowed: float) -> Array:
    """Join neighbouring cells for as long as one polynomial fits all their samples."""
    points, values = (part[:, 1:-1] for part in _sampled(curve, edges[:-1], edges[1:]))
    widths = np.diff(edges)

    def fits(i: int, j: int) -> bool:
        middle, half = (edges[i] + edges[j]) / 2, (edges[j] - edges[i]) / 2
        coefficients = _THROUGH_ROOTS @ curve(middle + half * _ROOTS)
        misfit = chebyshev.chebval((points[i:j] - middle) / half, coefficients) - values[i:j]
        return widths[i:j] @ np.abs(misfit).mean(axis=1) <= allowed

    kept = [0]
    while kept[-1] < len(widths):
        good, bad, trial = kept[-1] + 1, len(edges), len(widths)
        while bad - good > 1:
            good, bad = (trial, bad) if fits(kept[-1], trial) else (good, trial)
            trial = (good + bad) // 2
        kept.append(good)
    return edges[kept]
