"""Our stand-in for the fire code of Example 3.8 of Santner, Williams and Notz (2014).

The draft prints neither its runs nor the code, ASET-B. This is a much simpler model of the same
situation, with constants and ranges of our own choosing. It is for teaching, not for fire safety.
"""

from itertools import product

import numpy as np

from dace._base.types import Array
from dace.ch1_experiments import Simulator, from_unit
from dace.ch5_designs import sobol_sequence

CLEARANCE = 1.5  # m between the fire and the smoke at the moment of interest: about five feet
AIR = 350.0  # density times heat capacity times temperature, kJ / m^3
ENTRAINMENT = 0.055  # a plume carries this times Q^(1/3) z^(5/3) m^3/s, for Q in kW and z in m
STEPS = 64


def descent_speed(z: Array, t: Array, loss: Array, area: Array) -> Array:
    """How fast the smoke falls when it is z above a fire that has burnt for t seconds, in m/s."""
    power = 10 + 0.02 * t**2  # kW
    return ((1 - loss) * power / AIR + ENTRAINMENT * np.cbrt(power) * z ** (5 / 3)) / area


def _filling_time(X: Array) -> Array:
    """Runge and Kutta's rule for dt / dz, from the ceiling down to the clearance."""
    loss, ceiling, fire, area = X.T
    z, t = ceiling - fire, np.zeros(len(X))
    h = np.maximum(z - CLEARANCE, 0) / STEPS
    for _ in range(STEPS):
        a = 1 / descent_speed(z, t, loss, area)
        b = 1 / descent_speed(z - h / 2, t + a * h / 2, loss, area)
        c = 1 / descent_speed(z - h / 2, t + b * h / 2, loss, area)
        d = 1 / descent_speed(z - h, t + c * h, loss, area)
        z, t = z - h, t + h * (a + 2 * b + 2 * c + d) / 6
    return t


smoke_filling = Simulator(
    "smoke filling",
    _filling_time,
    {
        "heat_loss": (0.6, 0.9),  # the share of the heat that the walls take
        "room_height": (3.0, 3.7),  # m
        "fire_height": (0.3, 0.9),  # m
        "room_area": (8.0, 24.0),  # m^2
    },
)


def fire_runs() -> tuple[Array, Array, Array, Array]:
    """(X, y, X_test, y_test): 40 Sobol' runs and a 4 by 4 by 4 by 5 grid of `smoke_filling`.

    The inputs are on the unit cube. As in the draft, times are rounded to the nearest second.
    """
    X = sobol_sequence(40, 4, start=1, scramble=False)
    grid = np.array(list(product(*(np.linspace(0, 1, size) for size in (4, 4, 4, 5)))))
    y, truth = (smoke_filling(from_unit(x, smoke_filling.bounds)).round() for x in (X, grid))
    return X, y, grid, truth
