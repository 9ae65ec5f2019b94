"""Criteria built from the distances between runs (Santner et al. 2014, section 5.4)."""

from collections.abc import Iterable, Iterator
from itertools import combinations
from math import comb
from typing import TypeAlias

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import logsumexp

from dace._base.checks import as_count, as_inputs, as_number, require_room
from dace._base.progress import tracked
from dace._base.types import Array, ArrayLike

Projections: TypeAlias = int | Iterable[int] | None

MAX_SUBSPACES = 10_000


def as_norm(norm: float) -> float:
    return as_number(norm, "norm", 1, 50, "[]")


def as_power(power: float, name: str = "power") -> float:
    """The power of a sum of reciprocal distances, whose root overflows if the power is tiny."""
    return as_number(power, name, 0.05, np.inf, "[]")


def subspace_weights(d: int, projections: Projections) -> Array:
    """One row w for each subspace, such that distance^q = sum_k w_k |h_k|^q there."""
    if projections is None:
        return np.ones((1, d))
    listing = projections if isinstance(projections, Iterable) else [projections]
    sizes = sorted({as_count(j, "Each of projections") for j in listing})
    if not sizes or sizes[-1] > d:
        raise ValueError(f"projections must list numbers of inputs from 1 to {d}, not {sizes}.")
    count = sum(comb(d, j) for j in sizes)
    if count > MAX_SUBSPACES:
        raise ValueError(
            f"projections={sizes} makes {count:,} subspaces of {d} inputs; the limit is "
            f"{MAX_SUBSPACES:,}. The maxpro criterion covers all subspaces at once."
        )
    subspaces = [inputs for j in sizes for inputs in combinations(range(d), j)]
    return np.array([[(k in inputs) / len(inputs) for k in range(d)] for inputs in subspaces])


def _with_pairs(X: ArrayLike) -> Array:
    design = as_inputs(X)
    if len(design) < 2:
        raise ValueError("X has one run, but a distance between runs needs at least two.")
    require_room(len(design), len(design), "The distances between the runs")
    return design


def _distances(X: ArrayLike, norm: float, projections: Projections) -> Iterator[Array]:
    """The distances between all pairs of runs, one subspace at a time."""
    design, norm = _with_pairs(X), as_norm(norm)
    for weights in tracked(list(subspace_weights(design.shape[1], projections)), "subspaces"):
        yield pdist(design[:, weights > 0], "minkowski", p=norm) * weights.max() ** (1 / norm)


def min_distance(X: ArrayLike, *, norm: float = 2, projections: Projections = None) -> float:
    """The smallest distance between two runs, (5.4.2) and (5.4.11). Larger is better.

    Parameters
    ----------
    X : the (n, d) runs. Distances are in its units, so put it on the unit cube first.
    norm : q in the distance (sum_k |h_k|^q)^(1/q), from 1 to 50: 2 is Euclidean, 1 rectangular.
    projections : numbers of inputs. With (2, 3) the design is judged in every subspace of two or
        three inputs, and a distance in j inputs is divided by j^(1/q), the diagonal of their cube.
    """
    return float(min(distances.min() for distances in _distances(X, norm, projections)))


def maximin_index(X: ArrayLike, *, norm: float = 2, projections: Projections = None) -> int:
    """How many pairs of runs are at the smallest distance (Johnson, Moore & Ylvisaker 1990).

    Of two designs with the same smallest distance, the one with the smaller index is better.
    The arguments are as for `min_distance`.
    """
    tied = 1 + 1e-9
    closest = np.concatenate([r[r <= tied * r.min()] for r in _distances(X, norm, projections)])
    return int(np.sum(closest <= tied * closest.min()))


def _reciprocal_norm(subspaces: Iterator[Array], power: float) -> tuple[float, int]:
    """(sum of distance^-power)^(1/power), without overflow, and the number of terms."""
    nearest, total, count = np.inf, 0.0, 0
    for distances in subspaces:
        previous, nearest = nearest, min(nearest, distances.min())
        if nearest == 0:
            return np.inf, 1
        total = total * (nearest / previous) ** power + np.sum((nearest / distances) ** power)
        count += len(distances)
    return float(total ** (1 / power) / nearest), count


def phi_p(
    X: ArrayLike, p: float = 15, *, norm: float = 2, projections: Projections = None
) -> float:
    """(sum over pairs of distance^-p)^(1/p), of Morris & Mitchell (1995). Smaller is better.

    It tends to 1 / min_distance as p grows, and is infinite if two runs coincide. The other
    arguments are as for `min_distance`.
    """
    p = as_power(p, "p")
    return _reciprocal_norm(_distances(X, norm, projections), p)[0]


def average_reciprocal_distance(
    X: ArrayLike, power: float = 1, *, norm: float = 2, projections: Projections = None
) -> float:
    """(mean over pairs of distance^-power)^(1/power), (5.4.5) and (5.4.12). Smaller is better.

    The other arguments are as for `min_distance`.
    """
    power = as_power(power)
    total, count = _reciprocal_norm(_distances(X, norm, projections), power)
    return total / count ** (1 / power)


def maxpro(X: ArrayLike) -> float:
    """(mean over pairs of 1 / prod_k h_k^2)^(1/d), of Joseph, Gul & Ba (2015). Smaller is better.

    It rewards spread in every subspace, and is infinite if two runs share a value of an input. X
    holds the (n, d) runs.
    """
    design = _with_pairs(X)
    columns = tracked(list(design.T), "maxpro", "inputs")
    with np.errstate(divide="ignore"):
        logs = sum(-2 * np.log(pdist(column[:, None], "cityblock")) for column in columns)
    return float(np.exp((logsumexp(logs) - np.log(np.size(logs))) / design.shape[1]))
