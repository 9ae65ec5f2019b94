"""A function together with the names and ranges of its inputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dace._base.bounds import as_bounds, range_names
from dace._base.checks import as_numbers, as_points, frozen
from dace._base.messages import listed
from dace._base.types import Array, ArrayLike, Names
from dace.ch1_experiments.scaling import from_unit


@dataclass(frozen=True, eq=False, repr=False)
class Simulator:
    """A deterministic function of several inputs, each with a name and a range.

    Parameters
    ----------
    name : what to call it in messages.
    function : maps an (n, d) array to n outputs.
    ranges : (lower, upper) for each input, by name, in the order of the columns.
    gradient_function : maps an (n, d) array to the (n, d) partial derivatives, if known.
    """

    name: str
    function: Callable[[Array], Array]
    ranges: Mapping[str, tuple[float, float]]
    gradient_function: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise TypeError(f"name must be text, not a {type(self.name).__name__}.")
        if not callable(self.function):
            raise TypeError(f"function must take an (n, d) array, but is {self.function!r}.")
        if not (self.gradient_function is None or callable(self.gradient_function)):
            raise TypeError("gradient_function must be a function of an (n, d) array, or None.")
        names = range_names(self.ranges)
        if names is None:
            raise TypeError(
                "ranges must be a dictionary from the name of each input to (lower, upper), such "
                'as {"load": (1e3, 5e4)}.'
            )
        pairs = map(tuple, as_bounds(self.ranges, fixed=True).tolist())
        object.__setattr__(self, "ranges", dict(zip(names, pairs, strict=True)))

    @property
    def input_names(self) -> Names:
        """The keys of `ranges`."""
        return tuple(self.ranges)

    @property
    def bounds(self) -> Array:
        """The ranges as a (d, 2) array."""
        return frozen(list(self.ranges.values()))

    def __call__(self, X: ArrayLike) -> Array:
        """The outputs at (n, d) points given in the inputs' own units."""
        return self._run(self.function, X, ())

    def gradient(self, X: ArrayLike) -> Array:
        """The (n, d) partial derivatives at (n, d) points."""
        if self.gradient_function is None:
            raise TypeError(f"The {self.name} simulator does not provide derivatives.")
        return self._run(self.gradient_function, X, (len(self.ranges),))

    def on_unit_cube(self) -> "Simulator":
        """The same simulator with every input rescaled to [0, 1]."""
        gradient = partial(_unit_gradient, self) if self.gradient_function else None
        ranges = dict.fromkeys(self.ranges, (0.0, 1.0))
        return Simulator(self.name, partial(_unit_values, self), ranges, gradient)

    def _run(self, function: Callable[[Array], Array], X: ArrayLike, tail: tuple) -> Array:
        points = as_points(X, len(self.ranges), self.input_names)
        if not len(points):
            return np.empty((0, *tail))
        with np.errstate(all="ignore"):  # reported below, with the inputs that caused it
            result = as_numbers(function(points.copy()), f"The output of {self.name}")
        if not tail and result.shape == (len(points), 1):
            result = result[:, 0]
        if result.shape != (len(points), *tail):
            raise ValueError(
                f"{self.name} returned shape {result.shape} for inputs of shape {points.shape}; "
                f"it should return shape {(len(points), *tail)}."
            )
        failed = np.unique(np.nonzero(~np.isfinite(result))[0])
        if len(failed):
            raise ValueError(
                f"{self.name} is undefined at rows {listed(failed)} of X, first at "
                f"{points[failed[0]].tolist()}. Its inputs' ranges are {self.ranges}."
            )
        return result

    def __repr__(self) -> str:
        return f"Simulator({self.name!r}, inputs: {listed(self.ranges)})"


def with_columns(function: Any, names: Names | None) -> Any:
    """The function, for arrays with these columns: a `Simulator` may have them in another order."""
    if not isinstance(function, Simulator) or set(function.ranges) != set(names or ()):
        return function
    assert names is not None
    return lambda X: function(X[:, [names.index(name) for name in function.ranges]])


def _unit_values(simulator: Simulator, X: Array) -> Array:
    return simulator(from_unit(X, simulator.bounds))


def _unit_gradient(simulator: Simulator, X: Array) -> Array:
    return simulator.gradient(from_unit(X, simulator.bounds)) * np.ptp(simulator.bounds, axis=1)
