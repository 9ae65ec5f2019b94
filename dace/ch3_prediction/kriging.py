"""The best linear unbiased predictor (Santner, Williams and Notz 2014, section 3.3)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import dgemv

from dace._base.checks import as_count, as_flag, as_generator, listed, require_room
from dace._base.progress import Progress
from dace._base.types import Array, Names, Seed
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.paths import symmetric_root
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.data.runs import Runs, essential_runs, new_points
from dace.ch3_prediction.prediction import LeaveOneOut, Prediction
from dace.ch3_prediction.saveable import Saveable
from dace.ch3_prediction.solvers.least_squares import LeastSquares, Solution
from dace.ch3_prediction.summary import summary


@dataclass(frozen=True, eq=False, repr=False)
class Kriging(Saveable):
    """An emulator, made by `dace.fit`: the model Y(x) = f(x)' beta + Z(x) given the runs.

    Calling it gives the predicted means, so it can go wherever a simulator can.

    Attributes
    ----------
    correlation : the correlation of Z with every parameter filled in, in the units of X.
    trend, method : as given to `fit`.
    beta : the trend's coefficients, for the terms in `trend_terms`, in the units of X and y.
    variance : the variance of Z. Its divisor is n under "ml" and n - p otherwise.
    noise : the variance of the noise, given or estimated; an array if it differs between runs.
    jitter : what was added to the diagonal of the correlation matrix to factorise it.
    log_likelihood : under "ml" that of y; otherwise that of n - p orthonormal contrasts of y.
    """

    correlation: Correlation
    trend: Trend
    method: str
    beta: Array
    variance: float
    noise: Array | float
    jitter: float
    log_likelihood: float
    _nugget: Array | float  # noise / variance, exactly as it was factorised
    _runs: Runs
    _solver: LeastSquares
    _solution: Solution  # for y itself, with beta in the scaled terms of _runs.basis
    _remarks: ClassVar[tuple[tuple[str, str], ...]] = ()  # further rows for the summary

    @property
    def X(self) -> Array:
        """The (n, d) runs, without noise-free repeats."""
        return self._runs.X

    @property
    def y(self) -> Array:
        """The n outputs at `X`."""
        return self._runs.y

    @property
    def gradients(self) -> Array | None:
        """The (n, d) derivatives at the runs, if `fit` was given any."""
        return None

    @property
    def input_names(self) -> Names:
        """A data frame's column names, or x1, x2, ..."""
        return self._runs.names or tuple(f"x{j + 1}" for j in range(self.X.shape[1]))

    @property
    def trend_terms(self) -> Names:
        """The name of the term that each entry of `beta` multiplies, such as "x1^2"."""
        return self._runs.basis.term_names(self.input_names)

    def __call__(self, X: ArrayLike) -> Array:
        """The predicted means at (m, d) points `X`, without the cost of their variances."""
        points = self._points(X)
        mean = np.empty(len(points))
        for rows, r, f in self._blocks(points):
            mean[rows] = self._mean(r, f)
        return mean

    def predict(self, X: ArrayLike, *, plug_in: bool = False) -> Prediction:
        """Means and standard deviations of the noise-free output at (m, d) points `X`.

        Parameters
        ----------
        X : the points, in the units of the runs. A data frame's columns are matched by name. One
            point may be a flat array.
        plug_in : True treats beta as known. By default the standard deviation allows for the
            estimated trend (Santner et al. 2014, eq. 4.1.12).
        """
        points, plug_in = self._points(X), as_flag(plug_in, "plug_in")
        mean, share = np.empty(len(points)), np.ones(len(points))
        for rows, r, f in self._blocks(points):
            mean[rows] = self._mean(r, f)
            V, U = self._solver.error_factors(r, f)
            share[rows] -= np.einsum("ij,ij->j", V, V)
            if not plug_in:
                share[rows] += np.einsum("ij,ij->j", U, U)
        # At a run the share is 1 - 1, which rounding can take just below zero.
        return Prediction(mean, np.sqrt(self.variance * np.maximum(share, 0.0)))

    def covariance(self, X: ArrayLike, *, plug_in: bool = False) -> Array:
        """The (m, m) covariance of the prediction errors at (m, d) points `X`.

        `X` and `plug_in` are as for `predict`.
        """
        points, plug_in = self._points(X), as_flag(plug_in, "plug_in")
        require_room(len(points), max(len(points), len(self._runs.z)), "The covariance")
        if not len(points):
            return np.empty((0, 0))
        r, f = self._correlations(points), self._runs.basis(points)
        V, U = self._solver.error_factors(r, f)
        share = self.correlation._matrix(points, points) - V.T @ V
        if not plug_in:
            share += U.T @ U
        np.fill_diagonal(share, np.maximum(share.diagonal(), 0.0))
        return self.variance * share

    def weights(self, X: ArrayLike) -> Array:
        """The (m, n) weights on the runs, so that `model(X)` is `model.weights(X) @ model.y`."""
        points = self._points(X)
        require_room(len(points), len(self.y), "The weights")
        result = np.empty((len(points), len(self.y)))
        for rows, r, f in self._blocks(points):
            result[rows] = self._solver.predictor_weights(r, f)
        return result

    def gradient(self, X: ArrayLike) -> Array:
        """The (m, d) partial derivatives of the predicted mean at (m, d) points `X`."""
        points = self._points(X)
        result = np.empty(points.shape)
        for rows in _slices(len(points), max(2**17 // self.X.size, 1)):
            dr = self.correlation._gradient(points[rows], self.X)
            df = self._runs.basis.gradient(points[rows])
            result[rows] = self._solution.weights @ dr + self._solution.beta @ df
        return result

    def sample_paths(self, X: ArrayLike, count: int = 1, *, rng: Seed = None) -> Array:
        """Draws of the noise-free output at m points, given the runs, as a (count, m) array.

        Parameters
        ----------
        X : the points, in the units of the runs. A data frame's columns are matched by name.
        count : how many draws to make.
        rng : a seed or a NumPy Generator; None gives new draws each time.
        """
        points, count, generator = self._points(X), as_count(count, "count"), as_generator(rng)
        require_room(count, len(points), "The paths")
        if not len(points):
            return np.empty((count, 0))
        root = symmetric_root(self.covariance(points), self.variance)
        return self(points) + generator.standard_normal((count, len(points))) @ root

    def loo(self) -> LeaveOneOut:
        """Predict each run from the others, at the cost of one inversion instead of n fits.

        With P the matrix that takes y to the predictor's coefficients w = P y, the error in
        run i is w_i / P_ii, and its variance is variance / P_ii (Dubrule 1983).
        """
        essential = essential_runs(self._runs)
        if len(essential):
            raise ValueError(
                f"Row {listed(essential)} of X cannot be left out: the trend could not be "
                "estimated from the other runs. Use a smaller trend."
            )
        errors, sd = self._left_out
        return LeaveOneOut(
            self.y - errors, np.sqrt(self.variance) * sd, self.y, self._runs.rows.copy()
        )

    @cached_property
    def _left_out(self) -> tuple[Array, Array]:
        """The leave-one-out errors, and their standard deviations if the variance were 1."""
        precisions = self._solver.leave_one_out_precisions()
        return self._solution.weights / precisions, precisions**-0.5

    def _correlations(self, points: Array) -> Array:
        return self.correlation._matrix(points, self.X)

    def _points(self, X: ArrayLike) -> Array:
        return new_points(X, self.X.shape[1], self._runs.names)

    def _blocks(self, points: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Correlations r and trend terms f, for as many points at a time as fit in the cache."""
        correlations = self.correlation._correlations_with(self.X)
        for rows in _slices(len(points), max(2**17 // len(self.y), 256)):
            yield rows, correlations(points[rows]), self._runs.basis(points[rows])

    def _mean(self, r: Array, f: Array) -> Array:
        # Santner et al. (2014), eq. 3.3.7
        return f @ self._solution.beta + dgemv(1.0, r.T, self._solution.weights, trans=True)

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, summary(self)))

    def _repr_html_(self) -> str:
        return "\n".join(part._repr_html_() for part in summary(self))


def _slices(total: int, size: int) -> Iterator[slice]:
    with Progress("predicting", total, "points") as progress:
        for start in range(0, total, size):
            yield slice(start, start + size)
            progress.advance(min(size, total - start))
