"""A treed process: cut the region into boxes, and krige each alone (Gramacy and Lee 2008)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import prod
from typing import Any, Self

import numpy as np

from dace._base.checks import as_count, as_generator, as_number, frozen
from dace._base.inputs import Inputs
from dace._base.progress import Progress
from dace._base.tables import Table, table
from dace._base.types import Array, ArrayLike, IntArray, Seed
from dace._store.records import Plain, Record, plain
from dace._store.runs import read_data
from dace.ch2_processes import Correlation
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.cautions import (
    caution,
    caution_about_runs,
)
from dace.ch3_prediction.data.runs import Runs, prepare
from dace.ch3_prediction.emulator import Emulator
from dace.ch3_prediction.estimation.estimate import estimate
from dace.ch3_prediction.estimation.likelihood import normal_deviance
from dace.ch3_prediction.estimation.objective import count_unknowns
from dace.ch3_prediction.estimation.settings import Settings
from dace.ch3_prediction.kriging import Kriging
from dace.models.parts import (
    numeric_settings,
    places_among,
    read_models,
    write_models,
)
from dace.models.treed.splits import promising_cuts

FINALISTS = 3  # of the screened cuts, how many get a full fit on each side
# A flat stretch has infinite likelihood. Count no run as better known than this share of the
# output's variance, which is about what rounding allows a smooth stretch too.
LEAST_VARIANCE = 1e-14


@dataclass(frozen=True, eq=False, repr=False)
class TreedKriging(Emulator, kind="treed kriging"):
    """An emulator, made by `fit_treed`: an independent `Kriging` in each of a few boxes.

    Attributes
    ----------
    leaves : the model of each box.
    boxes : (leaves, d, 2) limits. A point belongs to the box with lower < x <= upper in every
        input. The outer limits are infinite, so that each point belongs to one.
    X, y : the runs, without noise-free repeats.
    """

    leaves: tuple[Kriging, ...]
    boxes: Array
    X: Array
    y: Array
    _min_runs: int | None = None  # these two as given to `fit_treed`
    _threshold: float | None = None

    @cached_property
    def inputs(self) -> Inputs:
        return self.leaves[0].inputs

    def leaf_of(self, X: ArrayLike) -> IntArray:
        """The position in `leaves` of the box that holds each of (m, d) points `X`."""
        points = self._points(X)
        result = np.empty(len(points), dtype=np.intp)
        for k, rows in enumerate(self._members(points)):
            result[rows] = k
        return result

    def mean_at(self, points: Array) -> Array:
        """The means, which jump from one box to the next."""
        return self._by_leaf(Kriging.mean_at, points)

    def moments_at(self, points: Array) -> tuple[Array, Array]:
        """The cuts are taken as known."""
        mean, variance = self._by_leaf(Kriging.moments_at, points, 2)
        return mean, variance

    def covariance_at(self, first: Array, second: Array) -> Array:
        covariance = np.zeros((len(first), len(second)))
        for leaf, a, b in zip(
            self.leaves, self._members(first), self._members(second), strict=True
        ):
            if len(a) and len(b):
                covariance[np.ix_(a, b)] = leaf.covariance_at(first[a], second[b])
        return covariance

    def gradient_at(self, points: Array) -> Array:
        return self._by_leaf(lambda leaf, x: leaf.gradient_at(x).T, points, self.inputs.size).T

    def noise_at(self, points: Array) -> Array:
        return self._by_leaf(Kriging.noise_at, points)

    def left_out(self) -> tuple[Array, Array]:
        mean = self._by_leaf(lambda leaf, x: leaf.loo().mean[places_among(x, leaf)], self.X)
        return mean, self._by_leaf(lambda leaf, x: leaf.loo().sd[places_among(x, leaf)], self.X)

    @property
    def noise_of_runs(self) -> Array:
        return self._by_leaf(lambda leaf, x: leaf.noise_of_runs[places_among(x, leaf)], self.X)

    @property
    def rows(self) -> IntArray:
        return self._by_leaf(lambda leaf, x: leaf.rows[places_among(x, leaf)], self.X).astype(
            np.intp
        )

    @property
    def resolution(self) -> float:
        return max(leaf.resolution for leaf in self.leaves)

    def refit(self, X: ArrayLike, y: ArrayLike) -> "TreedKriging":
        return self._grown_from(*self._with_our_inputs(X, y), self.leaves[0]._noise_for_refit())

    def _refit_rows(self, kept: IntArray) -> "TreedKriging":
        noise = "fit" if self.leaves[0]._runs.noise is None else self.noise_of_runs[kept]
        return self._grown_from(self.inputs.coded(self.X[kept]), self.y[kept], noise)

    def _grown_from(self, X: Any, y: Any, noise: Any) -> "TreedKriging":
        leaf = self.leaves[0]
        rules: dict[str, Any] = {"min_runs": self._min_runs, "threshold": self._threshold}
        return fit_treed(
            X, y, correlation=leaf._settings.correlation, trend=leaf.trend, noise=noise, **rules
        )

    def _by_leaf(
        self, function: Callable[[Kriging, Array], Any], points: Array, *more: int
    ) -> Array:
        values = np.empty((*more, len(points)))
        for leaf, rows in zip(self.leaves, self._members(points), strict=True):
            if len(rows):
                values[..., rows] = function(leaf, points[rows])
        return values

    def _members(self, points: Array) -> Iterator[IntArray]:
        for box in self.boxes:
            yield np.flatnonzero(((box[:, 0] < points) & (points <= box[:, 1])).all(axis=1))

    def _tables(self) -> list[Table]:
        def described(box: Array) -> str:
            limits = [
                f"{low:.4g} < " * (low > -np.inf) + name + f" ≤ {high:.4g}" * (high < np.inf)
                for name, (low, high) in zip(self.input_names, box.tolist(), strict=True)
                if low > -np.inf or high < np.inf
            ]
            return ", ".join(limits) or "everywhere"

        rows = [
            (described(box), len(leaf.y), type(leaf.correlation).__name__, leaf.variance**0.5)
            for box, leaf in zip(self.boxes, self.leaves, strict=True)
        ]
        return [table(("box", "runs", "correlation", "process sd"), rows, ".2g")]

    def _record(self) -> Plain:
        content = {key: plain(getattr(self, key)) for key in ("X", "y", "boxes")}
        rules = {"min_runs": self._min_runs, "threshold": plain(self._threshold)}
        return content | rules | {"leaves": write_models(self.leaves)}

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        (X, y), leaves = read_data(record), tuple(read_models(record, "leaves", "kriging"))
        record.require(leaves[0].X.shape[1] == X.shape[1], "leaves", "have the inputs of X")
        boxes = record.array("boxes", (len(leaves), X.shape[1], 2), ends="[]")
        record.require(_is_partition(boxes), "boxes", "cover every point exactly once")
        given = "threshold" in record and record["threshold"] is not None
        threshold = record.number("threshold", 0, np.inf, "[]") if given else None
        return cls(leaves, boxes, X, y, record.count_if_any("min_runs"), threshold)


def fit_treed(
    X: ArrayLike,
    y: ArrayLike,
    *,
    correlation: Correlation | None = None,
    trend: Trend = 0,
    noise: ArrayLike | str = 0.0,
    min_runs: int | None = None,
    threshold: float | None = None,
    rng: Seed = 0,
) -> TreedKriging:
    """Fit a treed process, for an output with jumps or with regimes of different roughness.

    A box is cut across one input if separate models of its two sides raise twice the
    log-likelihood by more than `threshold`, and then each side is considered in turn. Gramacy and
    Lee (2008) average over trees by Markov chain Monte Carlo. This grows one, greedily, so its
    intervals leave out the doubt about where the cuts are.

    Parameters
    ----------
    X, y, correlation, trend, noise, rng : as for `fit`. Each box has its own estimates, by REML.
    min_runs : the fewest runs in a box. By default twice the number of parameters of its model.
    threshold : by default that of the Bayesian information criterion: the logarithm of the
        number of runs in the box, for each parameter of the new model and two for the cut.
    """
    runs, generator = prepare(X, y, trend, noise), as_generator(rng)
    settings, p = numeric_settings(correlation), runs.F.shape[1]
    families = settings.families(runs.inputs)
    parameters = count_unknowns(runs, families[0]) + p + 1
    least = 2 * parameters if min_runs is None else as_count(min_runs, "min_runs", p + 2)
    if threshold is not None:
        threshold = as_number(threshold, "threshold", 0, np.inf, "[]")
    floor = LEAST_VARIANCE * runs.spread**2

    def deviance(part: Runs) -> float:
        # Restricted likelihoods with different numbers of means cannot be compared.
        found, n = estimate(part, Settings(correlation, "ml"), generator, progress), len(part.y)
        return max(-2 * found.log_likelihood, normal_deviance(n, np.log(floor), 0.0, n))

    def grown(part: Runs, box: Array, whole: float) -> list[tuple[Runs, Array]]:
        if len(part.y) < 2 * least or not part.z.any():
            return [(part, box)]
        price = (parameters + 2) * np.log(len(part.y)) if threshold is None else threshold
        best, chosen = whole - price, None
        for j, position in promising_cuts(part, families[-1], least, floor)[:FINALISTS]:
            sides = _sides(part, part.X[:, j] <= position)
            deviances = [deviance(side) for side in sides]
            if sides and sum(deviances) < best:
                best, boxes = sum(deviances), np.array([box, box])
                boxes[0, j, 1] = boxes[1, j, 0] = position
                chosen = zip(sides, boxes, deviances, strict=True)
        return [(part, box)] if chosen is None else [leaf for c in chosen for leaf in grown(*c)]

    with Progress("growing the tree") as progress:
        everywhere = np.tile([-np.inf, np.inf], (runs.X.shape[1], 1))
        parts, boxes = zip(*grown(runs, everywhere, deviance(runs)), strict=True)
        solvers = [estimate(part, settings, generator, progress) for part in parts]
    if len(solvers) == 1:  # otherwise a flat or a rough box is what the tree is there to find
        caution(solvers[0], families[0])
    else:
        caution_about_runs(runs, families[0])
    leaves = tuple(Kriging._of(solver, settings) for solver in solvers)
    return TreedKriging(leaves, frozen(boxes), runs.X, runs.y, min_runs and least, threshold)


def _sides(runs: Runs, left: np.ndarray) -> list[Runs]:
    """The runs on each side of a cut; none if a side cannot support the trend."""
    try:
        return [runs.subset(left), runs.subset(~left)]
    except ValueError:
        return []


def _is_partition(boxes: Array) -> bool:
    """The cuts make a grid. Boxes that do not overlap and have all its cells leave no gap."""
    edges = [np.union1d(boxes[:, j], [-np.inf, np.inf]) for j in range(boxes.shape[1])]
    places = np.stack([np.searchsorted(e, boxes[:, j]) for j, e in enumerate(edges)], axis=1)
    widths = places[..., 1] - places[..., 0]
    overlap = any(
        np.all((a[:, 0] < b[:, 1]) & (b[:, 0] < a[:, 1])) for a, b in combinations(boxes, 2)
    )
    cells = prod(len(e) - 1 for e in edges)
    return bool(widths.min() > 0) and not overlap and sum(map(prod, widths.tolist())) == cells
