"""What a calibration knows: the posterior of the parameters, and predictions of reality."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from dace._base.checks import as_choice, as_flag, as_number, frozen
from dace._base.inputs import Inputs
from dace._base.labels import Coded
from dace._base.messages import counted
from dace._base.progress import tracked
from dace._base.tables import Table
from dace._base.types import Array, ArrayLike, IntArray, Names
from dace._store import registry
from dace._store.records import Plain, Record
from dace.calibration.density import Code
from dace.calibration.draw import Draw, Given
from dace.calibration.record import WITH_ERRORS, read_calibration, write_calibration
from dace.ch3_prediction.emulator import Emulator
from dace.ch4_bayes.convergence import chain_tables
from dace.ch4_bayes.distributions import (
    Mixture,
    StudentT,
    blocks,
    mixed_covariance,
    mixed_moments,
    mixture,
)

TARGETS = ("reality", "measurement", "simulator", "discrepancy")


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Emulator, kind="calibration"):
    """An emulator of the real system, made by `calibrate`. Calling it gives posterior means.

    Attributes
    ----------
    X, y : the measurements.
    input_names, parameter_names : of the columns of X, and of the calibrated parameters.
    draws : a (chains, length) array for each parameter by name, and for "discrepancy sd" and
        "noise sd" unless they were given.
    r_hat : the largest over the unknowns; near 1 if the chains agree.
    effective_sample_size : the draws' worth in independent ones; the least over the unknowns.
    """

    X: Array
    y: Array
    input_names: Names = field()
    parameter_names: Names
    draws: Mapping[str, Array]
    r_hat: float
    effective_sample_size: float
    _code: Code
    inputs: Inputs
    _noise: Array
    _kept: tuple[Draw, ...]  # evenly spaced along the chains; predictions average over them
    _again: Callable[..., Any] | None = None  # `calibrate`, with all but the measurements filled in

    @property
    def estimate(self) -> dict[str, float]:
        """The posterior median of each parameter."""
        return {name: float(np.median(self.draws[name])) for name in self.parameter_names}

    def interval(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """(low, high) for each parameter: its posterior interval with equal tails.

        Parameters
        ----------
        level : the probability that an interval is to hold, between 0 and 1.
        """
        tail = (1 - as_number(level, "level", 0, 1)) / 2
        ends = {x: np.quantile(self.draws[x], [tail, 1 - tail]) for x in self.parameter_names}
        return {name: (float(low), float(high)) for name, (low, high) in ends.items()}

    def predict(  # type: ignore[override]
        self, X: ArrayLike | None = None, *, of: str = "reality", observed: bool = False
    ) -> Mixture:
        """The posterior distribution at (m, d) settings; leave X out if the measurements had none.

        Parameters
        ----------
        X : the inputs that are not calibrated, as they were given to `calibrate`.
        of : "reality" is the "simulator" at the true parameters plus the "discrepancy", and a
            new "measurement" adds noise to that.
        observed : True adds that noise too. If the measurements differ in it, their average serves.
        """
        as_choice(of, "of", TARGETS)
        if of == "measurement" and np.ptp(self._noise):
            raise ValueError(
                "The measurements differ in their noise, so that of a new one is unknown. "
                'Predict "reality", and add your own variance.'
            )
        points, noisy = (
            frozen(self._points(X)),
            as_flag(observed, "observed") or of == "measurement",
        )
        components = partial(self._components, points, of, noisy)
        if len(blocks(len(points), len(self._kept))) == 1:  # few enough to compute only once
            components = partial(_unchanged, components(slice(None)))
        return mixture(components, len(points), len(self._kept))

    def mean_at(self, points: Array) -> Array:
        return np.mean([given.mean(points) for given in self._given], axis=0)

    def moments_at(self, points: Array) -> tuple[Array, Array]:
        return mixed_moments([given.moments(points) for given in self._given])

    def covariance_at(self, first: Array, second: Array) -> Array:
        return mixed_covariance(given.joint(first, second) for given in self._given)

    def noise_at(self, points: Array) -> Array:
        return np.full(len(points), self.noise_of_runs.mean())

    @property
    def noise_of_runs(self) -> Array:
        return self._noise * np.mean([draw.noise_factor**2 for draw in self._kept])

    def left_out(self) -> tuple[Array, Array]:
        mean, variance = mixed_moments([given.left_out() for given in self._given])
        return mean, np.sqrt(variance)

    def refit(self, X: ArrayLike | None, y: ArrayLike, **changes: Any) -> "Calibration":
        """The calibration to other measurements `X` and `y`, with any `changes` of argument."""
        if self._again is None:
            raise ValueError(
                "This calibration was loaded from a file, which does not hold its priors, so it "
                "cannot be made again. Use calibrate on the other measurements."
            )
        return self._again(X=X if self.inputs.size else None, y=y, **changes)

    def _refit_rows(self, kept: IntArray) -> "Calibration":
        X: Any = self.inputs.coded(self.X[kept])
        return self.refit(
            X, self.y[kept], **{"noise": self._noise[kept]} if np.ptp(self._noise) else {}
        )

    @cached_property
    def _given(self) -> list[Given]:
        draws = tracked(self._kept, "conditioning", "draws")
        return [Given(self._code, self.X, self.y, self._noise, draw) for draw in draws]

    def _points(self, X: ArrayLike | None) -> Array:
        d = self.X.shape[1]
        if (X is None) != (d == 0) and not isinstance(X, Coded):
            raise ValueError(
                f"The measurements had {d} inputs, so X must {'not ' * (d > 0)}be None."
            )
        return np.empty((1, 0)) if X is None else super()._points(X)

    def _components(self, points: Array, of: str, noisy: bool, block: slice) -> StudentT:
        some = points[block]
        means, variances = np.empty((2, len(self._kept), len(some)))
        for k, given in enumerate(tracked(self._given, "predicting")):
            for rows in self._blocks(some):
                means[k, rows], variances[k, rows] = given.moments(some[rows], of)
            variances[k] += noisy * given.noise.mean()
        return StudentT(means, np.sqrt(np.maximum(variances, 0.0)), np.inf)

    def _tables(self) -> list[Table]:
        heading = [
            ("Calibration", counted(len(self.y), "measurement")),
            ("model", f"{'with' if self._kept[0].discrepancy_sd else 'without'} discrepancy"),
        ]
        return chain_tables(heading, self.draws, "unknown", ".3g")

    def _record(self) -> Plain:
        return write_calibration(self)

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        return cls(**read_calibration(record))


registry.register(WITH_ERRORS, Calibration)


def _unchanged(components: StudentT, block: slice) -> StudentT:
    return components
