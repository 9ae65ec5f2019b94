"""The convex problem behind the best allocation, solved by an active set method.

The estimate w'Y has risk Q0 - 2 psi'w + w'Rw + sum v_i w_i^2 / t_i. For given weights the best
times are proportional to sqrt(v_i) |w_i|. With u = sqrt(v) w, and R and psi scaled to match,
that leaves

    minimise  u'Ku - 2 b'u + (sum |u_i|)^2 / T.

The penalty sets most of u to exactly zero, as in the lasso. Once the signs of the others are
known it is a quadratic, so the search is for those signs, in the manner of Lawson and Hanson's
non-negative least squares.
"""

import numpy as np

from dace._base.progress import Progress
from dace._base.types import Array, IntArray
from dace.ch3_prediction.solvers.least_squares import EPSILON, factorize

PATIENCE = 30  # rounds without progress, after which only rounding error is being chased


def sparse_weights(K: Array, b: Array, total_time: float) -> Array:
    """The u that minimises u'Ku - 2 b'u + (sum |u_i|)^2 / total_time."""
    u, batch = np.zeros(len(b)), 1
    best, least_excess, least_value, idle = u, np.inf, np.inf, 0
    with Progress("allocating", unit="rounds") as progress:
        while idle < PATIENCE:
            active = np.flatnonzero(u)
            rows, level = K[active], np.abs(u).sum() / total_time
            residual = b - u[active] @ rows
            # At the optimum, |residual| = level at sites in use, and is no higher at the others.
            excess = np.abs(residual) - level
            excess[active] = np.abs(residual[active] - level * np.sign(u[active]))
            rounding = EPSILON * np.sqrt(1 + len(active))
            excess -= rounding * (np.abs(b) + np.abs(u[active]) @ np.abs(rows))
            value = total_time * level**2 - u @ (b + residual)
            lower = value < least_value - 4 * rounding * abs(value)
            idle = 0 if lower or excess.max() < least_excess else idle + 1
            least_value = min(value, least_value)
            if len(active) and excess.max() < least_excess:
                best, least_excess = u, excess.max()
            if excess.max() <= 0:
                break
            waiting = np.flatnonzero((excess > 0) & (u == 0))
            entering = waiting[np.argsort(-excess[waiting], kind="stable")[:batch]]
            signs = np.sign(np.r_[u[active], residual[entering]])
            u = _descend(K, b, total_time, u, np.r_[active, entering], signs)
            # A rough process wants most sites, so let more in at once for as long as they stay.
            stayed = np.count_nonzero(u) - len(active)
            batch = min(2 * batch, len(b)) if 2 * stayed > batch else max(batch // 2, 1)
            progress.advance()
    return best


def _descend(
    K: Array, b: Array, total_time: float, u: Array, sites: IntArray, signs: Array
) -> Array:
    """A better u on these sites, whose entries have these signs or are zero."""
    # In terms of z = |u| scale, the problem is to minimise z'Az - 2 c'z over z >= 0.
    A = K[np.ix_(sites, sites)] * np.outer(signs, signs) + 1 / total_time
    scale = np.sqrt(A.diagonal())
    A, c, z = A / np.outer(scale, scale), signs * b[sites] / scale, np.abs(u[sites]) * scale
    better = _leap(A, c, z)
    if (better - z) @ (A @ (better + z) - 2 * c) >= 0:  # the change in the objective
        better = _walk(A, c, z)
    result = np.zeros(len(u))
    result[sites] = signs * better / scale
    return result


def _step(A: Array, c: Array, z: Array, kept: IntArray) -> Array:
    """The step from z to the minimum over the kept entries, when all others are zero."""
    # Solving for the step, not the minimum, lets later rounds undo the effect of any jitter.
    block = A[np.ix_(kept, kept)]
    return factorize(block, np.empty((len(kept), 0))).solve(c[kept] - block @ z[kept]).weights


def _leap(A: Array, c: Array, z: Array) -> Array:
    """Jump to the minimum, and drop all negative entries at once. Quick, but it may go uphill."""
    kept, result = np.arange(len(z)), np.zeros(len(z))
    while len(kept):
        minimum = z[kept] + _step(A, c, z, kept)
        if (minimum >= 0).all():
            result[kept] = minimum
            break
        kept = kept[minimum > 0]
    return result


def _walk(A: Array, c: Array, start: Array) -> Array:
    """Head for the minimum, and drop each entry as it reaches zero. This never goes uphill."""
    kept, z = np.arange(len(start)), start.copy()
    while len(kept):
        here, step = z[kept], _step(A, c, z, kept)
        blocked = np.flatnonzero(here + step < 0)
        if not len(blocked):
            z[kept] += step
            break
        room = here[blocked] / -step[blocked]
        z[kept] = np.maximum(here + room.min() * step, 0)
        leaving = blocked[room == room.min()]
        z[kept[leaving]] = 0
        kept = np.delete(kept, leaving)
    return z
