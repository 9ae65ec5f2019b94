"""The closed-form simulators that the five sources use as examples."""

from functools import partial

import numpy as np

from dace._base.checks import frozen, in_range
from dace._base.types import Array, ArrayLike
from dace.ch1_experiments.simulator import Simulator


def _damped_cosine(X: Array) -> Array:
    """Santner, Williams and Notz (2014), Example 3.3."""
    x = X[:, 0]
    return np.exp(-1.4 * x) * np.cos(3.5 * np.pi * x)


def _damped_cosine_gradient(X: Array) -> Array:
    angle = 3.5 * np.pi * X
    return -np.exp(-1.4 * X) * (1.4 * np.cos(angle) + 3.5 * np.pi * np.sin(angle))


damped_cosine = Simulator(
    "damped cosine", _damped_cosine, {"x": (0.0, 1.0)}, _damped_cosine_gradient
)


def _borehole_resistances(X: Array) -> tuple[Array, Array, Array]:
    """Resistance to flow of the upper aquifer, the hole and the lower aquifer, in series."""
    r_w, r, T_u, _, T_l, _, L, K_w = X.T
    spread = np.log(r / r_w)
    return spread / T_u, 2 * L / (r_w**2 * K_w), spread / T_l


def _borehole(X: Array) -> Array:
    """Flow in m^3/yr: Morris, Mitchell and Ylvisaker (1993), eq. 2.1, rearranged."""
    H_u, H_l = X[:, 3], X[:, 5]
    return 2 * np.pi * (H_u - H_l) / sum(_borehole_resistances(X))


def _borehole_gradient(X: Array) -> Array:
    r_w, r, T_u, _, T_l, _, L, K_w = X.T
    upper, hole, lower = _borehole_resistances(X)
    total = upper + hole + lower
    per_head, per_resistance = 2 * np.pi / total, -_borehole(X) / total
    aquifers = 1 / T_u + 1 / T_l
    return np.column_stack(
        [
            per_resistance * -(aquifers + 2 * hole) / r_w,
            per_resistance * aquifers / r,
            per_resistance * -upper / T_u,
            per_head,
            per_resistance * -lower / T_l,
            -per_head,
            per_resistance * hole / L,
            per_resistance * -hole / K_w,
        ]
    )


borehole = Simulator(
    "borehole",
    _borehole,
    {
        "r_w": (0.05, 0.15),  # radius of the borehole, m
        "r": (100.0, 50_000.0),  # radius of influence, m
        "T_u": (63_070.0, 115_600.0),  # transmissivity of the upper aquifer, m^2/yr
        "H_u": (990.0, 1110.0),  # head of the upper aquifer, m
        "T_l": (63.1, 116.0),  # transmissivity of the lower aquifer, m^2/yr
        "H_l": (700.0, 820.0),  # head of the lower aquifer, m
        "L": (1120.0, 1680.0),  # length of the borehole, m
        "K_w": (9855.0, 12_045.0),  # hydraulic conductivity of the borehole, m/yr
    },
    _borehole_gradient,
)


def unit_ranges(d: int) -> dict[str, tuple[float, float]]:
    return {f"x{j + 1}": (0.0, 1.0) for j in range(d)}


def _g_function(c: Array, X: Array) -> Array:
    return np.prod((np.abs(4 * X - 2) + c) / (1 + c), axis=1)


def g_function(c: ArrayLike) -> Simulator:
    """The simulator prod_j (|4 x_j - 2| + c_j) / (1 + c_j) on the unit cube.

    It has one input for each entry of `c`, and the smaller c_j >= 0, the more input j
    matters (Santner, Williams and Notz 2014, eq. 7.4.4).
    """
    constants = frozen(in_range(c, "c", 0, np.inf, "[)"))
    if constants.ndim > 1 and constants.shape[1:] != (1,):
        raise ValueError(f"c has shape {constants.shape}; give one constant for each input.")
    constants = constants.ravel()
    if not constants.size:
        raise ValueError("c is empty; give one constant for each input.")
    return Simulator("g-function", partial(_g_function, constants), unit_ranges(len(constants)))


def _lim_polynomial(X: Array) -> Array:
    """Lim, Sacks, Studden and Welch (2002), eq. 27."""
    u, v = X.T
    up_to_squares = 9 + 2.5 * u - 17.5 * v + 2.5 * u * v + 19 * v**2
    return up_to_squares - 7.5 * u**3 - 2.5 * u * v**2 - 5.5 * v**4 + u**3 * v**2


def _lim_nonpolynomial(X: Array) -> Array:
    """Lim, Sacks, Studden and Welch (2002), eq. 28."""
    u, v = X.T
    return ((30 + 5 * u * np.sin(5 * u)) * (4 + np.exp(-5 * v)) - 100) / 6


lim_polynomial = Simulator("Lim polynomial", _lim_polynomial, unit_ranges(2))
lim_nonpolynomial = Simulator("Lim non-polynomial", _lim_nonpolynomial, unit_ranges(2))
