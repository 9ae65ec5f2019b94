"""Checks for the exercises on qualitative inputs and non-stationary models."""

import numpy as np

from dace._base.types import Array
from dace.teaching.checks import matches


def _sds(tau: float) -> Array:
    """The sd of level 0 at 0.3, for each of the two designs of level 1."""
    levels, sds = np.repeat([0, 1], 3), []
    for others in ([0.1, 0.5, 0.9], [0.3, 0.7, 1.0]):
        x = np.array([0.1, 0.5, 0.9, *others])
        cross = np.where(np.equal.outer(levels, levels), 1.0, tau)
        R = cross * np.exp(-20 * np.subtract.outer(x, x) ** 2)
        r = cross[0] * np.exp(-20 * (x - 0.3) ** 2)
        sds.append(np.sqrt(1 - r @ np.linalg.solve(R, r)))
    return np.array(sds)


def _angles() -> Array:
    a, b = np.arccos([0.8, -0.3])
    return np.array([a, b, np.arccos((0.1 - np.cos(a) * np.cos(b)) / (np.sin(a) * np.sin(b)))])


def _loadings() -> Array:
    opposite = np.array([0.40, 0.45, 0.72])  # the correlation of the other two levels
    return np.sqrt(opposite.prod()) / opposite


def _volatility(b: float, power: int = 2) -> Array:
    x, misses = np.linspace(0, 1, 5), np.array([0.8, -0.6, 0.2, -0.1, 0.05])
    weights = np.exp(-10 * b * np.subtract.outer(x, x) ** 2)
    average = weights @ np.abs(misses) ** power / weights.sum(axis=1)
    return average / average.mean()


def _cut_after(runs: int) -> float:
    low, high = 11 / 19, 12 / 19
    for _ in range(runs):
        middle = (low + high) / 2
        low, high = (low, middle) if middle > 0.62 else (middle, high)
    return (low + high) / 2


EXERCISES = {
    "models.2": matches(
        lambda: _sds(0.9),
        "Build R and r with the factor 0.9 between levels; the variance is 1 - r @ solve(R, r).",
        {
            "Those are variances; take their square roots.": lambda: _sds(0.9) ** 2,
            "The levels have been treated as independent.": lambda: _sds(0.0),
        },
        rtol=5e-3,
    ),
    "models.3": matches(
        _angles,
        "Write out A @ A.T. Its first column gives a and b, and the remaining entry gives c.",
        {
            "c is not the angle between levels 1 and 2: cos c is a partial correlation.": lambda: (
                np.arccos([0.8, -0.3, 0.1])
            ),
            "Give the angles in radians.": lambda: np.degrees(_angles()),
        },
        rtol=5e-3,
    ),
    "models.4": matches(
        lambda: -np.log(_loadings()),
        "Each -ln tau is the sum of two rates, which makes three linear equations.",
        {"Those are the loadings; a rate is minus the logarithm of one.": _loadings},
        atol=1e-3,
    ),
    "models.6": matches(
        lambda: _volatility(0.5),
        "Average the squared misses with weights R ** b, then divide by the mean of the five.",
        {
            "The weights are the global correlations to the power b.": lambda: _volatility(1.0),
            "Average the squares of the misses, not their sizes.": lambda: _volatility(0.5, 1),
        },
        atol=5e-3,
    ),
    "models.7": matches(
        lambda: _cut_after(3),
        "The cut is tree.boxes[0, 0, 1]. Add a run there and fit again, three times over.",
        {
            "That is the first tree's cut. Refit after each new run.": lambda: _cut_after(0),
            "Fit once more after the third new run.": lambda: _cut_after(2),
            "That is the jump itself. Three runs do not bring the cut so close.": lambda: 0.62,
        },
        rtol=0,
        atol=2e-4,
    ),
}
