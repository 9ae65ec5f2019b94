"""One input's factor of a product correlation, with the derivatives that gradient data need."""

from dataclasses import replace
from functools import partial

import numpy as np

from dace._base.types import Array
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.families.differences import profile_derivatives
from dace.ch2_processes.families.exponential import PowerExponential
from dace.ch2_processes.families.matern import Matern
from dace.ch2_processes.families.scale_family import ScaleFamily


def curve(correlation: Correlation, h: Array, column: int, order: int) -> Array:
    """R(h) along one input and its derivatives up to `order`, stacked on a new first axis."""
    if not isinstance(correlation, ScaleFamily) or len(correlation._formulas) > order:
        return np.stack([correlation._along(h, column, k) for k in range(order + 1)])
    scale = correlation._for_input("scale", column)
    result = profile_derivatives(
        correlation._formulas, correlation.kinks(), np.abs(h) / scale, order
    )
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
        at_zero = partial(profile_derivatives, filled._formulas, filled.kinks(), np.zeros(1), 2)
        with np.errstate(all="ignore"):
            fine, coarse = at_zero()[:, 0], at_zero(stretch=2)[:, 0]
        _, slope, curvature = fine
        smooth = -np.inf < curvature < 0 and abs(slope) < 1e-6 * np.sqrt(-curvature)
        smooth = smooth and abs(coarse[2] / curvature - 1) < 1e-5
        if len(filled._formulas) < 3:
            advice += " If its profile does have two derivatives at 0, define slope and curvature."
    else:
        smooth = True
    if not smooth:
        raise ValueError(
            f"{family!r} cannot be used with gradients: its sample paths have no derivative, "
            f"since the correlation is not twice differentiable at 0. {advice}"
        )
