"""Discrepancies: how far the share of runs in a box can be from the box's volume.

Smaller is better, and X lies in the unit cube (Santner et al. 2014, section 5.7).
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np

from dace._base.checks import as_generator, require_room
from dace._base.multistart import multistart
from dace._base.progress import Progress, tracked
from dace._base.types import Array, ArrayLike, Seed
from dace.ch5_designs.cube import as_unit_design, require_few_inputs

MAX_BOXES = 2**28


@dataclass(frozen=True)
class Kernel:
    """A squared L2 discrepancy in closed form (Hickernell 1998):

    constant^d - (2/n) sum_i prod_k single(x_ik) + (1/n^2) sum_ij prod_k pair(x_ik, x_jk),

    where `single` is the integral of `pair` over one argument and `constant` over both.
    """

    pair: Callable[[Array, Array], Array]
    single: Callable[[Array], Array]
    constant: float

    def discrepancy(self, X: ArrayLike) -> float:
        design = as_unit_design(X)
        n, d = design.shape
        require_few_inputs(d, "A discrepancy")
        require_room(n, n, "The pairs of runs")
        pairs = 0.0
        for rows in tracked(np.array_split(design, 1 + n * n // 2**18), "discrepancy", "blocks"):
            pairs += np.sum(prod(self.pair(rows[:, k, None], design[:, k]) for k in range(d)))
        square = self.constant**d - 2 * self.single(design).prod(axis=1).mean() + pairs / n**2
        return float(np.sqrt(max(square, 0.0)))


ANCHORED = Kernel(lambda x, w: 1 - np.maximum(x, w), lambda x: (1 - x**2) / 2, 1 / 3)
CENTRED = Kernel(
    lambda x, w: 1 + (abs(x - 0.5) + abs(w - 0.5) - abs(x - w)) / 2,
    lambda x: 1 + (abs(x - 0.5) - (x - 0.5) ** 2) / 2,
    13 / 12,
)


def l2_discrepancy(X: ArrayLike) -> float:
    """The root mean square of F_n(x) - x_1 ... x_d over the cube: (5.7.4) with p = 2.

    X holds the (n, d) runs, on the unit cube. Smaller is better.
    """
    return ANCHORED.discrepancy(X)


def centred_discrepancy(X: ArrayLike) -> float:
    """Hickernell's (1998) centred L2 discrepancy. Tables and SciPy report its square.

    Its boxes reach from x to the nearest corner, in every subspace, so that reflecting an input
    leaves it unchanged. X holds the (n, d) runs, on the unit cube. Smaller is better.
    """
    return CENTRED.discrepancy(X)


def _corners(design: Array) -> list[Array]:
    """The worst box ends, in each input, at a run's coordinate or at 1."""
    return [np.unique(np.append(column, 1.0)) for column in design.T]


def star_discrepancy(X: ArrayLike) -> float:
    """The largest |F_n(x) - x_1 ... x_d| over the cube, (5.7.3), exactly.

    It visits up to (n + 1)^d boxes and refuses more than 2^28 of them, which allows 600 runs in
    three inputs or 47 in five. Beyond that, use `star_discrepancy_bound`. X holds the (n, d) runs,
    on the unit cube. Smaller is better.
    """
    design = as_unit_design(X)
    n, d = design.shape
    corners = _corners(design)
    if prod(len(values) for values in corners) > MAX_BOXES:
        raise ValueError(
            f"The star discrepancy of {n} runs in {d} inputs needs more than the limit of "
            f"{MAX_BOXES:,} boxes. Use star_discrepancy_bound or centred_discrepancy."
        )
    if d == 1:
        return float(0.5 / n + np.abs(np.sort(design[:, 0]) - (np.arange(n) + 0.5) / n).max())
    # Sweep along the first input, counting the runs in every box of the others. Index 0 is
    # an empty border, so that a closed box's count, shifted by one, is the open box's.
    area = prod(np.ix_(*corners[1:]))
    counts = np.zeros([len(values) + 1 for values in corners[1:]], dtype=np.int32)
    closed, opened = counts[(np.s_[1:],) * (d - 1)], counts[(np.s_[:-1],) * (d - 1)]
    worst = 0.0
    for edge in tracked(list(corners[0]), "star discrepancy", "slices"):
        expected = n * edge * area
        worst = max(worst, np.max(expected - opened))
        for run in design[design[:, 0] == edge]:
            closed[tuple(np.s_[corners[k].searchsorted(run[k]) :] for k in range(1, d))] += 1
        worst = max(worst, np.max(closed - expected))
    return float(worst / n)


def star_discrepancy_bound(X: ArrayLike, *, rng: Seed = 0) -> float:
    """A lower bound on the star discrepancy, for designs too large for the exact value.

    It is the worst box found by moving one side at a time to its best place, from 200 starts. X is
    as for `star_discrepancy`. `rng` is a seed or a NumPy Generator.
    """
    design, generator = as_unit_design(X), as_generator(rng)
    n, d = design.shape
    require_few_inputs(d, "A discrepancy")
    corners = _corners(design)

    def local(start: int, progress: Progress) -> tuple[float, Array]:
        progress.advance()
        # Closed boxes may hold too many runs, and open boxes too few.
        sign, within = (1, np.less_equal) if start % 2 else (-1, np.less)
        corner, gap = generator.random(d) ** (1 / d), -np.inf
        while True:
            previous = gap
            for k in generator.permutation(d):
                others = np.arange(d) != k
                inside = np.sort(design[within(design, corner)[:, others].all(axis=1), k])
                counts = inside.searchsorted(corners[k], "right" if sign > 0 else "left")
                gaps = sign * (counts / n - corners[k] * corner[others].prod())
                corner[k], gap = corners[k][gaps.argmax()], gaps.max()
            if gap < previous + 1e-12:
                return -gap, corner

    return max(-float(multistart(local, range(200), "star discrepancy")[0][0]), 0.0)
