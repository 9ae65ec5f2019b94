"""Test functions on the unit cube for bench_emulation.py, each with its inputs and runs.

`STANDARD` was in view while `emulate` was tuned, along with other functions and real runs.
`UNTOUCHED` was first run once the method was fixed. Do not tune to it.
"""

import numpy as np

from dace import ch1_experiments as simulators


def goldstein_price(U):
    a, b = 4 * U.T - 2
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * (a + b) + 3 * (a + b) ** 2)
    c = 2 * a - 3 * b
    return first * (30 + c**2 * (18 - 16 * c + 3 * c**2))


def hartmann3(U):
    rates = np.array([[3, 10, 30], [0.1, 10, 35]] * 2)
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    squares = (U[:, None] - np.array(centres) / 1e4) ** 2
    return -np.exp(-np.sum(rates * squares, axis=2)) @ [1.0, 1.2, 3.0, 3.2]


def dette_curved(U):
    x1, x2, x3 = U.T
    valley = 4 * (x1 - 2 + 8 * x2 * (1 - x2)) ** 2
    return valley + (3 - 4 * x2) ** 2 + 16 * np.sqrt(x3 + 1) * (2 * x3 - 1) ** 2


def park(U):
    x1, x2, x3, x4 = U.T
    root = np.sqrt(x1**2 + (x2 + x3**2) * x4)
    return (root - x1) / 2 + (x1 + 3 * x4) * np.exp(1 + np.sin(x3))


def corner_peak(U):
    return 1 / (1 + U @ [0.2, 0.4, 0.6, 0.8, 1.0]) ** 6


def welch(U):
    x = dict(enumerate(U.T - 0.5, start=1))
    slopes = {2: 0.05, 3: 0.08, 5: 1, 6: -0.03, 7: 0.03, 9: -0.09, 10: -0.01, 11: -0.07}
    slopes |= {14: -0.04, 15: 0.06, 17: -0.01, 18: -0.03, 19: -5}
    curved = 5 * x[12] / (1 + x[1]) + 5 * (x[4] - x[20]) ** 2 + 40 * x[19] ** 3 + x[13] ** 2 / 4
    return curved + sum(slope * x[j] for j, slope in slopes.items())


STANDARD = {
    "Branin": (simulators.branin.on_unit_cube(), 2, 20),
    "Goldstein-Price": (goldstein_price, 2, 30),
    "Ishigami": (simulators.ishigami.on_unit_cube(), 3, 50),
    "Hartmann 3": (hartmann3, 3, 30),
    "Dette curved": (dette_curved, 3, 30),
    "Park": (park, 4, 40),
    "g-function": (simulators.g_function([0, 1, 4.5, 9, 99]), 5, 50),
    "corner peak": (corner_peak, 5, 50),
    "Hartmann 6": (simulators.hartmann6, 6, 60),
    "piston": (simulators.piston.on_unit_cube(), 7, 70),
    "borehole": (simulators.borehole.on_unit_cube(), 8, 80),
    "wing weight": (simulators.wing_weight.on_unit_cube(), 10, 100),
    "Welch": (welch, 20, 100),
}


def forrester(U):
    return (6 * U[:, 0] - 2) ** 2 * np.sin(12 * U[:, 0] - 4)


def himmelblau(U):
    a, b = 10 * U.T - 5
    return (a**2 + b - 11) ** 2 + (a + b**2 - 7) ** 2


def ripple(U):
    return np.cos(7 * np.hypot(U[:, 0] - 0.3, U[:, 1] - 0.6)) * np.exp(-U[:, 0])


def styblinski_tang(U):
    x = 10 * U - 5
    return np.sum(x**4 - 16 * x**2 + 5 * x, axis=1) / 2


def gaussian_peak(U):
    return np.exp(-(((U - [0.3, 0.6, 0.45, 0.7]) * [3, 2, 1.5, 1]) ** 2).sum(axis=1))


def cusp(U):
    return np.exp(-np.abs(U - [0.4, 0.7, 0.2, 0.55]) @ [2, 1.5, 1, 0.5])


def epidemic(U):
    """The peak of an SIR epidemic, read from coarse Euler steps, which make it slightly rough."""
    contact, recovery, immune = 0.25 + 0.75 * U[:, 0], 0.1 + 0.2 * U[:, 1], 0.5 * U[:, 2]
    infected = 10 ** (2 * U[:, 3] - 4)
    susceptible, peak = 1 - immune - infected, infected
    for _ in range(100):
        new = 2 * contact * susceptible * infected
        susceptible, infected = susceptible - new, infected * (1 - 2 * recovery) + new
        peak = np.maximum(peak, infected)
    return peak


def duffing(U):
    """Where a forced, stiffening spring is after five seconds."""
    damping, stiffening, force, frequency, x = (U * [0.4, 1, 0.8, 0.6, 1] + [0.1, 0, 0.2, 0.7, 0]).T
    speed, step = 0.0, 0.05
    for t in np.arange(100) * step:
        speed += step * (force * np.cos(frequency * t) - damping * speed - x - stiffening * x**3)
        x = x + step * speed
    return x


def projectile(U):
    """The range of a throw from a height, with quadratic drag and a wind."""
    speed, angle, drag, height, wind = (U * [30, 1, 0.03, 10, 10] + [10, 0.2, 0.001, 1, -5]).T
    u, v, x, step = speed * np.cos(angle), speed * np.sin(angle), 0.0, 0.1
    for _ in range(100):
        slowing = step * drag * np.hypot(u - wind, v)
        u, v = u - slowing * (u - wind), v - slowing * v - 9.81 * step
        x += step * u * (height > 0)
        height = height + step * v * (height > 0)
    return x


def cantilever(U):
    """The deflection of a beam's tip under two loads."""
    scaled = U * [2, 2, 40, 1e7, 500, 500] + [2, 2, 80, 2.4e7, 250, 750]
    width, depth, length, modulus, across, down = scaled.T
    return 4 * length**3 / (modulus * width * depth) * np.hypot(down / depth**2, across / width**2)


def exchanger(U):
    """The heat that passes in a counterflow exchanger, with an effectiveness from its NTU."""
    scaled = U * [3, 3, 1.5, 4, 60, 20, 0.3] + [0.5, 0.5, 0.3, 1, 60, 5, 0]
    hot, cold, transfer, area, inlet, coolant, fouling = scaled.T
    least, ratio = np.minimum(hot, cold), np.minimum(hot / cold, cold / hot) * (1 - 1e-9)
    gain = -np.expm1(-area / (1 / transfer + fouling) / least * (1 - ratio))
    return gain / (1 - ratio + ratio * gain) * least * (inlet - coolant)


def many_weak(U):
    """Fifteen inputs of falling weight, in waves and in pairs."""
    x = (2 * U - 1) * 0.8 ** np.arange(15)
    return np.sin(2 * x + 0.5).sum(axis=1) + np.sum(x[:, :-2] * x[:, 2:], axis=1)


UNTOUCHED = {
    "Forrester": (forrester, 1, 10),
    "Himmelblau": (himmelblau, 2, 25),
    "ripple": (ripple, 2, 30),
    "Styblinski-Tang": (styblinski_tang, 4, 40),
    "Gaussian peak": (gaussian_peak, 4, 40),
    "cusp": (cusp, 4, 40),
    "epidemic": (epidemic, 4, 40),
    "Duffing": (duffing, 5, 50),
    "projectile": (projectile, 5, 50),
    "cantilever": (cantilever, 6, 60),
    "exchanger": (exchanger, 7, 70),
    "many weak": (many_weak, 15, 120),
}
