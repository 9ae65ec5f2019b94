"""Families that are exactly zero beyond their scale."""

import numpy as np

from dace._base.types import Array
from dace.ch2_processes.families.scale_family import ScaleFamily


class Cubic(ScaleFamily):
    """The cubic spline correlation (Santner et al. 2014, eq. 2.4.9), a product over inputs.

    With t = |h| / scale, it is 1 - 6 t^2 + 6 t^3 up to t = 1/2, then 2 (1 - t)^3 up to t = 1.

    `scale` is a length: one number, one for each input, or None to estimate one for each.
    """

    def profile(self, t: Array) -> Array:
        return np.where(t < 0.5, 1 - 6 * t**2 * (1 - t), 2 * np.maximum(1 - t, 0) ** 3)

    def slope(self, t: Array) -> Array:
        return np.where(t < 0.5, t * (18 * t - 12), -6 * np.maximum(1 - t, 0) ** 2)

    def curvature(self, t: Array) -> Array:
        return np.where(t < 0.5, 36 * t - 12, 12 * np.maximum(1 - t, 0))

    def _third_times_t(self, t: Array) -> Array:
        return t * np.where(t < 0.5, 36.0, -12.0 * (t < 1))

    def spectrum(self, w: Array) -> Array:
        # 96 sin^4(w / 4) / (pi w^4), written so that it holds at w = 0.
        return 3 / (8 * np.pi) * np.sinc(w / (4 * np.pi)) ** 4

    def kinks(self) -> tuple[float, ...]:
        return 0.0, 0.5, 1.0


class Bohman(ScaleFamily):
    """Bohman's correlation (Santner et al. 2014, eq. 2.4.10), a product over inputs.

    With t = |h| / scale, it is (1 - t) cos(pi t) + sin(pi t) / pi up to t = 1.

    `scale` is a length: one number, one for each input, or None to estimate one for each.
    """

    def profile(self, t: Array) -> Array:
        return np.where(t < 1, (1 - t) * np.cos(np.pi * t) + np.sin(np.pi * t) / np.pi, 0.0)

    def slope(self, t: Array) -> Array:
        return -np.pi * np.maximum(1 - t, 0) * np.sin(np.pi * t)

    def curvature(self, t: Array) -> Array:
        inside = np.sin(np.pi * t) - np.pi * (1 - t) * np.cos(np.pi * t)
        return np.where(t < 1, np.pi * inside, 0.0)

    def _third_times_t(self, t: Array) -> Array:
        inside = 2 * np.cos(np.pi * t) + np.pi * (1 - t) * np.sin(np.pi * t)
        return np.where(t < 1, np.pi**2 * t * inside, 0.0)

    def spectrum(self, w: Array) -> Array:
        # 4 pi cos^2(w / 2) / (pi^2 - w^2)^2, written so that it holds at w = pi.
        return np.pi * (np.sinc(0.5 - np.abs(w) / (2 * np.pi)) / (np.pi + np.abs(w))) ** 2
