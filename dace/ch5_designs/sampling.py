"""The elementary designs: grids, simple random and stratified samples (section 5.2.1)."""

from collections.abc import Sequence
from math import prod

import numpy as np

from dace._base.checks import as_count, as_flag, as_generator, is_list
from dace._base.types import Array, IntArray, Seed
from dace.ch5_designs.cube import Marginals, as_size, with_marginals
from dace.ch5_designs.latin import place


def _all_cells(shape: Sequence[int], least: int = 1) -> tuple[IntArray, IntArray]:
    """One row for each cell of a grid, and the number of slices of each input."""
    if not is_list(shape) or len(shape) == 0:
        raise TypeError(
            f"shape must list a number for each input, such as (5, 5) for 25 runs, not {shape!r}."
        )
    slices = [as_count(count, "Each entry of shape", least) for count in shape]
    n, _ = as_size(prod(slices), len(slices))
    block_sizes = n // np.cumprod(slices)  # the last input changes fastest
    return np.arange(n)[:, None] // block_sizes % slices, np.array(slices)


def grid_design(shape: Sequence[int], *, centred: bool = True) -> Array:
    """All combinations of shape[k] evenly spaced values of each input k: (prod(shape), d).

    The values are the centres of equal slices of [0, 1], or with `centred=False` they run from
    0 to 1 inclusive.
    """
    cells, slices = _all_cells(shape, least=1 if as_flag(centred, "centred") else 2)
    return (cells + 0.5) / slices if centred else cells / (slices - 1)


def random_design(n: int, d: int, *, marginals: Marginals = None, rng: Seed = None) -> Array:
    """A simple random sample: n independent runs. `marginals` is as for `latin_hypercube`.

    `rng` is a seed or a NumPy Generator.
    """
    return with_marginals(as_generator(rng).random(as_size(n, d)), marginals)


def stratified_design(
    shape: Sequence[int], *, marginals: Marginals = None, rng: Seed = None
) -> Array:
    """One random run in each cell of a grid with shape[k] equally likely slices of input k.

    `marginals` is as for `latin_hypercube`. `rng` is a seed or a NumPy Generator.
    """
    cells, slices = _all_cells(shape)
    return with_marginals(place(cells, slices, False, as_generator(rng)), marginals)
