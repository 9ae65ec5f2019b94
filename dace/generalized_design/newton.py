"""Newton's method for the best times, as in Appendix B of Koehler et al. (1998).

It writes t = s^2 and solves for equal sensitivity at every site (eq. B.6). That describes the
optimum only if the optimum uses every site; otherwise the equations have no solution.
"""

from dataclasses import dataclass

import numpy as np

from dace._base.checks import as_count, as_number, frozen
from dace._base.progress import tracked
from dace._base.types import Array, ArrayLike, Bounds
from dace.ch2_processes.correlation import Correlation
from dace.generalized_design.allocation import Problem
from dace.generalized_design.covariance import Covariance
from dace.generalized_design.fields import Field

TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class NewtonPath:
    """The iterates of Newton's method, of which the first is equal times.

    Attributes
    ----------
    times : (iterates, n). They need not add up to the budget before convergence.
    imbalance : (iterates,) the range of the sensitivities over the largest, or the relative
        error in the budget if that is greater. It is 0 at a solution.
    converged : whether the last imbalance is below 1e-9.
    """

    times: Array
    imbalance: Array
    converged: bool

    def __repr__(self) -> str:
        return f"NewtonPath(converged={self.converged}, steps={len(self.times) - 1})"


def newton_allocation(
    sites: ArrayLike,
    correlation: Correlation | Covariance,
    total_time: float,
    *,
    variance: Field = 1.0,
    weight: Field | None = None,
    bounds: Bounds | None = None,
    steps: int = 50,
) -> NewtonPath:
    """Run the paper's Newton method for at most `steps` steps, or until it breaks down.

    It is here for study. `optimal_allocation` takes the same arguments and always applies.
    """
    total_time, steps = as_number(total_time, "total_time", 0, np.inf), as_count(steps, "steps")
    problem = Problem.checked(sites, correlation, variance, weight, bounds)
    s = np.full(len(problem.v), np.sqrt(total_time / len(problem.v)))
    times, imbalance = [], []
    for _ in tracked(range(steps + 1), "Newton's method"):
        g, hessian = derivatives(problem, s**2)
        overspent = s @ s - total_time
        times.append(s**2)
        imbalance.append(max(np.ptp(g) / (g.max() or 1.0), abs(overspent) / total_time))
        if imbalance[-1] < TOLERANCE:
            break
        # Eq. B.6, whose (1 / s) dh/ds is 2 g, and its Jacobian by the chain rule.
        G = np.r_[2 * (g[0] - g[1:]), overspent]
        jacobian = np.vstack([4 * (hessian[0] - hessian[1:]) * s, 2 * s])
        try:
            s = s - np.linalg.solve(jacobian, G)
        except np.linalg.LinAlgError:
            break
        if not (np.abs(s) < 1e30 * np.sqrt(total_time)).all():  # diverged
            break
    return NewtonPath(frozen(times), frozen(imbalance), bool(imbalance[-1] < TOLERANCE))


def derivatives(problem: Problem, times: Array) -> tuple[Array, Array]:
    """The gradient and Hessian of h = psi' Gamma^-1 psi in the times (eqs. B.7-B.9).

    They are rearranged so as not to divide by a time. With r = psi - R w, and a the kernel at
    the sites, the gradient is r^2 / v and the Hessian is -2 a_kl (r_k / v_k) (r_l / v_l).
    """
    R, W = problem.prior._matrix(problem.sites, problem.sites), problem.whitener(times)
    V = W @ R[times > 0]
    r = problem.psi - W @ problem.psi[times > 0] @ V
    return r**2 / problem.v, -2 * (R - V.T @ V) * np.outer(r / problem.v, r / problem.v)
