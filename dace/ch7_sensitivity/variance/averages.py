"""An emulator averaged over its inputs, and the variances of what is left (section 7.5)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import prod

import numpy as np

from dace._base.checks import require_room
from dace._base.progress import tracked
from dace._base.square_roots import product_root
from dace._base.types import Array
from dace.ch2_processes import Correlation
from dace.ch3_prediction import Emulator
from dace.ch3_prediction.products import Terms
from dace.ch5_designs import halton_sequence
from dace.ch7_sensitivity.inputs import Input, from_probabilities
from dace.ch7_sensitivity.variance.square_roots import (
    INTEGRATING,
    Factor,
    Square,
    all_but_one,
    factor,
    mean_square,
    times,
    variance_over,
)

# Squaring a row of size s costs about eps (s |c|)^2, which this keeps near 1e-11 of the variance.
HARMLESS = 200.0


def smoothed(part: Correlation, column: int, x: Array, nodes: Array, weights: Array) -> Array:
    """R(x - nodes) @ weights in one input, a block of x at a time."""
    size = max(2**17 // len(nodes), 1)
    blocks = (np.subtract.outer(x[k : k + size], nodes) for k in range(0, len(x), size))
    return np.concatenate([part.along(lags, column) @ weights for lags in blocks])


@dataclass(frozen=True, eq=False)
class Averages:
    """One model over one distribution of the inputs.

    Each variance is that of the predicted mean or, if `posterior`, its expectation over all the
    functions that the runs leave possible (Santner et al. 2014, Theorem 7.1).
    """

    model: Emulator
    terms: Terms
    inputs: Sequence[Input]
    posterior: bool = True
    known_trend: bool = False

    @cached_property
    def rules(self) -> list[tuple[Array, Array]]:
        """The (nodes, weights) for each input."""
        columns = enumerate(zip(self.inputs, self.model.X.T, strict=True))
        rules = [each.quadrature(self.terms.solver.correlation, x, j) for j, (each, x) in columns]
        most = max(len(nodes) for nodes, _ in rules)
        require_room(most, 4 * len(self.terms.coefficients), INTEGRATING)
        return rules

    @cached_property
    def means(self) -> Array:
        """The (d, terms) average of each factor."""
        return np.array([w @ self.terms.values(j, x) for j, (x, w) in enumerate(self.rules)])

    @cached_property
    def factors(self) -> list[Factor]:
        spread = float(self.model.y.std())
        harmless = HARMLESS * spread / (self.terms.amplification or 1.0)
        rules = tracked(list(enumerate(self.rules)), "integrating", "inputs")
        return [factor(self.terms.values(j, x), w, harmless) for j, (x, w) in rules]

    @cached_property
    def doubles(self) -> Array:
        """The (d, parts) averages of R(s - t) over two independent values of an input."""
        # The same rule as for the other averages, so that their differences stay variances.
        return np.array(
            [
                [w @ smoothed(part, j, x, x, w) for part in self.terms.parts]
                for j, (x, w) in tracked(list(enumerate(self.rules)), "integrating", "inputs")
            ]
        )

    @cached_property
    def mean(self) -> float:
        return float(self.without(())[0] @ self.terms.coefficients)

    def without(self, columns: Sequence[int]) -> Array:
        """The row for the average over all inputs but these."""
        return np.delete(self.means, list(columns), axis=0).prod(axis=0, keepdims=True)

    @cached_property
    def variance(self) -> float:
        return self._closed(range(len(self.inputs)))

    def singles(self) -> Array:
        """The (2, d) first-order and total variances of each input."""
        found, held = [], all_but_one(Square(np.ones_like(self.means[:1])), self.factors)
        for j in tracked(range(len(self.inputs)), "Sobol' indices", "inputs"):
            total = self._variance(times(next(held), self.factors[j]), self._prior([j]))
            found.append((self._closed([j]), total))
        return np.transpose(found)

    def group(self, columns: Sequence[int]) -> Array:
        """The closed variance, and what is left on average when all other inputs are fixed."""
        others = [each for j, each in enumerate(self.factors) if j not in columns]
        held = mean_square(Square(np.ones_like(self.means[:1])), others)
        square = variance_over(held, [self.factors[j] for j in columns])
        return np.array([self._closed(columns), self._variance(square, self._prior(columns))])

    def pairs(self) -> Array:
        """The (d, d) variances of the centred interactions of two inputs, eq. 7.4.11."""
        pairs = np.zeros((len(self.inputs),) * 2)
        for j, k in tracked(list(combinations(range(len(pairs)), 2)), "interactions", "pairs"):
            square = times(times(Square(self.without([j, k])), self.factors[j]), self.factors[k])
            prior = self._prior([j], held=[j, k]) * self._prior([k])
            pairs[j, k] = pairs[k, j] = self._variance(square, prior)
        return pairs

    def effect(self, grid: dict[int, Array], centred: bool) -> tuple[Array, Array]:
        """The mean and variance of an effect, flattened (eqs. 7.5.7 to 7.5.13)."""
        terms, rows = self.terms, self.without(list(grid))
        require_room(prod(map(len, grid.values())), 4 * rows.size, "The effect")
        prior = np.delete(self.doubles, list(grid), axis=0).prod(axis=0, keepdims=True)
        for j, x in grid.items():
            values, own = terms.values(j, x), np.ones((len(x), len(terms.parts)))
            if centred:
                values -= self.means[j]
                cross = [smoothed(part, j, x, *self.rules[j]) for part in terms.parts]
                own += self.doubles[j] - 2 * np.transpose(cross)
            rows, prior = product_root(rows, values), product_root(prior, own)
        V, U = terms.error_factors(rows, self.known_trend)
        share = prior @ terms.shares - np.sum(V**2, axis=0) + np.sum(U**2, axis=0)
        return rows @ terms.coefficients, terms.variance * np.maximum(share, 0.0)

    def _closed(self, columns: Sequence[int]) -> float:
        """The variance of the average over all the other inputs: v^u of eq. 7.4.21."""
        square = variance_over(Square(self.without(columns)), [self.factors[j] for j in columns])
        return self._variance(square, self._prior(columns, held=columns))

    def _prior(self, columns: Sequence[int], held: Sequence[int] | None = None) -> Array:
        """Each part's prior variance over some inputs, once averaged over all but those `held`."""
        if not self.posterior:
            return np.zeros(1)
        prior = 1 - self.doubles[list(columns)].prod(axis=0)
        if held is None:
            return prior
        return prior * np.delete(self.doubles, list(held), axis=0).prod(axis=0)

    def _variance(self, square: Square, prior: Array) -> float:
        of_mean = square.form(self.terms.coefficients)
        if not self.posterior:
            return of_mean
        # What the emulator's own error adds: the braces with a trace in eq. 7.5.27.
        share = self.terms.shares @ prior - np.sum(self._explained * square.rest)
        if len(square.root):
            V, U = self.terms.error_factors(square.root, self.known_trend)
            share += np.sum(U**2) - np.sum(V**2)
        # As in `Kriging.predict`, a share that is truly 1 - 1 can be rounded to just below zero.
        return of_mean + self.terms.variance * max(float(share), 0.0)

    @cached_property
    def _explained(self) -> Array:
        """The matrix M such that the runs lower the prior variance of a row r by r M r'."""
        V, U = self.terms.error_factors(np.eye(self.means.shape[1]), self.known_trend)
        return V.T @ V - U.T @ U


def averages_of(model: Emulator, inputs: Sequence[Input]) -> list[Averages]:
    """The `Averages` of each of the model's sums of products; none if it has to be sampled."""
    probes = from_probabilities(inputs, halton_sequence(64, len(inputs), rng=0))
    return [Averages(model, terms, inputs) for terms in model.product_terms(probes)]


def with_posterior(averages: list[Averages]) -> list[Averages]:
    """The same, or none if the uncertainty of their integrals is lost to rounding."""
    return averages if all(each.terms.has_posterior for each in averages) else []
