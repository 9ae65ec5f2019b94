"""Runs that repel each other: a smooth energy, and linear programs that finish what it starts.

Everything here is on the unit scale, and `runs` are the rows of the design that may move.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, linprog, minimize
from scipy.spatial.distance import cdist

from dace._base.types import Array
from dace.ch5_designs.region import UnitRegion


@dataclass(frozen=True, eq=False)
class Spread:
    """The problem of keeping runs far from each other and from the `fixed` ones."""

    region: UnitRegion
    fixed: Array
    subspaces: Array  # one row of weights for each, from `subspace_weights`
    norm: float
    gap: float  # the least difference between two runs in any one input

    def distances(self, runs: Array) -> Array:
        """(subspaces, runs, runs and fixed ones), infinite from a run to itself."""
        everyone, scales = np.vstack([runs, self.fixed]), self.subspaces ** (1 / self.norm)
        distances = np.array(
            [cdist(runs * s, everyone * s, "minkowski", p=self.norm) for s in scales]
        )
        distances[:, np.arange(len(runs)), np.arange(len(runs))] = np.inf
        return np.maximum(distances, 1e-9)

    def energy(self, runs: Array, power: float) -> tuple[float, Array]:
        """log phi_p over the pairs that include a run that may move, and its gradient."""
        n, distances = len(runs), self.distances(runs)
        nearest = distances.min()
        terms = np.exp(np.maximum(-power * np.log(distances / nearest), -200))
        total = terms.sum() - terms[:, :, :n].sum() / 2  # a pair of moving runs appears twice
        forces = terms / total / distances**self.norm
        everyone = np.vstack([runs, self.fixed])
        if self.norm == 2:
            pushes = forces @ everyone - forces.sum(axis=2, keepdims=True) * runs
            gradient = (pushes * self.subspaces[:, None]).sum(axis=0)
        else:
            h = everyone - runs[:, None]
            slopes = np.sign(h) * np.abs(h) ** (self.norm - 1)
            gradient = (np.tensordot(forces, self.subspaces, (0, 0)) * slopes).sum(axis=1)
        return np.log(total) / power - np.log(nearest), gradient

    def penalty(self, runs: Array) -> tuple[float, Array]:
        """The sum of squares by which constraints are broken, and its gradient."""
        outside = np.maximum(runs @ self.region.A.T - self.region.b, 0)
        order = runs.argsort(axis=0)
        crowding = np.maximum(self.gap - np.diff(np.take_along_axis(runs, order, 0), axis=0), 0)
        pushes = np.empty_like(runs)
        np.put_along_axis(pushes, order, np.diff(crowding, axis=0, prepend=0, append=0), 0)
        return np.sum(outside**2) + np.sum(crowding**2), 2 * (outside @ self.region.A + pushes)

    def relax(self, runs: Array, power: float, stiffness: float, iterations: int) -> Array:
        """Go downhill in energy + stiffness * penalty."""
        # In these units a run's spacing is of order 1 and so is the force on it. Otherwise the
        # first step is so long that it throws several runs into one corner.
        n, d = runs.shape
        scale = 10 * n ** (1 / d)

        def objective(flat: Array) -> tuple[float, Array]:
            trial = flat.reshape(n, d) / scale
            (energy, force), (penalty, push) = self.energy(trial, power), self.penalty(trial)
            gradient = n * force + stiffness * push
            return n * energy + stiffness * penalty, gradient.ravel() / scale

        options = {"maxiter": iterations, "ftol": 1e-11, "gtol": 1e-8}
        start, limits = runs.ravel() * scale, Bounds(0, scale)
        result = minimize(
            objective, start, method="L-BFGS-B", jac=True, bounds=limits, options=options
        )
        return result.x.reshape(n, d) / scale

    def _constraints(self, runs: Array) -> tuple[sparse.csr_array, Array]:
        """G and h such that G x <= h keeps the runs in the region, in order and `gap` apart."""
        n, d = runs.shape
        G, h = sparse.kron(sparse.eye_array(n), self.region.A), np.tile(self.region.b, n)
        if self.gap > 0:
            entry = sparse.eye_array(n * d, format="csr")
            in_order = runs.argsort(axis=0) * d + np.arange(d)
            G = sparse.vstack([G, entry[in_order[:-1].ravel()] - entry[in_order[1:].ravel()]])
            h = np.append(h, np.full((n - 1) * d, -self.gap))
        return sparse.csr_array(G), h

    def repair(self, runs: Array) -> Array | None:
        """The nearest design that breaks no constraint, or None if this order allows none."""
        if self.gap == 0:
            return self.region.pull_inside(runs)
        G, h = self._constraints(runs)
        # The move is written as up - down, both positive, so that its size is linear.
        result = linprog(np.ones(2 * runs.size), sparse.hstack([G, -G]), h - G @ runs.ravel())
        if not result.success:
            return None
        up, down = result.x.reshape(2, *runs.shape)
        return self.region.pull_inside(runs + up - down)

    def separate(self, runs: Array, rounds: int) -> Array:
        """Solve the program (5.4.8), max z subject to z <= every distance, from a good start.

        A distance is convex, so it lies above its tangent. Raising the least tangent, which is a
        linear program, therefore raises the least distance.
        """
        n, d = runs.shape
        entry = sparse.eye_array((n + len(self.fixed)) * d, n * d, format="csr")
        for _ in range(rounds):
            distances, everyone = self.distances(runs), np.vstack([runs, self.fixed])
            nearest = distances.min()
            # Within this reach, no pair that is left out can become the closest.
            reach = 0.05 * nearest / self.subspaces.sum(axis=1).max() ** (1 / self.norm)
            s, i, j = np.nonzero(distances < 1.2 * nearest)
            s, i, j = s[i < j], i[i < j], j[i < j]
            offsets, close = everyone[i] - everyone[j], distances[s, i, j]
            slopes = self.subspaces[s] * np.sign(offsets)
            slopes *= (np.abs(offsets) / close[:, None]) ** (self.norm - 1)
            tangents = sum(
                (entry[i * d + k] - entry[j * d + k]).multiply(slopes[:, k, None]) for k in range(d)
            )
            G, h = self._constraints(runs)
            result = linprog(
                np.append(np.zeros(n * d), -1),
                sparse.block_array([[-tangents, np.ones((len(close), 1))], [G, None]]),
                np.append(close, np.maximum(h - G @ runs.ravel(), 0)),
                bounds=[(-reach, reach)] * (n * d) + [(None, None)],
            )
            if not result.success or result.x[-1] < nearest * (1 + 1e-9):
                break
            runs = self.region.pull_inside(runs + result.x[:-1].reshape(n, d))
        return runs
