"""Checks for the exercises on several outputs and calibration."""

import numpy as np

from dace._base.types import Array
from dace.ch1_experiments import fall_time
from dace.ch2_processes import Gaussian, Matern
from dace.models.fidelities import fit_fidelities
from dace.models.outputs.several import fit_outputs
from dace.published import TOWER_RUNS
from dace.teaching.checks import matches


def _share_of_independent(sign: int = -1) -> float:
    X = TOWER_RUNS[:, :2]
    Y = np.column_stack([fall_time(lowest + 5 * X[:, 0], X[:, 1]) for lowest in (1, 1.2)])
    prediction = fit_outputs(X, Y, separable=True, correlation=Matern(1, 2.5)).predict([0.9, 0.1])
    return prediction.combine([sign, 1]).sd[0] / np.hypot(*prediction.sd[0])


def _components_needed(power: int = 2) -> int:
    t, x = np.linspace(0, 1, 101), np.linspace(0.2, 0.8, 30)
    curves = np.exp(-((t - x[:, None]) ** 2) / 0.005)
    sizes = np.linalg.svd(curves - curves.mean(axis=0), compute_uv=False) ** power
    return int(np.sum(np.cumsum(sizes) / sizes.sum() < 0.99)) + 1


def _two_levels(rho: float = 2) -> Array:
    many, few = np.linspace(0, 1, 9), np.array([0, 0.5, 1])
    outputs = [np.sin(8 * many), 2 * np.sin(8 * few) + few**2]
    model = fit_fidelities([many, few], outputs, rho=rho, correlation=Gaussian(10))
    prediction = model.predict([0.3])
    return np.concatenate([prediction.mean, prediction.sd])


def _drag(discrepancy: Array | float = 0.25) -> tuple[float, float]:
    x, drags = np.linspace(0, 1, 12), np.linspace(0, 1, 1001)
    y = fall_time(1 + 5 * x, 0.3) + 0.4 + np.random.default_rng(0).normal(0, 0.05, 12)
    misses, K = y - fall_time(1 + 5 * x, drags[:, None]), discrepancy + 0.05**2 * np.eye(12)
    squares = np.sum(misses * np.linalg.solve(K, misses.T).T, axis=1)
    weights = np.exp(-(squares - squares.min()) / 2)
    mean = np.average(drags, weights=weights)
    return mean, np.average((drags - mean) ** 2, weights=weights) ** 0.5


EXERCISES = {
    "outputs.2": matches(
        _share_of_independent,
        "Divide the sd from combine([-1, 1]) by the root of the sum of the two variances.",
        {
            "That is for the sum of the two times. The weights are -1 and 1.": lambda: (
                _share_of_independent(1)
            ),
            "The errors are still independent: pass separable=True.": lambda: 1.0,
            "That is a ratio of variances; take its square root.": lambda: (
                _share_of_independent() ** 2
            ),
        },
        rtol=0.03,
    ),
    "outputs.3": matches(
        _components_needed,
        "Subtract the mean curve, and count the components up to the first total above 99%.",
        {
            "A component's variance is the square of its singular value.": lambda: (
                _components_needed(1)
            ),
            "That many fall just short of 99%.": lambda: _components_needed() - 1,
        },
    ),
    "outputs.5": matches(
        _two_levels,
        "Krige the cheap runs and the differences y_costly - 2 y_cheap, then combine the two.",
        {
            "That is the variance; take its square root.": lambda: _two_levels() ** [1, 2],
            "That is for rho = 1. Subtract twice the cheap output.": lambda: _two_levels(1),
        },
        atol=1e-3,
    ),
    "outputs.7": matches(
        _drag,
        "The covariance of y is 0.25 in every entry, plus 0.0025 on the diagonal.",
        {
            "That is without the discrepancy.": lambda: _drag(0.0),
            "You have added the discrepancy to the diagonal only, which makes it noise.": lambda: (
                _drag(0.25 * np.eye(12))
            ),
        },
        atol=0.006,
    ),
}
