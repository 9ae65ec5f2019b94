"""Checks for the exercises of chapter 11."""

import numpy as np
from scipy.stats import multivariate_normal

from dace._base.types import Array
from dace.ch1_experiments import fall_time
from dace.ch2_processes import Matern
from dace.ch3_prediction import fit
from dace.published import TOWER_MEASUREMENTS, TOWER_RUNS
from dace.teaching.checks import matches


def _drag(discrepancy: Array | float = 0.25) -> tuple[float, float]:
    x, drags = np.linspace(0, 1, 12), np.linspace(0, 1, 1001)
    y = fall_time(1 + 5 * x, 0.3) + 0.4 + np.random.default_rng(0).normal(0, 0.05, 12)
    misses, K = y - fall_time(1 + 5 * x, drags[:, None]), discrepancy + 0.05**2 * np.eye(12)
    squares = np.sum(misses * np.linalg.solve(K, misses.T).T, axis=1)
    weights = np.exp(-(squares - squares.min()) / 2)
    mean = np.average(drags, weights=weights)
    return mean, np.average((drags - mean) ** 2, weights=weights) ** 0.5


def _spreads(kept: Array | float = 1.0) -> list[float]:
    """The drag's sd without the emulator's covariance, and with the entries that are `kept`."""
    (x, y), drags = TOWER_MEASUREMENTS.T, np.linspace(0.0025, 0.9975, 200)
    emulator = fit(TOWER_RUNS[::3, :2], TOWER_RUNS[::3, 2], correlation=Matern(0.5, 2.5))

    def density(drag: float, share: Array | float) -> float:
        points = np.column_stack([x, np.full(6, drag)])
        K = share * emulator.covariance(points) + 0.04 * np.eye(6)
        return multivariate_normal.pdf(y, emulator(points), K)

    shares: list[Array | float] = [0.0, kept]
    weights = ([density(drag, share) for drag in drags] for share in shares)
    return [float(np.cov(drags, aweights=each, ddof=0)) ** 0.5 for each in weights]


def _slope(average: bool = False) -> tuple[Array, Array]:
    x = np.linspace(0.1, 2, 40)
    return x @ (0.8 * x / (1 + x / 10)) / (x @ x), 0.02 / np.sqrt(40 if average else x @ x)


EXERCISES = {
    "11.2": matches(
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
    "11.4": matches(
        _spreads,
        "At each drag, the covariance of y is emulator.covariance(points) plus 0.04 I.",
        {
            "You have added only the emulator's variances. Its errors are correlated.": lambda: (
                _spreads(np.eye(6))
            )
        },
        atol=1e-3,
    ),
    "11.5": matches(
        _slope,
        "Fit a line through the origin by least squares.",
        {
            "That is the sd of an average. Larger loads say more about a slope.": lambda: _slope(
                True
            )
        },
        rtol=0,
        atol=1e-4,
    ),
}
