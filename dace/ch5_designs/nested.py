"""Nested Latin hypercubes, for simulators of several fidelities (compare Qian 2009)."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dace._base.checks import as_count, as_generator, is_list
from dace._base.types import Array, Seed
from dace.ch5_designs.cube import as_size
from dace.ch5_designs.distances import min_distance
from dace.ch5_designs.growing import completed
from dace.ch5_designs.latin import cells_of, latin_levels, random_levels
from dace.ch5_designs.optimal import as_effort, optimal_lhd
from dace.ch5_designs.swaps import Criterion


def nested_lhd(
    sizes: Sequence[int],
    d: int,
    *,
    criterion: Criterion | None = min_distance,
    effort: float = 1.0,
    rng: Seed = None,
) -> tuple[Array, ...]:
    """Latin hypercubes on the unit cube, each of which is the first rows of the one before.

    The smallest is chosen first, since its runs cost most, and the others are built round it.
    Unlike with `grow_lhd`, the sizes need not be multiples of each other.

    Parameters
    ----------
    sizes : the falling numbers of runs, cheapest simulator first, as `fit_fidelities` has them.
        Any two sizes can be nested, and so can more if each is at least twice the next.
    criterion, effort : as for `optimal_lhd`, for each design in turn, with its runs seen at the
        centres of its own cells. None arranges the runs at random.
    rng : a seed or a NumPy Generator.
    """
    counts = _checked_sizes(sizes)
    _, d = as_size(counts[0], d)
    effort, generator = as_effort(effort), as_generator(rng)
    values = [(np.arange(counts[0]) + 0.5) / counts[0]]
    for n in counts[1:]:
        values.append(_one_in_each_slice(values[-1], n))

    if criterion is None:
        levels = random_levels(counts[-1], d, generator)
    else:
        levels = latin_levels(optimal_lhd(counts[-1], d, criterion, effort=effort, rng=generator))
    for few, many in pairwise(reversed(values)):
        levels = completed(
            np.searchsorted(many, few[levels]), len(many), criterion, effort, generator
        )
    return tuple(values[0][levels[:n]] for n in counts)


def _one_in_each_slice(values: Array, n: int) -> Array:
    """Of the values in each of n equal slices of [0, 1], the one nearest to its centre."""
    cells = cells_of(values, n)
    if len(np.unique(cells)) < n:
        raise ValueError(
            f"With these sizes, the design of {len(values)} runs cannot hold a Latin hypercube "
            f"of {n}. Make each size at least twice the next."
        )
    # Ties are broken downwards and upwards in turn, so that the design is not shifted.
    off_centre = np.abs(values * n - cells - 0.5 + 1e-9 * (-1) ** cells)
    order = np.lexsort((off_centre, cells))
    return values[order[np.searchsorted(cells[order], np.arange(n))]]


def _checked_sizes(sizes: Sequence[int]) -> list[int]:
    if not is_list(sizes):
        raise TypeError(f"sizes must be a list of numbers of runs, as in [40, 10], not {sizes!r}.")
    counts = [as_count(n, "Each of sizes", 2) for n in sizes]
    if len(counts) < 2 or any(a <= b for a, b in pairwise(counts)):
        raise ValueError(
            f"sizes must be two or more falling numbers, cheapest simulator first, not {counts}."
        )
    return counts
