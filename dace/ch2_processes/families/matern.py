"""The Matérn family, whose parameter nu sets how many derivatives its sample paths have."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import comb, perm
from typing import ClassVar

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import digamma, gammaln, poch

from dace._base.types import Array
from dace.ch2_processes.correlation import Parameter
from dace.ch2_processes.families.five_halves import five_halves_correlations
from dace.ch2_processes.families.scale_family import ScaleFamily, relative


@dataclass(frozen=True, eq=False, repr=False)
class Matern(ScaleFamily):
    """The product over inputs of z^nu K_nu(z) / (Gamma(nu) 2^(nu - 1)).

    Here z = 2 sqrt(nu) |h| / scale (Santner et al. 2014, eq. 2.4.13), so that the limit for
    large nu is exp(-(h / scale)^2). Where z is written sqrt(2 nu) |h| / l, as in
    scikit-learn, scale = sqrt(2) l. `nu` is one positive number for all inputs, or None to
    estimate it between 1/2 and 50. Half-integers such as 2.5 are much the fastest.

    `scale` is a length: one number, one for each input, or None to estimate one for each.
    """

    nu: Parameter = None
    shape_ranges: ClassVar[dict[str, tuple[float, float]]] = {"nu": (0.5, 50.0)}

    @property
    def _is_elementary(self) -> bool:
        return self.nu % 1 == 0.5 and self.nu < 11

    def _derivative(self, t: Array, order: int) -> Array:
        if order and self.nu <= order / 2 and np.any(t == 0):
            raise self._not_differentiable(order)
        if self._is_elementary:
            z = np.minimum(2 * np.sqrt(self.nu) * t, 800.0)
            return (
                _horner(_polynomial(self.nu, order), z) * np.exp(-z) * (4 * self.nu) ** (order / 2)
            )
        value, first, second, _ = _mixture(t, self.nu)
        if order == 1:
            return np.divide(-2 * first, t, out=np.zeros_like(first), where=t > 0)
        if order == 2:
            at_zero = np.full(np.shape(t), -2 * self.nu / max(self.nu - 1, 1e-300))
            return np.divide(4 * second - 2 * first, t**2, out=at_zero, where=t > _NEGLIGIBLE)
        return value

    def profile(self, t: Array) -> Array:
        return self._derivative(t, 0)

    def slope(self, t: Array) -> Array:
        return self._derivative(t, 1)

    def curvature(self, t: Array) -> Array:
        return self._derivative(t, 2)

    def _third_times_t(self, t: Array) -> Array:
        # Differentiate Bessel's equation, which here is R'' = 4 nu R + (2 nu - 1) R' / t.
        slope, curvature = self.slope(t), self.curvature(t)
        over_t = np.divide(slope, t, out=curvature.copy(), where=t > _NEGLIGIBLE)
        return 4 * self.nu * t * slope + (2 * self.nu - 1) * (curvature - over_t)

    def spectrum(self, w: Array) -> Array:
        # Student's t with 2 nu degrees of freedom, stretched by sqrt(2).
        height = poch(self.nu, 0.5) / np.sqrt(4 * np.pi * self.nu)
        return height * np.exp(-(self.nu + 0.5) * np.log1p(w**2 / (4 * self.nu)))

    def _product(self, t: Array) -> Array:
        if not self._is_elementary:
            return super()._product(t)
        # The exponentials of all the inputs merge into one, which is most of the work saved.
        t *= 2 * np.sqrt(self.nu)
        with np.errstate(over="ignore"):
            polynomials = _horner(_polynomial(self.nu, 0), t).prod(axis=0)
        return np.minimum(polynomials, 1e300) * np.exp(-t.sum(axis=0))

    def _correlations_with(self, X: Array) -> Callable[[Array], Array]:
        """Use the faster form for nu = 5/2, the default, wherever it is accurate."""
        plain = super()._correlations_with(X)
        centre, stretch = X.mean(axis=0), np.sqrt(10) / self.scale
        runs = (X - centre) * stretch
        # That form loses z^2 units in the last place, harmless while the solve loses about n.
        reach = np.sqrt(len(X)) / 2
        if self.nu != 2.5 or np.abs(runs).max() > reach:
            return plain
        separated = five_halves_correlations(runs)

        def correlations(points: Array) -> Array:
            scaled = (points - centre) * stretch
            return separated(scaled) if np.abs(scaled).max() <= 4 * reach else plain(points)

        return correlations

    def _log_derivatives(self, t: Array, shapes: list[str]) -> list[Array]:
        if shapes or not self._is_elementary:
            value, first, _, by_nu = _mixture(t, self.nu)
            return relative([-2 * first, self.nu * by_nu][: 1 + len(shapes)], value)
        t *= 2 * np.sqrt(self.nu)
        ratio = _horner(_polynomial(self.nu, 1), t)
        ratio *= t
        ratio /= _horner(_polynomial(self.nu, 0), t)
        return [ratio]


@cache
def _polynomial(nu: float, order: int) -> tuple[float, ...]:
    """For nu = m + 1/2, the q for which q(z) exp(-z) is this derivative in z of the profile."""
    m = int(nu)
    q = Polynomial([comb(m, k) * 2**k / perm(2 * m, k) for k in range(m + 1)])
    for _ in range(order):
        q = q.deriv() - q
    return tuple(q.coef)


def _horner(coefficients: tuple[float, ...], z: Array) -> Array:
    """Like polyval, but in one array and skipping zeros: this is the fit's innermost loop."""
    if len(coefficients) == 1:
        return np.full(np.shape(z), coefficients[0])
    result = coefficients[-1] * z
    for coefficient in coefficients[-2:0:-1]:
        result += coefficient
        result *= z
    if coefficients[0]:
        result += coefficients[0]
    return result


_NEGLIGIBLE = 1e-60  # smaller positive distances are treated as this one


def _mixture(t: Array, nu: float) -> Array:
    """E[e^-q], E[q e^-q], E[q^2 e^-q] and the derivative in nu of the first, for q = t^2 / V.

    The profile is E[exp(-t^2 / V)] when V is Gamma with shape nu and mean 1: a mixture of
    Gaussian correlations. The trapezoidal rule in s = log V converges geometrically, sums
    only positive terms, and has none of the Bessel form's overflow at large nu.
    """
    distinct, back = np.unique(t, return_inverse=True)  # Latin hypercubes repeat their gaps
    squares = np.clip(distinct, _NEGLIGIBLE, 1e8) ** 2
    step = 1 / np.sqrt(28 + 3 * nu)
    # V is too rare beyond these limits to matter, even after division by V^2 ...
    highest = np.log1p(12 / np.sqrt(nu) + 70 / nu)
    lowest = -10 / np.sqrt(nu) - 45 / (nu - 2) if nu > 2.5 else -90.0
    # ... and for small nu, the lowest V that matters is set by the smallest distance.
    smallest = squares[distinct > 0].min(initial=1.0)
    if nu <= 2.5:
        lowest = min(lowest, np.log(smallest / 60))
    s = step * np.arange(np.floor(lowest / step), highest / step)
    score = s - np.expm1(s)
    weights = np.exp(nu * score)
    weights /= weights.sum() if nu > 0.5 else np.exp(gammaln(nu) + nu * (1 - np.log(nu))) / step
    by_nu = weights * (score - digamma(nu) + np.log(nu))
    rates = np.exp(-s)
    columns = np.column_stack([weights, weights * rates, weights * rates**2, by_nu])

    result = np.empty((len(distinct), 4))
    size = max(2**15 // len(s), 1)
    for start in range(0, len(distinct), size):
        block = squares[start : start + size]
        first = np.searchsorted(s, np.log(block[0] / 200))  # below it, exp(-q) < 1e-86
        exponent = np.maximum(np.outer(-block, rates[first:]), -300.0)
        result[start : start + size] = np.exp(exponent, out=exponent) @ columns[first:]
    result[:, 1:3] *= np.column_stack([squares, squares**2])
    result[:, 0] = np.minimum(result[:, 0], 1.0)
    result[distinct == 0] = 1.0, 0.0, 0.0, 0.0
    return result.T[:, back.reshape(np.shape(t))]
