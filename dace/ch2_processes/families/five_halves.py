"""Matérn 5/2 correlations by matrix products, which makes large predictions much faster.

The profile is g(|z|) with g(z) = (1 + z + z^2 / 3) exp(-z). Two facts remove the need for an
exponential for each pair of a new point a and a run b:

1. g(|z|) is the smaller of g(z) and g(-z).
2. g(a - b) separates. It is the dot product of exp(-a) (1, a, a^2), which belongs to the
   point, and exp(b) (1 - b + b^2 / 3, 1 - 2 b / 3, 1 / 3), which belongs to the run.
"""

from collections.abc import Callable

import numpy as np

from dace._base.types import Array
from dace.ch2_processes.search_space import Pairs


def five_halves_correlations(runs: Array) -> Callable[[Array], Array]:
    """The function from (m, d) points to their (m, n) correlations with the (n, d) runs.

    Both are in units of z, and near enough to zero that their exponentials are moderate.
    """
    runs_plus, runs_minus = _run_terms(runs.T), _run_terms(-runs.T)
    size = max(2 * Pairs.BLOCK // len(runs), 1)

    def correlations(points: Array) -> Array:
        points_plus, points_minus = _point_terms(points.T), _point_terms(-points.T)
        result = np.ones((len(points), len(runs)))
        scratch = np.empty((2, size, len(runs)))  # reused, so that it stays in the cache
        for start in range(0, len(points), size):
            rows = slice(start, start + size)
            product = result[rows]
            plus, minus = scratch[:, : len(product)]
            for j in range(runs.shape[1]):
                np.matmul(points_plus[j, rows], runs_plus[j], out=plus)  # g(a - b)
                np.matmul(points_minus[j, rows], runs_minus[j], out=minus)  # g(b - a)
                product *= np.minimum(plus, minus, out=plus)
        return result

    return correlations


def _point_terms(a: Array) -> Array:
    """From (d, m) values to (d, m, 3) terms."""
    decay = np.exp(-a)
    return np.stack([decay, decay * a, decay * a**2], axis=-1)


def _run_terms(b: Array) -> Array:
    """From (d, n) values to (d, 3, n) terms."""
    growth = np.exp(b)
    return np.stack([growth * (1 - b + b**2 / 3), growth * (1 - 2 * b / 3), growth / 3], axis=1)
