"""An emulator averaged over its inputs, and the variances of what is left (section 7.5)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dace._base.checks import emulator_advice, listed, require_room, warn
from dace._base.progress import tracked
from dace._base.types import Array, Bounds
from dace.ch2_processes import Correlation
from dace.ch3_prediction import Kriging
from dace.ch3_prediction.products import Terms
from dace.ch4_bayes import Posterior
from dace.ch5_designs import halton_sequence
from dace.ch7_sensitivity.inputs import Input, Marginals, as_varying, from_probabilities
from dace.ch7_sensitivity.variance.square_roots import (
    INTEGRATING,
    Factor,
    all_but_one,
    factor,
    mean_square,
    times,
    variance_over,
)

# Squaring a row of size s costs about eps (s |c|)^2, which this keeps near 1e-11 of the variance.
HARMLESS = 200.0
MODELS = 32  # how many of a `Posterior`'s draws are averaged over


def smoothed(part: Correlation, column: int, x: Array, nodes: Array, weights: Array) -> Array:
    """R(x - nodes) @ weights in one input, a block of x at a time."""
    size = max(2**17 // len(nodes), 1)
    blocks = (np.subtract.outer(x[k : k + size], nodes) for k in range(0, len(x), size))
    return np.concatenate([part._along(lags, column, 0) @ weights for lags in blocks])


@dataclass(frozen=True, eq=False)
class Averages:
    """One model over one distribution of the inputs.

    Each variance is that of the predicted mean or, if `posterior`, its expectation over all the
    functions that the runs leave possible (Santner et al. 2014, Theorem 7.1).
    """

    terms: Terms
    rules: tuple[tuple[Array, Array], ...]  # (nodes, weights) for each input
    posterior: bool
    known_trend: bool
    freedom: float  # of the process variance's posterior; infinite if that is taken as known

    @property
    def process_variance(self) -> float:
        return self.terms.solver.variance / (1 - 2 / self.freedom)

    @cached_property
    def means(self) -> Array:
        """The (d, terms) average of each factor."""
        return np.array([w @ self.terms.values(j, x) for j, (x, w) in enumerate(self.rules)])

    @cached_property
    def factors(self) -> list[Factor]:
        spread = float(self.terms.solver.runs.y.std())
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

    def closed(self, columns: Sequence[int]) -> float:
        """The variance of the average over all the other inputs: v^u of eq. 7.4.21."""
        root = variance_over(self.without(columns), [self.factors[j] for j in columns])
        return self._variance(root, columns, averaged=True)

    def total(self, columns: Sequence[int]) -> float:
        """The variance that is left, on average, when all the other inputs are fixed."""
        others = [each for j, each in enumerate(self.factors) if j not in columns]
        held = mean_square(np.ones_like(self.means[:1]), others)
        root = variance_over(held, [self.factors[j] for j in columns])
        return self._variance(root, columns, averaged=False)

    def totals(self) -> Iterator[float]:
        """`total` for each input alone."""
        for j, held in enumerate(all_but_one(np.ones_like(self.means[:1]), self.factors)):
            yield self._variance(times(held, self.factors[j]), [j], averaged=False)

    def interaction(self, j: int, k: int) -> float:
        """The variance of the centred interaction of two inputs, eq. 7.4.11."""
        root = times(self.factors[j].root * self.without([j, k]), self.factors[k])
        if not self.posterior:
            return self._of_mean(root)
        prior = np.delete(self.doubles, [j, k], 0).prod(0) * (1 - self.doubles[[j, k]]).prod(0)
        return self._of_mean(root) + self._of_error(root, prior)

    def _variance(self, root: Array, columns: Sequence[int], *, averaged: bool) -> float:
        if not self.posterior:
            return self._of_mean(root)
        prior = 1 - self.doubles[list(columns)].prod(axis=0)
        if averaged:
            prior *= np.delete(self.doubles, list(columns), axis=0).prod(axis=0)
        return self._of_mean(root) + self._of_error(root, prior)

    def _of_mean(self, root: Array) -> float:
        return float(np.sum((root @ self.terms.coefficients) ** 2))

    def _of_error(self, root: Array, prior: Array) -> float:
        """What the emulator's own error adds: the braces with a trace in eq. 7.5.27."""
        share = self.terms.shares @ prior
        if len(root):
            V, U = self.terms.error_factors(root, self.known_trend)
            share += np.sum(U**2) - np.sum(V**2)
        # As in `Kriging.predict`, a share that is truly 1 - 1 can be rounded to just below zero.
        return self.process_variance * max(float(share), 0.0)


def is_emulator(source: Any) -> bool:
    return isinstance(source, Kriging | Posterior | list | tuple)


def averages_of(
    source: Any, bounds: Bounds | None, marginals: Marginals, *, posterior: bool, known_trend: bool
) -> tuple[tuple[Averages, ...], tuple[Input, ...]]:
    """The `Averages` of each model that `source` stands for, and the inputs."""
    models, freedom = _models(source)
    inputs = as_varying(models[0], bounds, marginals)
    _warn_if_beyond_runs(models[0], inputs)
    found = []
    for model in tracked(models, "preparing", "models"):
        probes = from_probabilities(inputs, halton_sequence(64, len(inputs), rng=0))
        if not (found_terms := model.product_terms(probes)):
            raise ValueError(
                "The model cannot be integrated one input at a time: its trend is a function, or "
                "its terms cancel beyond the precision of floating-point numbers. For indices by "
                "sampling, call sobol_indices(lambda X: model(X), bounds)."
            )
        terms, columns = found_terms[0], enumerate(zip(inputs, model.X.T, strict=True))
        rules = tuple(each.quadrature(model.correlation, x, j) for j, (each, x) in columns)
        most = max(len(nodes) for nodes, _ in rules)
        require_room(most, 4 * len(terms.coefficients), INTEGRATING)
        if posterior:
            terms.require_posterior()
        found.append(Averages(terms, rules, posterior, known_trend, freedom))
    return tuple(found), inputs


def _models(source: Any) -> tuple[tuple[Kriging, ...], float]:
    if isinstance(source, Posterior):
        data, terms = source._runs.F.shape
        freedom = np.inf if source._has_variance else data - terms
        if freedom <= 2:
            raise ValueError("The posterior's variance is infinite with so few runs; add some.")
        return source.models(min(MODELS, len(source._estimates))), freedom
    models = tuple(source) if isinstance(source, list | tuple) else (source,)
    if not models or not all(isinstance(each, Kriging) for each in models):
        raise TypeError(
            "model must be an emulator from dace.fit(X, y), a list of them, or a Posterior, "
            f"not this {type(source).__name__}.{emulator_advice(source)}"
        )
    if any(each.input_names != models[0].input_names for each in models):
        raise ValueError("The models to be averaged must all have the same inputs.")
    return models, np.inf


def _warn_if_beyond_runs(model: Kriging, inputs: Sequence[Input]) -> None:
    # A random design of n runs leaves about 2 / n of each input's probability outside its range.
    allowed = min(0.2 + 4 / len(model.X), 0.9)
    beyond = [
        repr(each.name)
        for each, x in zip(inputs, model.X.T, strict=True)
        if each.low < each.high
        and np.ptp(each.probability(np.array([np.nextafter(x.min(), -np.inf), x.max()])))
        < 1 - allowed
    ]
    if beyond:
        warn(
            f"Much of the range of {listed(beyond)} lies outside the runs, where the emulator "
            "can only guess. Check that bounds is in the same units as the model's X."
        )
