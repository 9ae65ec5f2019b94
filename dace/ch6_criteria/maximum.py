"""The mean squared error point by point, its maximum, and designs that minimise the maximum."""

from functools import partial
from itertools import product

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from dace._base.boxes import as_box, box_of, free_inputs, sides, stretched
from dace._base.checks import as_inputs, as_points
from dace._base.labels import column_names
from dace._base.messages import warn
from dace._base.multistart import multistart
from dace._base.progress import Progress, in_blocks
from dace._base.types import Array, ArrayLike, Bounds, Seed
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.solvers.least_squares import LeastSquares, rounding_level
from dace.ch6_criteria.model import Model, as_model, gradient_at_points, solve
from dace.ch6_criteria.search import Search, as_search, descend

POWERS = (8, 32, 128, 512, 2048, 2048)  # of the norms that stand in for the maximum, in turn


def mse(
    X: ArrayLike,
    correlation: Correlation,
    points: ArrayLike,
    *,
    trend: Trend = 0,
    noise: float = 0.0,
) -> Array:
    """The BLUP's mean squared error at (m, d) points, in units of the process variance.

    Sacks, Schiller and Welch (1989), eq. 2.7. The other arguments are as for `imse`. Values
    below about 1e-14 are rounding error.
    """
    runs = as_inputs(X)
    places = as_points(points, runs.shape[1], column_names(X, "X"), "points")
    model = as_model(correlation, trend, noise, box_around(runs), runs)
    runs = model.distinct(runs)
    return _values(model, runs, model.factorize(runs), places)


def max_mse(
    X: ArrayLike,
    correlation: Correlation,
    *,
    trend: Trend = 0,
    bounds: Bounds | None = None,
    noise: float = 0.0,
) -> float:
    """The largest `mse` in a box: the MMSE of Sacks, Schiller and Welch (1989), section 4.

    It is found by climbing from the highest of some thousands of points, corners included. In
    many inputs a peak can be missed, so the result is strictly a lower bound. The arguments are as
    for `imse`.
    """
    runs = as_inputs(X)
    box = as_box(bounds, runs.shape[1], column_names(X, "X"))[0]
    model = as_model(correlation, trend, noise, box, runs)
    runs = model.distinct(runs)
    with Progress("climbing") as progress:
        heights = _peaks(model, runs, box, _candidates(box, 256 * len(runs)), progress)[1]
    highest = float(heights.max())
    if not _resolves(model, runs, highest, 1e-3):
        warn(
            f"Rounding may have spoilt this maximum of {highest:.1e}: {correlation!r} is too "
            "smooth for runs this close together."
        )
    return highest


def max_mse_design(
    n: int,
    d: int,
    correlation: Correlation,
    *,
    trend: Trend = 0,
    bounds: Bounds | None = None,
    noise: float = 0.0,
    existing: ArrayLike | None = None,
    initial: ArrayLike | None = None,
    starts: int | None = None,
    rng: Seed = None,
) -> Array:
    """The (n, d) runs in a box with the least `max_mse` that a search can find.

    The maximum has no gradient where two peaks tie, as they do at the optimum. So we minimise
    the q-norm of the MSE over a set of points, raise q, add the current peaks to the set, and
    repeat. The arguments are as for `imse_design`, but there are at most 6 starts by default.
    """
    search = as_search(n, d, correlation, trend, bounds, noise, existing, initial, starts, rng, 6)
    candidates = _candidates(search.box, 32 * (n + len(search.existing)))

    def resolves(model: Model, X: Array) -> bool:
        typical = _values(model, X, model.factorize(X), candidates).mean()
        return _resolves(model, X, typical, 1e-5)

    model = search.resolvable(resolves)
    search.caution(model)
    return multistart(partial(_equal_peaks, search, model, candidates), search.starts)[0][1]


def box_around(X: Array) -> Array:
    """The smallest box that holds the runs, widened in any input that does not vary."""
    return box_of(X) + np.outer(np.ptp(X, axis=0) == 0, [-1, 1])


def _equal_peaks(
    search: Search, model: Model, candidates: Array, new: Array, progress: Progress
) -> tuple[float, Array]:
    """One local search, which ends with the highest peaks level."""
    points, best = candidates, (np.inf, new)
    for power in (*POWERS, None):
        peaks, heights = _peaks(model, search.whole(new), search.box, candidates, progress)
        if heights.max() < best[0]:
            best = heights.max(), new
        if power is not None:
            points = np.vstack([points, peaks])
            new = search.local(partial(log_norm, model, points, power), new, progress, steps=80)[1]
    return best


def log_norm(model: Model, points: Array, power: float, X: Array) -> tuple[float, Array]:
    """The log of (sum of MSE^power over the points)^(1 / power), and its gradient in X."""
    u, explained = solve(model.factorize(X), model.terms(X, points))
    values = np.maximum(1 - explained, rounding_level(len(X)))
    shares = np.exp(power * np.log(values / values.max()))
    total = shares.sum()
    felt = shares > 1e-12
    weights = shares[felt] / total / values[felt]
    gradient = gradient_at_points(model, X, points[felt], u[:, felt], weights)
    return float(np.log(values.max()) + np.log(total) / power), gradient


def _values(model: Model, X: Array, solver: LeastSquares, points: Array) -> Array:
    result = np.empty(len(points))
    for rows in in_blocks(len(points), max(2**19 // len(X), 256), "evaluating"):
        result[rows] = 1 - solve(solver, model.terms(X, points[rows]))[1]
    return np.maximum(result, 0.0)


def _resolves(model: Model, X: Array, value: float, tolerance: float) -> bool:
    return not model.factorize(X).jitter and rounding_level(len(X)) <= tolerance * value


def _candidates(box: Array, count: int) -> Array:
    """Sobol' points, and copies pushed out to the faces and corners, where peaks tend to be."""
    d, exponent = len(free_inputs(box)), int(np.clip(np.ceil(np.log2(count)), 7, 13))
    inside = qmc.Sobol(d, scramble=False).random_base2(exponent)
    margin = 0.5 * (1 - 0.25 ** (1 / d))  # leaves a quarter of the points in the interior
    outward = np.clip((inside[: len(inside) // 2] - margin) / (1 - 2 * margin), 0, 1)
    on_faces = outward[((outward == 0) | (outward == 1)).any(axis=1)]
    corners = np.array(list(product((0, 1), repeat=d))) if d <= exponent else inside.round()
    return stretched(np.unique(np.vstack([inside, on_faces, corners]), axis=0), box)


def _peaks(
    model: Model, X: Array, box: Array, candidates: Array, progress: Progress
) -> tuple[Array, Array]:
    """Local maxima of the MSE and their heights, from candidates that top their neighbours."""
    solver = model.factorize(X)
    values = _values(model, X, solver, candidates)
    unit = candidates / sides(box, X)
    high = np.argsort(-values, kind="stable")[: max(len(values) // 2, 1)][:2048]
    neighbours = KDTree(unit).query(unit[high], k=len(free_inputs(box)) + 2)[1]
    tops = high[values[high] >= values[neighbours].max(axis=1)][: 4 * len(X) + 32]
    scale = max(values.max(), rounding_level(len(X)))

    def downhill(points: Array) -> tuple[float, Array]:
        """The points climb independently, so one search on the sum moves them all."""
        u, explained = solve(solver, model.terms(X, points))
        gradient = 2 * np.einsum("am,maj->mj", u, model.slopes(X, points))
        return float((explained - 1).sum() / scale), gradient / scale

    peaks = descend(downhill, box, candidates[tops], progress, steps=60)[1]
    heights = _values(model, X, solver, peaks)
    slipped = heights < values[tops]  # the sum can rise while one of its terms falls
    peaks[slipped] = candidates[tops[slipped]]
    return peaks, np.maximum(heights, values[tops])
