"""Derivatives of a profile that has no formula for them, accurate enough for gradient data.

A matrix of values and slopes is positive definite only if R, R' and R'' agree with each other
to many digits. So they are taken from a polynomial through nine points, never across a kink.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import polynomial

from dace._base.types import Array
from dace.ch2_processes.integrals import Curve

DIFFERENCE_ERROR = 1e-9  # about the relative error of a second derivative found that way

_NODES = np.arange(-4.0, 5.0)
# Row k holds the coefficients of the polynomial that is 1 at node k and 0 at the others.
_LAGRANGE = np.array(
    [
        polynomial.polyfromroots(others) / np.prod(node - others)
        for node in _NODES
        for others in [_NODES[node != _NODES]]
    ]
)


def profile_derivatives(
    formulas: Sequence[Curve], kinks: Sequence[float], t: Array, order: int, stretch: float = 1
) -> Array:
    """The profile and its derivatives up to `order`, given `formulas` for the first few of them.

    `stretch` lengthens the step, to show whether the result depends on it.
    """
    edges = np.unique([0.0, *kinks, np.inf])
    step = stretch * min(_half_width(formulas[0]) / 128, np.diff(edges).min() / 16)
    found = _differences(formulas[-1], t, edges, step, order + 1 - len(formulas))
    return np.stack([formula(t) for formula in formulas] + found)


def _half_width(profile: Curve) -> float:
    """The first power of two at which the profile has fallen by half."""
    t: Array = np.exp2(np.arange(-10, 7))
    with np.errstate(all="ignore"):
        fallen = profile(t) <= 0.5
    return float(t[fallen.argmax()]) if fallen.any() else 1.0


def _differences(function: Curve, t: Array, kinks: Array, step: float, count: int) -> list[Array]:
    """The first `count` derivatives of a function that is smooth between the kinks."""
    piece = np.searchsorted(kinks[:-1], t, side="right") - 1
    centre = np.clip(t, kinks[piece] + 4 * step, kinks[piece + 1] - 4 * step)
    values = function(np.abs(np.add.outer(step * _NODES, centre)))
    coefficients = np.tensordot(_LAGRANGE.T, values - values[4], 1)
    offset = (t - centre) / step
    derivatives = [polynomial.polyder(coefficients, k, 1 / step) for k in range(1, count + 1)]
    return [np.asarray(polynomial.polyval(offset, c, tensor=False), float) for c in derivatives]
