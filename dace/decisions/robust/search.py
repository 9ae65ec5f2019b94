"""The setting whose largest loss is least, with one more quantity kept within limits.

The largest of several losses has a corner wherever two of them cross, and the optimum is usually
in that corner. So we minimise a ceiling t subject to loss_k(x) <= t for every k, which is smooth.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize

from dace._base.boxes import stretched
from dace._base.multistart import multistart, sobol_points, well_apart
from dace._base.progress import Progress
from dace._base.types import Array

# From (m, c) settings to their (m, k) losses and the m values of the limited quantity.
Measure: TypeAlias = Callable[[Array], tuple[Array, Array]]

TOLERANCE = 1e-6  # by which a limit may be missed, as a share of the quantity's range
STEP = 1e-5  # of the box, for differences; long enough to step over an emulator's rounding
STRIDE = 0.1  # of the box: the unit of a local search, whose first step should stay in its valley


def least_loss(
    measure: Measure,
    boxes: Sequence[Array],
    starts: int,
    generator: np.random.Generator,
    limits: tuple[float, float] = (-np.inf, np.inf),
) -> tuple[Array, bool]:
    """The best setting found and whether it is within the limits; if none is, the nearest.

    Each box is scanned, and local searches start from its best points that are well apart. The
    boxes differ only in the values of inputs that they hold fixed.
    """
    c, (low, high) = int(np.count_nonzero(np.ptp(boxes[0], axis=1))), limits
    if c:
        count = max(32 * 2 ** min(c, 4), starts)
        scan = np.clip(1.04 * sobol_points(count, c, generator) - 0.02, 0, 1)
    settings = np.vstack([stretched(scan, box) if c else box[:, 0] for box in boxes])
    losses, limited = measure(settings)
    origin, loss_unit, limit_unit = losses.min(), _size(losses), _size(limited)

    def scaled(losses: Array, limited: Array) -> tuple[Array, Array]:
        """Losses of about unit size, and a margin for each finite limit, negative if broken."""
        margins = np.column_stack([limited - low, high - limited])[:, np.isfinite(limits)]
        return (losses - origin) / loss_unit, margins / limit_unit

    # The variables v of a local search are the setting, in strides, and then the ceiling.
    def slopes(box: Array, v: Array) -> Array:
        steps = STEP * np.eye(c)
        units = np.clip(STRIDE * v[:-1] + np.vstack([steps, -steps]), 0, 1)
        losses, margins = scaled(*measure(stretched(units, box)))
        values, widths = np.hstack([-losses, margins]), (units[:c] - units[c:]).diagonal() / STRIDE
        along_ceiling = np.arange(values.shape[1]) < losses.shape[1]
        return np.column_stack([(values[:c] - values[c:]).T / widths, along_ceiling])

    def local(row: int, progress: Progress) -> tuple[float, tuple[Array, ...]]:
        box, unit, seen = boxes[row // len(scan)], scan[row % len(scan)], []

        def slack(v: Array) -> Array:
            progress.advance()
            setting = stretched(np.clip(STRIDE * v[None, :-1], 0, 1), box)
            losses, margins = scaled(*measure(setting))
            seen.append((setting, losses, margins))
            return np.r_[v[-1] - losses[0], margins[0]]

        minimize(
            lambda v: (v[-1], np.eye(c + 1)[-1]),
            np.r_[unit / STRIDE, (losses[row].max() - origin) / loss_unit],
            jac=True,
            method="SLSQP",
            bounds=[(0, 1 / STRIDE)] * c + [(None, None)],
            constraints={"type": "ineq", "fun": slack, "jac": partial(slopes, box)},
            options={"ftol": 1e-11, "maxiter": 20 + 10 * c},
        )
        # A search may end somewhere worse than a point that it passed, so all of them compete.
        passed = tuple(map(np.vstack, zip(*seen, strict=True)))
        best = _ranking(*passed[1:])[0]
        return passed[1][best].max(), tuple(each[best] for each in passed)

    if c:
        rows = []
        for part in np.arange(len(settings)).reshape(len(boxes), -1):
            best_first = _ranking(*scaled(losses[part], limited[part]))
            rows += list(part[well_apart(scan, best_first, starts, 0.3 / starts)])
        ends = [end for _, end in multistart(local, rows)]
        settings, losses, margins = map(np.vstack, zip(*ends, strict=True))
    else:
        losses, margins = scaled(losses, limited)
    best = _ranking(losses, margins)[0]  # keeping to the limits comes before the loss
    return settings[best], bool(np.all(margins[best] >= -TOLERANCE))


def _size(values: Array) -> float:
    """The range of the values, unless that is mere rounding error."""
    return float(max(np.ptp(values), 1e-9 * np.abs(values).max())) or 1.0


def _ranking(losses: Array, margins: Array) -> np.ndarray:
    """Settings within the limits by their largest loss, and then the others by their miss."""
    misses = np.max(-margins, axis=1, initial=TOLERANCE)
    return np.lexsort([losses.max(axis=1), misses])
