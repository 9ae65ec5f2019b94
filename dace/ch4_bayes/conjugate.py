"""Predictive distributions when the correlation is known (Theorems 4.1 and 4.2).

A flat prior for beta gives the BLUP and its error variance. A normal prior then acts as one more
observation of beta, which is simplest in the coordinates T beta, where T'T = F' R^-1 F: there
the runs alone estimate every coordinate independently, with the variance of the process.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from dace._base.checks import as_flag, as_number
from dace._base.types import Array, ArrayLike
from dace.ch3_prediction import Kriging
from dace.ch4_bayes.distributions import StudentT
from dace.ch4_bayes.priors import BetaPrior, VariancePrior


def predictive(
    model: Kriging,
    X: ArrayLike,
    *,
    beta_prior: BetaPrior | None = None,
    variance_prior: VariancePrior | None = None,
    variance: float | None = None,
    observed: bool = False,
) -> StudentT:
    """The distribution of the noise-free output at (m, d) points, given the runs.

    Santner, Williams and Notz (2014), Theorem 4.2, or Theorem 4.1 if `variance` is given.

    Parameters
    ----------
    model : supplies the runs, the trend and the correlation, which is taken as known. So is the
        ratio of any noise to the process variance. `model.variance` is not otherwise used.
    X : the points, as for `Kriging.predict`.
    beta_prior : a `BetaPrior`; by default, flat.
    variance_prior : a `VariancePrior`; by default, Jeffreys' prior 1 / sigma^2.
    variance : the process variance, if it is known.
    observed : True for a new run, with its noise.

    Returns
    -------
    A Student t for each point. It has n - p degrees of freedom, p more with a `beta_prior`, and
    `variance_prior.df` more with that. A known variance makes them infinite, and the law normal.
    Gradients that the model was fitted with count towards n.
    """
    model = as_model(model)
    variance = None if variance is None else as_number(variance, "variance", 0, np.inf)
    _check_priors(beta_prior, variance_prior, variance)
    points, (n, p) = model._points(X), model._runs.F.shape
    T, estimate, squares = model._solver.trend_estimate()
    update = None if beta_prior is None else _update(model, T, estimate, beta_prior, variance)
    location, share = _location_and_share(model, points, update)
    if as_flag(observed, "observed"):
        share += np.mean(model._cholesky.nugget)
    if variance is not None:
        return StudentT(location, np.sqrt(variance * share), np.inf)

    df = float(n - p)  # with `squares`, the nu and Q^2 of case (4)
    if update is not None:
        squares, df = squares + float(update.trust @ update.gaps**2), df + p
    if variance_prior is not None:
        squares, df = squares + variance_prior.sum_of_squares, df + variance_prior.df
    return StudentT(location, np.sqrt(squares / df * share), df)  # eq. 4.1.15


def as_model(model: Any) -> Kriging:
    if not isinstance(model, Kriging):
        raise TypeError(f"model must be the result of dace.fit, not a {type(model).__name__}.")
    return model


def _check_priors(beta_prior: Any, variance_prior: Any, variance: float | None) -> None:
    for name, prior, kind in (
        ("beta_prior", beta_prior, BetaPrior),
        ("variance_prior", variance_prior, VariancePrior),
    ):
        if prior is not None and not isinstance(prior, kind):
            raise TypeError(f"{name} must be a dace.ch4_bayes.{kind.__name__}, not {prior!r}.")
    if variance is not None and variance_prior is not None:
        raise ValueError("Give a known variance or a variance_prior, not both.")
    if variance is None and beta_prior is not None and not beta_prior.relative:
        raise ValueError(
            "With the process variance unknown, the covariance of beta_prior must be a multiple "
            "of it: write BetaPrior(mean, V0, relative=True). Or give a known variance."
        )


@dataclass(frozen=True, eq=False)
class _Update:
    """The prior along the axes on which it and the estimate of T beta are both independent."""

    axes: Array
    gaps: Array  # the prior mean minus the estimate
    trust: Array  # the prior's weight: the omega of eq. 4.1.10
    doubt: Array  # 1 - trust, without the cancellation


def _update(
    model: Kriging, T: Array, estimate: Array, prior: BetaPrior, variance: float | None
) -> _Update:
    mean, root = prior._mean_and_root(model.trend_terms)
    if variance is not None and not prior.relative:
        root = root / np.sqrt(variance)
    # The solver's beta is for scaled terms, and the prior is for the user's.
    to_user = model._runs.basis.in_user_units(np.eye(len(mean)))
    axes, spreads, _ = np.linalg.svd(T @ solve_triangular(to_user, root))
    gaps = axes.T @ (T @ solve_triangular(to_user, mean) - estimate)
    lengths = np.hypot(1, spreads)
    return _Update(axes, gaps, lengths**-2, (spreads / lengths) ** 2)


def _location_and_share(
    model: Kriging, points: Array, update: _Update | None
) -> tuple[Array, Array]:
    """The centre (eq. 4.1.4), and the variance over that of the process (eq. 4.1.12)."""
    location, share = np.empty(len(points)), np.empty(len(points))
    for rows in model._blocks(points):
        blup, errors = model._solver.predict(points[rows])
        size = np.exp(errors.log_size)
        unexplained, U = errors.share(plug_in=True) * size**2, errors.U * size
        if update is not None:
            U = update.axes.T @ U
            blup += (update.trust * update.gaps) @ U
            U *= np.sqrt(update.doubt)[:, None]
        location[rows], share[rows] = blup, unexplained + np.einsum("ij,ij->j", U, U)
    return location, np.maximum(share, 0.0)
