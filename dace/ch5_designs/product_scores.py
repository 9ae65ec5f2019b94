"""Scoring every swap in a column by one matrix product.

This works when the energy is a sum over pairs of runs of a product over inputs. Number the runs
by their level in the column. Write the term of runs u and j as rest[u, j] * factor[u, j], where
`factor` comes from the column and `rest` from all the others. If run u moved to level v, its
terms would add up to sum_j rest[u, j] * factor[v, j], an entry of rest @ factor.T.
"""

import numpy as np

from dace._base.types import Array, IntArray
from dace.ch5_designs.discrepancy import Kernel
from dace.ch5_designs.swaps import Scorer, Swaps


def pair_changes(rest: Array, factor: Array, swaps: Swaps) -> tuple[Array, Array]:
    """Each swap's change in the sum over pairs, and each block run's present share of that sum.

    `rest` is (chains, block, n) and `factor` is (block, n). Both are zero where a run meets itself.
    """
    chains, size, n = rest.shape
    u, v = swaps.first, swaps.second
    sums = (rest.reshape(-1, n) @ factor.T).reshape(chains, -1)
    present = sums[:, :: size + 1]
    after = sums.take(u * size + v, axis=1) + sums.take(v * size + u, axis=1)
    # The two runs stay as far apart as they were, but `after` has lost their term twice.
    between = u * n + swaps.block[v]
    after += rest.reshape(chains, -1).take(between, axis=1) * (2 * factor.take(between))
    return after - present.take(u, axis=1) - present.take(v, axis=1), present


class MaximinScorer(Scorer):
    """The smallest Euclidean distance, then its index.

    Most swaps leave the smallest distance unchanged, so the search follows the smooth energy
    sum exp(-rate * distance^2). That is a product over inputs, and as the rate rises it comes
    to depend on the closest pairs alone.
    """

    block_size = 100
    swaps_per_step = 1600
    steps_per_input = 320
    # rate * (typical squared distance to the nearest run), at the start and at the end
    sharpness = (4.0, 60.0)

    def __init__(self, levels: IntArray) -> None:
        super().__init__(levels)
        self.chain = np.arange(len(levels))[:, None]
        self.steps = 0

    @staticmethod
    def _squared_distances(points: Array, block: IntArray) -> Array:
        """From the runs in `block` to all runs. The levels are whole numbers, so this is exact."""
        lengths = np.einsum("cik,cik->ci", points, points)[:, :, None]
        ones = np.ones_like(lengths)
        left = np.concatenate([-2 * points, lengths, ones], axis=2).take(block, axis=1)
        right = np.concatenate([points, ones, lengths], axis=2)
        squares = left @ np.ascontiguousarray(right.transpose(0, 2, 1))
        squares[:, np.arange(len(block)), block] = np.inf
        return squares

    def values(self) -> Array:
        chains, n, _ = self.levels.shape
        squares = self._squared_distances(self.levels.astype(float), np.arange(n))
        squares = squares.reshape(chains, -1)
        smallest = squares.min(axis=1)
        return np.count_nonzero(squares == smallest[:, None], axis=1) / n**2 - smallest

    def changes(self, column: int, runs: IntArray, swaps: Swaps, stage: float) -> Array:
        points = self.levels[self.chain, runs].astype(float)
        points[:, :, column] = 0
        squares = self._squared_distances(points, swaps.block)
        if self.steps % 16 == 0:
            self.typical = np.median((squares + swaps.gaps**2).min(axis=2))
            first, last = self.sharpness
            self.rate = first * (last / first) ** stage / self.typical
            self.factors = _decay(self.rate * np.arange(swaps.n) ** 2)
            self.factors[0] = 0
        self.steps += 1
        squares -= self.typical
        squares *= self.rate
        changes, present = pair_changes(_decay(squares), self.factors.take(swaps.gaps), swaps)
        return changes / present.mean(axis=1, keepdims=True)


def _decay(exponent: Array) -> Array:
    """exp(-exponent) in place, cut off before the range where processors underflow slowly."""
    np.negative(np.minimum(exponent, 200, out=exponent), out=exponent)
    return np.exp(exponent, out=exponent)


class ProductScorer(Scorer):
    """sum_{i<j} prod_k pair[l_ik, l_jk] + sum_t weight_t sum_i prod_k single_t[l_ik].

    `pair` and each `single` are positive tables over the levels.
    """

    block_size = 100
    swaps_per_step = 1600
    steps_per_input = 600

    def __init__(self, levels: IntArray, pair: Array, singles: list[tuple[float, Array]]) -> None:
        super().__init__(levels)
        chains, n, d = levels.shape
        self.pair, self.singles = pair, singles
        self.factor = pair * (1 - np.eye(n))
        self.chain = np.arange(chains)[:, None]
        self.terms = np.tile(1 - np.eye(n), (chains, 1, 1))
        for column in levels.transpose(2, 0, 1):
            self.terms *= pair[column[:, :, None], column[:, None, :]]

    def values(self) -> Array:
        own = sum(w * table[self.levels].prod(axis=2).sum(axis=1) for w, table in self.singles)
        return self.terms.sum(axis=(1, 2)) / 2 + own

    def changes(self, column: int, runs: IntArray, swaps: Swaps, stage: float) -> Array:
        n, block, u, v = swaps.n, swaps.block, swaps.first, swaps.second
        rows = runs[:, block]
        terms = self.terms.take(((self.chain * n + rows) * n)[:, :, None] + runs[:, None, :])
        changes, present = pair_changes(terms / self.pair[block], self.factor[block], swaps)
        for weight, table in self.singles:
            own = table[block]
            rest = weight * table[self.levels[self.chain, rows]].prod(axis=2) / own
            changes += (rest.take(u, axis=1) - rest.take(v, axis=1)) * (own[v] - own[u])
        return changes * (n / present.mean(axis=1, keepdims=True))

    def moved(self, chains: IntArray, runs: IntArray) -> None:
        by_input = np.ascontiguousarray(self.levels.transpose(2, 0, 1))
        entries = by_input[:, chains, runs, None] * len(self.pair) + by_input[:, chains]
        terms = self.pair.take(entries).prod(axis=0)
        terms[np.arange(len(runs)), runs] = 0
        self.terms[chains, runs] = self.terms[chains, :, runs] = terms


def discrepancy_scorer(levels: IntArray, kernel: Kernel) -> Scorer:
    """n^2 / 2 times the squared discrepancy, less a constant."""
    n = levels.shape[1]
    x = (np.arange(n) + 0.5) / n
    singles = [(0.5, kernel.pair(x, x)), (-n, kernel.single(x))]
    return ProductScorer(levels, kernel.pair(x[:, None], x), singles)


def maxpro_scorer(levels: IntArray) -> Scorer:
    """The sum over pairs of 1 / prod_k h_k^2."""
    n = levels.shape[1]
    gaps = np.maximum(np.abs(np.arange(n)[:, None] - np.arange(n)), 1)
    # In units of a typical gap, a product over hundreds of inputs still does not underflow.
    return ProductScorer(levels, (np.exp(np.log(gaps).mean()) / gaps) ** 2, [])
