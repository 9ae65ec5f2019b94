"""Kriging of values and first derivatives (Morris, Mitchell and Ylvisaker 1993, section 1)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from dace._base.checks import as_generator
from dace._base.labels import matched_rows
from dace._base.messages import column_label, listed, warn
from dace._base.progress import Progress, in_blocks
from dace._base.types import Array, ArrayLike, IntArray
from dace._store.records import Plain, plain
from dace.ch2_processes import Correlation
from dace.ch3_prediction.cautions import caution_about_runs, warn_of_misses, warn_of_no_variation
from dace.ch3_prediction.data.gradients import GradientRuns, prepare_with_gradients
from dace.ch3_prediction.data.runs import prepare
from dace.ch3_prediction.estimation.estimate import estimate
from dace.ch3_prediction.estimation.settings import Settings
from dace.ch3_prediction.kriging import Kriging
from dace.ch3_prediction.solvers.cholesky import CholeskySolver

# Gradients contradict the values if they make the leave-one-out error this many times larger,
# and are this many standard deviations from the slopes that the values alone suggest.
HARM, SURPRISE = 2.0, 4.0


@dataclass(frozen=True, eq=False, repr=False)
class GradientKriging(Kriging, kind="gradient kriging"):
    """The `Kriging` that `dace.fit(X, y, gradients=...)` returns.

    The predictor is unchanged but for its ingredients: the data are n (d + 1) values and
    derivatives, and R and r are their covariances (eqs. 1.18 to 1.21). `variance` has that
    count in place of n in its divisor, and `log_likelihood` is that of all the data, in the
    units in which they were given. `loo` leaves out a run's derivatives along with its value.
    """

    @property
    def _runs(self) -> GradientRuns:
        return cast(GradientRuns, self._cholesky.runs)

    @property
    def gradients(self) -> Array:
        """The (n, d) derivatives at the runs, as they were given; NaN where there is none."""
        return self._runs.gradients

    def weights(self, X: ArrayLike) -> Array:
        """Refused, since no weights on y alone give the prediction. See `joint_weights`."""
        raise ValueError(
            "This model was fitted with gradients, so its prediction is not a weighted sum of y "
            "alone. Use model.joint_weights(X), which has the weights on the gradients too."
        )

    def joint_weights(self, X: ArrayLike) -> Array:
        """The (m, n, 1 + d) weights on each run's value and then on its derivatives.

        `model(X)` is `np.tensordot(weights, np.column_stack([model.y, model.gradients]))`. A
        derivative that was not given has no weight.
        """
        on_data, runs = super().weights(X), self._runs
        result = np.zeros((len(on_data), *runs.used.shape))
        result[:, runs.used] = on_data
        return result * np.append(1.0, runs.units)

    def gradient_at(self, points: Array) -> Array:
        size = max(2**18 // (self._runs.used.size * (self.inputs.size + 1)), 1)
        return np.vstack(
            [self._solver.slopes(points[rows]) for rows in in_blocks(len(points), size)]
        )

    def refit(self, X: ArrayLike, y: ArrayLike, gradients: ArrayLike | None = None) -> Kriging:
        """The model fitted in the same way to other runs `X` and `y`, and any `gradients`."""
        noise, given = self._noise_for_refit(), self._with_our_inputs(X, y)
        if gradients is None:
            return Kriging._fit(prepare(*given, self.trend, noise), self._settings, as_generator(0))
        gradients = matched_rows(X, gradients, "gradients")
        runs = prepare_with_gradients(*given, gradients, self.trend, noise, self.correlation)
        return self._fit(runs, self._settings, as_generator(0))

    def _refit_rows(self, kept: IntArray) -> Kriging:
        noise = "fit" if self._runs.noise is None else self._runs.noise[kept]
        given = self.inputs.coded(self.X[kept]), self.y[kept], self.gradients[kept]
        runs = prepare_with_gradients(*given, self.trend, noise, self.correlation)
        return self._fit(replace(runs, rows=self.rows[kept]), self._settings, as_generator(0))

    def _blocks(self, points: Array) -> Iterator[slice]:
        return in_blocks(len(points), max(2**16 // len(self._runs.z), 64))

    def _record(self) -> Plain:
        return super()._record() | {"gradients": plain(self.gradients)}

    @classmethod
    def _checked(cls, solver: CholeskySolver, settings: Settings) -> Kriging:
        model = cls._of(solver, settings)
        runs = model._runs
        caution_about_runs(runs)
        _warn_of_ignored(runs, settings.families(runs.inputs)[0])
        if not runs.z.any():
            warn_of_no_variation(runs)
        elif not _warn_of_contradiction(model):
            advice = "Check the gradients, or try a rougher family or shorter correlation lengths."
            warn_of_misses(runs, solver.misses, advice)
        return model


def _warn_of_ignored(runs: GradientRuns, family: Correlation) -> None:
    def named(columns: np.ndarray) -> str:
        return listed(column_label(j, runs.inputs.given_names) for j in np.flatnonzero(columns))

    ignored, varies = ~runs.used[:, 1:].any(axis=0), np.ptp(runs.X, axis=0) > 0
    if constant := named(ignored & ~varies):
        warn(f"X is constant in {constant}, which the emulator ignores, with its gradients.")
    if unused := named(ignored & varies & np.nan_to_num(runs.gradients).any(axis=0)):
        warn(f"{family!r} does not vary with {unused}, so the gradients there are not used.")


def _warn_of_contradiction(model: GradientKriging) -> bool:
    """Right derivatives help to predict the values. Warn if these do harm, and say whether so."""
    runs, (n, d) = model._runs, model.X.shape
    if n < 5 or not np.ptp(runs.y) or len(runs.essential):
        return False
    check = "Check that gradients holds the derivatives of y in the units of X, column by column"
    left_out = model.loo()
    if n >= d + 3 and left_out.q2 < 1 - 1e-6 and (where := _disagreement(model, left_out.rmse)):
        warn(
            f"The gradients contradict the values of y, most of all in {where}. {check}; if it "
            "does, y has kinks or ripples too fine for these runs, and is better fitted without."
        )
    elif n >= 6 and not runs.noisy and left_out.q2 < 0.2:
        warn(
            f"The runs predict each other little better than their mean does. {check}; if it "
            "does, add runs or transform y."
        )
    else:
        return False
    return True


def _disagreement(model: GradientKriging, rmse: float) -> str:
    """Where the derivatives are farthest from the slopes of the values alone, if too far."""
    runs, noise = model._runs, model._runs.noise
    values = prepare(model.inputs.coded(model.X), model.y, 0, "fit" if noise is None else noise)
    alone = estimate(values, Settings(), as_generator(0), Progress("checking the gradients"))
    if rmse < HARM * np.sqrt(np.mean(alone.left_out()[0] ** 2)):
        return ""
    scores = np.zeros(model.X.shape)
    for j in np.flatnonzero(np.ptp(model.X, axis=0)):
        step = 0.02 * runs.units * (np.arange(len(runs.units)) == j)
        up, down = (alone.predict(model.X + h)[1] for h in (step, -step))
        share = up.share() + down.share() - 2 * alone.shares(up, down).diagonal()
        sd = np.sqrt(alone.variance * np.maximum(share, 0.0) + alone.resolution) / (2 * step[j])
        gaps = model.gradients[:, j] - alone.slopes(model.X)[:, j]
        scores[:, j] = np.where(runs.used[:, j + 1], gaps, 0) / (
            sd + 0.01 * model.y.std() / runs.units[j]
        )
    row, j = np.unravel_index(np.abs(scores).argmax(), scores.shape)
    if np.sqrt(np.mean(scores[:, j] ** 2)) < SURPRISE:
        return ""
    return f"{column_label(int(j), runs.inputs.given_names)} at row {runs.rows[row]}"
