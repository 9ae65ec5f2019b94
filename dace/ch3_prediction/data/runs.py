"""The runs of an experiment, checked and made ready for estimation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dace._base.checks import (
    as_points,
    as_runs,
    column_label,
    frozen,
    in_range,
    listed,
)
from dace._base.copying import StaysFrozen
from dace._base.labels import matched_rows
from dace._base.types import Array, IntArray, Names
from dace.ch2_processes.trend import Basis, require_enough_runs, trend_basis
from dace.ch3_prediction.data.limits import require_room_to_fit
from dace.ch3_prediction.solvers.least_squares import EPSILON, Solution

LARGEST = 1e130


@dataclass(frozen=True, eq=False)
class Runs(StaysFrozen):
    """Distinct runs, with y = F ordinary_beta + spread * z.

    Estimation sees only z, which has mean square 1. Taking out the ordinary least squares
    trend changes no estimate, and keeps a large offset in y from swamping its variation.
    """

    X: Array
    y: Array
    names: Names | None
    rows: IntArray  # where each run stood in the caller's X
    noise: Array | None  # one variance for each run; None if it is to be estimated
    basis: Basis
    F: Array
    log_det_gram: float  # log det F'F
    ordinary_beta: Array
    spread: float
    z: Array  # all zero if the trend fits y exactly

    @property
    def constant_columns(self) -> str:
        constant = np.flatnonzero(np.ptp(self.X, axis=0) == 0)
        return listed(column_label(int(j), self.names) for j in constant)

    def in_units_of_y(self, scaled: Solution) -> Solution:
        """The solution for y, given that for z."""
        return Solution(
            self.ordinary_beta + self.spread * scaled.beta,
            self.spread * scaled.weights,
            self.spread**2 * scaled.sum_of_squares,
        )


def prepare(X: Any, y: Any, trend: Any, noise: Any) -> Runs:
    inputs, outputs, names = as_runs(X, y)
    require_room_to_fit(len(inputs), f"Fitting {len(inputs):,} runs")
    _require_squarable(inputs, outputs, names)
    noise = matched_rows(X, noise, "noise")
    variances = _noise_variances(noise, len(inputs))
    rows = _distinct_rows(inputs, outputs, variances)
    inputs, outputs = frozen(inputs[rows]), frozen(outputs[rows])
    variances = None if variances is None else frozen(variances[rows])

    basis = trend_basis(trend, inputs)
    F = basis(inputs)
    require_enough_runs(len(F), F.shape[1], spare=1)
    ordinary_beta, log_det_gram = _ordinary_least_squares(F, outputs)
    residual = outputs - F @ ordinary_beta
    spread = float(np.sqrt(np.mean(residual**2)))
    if spread <= 8 * EPSILON * np.abs(outputs).max():
        residual = np.zeros(len(rows))
        spread = 1.0 if variances is None else float(np.sqrt(variances.mean())) or 1.0
    z = residual / spread
    return Runs(
        inputs, outputs, names, rows, variances, basis, F, log_det_gram, ordinary_beta, spread, z
    )


def new_points(X: Any, d: int, names: Names | None) -> Array:
    """Points to predict at, as an (m, d) array."""
    points = as_points(X, d, names)
    if points.size and max(points.max(), -points.min()) > LARGEST:
        row = np.abs(points).max(axis=1).argmax()
        raise ValueError(
            f"X is {points[row].tolist()} in row {row}, too far from the runs to compute "
            "with. If that marks a missing value, remove the row."
        )
    return points


def _require_squarable(X: Array, y: Array, names: Names | None) -> None:
    """Variances and rates are squares of the data's sizes, and must fit in a float."""
    row = np.abs(y).argmax()
    if abs(y[row]) > LARGEST:
        raise ValueError(
            f"y is {y[row]:g} in row {row}, too large to square. If that marks a failed "
            "run, remove it; otherwise rescale y."
        )
    if 0 < abs(y[row]) < 1 / LARGEST:
        raise ValueError(f"y is at most {abs(y[row]):g} in size, too small to square; rescale it.")
    for j, size in enumerate(np.abs(X).max(axis=0).tolist()):
        if size and not 1 / LARGEST <= size <= LARGEST:
            raise ValueError(
                f"The largest value in {column_label(j, names)} of X has size {size:g}, which "
                "cannot be squared. If it marks a failed run, remove that; otherwise rescale X."
            )


def _noise_variances(noise: Any, n: int) -> Array | None:
    if noise is None or isinstance(noise, str | bool):
        if noise != "fit":
            raise ValueError(
                f'noise must be a variance, one for each run, or "fit", not {noise!r}.'
            )
        return None
    variances = in_range(noise, "noise", 0, np.inf, "[)")
    if variances.ndim == 0:
        return np.full(n, variances)
    if variances.shape not in ((n,), (n, 1)):
        raise ValueError(f"noise has shape {variances.shape}, but there are {n} runs.")
    return variances.reshape(n)


def _distinct_rows(X: Array, y: Array, noise: Array | None) -> IntArray:
    """The rows to keep. A noise-free run tells us nothing the second time."""
    everything = np.arange(len(X))
    if np.diff(np.sort(X[:, 0])).all():
        return everything
    exact = everything if noise is None else np.flatnonzero(noise == 0)
    _, first, group = np.unique(X[exact], axis=0, return_index=True, return_inverse=True)
    original = exact[first[group.ravel()]]
    conflicts = np.flatnonzero(~np.isclose(y[exact], y[original], rtol=4 * EPSILON, atol=0))
    if not len(conflicts):
        return np.setdiff1d(everything, exact[original != exact])
    if noise is None:
        return everything  # true replicates, which are the best evidence about the noise
    a, b = original[conflicts[0]], exact[conflicts[0]]
    raise ValueError(
        f"Rows {a} and {b} of X are the same run, but y is {y[a]} in one and {y[b]} in the "
        'other. If the simulator is random, pass noise="fit"; otherwise remove the wrong row.'
    )


def _ordinary_least_squares(F: Array, y: Array, runs: int | None = None) -> tuple[Array, float]:
    n, p = F.shape
    if p == 0:
        return np.empty(0), 0.0
    lengths = np.linalg.norm(F, axis=0)
    U, s, Vt = np.linalg.svd(F / np.where(lengths > 0, lengths, 1), full_matrices=False)
    rank = int(np.sum(s > 1e-12 * s[0]))
    if rank < p:
        raise ValueError(
            f"The trend has {p} terms, but only {rank} are independent at these {runs or n} runs. "
            "Use a smaller trend, or add runs at other values of the inputs."
        )
    pseudoinverse = (Vt.T / s / lengths[:, None]) @ U.T
    beta = pseudoinverse @ y
    beta += pseudoinverse @ (y - F @ beta)  # a second pass recovers the last digits of an offset
    return beta, 2 * float(np.log(s).sum() + np.log(lengths).sum())


def essential_runs(runs: Runs) -> IntArray:
    """The rows without which the trend could not be estimated: those of leverage 1."""
    Q, n = np.linalg.qr(runs.F)[0], len(runs.y)
    if len(Q) > n and Q.size:  # a run's derivatives are left out with it
        leverage = np.linalg.norm(Q.reshape(n, -1, Q.shape[1]), 2, axis=(1, 2)) ** 2
    else:
        leverage = np.sum(Q[:n] ** 2, axis=1)
    return runs.rows[leverage > 1 - 1e-10]
