"""The covariances of a process with its own first derivatives.

Write Y_0 for the process and Y_p for its derivative in input p. Differentiation is linear, so
with h = x - x' (Morris, Mitchell and Ylvisaker 1993, eqs. 1.7 and 1.15)

    cov(Y_0(x), Y_0(x')) = R(h),        cov(Y_0(x), Y_q(x')) = -dR/dh_q,
    cov(Y_p(x), Y_0(x')) = dR/dh_p,     cov(Y_p(x), Y_q(x')) = -d2R/dh_p dh_q.

*Blocks* are these numbers as an array indexed [p, q, x, x'].
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dace._base.checks import require_room
from dace._base.types import Array, ArrayLike
from dace.ch2_processes.combinations import Product, Restricted, Sum
from dace.ch2_processes.correlation import Correlation, as_correlation
from dace.ch2_processes.factors import by_shape, curve, require_smooth
from dace.ch2_processes.families.differences import DIFFERENCE_ERROR
from dace.ch2_processes.families.matern import Matern
from dace.ch2_processes.families.scale_family import ScaleFamily
from dace.ch2_processes.search_space import STARTS, Coordinate, SearchSpace

# Takes weights W shaped like the blocks to the gradient of sum(W * blocks) in a family's unknowns.
BlockPullback = Callable[[Array], Array]

_SMOOTH_NU = Coordinate(np.log(1.1), np.log(50.0), (np.log(5.0),) * STARTS)


def joint_correlation(
    correlation: Correlation, X1: ArrayLike, X2: ArrayLike | None = None
) -> Array:
    """The covariances of values and first derivatives, for a process of variance 1.

    This is C in Morris, Mitchell and Ylvisaker (1993), eq. 1.18. Each of the m points of X1
    has d + 1 consecutive rows, for its value and then its derivatives; the n points of X2 (by
    default X1 again) have columns likewise. The shape is (m (d + 1), n (d + 1)).

    Parameters
    ----------
    correlation : with every parameter given, and two derivatives at 0.
    X1, X2 : (m, d) and (n, d) points.
    """
    first, second = as_correlation(correlation)._checked_points(X1, X2)
    size = second.shape[1] + 1
    require_room(len(first) * size, len(second) * size, "The matrix of values and derivatives")
    require_differentiable(correlation, correlation)
    return as_matrix(blocks(correlation, first, second, np.ones(size - 1)))


def as_matrix(array: Array) -> Array:
    p, q, m, n = array.shape
    return array.transpose(2, 0, 3, 1).reshape(m * p, n * q)


def blocks(
    correlation: Correlation, X1: Array, X2: Array, units: Array, *, slopes: bool = True
) -> Array:
    """The blocks, with derivatives per `units` of each input. Without `slopes`, only p = 0."""
    return differentiable_blocks(correlation, correlation, X1, X2, units, slopes)[0]


def differentiable_blocks(
    family: Correlation, filled: Correlation, X1: Array, X2: Array, units: Array, slopes: bool
) -> tuple[Array, BlockPullback]:
    """The blocks of `filled`, and their pullback to the coordinates of `family._search_space`."""
    if isinstance(family, Restricted) and isinstance(filled, Restricted):
        seen = list(family.columns)
        inner, pull = differentiable_blocks(
            family.correlation, filled.correlation, X1[:, seen], X2[:, seen], units[seen], slopes
        )
        kept = np.append(0, np.add(seen, 1))
        place = np.ix_(kept[: len(inner)], kept)
        result = np.zeros((1 + slopes * len(units), 1 + len(units), len(X1), len(X2)))
        result[place] = inner
        return result, lambda W: pull(W[place])
    if not (isinstance(family, Product | Sum) and isinstance(filled, Product | Sum)):
        return _product_over_inputs(family, filled, X1, X2, units, slopes)
    A, pull_a = differentiable_blocks(family.first, filled.first, X1, X2, units, slopes)
    B, pull_b = differentiable_blocks(family.second, filled.second, X1, X2, units, slopes)
    if not (isinstance(family, Sum) and isinstance(filled, Sum)):
        return _leibniz(A, B), lambda W: np.append(pull_a(_onto(W, B)), pull_b(_onto(W, A)))
    share, estimated = float(filled.weight or 0.0), family.weight is None

    def pullback(W: Array) -> Array:
        by_odds = [share * (1 - share) * np.sum(W * (A - B))] if estimated else []
        return np.concatenate([share * pull_a(W), (1 - share) * pull_b(W), by_odds])

    return share * A + (1 - share) * B, pullback


def _leibniz(A: Array, B: Array) -> Array:
    """The blocks of the product of two correlations."""
    result = A * B[0, 0] + B * A[0, 0]
    result[0, 0] /= 2
    result[1:, 1:] += A[1:, :1] * B[:1, 1:] + B[1:, :1] * A[:1, 1:]
    return result


def _onto(W: Array, B: Array) -> Array:
    """The weights V for which sum(V * A) = sum(W * _leibniz(A, B)), whatever A is."""
    V = W * B[0, 0]
    V[0, 0] = np.einsum("pqmn,pqmn->mn", W, B)
    V[1:, 0] += np.einsum("pqmn,qmn->pmn", W[1:, 1:], B[0, 1:])
    V[0, 1:] += np.einsum("pqmn,pmn->qmn", W[1:, 1:], B[1:, 0])
    return V


def _product_over_inputs(
    family: Correlation, filled: Correlation, X1: Array, X2: Array, units: Array, slopes: bool
) -> tuple[Array, BlockPullback]:
    """For R = R_1 ... R_d: differentiating in input j multiplies R by R_j' / R_j or R_j'' / R_j."""
    d, order = len(units), 1 + slopes
    gaps = X1.T[:, :, None] - X2.T[:, None, :]
    curves = np.stack([curve(filled, gaps[j], j, order) for j in range(d)], axis=1)
    per_unit = (units ** np.arange(order + 1)[:, None])[:, :, None, None]
    # A factor of zero is made merely negligible, so that it cancels out of the products again.
    # Where its derivatives have died out too, nothing is left of any of them.
    values = np.where(curves[0] == 0, 1e-100, curves[0])
    R, ratios = values.prod(axis=0) * curves.any(axis=0).all(axis=0), curves * per_unit / values
    first, inputs = ratios[1], np.arange(1, d + 1)
    result = np.empty((1 + slopes * d, 1 + d, *R.shape))
    result[0, 0], result[0, 1:] = R, -R * first
    if slopes:
        result[1:, 0] = -result[0, 1:]
        np.multiply(result[:1, 1:], first[:, None], out=result[1:, 1:])
        result[inputs, inputs] = -R * ratios[2]

    def pullback(W: Array) -> Array:
        unknown = family._unknown()
        if not unknown:
            return np.empty(0)
        # sum(W * blocks) is linear in each input's (R_j, R_j', R_j''). Find the coefficients.
        mixed = W[1:, 1:] + W[1:, 1:].swapaxes(0, 1)
        mixed[inputs - 1, inputs - 1] = 0.0
        crossed = np.einsum("pqmn,qmn->pmn", mixed, first)
        of_first, of_second = W[1:, 0] - W[0, 1:] - crossed, -W[inputs, inputs]
        own = of_first * first + of_second * ratios[2]
        total = W[0, 0] + np.sum(own + crossed * first / 2, axis=0)
        weights = np.stack([total - own, of_first, of_second]) * per_unit * (R / values)

        varying, gradient = np.flatnonzero(np.ptp(X1, axis=0)).tolist(), []
        if {"theta", "scale", "rho"} & (set(unknown) - set(_shapes(family))):
            for j in varying:
                change = filled._by_roughness(gaps[j], j, curves[:, j])
                gradient.append(np.sum(weights[:, j] * change))
        for name in _shapes(family):
            changes = [by_shape(filled, gaps[j], j, name) for j in range(d)]
            gradient.append(np.sum(weights * np.stack(changes, axis=1)))
        return np.array(gradient)

    return result, pullback


def _shapes(family: Correlation) -> list[str]:
    is_scale_family = isinstance(family, ScaleFamily)
    return [name for name in family._unknown() if is_scale_family and name != "scale"]


def _parts(correlation: Correlation) -> Iterator[Correlation]:
    """The product families of which a correlation is built, from left to right."""
    if isinstance(correlation, Product | Sum):
        yield from _parts(correlation.first)
        yield from _parts(correlation.second)
    elif isinstance(correlation, Restricted):
        yield from _parts(correlation.correlation)
    else:
        yield correlation


def require_differentiable(family: Correlation, filled: Correlation) -> None:
    for part, filled_part in zip(_parts(family), _parts(filled), strict=True):
        require_smooth(part, filled_part)


def least_jitter(correlation: Correlation) -> float:
    """The error in the blocks, if a part is differentiated numerically; otherwise 0."""
    parts = [part for part in _parts(correlation) if isinstance(part, ScaleFamily)]
    return DIFFERENCE_ERROR * any(len(part._formulas) < 3 for part in parts)


@dataclass(frozen=True, eq=False, repr=False)
class _SmoothMatern(Matern):
    """A Matern family whose nu is searched for only where the paths have a derivative."""

    def _search_space(self, X: Array) -> SearchSpace:
        space = Matern(self.scale)._search_space(X)
        return replace(space, coordinates=(*space.coordinates[:-1], _SMOOTH_NU))


def differentiable_members(family: Correlation) -> Correlation:
    """The family, with any Matern smoothness that is to be estimated kept above 1."""
    if isinstance(family, Product | Sum):
        first, second = map(differentiable_members, (family.first, family.second))
        return replace(family, first=first, second=second)
    if isinstance(family, Restricted):
        return replace(family, correlation=differentiable_members(family.correlation))
    return _SmoothMatern(family.scale) if type(family) is Matern and family.nu is None else family
