"""A family of maps of [0, 1] onto itself that runs from a straight line to a logarithm.

    g(u) = log(1 + (e^a - 1) u) / a

The *bend* a is the log of the ratio of the slopes at 0 and at 1. With a = 0, g(u) = u. With a > 0
it is the logarithm of the distance from a point below 0, and with a < 0 from one above 1. So it
holds the shifted logarithm of Box and Cox (1964), but needs neither a sign nor an origin. Warping
the inputs of a process follows Snoek et al. (2014), and warping its output Snelson et al. (2004).
"""

from typing import Any

import numpy as np

from dace._base.types import Array

MOST_BEND = 25.0
LEAST_BEND = 1e-8  # stands in for 0, where the formulas are 0 / 0


def warp(u: Array, bend: Any) -> Array:
    """g(u), continued beyond [0, 1] along its tangents."""
    a, inside = _nonzero(bend), u.clip(0, 1)
    within = np.log1p(np.expm1(a) * inside) / a
    return within if (inside == u).all() else within + slope(inside, a) * (u - inside)


def slope(u: Array, bend: Any) -> Array:
    """dg/du, for u in [0, 1]."""
    a = _nonzero(bend)
    return np.expm1(a) / (a * (1 + np.expm1(a) * u))


def log_slope_by_bend(u: Array, bend: Any) -> Array:
    """d log(dg/du) / da, for u in [0, 1]."""
    a = _nonzero(bend)
    return np.exp(a) / np.expm1(a) - 1 / a - np.exp(a) * u / (1 + np.expm1(a) * u)


def warp_by_bend(u: Array, bend: Any) -> Array:
    """dg/da."""
    a, inside = _nonzero(bend), u.clip(0, 1)
    rise = np.expm1(a) * inside
    within = (np.exp(a) * inside / (1 + rise) - np.log1p(rise) / a) / a
    if (inside == u).all():
        return within
    return within + (u - inside) * slope(inside, a) * log_slope_by_bend(inside, a)


def unwarp(z: Array, bend: float) -> Array:
    """The u with g(u) = z, for an output.

    Beyond [0, 1] the exponential is followed until its slope has changed by a further factor e,
    and then its tangent. So no output is ruled out, and none explodes far from the runs.
    """
    if not bend:
        return z
    a = float(_nonzero(bend))
    inside = np.clip(z, -1 / abs(a), 1 + 1 / abs(a))
    rise = np.expm1(a * inside)
    return (rise + a * (1 + rise) * (z - inside)) / np.expm1(a)


def rewarp(u: Array, bend: float) -> tuple[Array, Array]:
    """The inverse of `unwarp`, and its slope."""
    if not bend:
        return u, np.ones(np.shape(u))
    a = float(_nonzero(bend))
    inside = np.clip(u, *unwarp(np.array([-1 / abs(a), 1 + 1 / abs(a)]), a))
    tangent = slope(inside, a)
    return np.log1p(np.expm1(a) * inside) / a + tangent * (u - inside), tangent


def evening_bend(u: Array) -> float:
    """The bend that spreads values in [0, 1] most evenly; 0 unless they are plainly uneven.

    Runs that were spread on a log scale are a strong hint that the input acts on one.
    """
    inner, bends = np.unique(u)[1:-1], np.linspace(-MOST_BEND, MOST_BEND, 201)
    log_likelihoods = np.log(slope(inner, bends[:, None])).sum(axis=1)
    return float(bends[log_likelihoods.argmax()]) if log_likelihoods.max() > 6 else 0.0


def _nonzero(bend: Any) -> Array:
    return np.where(np.abs(bend) < LEAST_BEND, LEAST_BEND, bend)
