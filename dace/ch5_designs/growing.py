"""Adding runs to a Latin hypercube so that it stays one (Santner et al. 2014, section 5.2.4)."""

import numpy as np

from dace._base.checks import as_count, as_generator
from dace._base.types import Array, ArrayLike, IntArray, Seed
from dace.ch5_designs.annealing import Restriction
from dace.ch5_designs.cube import as_size, as_unit_design
from dace.ch5_designs.latin import cells_of, latin_levels, place
from dace.ch5_designs.optimal import as_effort, search_class
from dace.ch5_designs.swaps import Criterion


def grow_lhd(
    X: ArrayLike,
    factor: int = 2,
    *,
    criterion: Criterion | None = None,
    effort: float = 1.0,
    rng: Seed = None,
) -> Array:
    """A Latin hypercube of factor * n runs whose first n rows are the Latin hypercube X.

    Each slice is cut into `factor` thinner ones, and the new runs fill those that are empty.
    They are centred in their cells if X is centred or a criterion is given. A centred X keeps
    to the centres only if `factor` is odd: otherwise its runs fall on the new boundaries.

    Parameters
    ----------
    criterion, effort : as for `optimal_lhd`; the search sees the old runs at the centres of
        their thinner cells. By default the new runs are arranged at random.
    rng : a seed or a NumPy Generator.
    """
    design, factor = as_unit_design(X), as_count(factor, "factor")
    coarse, effort, generator = latin_levels(design), as_effort(effort), as_generator(rng)
    n, d = design.shape
    size, _ = as_size(factor * n, d)
    searched = criterion if factor > 1 else None  # with factor 1 there is nothing to arrange
    levels = completed(cells_of(design, size), size, searched, effort, generator)
    centred = criterion is not None or np.allclose(design, (coarse + 0.5) / n)
    return np.vstack([design, place(levels[n:], size, centred, generator)])


def completed(
    taken: IntArray,
    n: int,
    criterion: Criterion | None,
    effort: float,
    generator: np.random.Generator,
) -> IntArray:
    """The levels of a Latin hypercube of n runs that starts with the rows `taken`."""
    empty = np.column_stack([np.setdiff1d(np.arange(n), column) for column in taken.T])

    def draw() -> IntArray:
        return np.vstack([taken, generator.permuted(empty, axis=0)])

    if criterion is None:
        return draw()
    # A level that is taken forms a group of its own, so nothing is swapped with it.
    groups = np.full((n, taken.shape[1]), -1)
    np.put_along_axis(groups, taken, taken, axis=0)
    return search_class(draw, Restriction(groups=groups), criterion, effort, generator)
