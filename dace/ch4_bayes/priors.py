"""The informative priors of Table 4.1 of Santner, Williams and Notz (2014)."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from dace._base.checks import as_finite, as_flag, as_number, frozen, in_range
from dace._base.copying import StaysFrozen
from dace._base.labels import matched_entries
from dace._base.messages import listed
from dace._base.types import Array, Names


@dataclass(frozen=True, eq=False)
class BetaPrior(StaysFrozen):
    """A normal prior for the trend's coefficients, in the order and units of `model.beta`.

    Values in a Series or a data frame are matched to `model.trend_terms` by label.

    Parameters
    ----------
    mean : b0; one number for all terms, or one for each.
    covariance : one variance for all terms, one for each, or a matrix. A variance of zero
        says that the coefficient is known.
    relative : whether the covariance is to be multiplied by the process variance. Theorem 4.2
        needs this form, N(b0, sigma^2 V0). Theorem 4.1 writes the other, N(b0, tau^2 V0).
    """

    mean: Any
    covariance: Any
    _: KW_ONLY
    relative: bool = False

    def __post_init__(self) -> None:
        mean, covariance = as_finite(self.mean, "mean"), as_finite(self.covariance, "covariance")
        if mean.ndim > 1:
            raise ValueError(f"mean must be one number or one for each term, not {mean.shape}.")
        _root(np.atleast_1d(covariance))
        as_flag(self.relative, "relative")
        given = {"mean": self.mean, "covariance": self.covariance}
        vars(self)["_labelled"] = {
            name: x.copy() for name, x in given.items() if hasattr(x, "iloc")
        }
        for name, value in (("mean", mean), ("covariance", covariance)):
            object.__setattr__(self, name, frozen(value) if value.ndim else float(value))

    def _mean_and_root(self, terms: Names) -> tuple[Array, Array]:
        """b0, and a matrix C with C C' = covariance, for a trend with these terms."""
        p = len(terms)
        if not p:
            raise ValueError("The model has no trend, so there is no beta for beta_prior.")
        for name, value in (("mean", self.mean), ("covariance", self.covariance)):
            if np.ndim(value) and len(value) != p:
                raise ValueError(
                    f"The {name} of beta_prior is for {len(value)} terms, but the trend has "
                    f"{p}: {listed(terms)}."
                )
        mean, covariance = (self._by_term(name, terms) for name in ("mean", "covariance"))
        return np.broadcast_to(mean, p), _root(
            covariance if covariance.ndim else np.full(p, covariance)
        )

    def _by_term(self, name: str, terms: Names) -> Array:
        """The mean or the covariance, in the order of the terms if it had labels."""
        values = np.asarray(getattr(self, name))
        for axis, labels in enumerate(getattr(vars(self)["_labelled"].get(name), "axes", ())):
            places = {label: place for place, label in enumerate(labels)}
            values = values.take(matched_entries(places, terms, f"The {name} of beta_prior"), axis)
        return values


def _root(covariance: Array) -> Array:
    if covariance.ndim == 1:
        return np.diag(np.sqrt(in_range(covariance, "covariance", 0, np.inf, "[)")))
    if covariance.shape != (len(covariance),) * 2 or not covariance.size:
        raise ValueError(f"covariance must be a square matrix, not shape {covariance.shape}.")
    # Coefficients can differ by many powers of ten, so judge their correlations instead.
    sd = np.sqrt(np.abs(covariance.diagonal()))
    unit = np.where(sd > 0, sd, 1.0)
    correlations = covariance / np.outer(unit, unit)
    values, vectors = np.linalg.eigh(correlations)
    if not np.allclose(correlations, correlations.T) or values[0] < -1e-10:
        raise ValueError("covariance must be symmetric, and have no negative eigenvalue.")
    return sd[:, None] * vectors * np.sqrt(np.maximum(values, 0))


@dataclass(frozen=True)
class VariancePrior:
    """The process variance is `sum_of_squares` over a chi-squared variable with `df` degrees.

    These are the c0 and nu0 of Table 4.1. The prior counts for as much as `df` earlier runs
    whose squared residuals added up to `sum_of_squares`.
    """

    sum_of_squares: float
    df: float

    def __post_init__(self) -> None:
        for name in ("sum_of_squares", "df"):
            object.__setattr__(self, name, as_number(getattr(self, name), name, 0, np.inf))

    @classmethod
    def from_moments(cls, mean: float, sd: float) -> "VariancePrior":
        """The prior under which the process variance has this `mean` and this `sd`."""
        mean, sd = as_number(mean, "mean", 0, np.inf), as_number(sd, "sd", 0, np.inf)
        df = 4 + 2 * (mean / sd) ** 2
        return cls(mean * (df - 2), df)
