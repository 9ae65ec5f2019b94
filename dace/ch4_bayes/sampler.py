"""Markov chains for a smooth density: Hamiltonian moves, mixed with independent jumps.

A Hamiltonian move follows the gradient, and so stays efficient with many parameters (Neal 2011).
A jump proposes a point anywhere in the bulk, and so crosses plateaus and shallow valleys. Each
ends with Metropolis's test, which is what makes the target the chain's stationary distribution.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.linalg import cholesky, inv

from dace._base.multistart import multistart
from dace._base.progress import Progress
from dace._base.types import Array
from dace.ch3_prediction.estimation.search import FAR_BEHIND, Criterion, Minimum, Problem, descend

ACCEPTANCE = 0.75  # what the warm-up tunes the Hamiltonian moves for
MOST_STEPS = 16
JUMP_DF = 5  # proposals with heavier tails than the target's do not get stuck there
WINDOWS = (0.2, 0.25, 0.35, 0.2)  # shares of the warm-up; the last tunes the step alone


@dataclass(frozen=True, eq=False)
class State:
    point: Array
    value: float  # minus twice the log density
    gradient: Array


@dataclass(frozen=True, eq=False)
class Shape:
    """A guess at the target: centre + root @ z, for a standard normal z, is roughly a draw."""

    centre: Array
    root: Array
    inverse_root: Array


def _shape(centre: Array, covariance: Array) -> Shape:
    root = cholesky(covariance, lower=True)
    return Shape(centre, root, inv(root))


def _state(criterion: Criterion, point: Array) -> State:
    value, gradient = criterion(point)
    return State(point, value, gradient())


def glide(
    criterion: Criterion, state: State, shape: Shape, step: float, generator: np.random.Generator
) -> tuple[State, float]:
    """One Hamiltonian move by the leapfrog rule, and the chance that it had of acceptance."""
    momentum = generator.standard_normal(len(state.point))
    duration, shrink, luck = generator.random(3)
    # In a standard normal target, a time of pi / 2 leads to an independent point.
    steps = min(ceil((0.8 + 1.4 * duration) / step), MOST_STEPS)
    step *= 1.1 - 0.5 * shrink
    energy, trial, gain = (state.value + momentum @ momentum) / 2, state, 0.0
    for _ in range(steps):
        momentum = momentum - step / 4 * (trial.gradient @ shape.root)
        trial = _state(criterion, trial.point + step * (shape.root @ momentum))
        momentum = momentum - step / 4 * (trial.gradient @ shape.root)
        gain = (trial.value + momentum @ momentum) / 2 - energy
        if trial.value == np.inf:
            return state, ACCEPTANCE  # the edge of a prior, which a shorter step would not avoid
        if not gain < 1000:  # the path has become unstable
            return state, 0.0
    chance = float(np.exp(-max(gain, 0.0)))
    return trial if luck < chance else state, chance


def jump(criterion: Criterion, state: State, shape: Shape, generator: np.random.Generator) -> State:
    """One Metropolis-Hastings move, proposed from a multivariate t about the shape's centre."""
    size = len(state.point)
    new = generator.standard_normal(size) / np.sqrt(generator.chisquare(JUMP_DF) / JUMP_DF)
    old, point = shape.inverse_root @ (state.point - shape.centre), shape.centre + shape.root @ new
    value, gradient = criterion(point)
    rarity = (JUMP_DF + size) * np.log((JUMP_DF + new @ new) / (JUMP_DF + old @ old))
    accepted = value - state.value - rarity < 2 * generator.exponential()
    return State(point, value, gradient()) if accepted else state


def run_chains(
    problem: Problem, chains: int, warmup: int, length: int, generator: np.random.Generator
) -> Array:
    """A (chains, length, coordinates) array of draws, made after `warmup` rounds of tuning."""
    criterion, size = problem.criterion, len(problem.coordinates)
    windows = [ceil(share * warmup) for share in WINDOWS]
    with Progress("sampling", chains * (sum(windows) + length), "draws") as progress:
        states, shape = _starts(problem, chains, generator)
        step = size**-0.25

        def advance(rounds: int, tuning: Callable[[int], float]) -> Array:
            nonlocal step
            draws = np.empty((chains, rounds, size))
            for t, k in np.ndindex(rounds, chains):
                state = jump(criterion, states[k], shape, generator)
                states[k], chance = glide(criterion, state, shape, step, generator)
                draws[k, t] = states[k].point
                step = min(step * np.exp(tuning(t * chains + k) * (chance - ACCEPTANCE)), 1.5)
                progress.advance()
            return draws

        for window, rounds in enumerate(windows, 1):
            seen = advance(rounds, lambda moves: (4 + moves) ** -0.6).reshape(-1, size)
            if window < len(windows):
                # The old shape counts as a few draws, which keeps the new one positive definite.
                gaps, weight = seen - seen.mean(axis=0), 5 + 2 * size
                pooled = gaps.T @ gaps + weight * shape.root @ shape.root.T
                shape = _shape(seen.mean(axis=0), pooled / (len(seen) + weight))
        # Nothing is tuned from here on: a chain that keeps adapting can miss its target.
        return advance(length, lambda moves: 0.0)


def _starts(
    problem: Problem, chains: int, generator: np.random.Generator
) -> tuple[list[State], Shape]:
    """Each chain climbs from its own point, so that rival modes show up as disagreement."""
    guesses = np.array([c.guesses for c in problem.coordinates]).T
    shifts = generator.normal(0, 1, (max(chains, len(guesses)), guesses.shape[1]))

    def climb(k: int, progress: Progress) -> tuple[float, Minimum]:
        start = _possible(problem, guesses[k % len(guesses)] + shifts[k], generator)
        mode = descend(problem, start, progress)
        return mode.value, mode

    modes = [mode for _, mode in multistart(climb, range(len(shifts)), "climbing")]
    best = modes[0]
    shape = _shape(best.point, _laplace_covariance(problem.criterion, best.point))
    states = []
    for mode in modes[:chains]:
        point = mode.point if mode.value < best.value + FAR_BEHIND else best.point
        scattered = _state(
            problem.criterion, point + shape.root @ generator.standard_normal(len(point))
        )
        near = scattered.value < best.value + FAR_BEHIND + 3 * len(point)
        states.append(scattered if near else _state(problem.criterion, point))
    return states, shape


def _possible(problem: Problem, guess: Array, generator: np.random.Generator) -> Array:
    """The guess, or if the prior rules it out, a point ever farther from it that is allowed."""
    lower, upper = np.array([(c.lower, c.upper) for c in problem.coordinates]).T
    for spread in np.linspace(0, 6, 2000):
        point = np.clip(guess + spread * generator.standard_normal(len(guess)), lower, upper)
        if problem.criterion(point)[0] < np.inf:
            return point
    raise ValueError(
        "The prior is zero at each of 2,000 trial values of the parameters. Check its units; "
        "to confine lengths to a narrow range, give a SciPy distribution as the prior."
    )


def _laplace_covariance(criterion: Criterion, mode: Array) -> Array:
    """The inverse curvature at the mode, or a moderate spread where there is no curvature."""
    steps = 0.05 * np.eye(len(mode))
    hessian = np.array([criterion(mode + h)[1]() - criterion(mode - h)[1]() for h in steps]) / 0.2
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    return (vectors / np.clip(np.abs(values), 0.02, 1e8)) @ vectors.T
