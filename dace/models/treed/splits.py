"""Where to cut a region in two: every cut is screened, at the cost of a few factorisations.

Sort the runs by one input. The Cholesky factor of the first k of them is the top left corner of
the factor of them all, so one factorisation gives the likelihood of the left side of every cut.
"""

import numpy as np

from dace._base.types import Array
from dace.ch2_processes import Correlation
from dace.ch3_prediction.data.runs import Runs
from dace.ch3_prediction.estimation.likelihood import normal_deviance
from dace.ch3_prediction.solvers.least_squares import divide, factorize


def promising_cuts(
    runs: Runs, family: Correlation, least: int, floor: float
) -> list[tuple[int, float]]:
    """The best (column, position) in each input that leaves `least` runs a side, best first.

    Each side has a constant mean, a variance of at least `floor`, and whichever suits it best
    out of a few members of the family.
    """
    n, matrices = len(runs.y), _trial_matrices(runs, family)
    trials = [
        (R, nugget) for R in matrices for nugget in ((1e-4, 0.02, 1) if runs.noisy else (1e-11,))
    ]
    y, found = (runs.y - runs.y.mean()) / runs.spread, []
    for j, x in enumerate(runs.X.T):
        order = np.argsort(x, kind="stable")
        x, sizes = x[order], np.arange(least, n - least + 1)
        sizes = sizes[x[sizes - 1] < x[sizes]]
        if not len(sizes):
            continue
        left, right = (
            np.min(
                [
                    leading_deviances(
                        R[np.ix_(rows, rows)], y[rows], nugget, floor / runs.spread**2
                    )
                    for R, nugget in trials
                ],
                axis=0,
            )
            for rows in (order, order[::-1])
        )
        deviances = left[sizes - 1] + right[n - sizes - 1]
        k = sizes[deviances.argmin()]
        found.append((deviances.min(), j, float((x[k - 1] + x[k]) / 2)))
    return [(j, position) for _, j, position in sorted(found)]


def leading_deviances(R: Array, y: Array, nugget: float, floor: float) -> Array:
    """For each k, the deviance of the first k runs at their best constant mean and variance."""
    L = factorize(R, np.empty((len(y), 0)), nugget, always_jitter=True).L
    # Measured from the first run, a flat stretch is exactly zero and cannot cancel.
    ones, z = divide(L, np.ones(len(y))), divide(L, y - y[0])
    squares = np.cumsum(z**2) - np.cumsum(ones * z) ** 2 / np.cumsum(ones**2)
    k = np.arange(1, len(y) + 1)
    variances = np.maximum(squares / k, floor)
    return normal_deviance(k, np.log(variances), 2 * np.cumsum(np.log(L.diagonal())), k)


def _trial_matrices(runs: Runs, family: Correlation) -> list[Array]:
    """Correlation matrices at the search's first guesses, and at one smoother and one rougher."""
    space = family._search_space(runs.X)
    if not space.coordinates:
        return [family._matrix(runs.X, runs.X)]
    guesses = np.array([c.guesses for c in space.coordinates]).T
    lengths = np.array([c.column is not None for c in space.coordinates])
    points = [guesses[0] - 2 * lengths, *guesses, guesses[-1] + lengths]
    return [space.correlation(u)._matrix(runs.X, runs.X) for u in points]
