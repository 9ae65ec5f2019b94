"""The estimator of a function from noisy runs of given lengths (Koehler et al. 1998).

A run of length t at x has mean f(x) and variance v(x) / t. With S the covariance matrix of the
runs and R that of the prior, the estimate is gamma(x)' Gamma^-1 Y, where Gamma = R + S. For a
design with a density the same formula, on the nodes of a quadrature rule, is Nystrom's method
for the integral equation 3.4.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dace._base.checks import (
    as_count,
    as_finite,
    as_generator,
    as_number,
    as_points,
    frozen,
    require_room,
)
from dace._base.labels import matched_along, matched_rows
from dace._base.progress import in_blocks
from dace._base.types import Array, ArrayLike, Bounds, Seed
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.paths import symmetric_root
from dace.ch3_prediction.solvers.least_squares import divide, factorize
from dace.generalized_design.covariance import Covariance, as_covariance
from dace.generalized_design.fields import Field, everywhere
from dace.generalized_design.measure import DesignMeasure, as_design
from dace.generalized_design.target import BLOCK, region


@dataclass(frozen=True, eq=False, repr=False)
class Limits:
    """What happens at m points when every run is made T times as long, and T grows.

    Attributes
    ----------
    estimate : the limit of the estimate, gamma' R^-1 F, which interpolates f at the sites.
    bias : the limit of T times (that limit minus the mean estimate), gamma' R^-1 S R^-1 F.
        At the sites it is S R^-1 F, and for independent runs eq. 2.12.
    variance : the limit of T times the variance, gamma' R^-1 S R^-1 gamma (eq. 2.13).
    """

    estimate: Array
    bias: Array
    variance: Array

    def __repr__(self) -> str:
        with np.printoptions(precision=4, threshold=6, edgeitems=2, linewidth=200):
            return f"Limits(estimate={self.estimate}, bias={self.bias}, variance={self.variance})"


@dataclass(frozen=True, eq=False, repr=False)
class Estimator:
    """The linear estimator of eqs. 2.4 and 3.6, whose errors are known before any run is made.

    Parameters
    ----------
    design : where the runs are, and how long. A site with no time is ignored throughout.
    correlation : the prior, whose mean is zero: a correlation with all its parameters, a
        `Covariance`, or the `kernel` of a pilot study's estimator.
    variance : v(x), the variance of a run of unit length, as a number, one number for each
        site, or a function of (m, d) points.
    noise_correlation : the correlation between the errors of different runs, as a number, an
        (n, n) matrix or a correlation function of the sites. None means independent runs.
    """

    design: DesignMeasure
    correlation: Correlation | Covariance
    variance: Field = field(default=1.0, kw_only=True)
    noise_correlation: Any = field(default=None, kw_only=True)
    _prior: Covariance = field(init=False)
    _used: np.ndarray = field(init=False)  # the arrays below cover these sites only
    _sd: Array = field(init=False)  # the paper's alpha
    _noise_root: Array | None = field(init=False)  # the square root of its matrix c
    _whitener: Array = field(init=False)  # W with W'W = Gamma^-1

    def __post_init__(self) -> None:
        def keep(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        d = as_design(self.design).sites.shape[1]
        keep("_prior", as_covariance(self.correlation, d, self.design._names))
        keep("_used", self.design.times > 0)
        require_room(len(self._sites), len(self._sites), "The covariance matrix")
        if not callable(self.variance):
            variance = matched_rows(self.design._table, self.variance, "variance")
            keep("variance", frozen(as_finite(variance, "variance")))
        keep("_sd", self._noise_sd(self.variance, "variance"))
        given = matched_rows(self.design._table, self.noise_correlation, "noise_correlation")
        given = matched_along(self.design._table, given, "noise_correlation")
        c = _noise_matrix(given, self.design)
        if np.ndim(given):
            keep("noise_correlation", frozen(given))
        keep("_noise_root", None if c is None else symmetric_root(c))
        keep("_whitener", whitener(self._prior._matrix(self._sites, self._sites), self._sd, c)[0])

    @cached_property
    def kernel(self) -> Covariance:
        """a(x, y), the covariance of the errors under the prior (eq. 3.7 and Theorem 2).

        Call it as `kernel(X1, X2)`, or use it as the prior of a later study.
        """
        return self._prior._after(self._sites, self._whitener, self.design._names)

    def weights(self, X: ArrayLike) -> Array:
        """The (m, n) weights Gamma^-1 gamma(x) that the estimates at m points give to the runs."""
        points = self._points(X)
        require_room(len(points), len(self._used), "The weights")
        result = np.zeros((len(points), len(self._used)))
        result[:, self._used] = self._solve(self._prior._matrix(points, self._sites))
        return result

    def estimate(self, y: ArrayLike, X: ArrayLike) -> Array:
        """The estimates at m points from the n outputs y (eq. 2.4).

        Several sets of outputs, as the rows of y, give as many rows of estimates.
        """
        n = len(self._used)
        outputs = as_finite(matched_along(self.design._table, y, "y"), "y")
        outputs = outputs[:, 0] if outputs.shape == (n, 1) and n > 1 else outputs
        if outputs.ndim not in (1, 2) or outputs.shape[-1] != n:
            raise ValueError(
                f"y has shape {outputs.shape}, but the design has {n} sites, "
                f"so shape ({n},) or (replications, {n}) is needed."
            )
        points, coefficients = self._points(X), self._solve(outputs[..., self._used])
        require_room(outputs.size // n, len(points), "The estimates")
        return self._in_blocks(points, lambda gamma: coefficients @ gamma.T)

    def bias(self, f: Field, X: ArrayLike) -> Array:
        """f minus the mean of its estimate, at m points. The sign is that of eq. 2.8.

        `f` is the true function, which takes an (m, d) array of points, as X is.
        """
        truth = everywhere(f, "f")
        return truth(self._points(X)) - self.estimate(truth(self.design.sites), X)

    def sampling_variance(self, X: ArrayLike, *, true_variance: Field | None = None) -> Array:
        """The variance of the estimate over repeated simulations, at m points (eq. 2.9).

        `true_variance` is the v(x) that the runs really have, if the estimator's is wrong.
        """
        sd = self._true_sd(true_variance)
        return self._in_blocks(self._points(X), lambda gamma: self._spread(self._solve(gamma), sd))

    def limits(self, f: Field, X: ArrayLike) -> Limits:
        """The estimate, bias and variance at m points as the runs of a discrete design lengthen.

        The arguments are as for `bias`.
        """
        if not self.design.is_atom.all():
            raise ValueError("limits needs a discrete design. For a density, see average_error.")
        W, jitter = whitener(self._prior._matrix(self._sites, self._sites), 0 * self._sd)
        if jitter:
            raise ValueError(
                "The limits need the inverse of R, which is singular to working precision. "
                "Merge repeated sites, or use fewer sites or a rougher correlation."
            )
        F = self.design._at_sites(f, "f")[self._used]
        pull = self._loadings(F @ W.T @ W, self._sd)

        def block(gamma: Array) -> Array:
            eta = gamma @ W.T @ W
            bias = self._loadings(eta, self._sd) @ pull
            return np.array([eta @ F, bias, self._spread(eta, self._sd)])

        return Limits(*frozen(self._in_blocks(self._points(X), block)))

    def simulate(
        self, f: Field, count: int = 1, *, true_variance: Field | None = None, rng: Seed = None
    ) -> Array:
        """(count, n) outputs of the design's runs: f at the sites, plus Gaussian noise.

        For a density these are the generalized observations f + lambda of eq. 3.6, each averaged
        over the cell of its node. A site with no time has no output, and gets 0. `true_variance`
        is as for `sampling_variance`. `rng` is a seed or a NumPy Generator.
        """
        require_room(as_count(count, "count"), len(self._used), "The outputs")
        noise = as_generator(rng).standard_normal((count, len(self._sd)))
        noise = noise if self._noise_root is None else noise @ self._noise_root
        outputs = self.design._at_sites(f, "f") * self._used * np.ones((count, 1))
        outputs[:, self._used] += noise * self._true_sd(true_variance)
        return outputs

    def average_error(
        self, f: Field, weight: Field = 1.0, *, true_variance: Field | None = None
    ) -> tuple[float, float]:
        """(bias, variance) of the average of weight times the estimate, as in Theorems 3 and 4.

        The average is with respect to the efficiency measure mu = tau / v, scaled to total 1.
        With `true_variance` it is the error of Corollary 3.2. `f` is the true function, as for
        `bias`.
        """
        efficiency = (self._sd.min() / self._sd) ** 2
        c = self.design._at_sites(weight, "weight")[self._used] * efficiency
        c /= efficiency.sum()
        # The weights fall short of c by Gamma^-1 S c, a form that keeps its digits for long runs.
        missed = self._solve(self._sd * self._loadings(self._loadings(c, self._sd), 1.0))
        F = self.design._at_sites(f, "f")[self._used]
        return float(missed @ F), float(self._spread(c - missed, self._true_sd(true_variance)))

    def risk(self, weight: Field | None = None, bounds: Bounds | None = None) -> float:
        """Q of eq. 4.1: the prior mean squared error for the average of weight times f on a box.

        `weight` and `bounds` are as for `optimal_allocation`.
        """
        box = region(bounds, self._sites, self.design._names)[0]
        return self._prior._target(weight, box).risk(self._sites, self._whitener)

    @cached_property
    def _sites(self) -> Array:
        return self.design.sites[self._used]

    def _points(self, X: ArrayLike) -> Array:
        return as_points(X, self.design.sites.shape[1], self.design._names)

    def _noise_sd(self, variance: Field, name: str) -> Array:
        v = self.design._variances(variance, name)
        return np.sqrt(v[self._used]) / np.sqrt(self.design.times[self._used])

    def _true_sd(self, variance: Field | None) -> Array:
        return self._sd if variance is None else self._noise_sd(variance, "true_variance")

    def _solve(self, rows: Array) -> Array:
        return rows @ self._whitener.T @ self._whitener

    def _loadings(self, weights: Array, sd: Array | float) -> Array:
        """The noise in weights'Y, as coefficients of independent standard variables."""
        return weights * sd if self._noise_root is None else (weights * sd) @ self._noise_root

    def _spread(self, weights: Array, sd: Array) -> Array:
        return np.sum(self._loadings(weights, sd) ** 2, axis=-1)

    def _in_blocks(self, points: Array, function: Any) -> Array:
        parts = in_blocks(max(len(points), 1), max(BLOCK // len(self._sites), 1), "estimating")
        blocks = (self._prior._matrix(points[rows], self._sites) for rows in parts)
        return np.concatenate([function(gamma) for gamma in blocks], axis=-1)

    def __repr__(self) -> str:
        return f"Estimator({self.design!r}, {self.correlation!r})"


def whitener(R: Array, sd: Array, c: Array | None = None) -> tuple[Array, float]:
    """W with W'W = (R + S)^-1 for S_ij = sd_i sd_j c_ij, and the jitter that it took."""
    # Runs may differ in length by many powers of ten, so scale the diagonal to 1.
    scale = np.hypot(np.sqrt(np.maximum(R.diagonal(), 0)), sd)
    noise = np.diag((sd / scale) ** 2) if c is None else c * np.outer(sd / scale, sd / scale)
    solver = factorize(R / scale / scale[:, None] + noise, np.empty((len(R), 0)))
    return divide(solver.L, np.diag(1 / scale)), solver.jitter


def _noise_matrix(given: Any, design: DesignMeasure) -> Array | None:
    """The correlations c between the runs that have any time."""
    if given is None:
        return None
    if not design.is_atom.all():
        raise ValueError(
            "noise_correlation needs a discrete design: the theory for densities assumes "
            "independent runs (Koehler et al. 1998, Remark 3.1)."
        )
    used, n = design.times > 0, len(design.times)
    if isinstance(given, Correlation):
        return given(design.sites[used])
    c = as_finite(given, "noise_correlation")
    if c.ndim == 0:
        common = as_number(c, "noise_correlation", -1, 1, "[]")
        c = common + (1 - common) * np.eye(used.sum())
    elif c.shape == (n, n):
        c = c[np.ix_(used, used)]
    else:
        raise ValueError(f"noise_correlation has shape {c.shape}, but ({n}, {n}) is needed.")
    if not (np.allclose(c, c.T) and np.allclose(c.diagonal(), 1)):
        raise ValueError("noise_correlation must be symmetric, with ones on its diagonal.")
    if (least := np.linalg.eigvalsh(c)[0]) < -1e-10:
        raise ValueError(
            f"No runs can have this noise_correlation: its matrix has the eigenvalue {least:.3g}."
        )
    return c
