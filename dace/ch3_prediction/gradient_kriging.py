"""Kriging of values and first derivatives (Morris, Mitchell and Ylvisaker 1993, section 1)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dace._base.checks import column_label, listed, require_room, warn
from dace._base.types import Array
from dace.ch2_processes import Correlation
from dace.ch2_processes.derivatives import blocks
from dace.ch3_prediction.cautions import caution_about_headings
from dace.ch3_prediction.data.gradients import GradientRuns
from dace.ch3_prediction.data.runs import essential_runs
from dace.ch3_prediction.estimation.gradient_objective import whole_run_errors
from dace.ch3_prediction.kriging import Kriging, _slices


@dataclass(frozen=True, eq=False, repr=False)
class GradientKriging(Kriging):
    """The `Kriging` that `dace.fit(X, y, gradients=...)` returns.

    The predictor is unchanged but for its ingredients: the data are n (d + 1) values and
    derivatives, and R and r are their covariances (eqs. 1.18 to 1.21). `variance` has that
    count in place of n in its divisor, and `log_likelihood` is that of all the data, in the
    units in which they were given. `loo` leaves out a run's derivatives along with its value.
    """

    _runs: GradientRuns

    @property
    def gradients(self) -> Array:
        """The (n, d) derivatives at the runs, as they were given."""
        return self._runs.gradients

    def weights(self, X: ArrayLike) -> Array:
        """Refused, since no weights on y alone give the prediction. See `joint_weights`."""
        raise ValueError(
            "This model was fitted with gradients, so its prediction is not a weighted sum of y "
            "alone. Use model.joint_weights(X), which has the weights on the gradients too."
        )

    def joint_weights(self, X: ArrayLike) -> Array:
        """The (m, n, 1 + d) weights on each run's value and then on its derivatives.

        `model(X)` is `np.tensordot(weights, np.column_stack([model.y, model.gradients]))`.
        """
        points, runs, (n, d) = self._points(X), self._runs, self.X.shape
        require_room(len(points), n * (d + 1), "The weights")
        result = np.zeros((len(points), n, d + 1))
        for rows, r, f in self._blocks(points):
            result[rows, :, runs.used] = self._solver.predictor_weights(r, f).reshape(len(f), n, -1)
        return result * np.append(1.0, runs.units)

    def gradient(self, X: ArrayLike) -> Array:
        """The (m, d) partial derivatives of the mean at points `X`; at the runs, those given."""
        points, runs, (n, d) = self._points(X), self._runs, self.X.shape
        weights, result = self._solution.weights.reshape(n, -1), np.empty(points.shape)
        for rows in _slices(len(points), max(2**18 // (n * (d + 1) ** 2), 1)):
            dr = blocks(self.correlation, points[rows], self.X, runs.units)[1:, runs.used]
            result[rows] = np.einsum("pqmn,nq->mp", dr, weights) / runs.units
            result[rows] += self._solution.beta @ runs.basis.gradient(points[rows])
        return result

    @cached_property
    def _left_out(self) -> tuple[Array, Array]:
        errors, covariances = whole_run_errors(self._solver, self._solution.weights, len(self.y))
        return errors[:, 0], np.sqrt(covariances[:, 0, 0])

    def _correlations(self, points: Array) -> Array:
        require_room(len(points), len(self._runs.z), "The correlations with the data")
        array = blocks(self.correlation, points, self.X, self._runs.units, slopes=False)
        return self._runs.matrix(array)

    def _blocks(self, points: Array) -> Iterator[tuple[slice, Array, Array]]:
        for rows in _slices(len(points), max(2**16 // len(self._runs.z), 64)):
            yield rows, self._correlations(points[rows]), self._runs.basis(points[rows])


def caution_with_gradients(model: GradientKriging, family: Correlation) -> None:
    """Warn about a fit that succeeded but should not be trusted blindly."""
    runs, d = model._runs, model.X.shape[1]
    ignored = np.setdiff1d(np.arange(d), runs.used - 1)
    varies = np.ptp(runs.X, axis=0) > 0

    def named(columns: Array) -> str:
        return listed(column_label(int(j), runs.names) for j in columns)

    caution_about_headings(runs)
    if constant := named(ignored[~varies[ignored]]):
        warn(f"X is constant in {constant}, which the emulator ignores, with its gradients.")
    if unused := named(ignored[varies[ignored] & runs.gradients[:, ignored].any(axis=0)]):
        warn(f"{family!r} does not vary with {unused}, so the gradients there are not used.")
    if not runs.z.any():
        what = "fitted exactly by the trend" if runs.gradients.any() else "constant"
        warn(f"y is {what}, so nothing could be estimated about its variation.")
    elif _predicts_little(model):
        warn(
            "The runs predict each other little better than their mean does. Check that "
            "gradients holds the derivatives of y in the units of X, column by column; if it "
            "does, add runs or transform y."
        )
    elif model.jitter:
        # Jitter acts like noise: each datum is missed by its jitter times its weight.
        variances = blocks(model.correlation, runs.X[:1], runs.X[:1], runs.units)[:, :, 0, 0]
        weights = model._solution.weights.reshape(len(runs.y), -1)
        misses = model.jitter * np.abs(weights * variances.diagonal()[runs.used]).max(axis=1)
        if misses.max() > 1e-3 * runs.spread:
            warn(
                f"The emulator misses the value or gradient in row {runs.rows[misses.argmax()]} "
                f"by {misses.max() / runs.spread:.1%} of the spread of the data, because the "
                "correlation matrix is singular to working precision. Check the gradients, or "
                "try a rougher family or shorter correlation lengths."
            )


def _predicts_little(model: GradientKriging) -> bool:
    """Whether leave-one-out is little better than the mean, with enough runs to tell."""
    runs = model._runs
    if len(runs.y) < 6 or np.any(model.noise) or not np.ptp(runs.y) or len(essential_runs(runs)):
        return False
    return model.loo().q2 < 0.2
