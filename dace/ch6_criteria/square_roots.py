"""IMSE without the cancellation in the trace form.

M, the average of g g', is kept as a matrix S with S S' = M. Its columns act as points at which the
MSE is evaluated, so the result is as accurate as the MSE at a single point.

On a tensor grid, g times the roots of the weights is such an S, but with m^d columns. Compressing
it to at most p + n columns after each input makes the cost linear in d.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import svd

from dace._base.square_roots import product_root, triangular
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
        triangle, times_q = triangular(product_root(S.T, narrow.T), block=16)
        steps.append((factor, S, narrow, times_q, roots[:, None] * directions))
        S = triangle.T

    def direct(c: Array) -> Array:
        """Undo the steps in reverse, differentiating one input's factor at each."""
        n, columns = len(c), []
        for factor, before, narrow, times_q, to_narrow in reversed(steps):
            wide = times_q(c.T).T.reshape(n, before.shape[1], -1)
            columns.append(
                np.einsum("ia,iab,ib->i", before[-n:], wide, times(factor.slopes(), to_narrow))
            )
            c = np.einsum("iab,ib->ia", wide, narrow[-n:])
        return np.array(columns[::-1]).T

    return S, direct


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
