"""Scoring swaps for sums of reciprocal distances, in any norm and any set of subspaces.

A swap changes only the distances from its two runs to the others: 2 (n - 2) of the n^2 / 2.
"""

import numpy as np

from dace._base.checks import require_room
from dace._base.types import Array, IntArray
from dace.ch5_designs.distances import Projections, as_norm, subspace_weights
from dace.ch5_designs.swaps import Scorer, Swaps


class DistanceScorer(Scorer):
    """The sum of distance^-power over pairs and subspaces; an infinite power means maximin."""

    block_size = 10
    swaps_per_step = 320
    steps_per_input = 600

    def __init__(
        self, levels: IntArray, power: float, norm: float = 2, projections: Projections = None
    ) -> None:
        super().__init__(levels)
        chains, n, d = levels.shape
        self.power, self.norm = power, as_norm(norm)
        self.weights = subspace_weights(d, projections)
        require_room(n * n, max(len(self.weights), d), "The distances in all subspaces")
        self.powered = np.arange(n) ** self.norm
        self.chain = np.arange(chains)[:, None]

    def _powered_distances(self, rows: IntArray, others: IntArray) -> Array:
        """distance^norm, with shape (chains, rows, others, subspaces)."""
        return self.powered.take(np.abs(rows[:, :, None] - others[:, None])) @ self.weights.T

    def values(self) -> Array:
        i, j = np.triu_indices(self.levels.shape[1], 1)
        gaps = np.abs(self.levels.take(i, axis=1) - self.levels.take(j, axis=1))
        powered = (self.powered.take(gaps) @ self.weights.T).reshape(len(gaps), -1)
        nearest = powered.min(axis=1)
        # As the power grows, phi_p ranks designs by their smallest distance and then its index.
        power = min(self.power, 1e6)
        total = np.sum((nearest[:, None] / powered) ** (power / self.norm), axis=1)
        return np.log(total) / power - np.log(nearest) / self.norm

    def changes(self, column: int, runs: IntArray, swaps: Swaps, stage: float) -> Array:
        # A high power makes a landscape of cliffs, so the search works up to it.
        exponent = min(self.power, 12 * 10**stage) / self.norm
        block, u, v = swaps.block, swaps.first, swaps.second
        points = self.levels[self.chain, runs]
        points[:, :, column] = 0
        rest = self._powered_distances(points[:, block], points)
        rest[:, np.arange(len(block)), block] = np.inf
        own = self.powered.take(swaps.gaps)[:, :, None] * self.weights[:, column]
        # Moving to the other's level, a run keeps its distance from the other.
        mover, target = np.concatenate([u, v]), np.concatenate([v, u])
        moved = own[target]
        moved[np.arange(len(mover)), block[target]] = own[mover, block[target]]
        now = rest + own
        typical = np.median(now.min(axis=(2, 3)))

        def shares(powered: Array) -> Array:
            terms = np.exp(np.clip(exponent * np.log(powered / typical), -200, 200) * -1)
            return terms.sum(axis=(2, 3))

        present = shares(now)
        change = shares(rest[:, mover] + moved) - present[:, mover]
        return (change[:, : len(u)] + change[:, len(u) :]) / present.mean(axis=1, keepdims=True)
