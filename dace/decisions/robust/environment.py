"""Environmental inputs, represented by equally likely draws."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.stats import rv_discrete

from dace._base.boxes import box_of
from dace._base.checks import as_count, as_finite, in_range, is_list, require_room
from dace._base.inputs import Inputs
from dace._base.labels import Coded, column_names, matched_rows
from dace._base.messages import listed, warn
from dace._base.multistart import sobol_points
from dace._base.progress import in_blocks
from dace._base.types import Array, Names
from dace.ch1_experiments.functions import Function, as_function, outputs_of
from dace.ch3_prediction.adapter import as_emulator, is_emulator
from dace.ch3_prediction.emulator import Emulator
from dace.ch5_designs.cube import quantile_function, quantiles
from dace.ch5_designs.latin import ranks
from dace.decisions.emulators import warn_of_broken_ties

# From each environmental input, by name or position, to its distribution or its observed values.
Environment: TypeAlias = Mapping[Any, Any]

BLOCK = 2**15  # points handed to the simulator at a time


@dataclass(frozen=True, eq=False)
class Source:
    """What gives the outputs: a function of coded points, and its `model` if it is an emulator."""

    function: Function
    inputs: Inputs
    model: Emulator | None = None


def as_source(simulator: Any) -> Source | None:
    """None for a plain function, which does not say what its inputs are."""
    if is_emulator(simulator):
        model = as_emulator(simulator, "simulator")
        return Source(lambda points: model(Coded(points)), model.inputs, model)
    names = getattr(as_function(simulator), "input_names", None)
    return None if names is None else Source(simulator, Inputs(len(names), tuple(names)))


@dataclass(frozen=True, eq=False)
class Sample:
    """Equally likely `values` of the inputs in `columns`. The other inputs are the `controls`."""

    source: Source
    values: Array
    columns: list[int]
    controls: list[int]

    def outputs(self, settings: Array) -> Array:
        """The (settings, draws) outputs."""
        require_room(len(settings), len(self.values), "The outputs")
        result = np.empty(len(settings) * len(self.values))
        for part in in_blocks(len(result), BLOCK, "evaluating"):
            result[part] = outputs_of(self.source.function, self._points(settings, part))
        return result.reshape(-1, len(self.values))

    def warn_of_ties(self, settings: Array) -> None:
        if self.source.model is not None:
            warn_of_broken_ties(self.source.model, self._points(settings, slice(BLOCK)))

    def _points(self, settings: Array, part: slice) -> Array:
        """Part of the list in which each setting meets every draw."""
        places = np.arange(*part.indices(len(settings) * len(self.values)))
        setting, row = np.divmod(places, len(self.values))
        X = np.empty((len(row), self.source.inputs.size))
        X[:, self.controls], X[:, self.columns] = settings[setting], self.values[row]
        return X


def draw(source: Source, environment: Any, draws: int, generator: np.random.Generator) -> Sample:
    """Check an environment, and represent it by equally likely values."""
    environment, count = as_mapping(environment), as_count(draws, "draws", 2)
    inputs, names = source.inputs, source.inputs.names
    columns = [_position(key, names) for key in environment]
    if len(set(columns)) < len(columns):
        raise ValueError("environment gives an input twice, by its name and by its position.")
    laws = dict(sorted(zip(columns, environment.values(), strict=True), key=lambda pair: pair[0]))
    random = {
        j: found for j, law in laws.items() if (found := _distribution(law, inputs, j)) is not None
    }
    table = next((law for j, law in laws.items() if j not in random and hasattr(law, "iloc")), None)
    observed = {
        j: _observed(matched_rows(table, law, f"environment[{names[j]!r}]"), inputs, j)
        for j, law in laws.items()
        if j not in random
    }
    lengths = {len(values) for values in observed.values()} - {1}
    if len(lengths) > 1:
        raise ValueError(
            f"The observed values in environment differ in number: {listed(sorted(lengths))}. "
            "Each row is one occasion, so every input needs a value in each."
        )
    rows = max(lengths, default=1)
    count = rows * -(-count // rows) if random else rows
    require_room(count, len(names) + 1, "The draws")
    # By the ranks of Sobol' points, each input visits each of `count` equal slices once.
    slices = ranks(sobol_points(count, len(random) + 1, generator))
    values = {j: each[slices[:, -1] * len(each) // count] for j, each in observed.items()}
    for k, (j, law) in enumerate(random.items()):
        values[j] = quantiles(law, (slices[:, k] + 0.5) / count, repr(names[j]))
    if source.model is not None:
        _warn_of_extrapolation(source.model, values)
    controls = [j for j in range(len(names)) if j not in laws]
    return Sample(source, np.column_stack(list(values.values())), list(values), controls)


def _distribution(law: Any, inputs: Inputs, j: int) -> Any:
    """The input's distribution, which for weighted levels is of their codes; None if observed."""
    if j not in inputs.labels:
        return law if quantile_function(law) else None
    known, name = inputs.labels[j], f"environment[{inputs.names[j]!r}]"
    # A series holds weights, as from value_counts(), unless its values are themselves levels.
    counts = hasattr(law, "to_frame") and set(law.index) <= set(known) and set(law) - set(known)
    if not (isinstance(law, Mapping) or counts):
        return None
    weights = in_range(list(dict(law).values()), name, 0, np.inf, "[)")
    if not weights.any():
        raise ValueError(f"{name} needs a weight above 0 for at least one level.")
    return rv_discrete(values=(_observed(list(dict(law)), inputs, j), weights / weights.sum()))


def _observed(law: Any, inputs: Inputs, j: int) -> Array:
    name = inputs.names[j]
    if j in inputs.labels:
        labels = np.fromiter(law if is_list(law) else [law], object)
        law = Inputs(1, (name,), {0: inputs.labels[j]}).points(labels, "environment")[:, 0]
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


def _warn_of_extrapolation(model: Emulator, values: dict[int, Array]) -> None:
    names = model.input_names
    for j, drawn in values.items():
        low, high = box_of(model.X)[j]
        share = np.mean(np.abs(drawn - (low + high) / 2) > 0.65 * (high - low))
        if share > 0.01:
            warn(
                f"{share:.0%} of the draws of {names[j]!r} lie well outside the emulator's runs, "
                f"which reach from {low:.3g} to {high:.3g}. Add runs there, or check the units."
            )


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
    if str(key) in names:  # a label that is a number comes before a position
        return names.index(str(key))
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
