"""Designs that minimise h-bar (Lim et al. 2002, section 5).

Left to itself h-bar likes clusters. In the limit, runs a hair apart measure derivatives as well
as distant runs measure values, and large designs exploit that with enormous weights. So each
search starts with a ridge on the weights, and gives it up only if the runs then stay apart.
"""

import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from dace._base.boxes import as_box, free_inputs, with_fixed
from dace._base.checks import as_count, as_generator, require_room
from dace._base.messages import DaceWarning, warn
from dace._base.multistart import as_starts, multistart
from dace._base.progress import Progress
from dace._base.types import Array, Bounds, Seed
from dace.asymptotic_design.criterion import least_error, log_criterion
from dace.asymptotic_design.limit import degeneracy, solve_limit
from dace.asymptotic_design.one_input import one_input_design
from dace.asymptotic_design.polynomials import Polynomials, polynomials_for
from dace.ch2_processes import Gaussian
from dace.ch5_designs import latin_hypercube
from dace.ch6_criteria import imse, imse_design
from dace.ch6_criteria.model import Degenerate
from dace.ch6_criteria.region import Weight, as_axes, as_weights
from dace.ch6_criteria.search import descend

RIDGE = 0.015  # as a multiple of the lower bound on h-bar
STRAIN = 2.0  # how much closer the runs, or larger the weights, may get without the ridge
TIE = 1e-6  # in log h-bar
STEPS = 600


def optimal_design(
    n: int,
    d: int,
    *,
    bounds: Bounds | None = None,
    weight: Weight = None,
    starts: int | None = None,
    rng: Seed = None,
) -> Array:
    """The (n, d) runs, kept apart, with the least `limiting_imse` that a search can find.

    No theta and no trend need be chosen. Where many designs share the least h-bar, as nine runs
    in two inputs do, the tie is broken by the IMSE at a moderate theta.

    Parameters
    ----------
    bounds, weight : as for `limiting_imse`. All inputs share one theta in the units given. If
        their units differ, design on the unit cube and stretch the result with `from_unit`.
    starts : the number of searches. By default 12 for a small design, falling to 1 for a large one.
    rng : a seed or a NumPy Generator.
    """
    n, d, generator = as_count(n, "n"), as_count(d, "d"), as_generator(rng)
    require_room(n, 64 * d, "The search")
    box, names = as_box(bounds, d)
    weight, free = as_weights(weight, d, names), free_inputs(box)
    if len(free) < d:
        region: dict[str, Any] = {"bounds": box[free], "weight": [weight[j] for j in free]}
        return with_fixed(optimal_design(n, len(free), starts=starts, rng=generator, **region), box)
    starts = as_starts(starts, int(np.clip(600 // (n * d), 1, 12)))
    if d == 1:
        return one_input_design(n, bounds=box, weight=weight)
    require_room(starts * n, 64 * d, "The search")
    basis, width = polynomials_for(n, as_axes(box, d, weight, None)), np.ptp(box, axis=1)
    if width.max() > 10 * width.min():
        warn(
            f"One side of bounds is {width.max() / width.min():.3g} times another, and with one "
            "theta for all inputs the short sides hardly matter. If all inputs matter alike, use "
            "dace.from_unit(optimal_design(n, d), bounds)."
        )
    enough = np.log(least_error(basis, n)) + TIE
    designs = (_start(basis, n, box, generator) for _ in range(starts))
    minima = multistart(partial(_search, basis, box), designs, tie=TIE, enough=enough)
    if min(value for value, _ in minima) > enough:
        return minima[0][1]
    return _break_tie(basis, minima[0][1], box, weight, generator)


def _break_tie(
    basis: Polynomials, best: Array, box: Array, weight: Weight, generator: np.random.Generator
) -> Array:
    """Among designs that reach the bound, look for one that also suits a moderate theta."""
    n, d = best.shape
    # The correlation length is about three times the spacing; for nine runs on a unit square, 1.
    moderate = Gaussian(n ** (2 / d) / (108 * basis.b[:, 1].max() ** 2))
    region: dict[str, Any] = {"bounds": box, "weight": weight}
    with warnings.catch_warnings(), Progress("breaking a tie") as progress:
        warnings.simplefilter("ignore", DaceWarning)  # a rough IMSE will do to break a tie
        start = imse_design(n, d, moderate, starts=1 + 60 // (n * d), rng=generator, **region)
        value, rival = _without_ridge(basis, start, box, progress)
        tied = value <= np.log(least_error(basis, n)) + TIE
        better = tied and imse(rival, moderate, **region) < imse(best, moderate, **region)
    return rival if better else best


def _start(basis: Polynomials, n: int, box: Array, generator: np.random.Generator) -> Array:
    """A Latin hypercube over the part of the box where the weight lies."""
    mean, sd = basis.a[:, 0], basis.b[:, 1]
    low, high = np.maximum(mean - 3 * sd, box[:, 0]), np.minimum(mean + 3 * sd, box[:, 1])
    return low + (high - low) * latin_hypercube(n, len(box), rng=generator)


def _search(basis: Polynomials, box: Array, X: Array, progress: Progress) -> tuple[float, Array]:
    """log h-bar and the design, after a descent with the ridge and another without."""
    objective = partial(_objective, basis, RIDGE * least_error(basis, len(X)))
    return _without_ridge(basis, descend(objective, box, X, progress, STEPS)[1], box, progress)


def _without_ridge(
    basis: Polynomials, X: Array, box: Array, progress: Progress
) -> tuple[float, Array]:
    """log h-bar and the design downhill from X, or X itself if that design has collapsed."""
    if degeneracy(basis, X):
        return np.inf, X
    value, moved = descend(partial(_objective, basis, 0.0), box, X, progress, STEPS)
    if degeneracy(basis, moved) or np.any(_strain(basis, moved) > STRAIN * _strain(basis, X)):
        return log_criterion(basis, X)[0], X
    return value, moved


def _strain(basis: Polynomials, X: Array) -> Array:
    """Two signs of collapse: one over the least distance, and the root mean square of |c(x)|."""
    values = basis(X)
    G, B = values[:, : basis.lower], values[:, basis.lower :] * basis.norms
    C = solve_limit(G, B, np.diag(basis.norms))[0]
    return np.array([1 / pdist(X / basis.b[:, 1]).min(initial=np.inf), np.linalg.norm(C)])


def _objective(basis: Polynomials, ridge: float, X: Array) -> tuple[float, Array]:
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            return log_criterion(basis, X, ridge)
    except (np.linalg.LinAlgError, FloatingPointError):
        raise Degenerate from None
