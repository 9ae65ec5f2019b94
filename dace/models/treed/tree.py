"""A treed process: cut the region into boxes, and krige each alone (Gramacy and Lee 2008)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dace._base.checks import as_count, as_generator, as_number, frozen
from dace._base.progress import Progress
from dace._base.tables import Table, table
from dace._base.types import Array, IntArray, Names, Seed
from dace.ch2_processes import Correlation
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.cautions import caution, caution_about_columns
from dace.ch3_prediction.data.runs import Runs, prepare
from dace.ch3_prediction.estimation.objective import Objective
from dace.ch3_prediction.kriging import Kriging
from dace.ch3_prediction.prediction import Prediction
from dace.ch3_prediction.saveable import Saveable
from dace.models.treed.splits import promising_cuts
from dace.models.trials import families_for, trial_fit

FINALISTS = 3  # of the screened cuts, how many get a full fit on each side
# A flat stretch has infinite likelihood. Count no run as better known than this share of the
# output's variance, which is about what rounding allows a smooth stretch too.
LEAST_VARIANCE = 1e-14


@dataclass(frozen=True, eq=False, repr=False)
class TreedKriging(Saveable):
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

    @property
    def input_names(self) -> Names:
        """A data frame's column names, or x1, x2, ..."""
        return self.leaves[0].input_names

    def __call__(self, X: ArrayLike) -> Array:
        """The predicted means at (m, d) points `X`. They jump from one box to the next."""
        points = self._points(X)
        mean = np.empty(len(points))
        for leaf, rows in zip(self.leaves, self._members(points), strict=True):
            mean[rows] = leaf(points[rows])
        return mean

    def predict(self, X: ArrayLike) -> Prediction:
        """Means and standard deviations at (m, d) points `X`, taking the cuts as known."""
        points = self._points(X)
        mean, sd = np.empty((2, len(points)))
        for leaf, rows in zip(self.leaves, self._members(points), strict=True):
            prediction = leaf.predict(points[rows])
            mean[rows], sd[rows] = prediction.mean, prediction.sd
        return Prediction(mean, sd)

    def leaf_of(self, X: ArrayLike) -> IntArray:
        """The position in `leaves` of the box that holds each of (m, d) points `X`."""
        points = self._points(X)
        result = np.empty(len(points), dtype=np.intp)
        for k, rows in enumerate(self._members(points)):
            result[rows] = k
        return result

    def _points(self, X: ArrayLike) -> Array:
        return self.leaves[0]._points(X)

    def _members(self, points: Array) -> Iterator[IntArray]:
        for box in self.boxes:
            yield np.flatnonzero(((box[:, 0] < points) & (points <= box[:, 1])).all(axis=1))

    def _table(self) -> Table:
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
        return table(("box", "runs", "correlation", "process sd"), rows, ".2g")

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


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
    families, (_, p) = families_for(correlation, runs), runs.F.shape
    unknowns = len(Objective(runs, families[0], "ml").coordinates)
    parameters = unknowns + p + 1
    least = 2 * parameters if min_runs is None else as_count(min_runs, "min_runs", p + 2)
    if threshold is not None:
        threshold = as_number(threshold, "threshold", 0, np.inf, "[]")
    floor = LEAST_VARIANCE * runs.spread**2

    def deviance(part: Runs) -> float:
        # Restricted likelihoods with different numbers of means cannot be compared.
        model = trial_fit(part, families, trend, "ml", generator, progress)
        return max(-2 * model.log_likelihood, len(part.y) * (np.log(2 * np.pi * floor) + 1))

    def grown(part: Runs, box: Array, whole: float) -> list[tuple[Runs, Array]]:
        if len(part.y) < 2 * least or not part.z.any():
            return [(part, box)]
        price = (parameters + 2) * np.log(len(part.y)) if threshold is None else threshold
        best, chosen = whole - price, None
        for j, position in promising_cuts(part, families[-1], least, floor)[:FINALISTS]:
            sides = _sides(part, part.X[:, j] <= position, trend)
            deviances = [deviance(side) for side in sides]
            if sides and sum(deviances) < best:
                best, boxes = sum(deviances), np.array([box, box])
                boxes[0, j, 1] = boxes[1, j, 0] = position
                chosen = zip(sides, boxes, deviances, strict=True)
        return [(part, box)] if chosen is None else [leaf for c in chosen for leaf in grown(*c)]

    with Progress("growing the tree") as progress:
        everywhere = np.tile([-np.inf, np.inf], (runs.X.shape[1], 1))
        parts, boxes = zip(*grown(runs, everywhere, deviance(runs)), strict=True)
        leaves = tuple(trial_fit(p, families, trend, "reml", generator, progress) for p in parts)
    if len(leaves) == 1:  # otherwise a flat or a rough box is what the tree is there to find
        caution(leaves[0], families[0], unknowns)
    else:
        caution_about_columns(runs, families[0])
    return TreedKriging(leaves, frozen(boxes), runs.X, runs.y)


def _sides(runs: Runs, left: np.ndarray, trend: Trend) -> list[Runs]:
    """The runs on each side of a cut; none if a side cannot support the trend."""
    sides = []
    for rows in (left, ~left):
        noise = "fit" if runs.noise is None else runs.noise[rows]
        try:
            side = prepare(runs.X[rows], runs.y[rows], trend, noise)
        except ValueError:
            return []
        sides.append(replace(side, names=runs.names, rows=runs.rows[rows][side.rows]))
    return sides
