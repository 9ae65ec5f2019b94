"""Sobol' indices of a plain function, by pairs of runs that share some of their inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from dace._base.checks import require_room, warn
from dace._base.progress import tracked
from dace._base.suspicious import warn_of_outliers
from dace._base.types import Array
from dace.ch5_designs import sobol_sequence
from dace.ch7_sensitivity.inputs import Function, Input, from_probabilities, run
from dace.ch7_sensitivity.rounding import is_constant

RESAMPLES = 1000
FEWEST = 32  # points in each sample, below which even the intervals mean little


def _mixed(base: Array, other: Array, columns: Sequence[int]) -> Array:
    points = base.copy()
    points[:, list(columns)] = other[:, list(columns)]
    return points


@dataclass(frozen=True, eq=False)
class PickFreeze:
    """Two samples A and B, and the outputs there less their `mean`.

    `y_AB[j]` is for A with input j taken from B (Saltelli et al. 2010).
    """

    function: Function
    A: Array
    B: Array
    mean: float
    y_A: Array
    y_B: Array
    y_AB: Array
    seed: int

    @cached_property
    def variance(self) -> float:
        return float(np.mean([self.y_A**2, self.y_B**2]))

    def indices(self) -> tuple[Array, Array]:
        outputs = {"f_A": self.y_A[None], "f_B": self.y_B[None], "f_AB": self.y_AB[:, None]}
        if len(self.y_AB) == 1:
            return np.ones(1), np.ones(1)
        found = stats.sobol_indices(func=outputs, n=len(self.A))
        return found.first_order, found.total_order

    def group(self, columns: Sequence[int]) -> tuple[float, float]:
        change = run(self.function, _mixed(self.A, self.B, columns)) - self.mean - self.y_A
        closed, total = np.mean(self.y_B * change), np.mean(change**2) / 2
        return float(closed / self.variance), float(total / self.variance)

    def second(self) -> Array:
        columns = tracked(range(len(self.y_AB)), "running the simulator", "inputs")
        y_BA = np.array([run(self.function, _mixed(self.B, self.A, [j])) for j in columns])
        # The four products in entry (j, k) estimate v^u_jk, -v_j, -v_k and 0.
        pairs = (y_BA - self.mean - self.y_B) @ (self.y_AB - self.y_A).T / len(self.A)
        np.fill_diagonal(pairs, 0.0)
        return (pairs + pairs.T) / (2 * self.variance)

    def draws(self) -> Array:
        """(resamples, 2, d) bootstrap values of the first-order and the total indices."""
        (d, n), generator = self.y_AB.shape, np.random.default_rng(self.seed)
        if d == 1:
            return np.ones((1, 2, 1))
        rows = self._summands()
        sums = np.array(
            [
                rows @ np.bincount(generator.integers(n, size=n), minlength=n)
                for _ in tracked(range(RESAMPLES), "resampling")
            ]
        )
        sums = sums[sums[:, -1] > 0]
        return (sums[:, :-1] / sums[:, -1:]).reshape(-1, 2, d)

    def warn_if_unsettled(self) -> None:
        """Judge the indices by the jackknife: how far each moves when one row is left out."""
        rows, n = self._summands(), len(self.A)
        if len(self.y_AB) == 1:
            return
        sums = rows.sum(axis=1, keepdims=True) - rows
        left_out = sums[:-1] / np.maximum(sums[-1], 1e-12 * self.variance)
        margin = 2 * np.sqrt((n - 1) * left_out.var(axis=1).max())
        # An output with light tails has a margin of about 3 / sqrt(n), which its intervals show.
        if n < FEWEST or margin > max(0.15, 8 / np.sqrt(n)):
            warn(
                f"The sampled indices have not converged: with n={n}, one may be out by "
                f"{min(margin, 1):.2f} or more, since a few runs make much of the variance. Raise "
                "n. If the output has a long tail, analyse its logarithm or truncate the inputs' "
                "distributions; if a number marks failed runs, keep the ranges clear of them."
            )

    def _summands(self) -> Array:
        """Rows whose means are the d first-order variances, the d total ones, and the whole."""
        change = self.y_AB - self.y_A
        return np.vstack([self.y_B * change, change**2 / 2, (self.y_A**2 + self.y_B**2) / 2])


def pick_freeze(
    function: Function, inputs: Sequence[Input], n: int, generator: np.random.Generator
) -> PickFreeze:
    d = len(inputs)
    if n & (n - 1):
        raise ValueError(
            f"n must be a power of 2, such as {2 ** n.bit_length()}, to keep the Sobol' points "
            f"balanced; it is {n}."
        )
    require_room(n, 8 * d, "Sampling")
    U = sobol_sequence(n, 2 * d, rng=generator)
    A, B = from_probabilities(inputs, U[:, :d]), from_probabilities(inputs, U[:, d:])
    mixtures = [[], range(d), *([j] for j in range(d))]
    y = np.array(
        [run(function, _mixed(A, B, each)) for each in tracked(mixtures, "running", "samples")]
    )
    if is_constant(y[:2]):
        y[:] = y[0, 0]
    warn_of_outliers(A, y[0])
    mean = float(y[:2].mean())
    y -= mean
    return PickFreeze(function, A, B, mean, y[0], y[1], y[2:], int(generator.integers(2**63)))
