"""Checking that a tool was given an emulator of one output, and adapting what merely looks so."""

from typing import Any

import numpy as np

from dace._base.checks import emulator_advice, frozen
from dace._base.inputs import Inputs
from dace._base.labels import default_names
from dace._base.messages import warn
from dace._base.types import Array, ArrayLike
from dace.ch3_prediction.emulator import Emulator


class Adapter(Emulator):
    """An object of the user's own with X, y, predict and perhaps covariance, as an `Emulator`."""

    def __init__(self, model: Any, d: int = 0) -> None:
        """If the number of inputs `d` is given, only the model's errors are wanted, not runs."""
        X, y = (np.zeros((1, d)), np.zeros(1)) if d else (frozen(model.X), frozen(model.y))
        d, names, self.model = X.shape[1], tuple(getattr(model, "input_names", ())), model
        inputs = Inputs(d, None if names in ((), default_names(d)) else names)
        vars(self).update(X=X, y=y, inputs=inputs)

    def moments_at(self, points: Array) -> tuple[Array, Array]:
        if not hasattr(self.model, "predict"):
            return self.model(points), self.model.covariance(points).diagonal()
        prediction = self.model.predict(points)
        return prediction.mean, prediction.sd**2

    def covariance_at(self, first: Array, second: Array) -> Array:
        if not hasattr(self.model, "covariance"):
            raise self._lacks("covariance")
        if second is first:
            return self.model.covariance(first)
        both = frozen([*first, *second])
        return self.model.covariance(both)[: len(first), len(first) :]

    def refit(self, X: ArrayLike, y: ArrayLike) -> Emulator:
        raise self._lacks("way to be fitted again")

    def _lacks(self, what: str) -> TypeError:
        name = type(self.model).__name__
        return TypeError(f"A {name} has no {what}, which this needs. Make it a dace.Emulator.")


def is_emulator(source: Any) -> bool:
    """Whether this is an emulator or looks like one, and so is more than a function."""
    return all(hasattr(source, part) for part in ("X", "y", "predict"))


def as_emulator(model: Any, name: str = "model") -> Emulator:
    """The emulator of one output that a tool works on."""
    if not isinstance(model, Emulator) and is_emulator(model):
        model = Adapter(model)
    if not isinstance(model, Emulator) or model.y.ndim != 1:
        raise TypeError(
            f"{name} must be a fitted emulator of one output, such as dace.fit(X, y) returns, "
            f"not a {type(model).__name__}.{emulator_advice(model)}"
        )
    return model


def with_errors(simulator: Any, d: int, name: str) -> Emulator | None:
    """The emulator that gives the errors of a function of d inputs; None if it is exact."""
    if isinstance(simulator, Emulator):
        return as_emulator(simulator, name)
    if hasattr(simulator, "covariance"):
        return Adapter(simulator, d)
    if hasattr(simulator, "predict"):
        warn(f"{name} has no covariance method, so its predictions are taken to be exact.")
    return None
