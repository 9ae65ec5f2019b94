"""The minimax criterion: how far a point of the region can be from its nearest run, (5.4.4)."""

from itertools import product
from math import ceil

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import HalfspaceIntersection, KDTree, QhullError
from scipy.spatial.distance import cdist

from dace._base.boxes import shrunk
from dace._base.checks import as_generator, require_room
from dace._base.multistart import multistart
from dace._base.progress import Progress, tracked
from dace._base.types import Array, ArrayLike, Seed
from dace.ch5_designs.cube import as_size, as_unit_design
from dace.ch5_designs.distances import Projections, as_norm, subspace_weights
from dace.ch5_designs.optimal import as_effort
from dace.ch5_designs.region import Region, UnitRegion, as_design_in, in_units_of, unit_region

# The most runs, by number of inputs, for which listing all the corners takes about a second.
EXACT_RUNS = {1: 10**5, 2: 10**5, 3: 10**4, 4: 2000, 5: 400, 6: 100, 7: 30}


def cell_corners(design: Array, region: UnitRegion) -> Array:
    """The corners of the cells into which the region falls by nearest run (Voronoi cells).

    The squared distance to the nearest run is |x|^2 + t(x), where t(x) is the least of the
    planes |x_i|^2 - 2 x_i . x. The cells' corners lie under the corners of that roof of planes.
    """
    n, d = design.shape
    floor = -d - 2.0  # below the roof, as t(x) >= -|x|^2; it makes the solid bounded
    halfspaces = np.block(
        [
            [2 * design, np.ones((n, 1)), -(design**2).sum(axis=1, keepdims=True)],
            [region.A, np.zeros((len(region.A), 1)), -region.b[:, None]],
            [np.zeros((1, d)), -1.0, floor],
        ]
    )
    inside = np.append(region.centre, floor + 1)
    try:
        corners = HalfspaceIntersection(halfspaces, inside).intersections
    except QhullError:  # too many planes meet in a point: shake them by a rounding error
        corners = HalfspaceIntersection(halfspaces, inside, qhull_options="QJ").intersections
    return region.pull_inside(corners[corners[:, d] > floor + 1, :d])


def _probes(region: UnitRegion, count: int, generator: np.random.Generator) -> Array:
    """Points that stand for the region, many on its boundary, where the gaps tend to be."""
    d = len(region.centre)
    inner = region.sample(count // 2, generator)
    pushed = 0.5 + (region.sample(count // 2, generator) - 0.5) * generator.uniform(
        1, 3, (count // 2, 1)
    )
    few = 2**d <= count // 2
    corners = np.array(list(product((0.0, 1.0), repeat=d))) if few else inner.round()
    return region.pull_inside(np.vstack([inner, pushed.clip(0, 1), corners]))


def _farthest_by_search(design: Array, region: UnitRegion, norm: float) -> float:
    """Let the probes that are farthest from the runs move farther, in ever shorter random steps."""
    generator, tree = as_generator(0), KDTree(design)
    probes = _probes(region, 8192, generator)
    distances = tree.query(probes, p=norm)[0]
    farthest = np.argsort(-distances, kind="stable")[:128]
    probes, distances = probes[farthest], distances[farthest]
    for step in tracked(list(np.geomspace(0.2, 1e-4, 200)), "looking for gaps"):
        moving = generator.random(probes.shape) < 0.5  # the others can stay on their faces
        trial = (probes + step * moving * generator.standard_normal(probes.shape)).clip(0, 1)
        trial = region.pull_inside(trial)
        reached = tree.query(trial, p=norm)[0]
        further = reached > distances
        probes[further], distances[further] = trial[further], reached[further]
    return float(distances.max())


def _covering_radius(design: Array, region: UnitRegion, norm: float = 2) -> float:
    n, d = design.shape
    if (norm == 2 or d == 1) and n <= EXACT_RUNS.get(d, 0):
        return float(KDTree(design).query(cell_corners(design, region))[0].max())
    return _farthest_by_search(design, region, norm)


def minimax_distance(
    X: ArrayLike,
    *,
    region: Region | None = None,
    norm: float = 2,
    projections: Projections = None,
) -> float:
    """The largest distance from a point of the region to its nearest run. Smaller is better.

    It is exact for the Euclidean norm up to 2,000 runs in 4 inputs, 400 in 5, 100 in 6 and 30
    in 7. Otherwise it is the largest distance that a search finds, and may be a little too small.

    Parameters
    ----------
    region : by default the unit cube. With a `Region`, X is in the inputs' own units, and
        distances are measured after each input's range has been scaled to 1.
    norm, projections : as for `min_distance`; the worst subspace counts. Only for the cube.
    """
    design, norm = as_design_in(X, region), as_norm(norm)
    unit = unit_region(region, design.shape[1])
    if region is not None:
        if projections is not None:
            raise ValueError("projections can be used only on the unit cube, not with a region.")
        return _covering_radius(shrunk(design, region.bounds), unit, norm)
    design, radii = as_unit_design(design), []
    for weights in tracked(list(subspace_weights(design.shape[1], projections)), "subspaces"):
        cube = unit_region(None, int(np.count_nonzero(weights)))
        radius = _covering_radius(design[:, weights > 0], cube, norm)
        radii.append(radius * weights.max() ** (1 / norm))
    return float(max(radii))


def soft_radius(flat: Array, probes: Array, power: float) -> tuple[float, Array]:
    """log (sum over probes of (distance to the nearest run)^power)^(1/power), and its gradient."""
    design = flat.reshape(-1, probes.shape[1])
    nearest = cdist(probes, design, "sqeuclidean").argmin(axis=1)
    offsets = design[nearest] - probes
    squares = np.maximum(np.einsum("ik,ik->i", offsets, offsets), 1e-30)
    terms = np.exp(np.maximum(power / 2 * np.log(squares / squares.max()), -200))
    pulls = offsets * (terms / terms.sum() / squares)[:, None]
    gradient: np.ndarray = np.column_stack(
        [np.bincount(nearest, pull, len(design)) for pull in pulls.T]
    )
    return np.log(squares.max()) / 2 + np.log(terms.sum()) / power, gradient.ravel()


def _recentred(design: Array, corners: Array) -> Array:
    """Move each run to the centre of the smallest ball around its cell.

    That centre is a weighted mean of the corners. Lawson's (1961) iteration finds the weights by
    multiplying each by its corner's squared distance from the present mean.
    """
    squares = cdist(design, corners, "sqeuclidean")
    run, corner = np.nonzero(squares <= squares.min(axis=0) + 1e-9)
    served, run = np.unique(run, return_inverse=True)
    first = np.flatnonzero(np.diff(run, prepend=-1))
    points, weights = corners[corner], np.ones(len(run))
    for _ in range(60):
        weights /= np.add.reduceat(weights, first)[run]
        centres = np.add.reduceat(weights[:, None] * points, first)
        weights *= ((points - centres[run]) ** 2).sum(axis=1) + 1e-30
    moved = design.copy()
    moved[served] = centres
    return moved


def minimax_design(
    n: int, d: int, *, region: Region | None = None, effort: float = 1.0, rng: Seed = None
) -> Array:
    """n runs that leave no point of the region far from a run: the best of several local optima.

    Distances are Euclidean. `region` and `effort` are as for `maximin_design`. `rng` is a seed or a
    NumPy Generator.
    """
    n, d = as_size(n, d)
    unit, effort, generator = unit_region(region, d), as_effort(effort), as_generator(rng)
    d = len(unit.centre)
    count = min(max(20 * n * d, 1000), max(20_000, 10 * n))
    require_room(count, n, "The distances from the region to the runs")
    probes = _probes(unit, count, generator)

    def local(start: Array, progress: Progress) -> tuple[float, tuple[float, Array]]:
        flat, options = start.ravel(), {"maxiter": 40}
        for power in (4, 16, 64):
            flat = minimize(soft_radius, flat, (probes, power), "L-BFGS-B", True, options=options).x
            progress.advance()
        design = unit.pull_inside(flat.reshape(n, d))
        radius = _covering_radius(design, unit)
        return round(radius, 7), (radius, design)

    starts = (
        unit.sample(n, generator) for _ in range(ceil(effort * np.clip(400 / (n * d), 1, 12)))
    )
    trials = [trial for _, trial in multistart(local, starts, "minimax")]
    # The probes miss the worst points by a little; in few inputs the exact corners are cheap.
    for radius, design in tracked(trials[:3] if 20 * n <= EXACT_RUNS.get(d, 0) else [], "polish"):
        for _ in range(100):
            design = _recentred(design, cell_corners(design, unit))
            previous, radius = radius, _covering_radius(design, unit)
            trials.append((radius, design))
            if abs(previous - radius) < 1e-6 * radius:
                break
    return in_units_of(region, min(trials, key=lambda trial: round(trial[0], 7))[1])
