"""Choosing the next runs one after another, each where a criterion is highest.

Nothing is remembered between calls. The runs that came back are in the model, and those that are
still under way or have failed are passed in, so the simulator can run anywhere and take any time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from dace._base.checks import (
    as_bounds,
    as_count,
    as_generator,
    column_label,
    fitted_names,
    range_names,
    require_room,
)
from dace._base.progress import tracked
from dace._base.types import Array, Names, Seed
from dace.decisions.sequential.emulators import (
    Emulator,
    Labels,
    as_emulator,
    labels_of,
    noise_of_new_runs,
    noise_of_runs,
    points_for,
    with_labels,
)
from dace.decisions.sequential.search import highest

Score: TypeAlias = Callable[[Array], Array]  # the log of a criterion; -inf where it is zero

TOO_CLOSE = 1e-4  # of the box. Without noise, a run this near another is as good as a repeat.
BATCH_GAP = 0.01  # and a confident model would put a whole batch on one spot, if allowed


@dataclass(frozen=True, eq=False)
class Request:
    """A checked request for `count` more runs, in the box or from among the `candidates`."""

    model: Emulator
    labels: Labels
    count: int
    box: Array
    candidates: Array | None
    pending: Array
    failed: Array
    noise: float
    generator: np.random.Generator

    def snapped(self, points: Array) -> Array:
        """The points with each qualitative input rounded to the code of a level."""
        points = points.copy()
        for j, known in self.labels.items():
            points[..., j] = np.clip(np.rint(points[..., j]), 0, len(known) - 1)
        return points

    def gaps(self, points: Array, runs: Array) -> Array:
        """The distance from each point to the nearest run, with the box scaled to a unit cube."""
        parts = np.array_split(self._placed(points), 1 + len(points) * len(runs) // 2**20)
        placed = self._placed(runs)
        return np.concatenate([cdist(placed, part).min(axis=0, initial=np.inf) for part in parts])

    def _placed(self, points: Array) -> Array:
        """Coordinates in which any two levels are as far apart as the ends of a range."""
        unit = (points - self.box[:, 0]) / np.ptp(self.box, axis=1)
        unit[:, list(self.labels)] = 0.0
        corners = [points[:, [j]] == np.arange(len(known)) for j, known in self.labels.items()]
        return np.hstack([unit, *(each / np.sqrt(2) for each in corners)])

    def safety(self, points: Array) -> Array:
        """A weight that falls from 1 at a run that worked to 0 halfway to one that failed.

        The edge of a region where the simulator fails is thus approached by bisection.
        """
        if not len(self.failed):
            return np.ones(len(points))
        worked, failed = self.gaps(points, self.model.X), self.gaps(points, self.failed)
        ratio = np.divide(worked, failed, out=np.ones(len(points)), where=failed > worked)
        return 1 - ratio**2

    def is_new(self, points: Array, pending: Array) -> np.ndarray:
        """Whether a run at each point could tell us anything. With noise, even a repeat can."""
        if self.noise:
            return np.ones(len(points), dtype=bool)
        exact = noise_of_runs(self.model) == 0
        gap = min(BATCH_GAP, 0.25 / (self.count + len(self.pending)))
        apart = self.gaps(points, pending) > (gap if self.candidates is None else TOO_CLOSE)
        return apart & (self.gaps(points, self.model.X[exact]) > TOO_CLOSE)

    def choose(
        self, criterion: Callable[[Array], Score], near: Array, allowed: Score | None = None
    ) -> Array:
        """The new runs. `criterion(pending)` scores points, given the runs with no result yet.

        `allowed` is -inf where a run is ruled out, and 0 elsewhere.
        """
        pending = self.pending
        for _ in tracked(range(self.count), "choosing", "runs"):
            point, score = self._best(criterion(pending), pending, near, allowed)
            if score == -np.inf:
                # The model is sure of everything, as when y is constant, so test it in a gap.
                point, score = self._best(self._emptiness(pending), pending, near, allowed)
            if score == -np.inf:
                raise self._nowhere_left(len(pending) - len(self.pending))
            pending = np.vstack([pending, point])
        return with_labels(pending[len(self.pending) :], self.labels)

    def _nowhere_left(self, found: int) -> ValueError:
        where = "within bounds" if self.candidates is None else "among the candidates"
        return ValueError(
            f"Only {found} of the {self.count} runs could be placed {where}. Every other point "
            "tried is a repeat, breaks a constraint, or is nearest to a failed run."
        )

    def _emptiness(self, pending: Array) -> Score:
        return lambda points: self.gaps(points, np.vstack([self.model.X, pending]))

    def _best(
        self, score: Score, pending: Array, near: Array, allowed: Score | None
    ) -> tuple[Array, float]:
        def weighted(points: Array) -> Array:
            with np.errstate(divide="ignore"):
                weight = np.log(self.safety(points) * self.is_new(points, pending))
            return score(points) + weight + (allowed(points) if allowed else 0.0)

        if self.candidates is None:
            point, height = highest(
                lambda points: weighted(self.snapped(points)), self.box, near, self.generator
            )
            return self.snapped(point), height
        scores = weighted(self.candidates)
        return self.candidates[scores.argmax()], float(scores.max())


def as_request(
    model: Any,
    count: Any,
    bounds: Any,
    candidates: Any,
    pending: Any,
    failed: Any,
    noise: Any,
    rng: Seed,
) -> Request:
    coded, labels, count = as_emulator(model), labels_of(model), as_count(count, "count")
    box = _box(model.X, labels, bounds, fitted_names(model)) if candidates is None else None
    waiting = points_for(model, pending, "pending", range_names(bounds))
    lost = points_for(model, failed, "failed", range_names(bounds))
    size = count + len(waiting) + len(lost)
    require_room(size, size, f"Allowing for {size:,} new, pending and failed runs")
    if box is None:
        if bounds is not None:
            raise ValueError("Give bounds or candidates, not both: each says where runs may go.")
        candidates = points_for(model, candidates, "candidates")
        if not len(candidates):
            raise ValueError("candidates is empty; give at least one point to choose from.")
        box = _range_of(np.vstack([model.X, candidates]))  # only to measure distances in
        box[:, 1] += (box[:, 0] == box[:, 1]) * (1 + np.abs(box[:, 1]))
    noise = noise_of_new_runs(model, noise)
    return Request(coded, labels, count, box, candidates, waiting, lost, noise, as_generator(rng))


def _box(runs: Array, labels: Labels, bounds: Any, names: Names | None) -> Array:
    """The bounds given, or else the range of the runs. Each level gets an interval of length 1."""
    box, numeric = _range_of(runs), [j for j in range(runs.shape[1]) if j not in labels]
    for j, known in labels.items():
        box[j] = -0.5, len(known) - 0.5
    if bounds is not None:
        in_order = labels and not range_names(bounds)
        if in_order and np.shape(np.atleast_2d(np.asarray(bounds, object))) != (len(numeric), 2):
            raise ValueError(
                f"bounds needs a (lower, upper) pair for each of the {len(numeric)} numeric inputs "
                "and none for the qualitative ones, whose levels are all searched."
            )
        box[numeric] = as_bounds(bounds, len(numeric), names and tuple(names[j] for j in numeric))
    constant = np.flatnonzero(box[:, 0] == box[:, 1])
    if len(constant):
        where = column_label(constant[0], names)
        raise ValueError(f"All runs have the same value in {where}, so give bounds.")
    return box


def _range_of(points: Array) -> Array:
    return np.column_stack([points.min(axis=0), points.max(axis=0)])
