"""Sensitivity measures from a linear regression on the inputs, or on their ranks (section 7.2)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc
from scipy.stats import rankdata

from dace._base.checks import as_flag, as_number, as_runs, frozen
from dace._base.messages import listed, warn
from dace._base.suspicious import warn_of_outliers, warn_of_ties
from dace._base.tables import Table, Tabulated, table
from dace._base.types import Array, ArrayLike, IntArray, Names
from dace.ch7_sensitivity.inputs import as_names
from dace.ch7_sensitivity.rounding import is_constant

POOR_FIT = 0.7  # the usual rule of thumb for R^2
EXACT = 1e-24  # a share of the variance of y that is only rounding error


@dataclass(frozen=True, eq=False, repr=False)
class RegressionMeasures(Tabulated):
    """Three measures of each input's linear effect, and the R^2 that says whether to trust them.

    Attributes
    ----------
    correlation : (d,) correlations of the inputs with the output.
    standardized : (d,) coefficients with every variable scaled to standard deviation 1.
    partial : (d,) correlations once the other inputs have been regressed out of both.
    ranks : whether all of this was done on the ranks.
    """

    input_names: Names
    correlation: Array
    standardized: Array
    partial: Array
    r2: float
    ranks: bool

    def _tables(self) -> list[Table]:
        rows = zip(self.input_names, self.correlation, self.standardized, self.partial, strict=True)
        header = ("input", "correlation", "standardized coefficient", "partial correlation")
        fit = [("R² of the ranks" if self.ranks else "R²", self.r2)]
        return [table(header, rows, "+.3f"), table((), fit, ".3f")]


@dataclass(frozen=True, eq=False, repr=False)
class StepwiseEntry(Tabulated):
    """The inputs in the order in which they entered a regression.

    Attributes
    ----------
    order : their positions. Inputs that never entered are left out.
    r2, p_values : R^2 after each entry, and the p-value of its F test.
    """

    input_names: Names
    order: tuple[int, ...]
    r2: Array
    p_values: Array
    ranks: bool

    def _tables(self) -> list[Table]:
        shown = [f"{p:.3f}" if p >= 0.001 else "< 0.001" for p in self.p_values]
        rows = zip([self.input_names[j] for j in self.order], self.r2, shown, strict=True)
        return [
            table(("enters", "R² of the ranks" if self.ranks else "R²", "p-value"), rows, ".3f")
        ]


def _standardized(
    inputs: Array, outputs: Array, labels: Names, ranks: bool
) -> tuple[Array, Array, IntArray]:
    """The varying inputs and the output, centred and of length 1; and which inputs vary."""
    data = np.column_stack([inputs, outputs])
    if len(data) < 3:
        raise ValueError(f"X has {len(data)} runs, but a regression needs at least 3.")
    *constant, flat = map(is_constant, data.T)
    if flat:
        raise ValueError(
            "y is constant, apart from any rounding error: there is nothing to explain."
        )
    if all(constant):
        raise ValueError("X is constant in every input, so it can explain nothing.")
    if any(constant):
        chosen = (repr(labels[j]) for j in np.flatnonzero(constant))
        warn(f"X is constant in {listed(chosen)}, whose effect cannot be seen. It is ignored.")
    if not as_flag(ranks, "ranks"):  # a rank does not care how far out a value lies
        warn_of_outliers(inputs, outputs)
    varying = np.flatnonzero(np.logical_not(constant))
    data = data[:, [*varying, -1]]
    data = rankdata(data, axis=0) if ranks else data
    data = (data - data.mean(axis=0)) / np.ptp(data, axis=0)
    data /= np.linalg.norm(data, axis=0)
    return data[:, :-1], data[:, -1], varying


def _warn_if_poor(unexplained: float, n: int, terms: int, ranks: bool) -> None:
    # Any d inputs explain about d / n of anything, so the judgement allows for that.
    adjusted = 1 - unexplained * (n - 1) / (n - 1 - terms)
    if adjusted < POOR_FIT:
        advice = "Use" if ranks else "If the output is monotone, try ranks=True; otherwise use"
        warn(
            f"The linear fit is poor: R² is {1 - unexplained:z.2f}, or {adjusted:z.2f} adjusted "
            f"for its number of terms. These measures may miss inputs that matter. {advice} "
            "sobol_indices on an emulator."
        )


def regression_measures(
    X: ArrayLike, y: ArrayLike, *, ranks: bool = False, input_names: Iterable[str] | None = None
) -> RegressionMeasures:
    """Correlations, standardized regression coefficients and partial correlations.

    They come from the first-order model of Santner et al. (2014), eq. 7.2.1, fitted to the
    (n, d) runs X and outputs y or, with `ranks`, to their ranks. A warning says if that model
    fits poorly. `input_names` labels the inputs if X is not a data frame. A constant input
    gets a warning, and measures of 0.
    """
    inputs, outputs, found = as_runs(X, y)
    labels = as_names(input_names, found, inputs.shape[1])
    Z, z, varying = _standardized(inputs, outputs, labels, ranks)
    n, d = Z.shape
    if n < d + 2:
        raise ValueError(
            f"X has {n} runs, but a regression on {d} inputs needs {d + 2}. Try stepwise_entry."
        )
    U, s, Vt = np.linalg.svd(Z, full_matrices=False)
    if s[-1] < 1e-10:
        tied = listed(repr(labels[j]) for j in varying[np.abs(Vt[-1]) > 1e-6])
        raise ValueError(f"The inputs {tied} are collinear, so their effects cannot be told apart.")
    warn_of_ties(inputs, labels)
    coefficients = Vt.T @ (z @ U / s)
    unexplained = float(np.sum((z - Z @ coefficients) ** 2))
    # The signed length of what an input explains that the others do not.
    own = coefficients / np.linalg.norm(Vt / s[:, None], axis=0)
    left = own**2 + unexplained
    partial = np.where(left > EXACT, own / np.sqrt(np.maximum(left, EXACT)), 0.0)
    _warn_if_poor(unexplained, n, d, ranks)
    measures = np.zeros((3, len(labels)))
    measures[:, varying] = z @ Z, coefficients, partial
    correlation, standardized, partial = frozen(measures)
    return RegressionMeasures(labels, correlation, standardized, partial, 1 - unexplained, ranks)


def stepwise_entry(
    X: ArrayLike,
    y: ArrayLike,
    *,
    ranks: bool = False,
    level: float = 0.95,
    input_names: Iterable[str] | None = None,
) -> StepwiseEntry:
    """Enter the inputs one by one, each time the one that raises R^2 most.

    It stops when that input's F test is not significant at `level`. There may be more inputs
    than runs. The other arguments are as for `regression_measures`.
    """
    level = as_number(level, "level", 0, 1)
    inputs, outputs, found = as_runs(X, y)
    labels = as_names(input_names, found, inputs.shape[1])
    Z, residual, varying = _standardized(inputs, outputs, labels, ranks)
    warn_of_ties(inputs, labels)
    order: list[int] = []
    r2, p_values = [], []
    while (freedom := len(Z) - len(order) - 2) > 0 and residual @ residual > EXACT:
        # Z holds what is left of each input after regression on those that have entered.
        lengths = np.linalg.norm(Z, axis=0)
        directions = Z / np.where(lengths > 1e-10, lengths, np.inf)
        gains = residual @ directions
        best = int(np.abs(gains).argmax())
        after = residual - gains[best] * directions[:, best]
        p_value = fdtrc(1, freedom, freedom * gains[best] ** 2 / max(after @ after, EXACT))
        if p_value >= 1 - level:
            break
        residual, Z = after, Z - np.outer(directions[:, best], directions[:, best] @ Z)
        order.append(int(varying[best]))
        r2.append(1 - residual @ residual)
        p_values.append(p_value)
    _warn_if_poor(float(residual @ residual), len(Z), len(order), ranks)
    return StepwiseEntry(labels, tuple(order), frozen(r2), frozen(p_values), ranks)
