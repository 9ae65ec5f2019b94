"""The integrated mean squared error of prediction (Sacks, Schiller and Welch 1989, eq. 2.8)."""

from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from math import prod

import numpy as np

from dace._base.boxes import as_box
from dace._base.checks import as_inputs, require_room
from dace._base.labels import column_names
from dace._base.messages import warn
from dace._base.types import Array, ArrayLike, Bounds
from dace.ch2_processes.combinations import Sum
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.trend import PolynomialBasis, Trend
from dace.ch3_prediction.solvers.least_squares import EPSILON, LeastSquares
from dace.ch6_criteria.many_digits import MOST_TERMS, in_many_digits
from dace.ch6_criteria.model import Model, as_given, as_model, gradient_at_points, slope, solve
from dace.ch6_criteria.region import Axis, Rule, Weight, as_axes
from dace.ch6_criteria.square_roots import from_columns, square_root_form
from dace.ch6_criteria.trace_form import Factor, Value, trace_form

ACCURACY = 1e-6  # relative; a result that may be worse comes with a warning
LARGEST_SWEEP = 2**27  # entries that the square root form may hold at once
LARGEST_GRID = 2**25  # points times terms times inputs


def imse(
    X: ArrayLike,
    correlation: Correlation,
    *,
    trend: Trend = 0,
    bounds: Bounds | None = None,
    weight: Weight = None,
    grid: int | None = None,
    noise: float = 0.0,
    true_correlation: Correlation | None = None,
) -> float:
    """The mean squared error of the BLUP, averaged over a box, in units of the process variance.

    This is J of Sacks, Schiller and Welch (1989), eq. 2.8. It needs no outputs. The result has
    six correct digits or more, or else comes with a warning.

    Parameters
    ----------
    X : the (n, d) runs, which may lie outside the box.
    correlation : the one that the predictor uses, with every parameter given.
    trend : None for a zero mean, the degree of a polynomial, or a function of X. A function,
        or a correlation that is not a product over the inputs, is integrated on a tensor grid,
        which is practical for two or three inputs.
    bounds : the box, as a (d, 2) array or a dictionary from names to (lower, upper). By default
        it is the unit cube. Equal limits hold an input fixed.
    weight : a function of one input, or a SciPy distribution: one for all inputs, a list with
        one for each, or a dictionary by name. The average is weighted by their product, which
        need not integrate to 1.
    grid : average over this many equally spaced values of each input, ends included, instead
        of integrating. The paper's tables agree with `grid=101`.
    noise : the variance of noise in the runs, over the process variance (eq. 2.2).
    true_correlation : the correlation of the process, if the predictor has it wrong.
    """
    runs = as_inputs(X)
    d = runs.shape[1]
    box, names = as_box(bounds, d, column_names(X, "X"))
    model = as_model(correlation, trend, noise, box, runs)
    truth = None if true_correlation is None else as_given(true_correlation, d, "true_correlation")
    axes = as_axes(box, d, weight, grid, names)
    criterion = Imse(model, axes, None if truth == correlation else truth)
    found = criterion.precisely(model.distinct(runs))
    if not found.within(ACCURACY):
        warn(
            f"Rounding may have spoilt this IMSE of {max(found.value, 0):.1e}: {correlation!r} is "
            "too smooth for runs this close together. Extra precision is available for the "
            f"Gaussian family with a polynomial trend, up to {MOST_TERMS} runs and trend terms."
        )
    return max(found.value, 0.0)


@dataclass(frozen=True, eq=False)
class Imse:
    """The IMSE as a function of the design. It has a gradient if `truth` is None.

    There are three ways to the same number, each slower and more accurate than the last:
    `trace_form`, `square_root_form` and `in_many_digits`. Each estimates its own rounding error.
    """

    model: Model
    axes: tuple[Axis, ...]
    truth: Correlation | None = None
    parts: int = 3  # see `Axis.rule`; a search makes do with 1

    def __call__(self, X: Array, tolerance: float = 1e-8) -> Value:
        """In double precision: the trace form if it meets the tolerance, or else square roots."""
        solver = self.model.factorize(X)
        R_true = None
        if self.truth is not None:
            R_true = self.truth._matrix(X, X) + self.model.noise * np.eye(len(X))
        if self._separates:
            found = self._input_by_input(X, solver, R_true, tolerance)
        else:
            found = self._on_tensor_grid(X, solver, R_true)
        # Jitter hides whatever the runs say along R's smallest eigenvectors.
        return replace(found, error=max(found.error, abs(found.value))) if solver.jitter else found

    def precisely(self, X: Array) -> Value:
        """With more digits than a float's, if they are needed and can be had."""
        found = self(X)
        if found.within(ACCURACY):
            return found
        return in_many_digits(self.model, self.axes, X, self.truth) or found

    @cached_property
    def _correlations(self) -> list[Correlation]:
        return [self.model.correlation] + ([] if self.truth is None else [self.truth])

    @cached_property
    def _separates(self) -> bool:
        products = all(each._is_product for each in self._correlations)
        return products and isinstance(self.model.basis, PolynomialBasis)

    @cached_property
    def _common_rules(self) -> list[Rule | None]:
        """Rules that serve every design. Where R has kinks, the nodes must follow the runs."""
        rules: list[Rule | None] = []
        for j, axis in enumerate(self.axes):
            features = [each._features(j) for each in self._correlations]
            lengths = np.ptp(axis.edges) / min(each.length for each in features)
            moves = not axis.grid and (lengths > 50 or any(each.kinks for each in features))
            everywhere = np.linspace(axis.edges[0], axis.edges[-1], 101)
            rules.append(None if moves else self._rule(j, everywhere))
        return rules

    def _rule(self, j: int, centres: Array) -> Rule:
        # A mixture of the two has the kinks and the peaks of both.
        both = self.model.correlation
        if self.truth is not None:
            both = Sum(both, self.truth, 0.5)
        return self.axes[j].rule(both, j, centres, self.parts)

    def _rules(self, X: Array) -> list[Rule]:
        return [rule or self._rule(j, X[:, j]) for j, rule in enumerate(self._common_rules)]

    def _input_by_input(
        self, X: Array, solver: LeastSquares, R_true: Array | None, tolerance: float
    ) -> Value:
        basis, size, factors = self.model.basis, sum(solver.Q.shape), []
        assert isinstance(basis, PolynomialBasis)
        for j, (nodes, weights) in enumerate(self._rules(X)):
            require_room(X.size * 2, len(nodes), "The integrals")
            gaps = np.subtract.outer(X[:, j], nodes)
            trend = ((nodes - basis.centre[j]) / basis.radius[j]) ** basis.powers[:, j, None]
            values = np.vstack([trend, *(each._along(gaps, j, 0) for each in self._correlations)])
            factors.append(Factor(values, weights, partial(slope, self.model.correlation, gaps, j)))
        slopes_at_runs = partial(self.model.slopes, X, X)
        inverse = solve(solver, np.eye(size))[0]
        found = trace_form(inverse, factors, slopes_at_runs, R_true, EPSILON)
        entries = sum(len(f.values) ** 2 * min(f.values.shape) for f in factors[1:])
        if found.within(tolerance) or entries > LARGEST_SWEEP:
            return found
        return square_root_form(solver, factors, slopes_at_runs, R_true)

    def _on_tensor_grid(self, X: Array, solver: LeastSquares, R_true: Array | None) -> Value:
        nodes, shares = zip(*self._rules(X), strict=True)
        count = prod(map(len, nodes))
        if count * sum(solver.Q.shape) * X.shape[1] > LARGEST_GRID:
            if self.parts > 1:
                found = replace(self, parts=1)._on_tensor_grid(X, solver, R_true)
                return replace(found, error=found.error + 1e-11)
            raise ValueError(
                "A trend given as a function, or a correlation that is not a product over the "
                f"inputs, is integrated on a tensor grid, here of {count:,} points, which is too "
                "many. Use a polynomial trend and a product correlation, or a small `grid`."
            )
        points = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(count, -1)
        weights = reduce(np.multiply.outer, shares).ravel()
        g = self.model.terms(X, points)
        if self.truth is not None:
            g = np.vstack([g, self.truth._matrix(X, points)])
        roots = np.sqrt(weights)
        value, error, u = from_columns(solver, g * roots, R_true)
        return Value(
            value, error, lambda: gradient_at_points(self.model, X, points, u / roots, weights)
        )
