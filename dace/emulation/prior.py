"""What a member believes about its parameters before it sees the outputs.

For d numeric inputs, each scaled to [0, 1]:

    log rate       normal, mean -1 - log(d / 5), sd 3
    input bend     Student's t with 3 degrees of freedom and scale 0.6, about the design's own bend
    logit share    normal, mean 0, sd 2.5, plus a part with sd 2 that all inputs have in common
    log nugget     normal, mean -12, sd 7; for noise, mean -6, sd 4
    output bend    Student's t with 3 degrees of freedom and scale 1.5

The common part lets the inputs agree that the output is additive, or that it is not. The heavy
tails keep most bends small, and yet allow a logarithm over many decades.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from dace._base.types import Array
from dace.emulation.kernel import Form
from dace.emulation.scaled import ScaledRuns
from dace.emulation.warps import MOST_BEND

RATE_SD, INPUT_BEND_SCALE, SHARE_SD, COMMON_SHARE_SD, OUTPUT_BEND_SCALE = 3.0, 0.6, 2.5, 2.0, 1.5
ROUGHNESS, NOISE = (-12.0, 7.0), (-6.0, 4.0)
FREEDOM = 3
LIMITS = [30.0, MOST_BEND, 20.0, 40.0, MOST_BEND]  # of each group's size, so that nothing overflows


@dataclass(frozen=True, eq=False)
class Prior:
    centre: Array
    precision: Array  # of the normal parameters, and zero for the others
    heavy: np.ndarray  # which parameters follow Student's t
    scales: Array  # of those
    log_constant: float

    def log_density(self, parameters: Array) -> float:
        gap = parameters - self.centre
        tails = (FREEDOM + 1) * np.log1p((gap[self.heavy] / self.scales) ** 2 / FREEDOM).sum()
        return float(self.log_constant - (gap @ self.precision @ gap + tails) / 2)

    def curvature(self, parameters: Array) -> Array:
        """The precision of the normal prior with the same centre, and the same slope here."""
        gaps, diagonal = (parameters - self.centre)[self.heavy], np.zeros(len(parameters))
        diagonal[self.heavy] = (FREEDOM + 1) / (FREEDOM * self.scales**2 + gaps**2)
        return self.precision + np.diag(diagonal)


def prior_of(form: Form, runs: ScaledRuns) -> Prior:
    group = np.repeat(np.arange(5), form.sizes(runs.numeric, runs.X.shape[1]))
    nugget, nugget_sd = NOISE if runs.noisy else ROUGHNESS
    centre = np.array([-1 - np.log(max(runs.numeric, 1) / 5), 0.0, 0.0, nugget, 0.0])[group]
    if form.warps_inputs:
        centre[group == 1] = runs.design_bends
    scales = np.array([RATE_SD, INPUT_BEND_SCALE, SHARE_SD, nugget_sd, OUTPUT_BEND_SCALE])[group]
    heavy = (group == 1) | (group == 4)
    covariance = np.diag(scales**2) + COMMON_SHARE_SD**2 * np.outer(group == 2, group == 2)
    normal, precision = np.ix_(~heavy, ~heavy), np.zeros(covariance.shape)
    precision[normal] = np.linalg.inv(covariance[normal])
    constant = -np.linalg.slogdet(2 * np.pi * covariance[normal])[1] / 2
    constant -= np.sum(np.log(scales[heavy] * FREEDOM**0.5) + betaln(0.5, FREEDOM / 2))
    return Prior(centre, precision, heavy, scales[heavy], float(constant))


def limits_of(form: Form, runs: ScaledRuns) -> Array:
    """The greatest size of each parameter."""
    return np.repeat(LIMITS, form.sizes(runs.numeric, runs.X.shape[1]))
