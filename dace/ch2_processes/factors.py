"""One input's factor of a product correlation, with the derivatives that gradient data need.

A matrix of values and slopes is positive definite only if R, R' and R'' agree with each other
to many digits. So a family that defines only its profile is differentiated here with more care
than `ScaleFamily.curvature` takes: by a polynomial through nine points, never across a kink.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial

from dace._base.types import Array
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.families.exponential import PowerExponential
from dace.ch2_processes.families.matern import Matern
from dace.ch2_processes.families.scale_family import ScaleFamily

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


def curve(correlation: Correlation, h: Array, column: int, order: int) -> Array:
    """R(h) along one input and its derivatives up to `order`, stacked on a new first axis."""
    if not isinstance(correlation, ScaleFamily) or known_derivatives(correlation) >= order:
        return np.stack([correlation._along(h, column, k) for k in range(order + 1)])
    scale = correlation._for_input("scale", column)
    result = _profile_derivatives(correlation, np.abs(h) / scale, order)
    result[1] *= np.sign(h) / scale
    result[2:] /= scale**2
    return result


def by_shape(correlation: Correlation, h: Array, column: int, name: str) -> Array:
    """The derivative of R, R' and R'' in the logarithm of a shape parameter, such as nu."""
    value, step = getattr(correlation, name), 1e-3

    def difference(size: float) -> Array:
        up, down = (replace(correlation, **{name: value * np.exp(s)}) for s in (size, -size))
        return (curve(up, h, column, 2) - curve(down, h, column, 2)) / (2 * size)

    return (4 * difference(step) - difference(2 * step)) / 3  # Richardson's extrapolation


def known_derivatives(family: ScaleFamily) -> int:
    """How many derivatives of its profile the family defines by formula."""
    if type(family).slope is ScaleFamily.slope:
        return 0
    return 1 if type(family).curvature is ScaleFamily.curvature else 2


def third_by_differences(family: ScaleFamily, t: Array) -> Array:
    return _profile_derivatives(family, t, 3)[3]


def _profile_derivatives(family: ScaleFamily, t: Array, order: int, stretch: float = 1) -> Array:
    formulas = [family.profile, family.slope, family.curvature][: known_derivatives(family) + 1]
    kinks = np.unique([0.0, *family.kinks(), np.inf])
    step = stretch * min(_half_width(family) / 128, np.diff(kinks).min() / 16)
    found = _differences(formulas[-1], t, kinks, step, order + 1 - len(formulas))
    return np.stack([formula(t) for formula in formulas] + found)


def _half_width(family: ScaleFamily) -> float:
    """The first power of two at which the profile has fallen by half."""
    t: Array = np.exp2(np.arange(-10, 7))
    with np.errstate(all="ignore"):
        fallen = family.profile(t) <= 0.5
    return float(t[fallen.argmax()]) if fallen.any() else 1.0


def _differences(
    function: Callable[[Array], Array], t: Array, kinks: Array, step: float, count: int
) -> list[Array]:
    """The first `count` derivatives of a function that is smooth between the kinks."""
    piece = np.searchsorted(kinks[:-1], t, side="right") - 1
    centre = np.clip(t, kinks[piece] + 4 * step, kinks[piece + 1] - 4 * step)
    values = function(np.abs(np.add.outer(step * _NODES, centre)))
    coefficients = np.tensordot(_LAGRANGE.T, values - values[4], 1)
    offset = (t - centre) / step
    derivatives = [polynomial.polyder(coefficients, k, 1 / step) for k in range(1, count + 1)]
    return [np.asarray(polynomial.polyval(offset, c, tensor=False), float) for c in derivatives]


def require_smooth(family: Correlation, filled: Correlation) -> None:
    """Refuse a product family whose paths have no slope. `filled` is a typical member of it."""
    advice = "Use a smoother family, such as Gaussian() or Matern(nu=2.5)."
    if isinstance(family, PowerExponential):
        theta = 1.0 if family.theta is None else family.theta
        smooth = family.power is not None and bool(np.all((family.power == 2) | (theta == 0)))
        advice = "Only power=2 gives derivatives, and that is Gaussian()."
    elif isinstance(family, Matern):
        smooth = family.nu is None or family.nu > 1
        advice = "A Matern family needs nu above 1, such as 1.5 or 2.5."
    elif isinstance(filled, ScaleFamily):
        with np.errstate(all="ignore"):
            fine, coarse = (_profile_derivatives(filled, np.zeros(1), 2, s)[:, 0] for s in (1, 2))
        _, slope, curvature = fine
        smooth = -np.inf < curvature < 0 and abs(slope) < 1e-6 * np.sqrt(-curvature)
        smooth = smooth and abs(coarse[2] / curvature - 1) < 1e-5
        if known_derivatives(filled) < 2:
            advice += " If its profile does have two derivatives at 0, define slope and curvature."
    else:
        smooth = True
    if not smooth:
        raise ValueError(
            f"{family!r} cannot be used with gradients: its sample paths have no derivative, "
            f"since the correlation is not twice differentiable at 0. {advice}"
        )
