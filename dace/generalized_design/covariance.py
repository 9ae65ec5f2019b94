"""The prior covariance rho(x, y), and what is left of it after some runs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dace._base.checks import as_number, as_points, require_room
from dace._base.messages import listed
from dace._base.types import Array, ArrayLike, Names
from dace.ch2_processes.correlation import Correlation, as_correlation
from dace.generalized_design.target import Target, weighted_average


@dataclass(frozen=True, eq=False, repr=False)
class Covariance:
    """rho(x, y) = variance R(x - y), for a function whose size is not about 1.

    It can go wherever this package takes a correlation. So can the `kernel` of an
    `Estimator`, which is the covariance that is left after that estimator's runs.

    Parameters
    ----------
    correlation : R, with every parameter given.
    variance : the prior variance of the function at any point.
    """

    correlation: Correlation
    variance: float = 1.0
    # Earlier runs at _sites have explained V(x)'V(y), where V(x) = _factor R(_sites, x).
    _sites: Array | None = field(default=None, init=False)
    _factor: Array = field(default_factory=lambda: np.empty((0, 0)), init=False)
    _names: Names | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        as_correlation(self.correlation)._require_given()
        object.__setattr__(self, "variance", as_number(self.variance, "variance", 0, np.inf))

    def __call__(self, X1: ArrayLike, X2: ArrayLike | None = None) -> Array:
        """The (m, n) covariances between the rows of X1 and of X2 (by default, X1 again)."""
        if self._sites is None:
            return self.variance * self.correlation(X1, X2)
        first = as_points(X1, self._sites.shape[1], self._names, "X1")
        second = first if X2 is None else as_points(X2, self._sites.shape[1], self._names, "X2")
        return self._matrix(first, second)

    def _matrix(self, X1: Array, X2: Array) -> Array:
        require_room(len(X1), len(X2), "The covariance matrix")
        if not len(X1) or not len(X2):
            return np.empty((len(X1), len(X2)))
        prior = self.variance * self.correlation._matrix(X1, X2)
        return prior if self._sites is None else prior - self._explained(X1).T @ self._explained(X2)

    def _explained(self, X: Array) -> Array:
        if self._sites is None or not len(X):
            return np.empty((len(self._factor), len(X)))
        return self._factor @ self.correlation(self._sites, X)

    def _after(self, sites: Array, whitener: Array, names: Names | None) -> "Covariance":
        """rho - gamma' Gamma^-1 gamma (eq. 3.7), where Gamma^-1 = whitener' whitener."""
        earlier = -whitener @ self._explained(sites).T @ self._factor
        blank = np.zeros((len(self._factor), len(sites)))
        left = Covariance(self.correlation, self.variance)
        vars(left).update(
            _sites=sites if self._sites is None else np.vstack([self._sites, sites]),
            _factor=np.block([[self._factor, blank], [earlier, self.variance * whitener]]),
            _names=names or self._names,
        )
        return left

    def _target(self, weight: Any, bounds: Array) -> Target:
        return self._adjusted(weighted_average(self.correlation, weight, bounds))

    def _adjusted(self, unit: Target) -> Target:
        """A target for the bare correlation, scaled, and less what the earlier runs explain."""
        known = np.empty(0) if self._sites is None else self._factor @ unit.psi(self._sites)
        return Target(
            lambda X: self.variance * unit.psi(X) - known @ self._explained(X),
            self.variance * unit.variance - float(known @ known),
            self._adjusted(unit.coarse) if unit.coarse else None,
        )

    def __repr__(self) -> str:
        after = "" if self._sites is None else f", after runs at {len(self._sites)} sites"
        return f"Covariance({self.correlation!r}, variance={self.variance:.4g}{after})"


def as_covariance(value: Any, d: int, names: Names | None) -> Covariance:
    covariance = value if isinstance(value, Covariance) else Covariance(value)
    covariance.correlation._require_inputs(d)
    if covariance._sites is not None and covariance._sites.shape[1] != d:
        raise ValueError(
            f"The kernel comes from runs in {covariance._sites.shape[1]} inputs, "
            f"but the sites have {d}."
        )
    if names and covariance._names and names != covariance._names:
        raise ValueError(
            f"The kernel comes from runs in {listed(covariance._names)}, but the sites have the "
            f"columns {listed(names)}. Give them the same columns, in the same order."
        )
    return covariance
