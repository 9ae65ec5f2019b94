"""What kriging asks of a solver, which alone knows how the runs' correlations were factorised."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dace._base.copying import StaysFrozen
from dace._base.types import Array


@dataclass(frozen=True, eq=False)
class Errors:
    """The prediction errors at m points, whose covariance is sigma^2 (R - V'V + U'U).

    V'V is what the runs explain, and U'U the price of estimating beta (Santner et al. 2014,
    eq. 4.1.12). A solver may divide each point's error by a size, to keep it within floats.
    """

    points: Array
    prior: Array | float  # the diagonal of R
    V: Array
    U: Array
    log_size: Array | float = 0.0

    def share(self, plug_in: bool = False) -> Array:
        """The diagonal of R - V'V + U'U, or without U'U if beta is taken as known."""
        share = self.prior - np.einsum("ij,ij->j", self.V, self.V)
        return share if plug_in else share + np.einsum("ij,ij->j", self.U, self.U)


class Solver(StaysFrozen, ABC):
    """A Gaussian process with known correlation and variance, given the runs."""

    @abstractmethod
    def mean(self, points: Array) -> Array:
        """The best linear unbiased predictor at m points."""

    @abstractmethod
    def slopes(self, points: Array) -> Array:
        """Its (m, d) derivatives."""

    @abstractmethod
    def weights(self, points: Array) -> Array:
        """Its weights on the data, with a row for each point."""

    @abstractmethod
    def predict(self, points: Array) -> tuple[Array, Errors]:
        """The predictor, and its errors."""

    @abstractmethod
    def prior(self, first: Errors, second: Errors) -> Array:
        """The R of `Errors`, between two sets of points."""

    @abstractmethod
    def scale(self, errors: Errors) -> Array:
        """At each point, sigma times the size by which its error was divided."""

    @abstractmethod
    def left_out(self) -> tuple[Array, Array]:
        """The error in each run when it is predicted from other sites, and that error's sd."""

    @abstractmethod
    def root(self, points: Array) -> Array:
        """A matrix S such that z S, for a standard normal row z, is a draw of the errors."""

    @abstractmethod
    def trend_estimate(self) -> tuple[Array, Array, float]:
        """T with T'T = F' R^-1 F; T times the estimate of beta; the residual sum of squares."""

    @property
    @abstractmethod
    def resolution(self) -> float:
        """The size below which a variance of prediction is rounding error."""

    def sd(self, errors: Errors, plug_in: bool = False) -> Array:
        # At a run the share is 1 - 1, which rounding can take just below zero.
        return self.scale(errors) * np.sqrt(np.maximum(errors.share(plug_in), 0.0))

    def shares(self, first: Errors, second: Errors, plug_in: bool = False) -> Array:
        shares = self.prior(first, second) - first.V.T @ second.V
        return shares if plug_in else shares + first.U.T @ second.U

    def joint(
        self, first: Array, second: Array, plug_in: bool = False
    ) -> tuple[Array, Array, Array]:
        """The predictor at two sets of points, and the covariances between their errors."""
        mean, a = self.predict(first)
        other, b = (mean, a) if second is first else self.predict(second)
        return mean, other, np.outer(self.scale(a), self.scale(b)) * self.shares(a, b, plug_in)
