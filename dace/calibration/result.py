"""What a calibration knows: the posterior of the parameters, and predictions of reality."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dace._base.checks import as_choice, as_number, frozen
from dace._base.progress import tracked
from dace._base.tables import Table, table
from dace._base.types import Array, Names
from dace._store.records import Plain
from dace.calibration.density import Code, condition
from dace.ch2_processes import Correlation
from dace.ch3_prediction.data.runs import new_points
from dace.ch3_prediction.saveable import Saveable
from dace.ch3_prediction.solvers.least_squares import divide
from dace.ch4_bayes.convergence import effective_sample_size, r_hat
from dace.ch4_bayes.distributions import Mixture, StudentT, blocks, mixture

TARGETS = ("reality", "measurement", "simulator", "discrepancy")
BLOCK = 128  # points at a time, since an emulator gives their whole covariance
EXACT_BLOCK = 2048  # for a simulator, which has none


@dataclass(frozen=True, eq=False)
class Draw:
    """One value of every unknown."""

    parameters: Array
    discrepancy_sd: float
    noise_factor: float
    correlation: Correlation


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Saveable):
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
    input_names: Names
    parameter_names: Names
    draws: Mapping[str, Array]
    r_hat: float
    effective_sample_size: float
    _code: Code
    _names: Names | None  # by which a data frame's columns are matched
    _noise: Array
    _kept: tuple[Draw, ...]  # evenly spaced along the chains; predictions average over them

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

    def __call__(self, X: ArrayLike) -> Array:
        """The posterior mean of reality at (m, d) settings `X` of the other inputs."""
        points = self._points(X)
        total = np.zeros(len(points))
        for draw in tracked(self._kept, "predicting"):
            total += self._given(draw, points, "reality", variances=False)[0]
        return total / len(self._kept)

    def predict(self, X: ArrayLike | None = None, *, of: str = "reality") -> Mixture:
        """The posterior distribution at (m, d) settings; leave X out if the measurements had none.

        Parameters
        ----------
        X : the inputs that are not calibrated, as they were given to `calibrate`.
        of : "reality" is the "simulator" at the true parameters plus the "discrepancy", and a
            new "measurement" adds noise to that.
        """
        as_choice(of, "of", TARGETS)
        if of == "measurement" and np.ptp(self._noise):
            raise ValueError(
                "The measurements differ in their noise, so that of a new one is unknown. "
                'Predict "reality", and add your own variance.'
            )
        points = self._points(X)
        components = partial(self._components, points, of)
        if len(blocks(len(points), len(self._kept))) == 1:  # few enough to compute only once
            components = partial(_unchanged, components(slice(None)))
        return mixture(components, len(points), len(self._kept))

    def _points(self, X: ArrayLike | None) -> Array:
        d = self.X.shape[1]
        if (X is None) != (d == 0):
            raise ValueError(
                f"The measurements had {d} inputs, so X must {'not ' * (d > 0)}be None."
            )
        return np.empty((1, 0)) if X is None else frozen(new_points(X, d, self._names))

    def _components(self, points: Array, of: str, block: slice) -> StudentT:
        parts = [self._given(draw, points[block], of) for draw in tracked(self._kept, "predicting")]
        means, variances = np.stack(parts, axis=1)
        return StudentT(means, np.sqrt(np.maximum(variances, 0.0)), np.inf)

    def _given(self, draw: Draw, points: Array, of: str, *, variances: bool = True) -> Array:
        """A row of means, and one of variances, for one draw: the conditioning of a normal."""
        n, t, result = len(self.y), draw.parameters[None], np.empty((1 + variances, len(points)))
        with_code, with_discrepancy = of != "discrepancy", of != "simulator"
        noise = draw.noise_factor**2 * self._noise
        size = max(EXACT_BLOCK if self._code.is_exact else BLOCK, n)
        for start in range(0, len(points), size):
            block = slice(start, start + size)
            both = np.vstack([self.X, points[block]])
            # Even a mean needs these: the measurements correct the emulator's own errors.
            mean, (code, diagonal) = self._code.mean(both, t)[0], self._code.with_first(n, both, t)
            seen = at_least_one_column(both)
            bias = draw.discrepancy_sd**2 * draw.correlation._matrix(seen, seen[:n])
            K = code[:n] + bias[:n] + np.diag(noise)
            solver, solution, scale = condition(K, self.y - mean[:n])
            cross = with_code * code[n:] + with_discrepancy * bias[n:]
            result[0, block] = with_code * mean[n:] + cross @ solution.weights / scale
            if variances:
                prior = with_code * diagonal[n:] + with_discrepancy * draw.discrepancy_sd**2
                explained = np.sum(divide(solver.L, cross.T) ** 2, axis=0) / scale
                result[1, block] = prior - explained + (of == "measurement") * noise[0]
        return result

    def _as_plain_data(self) -> Plain:
        from dace.ch4_bayes.saving import KINDS, write_emulator  # which imports this module

        return write_emulator(self, KINDS)

    def _tables(self) -> list[Table]:
        chains, length = next(iter(self.draws.values())).shape
        kind = "with" if self._kept[0].discrepancy_sd else "without"
        heading = [
            ("Calibration", f"{len(self.y)} measurement{'s' * (len(self.y) > 1)}"),
            ("model", f"{kind} discrepancy"),
            ("draws", f"{chains} chain{'s' * (chains > 1)} of {length}"),
        ]
        rows = [
            (name, *np.quantile(x, [0.05, 0.5, 0.95]), r_hat(x), effective_sample_size(x))
            for name, x in self.draws.items()
        ]
        header = ("unknown", "5%", "median", "95%", "R-hat", "effective draws")
        return [table((), heading), table(header, rows, ["", ".3g", ".3g", ".3g", ".2f", ".0f"])]

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._tables()))

    def _repr_html_(self) -> str:
        return "\n".join(part._repr_html_() for part in self._tables())


def _unchanged(components: StudentT, block: slice) -> StudentT:
    return components


def at_least_one_column(X: Array) -> Array:
    """With no inputs the discrepancy is a constant, as it is along an input that never moves."""
    return X if X.shape[1] else np.zeros((len(X), 1))
