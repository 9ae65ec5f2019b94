"""Dividing a budget of simulation time between sites, with a certificate of optimality.

The risk Q is convex in the times, and its slope in t_i is -g(x_i), where

    g(x) = (psi(x) - sum_j w_j rho(x, x_j))^2 / v(x)   and   w = Gamma^-1 psi.

A convex function lies above its tangent planes, so no allocation has a risk below
Q - (T max g - sum t_i g_i). The term in brackets is the *gap*. It vanishes at the optimum.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dace._base.checks import as_number, as_points, frozen, require_room
from dace._base.labels import default_names
from dace._base.messages import warn
from dace._base.tables import table
from dace._base.types import Array, ArrayLike, Bounds
from dace.ch2_processes.correlation import Correlation
from dace.ch3_prediction.solvers.least_squares import EPSILON
from dace.generalized_design.active_set import sparse_weights
from dace.generalized_design.covariance import Covariance, as_covariance
from dace.generalized_design.estimator import whitener
from dace.generalized_design.fields import Field, variances_at
from dace.generalized_design.measure import DesignMeasure
from dace.generalized_design.target import BLOCK, Target, region

RELATIVE_GAP = 1e-8


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything about an allocation problem but the times, in the notation of Appendix B."""

    candidates: DesignMeasure
    prior: Covariance
    weight: Field | None
    bounds: Array
    variance: Field | None  # None if it is known only at the sites
    v: Array

    @classmethod
    def checked(
        cls, sites: Any, correlation: Any, variance: Any, weight: Any, bounds: Any
    ) -> "Problem":
        candidates = DesignMeasure(sites, 1.0)
        X = candidates.sites
        require_room(len(X), len(X), "The covariance matrix of the sites")
        prior = as_covariance(correlation, X.shape[1], candidates._names)
        v = frozen(candidates._variances(variance))
        if not callable(variance):
            variance = None if np.ndim(variance) else float(v[0])
        box, names = region(bounds, X, candidates._names)
        candidates._label(candidates.is_atom, names)
        return cls(candidates, prior, weight, frozen(box), variance, v)

    @cached_property
    def target(self) -> Target:
        return self.prior._target(self.weight, self.bounds)

    @cached_property
    def psi(self) -> Array:
        return self.target.psi(self.sites)

    def __getstate__(self) -> dict[str, Any]:
        # The target holds local functions, which cannot be pickled. It is rebuilt on demand.
        return {name: value for name, value in vars(self).items() if name != "target"}

    @property
    def sites(self) -> Array:
        return self.candidates.sites

    def whitener(self, times: Array) -> Array:
        """W with W'W = Gamma^-1, for the sites that have any time."""
        used = times > 0
        R = self.prior._matrix(self.sites[used], self.sites[used])
        return whitener(R, np.sqrt(self.v[used]) / np.sqrt(times[used]))[0]

    def weights(self, times: Array) -> Array:
        W, w = self.whitener(times), np.zeros(len(times))
        w[times > 0] = W @ self.psi[times > 0] @ W
        return w

    def explained(self, w: Array, X: Array) -> Array:
        """The covariance of w'Y with the process at each point."""
        size = max(BLOCK // max(int(np.count_nonzero(w)), 1), 1)
        blocks = np.split(X, range(size, len(X), size))
        return np.concatenate(
            [self.prior._matrix(block, self.sites[w != 0]) @ w[w != 0] for block in blocks]
        )


@dataclass(frozen=True, eq=False, repr=False)
class Allocation:
    """Simulation times at a set of sites, and how good they are.

    Attributes
    ----------
    times : (n,) the time at each site; exactly 0 where an optimal allocation has no use for one.
    risk : Q of eq. 4.1, the prior mean squared error of the estimated average.
    gap : no allocation of the same total time to these sites has a risk below risk - gap.
    weights : (n,) the estimate of the average is weights @ y, for outputs y.
    """

    times: Array
    risk: float
    gap: float
    weights: Array
    _problem: Problem

    @property
    def sites(self) -> Array:
        """The (n, d) sites, used or not."""
        return self._problem.sites

    @property
    def design(self) -> DesignMeasure:
        """The sites that are used, with their times."""
        design = DesignMeasure(self.sites[self.times > 0], self.times[self.times > 0])
        return design._label(design.is_atom, self._problem.candidates._names)

    def sensitivity(self, X: ArrayLike | None = None) -> Array:
        """g: the rate at which extra time at each point would lower the risk (eq. B.7).

        The points are the sites by default. An allocation is optimal when all its time is
        where g is highest.
        """
        problem = self._problem
        if X is None:
            return (problem.psi - problem.explained(self.weights, self.sites)) ** 2 / problem.v
        if problem.variance is None:
            raise ValueError("variance was given only at the sites; give a function to use X.")
        points = as_points(X, self.sites.shape[1], problem.candidates._names)
        residual = problem.target.psi(points) - problem.explained(self.weights, points)
        return residual**2 / variances_at(problem.variance, points)

    def gap_on(self, X: ArrayLike) -> float:
        """The gap to the best design that may use the points X as well as the sites."""
        rise = self.sensitivity(X).max(initial=0.0) - self.sensitivity().max()
        return min(self.gap + float(self.times.sum() * max(rise, 0.0)), self.risk)

    def __repr__(self) -> str:
        # The digits of a gap near rounding error mean nothing, and differ between processors.
        small = self.gap <= RELATIVE_GAP * self.risk
        gap = f"gap under {RELATIVE_GAP:g} of it" if small else f"gap={self.gap:.2g}"
        used = f"{np.count_nonzero(self.times)} of {len(self.times)} sites"
        return f"Allocation({used}, total_time={self.times.sum():.6g}, risk={self.risk:.6g}, {gap})"

    def _repr_html_(self) -> str:
        design, d = self.design, self.sites.shape[1]
        names = design._names or default_names(d)
        rows: list = np.c_[design.sites, design.times, design.times / design.total_time].tolist()
        if len(rows) > 25:
            rows = [*rows[:10], ["..."] * (d + 2), *rows[-10:]]
        listing = table([*names, "time", "share"], rows, ".5g")
        return f"<p><code>{self!r}</code></p>{listing._repr_html_()}"


def optimal_allocation(
    sites: ArrayLike,
    correlation: Correlation | Covariance,
    total_time: float,
    *,
    variance: Field = 1.0,
    weight: Field | None = None,
    bounds: Bounds | None = None,
) -> Allocation:
    """The times at given sites that best estimate a weighted average of a simulated function.

    This solves problem B.1-B.3 of Koehler, Puhalskii and Simon (1998), for independent runs.
    It warns if rounding error keeps the gap above 1e-8 of the risk, which begins when
    total_time / variance is about a million times the reciprocal of the prior variance.

    Parameters
    ----------
    sites : (n, d) candidates, which may lie outside `bounds`. A flat array is one input.
    correlation : the prior, whose mean is zero: a correlation with all its parameters, a
        `Covariance`, or the `kernel` of a pilot study's `Estimator`.
    total_time : the budget T, in any unit: seconds, customers, replications.
    variance : v(x), the variance of a run of unit length, as a number, one number for each
        site, or a function of (m, d) points.
    weight : phi(x), a function of (m, d) points that may jump or change sign; 1 by default. The
        target is the average of phi f over the box; phi is not rescaled. A weight that is a
        product over the inputs is integrated to about 1e-12. Any other is put on a grid of a
        million points, with a warning if that is too coarse; `gap` leaves this error out.
    bounds : the box, as a (d, 2) array or a dictionary by name; by default the unit cube.
        Equal limits hold an input fixed.

    Returns
    -------
    The `Allocation`, with its `times`, `risk` and `gap`.
    """
    total_time = as_number(total_time, "total_time", 0, np.inf)
    problem = Problem.checked(sites, correlation, variance, weight, bounds)
    if not problem.psi.any():
        raise ValueError(
            "No site is correlated with the weighted average, so every allocation is as good as "
            "none. Check that weight is not zero, and that the sites, bounds and correlation "
            "are in the same units."
        )
    root = np.sqrt(problem.v)
    K = problem.prior._matrix(problem.sites, problem.sites) / root / root[:, None]
    size = np.abs(problem.psi / root).max()
    u = sparse_weights(K, problem.psi / root / size, total_time)
    result = _certified(problem, total_time * (np.abs(u) / np.abs(u).sum()), size * u / root)
    if result.gap > RELATIVE_GAP * result.risk:
        warn(
            f"Rounding error limits the certificate: the risk is {result.risk:.3g}, and the best "
            f"possible may be lower by {result.gap:.1g}. The risk is a very small share of the "
            "prior variance, so the runs are as good as free of noise."
        )
    return result


def evaluate_allocation(
    sites: ArrayLike,
    correlation: Correlation | Covariance,
    times: Field,
    *,
    variance: Field = 1.0,
    weight: Field | None = None,
    bounds: Bounds | None = None,
) -> Allocation:
    """The risk of given times at the sites, and a bound on how much better times could gain.

    `times` has a number for each site, or one for all. The other arguments are those of
    `optimal_allocation`.
    """
    lengths = DesignMeasure(sites, times).times
    problem = Problem.checked(sites, correlation, variance, weight, bounds)
    return _certified(problem, lengths, problem.weights(lengths))


def _certified(problem: Problem, times: Array, w: Array) -> Allocation:
    """Bracket the least risk between two bounds that hold for any w, however it was found."""
    Q0, v, used = problem.target.variance, problem.v, times > 0
    residual = problem.psi - problem.explained(w, problem.sites)
    noise = float(np.sum(v[used] * w[used] * (w[used] / times[used])))
    # The risk of w'Y is Q0 - w'(psi + residual) + noise. The part without noise is a variance.
    risk = max(Q0 - float(w @ (problem.psi + residual)), 0.0) + noise
    # No design has a risk below Q0 - w'Rw - T max g. The difference is free of Q0.
    gap = noise - 2 * float(w @ residual) + float(times.sum() * np.max(residual**2 / v))
    rounding = EPSILON * (abs(Q0) + float(np.abs(w) @ np.abs(problem.psi)))
    if problem.target.coarse:  # warns if the integrals are too rough for the risk to be trusted
        problem.target.risk(problem.sites[used], problem.whitener(times))
    gap = min(max(gap, 0.0) + rounding, risk)
    return Allocation(frozen(times), risk, gap, frozen(w), problem)
