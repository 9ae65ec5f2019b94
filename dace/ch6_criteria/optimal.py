"""Designs that minimise the IMSE (Sacks, Schiller and Welch 1989, section 2)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dace._base.progress import Progress
from dace._base.types import Array, ArrayLike, Bounds, Seed
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.trend import Trend
from dace.ch6_criteria.integrated import Imse
from dace.ch6_criteria.region import Weight, as_axes
from dace.ch6_criteria.search import Objective, as_search
from dace.ch6_criteria.trace_form import Value

SEARCH_ACCURACY = 1e-6  # of the criterion, at which a search can still follow its gradient
MOST_RUNS_IN_MANY_DIGITS = 30


def imse_design(
    n: int,
    d: int,
    correlation: Correlation,
    *,
    trend: Trend = 0,
    bounds: Bounds | None = None,
    weight: Weight = None,
    grid: int | None = None,
    noise: float = 0.0,
    existing: ArrayLike | None = None,
    initial: ArrayLike | None = None,
    starts: int | None = None,
    rng: Seed = None,
) -> Array:
    """The (n, d) runs in a box with the least `imse` that a search can find.

    Each search follows the analytic gradient from a random Latin hypercube to a local minimum.

    Parameters
    ----------
    correlation, trend, bounds, weight, grid, noise : as for `imse`.
    existing : runs already made. They count in the criterion but stay where they are, and only
        the n new runs are returned. Without noise, two that nearly coincide count as one.
        If `bounds` has names, a data frame's columns are matched to them.
    initial : n runs from which the first search starts.
    starts : the number of searches. By default 20 for a small design, falling to 1 for a large
        one or if `initial` is given.
    rng : a seed or a NumPy Generator.
    """
    search = as_search(n, d, correlation, trend, bounds, noise, existing, initial, starts, rng)
    criterion = Imse(search.model, as_axes(search.box, d, weight, grid, search.names), parts=1)
    model = search.resolvable(lambda model, X: replace(criterion, model=model)(X).within(1e-5))
    rounded = replace(criterion, model=model)
    new = search.best(logarithm(lambda X: rounded(X, SEARCH_ACCURACY)))
    if model is search.model:
        return new
    whole = search.whole(new)
    if len(whole) > MOST_RUNS_IN_MANY_DIGITS or not criterion.precisely(whole).within(1e-5):
        search.caution(model)
        return new
    with Progress("searching in many digits") as progress:
        return search.local(logarithm(criterion.precisely), new, progress, steps=100)[1]


def logarithm(criterion: Callable[[Array], Value]) -> Objective:
    """The log of a criterion plus its rounding error, so that noise never looks like progress."""

    def objective(X: Array) -> tuple[float, Array]:
        found = criterion(X)
        safe = max(found.value, 0.0) + found.error
        return float(np.log(safe)), found.gradient() / safe

    return objective
