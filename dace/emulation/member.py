"""One member of the average: kriging on a warped scale, with the error of its estimates added.

If C is the covariance of the estimates and G(x) the gradient of the prediction in them, the
covariance of kriging gains G(x)' C G(x') (Zimmerman and Cressie 1992). It is then multiplied by

    mean(squared standardised leave-one-out errors) * n / (n - effective number of parameters).

The first factor is Bachoc's (2013) remedy for a wrong correlation. The second allows for the
estimates having been tuned on the runs that are left out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky

from dace._base.types import Array
from dace.ch3_prediction.data.runs import sites_of
from dace.ch3_prediction.solvers.least_squares import divide
from dace.emulation import warps
from dace.emulation.kernel import Kernel
from dace.emulation.posterior import Solved, slopes_of
from dace.emulation.prior import Prior

DOUBT = 0.35  # about the log of the errors' size, however many runs there are


@dataclass(frozen=True, eq=False)
class Member:
    """Its methods take scaled points, and answer on the warped scale."""

    solved: Solved
    shifts: Array  # as in `Slopes`
    log_evidence: float  # by Laplace's method (Tierney and Kadane 1986)
    root: Array  # the lower triangular factor of C^-1
    inflation: float
    doubt: float  # the sd of the log of the errors' size

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """Each run's error when its site is left out, and the variance of that without noise."""
        errors, shares = _left_out(self.solved)
        noise = self.solved.nugget * self.solved.runs.noisy
        return errors, self._scale * np.maximum(shares - noise, 0.0)

    @property
    def kernel(self) -> Kernel:
        return self.solved.kernel

    @property
    def noise(self) -> float:
        return self.solved.variance * self.solved.nugget * self.solved.runs.noisy

    def centres(self, points: Array) -> Array:
        r = self.kernel.correlations(self.kernel.coordinates(points), self.solved.coordinates)
        return self._centres(r, self.solved.runs.rough(points, self.solved.runs.X))

    def moments(self, points: Array) -> tuple[Array, Array]:
        centres, explained, added, known = self._errors(points)
        shares = self._prior_share - np.sum(explained**2, axis=0) + np.sum(added**2, axis=0)
        return centres, np.where(known, 0.0, self._scale * np.maximum(shares, 0.0))

    def covariance(self, first: Array, second: Array) -> Array:
        one = self._errors(first)
        other = one if second is first else self._errors(second)
        shares = self.kernel.correlations(*map(self.kernel.coordinates, (first, second)))
        shares += self.solved.nugget * self.solved.runs.rough(first, second)
        shares += one[2].T @ other[2] - one[1].T @ other[1]
        shares[one[3]], shares[:, other[3]] = 0.0, 0.0
        return self._scale * shares

    @property
    def resolution(self) -> float:
        return self._scale * self.solved.factors.jitter

    @property
    def _scale(self) -> float:
        return self.inflation * self.solved.variance

    @property
    def _prior_share(self) -> float:
        return 1.0 if self.solved.runs.noisy else 1 + self.solved.nugget

    def _centres(self, r: Array, rough: Array) -> Array:
        solved = self.solved
        centres = solved.solution.beta + (r + solved.nugget * rough) @ solved.solution.weights
        point, run = np.nonzero(rough == 1)
        centres[point] = solved.z[run]  # as the line above gives, but for rounding
        return centres

    def _errors(self, points: Array) -> tuple[Array, Array, Array, np.ndarray]:
        """The centres; V and U, for the covariance prior - V'V + U'U; and which points are runs."""
        solved, kernel, weights = self.solved, self.kernel, self.solved.solution.weights
        t, rough = kernel.coordinates(points), solved.runs.rough(points, solved.runs.X)
        r, G = np.empty(rough.shape), np.zeros((len(kernel.parameters), len(points)))
        own = sum(map(len, kernel.groups[:3]))
        for rows in kernel.strips(len(points), len(weights)):
            r[rows], dr = kernel.derivatives(t[:, rows], solved.coordinates)
            G[:own, rows] = dr @ weights
        G[own] = kernel.nugget * (rough @ weights)
        centres = self._centres(r, rough)
        V, U = solved.factors.error_factors(r + solved.nugget * rough, np.ones((len(points), 1)))
        G += self.shifts.T @ (V + solved.factors.Q @ U)
        if kernel.form.warps_output:  # another bend also changes what a given z means
            y = warps.unwarp(np.clip(centres, 0, 1), kernel.output_bend)
            G[-1] -= warps.warp_by_bend(y, kernel.output_bend)
        added = np.vstack([U, divide(self.root, G) / np.sqrt(solved.variance)])
        return centres, V, added, (rough == 1).any(axis=1)


def member_at(solved: Solved, prior: Prior) -> Member:
    """The member whose estimates are the parameters of `solved`."""
    slopes, estimates, n = slopes_of(solved), solved.kernel.parameters, len(solved.z)
    pull = prior.curvature(estimates)
    curvature = slopes.information + pull
    root = cholesky(curvature + 1e-13 * np.diag(curvature.diagonal()), lower=True)
    volume = len(root) * np.log(2 * np.pi) / 2 - np.log(root.diagonal()).sum()
    evidence = solved.log_likelihood + prior.log_density(estimates) + volume
    effective = len(root) - divide(root, divide(root, pull).T).trace()
    freedom = max(n - effective, 1.0)

    errors, shares = _left_out(solved)
    inflation = float(np.mean(errors**2 / shares)) / solved.variance * n / freedom
    # The log of an sd that is estimated from few runs has the variance 1 / (2 freedom).
    doubt = float(np.sqrt(DOUBT**2 + 1 / (2 * freedom)))
    return Member(solved, slopes.shifts, float(evidence), root, inflation, doubt)


def _left_out(solved: Solved) -> tuple[Array, Array]:
    sites = sites_of(solved.runs.X)
    if sum(map(len, sites)) == 1:  # nothing is left to predict from but the replicates
        sites = [np.arange(len(solved.z))[:, None]]
    return solved.factors.left_out(solved.solution.weights, sites)
