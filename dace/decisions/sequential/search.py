"""The highest point of a score with many narrow peaks.

A criterion for the next run vanishes at every run, so it has a peak in nearly every gap between
them, and the peaks near a cluster of runs are tiny. It may also have cliffs, and carries the
rounding error of a variance. So the search uses no derivatives, and scores many points at a time.
"""

from collections.abc import Callable

import numpy as np

from dace._base.boxes import free_inputs, shrunk, stretched
from dace._base.multistart import well_apart
from dace._base.progress import tracked
from dace._base.types import Array

CLIMBERS = 8
FAR_APART = 0.1  # of the box, between the climbers' starts


def highest(
    score: Callable[[Array], Array], box: Array, near: Array, generator: np.random.Generator
) -> tuple[Array, float]:
    """The best point found in the box, and its score. Peaks are expected `near` some points."""
    d, cloud = len(free_inputs(box)), _cloud(shrunk(near, box), generator)
    heights = score(stretched(cloud, box))
    chosen = well_apart(cloud, np.argsort(-heights, kind="stable"), CLIMBERS, FAR_APART)
    places, heights, steps = cloud[chosen], heights[chosen], np.full(len(chosen), 0.03)
    everyone, tries = np.arange(len(chosen)), 16 + 4 * d
    for _ in tracked(range(10 + 3 * d), "climbing"):
        # Each climber tries steps of many lengths, and adopts the length that did best.
        lengths = steps[:, None] * 2 ** generator.uniform(-2, 2, (len(chosen), tries))
        moves = generator.standard_normal((len(chosen), tries, d)) / np.sqrt(d)
        trials = np.clip(places[:, None] + lengths[:, :, None] * moves, 0, 1)
        found = score(stretched(trials.reshape(-1, d), box)).reshape(lengths.shape)
        best = found.argmax(axis=1)
        better = found[everyone, best] > heights
        places[better] = trials[everyone, best][better]
        heights[better] = found[everyone, best][better]
        steps = np.where(better, lengths[everyone, best], steps / 3)
    return stretched(places[heights.argmax()], box), float(heights.max())


def _cloud(near: Array, generator: np.random.Generator) -> Array:
    """Points all over the unit cube, some on its faces, and some at all distances from the runs."""
    d = near.shape[1]
    count = 256 * min(d + 1, 16)
    everywhere = generator.uniform(-0.05, 1.05, (count, d))
    # The first points are the most promising, and get the most neighbours.
    centres = near[(len(near) * generator.random(count // 2) ** 3).astype(int)]
    distances = 10 ** generator.uniform(-3, -0.7, (len(centres), 1))
    nearby = centres + distances * generator.standard_normal(centres.shape)
    return np.clip(np.vstack([everywhere, nearby]), 0, 1)
