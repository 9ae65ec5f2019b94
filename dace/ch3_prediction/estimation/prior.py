"""A prior for correlation lengths, used by the posterior mode estimator."""

from dataclasses import dataclass

import numpy as np

from dace._base.checks import as_number
from dace._base.types import Array


@dataclass(frozen=True)
class LengthPrior:
    """Independent log-normal priors for each input's correlation length over its range.

    The length is `scale`, or 1 / sqrt(theta) with the input scaled to [0, 1]. The default puts
    95% of the probability between 0.05 and 19 times the range. The posterior mode is taken in
    the logarithms of the lengths; other unknowns get flat priors on their search ranges.

    Parameters
    ----------
    median : the median of length / range.
    spread : the standard deviation of its natural logarithm.
    """

    median: float = 1.0
    spread: float = 1.5

    def __post_init__(self) -> None:
        for name in ("median", "spread"):
            object.__setattr__(self, name, as_number(getattr(self, name), name, 0, np.inf))

    def _penalty(self, roughness: Array) -> tuple[float, Array]:
        """Minus twice the log density, and its gradient in roughness = 2 log(range / length)."""
        score = (roughness / 2 + np.log(self.median)) / self.spread
        constant = len(score) * np.log(2 * np.pi * self.spread**2)
        return float(score @ score + constant), score / self.spread
