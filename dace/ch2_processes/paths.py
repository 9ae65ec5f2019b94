"""Draws from a stationary Gaussian process with mean zero and variance one."""

import numpy as np
from scipy.linalg import eigh

from dace._base.checks import as_count, as_generator, as_inputs, as_points, require_room
from dace._base.types import Array, ArrayLike, Seed
from dace.ch2_processes.correlation import Correlation, as_correlation


def symmetric_root(covariance: Array, unit: float = 1.0) -> Array:
    """The symmetric S with S S = covariance, whose entries were rounded at the size of `unit`.

    Unlike a Cholesky factor it exists for singular matrices. It is also unique and changes
    continuously with the covariance, so that a seeded path bends smoothly under a slider.
    """
    if not np.isfinite(covariance).all():
        raise ValueError("The correlation is NaN or infinite; check that its profile is finite.")
    values, vectors = eigh(covariance, driver="evd")
    if values[0] < -1e-6 * max(unit, values[-1]):
        raise ValueError(
            "The correlation is not positive definite: its matrix at these points has the "
            f"eigenvalue {values[0]:.3g}. Check that its spectral density is never negative."
        )
    rounding = np.finfo(float).eps * max(unit, values[-1]) * 10
    return (vectors * np.sqrt(np.maximum(values - rounding, 0))) @ vectors.T


def sample_paths(
    correlation: Correlation, X: ArrayLike, count: int = 1, *, rng: Seed = None
) -> Array:
    """Independent draws at the n points X, in any number of inputs, as a (count, n) array.

    Parameters
    ----------
    correlation : with every parameter given.
    X : (n, d) points. A flat array is n values of one input.
    count : how many draws to make.
    rng : a seed or a NumPy Generator; None gives new draws each time.
    """
    count, generator = as_count(count, "count"), as_generator(rng)
    require_room(count, len(as_inputs(X)), "The paths")
    root = symmetric_root(as_correlation(correlation)(X))
    return generator.standard_normal((count, len(root))) @ root


def sample_surfaces(
    correlation: Correlation, x1: ArrayLike, x2: ArrayLike, count: int = 1, *, rng: Seed = None
) -> Array:
    """Independent draws on a grid in two inputs; entry [k, i, j] is draw k at (x1[i], x2[j]).

    For a product correlation the grid's matrix is a Kronecker product, so a 500 by 500 grid
    needs only two 500 by 500 roots.

    Parameters
    ----------
    correlation : with every parameter given.
    x1, x2 : the grid's values of each input.
    count : how many draws to make.
    rng : a seed or a NumPy Generator; None gives new draws each time.
    """
    axes = [as_points(x, 1, name=name)[:, 0] for x, name in ((x1, "x1"), (x2, "x2"))]
    count, shape = as_count(count, "count"), (len(axes[0]), len(axes[1]))
    if 0 in shape:
        raise ValueError(f"x1 and x2 must each hold at least one value, not {shape}.")
    require_room(count * shape[0], shape[1], "The surfaces")
    as_correlation(correlation)._require_inputs(2)
    if not correlation._is_product:
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        return sample_paths(correlation, grid, count, rng=rng).reshape(count, *shape)
    require_room(max(shape), max(shape), "The correlation matrix")
    left, right = (
        symmetric_root(correlation.along(np.subtract.outer(x, x), j)) for j, x in enumerate(axes)
    )
    return left @ as_generator(rng).standard_normal((count, *shape)) @ right
