"""Optimal designs for one input: zeros of orthogonal polynomials (Lim et al. 2002, section 6).

With n runs t_i, h(x) is the square of the polynomial (x - t_1) ... (x - t_n), over n!. Among
polynomials x^n + ..., the one with the least weighted mean square is the orthogonal one.
"""

import numpy as np
from scipy.special import roots_jacobi

from dace._base.bounds import as_bounds
from dace._base.checks import as_count, as_number, require_room
from dace._base.types import Array, Bounds
from dace.ch6_criteria.region import Weight, as_axes


def one_input_design(n: int, *, bounds: Bounds | None = None, weight: Weight = None) -> Array:
    """The (n, 1) runs with the least limiting IMSE, whatever the polynomial trend.

    Parameters
    ----------
    bounds : the interval; by default [0, 1].
    weight : a function or a SciPy distribution. By default it is uniform, and the runs are the
        zeros of the Legendre polynomial. For a weight that is infinite at an end of the interval,
        `jacobi_design` is more accurate.
    """
    n = as_count(n, "n")
    (axis,) = as_axes(bounds, 1, weight, None)
    if axis.density is None:  # `jacobi_design` also refuses a fixed input
        return jacobi_design(n, 0, 0, bounds=bounds)
    require_room(n * len(axis.edges), 8 * n, f"A design of {n:,} runs")
    return axis.gauss_rule(n)[0][:, None]  # a Gauss rule's nodes are those zeros


def jacobi_design(n: int, a: float, b: float, *, bounds: Bounds | None = None) -> Array:
    """The optimal (n, 1) runs for the weight (high - x)^a (x - low)^b, with a, b > -1.

    They are the zeros of a Jacobi polynomial: Legendre's for a = b = 0, Chebyshev's for -1/2.
    `bounds` is the interval (low, high), by default [0, 1].
    """
    n, (low, high) = as_count(n, "n"), as_bounds(bounds, 1)[0]
    require_room(n, n, f"A design of {n:,} runs")
    a, b = as_number(a, "a", -1, 1e15), as_number(b, "b", -1, 1e15)
    with np.errstate(all="ignore"):  # the rule's weights, which we do not use, can overflow
        zeros = roots_jacobi(n, a, b)[0]
    if not np.isfinite(zeros).all():
        raise ValueError(f"The zeros cannot be computed for n={n} with a={a:g} and b={b:g}.")
    return (low + (high - low) * (zeros + 1) / 2)[:, None]
