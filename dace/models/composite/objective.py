"""The likelihood of the composite process of Ba and Joseph (2012), and its gradient.

The runs have covariance proportional to G + M: a smooth global part G, and a rough local part
M = share D L D, where D = diag(sqrt(v)). The volatility v is a moving average of the squares of
what the global part leaves over. That depends on v in turn, so the two are found in rounds.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsymv
from scipy.spatial.distance import cdist, pdist

from dace._base.types import Array
from dace.ch2_processes.search_space import ROUGHNESS_LIMITS, Coordinate, varying_columns
from dace.ch3_prediction.data.runs import Runs
from dace.ch3_prediction.estimation import likelihood
from dace.ch3_prediction.solvers.least_squares import LeastSquares, Solution, factorize

ROUNDS = 4
FAR_WEIGHT = 1e-9  # every run has this weight at least, so v far from all runs is their average


def moving_average(window: Array, squares: Array) -> Array:
    """The mean of `squares` under each row of weights."""
    weights = window + FAR_WEIGHT
    return np.einsum("ij,j->i", weights, squares) / weights.sum(axis=1)


@dataclass(frozen=True, eq=False)
class Round:
    volatility: Array  # v at the runs, with mean 1
    M: Array
    solver: LeastSquares
    solution: Solution
    residuals: Array  # y minus the global prediction, which is M times the weights


class CompositeObjective:
    """The restricted deviance over log theta for each input, log kappa, log share and log b.

    On the unit cube, the global rates are theta, the local ones theta + kappa, and those of the
    moving average b theta. A rate at which runs a typical distance apart have correlation 0.01
    separates the two parts: theta lies below it and kappa above.
    """

    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        self.columns, self.spans = varying_columns(runs.X)
        self.unit = (runs.X - runs.X.mean(axis=0))[:, self.columns] / self.spans
        self.distances = cdist(self.unit, self.unit, "sqeuclidean")
        # The harmonic mean, in which one nearly repeated run must not outweigh all the others.
        nearest = len(runs.X) ** (-2 / len(self.columns)) / 100
        typical = 1 / np.mean(1 / np.maximum(pdist(self.unit, "sqeuclidean"), nearest))
        divide = float(np.log(np.log(100) / typical))
        rate = Coordinate(ROUGHNESS_LIMITS[0], divide, tuple(divide - np.array([5, 3.5, 2, 1])))
        self.coordinates = (rate,) * len(self.columns) + (
            Coordinate(divide, divide + 8, (divide + 0.2,) * 4),
            Coordinate(-30.0, 0.0, (-9.0, -5.0, -2.0, -1.0)),
            Coordinate(-7.0, 0.0, (-0.2,) * 4),
        )

    def matrices(self, u: Array) -> tuple[Array, Array, Array]:
        """G, the local part at a constant volatility, and the moving average's weights."""
        kappa, share, b = np.exp(u[-3:])
        scaled = self.unit * np.exp(u[:-3] / 2)
        exponent = cdist(scaled, scaled, "sqeuclidean")
        G, window = np.exp(-exponent), np.exp(-b * exponent)
        return G, share * G * np.exp(-kappa * self.distances), window

    def rounds(self, u: Array) -> tuple[list[Round], Array, Array]:
        """Each round, from a constant volatility on; then G and the moving average's weights."""
        G, local, window = self.matrices(u)
        volatility, rounds = np.ones(len(G)), []
        for _ in range(ROUNDS + 1):
            M = local * np.outer(np.sqrt(volatility), np.sqrt(volatility))
            solver = factorize((G + M).T, self.runs.F, always_jitter=True)
            solution = solver.solve(self.runs.z)
            residuals = dsymv(1.0, M.T, solution.weights)
            rounds.append(Round(volatility, M, solver, solution, residuals))
            average = moving_average(window, residuals**2)
            volatility = average / average.mean() if average.any() else volatility
        return rounds, G, window

    def __call__(self, u: Array) -> tuple[float, Callable[[], Array]]:
        rounds, G, window = self.rounds(u)
        solver, solution = rounds[-1].solver, rounds[-1].solution
        variance = solution.sum_of_squares / likelihood.degrees_of_freedom(solver, True)

        def gradient() -> Array:
            lower = likelihood.deviance_derivative(solver, solution, variance, True)
            return self._backwards(u, rounds, G, window, lower + np.tril(lower, -1).T)

        return likelihood.deviance(solver, solution, variance, True), gradient

    def _backwards(
        self, u: Array, rounds: list[Round], G: Array, window: Array, by_K: Array
    ) -> Array:
        """The chain rule, from the last round to the first. `by_x` is d(deviance) / dx."""
        weights = window + FAR_WEIGHT
        totals = weights.sum(axis=1)
        by_G, by_log_M, by_window = by_K.copy(), by_K * rounds[-1].M, np.zeros_like(G)
        by_log_local = by_log_M.copy()
        for earlier in rounds[-2::-1]:
            by_log_v = (by_log_M.sum(axis=0) + by_log_M.sum(axis=1)) / 2
            squares, w = earlier.residuals**2, earlier.solution.weights
            average = moving_average(window, squares)
            by_sum = (by_log_v / average - by_log_v.sum() / average.sum()) / totals
            by_window += by_sum[:, None] * (squares - average[:, None])
            by_residuals = 2 * earlier.residuals * np.einsum("i,ij->j", by_sum, weights)
            # The residuals are M w, and dw = -P dK w.
            through_w = earlier.solver.solve(dsymv(1.0, earlier.M.T, by_residuals)).weights
            by_G -= np.outer(through_w, w)
            by_log_M = np.outer(by_residuals - through_w, w) * earlier.M
            by_log_local += by_log_M
        theta, (kappa, _, b) = np.exp(u[:-3]), np.exp(u[-3:])
        by_b = -b * theta * self._weighted_gaps(by_window * window)
        by_theta = by_b - theta * self._weighted_gaps(by_G * G + by_log_local)
        by_kappa = -kappa * np.sum(by_log_local * self.distances)
        return np.append(by_theta, [by_kappa, by_log_local.sum(), by_b.sum()])

    def _weighted_gaps(self, W: Array) -> Array:
        """For each input, the sum over i and k of W_ik (x_i - x_k)^2."""
        np.fill_diagonal(W, 0.0)
        margins, pulled = W.sum(axis=0) + W.sum(axis=1), np.einsum("ik,kj->ij", W, self.unit)
        return np.sum(self.unit * (margins[:, None] * self.unit - 2 * pulled), axis=0)
