"""Minimising an estimation criterion, which has plateaus and may have several local minima."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv

from dace._base.multistart import multistart
from dace._base.progress import Progress
from dace._base.types import Array
from dace.ch2_processes.search_space import Coordinate

# Returns a value on the scale of a deviance, and a function that returns the gradient there.
Criterion: TypeAlias = Callable[[Array], tuple[float, Callable[[], Array]]]

LONGEST_STEP = 1.0  # no rate changes by more than a factor e at once
TOLERANCE = 1e-4  # a deviance that changes by less than 1 is statistically the same
FAR_BEHIND = 20.0  # also on the scale of a deviance


@dataclass(frozen=True, eq=False)
class Problem:
    criterion: Criterion
    coordinates: Sequence[Coordinate]
    runs: int


@dataclass(frozen=True, eq=False)
class Minimum:
    problem: Problem
    value: float
    point: Array


@cache
def _keep_freed_memory() -> None:
    """Spare each step of a search from asking the system anew for its matrices' memory.

    The GNU C library hands back free memory beyond twice the largest block that it has seen freed,
    counting blocks of up to 32 MiB. For a few hundred runs that can add half to a fit's time.
    """
    np.empty(2**21)  # 16 MiB, freed without ever being touched


def descend(problem: Problem, start: Array, progress: Progress, rival: float = np.inf) -> Minimum:
    """The local minimum downhill from `start`, by the BFGS method with short steps.

    It stops early once it is clear that the minimum will not be below `rival`.

    SciPy's L-BFGS-B has no limit on its step. One long step can throw an input onto the
    plateau where it has no effect, and where no gradient ever brings it back.
    """
    _keep_freed_memory()
    lower, upper = np.array([(c.lower, c.upper) for c in problem.coordinates]).T
    u = np.clip(start, lower, upper)
    value, derivative = problem.criterion(u)
    gradient = derivative()
    # Each run carries some information about each unknown, so curvature grows with the runs.
    hessian = np.eye(len(u)) * max(0.15 * problem.runs, np.abs(gradient).max() / LONGEST_STEP)
    for _ in range(200 + 10 * len(u)):
        progress.advance()
        blocked = np.where(gradient > 0, u <= lower, u >= upper)
        step, slope = _newton_step(hessian, gradient, blocked)
        promise = -slope @ step  # twice what a quadratic criterion has left to fall
        if promise < TOLERANCE and np.abs(slope).max() < np.sqrt(TOLERANCE):
            break
        if promise < 0.5 and value - 20 * promise > rival:
            break
        step *= min(1.0, LONGEST_STEP / np.abs(step).max())
        for _ in range(5):
            trial = np.minimum(np.maximum(u + step, lower), upper)
            del derivative  # it holds the last point's matrices
            trial_value, derivative = problem.criterion(trial)
            if trial_value < value:
                break
            # Back off to the minimum of the parabola through what is known.
            fall = float(-slope @ step)
            step *= max(fall / (2 * (trial_value - value + fall)), 0.1)
        else:
            break  # what is left to gain is less than the criterion's rounding error
        trial_gradient = derivative()
        hessian = _updated(hessian, trial - u, trial_gradient - gradient)
        u, value, gradient = trial, trial_value, trial_gradient
    return Minimum(problem, value, u)


def _newton_step(
    hessian: Array, gradient: Array, blocked: NDArray[np.bool_]
) -> tuple[Array, Array]:
    """The step and the gradient, both zero in coordinates that press against a limit."""
    if blocked.any():
        hessian = np.where(blocked | blocked[:, None], np.eye(len(gradient)), hessian)
        gradient = np.where(blocked, 0.0, gradient)
    _, step, failed = dposv(hessian, -gradient)
    return -gradient if failed else step, gradient


def _updated(hessian: Array, step: Array, change: Array) -> Array:
    """The BFGS update, with Powell's damping to keep the matrix positive definite."""
    expected = hessian @ step
    curvature = step @ expected
    if not curvature > 0:
        return hessian
    ratio = float(step @ change / curvature)
    if ratio < 1:  # flatter than expected: assume that of the other directions too
        shrink = max(ratio, 0.5)
        hessian, expected, curvature = hessian * shrink, expected * shrink, curvature * shrink
        ratio /= shrink
    if ratio < 0.2:
        change = expected + 0.8 / (1 - ratio) * (change - expected)
    gained, lost = change / (step @ change), expected / curvature
    return hessian + change[:, None] * gained - expected[:, None] * lost


def search(
    problems: Sequence[Problem],
    starts: int | None,
    generator: np.random.Generator,
    progress: Progress,
) -> Minimum:
    """The lowest minimum found in any of the problems, whose criteria must be comparable.

    Each gets `starts` descents: from its two best first guesses, then from random points. With
    `starts` None each gets one, and the winner a second if it looks hard.
    """
    rival, second_tries = np.inf, {}

    def local(start: tuple[Problem, Array], progress: Progress) -> tuple[float, Minimum]:
        nonlocal rival
        found = descend(*start, progress, rival)
        rival = min(rival, found.value)
        return found.value, found

    def first_tries() -> Iterator[tuple[Problem, Array]]:
        for problem in problems:
            guesses = np.array([c.guesses for c in problem.coordinates]).T
            values = np.empty(len(guesses))
            for k, guess in enumerate(guesses):
                values[k] = problem.criterion(guess)[0]
                progress.advance()
            order = np.argsort(values, kind="stable")
            for k in range(starts or 1):
                shift = generator.normal(0, 1.5, guesses.shape[1]) if k >= 2 else 0.0
                yield problem, guesses[order[k % len(order)]] + shift
            # If the roughest guess wins, the runs barely resolve the output and minima multiply.
            # But a smoother guess that is far behind nearly always leads to the same minimum.
            contested = values[order[1]] - values[order[0]] < FAR_BEHIND
            if starts is None and order[0] == len(guesses) - 1 and contested:
                second_tries[problem] = guesses[order[1]]

    best = multistart(local, first_tries(), progress)[0][1]
    if best.problem in second_tries:
        value, second = local((best.problem, second_tries[best.problem]), progress)
        return second if value < best.value else best
    return best
