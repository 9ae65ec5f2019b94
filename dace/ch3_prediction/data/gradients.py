"""Runs that also report first derivatives, checked and stacked into one vector of data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dace._base.checks import (
    as_finite,
    as_points,
    as_runs,
    column_label,
    column_names,
    frozen,
    listed,
)
from dace._base.labels import matched_rows
from dace._base.types import Array, IntArray, Names
from dace.ch2_processes import Correlation
from dace.ch2_processes.derivatives import (
    as_matrix,
    blocks,
    differentiable_members,
    require_differentiable,
)
from dace.ch2_processes.trend import Basis, require_enough_runs, trend_basis
from dace.ch3_prediction.data.limits import MATRICES_WITH_GRADIENTS, require_room_to_fit
from dace.ch3_prediction.data.runs import (
    LARGEST,
    Runs,
    _distinct_rows,
    _noise_variances,
    _ordinary_least_squares,
    _require_squarable,
)
from dace.ch3_prediction.solvers.least_squares import EPSILON


@dataclass(frozen=True, eq=False)
class GradientRuns(Runs):
    """`Runs` whose F and z have several rows for each run: its value, then its derivatives.

    That is the order of Morris, Mitchell and Ylvisaker (1993), eq. 1.8. Derivatives are taken
    per `units` of each input, so that they have the units of y whatever those of X.
    """

    gradients: Array  # (n, d), as given
    units: Array  # the range of each input
    used: IntArray  # which of a run's d + 1 numbers are data: 0, and j + 1 for input j

    @property
    def log_jacobian(self) -> float:
        """What takes a log-density of derivatives per `units` to one of derivatives as given."""
        return len(self.y) * float(np.log(self.units[self.used[1:] - 1]).sum())

    def matrix(self, array: Array) -> Array:
        """Blocks against these runs as a matrix, with a column for each datum."""
        return as_matrix(array if len(self.used) == array.shape[1] else array[:, self.used])

    def square(self, array: Array) -> Array:
        """Blocks of these runs against themselves, with a row and a column for each datum."""
        return self.matrix(array if len(self.used) == len(array) else array[self.used])

    def on_values(self, values: Array | float) -> Array:
        """A vector like z, with these numbers for the values and zeros for the derivatives."""
        result = np.zeros(len(self.z))
        result[:: len(self.used)] = values
        return result


def prepare_with_gradients(
    X: Any, y: Any, gradients: Any, trend: Any, noise: Any, family: Correlation
) -> GradientRuns:
    inputs, outputs, names = as_runs(X, y)
    n, d = inputs.shape
    slopes = _as_gradients(gradients, X, inputs.shape, names)
    what = f"Fitting {n:,} runs with {d:,} derivatives each"
    require_room_to_fit(n * (d + 1), what, MATRICES_WITH_GRADIENTS)
    _require_squarable(inputs, outputs, names)
    units = np.where(np.ptp(inputs, axis=0) > 0, np.ptp(inputs, axis=0), 1.0)
    _require_moderate(slopes, outputs, units, names)
    noise = matched_rows(X, noise, "noise")
    variances = _noise_variances(noise, n)
    rows = _without_repeats(inputs, outputs, slopes, variances)
    inputs, outputs, slopes = (frozen(values[rows]) for values in (inputs, outputs, slopes))
    variances = None if variances is None else frozen(variances[rows])

    used = _usable(family, inputs, units)
    basis = trend_basis(trend, inputs, len(used))
    F = _stacked_terms(basis, inputs, units, used)
    require_enough_runs(len(rows), F.shape[1], spare=1, per_run=len(used))
    data = np.column_stack([outputs, slopes * units])[:, used].ravel()
    ordinary_beta, _ = _ordinary_least_squares(F, data, len(rows))
    residual = data - F @ ordinary_beta
    spread = float(np.sqrt(np.mean(residual**2)))
    if spread <= 8 * EPSILON * np.abs(data).max():
        residual = np.zeros(len(data))
        spread = 1.0 if variances is None else float(np.sqrt(variances.mean())) or 1.0
    # The contrasts of the restricted likelihood are orthonormal in the user's units.
    given = _stacked_terms(basis, inputs, np.ones(d), used)
    by_size = np.argsort(-np.abs(given).max(axis=1, initial=0.0), kind="stable")
    log_det_gram = 2 * float(np.log(np.abs(np.linalg.qr(given[by_size])[1].diagonal())).sum())
    common = inputs, outputs, names, rows, variances, basis, F, log_det_gram, ordinary_beta
    return GradientRuns(*common, spread, residual / spread, slopes, units, used)


def _as_gradients(gradients: Any, X: Any, shape: tuple[int, ...], names: Names | None) -> Array:
    if callable(gradients) or isinstance(gradients, bool):
        raise TypeError(
            f"gradients must be the {shape} array of derivatives at the runs, such as "
            f"simulator.gradient(X), not {gradients!r}."
        )
    gradients = matched_rows(X, gradients, "gradients")
    labels = column_names(gradients, "gradients")
    # Columns named after the inputs are matched by name; others, such as "dy/dx1", by position.
    if names and labels and set(names) & set(labels):
        slopes = as_points(gradients, shape[1], names, "gradients")
    else:
        slopes = as_finite(gradients, "gradients", labels)
    if slopes.ndim == 1 and 1 in shape and slopes.size == np.prod(shape):
        slopes = slopes.reshape(shape)
    if slopes.shape != shape:
        advice = " It looks transposed: pass gradients.T." if slopes.shape == shape[::-1] else ""
        raise ValueError(
            f"gradients has shape {slopes.shape}, but X has shape {shape}. Give one row for "
            f"each run and one column for each input.{advice}"
        )
    return slopes


def _require_moderate(slopes: Array, y: Array, units: Array, names: Names | None) -> None:
    with np.errstate(over="ignore"):
        changes = np.abs(slopes) * units
    row, j = np.unravel_index(changes.argmax(), changes.shape)
    if changes[row, j] > LARGEST:
        raise ValueError(
            f"gradients is {slopes[row, j]:g} in row {row}, {column_label(int(j), names)}, too "
            "large to square. If that marks a failed run, remove it; otherwise rescale y."
        )
    if 0 < changes[row, j] < 1 / LARGEST and not y.any():
        raise ValueError("y is zero and gradients are too small to square; rescale them.")


def _without_repeats(X: Array, y: Array, slopes: Array, noise: Array | None) -> IntArray:
    """The rows to keep. Derivatives are exact, so a run can tell us them only once."""
    _, first, group = np.unique(X, axis=0, return_index=True, return_inverse=True)
    original = first[group.ravel()]
    same = np.isclose(slopes, slopes[original], rtol=4 * EPSILON, atol=0).all(axis=1)
    if not same.all():
        row = int(same.argmin())
        raise ValueError(
            f"Rows {original[row]} and {row} of X are the same run, but their gradients differ. "
            "Gradients are taken to be exact: remove the wrong row, or average the two."
        )
    replicated = np.isclose(y, y[original], rtol=4 * EPSILON, atol=0).all()
    rows = _distinct_rows(X, y, noise) if replicated else np.arange(len(X))
    if len(rows) > len(first):
        group_rows = np.flatnonzero(original == np.bincount(original).argmax())
        if not replicated:
            row = int(np.abs(y - y[original]).argmax())
            group_rows = np.flatnonzero(original == original[row])
        raise ValueError(
            f"Rows {listed(group_rows)} of X are the same run, with "
            f"{'noise in y' if replicated else 'different y'}, but gradients can be given only "
            "once for a run. Keep one row, with the average y (and its variance as noise)."
        )
    return rows


def _usable(family: Correlation, X: Array, units: Array) -> IntArray:
    """Check the family. It gives no slope to an input that it ignores, so those are not data."""
    family._require_inputs(X.shape[1])
    space = differentiable_members(family)._search_space(X)
    typical = space.correlation(np.array([c.guesses[0] for c in space.coordinates]))
    require_differentiable(family, typical)
    return np.flatnonzero(blocks(typical, X[:1], X[:1], units)[:, :, 0, 0].diagonal() > 0)


def _stacked_terms(basis: Basis, X: Array, units: Array, used: IntArray) -> Array:
    """The trend's terms and their derivatives; for a constant, the v of eq. 1.17."""
    terms = np.concatenate([basis(X)[:, None], (basis.gradient(X) * units).swapaxes(1, 2)], axis=1)
    return terms[:, used].reshape(len(X) * len(used), terms.shape[2])
