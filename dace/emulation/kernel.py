"""The correlation of one member of the average, and its derivatives in the parameters.

Numeric input j is warped and stretched, to t_j = sqrt(rate_j) g(x_j; bend_j). With a profile k,

    R = prod_j (1 - w_j + w_j k(|t_j - t'_j|))     or, if radial,     R = k(|t - t'|).

Multiplied out, the product has a term for each set of inputs, as in the ANOVA kernels of Durrande
et al. (2013). Small *shares* w_j leave little to the interactions, and make the output nearly
additive. A qualitative input adds a factor that is 1 at equal levels and 1 - w_j at others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from dace._base.types import Array
from dace.ch2_processes import Matern
from dace.emulation.warps import warp, warp_by_bend

STRIP = 2**14  # inputs times pairs of points that are worked on at once, so as to stay in the cache
MATERN = {nu: Matern(scale=1.0, nu=nu) for nu in (1.5, 2.5)}


@dataclass(frozen=True)
class Form:
    """What kind of member: its Matérn order `nu` (infinite for the Gaussian), and what it has."""

    nu: float
    radial: bool = False
    warps_inputs: bool = False
    warps_output: bool = False

    def sizes(self, numeric: int, inputs: int) -> list[int]:
        """How many log rates, input bends, logit shares, log nuggets and output bends it has."""
        shares = inputs - numeric * self.radial
        return [numeric, numeric * self.warps_inputs, shares, 1, int(self.warps_output)]


@dataclass(frozen=True, eq=False)
class Kernel:
    """A `form` with values for its parameters, for `inputs` of which the first are `numeric`."""

    form: Form
    numeric: int
    inputs: int
    parameters: Array

    @cached_property
    def groups(self) -> list[Array]:
        """The parameters, split as in `Form.sizes`."""
        ends = accumulate(self.form.sizes(self.numeric, self.inputs), initial=0)
        return [self.parameters[a:b] for a, b in pairwise(ends)]

    @property
    def bends(self) -> Array:
        return self.groups[1] if self.form.warps_inputs else np.zeros(self.numeric)

    @cached_property
    def shares(self) -> Array:
        return expit(self.groups[2])[:, None, None]

    @cached_property
    def nugget(self) -> float:
        return float(np.exp(self.groups[3][0]))

    @cached_property
    def output_bend(self) -> float:
        return float(self.groups[4].sum())

    def coordinates(self, X: Array) -> Array:
        """A column for each scaled point: t, the codes of its levels, and then dt/d(bend)."""
        x, codes = X.T[: self.numeric], X.T[self.numeric :]
        # With this factor every profile starts as 1 - rate h^2, so one prior suits them all.
        stretch = np.sqrt((1 - 1 / self.form.nu) * np.exp(self.groups[0]))[:, None]
        if not self.form.warps_inputs:
            return np.ascontiguousarray(np.vstack([stretch * x, codes]))
        bends = self.bends[:, None]
        rows = [stretch * warp(x, bends), codes, stretch * warp_by_bend(x, bends)]
        return np.ascontiguousarray(np.vstack(rows))

    def strips(self, rows: int, columns: int) -> Iterator[slice]:
        size = max(STRIP // (columns * max(self.inputs, 1)), 4)
        return (slice(start, min(start + size, rows)) for start in range(0, rows, size))

    def correlations(self, first: Array, second: Array) -> Array:
        """The (m, k) correlations between two sets of `coordinates`."""
        R = np.empty((first.shape[1], second.shape[1]))
        for rows in self.strips(*R.shape):
            R[rows] = self._strip(first[:, rows], second)
        return R

    def lower_triangle(self, runs: Array) -> Array:
        """The correlations among one set of `coordinates`, at half the cost."""
        R = np.zeros((runs.shape[1],) * 2)
        for rows in self.strips(*R.shape):
            R[rows, : rows.stop] = self._strip(runs[:, rows], runs[:, : rows.stop])
        return R

    def derivatives(self, first: Array, second: Array) -> tuple[Array, Array]:
        """R for a strip, and its (p, m, k) derivatives in the log rates, bends and logit shares."""
        d, nu = self.numeric, self.form.nu
        gaps = first[:d, :, None] - second[:d, None]
        result = np.empty((sum(map(len, self.groups[:3])), *gaps.shape[1:]))
        end = d + len(self.groups[1])
        by_rate, by_bend, by_share = result[:d], result[d:end], result[end:]
        if self.form.radial:
            distances = np.sqrt(np.einsum("jab,jab->ab", gaps, gaps))
            k, factors = _profile(nu, distances), self._level_factors(first, second)
            levels = factors.prod(axis=0)
            R = k * levels
            others = R / factors
            by_gap = gaps * (_slope(nu, distances, k) * levels / np.maximum(distances, 1e-300))
        else:
            distances = np.abs(gaps)
            k = _profile(nu, distances)
            by_gap = np.copysign(_slope(nu, distances, k), -gaps)
            factors = self._factors(k, first, second)
            R = factors.prod(axis=0)
            others = np.divide(R, factors, out=factors)  # the product of all factors but one
            by_gap *= others[:d]
            by_gap *= self.shares[:d]
        np.multiply(by_gap, gaps, out=by_rate)
        by_rate /= 2
        if self.form.warps_inputs:
            np.subtract(first[self.inputs :, :, None], second[self.inputs :, None], out=by_bend)
            by_bend *= by_gap
        np.subtract(R, others, out=by_share)
        by_share *= 1 - self.shares
        return R, result

    def _strip(self, first: Array, second: Array) -> Array:
        d, nu = self.numeric, self.form.nu
        if self.form.radial:
            k = _profile(nu, cdist(first[:d].T, second[:d].T))
            return k * self._level_factors(first, second).prod(axis=0)
        gaps = first[:d, :, None] - second[:d, None]
        return self._factors(_profile(nu, np.abs(gaps, out=gaps)), first, second).prod(axis=0)

    def _factors(self, k: Array, first: Array, second: Array) -> Array:
        """The factor of each input, given the profile's values k, which are overwritten."""
        k *= self.shares[: self.numeric]
        k += 1 - self.shares[: self.numeric]
        if self.numeric == self.inputs:
            return k
        return np.concatenate([k, self._level_factors(first, second)])

    def _level_factors(self, first: Array, second: Array) -> Array:
        codes = slice(self.numeric, self.inputs)
        shares = self.shares[0 if self.form.radial else self.numeric :]
        return 1 - shares * (first[codes, :, None] != second[codes, None])


def _profile(nu: float, t: Array) -> Array:
    return np.exp(-t * t) if nu == np.inf else MATERN[nu].profile(t)


def _slope(nu: float, t: Array, k: Array) -> Array:
    return -2 * t * k if nu == np.inf else MATERN[nu].slope(t)
