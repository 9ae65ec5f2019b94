"""The correlation whose spectral density is uniform."""

import numpy as np
from scipy.special import spherical_jn

from dace._base.types import Array
from dace.ch2_processes.families.scale_family import ScaleFamily


class Sinc(ScaleFamily):
    """sin(t) / t with t = |h| / scale, a product over inputs (Santner et al. 2014, Example 2.2).

    It is the only family here that takes negative values.

    `scale` is a length: one number, one for each input, or None to estimate one for each.
    """

    def profile(self, t: Array) -> Array:
        return np.sinc(t / np.pi)

    # sin(t) / t is the spherical Bessel function j_0, whose derivatives do not cancel near 0.

    def slope(self, t: Array) -> Array:
        return -spherical_jn(1, t)

    def curvature(self, t: Array) -> Array:
        return (2 * spherical_jn(2, t) - spherical_jn(0, t)) / 3

    def _third_times_t(self, t: Array) -> Array:
        # Differentiate Bessel's equation t R'' + 2 R' + t R = 0.
        return -3 * self.curvature(t) - t * self.slope(t) - self.profile(t)

    def spectrum(self, w: Array) -> Array:
        return np.where(np.abs(w) < 1, 0.5, 0.0)

    def kinks(self) -> tuple[float, ...]:
        return ()
