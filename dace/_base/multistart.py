"""Searching from several starts: choosing them, running a local method, and keeping the best."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from typing import Any, TypeVar

import numpy as np
from scipy.stats import qmc

from dace._base.checks import as_count
from dace._base.progress import Progress
from dace._base.types import Array, IntArray

Start = TypeVar("Start")
Found = TypeVar("Found")

MOST_STARTS = 10_000


def multistart(
    local: Callable[[Start, Progress], tuple[float, Found]],
    starts: Iterable[Start],
    progress: Progress | str = "searching",
    *,
    tie: float = 0.0,
    enough: float = -np.inf,
) -> list[tuple[float, Found]]:
    """The (value, minimum) that `local(start, progress)` reaches from each start, best first.

    Parameters
    ----------
    starts : taken one at a time, so they can be drawn as they are needed.
    progress : a bar to count on, or the label of a new one.
    tie : the earliest minimum within this of the lowest comes first. Mirror images tie, and
        rounding should not be what chooses between them.
    enough : a value that cannot be bettered, at which the search stops.
    """
    minima = []
    with Progress(progress) if isinstance(progress, str) else nullcontext(progress) as bar:
        for start in starts:
            minima.append(local(start, bar))
            if minima[-1][0] <= enough:
                break
    tied = min(value for value, _ in minima) + tie
    return sorted(minima, key=lambda minimum: max(minimum[0], tied))


def as_starts(starts: Any, usual: int | None = None) -> int:
    """The number of local searches that was asked for; `usual` if that is None."""
    return as_count(usual if starts is None else starts, "starts", most=MOST_STARTS)


def well_apart(scan: Array, best_first: IntArray, count: int, gap: float) -> list[int]:
    """Up to `count` of the best rows of a scan, any two more than `gap` apart in some column.

    Starts that are closer would probably reach the same minimum.
    """
    chosen: list[int] = []
    while len(best_first) and len(chosen) < count:
        chosen.append(best_first[0])
        best_first = best_first[np.abs(scan[best_first] - scan[chosen[-1]]).max(axis=1) > gap]
    return chosen


def sobol_points(count: int, d: int, generator: np.random.Generator) -> Array:
    """Any number of scrambled Sobol' points in the unit cube, for a scan or an average."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        return qmc.Sobol(d, rng=generator).random(count)
