"""Public test functions on which emulators are commonly compared."""

import numpy as np

from dace._base.types import Array
from dace.ch1_experiments.examples import unit_ranges
from dace.ch1_experiments.simulator import Simulator


def _branin(X: Array) -> Array:
    """Branin's function, with three global minima of 0.397887."""
    u, v = X.T
    valley = v - 5.1 * u**2 / (4 * np.pi**2) + 5 * u / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(u) + 10


branin = Simulator("Branin", _branin, {"x1": (-5.0, 10.0), "x2": (0.0, 15.0)})


def _ishigami(X: Array) -> Array:
    """Ishigami and Homma's function, with the usual constants 7 and 0.1."""
    u, v, w = X.T
    return np.sin(u) * (1 + 0.1 * w**4) + 7 * np.sin(v) ** 2


ishigami = Simulator("Ishigami", _ishigami, dict.fromkeys(("x1", "x2", "x3"), (-np.pi, np.pi)))


def _friedman(X: Array) -> Array:
    """Friedman's five-input function."""
    x1, x2, x3, x4, x5 = X.T
    return 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5


friedman = Simulator("Friedman", _friedman, unit_ranges(5))


def _hartmann6(X: Array) -> Array:
    """Hartmann's function: four Gaussian wells, the deepest point at -3.32237."""
    depths = np.array([1.0, 1.2, 3.0, 3.2])
    rates = np.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
    )
    centres = 1e-4 * np.array(
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ]
    )
    return -np.exp(-np.sum(rates * (X[:, None, :] - centres) ** 2, axis=2)) @ depths


hartmann6 = Simulator("Hartmann 6", _hartmann6, unit_ranges(6))


def _otl_circuit(X: Array) -> Array:
    """Midpoint voltage of an output transformerless push-pull circuit."""
    R_b1, R_b2, R_f, R_c1, R_c2, gain = X.T
    base = 12 * R_b2 / (R_b1 + R_b2)
    load = gain * (R_c2 + 9)
    return ((base + 0.74) * load + 11.35 * R_f + 0.74 * R_f * load / R_c1) / (load + R_f)


otl_circuit = Simulator(
    "OTL circuit",
    _otl_circuit,
    {  # five resistances in kilo-ohms, and a current gain
        "R_b1": (50.0, 150.0),
        "R_b2": (25.0, 70.0),
        "R_f": (0.5, 3.0),
        "R_c1": (1.2, 2.5),
        "R_c2": (0.25, 1.2),
        "gain": (50.0, 300.0),
    },
)


def _piston(X: Array) -> Array:
    """Cycle time in seconds of Kenett and Zacks's piston."""
    M, S, V_0, k, P_0, T_a, T_0 = X.T
    force = P_0 * S + 19.62 * M - k * V_0 / S
    gas = P_0 * V_0 * T_a / T_0
    volume = S / (2 * k) * (np.sqrt(force**2 + 4 * k * gas) - force)
    return 2 * np.pi * np.sqrt(M / (k + S**2 * gas / volume**2))


piston = Simulator(
    "piston",
    _piston,
    {
        "M": (30.0, 60.0),  # mass, kg
        "S": (0.005, 0.020),  # surface area, m^2
        "V_0": (0.002, 0.010),  # initial gas volume, m^3
        "k": (1000.0, 5000.0),  # spring coefficient, N/m
        "P_0": (90_000.0, 110_000.0),  # atmospheric pressure, N/m^2
        "T_a": (290.0, 296.0),  # ambient temperature, K
        "T_0": (340.0, 360.0),  # filling gas temperature, K
    },
)


def _wing_weight(X: Array) -> Array:
    """Weight in pounds of a light aircraft's wing, as in Forrester, Sobester and Keane."""
    S_w, W_fw, A, sweep, q, taper, t_c, N_z, W_dg, W_p = X.T
    cosine = np.cos(np.radians(sweep))
    shape = (A / cosine**2) ** 0.6 * taper**0.04 * (100 * t_c / cosine) ** -0.3
    load = W_fw**0.0035 * q**0.006 * (N_z * W_dg) ** 0.49
    return 0.036 * S_w**0.758 * shape * load + S_w * W_p


wing_weight = Simulator(
    "wing weight",
    _wing_weight,
    {
        "S_w": (150.0, 200.0),  # wing area, ft^2
        "W_fw": (220.0, 300.0),  # weight of fuel in the wing, lb
        "A": (6.0, 10.0),  # aspect ratio
        "sweep": (-10.0, 10.0),  # quarter-chord sweep, degrees
        "q": (16.0, 45.0),  # dynamic pressure at cruise, lb/ft^2
        "taper": (0.5, 1.0),  # taper ratio
        "t_c": (0.08, 0.18),  # thickness over chord
        "N_z": (2.5, 6.0),  # ultimate load factor
        "W_dg": (1700.0, 2500.0),  # design gross weight, lb
        "W_p": (0.025, 0.08),  # paint weight, lb/ft^2
    },
)
