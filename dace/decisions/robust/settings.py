"""Best and robust settings of the control inputs (Santner et al. 2014, section 1.4.3).

The source maximises throughout. Here, as in SciPy, smaller is better unless `maximize` is set.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from scipy.stats import uniform

from dace._base.bounds import range_names
from dace._base.boxes import as_box
from dace._base.checks import as_count, as_flag, as_generator, as_number, frozen, in_range
from dace._base.inputs import Inputs
from dace._base.labels import require_unlabelled
from dace._base.multistart import MOST_STARTS, as_starts
from dace._base.types import Array, ArrayLike, Bounds, Names, Seed
from dace.ch1_experiments.functions import Function
from dace.decisions.emulators import as_sign, box_for, named
from dace.decisions.robust.distribution import OutputDistribution
from dace.decisions.robust.environment import Environment, Sample, Source, as_source, draw
from dace.decisions.robust.search import Measure, least_loss


@dataclass(frozen=True, eq=False, repr=False)
class Setting:
    """A choice of the control inputs.

    Attributes
    ----------
    x, input_names : the control inputs' values and names. If some are qualitative, `x` is an
        array of objects, with labels.
    value : what was optimised: a mean, a quantile, the worst mean, or for `v_robust` the spread.
    means : the mean output in each environment that was given.
    spread : the sd of the output as the environmental inputs vary uniformly over their bounds,
        for `m_robust` and `v_robust`; otherwise None.
    """

    x: Array
    input_names: Names
    value: float
    means: Array
    spread: float | None = None

    def __repr__(self) -> str:
        inputs = ", ".join(
            f"{name}={x:.4g}" if isinstance(x, float) else f"{name}={x!r}"
            for name, x in zip(self.input_names, self.x, strict=True)
        )
        return f"Setting({inputs}; value {self.value:.4g})"


def best_setting(
    simulator: Function,
    environment: Environment,
    *,
    quantile: float | None = None,
    maximize: bool = False,
    bounds: Bounds | None = None,
    draws: int = 1024,
    starts: int = 3,
    rng: Seed = 0,
) -> Setting:
    """The setting with the best mean output over the environment (eq. 1.4.4).

    The search takes some 100,000 outputs or more, so give it an emulator of a slow simulator.

    Parameters
    ----------
    simulator, environment, draws, rng : as for `output_distribution`.
    quantile : optimise the output's quantile of this probability, instead of its mean.
    maximize : look for the largest value, instead of the smallest.
    bounds : the ranges of all inputs, environmental ones included, as a (d, 2) array or a
        dictionary by name. By default a simulator's own, or the range of an emulator's runs; a
        plain function needs them. Equal limits hold an input fixed. Qualitative inputs have no
        range: all their levels are tried, and count equally in a spread.
    starts : the number of local searches that follow a scan of the control inputs.
    """
    study, sign = _study(simulator, [environment], bounds, draws, starts, rng), as_sign(maximize)
    level = None if quantile is None else as_number(quantile, "quantile", 0, 1)

    def summary(settings: Array) -> Array:
        found = OutputDistribution(study.samples[0].outputs(settings))
        return found.mean if level is None else found.quantile(level)

    x = study.minimum(lambda settings: sign * summary(settings)[:, None])
    return study.result(x, summary(x[None])[0])


def g_robust(
    simulator: Function,
    environments: Sequence[Environment],
    *,
    maximize: bool = False,
    bounds: Bounds | None = None,
    draws: int = 1024,
    starts: int = 3,
    rng: Seed = 0,
) -> Setting:
    """The setting whose worst mean, over a list of possible environments, is best.

    The other arguments are as for `best_setting`.
    """
    study, sign = _study(simulator, environments, bounds, draws, starts, rng), as_sign(maximize)
    x = study.minimum(lambda settings: sign * study.means(settings))
    return study.result(x, sign * np.max(sign * study.means(x[None])))


def pi_robust(
    simulator: Function,
    environments: Sequence[Environment],
    prior: ArrayLike | None = None,
    *,
    maximize: bool = False,
    bounds: Bounds | None = None,
    draws: int = 1024,
    starts: int = 3,
    rng: Seed = 0,
) -> Setting:
    """The setting whose mean, averaged over a list of possible environments, is best.

    `prior` has a weight for each environment, by default the same; it need not sum to 1. The other
    arguments are as for `best_setting`.
    """
    study, sign = _study(simulator, environments, bounds, draws, starts, rng), as_sign(maximize)
    count = len(study.samples)
    require_unlabelled(prior, "prior", "the environments")
    weights = np.ones(count) if prior is None else in_range(prior, "prior", 0, np.inf, "[)")
    if weights.shape != (count,) or not weights.any():
        raise ValueError(f"prior needs a weight for each of the {count} environments, not all 0.")
    weights = weights / weights.sum()
    x = study.minimum(lambda settings: sign * study.means(settings) @ weights[:, None])
    return study.result(x, study.means(x[None])[0] @ weights)


def m_robust(
    simulator: Function,
    environment: Environment,
    max_spread: float,
    *,
    relative: bool = False,
    maximize: bool = False,
    bounds: Bounds | None = None,
    draws: int = 1024,
    starts: int = 3,
    rng: Seed = 0,
) -> Setting:
    """The setting with the best mean, among those whose spread is at most `max_spread`.

    The spread is the sd of the output as the environmental inputs vary uniformly over their
    `bounds`, so the source's B is `max_spread` squared. If `relative`, the limit is that share of
    the largest spread of any setting. The other arguments are as for `best_setting`.
    """
    study, sign = _study(simulator, [environment], bounds, draws, starts, rng), as_sign(maximize)
    relative, flat = as_flag(relative, "relative"), study.uniform_sample()
    limit = as_number(max_spread, "max_spread", 0, 1 if relative else np.inf, "(]")

    def spread(settings: Array) -> Array:
        return flat.outputs(settings).std(axis=1)

    if relative:
        limit *= spread(study.minimum(lambda settings: -spread(settings)[:, None])[None])[0]
    x, met = study.search(lambda s: (sign * study.means(s), spread(s)), -np.inf, limit)
    if not met:
        least = spread(study.minimum(lambda settings: spread(settings)[:, None] ** 2)[None])[0]
        raise ValueError(
            f"No setting was found with a spread of at most {limit:.3g}; the least is "
            f"{least:.3g}. Raise max_spread, or widen the bounds of the control inputs."
        )
    return study.result(x, study.means(x[None]).item(), spread(x[None]).item())


def v_robust(
    simulator: Function,
    environment: Environment,
    *,
    min_mean: float = -np.inf,
    max_mean: float = np.inf,
    bounds: Bounds | None = None,
    draws: int = 1024,
    starts: int = 3,
    rng: Seed = 0,
) -> Setting:
    """The setting with the least spread, among those whose mean is within the limits.

    Equal limits put the mean on a target. The spread and the other arguments are as for `m_robust`.
    """
    low = as_number(min_mean, "min_mean", -np.inf, np.inf, "[)")
    high = as_number(max_mean, "max_mean", -np.inf, np.inf, "(]")
    if low > high:
        raise ValueError(f"min_mean must not exceed max_mean, but they are {low:g} and {high:g}.")
    study = _study(simulator, [environment], bounds, draws, starts, rng)
    flat = study.uniform_sample()

    def measure(settings: Array) -> tuple[Array, Array]:
        # The variance, unlike its root, is smooth where it vanishes.
        return flat.outputs(settings).std(axis=1)[:, None] ** 2, study.means(settings)[:, 0]

    x, met = study.search(measure, low, high)
    if not met:
        raise ValueError(
            f"No setting was found with a mean from {low:g} to {high:g}; the nearest is "
            f"{study.means(x[None]).item():.3g}. Widen the limits, or the control inputs' bounds."
        )
    spread = flat.outputs(x[None]).std(axis=1).item()
    return study.result(x, spread, spread)


@dataclass(frozen=True, eq=False)
class _Study:
    """A simulator, the box of all its inputs, and a sample from each possible environment."""

    source: Source
    box: Array
    samples: list[Sample]
    draws: int
    starts: int
    generator: np.random.Generator

    def means(self, settings: Array) -> Array:
        return np.column_stack([each.outputs(settings).mean(axis=1) for each in self.samples])

    def uniform_sample(self) -> Sample:
        """The environmental inputs over their bounds or levels, except any that are held fixed."""
        given, inputs = self.samples[0], self.source.inputs
        laws: dict[str, Any] = {}
        for j, values in zip(given.columns, given.values.T, strict=True):
            if j in inputs.labels:
                levels = inputs.labels[j]
                law = dict.fromkeys(levels, 1) if np.ptp(values) else [levels[int(values[0])]]
            else:
                law = uniform(self.box[j, 0], np.ptp(self.box[j])) if np.ptp(values) else values[0]
            laws[inputs.names[j]] = law
        return draw(self.source, laws, self.draws, self.generator)

    def search(self, measure: Measure, low: float, high: float) -> tuple[Array, bool]:
        controls = self.samples[0].controls
        boxes = _each_level(self.box[controls], self.source.inputs.only(controls))
        return least_loss(measure, boxes, self.starts, self.generator, (low, high))

    def minimum(self, losses: Any) -> Array:
        return self.search(lambda s: (losses(s), np.zeros(len(s))), -np.inf, np.inf)[0]

    def result(self, x: Array, value: float, spread: float | None = None) -> Setting:
        inputs, controls = self.source.inputs, self.samples[0].controls
        self.samples[0].warn_of_ties(x[None])
        written = inputs.only(controls).labelled(np.array([x]))[0]
        written.flags.writeable = False
        names = tuple(inputs.names[j] for j in controls)
        return Setting(written, names, float(value), frozen(self.means(x[None])[0]), spread)


def _each_level(box: Array, inputs: Inputs) -> list[Array]:
    """A copy of the box for each combination of levels, which holds them fixed."""
    sizes = [len(known) for known in inputs.labels.values()]
    as_count(prod(sizes), "The number of combinations of the controls' levels", most=MOST_STARTS)
    boxes = np.tile(box, (prod(sizes), 1, 1))
    boxes[:, list(inputs.labels)] = np.array(list(np.ndindex(*sizes)))[:, :, None]
    return list(boxes)


def _study(
    simulator: Any, environments: Any, bounds: Any, draws: int, starts: int, rng: Seed
) -> _Study:
    source, generator = as_source(simulator), as_generator(rng)
    starts = as_starts(starts)
    if isinstance(environments, str) or not isinstance(environments, Sequence):
        raise TypeError("environments must be a list, with a dictionary for each possibility.")
    if not environments:
        raise ValueError("environments is empty; give at least one.")
    if source is not None and source.model is not None:
        box = box_for(source.model, bounds)
        source = replace(source, inputs=named(source.inputs, range_names(bounds)))
    elif (bounds := getattr(simulator, "bounds", None) if bounds is None else bounds) is None:
        raise ValueError(
            "bounds is needed for a plain function: one (lower, upper) pair for each input, "
            "environmental ones included."
        )
    elif source is None:
        box, names = as_box(bounds, None)
        source = Source(simulator, Inputs(len(box), names))
    else:
        box = as_box(bounds, source.inputs.size, source.inputs.names)[0]
    # The same random numbers for all, so that environments differ only as their distributions do.
    seed = int(generator.integers(2**63))
    samples = [draw(source, each, draws, as_generator(seed)) for each in environments]
    if any(each.controls != samples[0].controls for each in samples):
        raise ValueError("All environments must describe the same inputs.")
    if not samples[0].controls:
        raise ValueError("Every input is environmental, so there is no setting to choose.")
    for sample in samples:
        for j, values in zip(sample.columns, sample.values.T, strict=True):
            if box[j, 0] == box[j, 1] and (values != box[j, 0]).any():
                raise ValueError(
                    f"bounds hold {source.inputs.names[j]!r} fixed at {box[j, 0]:g}, but the "
                    "environment gives it other values. Give it a range, or that one value."
                )
    return _Study(source, box, samples, draws, starts, generator)
