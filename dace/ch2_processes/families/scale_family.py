"""Families that stretch one curve by a length for each input: the way to add a family."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from dace._base.checks import as_number
from dace._base.types import Array
from dace.ch2_processes.correlation import Correlation, Parameter
from dace.ch2_processes.families.differences import profile_derivatives
from dace.ch2_processes.integrals import Curve, Features
from dace.ch2_processes.search_space import (
    STARTS,
    Coordinate,
    Pairs,
    Pullback,
    SearchSpace,
    roughness_coordinates,
    varying_columns,
)


@dataclass(frozen=True, eq=False, repr=False)
class ScaleFamily(Correlation):
    """R(h) = prod_j profile(|h_j| / scale_j). A new family needs only its `profile`::

        class Cauchy(ScaleFamily):
            def profile(self, t):
                return 1 / (1 + t**2)

    `scale` is a length: one number, one for each input, or None to estimate one for each.
    An infinite scale switches an input off. Derivatives and the spectral density are found
    numerically unless `slope`, `curvature` and `spectrum` are given too. A profile made of
    several pieces lists their joints in `kinks`.

    A family with a further positive parameter is a frozen dataclass with that field, and
    lists it in `shape_ranges` with the (lower, upper) range in which to estimate it.
    """

    scale: Parameter = None
    shape_ranges: ClassVar[dict[str, tuple[float, float]]] = {}

    def __post_init__(self) -> None:
        self._store("scale", 0, np.inf, "(]")
        for name in self.shape_ranges:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, as_number(getattr(self, name), name, 0, np.inf))

    def profile(self, t: Array) -> Array:
        """The correlation at each scaled distance t >= 0. It must be positive definite."""
        raise TypeError(f"{type(self).__name__} must define the method profile(self, t).")

    def slope(self, t: Array) -> Array:
        """The first derivative of the profile at each scaled distance t >= 0."""
        step = 1e-5 * np.clip(t, 0.01, 1.0)
        return (self.profile(t + step) - self.profile(np.abs(t - step))) / (2 * step)

    def curvature(self, t: Array) -> Array:
        """The second derivative of the profile at each scaled distance t >= 0."""
        step = 1e-4
        ends = self.profile(t + step) + self.profile(np.abs(t - step))
        return (ends - 2 * self.profile(t)) / step**2

    def spectrum(self, w: Array) -> Array:
        """The spectral density at scale 1, at each angular frequency w."""
        return Correlation._spectral_density(replace(self, scale=1.0), w, 0)

    def kinks(self) -> tuple[float, ...]:
        """The t at which the profile may not be smooth, so that integrals can break there."""
        ends_at_scale = not self.profile(np.array([1.001, 1.5])).any()
        return (0.0, 1.0) if ends_at_scale else (0.0,)

    def _features(self, column: int) -> Features:
        scale = self._for_input("scale", column)
        if scale == np.inf:
            return Features()
        return Features(scale, tuple(scale * t for t in self.kinks()))

    def _along(self, h: Array, column: int, derivative: int) -> Array:
        scale = self._for_input("scale", column)
        if scale == np.inf:
            return np.full(h.shape, float(derivative == 0))
        t = np.abs(h) / scale
        if derivative == 1:
            return np.sign(h) * self.slope(t) / scale
        return self.profile(t) if derivative == 0 else self.curvature(t) / scale**2

    def _third_times_h(self, h: Array, column: int, curve: Array) -> Array:
        scale = self._for_input("scale", column)
        return self._third_times_t(np.abs(h) / scale) / scale**2

    def _third_times_t(self, t: Array) -> Array:
        """t times the third derivative of the profile, for estimation from gradient data."""
        return t * profile_derivatives(self._formulas, self.kinks(), t, 3)[3]

    @property
    def _formulas(self) -> list[Curve]:
        """The profile, and those of its derivatives that the family defines for itself."""
        if type(self).slope is ScaleFamily.slope:
            return [self.profile]
        if type(self).curvature is ScaleFamily.curvature:
            return [self.profile, self.slope]
        return [self.profile, self.slope, self.curvature]

    def _spectral_density(self, w: Array, column: int) -> Array:
        scale = self._for_input("scale", column)
        if scale == np.inf:
            return super()._spectral_density(w, column)
        return scale * self.spectrum(scale * w)

    def _product(self, t: Array) -> Array:
        """The product of the profile over the first axis. May overwrite t."""
        return self.profile(t).prod(axis=0)

    def _log_derivatives(self, t: Array, shapes: list[str]) -> list[Array]:
        """The derivatives of log(profile) in log(t), then in the log of each named shape."""
        step = 1e-5
        changes = [t * self.slope(t)]
        for name in shapes:
            up, down = (
                replace(self, **{name: getattr(self, name) * np.exp(s)}) for s in (step, -step)
            )
            changes.append((up.profile(t) - down.profile(t)) / (2 * step))
        return relative(changes, self.profile(t))

    def _matrix(self, X1: Array, X2: Array) -> Array:
        first, second = (np.ascontiguousarray(((X - X2[0]) / self.scale).T) for X in (X1, X2))
        result = np.empty((len(X1), len(X2)))
        rows = max(2 * Pairs.BLOCK // X2.size, 1)
        for start in range(0, len(X1), rows):
            t = first[:, start : start + rows, None] - second[:, None, :]
            result[start : start + rows] = self._product(np.abs(t, out=t))
        return result

    def _search_space(self, X: Array) -> SearchSpace:
        if not self._unknown():
            return self._given_space(X)
        shapes = [name for name in self._unknown() if name != "scale"]
        if not set(shapes) <= set(self.shape_ranges):
            raise ValueError(f"{self!r} needs a value, or a range in shape_ranges, for {shapes}.")
        columns, spans = varying_columns(X)
        pairs = Pairs((X - X[0])[:, columns] / spans)
        lengths = roughness_coordinates(columns, len(X)) if self.scale is None else ()
        limits = [np.log(self.shape_ranges[name]) for name in shapes]
        others = tuple(Coordinate(low, high, ((low + high) / 2,) * STARTS) for low, high in limits)

        def shaped(u: Array) -> ScaleFamily:
            values = dict(zip(shapes, np.exp(u[len(lengths) :]), strict=True))
            return replace(self, **values) if shapes else self

        def stretch(u: Array) -> Array:
            if self.scale is None:
                return np.exp(u[: len(lengths)] / 2)
            return spans / np.broadcast_to(self.scale, X.shape[1])[columns]

        def correlation(u: Array) -> Correlation:
            if self.scale is not None:
                return shaped(u)
            scale = np.full(X.shape[1], np.inf)
            scale[columns] = spans / stretch(u)
            return replace(shaped(u), scale=scale)

        def matrix(u: Array) -> tuple[Array, Pullback]:
            family, factor = shaped(u), stretch(u)[:, None]
            values = np.concatenate([family._product(gaps * factor) for _, gaps in pairs.blocks()])

            def pullback(W: Array) -> Array:
                weights = pairs.from_matrix(W)
                weights *= values
                sums = np.zeros((1 + len(shapes), len(columns)))
                for place, gaps in pairs.blocks():
                    for k, change in enumerate(family._log_derivatives(gaps * factor, shapes)):
                        sums[k] += change @ weights[place]
                return np.concatenate([sums[0, : len(lengths)] / 2, sums[1:].sum(axis=1)])

            return pairs.to_matrix(values), pullback

        return SearchSpace(lengths + others, correlation, matrix)


def relative(changes: list[Array], values: Array) -> list[Array]:
    """Each change divided by the values. Where a value has died out, so has its change."""
    alive = np.abs(values) > 1e-300
    return [np.divide(change, values, out=np.zeros_like(values), where=alive) for change in changes]
