"""IMSE without the cancellation in the trace form.

Forming M, the average of g g', squares the problem, as the normal equations do in least squares.
We keep a square root instead: a matrix S with S S' = M. Its columns act as points at which the
MSE is evaluated, so the result is as accurate as the MSE at a single point.

On a tensor grid, g times the roots of the weights is such an S, but with m^d columns. Replacing
S by S Q, for an orthonormal basis Q of its rows, leaves S S' alone and at most p + n columns.
Doing that after each input makes the cost linear in d.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import svd
from scipy.linalg.lapack import dgemqrt, dgeqrt

from dace._base.types import Array
from dace.ch3_prediction.solvers.least_squares import EPSILON, LeastSquares
from dace.ch6_criteria.model import design_gradient, solve, times
from dace.ch6_criteria.trace_form import Factor, Value


def square_root(factors: Sequence[Factor]) -> tuple[Array, Callable[[Array], Array]]:
    """S, and the function from c at its columns to the average of c_i dR(s_i, x) / ds_i."""
    S, steps = np.ones((len(factors[0].values), 1)), []
    for factor in factors:
        roots = np.sqrt(factor.weights)
        rows = factor.values * roots
        # A smooth correlation, or an input with few distinct values, needs few columns.
        _, sizes, directions = svd(rows, full_matrices=False, lapack_driver="gesvd")
        directions = directions[sizes >= EPSILON * sizes[0] / 4].T
        narrow = times(rows, directions)
        wide = (S[:, :, None] * narrow[:, None, :]).reshape(len(S), -1)
        compressed, expand = _compress(wide)
        steps.append((factor, S, narrow, expand, roots[:, None] * directions))
        S = compressed

    def direct(c: Array) -> Array:
        """Undo the steps in reverse, differentiating one input's factor at each."""
        n, columns = len(c), []
        for factor, before, narrow, expand, to_narrow in reversed(steps):
            wide = expand(c).reshape(n, before.shape[1], -1)
            columns.append(
                np.einsum("ia,iab,ib->i", before[-n:], wide, times(factor.slopes(), to_narrow))
            )
            c = np.einsum("iab,ib->ia", wide, narrow[-n:])
        return np.array(columns[::-1]).T

    return S, direct


def _compress(wide: Array) -> tuple[Array, Callable[[Array], Array]]:
    """wide Q for the QR factorisation wide' = Q T, and the function that multiplies by Q'."""
    rank = min(wide.shape)
    reflectors, blocks, _ = dgeqrt(min(rank, 16), wide.T)  # Q itself is slow to form

    def expand(c: Array) -> Array:
        padded = np.zeros((len(c), wide.shape[1]))
        padded[:, :rank] = c
        return dgemqrt(reflectors[:, :rank], blocks, padded.T, overwrite_c=True)[0].T

    return np.triu(reflectors[:rank]).T, expand


def square_root_form(
    solver: LeastSquares,
    factors: Sequence[Factor],
    slopes_at_runs: Callable[[], Array],
    R_true: Array | None,
) -> Value:
    """The same quantity as `trace_form`, from a square root."""
    S, direct = square_root(factors)
    value, error, u = from_columns(solver, S, R_true)
    c = u[len(solver.T) :]
    return Value(value, error, lambda: design_gradient(times(c, u.T), slopes_at_runs(), direct(c)))


def from_columns(
    solver: LeastSquares, S: Array, R_true: Array | None
) -> tuple[float, float, Array]:
    """The IMSE, an estimate of its rounding error, and u = B^-1 S."""
    n, p = solver.Q.shape
    u, explained = solve(solver, S[: p + n])
    c = u[p:]
    size = float(np.sqrt((c**2).sum()))
    error = 8 * EPSILON * (1 + size**2)
    if R_true is None:
        return float(1 - explained.sum()), error, u
    residual = times(R_true, c) - S[p + n :]
    # Wrong weights are not at a minimum of the MSE, so errors in them count at first order.
    sensitivity = solve(solver, np.vstack([np.zeros_like(S[:p]), residual]))[0][p:]
    error += 8 * EPSILON * size * float(np.sqrt((sensitivity**2).sum()))
    return float(1 + (c * (residual - S[p + n :])).sum()), error, u
