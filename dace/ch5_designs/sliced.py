"""Sliced Latin hypercubes: one small Latin hypercube for each level of a qualitative input.

With t slices of m runs, every input has m coarse cells, each cut into t fine ones. A slice visits
each coarse cell once, and the t runs that share a coarse cell take different fine ones.
"""

from functools import partial
from math import ceil

import numpy as np

from dace._base.checks import as_count, as_generator, require_room
from dace._base.progress import Progress
from dace._base.types import Array, IntArray, Seed
from dace.ch5_designs.annealing import Restriction, anneal
from dace.ch5_designs.cube import Marginals, as_size, require_few_inputs, with_marginals
from dace.ch5_designs.latin import place, random_levels
from dace.ch5_designs.optimal import as_effort
from dace.ch5_designs.swaps import Scorer, Swaps


def sliced_levels(slices: int, size: int, d: int, generator: np.random.Generator) -> IntArray:
    coarse = random_levels(size, slices * d, generator).reshape(size, slices, d)
    fine = random_levels(slices, size * d, generator).reshape(slices, size, d)
    coarse = coarse.transpose(1, 0, 2)
    return (coarse * slices + np.take_along_axis(fine, coarse, axis=1)).reshape(-1, d)


def sliced_lhd(
    slices: int,
    size: int,
    d: int,
    *,
    centred: bool = False,
    marginals: Marginals = None,
    rng: Seed = None,
) -> Array:
    """A random Latin hypercube whose slices are Latin hypercubes too (Qian 2012).

    The (slices * size, d) rows come slice by slice, so `np.repeat(labels, size)` is the column
    of levels that goes with them.

    Parameters
    ----------
    slices, size : the number of levels (or combinations of levels), and of runs at each.
    centred, marginals : as for `latin_hypercube`.
    rng : a seed or a NumPy Generator.
    """
    slices, size = as_count(slices, "slices"), as_count(size, "size")
    n, d = as_size(slices * size, d)
    generator = as_generator(rng)
    levels = sliced_levels(slices, size, d, generator)
    return with_marginals(place(levels, n, centred, generator), marginals)


def maximin_sliced_lhd(
    slices: int, size: int, d: int, *, effort: float = 1.0, rng: Seed = None
) -> Array:
    """A centred `sliced_lhd` whose runs are far apart, both overall and within each slice.

    Like Ba, Myers and Brenneman (2015), it weighs the two aims in one criterion. Ours is phi_p
    over all pairs, with a distance inside a slice divided by slices^(1/d), since that is how much
    farther apart the fewer runs of a slice can be.

    Parameters
    ----------
    slices, size, d, rng : as for `sliced_lhd`.
    effort : the length of the search as a multiple of the default, up to 30.
    """
    slices, size = as_count(slices, "slices"), as_count(size, "size")
    n, d = as_size(slices * size, d, least=2)
    effort, generator = as_effort(effort), as_generator(rng)
    require_few_inputs(d, "The search")
    require_room(n, 16 * n, "The search")
    starts = np.array([sliced_levels(slices, size, d, generator) for _ in range(4)])
    steps, scorer_for = ceil(effort * d * (100 + 5 * n)), partial(SlicedScorer, slices=slices)
    with Progress("design search", steps) as progress:
        levels = anneal(starts, scorer_for, steps, Restriction(), generator, progress)[0]
    return (levels + 0.5) / n


class SlicedScorer(Scorer):
    """The sum of distance^-16 over pairs. It rules out the swaps that would spoil a slice."""

    block_size = 16

    def __init__(self, levels: IntArray, slices: int) -> None:
        super().__init__(levels)
        _, n, d = levels.shape
        self.slices, self.slice_of = slices, np.arange(n) // (n // slices)
        together = np.equal.outer(self.slice_of, self.slice_of)
        # The squared distance to hope for between two runs, in levels.
        self.spacing = n**2 * np.where(together, n / slices, n) ** (-2 / d)
        np.fill_diagonal(self.spacing, 0.0)
        self.squares = np.zeros((len(levels), n, n))
        for column in levels.transpose(2, 0, 1):
            self.squares += (column[:, :, None] - column[:, None]) ** 2

    def _terms(self, spacing: Array, squares: Array) -> Array:
        terms = spacing / np.maximum(squares, 1.0)  # only a run and itself are closer than 1
        for _ in range(3):
            terms *= terms
        return terms

    def values(self) -> Array:
        return self._terms(self.spacing, self.squares).sum(axis=(1, 2))

    def changes(self, column: int, runs: IntArray, swaps: Swaps, stage: float) -> Array:
        u, v = swaps.block[swaps.first], swaps.block[swaps.second]
        same_slice = self.slice_of[runs[:, u]] == self.slice_of[runs[:, v]]
        chain, swap = np.nonzero(same_slice | (u // self.slices == v // self.slices))
        u, v, others = u[swap], v[swap], self.levels[chain, :, column]
        a, b = runs[chain, u], runs[chain, v]
        shift = (v[:, None] - others) ** 2 - (u[:, None] - others) ** 2
        shift[np.arange(len(a)), a] = shift[np.arange(len(a)), b] = 0  # they stay as far apart
        change = np.zeros(len(a))
        for run, step in ((a, shift), (b, -shift)):
            spacing, squares = self.spacing[run], self.squares[chain, run]
            change += (self._terms(spacing, squares + step) - self._terms(spacing, squares)).sum(1)
        block = runs[:, swaps.block]
        present = self._terms(
            self.spacing[block], self.squares[np.arange(len(runs))[:, None], block]
        )
        result = np.full(same_slice.shape, np.inf)
        result[chain, swap] = change / np.median(present.sum(axis=2), axis=1)[chain]
        return result

    def moved(self, chains: IntArray, runs: IntArray) -> None:
        squares = np.sum((self.levels[chains] - self.levels[chains, runs][:, None]) ** 2, axis=2)
        self.squares[chains, runs] = self.squares[chains, :, runs] = squares
