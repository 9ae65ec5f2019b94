"""Latin hypercubes: n runs that visit each of n slices of every input exactly once.

A Latin hypercube is an (n, d) array of *levels*, each column a permutation of 0, ..., n - 1,
together with a rule for placing a run inside its cell.
"""

import numpy as np

from dace._base.checks import as_count, as_flag, as_generator, as_number
from dace._base.progress import tracked
from dace._base.types import Array, ArrayLike, IntArray, Seed
from dace.ch5_designs.cube import Marginals, as_size, as_unit_design, with_marginals


def random_levels(n: int, d: int, generator: np.random.Generator) -> IntArray:
    """d independent permutations of 0, ..., n - 1, as columns."""
    return generator.permuted(np.tile(np.arange(n)[:, None], d), axis=0)


def ranks(values: np.ndarray, axis: int = 0) -> IntArray:
    """0 for the smallest value along an axis, 1 for the next; equal values keep their order."""
    return values.argsort(axis=axis, kind="stable").argsort(axis=axis)


def place(
    cells: IntArray, slices: int | IntArray, centred: bool, generator: np.random.Generator
) -> Array:
    """A point in each cell of a grid with `slices` slices of every input."""
    return (
        cells + (0.5 if as_flag(centred, "centred") else generator.random(cells.shape))
    ) / slices


def cells_of(design: Array, slices: int) -> IntArray:
    """The slice that holds each coordinate. A boundary belongs to the slice above it."""
    edges = np.arange(1, slices) / slices
    return np.searchsorted(edges, design, side="right")


def latin_hypercube(
    n: int, d: int, *, centred: bool = False, marginals: Marginals = None, rng: Seed = None
) -> Array:
    """A random Latin hypercube of n runs in d inputs (McKay, Beckman & Conover 1979).

    x_ik = F_k^{-1}((level_ik + u_ik) / n), as in Santner et al. (2014), section 5.2.2.

    Parameters
    ----------
    centred : put each run at the centre of its cell (u = 1/2), not anywhere in it at random.
    marginals : a SciPy distribution, or a list of one for each input. None, for all inputs or
        for one, means uniform on [0, 1].
    rng : a seed or a NumPy Generator.
    """
    n, d = as_size(n, d)
    generator = as_generator(rng)
    return with_marginals(place(random_levels(n, d, generator), n, centred, generator), marginals)


def latin_levels(X: ArrayLike) -> IntArray:
    """The levels 0, ..., n - 1 of a Latin hypercube on the unit cube; an error if X is not one.

    `latin_levels(X) / (n - 1)` is the same design stretched to touch the faces of the cube.
    """
    design = as_unit_design(X)
    n = len(design)
    levels = cells_of(design, n)
    for k, column in enumerate(levels.T):
        crowded = np.bincount(column).argmax()
        rows = np.flatnonzero(column == crowded)
        if len(rows) > 1:
            raise ValueError(
                f"X is not a Latin hypercube: in column {k}, rows {rows[0]} and {rows[1]} are "
                f"both between {crowded}/{n} and {crowded + 1}/{n}."
            )
    return levels


def cascading_lhd(
    clusters: int,
    size: int,
    d: int,
    *,
    width: float = 1.0,
    centred: bool = False,
    rng: Seed = None,
) -> Array:
    """A Latin hypercube of small Latin hypercubes (Handcock 1991): (clusters * size, d).

    The clusters show the output's behaviour over the whole cube, and the runs within one
    cluster show it at short range. The rows come cluster by cluster.

    Parameters
    ----------
    clusters, size : the number of clusters, and of runs in each.
    width : the side of a cluster as a share of its cell's, in (0, 1]. At 1 the whole design is
        a Latin hypercube too.
    centred : as for `latin_hypercube`.
    rng : a seed or a NumPy Generator.
    """
    clusters, size = as_count(clusters, "clusters"), as_count(size, "size")
    as_size(clusters * size, d)
    width = as_number(width, "width", 0, 1, "(]")
    generator = as_generator(rng)
    centres = latin_hypercube(clusters, d, centred=True, rng=generator)
    small = np.array(
        [
            latin_hypercube(size, d, centred=centred, rng=generator)
            for _ in tracked(range(clusters), "clusters")
        ]
    )
    return (centres[:, None] + (small - 0.5) * width / clusters).reshape(-1, d)


def symmetric_levels(n: int, d: int, generator: np.random.Generator) -> IntArray:
    """Random levels in which row n - 1 - i is the mirror image of row i."""
    half = random_levels(n // 2, d, generator)
    half = np.where(generator.random(half.shape) < 0.5, half, n - 1 - half)
    centre = np.full((n % 2, d), n // 2)
    return np.vstack([half, centre, n - 1 - half[::-1]])


def symmetric_lhd(n: int, d: int, *, rng: Seed = None) -> Array:
    """A random centred Latin hypercube that holds 1 - x with each run x (Ye, Li & Sudjianto 2000).

    Every linear effect is then uncorrelated with every square and product of two inputs. The
    arguments are as for `latin_hypercube`.
    """
    n, d = as_size(n, d)
    return (symmetric_levels(n, d, as_generator(rng)) + 0.5) / n
