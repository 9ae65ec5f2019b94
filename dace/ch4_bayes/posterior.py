"""Fully Bayesian prediction (Santner, Williams and Notz 2014, section 4.1.4)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dace._base.checks import as_count, as_generator, as_number, frozen, listed, require_room, warn
from dace._base.progress import tracked
from dace._base.tables import Table, table
from dace._base.types import Array, Names, Seed
from dace._store.records import Plain
from dace.ch2_processes.correlation import Correlation, as_correlation
from dace.ch3_prediction import Kriging, LengthPrior
from dace.ch3_prediction.data.runs import Runs
from dace.ch3_prediction.estimation.objective import Estimate
from dace.ch3_prediction.estimation.search import Problem
from dace.ch3_prediction.fitting import _objective, assemble
from dace.ch3_prediction.qualitative_kriging import QualitativeKriging
from dace.ch3_prediction.saveable import Saveable
from dace.ch4_bayes.conjugate import as_model, predictive
from dace.ch4_bayes.convergence import SHORTEST_CHAIN, effective_sample_size, r_hat
from dace.ch4_bayes.distributions import Mixture, StudentT, mixture
from dace.ch4_bayes.marginal import Marginal
from dace.ch4_bayes.sampler import run_chains

COMPONENTS = 200  # how many draws a prediction mixes, unless told
# Chains worth 200 independent draws differ by chance about as much as this R-hat allows.
FEWEST_EFFECTIVE, LARGEST_R_HAT = 200, 1.02


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Saveable):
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

    @property
    def X(self) -> Array:
        """The (n, d) runs, without noise-free repeats."""
        return self._model.X

    @property
    def y(self) -> Array:
        """The n outputs at `X`."""
        return self._model.y

    @property
    def input_names(self) -> Names:
        """A data frame's column names, or x1, x2, ..."""
        return self._model.input_names

    def models(self, count: int) -> tuple[Kriging, ...]:
        """A `Kriging` model for each of `count` draws, evenly spaced along the chains.

        Like the likelihood that was sampled, they rest on Cholesky's method with any jitter needed.
        """
        return self._models(count, "count")

    def _models(self, count: int, argument: str) -> tuple[Kriging, ...]:
        total, n = len(self._estimates), len(self._model._solver.L)
        if as_count(count, argument) > total:
            raise ValueError(
                f"{argument} is {count}, but there are only {total} draws. Sample more of them."
            )
        require_room(count * n, n, f"Keeping {count:,} models")
        chosen = [self._estimates[(2 * k + 1) * total // (2 * count)] for k in range(count)]
        return tuple(self._assembled(estimate) for estimate in tracked(chosen, "models", "draws"))

    def __call__(self, X: ArrayLike) -> Array:
        """The posterior means at (m, d) points `X`."""
        points = self._model._points(X)
        total = np.zeros(len(points))
        for model in tracked(self._usual_models, "predicting", "draws"):
            total += model(points)
        return total / len(self._usual_models)

    def predict(self, X: ArrayLike, *, draws: int | None = None) -> Mixture:
        """The distribution of the noise-free output at (m, d) points `X` (eq. 4.1.19).

        It mixes the t distributions of this many `draws` of the parameters: by default 200, or
        fewer if there are fewer or if so many models would take more than a gigabyte.
        """
        points = frozen(self._model._points(X))
        models = self._usual_models if draws is None else self._models(draws, "draws")
        return mixture(_Components(models, points, self._has_variance), len(points), len(models))

    def sample_paths(self, X: ArrayLike, count: int = 1, *, rng: Seed = None) -> Array:
        """Draws of the noise-free output at m points jointly, as a (count, m) array.

        Parameters
        ----------
        X : the points, in the units of the runs. A data frame's columns are matched by name.
        count : how many draws to make.
        rng : a seed or a NumPy Generator; None gives new draws each time.
        """
        points, generator = self._model._points(X), as_generator(rng)
        require_room(as_count(count, "count"), len(points), "The paths")
        chosen = generator.integers(len(self._usual_models), size=count)
        paths = np.empty((count, len(points)))
        for k in tracked(np.unique(chosen).tolist(), "drawing", "models"):
            model, size = self._usual_models[k], int(np.sum(chosen == k))
            mean, df = model(points), np.subtract(*model._solver.Q.shape)
            errors = model.sample_paths(points, size, rng=generator) - mean
            if not self._has_variance:  # each path has its own draw of the variance
                errors *= np.sqrt(df / generator.chisquare(df, (size, 1)))
            paths[chosen == k] = mean + errors
        return paths

    @property
    def _runs(self) -> Runs:
        return self._model._runs

    @property
    def _has_variance(self) -> bool:
        """Whether each draw comes with a process variance, instead of its being integrated out."""
        return self._estimates[0].variance is not None

    def _assembled(self, estimate: Estimate) -> Kriging:
        return assemble(self._runs, estimate, self._model.trend, "reml")

    @cached_property
    def _usual_models(self) -> tuple[Kriging, ...]:
        affordable = max(2**26 // self._model._solver.L.size, 1)
        return self.models(min(COMPONENTS, len(self._estimates), affordable))

    def _as_plain_data(self) -> Plain:
        from dace.ch4_bayes.saving import KINDS, write_emulator  # which imports this module

        return write_emulator(self, KINDS)

    def _tables(self) -> list[Table]:
        chains, length = next(iter(self.draws.values())).shape
        heading = [
            ("Posterior", f"{len(self.y)} runs, {self.correlation!r}"),
            ("draws", f"{chains} chain{'s' * (chains > 1)} of {length}"),
        ]
        rows = [
            (name, *np.quantile(x, [0.05, 0.5, 0.95]), r_hat(x), effective_sample_size(x))
            for name, x in self.draws.items()
        ]
        header = ("parameter", "5%", "median", "95%", "R-hat", "effective draws")
        return [table((), heading), table(header, rows, ["", ".2g", ".2g", ".2g", ".2f", ".0f"])]

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._tables()))

    def _repr_html_(self) -> str:
        return "\n".join(part._repr_html_() for part in self._tables())


class _Components:
    """Each model's predictive distribution at a block of the points. The last block is kept."""

    def __init__(self, models: tuple[Kriging, ...], points: Array, normal: bool) -> None:
        self._models, self._points, self._normal = models, points, normal
        self._kept: tuple[slice, StudentT] | None = None

    def __call__(self, block: slice) -> StudentT:
        kept = self._kept
        if kept is None or kept[0] != block:
            parts = [
                predictive(m, self._points[block], variance=m.variance if self._normal else None)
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
        `theta` or `scale` left out; so pass `Matern()` to sample the smoothness as well.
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
    if isinstance(model, QualitativeKriging):
        raise ValueError(
            "The model has qualitative inputs, and sample_posterior has no prior for the "
            "correlations between levels. predictive(model, X) takes them as known."
        )
    chains, warmup = as_count(chains, "chains"), as_count(warmup, "warmup", 10)
    length = ceil(as_count(draws, "draws", SHORTEST_CHAIN * chains) / chains)
    variance = None if variance is None else as_number(variance, "variance", 0, np.inf)
    family = _without_lengths(model.correlation) if correlation is None else correlation
    as_correlation(family)._require_inputs(model.X.shape[1])
    objective = _objective(model._runs, family, "reml", variance)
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
    by_coordinate = np.moveaxis(points, -1, 0)
    posterior = Posterior(
        correlation=family,
        draws=_named_draws(family, estimates, model, chains, variance is None),
        r_hat=max(map(r_hat, by_coordinate)),
        effective_sample_size=min(map(effective_sample_size, by_coordinate)),
        _model=model,
        _estimates=estimates,
    )
    _caution(posterior)
    return posterior


def _without_lengths(correlation: Correlation) -> Correlation:
    changes: dict[str, Any] = {}
    for name, value in correlation._parameters().items():
        if name in ("theta", "scale"):
            changes[name] = None
        elif isinstance(value, Correlation):
            changes[name] = _without_lengths(value)
    return replace(correlation, **changes)


def _unknowns(family: Correlation, draw: Correlation, inputs: Names) -> dict[str, float]:
    """The values in `draw` of what `family` leaves out, by name."""
    found: dict[str, float] = {}
    for name, given in family._parameters().items():
        value = getattr(draw, name)
        if isinstance(given, Correlation):
            columns = getattr(family, "columns", range(len(inputs)))
            inner = _unknowns(given, value, tuple(inputs[j] for j in columns))
            prefix = "" if name == "correlation" else f"{name}."
            found |= {prefix + key: x for key, x in inner.items()}
        elif given is None and np.ndim(value):
            found |= {f"{name}[{label}]": x for label, x in zip(inputs, value, strict=True)}
        elif given is None:
            found[name] = value
    return found


def _named_draws(
    family: Correlation, estimates: tuple[Estimate, ...], model: Kriging, chains: int, free: bool
) -> dict[str, Array]:
    names, runs = model.input_names, model._runs
    rows = [_unknowns(family, estimate.correlation, names) for estimate in estimates]
    columns: dict[str, Any] = {name: [row[name] for row in rows] for name in rows[0]}
    # An input that is constant in X is switched off, not sampled.
    columns = {name: x for name, x in columns.items() if len(set(x)) > 1} or columns
    if runs.noise is None:
        columns["noise / variance"] = [np.max(estimate.nugget) for estimate in estimates]
    elif free and estimates[0].variance is not None:
        columns["variance"] = runs.spread**2 * np.array([e.variance for e in estimates])
    return {name: frozen(np.reshape(x, (chains, -1))) for name, x in columns.items()}


def _caution(posterior: Posterior) -> None:
    problems = []
    if posterior.r_hat > LARGEST_R_HAT:
        problems.append(f"the chains disagree (R-hat {posterior.r_hat:.2f})")
    if posterior.effective_sample_size < FEWEST_EFFECTIVE:
        problems.append(
            f"the draws are worth only {posterior.effective_sample_size:.0f} independent ones"
        )
    if problems:
        warn(
            f"The posterior is poorly explored: {listed(problems)}. Raise draws and warmup. If "
            "that does not help, look at posterior.draws for separate modes, or sample fewer "
            "parameters."
        )
