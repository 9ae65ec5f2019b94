"""Moving the runs of a design downhill on a criterion, from several starts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy.cluster.vq import vq
from scipy.optimize import Bounds, minimize
from scipy.spatial import KDTree

from dace._base.boxes import as_box, free_inputs, shrunk, sides, stretched
from dace._base.checks import as_count, as_generator, as_points, require_room
from dace._base.labels import column_names, warn_of_order
from dace._base.messages import warn
from dace._base.multistart import as_starts, multistart
from dace._base.progress import Progress, tracked
from dace._base.suspicious import warn_of_ties
from dace._base.types import Array, Names, Seed
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.integrals import Features
from dace.ch2_processes.search_space import SearchSpace
from dace.ch5_designs.latin import latin_hypercube
from dace.ch6_criteria.model import Degenerate, Model, as_model

Objective: TypeAlias = Callable[[Array], tuple[float, Array]]  # a value and its gradient

FIRST_STEP = 0.05  # of the box. A longer one can throw two runs into the same corner.
SAME_RUN = 1e-5  # of the box: existing runs this close together count as one


def descend(
    objective: Objective, box: Array, start: Array, progress: Progress, steps: int = 400
) -> tuple[float, Array]:
    """A local minimum over points in the box, by L-BFGS-B. The objective is a logarithm."""
    free, width = free_inputs(box), np.ptp(box, axis=1)
    first, gradient = objective(start)
    scale = np.abs(gradient * width).max() / FIRST_STEP
    if not scale > 1e-100:
        return first, start
    best = first, start

    def scaled(unit: Array) -> tuple[float, Array]:
        nonlocal best
        progress.advance()
        points = stretched(unit.reshape(*start.shape[:-1], -1), box)
        try:
            value, gradient = objective(points)
        except Degenerate:
            return 1.0, np.zeros(unit.size)  # worse than the start, so the step is shortened
        if value < best[0]:
            best = value, points
        return (value - first) / scale, (gradient * width)[..., free].ravel() / scale

    unit = shrunk(start, box).ravel()
    options = {"maxfun": steps, "maxcor": 25, "ftol": 1e-10 / max(scale, 1), "gtol": 1e-9}
    minimize(scaled, unit, jac=True, method="L-BFGS-B", bounds=Bounds(0, 1), options=options)
    return best


@dataclass(frozen=True, eq=False)
class Search:
    """A request for new runs in a box, to join some existing ones (possibly none)."""

    model: Model
    box: Array
    existing: Array
    starts: list[Array]
    names: Names | None

    def whole(self, new: Array) -> Array:
        return np.vstack([self.existing, new])

    def local(
        self, objective: Objective, start: Array, progress: Progress, steps: int = 400
    ) -> tuple[float, Array]:
        """`descend` on a criterion of the whole design, moving only the new runs."""

        def restricted(new: Array) -> tuple[float, Array]:
            value, gradient = objective(self.whole(new))
            return value, gradient[len(self.existing) :]

        return descend(restricted, self.box, start, progress, steps)

    def best(self, objective: Objective) -> Array:
        return multistart(partial(self.local, objective), self.starts, tie=1e-7)[0][1]

    def resolvable(self, resolves: Callable[[Model, Array], bool]) -> Model:
        """The model, with its lengths shortened if rounding would otherwise drown the criterion.

        Optimal designs settle down as the lengths grow, so little is lost by that.
        """
        model, X = self.model, self.whole(self.starts[0])
        for factor in 2.0 ** np.arange(0.5, 30, 0.5):
            if resolves(model, X):
                return model
            model = replace(model, correlation=Shortened(self.model.correlation, float(factor)))
        raise ValueError(
            f"Under {self.model.correlation!r} some runs are perfectly correlated, so designs "
            "cannot be compared. Check that it decays, and that no two given runs nearly coincide."
        )

    def caution(self, used: Model) -> None:
        if isinstance(used.correlation, Shortened):
            warn(
                f"{self.model.correlation!r} is too smooth to compare designs of this size in "
                f"double precision. This design is for lengths {used.correlation.factor:.3g} "
                "times shorter."
            )


def as_search(
    n: int,
    d: int,
    correlation: Any,
    trend: Any,
    bounds: Any,
    noise: Any,
    existing: Any,
    initial: Any,
    starts: Any,
    rng: Seed,
    most_starts: int = 20,
) -> Search:
    """Check a request for a design, and draw its starting points."""
    n, d = as_count(n, "n"), as_count(d, "d")
    require_room(n * d, max(n, 64), f"A design of {n:,} runs")
    (box, names), generator = as_box(bounds, d), as_generator(rng)
    for name, runs in (("existing", existing), ("initial", initial)):
        names = names or column_names(runs, name)
        warn_of_order(names, column_names(runs, name), name)
    made = np.empty((0, d)) if existing is None else as_points(existing, d, names, "existing")
    model = as_model(correlation, trend, noise, box, made, n)
    if len(made) and not model.noise:
        # Such a pair would make R singular for every design, and hide the differences.
        pairs = KDTree(made / sides(box, made)).query_pairs(SAME_RUN, p=np.inf)
        made = model.distinct(np.delete(made, [later for _, later in pairs], axis=0))
    designs = []
    if initial is not None:
        designs.append(as_points(initial, d, names, "initial"))
        if len(designs[0]) != n:
            raise ValueError(f"initial has {len(designs[0])} runs, but n is {n}.")
        outside = np.abs(designs[0] - np.clip(designs[0], *box.T)) > 1e-9 * sides(box, made)
        if outside.any():
            raise ValueError(f"Row {np.argwhere(outside)[0, 0]} of initial lies outside bounds.")
        designs[0] = np.clip(designs[0], *box.T)
        if len(model.distinct(np.vstack([made, designs[0]]))) < len(made) + n:
            raise ValueError("initial repeats a run, of its own or of existing; move one copy.")
    # Small designs have local minima of very different quality; those of large ones are alike.
    free = len(free_inputs(box))
    count = as_starts(starts, 1 if designs else int(np.clip(400 // (n * free), 1, most_starts)))
    require_room(count, n * d, "The starting designs")
    for _ in tracked(range(len(designs), count), "drawing starts"):
        unit = latin_hypercube(n, free, rng=generator)
        # Regular optima are seldom reached from irregular starts, and the reverse.
        designs.append(stretched(_evened_out(unit, generator) if len(designs) % 2 else unit, box))
    if len(made):
        warn_of_ties(made, names, points=designs[0])
    return Search(model, box, made, designs, names)


def _evened_out(unit: Array, generator: np.random.Generator) -> Array:
    """Lloyd's algorithm: move each run to the mean of the random points that are nearest to it."""
    cloud, unit = latin_hypercube(64 * len(unit), unit.shape[1], rng=generator), unit.copy()
    for _ in range(15):
        nearest = vq(cloud, unit, check_finite=False)[0]
        np.add.at(unit, nearest, cloud)
        unit /= 1 + np.bincount(nearest, minlength=len(unit))[:, None]
    return unit


@dataclass(frozen=True, eq=False, repr=False)
class Shortened(Correlation):
    """R(factor h): a correlation with all its lengths divided by `factor`."""

    correlation: Correlation
    factor: float

    @property
    def _is_product(self) -> bool:
        return self.correlation._is_product

    def _along(self, h: Array, column: int, derivative: int) -> Array:
        return self.factor**derivative * self.correlation._along(
            self.factor * h, column, derivative
        )

    def _matrix(self, X1: Array, X2: Array) -> Array:
        return self.correlation._matrix(self.factor * X1, self.factor * X2)

    def _gradient(self, X1: Array, X2: Array) -> Array:
        return self.factor * self.correlation._gradient(self.factor * X1, self.factor * X2)

    def _features(self, column: int) -> Features:
        own = self.correlation._features(column)
        return Features(own.length / self.factor, tuple(k / self.factor for k in own.kinks))

    def _search_space(self, X: Array) -> SearchSpace:
        return self._given_space(X)
