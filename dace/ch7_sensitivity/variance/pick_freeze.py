"""Sobol' indices of a plain function, by pairs of runs that share some of their inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dace._base.checks import MAX_SIZE, require_room
from dace._base.messages import warn
from dace._base.progress import tracked
from dace._base.suspicious import warn_of_outliers
from dace._base.types import Array
from dace.ch1_experiments.functions import Function, outputs_of
from dace.ch5_designs import sobol_sequence
from dace.ch7_sensitivity.inputs import Input, from_probabilities
from dace.ch7_sensitivity.rounding import is_constant, no_variance


def mixed(base: Array, other: Array, columns: Sequence[int]) -> Array:
    points = base.copy()
    points[:, list(columns)] = other[:, list(columns)]
    return points


def summands(y_A: Array, y_B: Array, y_AB: Array) -> Array:
    """Three arrays whose means are the closed, the total and the whole variance."""
    change = y_AB - y_A
    return np.array(np.broadcast_arrays(y_B * change, change**2 / 2, (y_A**2 + y_B**2) / 2))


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

    @cached_property
    def variance(self) -> float:
        return float(np.mean([self.y_A**2, self.y_B**2]))

    def singles(self) -> Array:
        return summands(self.y_A, self.y_B, self.y_AB)[:2].mean(axis=-1)

    def group(self, columns: Sequence[int]) -> Array:
        y_AB = outputs_of(self.function, mixed(self.A, self.B, columns)) - self.mean
        return summands(self.y_A, self.y_B, y_AB)[:2].mean(axis=-1)

    def pairs(self) -> Array:
        columns = tracked(range(len(self.y_AB)), "running the simulator", "inputs")
        y_BA = np.array([outputs_of(self.function, mixed(self.B, self.A, [j])) for j in columns])
        # The four products in entry (j, k) estimate v^u_jk, -v_j, -v_k and 0.
        pairs = (y_BA - self.mean - self.y_B) @ (self.y_AB - self.y_A).T / len(self.A)
        np.fill_diagonal(pairs, 0.0)
        return (pairs + pairs.T) / 2

    def resampled(self, count: int, generator: np.random.Generator, blocks: int) -> Array:
        """(3, count, d) bootstrap values of the three variances, from so many blocks of rows."""
        d, n = len(self.y_AB), min(blocks, len(self.A))
        means = summands(self.y_A, self.y_B, self.y_AB).reshape(3, d, n, -1).mean(axis=-1)
        resamples = tracked(range(count), "resampling")
        sums = [means @ np.bincount(generator.integers(n, size=n), minlength=n) for _ in resamples]
        return np.stack(sums, axis=1) / n

    def draws(self, count: int, generator: np.random.Generator) -> Array:
        """(count, 2, d) bootstrap values of the first-order and the total indices."""
        variances = self.resampled(count, generator, len(self.A))
        variances = variances[:, variances[2, :, 0] > 0]
        return (variances[:2] / variances[2]).swapaxes(0, 1)

    def warn_if_unsettled(self) -> None:
        """Judge the indices by the jackknife: how far each moves when one row is left out."""
        rows, n = summands(self.y_A, self.y_B, self.y_AB), len(self.A)
        sums = rows.sum(axis=-1, keepdims=True) - rows
        left_out = sums[:2] / np.maximum(sums[2], 1e-12 * self.variance)
        margin = 2 * np.sqrt((n - 1) * left_out.var(axis=-1).max())
        # An output with light tails has a margin of about 3 / sqrt(n), which its intervals show.
        if margin > max(0.15, 8 / np.sqrt(n)):
            warn(
                f"The sampled indices have not converged: with n={n}, one may be out by "
                f"{min(margin, 1):.2f} or more, since a few runs make much of the variance. Raise "
                "n. If the output has a long tail, analyse its logarithm or truncate the inputs' "
                "distributions; if a number marks failed runs, keep the ranges clear of them."
            )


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
    mixtures = tracked([[], range(d), *([j] for j in range(d))], "running", "samples")
    y = np.array([outputs_of(function, mixed(A, B, each)) for each in mixtures])
    if is_constant(y[:2]):
        raise no_variance(y[0, 0])
    if np.abs(y).max() > MAX_SIZE:
        raise ValueError("The output is too large to square over these ranges; rescale it.")
    warn_of_outliers(A, y[0])
    mean = float(y[:2].mean())
    sample = PickFreeze(function, A, B, mean, y[0] - mean, y[1] - mean, y[2:] - mean)
    if d > 1 and sample.variance:
        sample.warn_if_unsettled()
    return sample
