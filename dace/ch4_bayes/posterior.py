"""Fully Bayesian prediction (Santner, Williams and Notz 2014, section 4.1.4)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Any, Self

import numpy as np

from dace._base.checks import as_count, as_flag, as_generator, frozen, require_room
from dace._base.labels import Coded
from dace._base.messages import warn
from dace._base.progress import tracked
from dace._base.tables import Table
from dace._base.types import Array, ArrayLike, IntArray, Seed
from dace._store import registry
from dace._store.records import Plain, Record
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.saving import read_family, write_correlation
from dace.ch3_prediction import Kriging, LengthPrior
from dace.ch3_prediction.data.runs import Runs
from dace.ch3_prediction.estimation.estimate import solve
from dace.ch3_prediction.estimation.objective import Estimate, Objective
from dace.ch3_prediction.estimation.search import Problem
from dace.ch3_prediction.estimation.settings import Settings, without_lengths
from dace.ch3_prediction.on_runs import OnRuns
from dace.ch3_prediction.products import Terms
from dace.ch3_prediction.qualitative_kriging import kriging_for
from dace.ch3_prediction.solvers.solver import Solver
from dace.ch4_bayes.conjugate import as_model, predictive
from dace.ch4_bayes.convergence import (
    SHORTEST_CHAIN,
    chain_tables,
    mixing,
    read_mixing,
    write_mixing,
)
from dace.ch4_bayes.distributions import Mixture, StudentT, mixed_covariance, mixed_moments, mixture
from dace.ch4_bayes.draws import named_draws, read_estimates, write_estimates
from dace.ch4_bayes.marginal import Marginal
from dace.ch4_bayes.sampler import run_chains

COMPONENTS = 200  # how many draws a prediction mixes, unless told
INTEGRATED = 32  # and how many are integrated over, for a sensitivity analysis


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(OnRuns, kind="posterior"):
    """An emulator that averages over the correlation parameters, made by `sample_posterior`.

    Calling it gives the posterior means, so it can go wherever a simulator can.

    Attributes
    ----------
    correlation : the family whose unknown parameters were sampled.
    draws : a (chains, length) array for each parameter, by name, in the units of X and y.
    r_hat : the largest over the parameters; near 1 if the chains agree.
    effective_sample_size : the draws' worth in independent ones; the least over the parameters.
    """

    correlation: Correlation
    draws: Mapping[str, Array]
    r_hat: float
    effective_sample_size: float
    _model: Kriging
    _estimates: tuple[Estimate, ...]
    _options: dict[str, Any] | None = None  # of `sample_posterior`; a file cannot hold a prior

    def models(self, count: int) -> tuple[Kriging, ...]:
        """A `Kriging` model for each of `count` draws, evenly spaced along the chains.

        Like the likelihood that was sampled, they rest on Cholesky's method with any jitter needed.
        """
        return self._models(count, "count")

    def _models(self, count: int, argument: str) -> tuple[Kriging, ...]:
        total, n = len(self._estimates), len(self._runs.z)
        if as_count(count, argument) > total:
            raise ValueError(
                f"{argument} is {count}, but there are only {total} draws. Sample more of them."
            )
        require_room(count * n, n, f"Keeping {count:,} models")
        chosen = [self._estimates[(2 * k + 1) * total // (2 * count)] for k in range(count)]
        return tuple(self._assembled(estimate) for estimate in tracked(chosen, "models", "draws"))

    def predict(self, X: ArrayLike, *, draws: int | None = None, observed: bool = False) -> Mixture:  # type: ignore[override]
        """The distribution of the output at (m, d) points `X` (eq. 4.1.19).

        It mixes the t distributions of this many `draws` of the parameters: by default 200, or
        fewer if there are fewer or if so many models would take more than a gigabyte. With
        `observed` it is for a new run, with its noise.
        """
        points, observed = frozen(self._points(X)), as_flag(observed, "observed")
        models = self._usual_models if draws is None else self._models(draws, "draws")
        return mixture(
            _Components(models, points, self._has_variance, observed), len(points), len(models)
        )

    def mean_at(self, points: Array) -> Array:
        return np.mean([model.mean_at(points) for model in self._usual_models], axis=0)

    def moments_at(self, points: Array) -> tuple[Array, Array]:
        parts = (model.moments_at(points) for model in self._usual_models)
        return mixed_moments([(mean, self._widening * variance) for mean, variance in parts])

    def covariance_at(self, first: Array, second: Array) -> Array:
        def part(solver: Solver) -> tuple[Array, Array, Array]:
            a, b, covariance = solver.joint(first, second)
            return a, b, self._widening * covariance

        return mixed_covariance(part(model._solver) for model in self._usual_models)

    def noise_at(self, points: Array) -> Array:
        return self._widening * np.mean([m.noise_at(points) for m in self._usual_models], axis=0)

    @property
    def noise_of_runs(self) -> Array:
        return self.noise_at(self.X) if self._runs.noise is None else self._runs.noise

    @property
    def resolution(self) -> float:
        return float(np.mean([model.resolution for model in self._usual_models]))

    def gradient_at(self, points: Array) -> Array:
        return np.mean([model.gradient_at(points) for model in self._usual_models], axis=0)

    def paths_at(self, points: Array, count: int, generator: np.random.Generator) -> Array:
        chosen = generator.integers(len(self._usual_models), size=count)
        paths, df = np.empty((count, len(points))), self._freedom
        for k in tracked(np.unique(chosen).tolist(), "drawing", "models"):
            model, size = self._usual_models[k], int(np.sum(chosen == k))
            mean = model.mean_at(points)
            errors = model.paths_at(points, size, generator) - mean
            if df < np.inf:  # each path has its own draw of the variance
                errors *= np.sqrt(df / generator.chisquare(df, (size, 1)))
            paths[chosen == k] = mean + errors
        return paths

    def left_out(self) -> tuple[Array, Array]:
        parts = (model.left_out() for model in tracked(self._usual_models, "leaving out", "draws"))
        mean, variance = mixed_moments([(mean, self._widening * sd**2) for mean, sd in parts])
        return mean, np.sqrt(variance)

    def product_terms(self, probes: Array) -> tuple[Terms, ...]:
        if self._widening and not self._assembled(self._estimates[0]).product_terms(probes):
            return ()
        models = self.models(min(INTEGRATED, len(self._estimates)))
        return tuple(replace(m.product_terms(probes)[0], freedom=self._freedom) for m in models)

    def refit(self, X: ArrayLike, y: ArrayLike) -> "Posterior":
        return self._sampled_for(self._model.refit(X, y))

    def _refit_rows(self, kept: IntArray) -> "Posterior":
        return self._sampled_for(self._model._refit_rows(kept))

    def _sampled_for(self, model: Kriging) -> "Posterior":
        if self._options is None:
            raise ValueError(
                "This posterior was loaded from a file, which does not hold its prior, so it "
                "cannot be sampled again. Use sample_posterior on the other runs."
            )
        return sample_posterior(model, **self._options)

    @property
    def _freedom(self) -> float:
        """Of the process variance's posterior; infinite if each draw comes with a variance."""
        return np.inf if self._has_variance else float(np.subtract(*self._runs.F.shape))

    @property
    def _widening(self) -> float:
        """A t distribution's variance over the square of its scale."""
        if self._freedom <= 2:
            raise ValueError("The posterior's variance is infinite with so few runs; add some.")
        return 1 / (1 - 2 / self._freedom)

    @property
    def _runs(self) -> Runs:
        return self._model._runs

    @property
    def _has_variance(self) -> bool:
        """Whether each draw comes with a process variance, instead of its being integrated out."""
        return self._estimates[0].variance is not None

    def _assembled(self, estimate: Estimate) -> Kriging:
        kind = type(self._model) if self._runs.joint else kriging_for(self._runs)
        return kind._of(solve(self._runs, estimate, "reml"), Settings(estimate.correlation))

    @cached_property
    def _usual_models(self) -> tuple[Kriging, ...]:
        affordable = max(2**26 // len(self._runs.z) ** 2, 1)
        return self.models(min(COMPONENTS, len(self._estimates), affordable))

    def _tables(self) -> list[Table]:
        heading = [("Posterior", f"{len(self.y)} runs, {self.correlation!r}")]
        return chain_tables(heading, self.draws, "parameter", ".2g")

    def _record(self) -> Plain:
        content = write_estimates(self._estimates, self._runs, "variance" in self.draws)
        return (
            content
            | write_mixing(self)
            | {
                "model": registry.write(self._model),
                "family": write_correlation(self.correlation),
                "chains": len(next(iter(self.draws.values()))),
            }
        )

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        kinds = [kind for kind, owner in registry.KINDS.items() if issubclass(owner, Kriging)]
        model, family = (
            registry.read(record.record("model"), *kinds),
            read_family(record.record("family")),
        )
        estimates, draws = read_estimates(record, model._runs, family)
        return cls(family, draws, **read_mixing(record), _model=model, _estimates=estimates)


class _Components:
    """Each model's predictive distribution at a block of the points. The last block is kept."""

    def __init__(
        self, models: tuple[Kriging, ...], points: Array, normal: bool, observed: bool
    ) -> None:
        self._models, self._points, self._normal, self._observed = models, points, normal, observed
        self._kept: tuple[slice, StudentT] | None = None

    def __call__(self, block: slice) -> StudentT:
        kept = self._kept
        if kept is None or kept[0] != block:
            X: Any = Coded(self._points[block])
            parts = [
                predictive(
                    m, X, variance=m.variance if self._normal else None, observed=self._observed
                )
                for m in self._models
            ]
            locations, scales = [p.location for p in parts], [p.scale for p in parts]
            self._kept = kept = block, StudentT(np.array(locations), np.array(scales), parts[0].df)
        return kept[1]


def sample_posterior(
    model: Kriging,
    *,
    correlation: Correlation | None = None,
    prior: Any = None,
    variance: float | None = None,
    draws: int = 2000,
    chains: int = 4,
    warmup: int = 150,
    rng: Seed = 0,
) -> Posterior:
    """Sample the correlation parameters, with beta and the variance integrated out.

    Their prior is 1 / sigma^2, case (4) of Theorem 4.2. A warning says if the chains disagree
    (R-hat above 1.02) or are worth fewer than 200 independent draws.

    Parameters
    ----------
    model : supplies the runs, any gradients, the trend and the noise. A noise that was estimated
        is sampled. With a known noise the variance has no closed form, and is sampled too.
    correlation : the family, with the parameters to sample left out. By default the model's, with
        `theta` or `scale` left out; so pass `Matern()` to sample the smoothness as well, or
        `Gaussian() * Exchangeable()` for the correlation between levels.
    prior : a `LengthPrior`, by default `LengthPrior()`; or a SciPy distribution for each input's
        length over its range; or a function that is given a correlation and returns the log of
        the density of the *logarithms* of its parameters (for a power, of 2 - power).
        What the prior does not mention is uniform in its logarithm, over the range that `fit`
        searches: nu in [0.5, 50], 2 - power in [0, 1.9] (plus 1e-9), noise / variance in
        [1e-14, 2e4].
    variance : the process variance, if it is known.
    draws : how many to keep, in all the chains together.
    chains, warmup : the number of chains, and the tuning rounds that each makes first.
    rng : a seed or a NumPy Generator, for the chains.
    """
    model, generator = as_model(model), as_generator(rng)
    chains, warmup = as_count(chains, "chains"), as_count(warmup, "warmup", 10)
    length = ceil(as_count(draws, "draws", SHORTEST_CHAIN * chains) / chains)
    asked = Settings(
        without_lengths(model.correlation) if correlation is None else correlation,
        variance=variance,
    )
    family, variance = asked.families(model.inputs)[0], asked.variance
    objective = Objective(model._runs, family, "reml", variance)
    if not objective.coordinates:
        raise ValueError(
            f"{family!r} leaves no parameter to sample. Leave one out, as in dace.Gaussian(), "
            "or use predictive(model, X) for a known correlation."
        )
    if not model._runs.z.any():
        warn("The trend fits y exactly, so nothing could be estimated about its variation.")
    require_room(draws + warmup * chains, 64 + len(objective.coordinates), "The draws")

    marginal = Marginal(objective, LengthPrior() if prior is None else prior)
    problem = Problem(marginal, marginal.coordinates, len(model._runs.z))
    points = run_chains(problem, chains, warmup, length, generator)
    estimates = tuple(marginal.estimate(v) for v in points.reshape(chains * length, -1))
    options = {"correlation": family, "prior": prior, "variance": variance}
    return Posterior(
        correlation=family,
        draws=named_draws(family, estimates, model._runs, chains, variance is None),
        **mixing(points, "look at posterior.draws for separate modes, or sample fewer parameters"),
        _model=model,
        _estimates=estimates,
        _options=options | {"draws": draws, "chains": chains, "warmup": warmup},
    )
