"""An emulator as a sum of products of functions of one input (Santner et al. 2014, eq. 7.5.6).

    mean(x) = sum_i c_i prod_j g_ij(x_j)

There is a term for each run and one for each monomial of the trend. An average over independent
inputs then acts on each g_ij alone, and leaves a *row*: one number for each term.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dace._base.types import Array, IntArray
from dace.ch2_processes import Correlation, Product, Sum
from dace.ch2_processes.combinations import Restricted
from dace.ch2_processes.trend import PolynomialBasis
from dace.ch3_prediction import Kriging
from dace.ch3_prediction.data.gradients import GradientRuns
from dace.ch3_prediction.flat_kriging import FlatKriging
from dace.ch3_prediction.solvers.least_squares import EPSILON, rounding_level
from dace.ch5_designs import halton_sequence
from dace.ch7_sensitivity.inputs import Input, from_probabilities

BY_SAMPLING = "For indices by sampling, call sobol_indices(lambda X: model(X), bounds)."
PRECISION = 1e-5  # the rounding error allowed in the mean, as a share of its spread


def product_parts(correlation: Correlation) -> list[tuple[float, Correlation]]:
    """The correlation as a weighted sum of correlations that are products over the inputs."""
    if correlation._is_product:
        return [(1.0, correlation)]
    if isinstance(correlation, Restricted):
        return [(w, c.on(*correlation.columns)) for w, c in product_parts(correlation.correlation)]
    if not isinstance(correlation, Sum | Product):
        raise ValueError(f"{correlation!r} is not a product over the inputs. {BY_SAMPLING}")
    first, second = product_parts(correlation.first), product_parts(correlation.second)
    if isinstance(correlation, Product):
        return [(v * w, a * b) for v, a in first for w, b in second]
    share = correlation.weight
    assert share is not None
    return [(share * w, c) for w, c in first] + [((1 - share) * w, c) for w, c in second]


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms of a model: the runs' correlations, once for each part, and then the trend."""

    model: Kriging
    basis: PolynomialBasis
    shares: Array  # of the process variance, for each part of the correlation
    parts: tuple[Correlation, ...]

    @cached_property
    def coefficients(self) -> Array:
        solution = self.model._solution
        return np.r_[np.kron(self.shares, solution.weights), solution.beta]

    def values(self, column: int, x: Array) -> Array:
        """The (len(x), terms) values of every term's factor in one input."""
        lags = np.subtract.outer(x, self.model.X[:, column])
        scaled = (x - self.basis.centre[column]) / self.basis.radius[column]
        trend = scaled[:, None] ** self.basis.powers[:, column]
        return np.hstack([*(self._of_data(part, lags, column) for part in self.parts), trend])

    def _of_data(self, part: Correlation, lags: Array, column: int) -> Array:
        values, runs = part._along(lags, column, 0), self.model._runs
        if not isinstance(runs, GradientRuns):
            return values
        # A run's derivative in this input has a term too: the same product, differentiated here.
        each = np.repeat(values[:, :, None], len(runs.used), axis=2)
        for k in np.flatnonzero(runs.used == column + 1):
            each[:, :, k] = -runs.units[column] * part._along(lags, column, 1)
        return each.reshape(len(lags), -1)

    def mean(self, points: Array) -> Array:
        rows = np.prod([self.values(j, x) for j, x in enumerate(points.T)], axis=0)
        return rows @ self.coefficients

    @property
    def amplification(self) -> float:
        """How much an error in a row is magnified, in the mean or in its standard deviation."""
        inverse = np.linalg.norm(self.model._solver._inverse_factor)
        by_variance = np.sqrt(self.model.variance) * inverse
        return float(np.hypot(np.linalg.norm(self.coefficients), by_variance))

    def error_factors(self, rows: Array, known_trend: bool) -> tuple[Array, Array]:
        """V and U such that the rows' prior covariance falls by V'V - U'U, given the runs."""
        split = rows.shape[1] - len(self.basis.powers)
        r = self.shares @ rows[:, :split].reshape(len(rows), len(self.parts), -1)
        V, U = self.model._solver.error_factors(r, rows[:, split:])
        return V, U[:0] if known_trend else U

    def require_posterior(self) -> None:
        """Refuse a model whose uncertainty would be lost in the rounding of its variance."""
        lost = rounding_level(len(self.model.y)) * self.model.variance
        if lost > 1e-2 * self.model.y.var() > 0:
            raise _too_flat()


@dataclass(frozen=True, eq=False)
class SeriesTerms(Terms):
    """The terms exp(-t u^2) u^k of a model so flat that only its power series is accurate."""

    model: FlatKriging

    @cached_property
    def _kept(self) -> IntArray:
        sizes = np.abs(self.model._series._rounded)
        return np.flatnonzero(sizes > EPSILON * sizes.max())

    @cached_property
    def coefficients(self) -> Array:
        return self.model._series._rounded[self._kept]

    def values(self, column: int, x: Array) -> Array:
        series = self.model._flat.basis.series
        gaps = x[:, None] - series.centre[column]
        powers = series.powers[self._kept, column]
        return np.exp(-series.theta[column] * gaps**2) * (gaps / series.radius[column]) ** powers

    @property
    def amplification(self) -> float:
        return float(np.linalg.norm(self.coefficients))

    def require_posterior(self) -> None:
        raise _too_flat()


def _too_flat() -> ValueError:
    return ValueError(
        "This model's correlation is so flat that the uncertainty of its integrals is lost to "
        "rounding. Its plug-in indices are available. For intervals, bands or posterior means, "
        "refit with shorter correlation lengths, a rougher family or a larger trend."
    )


def terms_of(model: Kriging, inputs: Sequence[Input]) -> Terms:
    basis = model._runs.basis
    if not isinstance(basis, PolynomialBasis):
        raise ValueError(
            "The model's trend is a function, which cannot be integrated one input at a time. "
            f"If it is a polynomial, refit with its degree as the trend. {BY_SAMPLING}"
        )
    shares, parts = zip(*product_parts(model.correlation), strict=True)
    terms = Terms(model, basis, np.array(shares), parts)
    if not isinstance(model, FlatKriging):
        return terms
    # Such a model keeps its Cholesky solution too, which is often accurate enough for us.
    probes = from_probabilities(inputs, halton_sequence(64, len(inputs), rng=0))
    exact = model(probes)
    for candidate in (terms, SeriesTerms(model, basis, terms.shares, parts)):
        error = np.abs(candidate.mean(probes) - exact).max()
        if error <= PRECISION * exact.std() + 100 * EPSILON * np.abs(exact).max():
            return candidate
    raise ValueError(
        "At this theta the model's terms cancel beyond the precision of floating-point numbers "
        f"over these ranges. Narrow them, or use a larger theta. {BY_SAMPLING}"
    )
