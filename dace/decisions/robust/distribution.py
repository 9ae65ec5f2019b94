"""The output's distribution when some inputs are random (Santner et al. 2014, section 1.4.3)."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dace._base.checks import (
    as_count,
    as_finite,
    as_generator,
    as_inputs,
    as_number,
    as_numbers,
    as_points,
    column_names,
    default_names,
    frozen,
    in_range,
    listed,
    require_room,
    warn,
)
from dace._base.multistart import sobol_points
from dace._base.progress import Progress
from dace._base.types import Array, Names, Seed
from dace.ch1_experiments.functions import Function, as_function, outputs_of, range_of_runs

# From each environmental input, by name or position, to its distribution or its observed values.
Environment: TypeAlias = Mapping[Any, Any]

BLOCK = 2**15  # points handed to the simulator at a time


@dataclass(frozen=True, eq=False, repr=False)
class OutputDistribution:
    """`outputs` has a row for each of m settings, and a column for each equally likely draw."""

    outputs: Array

    @property
    def mean(self) -> Array:
        """The mean at each setting (eq. 1.4.2)."""
        return self.outputs.mean(axis=1)

    @property
    def sd(self) -> Array:
        """The standard deviation at each setting."""
        return self.outputs.std(axis=1)

    def quantile(self, probability: ArrayLike) -> Array:
        """The output that is not exceeded with this probability: (m,), or (k, m) for k of them.

        The upper alpha quantile of Santner et al. is `quantile(1 - alpha)`.
        """
        levels = in_range(probability, "probability", 0, 1)
        # Each draw stands for the middle of its slice of probability.
        return np.quantile(self.outputs, levels, axis=1, method="hazen")

    def probability_above(self, threshold: float) -> Array:
        """The share of the draws whose output is `threshold` or more, at each setting."""
        return np.mean(self.outputs >= as_number(threshold, "threshold", -np.inf, np.inf), axis=1)

    def __repr__(self) -> str:
        with np.printoptions(precision=4, threshold=6, edgeitems=2, linewidth=200):
            return f"OutputDistribution(mean={self.mean}, sd={self.sd})"


def output_distribution(
    simulator: Function,
    environment: Environment,
    settings: ArrayLike | None = None,
    *,
    draws: int = 1024,
    rng: Seed = 0,
) -> OutputDistribution:
    """The distribution of the output over the environment, at each setting of the other inputs.

    All settings meet the same draws, so that the differences between them are not blurred by
    chance. An emulator stands in for the simulator with its mean, and its own error is not counted.

    Parameters
    ----------
    simulator : a simulator, an emulator, or any function from an (n, d) array to n outputs.
    environment : a dictionary such as `{"wind": scipy.stats.norm(0, 1)}`, whose keys are the names
        or positions of the environmental inputs. Inputs with a distribution are independent. For
        dependent ones give columns of observed values, or a data frame: rows are kept together.
        A single number holds an input fixed.
    settings : the (m, c) values of the remaining inputs, in their order; None if there are none.
    draws : how many values to take from the distributions, by a Sobol' sequence. Tails beyond a
        probability of 1 / draws are not seen. Observed rows are all used, equally often.
    rng : a seed or a Generator, which scrambles that sequence.
    """
    names, environment = input_names(simulator), as_mapping(environment)
    if names is None:
        given = 0 if settings is None else as_inputs(settings, "settings").shape[1]
        names = default_names(len(environment) + given)
    sample = draw(simulator, environment, names, draws, as_generator(rng))
    controls = tuple(names[j] for j in sample.controls)
    if (settings is None) == bool(controls):
        raise ValueError(
            f"settings is needed for the control inputs {listed(controls)}."
            if controls
            else "Every input is in environment, so there is nothing for settings to set."
        )
    if settings is None:
        return OutputDistribution(frozen(sample.outputs(simulator, np.empty((1, 0)))))
    labels = None if names == default_names(len(names)) else controls
    points = as_points(settings, len(controls), labels, "settings")
    return OutputDistribution(frozen(sample.outputs(simulator, points)))


@dataclass(frozen=True, eq=False)
class Sample:
    """Equally likely `values` of the inputs in `columns`. The other inputs are the `controls`."""

    values: Array
    columns: list[int]
    controls: list[int]

    def outputs(self, simulator: Function, settings: Array) -> Array:
        """The (settings, draws) outputs."""
        count = len(self.values)
        require_room(len(settings), count, "The outputs")
        result = np.empty(len(settings) * count)
        with Progress("evaluating", len(result), "points") as progress:
            for start in range(0, len(result), BLOCK):
                setting, row = np.divmod(np.arange(start, min(start + BLOCK, len(result))), count)
                X = np.empty((len(row), len(self.columns) + len(self.controls)))
                X[:, self.controls], X[:, self.columns] = settings[setting], self.values[row]
                result[start : start + BLOCK] = outputs_of(simulator, X)
                progress.advance(len(row))
        return result.reshape(-1, count)


def draw(
    simulator: Any, environment: Any, names: Names, draws: int, generator: np.random.Generator
) -> Sample:
    """Check an environment, and represent it by equally likely values."""
    environment, count = as_mapping(environment), as_count(draws, "draws", 2)
    columns = [_position(key, names) for key in environment]
    if len(set(columns)) < len(columns):
        raise ValueError("environment gives an input twice, by its name and by its position.")
    laws = dict(sorted(zip(columns, environment.values(), strict=True), key=lambda pair: pair[0]))
    random = [j for j, law in laws.items() if hasattr(law, "ppf") or hasattr(law, "icdf")]
    observed = {j: _observed(law, names[j]) for j, law in laws.items() if j not in random}
    lengths = {len(values) for values in observed.values()} - {1}
    if len(lengths) > 1:
        raise ValueError(
            f"The observed values in environment differ in number: {listed(sorted(lengths))}. "
            "Each row is one occasion, so every input needs a value in each."
        )
    rows = max(lengths, default=1)
    count = rows * -(-count // rows) if random else rows
    require_room(count, len(names) + 1, "The draws")
    slices = _slices(count, len(random) + 1, generator)
    values = {j: each[slices[:, -1] * len(each) // count] for j, each in observed.items()}
    for k, j in enumerate(random):
        values[j] = _quantiles(laws[j], (slices[:, k] + 0.5) / count, names[j])
    _caution(simulator, values, names)
    controls = [j for j in range(len(names)) if j not in laws]
    return Sample(np.column_stack(list(values.values())), list(values), controls)


def _slices(count: int, d: int, generator: np.random.Generator) -> np.ndarray:
    """The ranks of Sobol' points, so that each input visits each of `count` equal slices once."""
    return sobol_points(count, d, generator).argsort(axis=0).argsort(axis=0)


def _quantiles(law: Any, probabilities: Array, name: str) -> Array:
    try:
        values = as_numbers((law.ppf if hasattr(law, "ppf") else law.icdf)(probabilities), name)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != probabilities.shape or not np.isfinite(values).all():
        raise ValueError(
            f"The distribution of {name!r} has no quantiles. Give it valid parameters, one number "
            "each, as in scipy.stats.norm(0.5, 0.1)."
        )
    return values


def _observed(law: Any, name: str) -> Array:
    if callable(law) or hasattr(law, "rvs") or isinstance(law, tuple):
        raise TypeError(
            f"The environment of {name!r} must be a SciPy distribution of one variable, or a list "
            f"of observed values, not a {type(law).__name__}. For a range, use "
            "scipy.stats.uniform(low, high - low); for dependent inputs, columns of draws."
        )
    values = np.atleast_1d(as_finite(law, f"The environment of {name!r}"))
    if values.ndim != 1 or not values.size:
        raise ValueError(f"The values of {name!r} must be a flat list, not shape {values.shape}.")
    return values


def _caution(simulator: Any, values: dict[int, Array], names: Names) -> None:
    """Warn if the draws take an emulator well beyond its runs."""
    ranges = range_of_runs(simulator)
    if ranges is None:
        return
    for j, drawn in values.items():
        low, high = ranges[j]
        share = np.mean(np.abs(drawn - (low + high) / 2) > 0.65 * (high - low))
        if share > 0.01:
            warn(
                f"{share:.0%} of the draws of {names[j]!r} lie well outside the emulator's runs, "
                f"which reach from {low:.3g} to {high:.3g}. Add runs there, or check the units."
            )


def input_names(simulator: Any) -> Names | None:
    as_function(simulator)
    levels = getattr(simulator, "levels", None)
    if isinstance(levels, Mapping):
        raise ValueError(
            f"The emulator's input {listed(map(repr, levels))} is qualitative. Study one level at "
            'a time, with a function such as lambda X: model([[*x, "steel"] for x in X]).'
        )
    return getattr(simulator, "input_names", None)


def as_mapping(environment: Any) -> Environment:
    if hasattr(environment, "columns"):
        column_names(environment, "environment")  # refuses repeated names
        environment = {label: environment[label] for label in environment.columns}
    if not isinstance(environment, Mapping) or not environment:
        raise TypeError(
            "environment must be a dictionary from one or more inputs to their distributions, "
            'such as {"wind": scipy.stats.norm(0, 1)} or {1: scipy.stats.norm(0, 1)}.'
        )
    return environment


def _position(key: Any, names: Names) -> int:
    if isinstance(key, str) and key in names:
        return names.index(key)
    if (
        isinstance(key, numbers.Integral)
        and not isinstance(key, bool)
        and 0 <= int(key) < len(names)
    ):
        return int(key)
    raise ValueError(
        f"environment has {key!r}, which is not an input. Give one of the names "
        f"{listed(map(repr, names))}, or a position from 0 to {len(names) - 1}."
    )
