"""Priors for calibration. Each unknown is sampled as the normal score z of its prior quantile.

Whatever the prior, z is then standard normal a priori and has no limits, which suits the sampler.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from dace._base.checks import as_finite, as_number
from dace._base.types import Array
from dace.ch2_processes import Correlation, Gaussian
from dace.ch2_processes.correlation import as_correlation
from dace.ch2_processes.search_space import Coordinate
from dace.ch3_prediction import LengthPrior

# SciPy takes longer over one quantile than we do over a likelihood, so quantiles are tabulated
# at these scores and interpolated.
LIMIT, SPACING = 7.0, 0.002
SCORES = np.linspace(-LIMIT, LIMIT, round(2 * LIMIT / SPACING) + 1)


@dataclass(frozen=True)
class Discrepancy:
    """The prior of reality minus the simulator: a Gaussian process with mean zero.

    Parameters
    ----------
    sd : its standard deviation, in the units of y, or a SciPy distribution for that. By default
        it is exponential, with a mean of half the standard deviation of the measurements.
    correlation : over the inputs that are not calibrated. What is left out is sampled.
    prior : the prior of each correlation length over that input's range in the measurements.
    """

    sd: Any = None
    correlation: Correlation = field(default_factory=Gaussian)
    prior: LengthPrior = LengthPrior(median=0.5, spread=1.0)

    def __post_init__(self) -> None:
        if is_distribution(self.sd):
            sd_quantiles(self.sd, "sd")
        elif self.sd is not None:
            object.__setattr__(self, "sd", as_number(self.sd, "sd", 0, np.inf))
        as_correlation(self.correlation)
        if not isinstance(self.prior, LengthPrior):
            raise TypeError(f"prior must be a LengthPrior(), not {self.prior!r}.")

    def _quantiles(self, coordinate: Coordinate) -> Array:
        """For one of the correlation's unknowns. Any but a length is uniform where `fit` looks."""
        if coordinate.column is None:
            return coordinate.lower + (coordinate.upper - coordinate.lower) * ndtr(SCORES)
        return 2 * (self.prior.spread * SCORES - np.log(self.prior.median))


def is_distribution(value: Any) -> bool:
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def quantiles(prior: Any, name: str) -> Array:
    """The quantiles at `SCORES` of a (lower, upper) pair or a SciPy distribution."""
    if not is_distribution(prior):
        ends = as_finite(prior, name)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise ValueError(
                f"{name} must be a pair (lower, upper) with lower < upper, or a SciPy "
                f"distribution such as scipy.stats.norm(0, 1), not {prior!r}."
            )
        return ends[0] + (ends[1] - ends[0]) * ndtr(SCORES)
    try:
        with np.errstate(all="ignore"):
            values = np.asarray((getattr(prior, "ppf", None) or prior.icdf)(ndtr(SCORES)), float)
    except (TypeError, ValueError):
        values = np.empty(0)
    middle = slice(len(SCORES) // 4, -len(SCORES) // 4)
    usable = values.shape == SCORES.shape and np.isfinite(values).all()
    if not usable or np.any(np.diff(values[middle]) <= 0):
        raise ValueError(
            f"{name} must be a continuous distribution of one number, with valid parameters."
        )
    return values


def sd_quantiles(prior: Any, name: str) -> Array:
    values = quantiles(prior, name)
    if values[0] < 0:
        raise ValueError(f"{name} is for a standard deviation, so it must allow nothing below 0.")
    return values


def default_sd_quantiles(y: Array, name: str) -> Array:
    """An exponential distribution: small values are likeliest, yet a large one can be learned."""
    if not np.ptp(y):
        raise ValueError(
            f"The measurements do not vary, so they suggest no scale for a prior. Give {name}."
        )
    return -y.std(ddof=1) / 2 * log_ndtr(-SCORES)


def at_scores(tables: Array, z: Array) -> tuple[Array, Array]:
    """The value of each unknown at its score, and the derivative, from one table in each row."""
    place = np.minimum(np.maximum((z + LIMIT) / SPACING, 0), len(SCORES) - 1.000001)
    rows, left = np.arange(len(tables)), place.astype(int)
    low = tables[rows, left]
    rise = tables[rows, left + 1] - low
    return low + (place - left) * rise, rise / SPACING * (np.abs(z) < LIMIT)
