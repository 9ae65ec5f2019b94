"""Predictive distributions at m points: Student's t, and equal mixtures of several."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, poch, stdtr, stdtrit

from dace._base.checks import as_count, as_generator, as_number, as_numbers, require_room
from dace._base.progress import tracked
from dace._base.types import Array, ArrayLike, Seed


class Pointwise(ABC):
    """One distribution for each of m points. Where the output is known it is a point mass."""

    @property
    @abstractmethod
    def _size(self) -> int: ...

    @abstractmethod
    def _pdf(self, y: Array) -> Array: ...

    @abstractmethod
    def _cdf(self, y: Array) -> Array: ...

    @abstractmethod
    def _quantile(self, probability: float) -> Array: ...

    @abstractmethod
    def _sample(self, count: int, generator: np.random.Generator) -> Array: ...

    def pdf(self, y: ArrayLike) -> Array:
        """The density at y, whose last axis runs over the points or is broadcast to them."""
        return self._pdf(self._outputs(y))

    def cdf(self, y: ArrayLike) -> Array:
        """The probability of an output of at most y, which is shaped as for `pdf`."""
        return self._cdf(self._outputs(y))

    def quantile(self, probability: float) -> Array:
        """At each point, the value that the output stays below with this probability."""
        return self._quantile(as_number(probability, "probability", 0, 1))

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """(low, high): pointwise intervals with equal tails (Santner et al. 2014, eq. 4.1.16).

        Parameters
        ----------
        level : the probability that an interval is to hold, between 0 and 1.
        """
        tail = (1 - as_number(level, "level", 0, 1)) / 2
        return self._quantile(tail), self._quantile(1 - tail)

    def sample(self, count: int = 1, *, rng: Seed = None) -> Array:
        """A (count, m) array of draws. Points are drawn independently: a row is not a path.

        Parameters
        ----------
        count : how many draws to make at each point.
        rng : a seed or a NumPy Generator; None gives new draws each time.
        """
        require_room(as_count(count, "count"), self._size, "The draws")
        return self._sample(count, as_generator(rng))

    def _outputs(self, y: ArrayLike) -> Array:
        values = np.atleast_1d(as_numbers(y, "y"))
        if np.isnan(values).any():
            raise ValueError("y has NaN values.")
        if self._size != 1 and values.shape[-1] not in (1, self._size):
            raise ValueError(
                f"y has shape {values.shape}, but there are {self._size} points. Give one value "
                "for each point, or y[:, None] for every value at every point."
            )
        require_room(values.size // max(values.shape[-1], 1), self._size, "The result")
        return values


@dataclass(frozen=True, eq=False, repr=False)
class StudentT(Pointwise):
    """location + scale * T at each point, where T has `df` degrees of freedom.

    If `df` is infinite, T is standard normal.
    """

    location: Array
    scale: Array
    df: float

    @property
    def mean(self) -> Array:
        """The centre of symmetry, which is the mean if df > 1."""
        return self.location

    @property
    def sd(self) -> Array:
        """scale * sqrt(df / (df - 2)), which is infinite if df <= 2."""
        if self.df <= 2:
            return np.where(self.scale > 0, np.inf, 0.0)
        return self.scale / np.sqrt(1 - 2 / self.df)

    @property
    def _size(self) -> int:
        return self.location.shape[-1]

    def _score(self, y: Array) -> Array:
        gap = y - self.location
        with np.errstate(over="ignore"):
            certain = np.where(gap < 0, -np.inf, np.inf)
            return np.divide(gap, self.scale, out=certain, where=self.scale > 0)

    def _pdf(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            squares, df = self._score(y) ** 2, self.df
        if df == np.inf:
            density = np.exp(-squares / 2) / np.sqrt(2 * np.pi)
        else:
            density = np.exp(-(df + 1) / 2 * np.log1p(squares / df))
            density *= poch(df / 2, 0.5) / np.sqrt(np.pi * df)
        certain = np.where(y == self.location, np.inf, 0.0)
        return np.divide(density, self.scale, out=certain, where=self.scale > 0)

    def _cdf(self, y: Array) -> Array:
        return ndtr(self._score(y)) if self.df == np.inf else stdtr(self.df, self._score(y))

    def _quantile(self, probability: float) -> Array:
        score = ndtri(probability) if self.df == np.inf else stdtrit(self.df, probability)
        return self.location + score * self.scale

    def _sample(self, count: int, generator: np.random.Generator) -> Array:
        return self.location + self.scale * _scores(self.df, (count, self._size), generator)

    def __repr__(self) -> str:
        with np.printoptions(precision=4, threshold=6, edgeitems=2, linewidth=200):
            return f"StudentT(location={self.location}, scale={self.scale}, df={self.df:g})"


def _scores(df: float, shape: tuple[int, int], generator: np.random.Generator) -> Array:
    return generator.standard_normal(shape) if df == np.inf else generator.standard_t(df, shape)


@dataclass(frozen=True, eq=False, repr=False)
class Mixture(Pointwise):
    """The average of `count` Student t densities at each point (Santner et al., eq. 4.1.19).

    Attributes
    ----------
    mean, sd : the variance is the components' mean variance plus the variance of their means.
    count : the number of components, one for each draw of the correlation parameters.
    """

    mean: Array
    sd: Array
    count: int
    # The components at some of the points, as (count, points) arrays. For very many points
    # they do not all fit in memory, so they are recomputed for each block.
    _components: Callable[[slice], StudentT]

    @property
    def _size(self) -> int:
        return len(self.mean)

    def _pdf(self, y: Array) -> Array:
        return self._average(StudentT._pdf, y)

    def _cdf(self, y: Array) -> Array:
        return self._average(StudentT._cdf, y)

    def _average(self, function: Callable[[StudentT, Array], Array], y: Array) -> Array:
        values = np.broadcast_to(y, np.broadcast_shapes(y.shape, self.mean.shape))
        result = np.zeros(values.shape)
        for block in tracked(blocks(self._size, self.count), "mixing", "blocks"):
            parts, columns = self._components(block), block if self._size > 1 else slice(None)
            for location, scale in zip(parts.location, parts.scale, strict=True):
                part = StudentT(location, scale, parts.df)
                result[..., columns] += function(part, values[..., columns])
        return result / self.count

    def _quantile(self, probability: float) -> Array:
        result = np.empty(self._size)
        for block in tracked(blocks(self._size, self.count), "mixing", "blocks"):
            result[block] = _mixture_quantile(self._components(block), probability)
        return result

    def _sample(self, count: int, generator: np.random.Generator) -> Array:
        result = np.empty((count, self._size))
        for block in tracked(blocks(self._size, self.count), "mixing", "blocks"):
            parts = self._components(block)
            shape = count, parts._size
            chosen = generator.integers(self.count, size=shape), np.arange(parts._size)
            scores = _scores(parts.df, shape, generator)
            result[:, block] = parts.location[chosen] + parts.scale[chosen] * scores
        return result

    def __repr__(self) -> str:
        with np.printoptions(precision=4, threshold=6, edgeitems=2, linewidth=200):
            return f"Mixture(mean={self.mean}, sd={self.sd}, count={self.count})"


BLOCK = 2**21  # components times points


def blocks(points: int, count: int) -> list[slice]:
    size = max(BLOCK // count, 1)
    return [slice(start, start + size) for start in range(0, points, size)]


def mixture(components: Callable[[slice], StudentT], points: int, count: int) -> Mixture:
    mean, sd = np.empty(points), np.empty(points)
    for block in tracked(blocks(points, count), "predicting", "blocks"):
        parts = components(block)
        mean[block] = parts.location.mean(axis=0)
        sd[block] = np.sqrt(np.mean(parts.sd**2, axis=0) + parts.location.var(axis=0))
    return Mixture(mean, sd, count, components)


def _mixture_quantile(parts: StudentT, probability: float) -> Array:
    """Newton's method, kept between the smallest and the largest of the components' quantiles."""
    if probability > 0.5:  # a small tail has more correct digits than its complement
        return -_mixture_quantile(StudentT(-parts.location, parts.scale, parts.df), 1 - probability)
    own = parts._quantile(probability)
    low, high, y = own.min(axis=0), own.max(axis=0), np.median(own, axis=0)
    tolerance = 1e-10 * np.median(parts.scale, axis=0) + 4 * np.spacing(np.abs(y))
    moved = 2 * (high - low)
    active = np.flatnonzero(moved > tolerance)
    for _ in range(200):
        if not len(active):
            break
        some = StudentT(parts.location[:, active], parts.scale[:, active], parts.df)
        at = y[active]
        excess, slope = some._cdf(at).mean(axis=0) - probability, some._pdf(at).mean(axis=0)
        low[active] = np.where(excess < 0, at, low[active])
        high[active] = np.where(excess < 0, high[active], at)
        with np.errstate(all="ignore"):
            trial = at - excess / slope
        sound = (low[active] <= trial) & (trial <= high[active]) & np.isfinite(slope)
        sound &= np.abs(trial - at) < moved[active] / 2
        y[active] = np.where(sound, trial, (low[active] + high[active]) / 2)
        moved[active] = np.abs(y[active] - at)
        active = active[moved[active] > tolerance[active]]
    return y


def mixed_moments(parts: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The mean and variance of an equal mixture, from each component's (mean, variance)."""
    means, variances = np.stack(parts, axis=1)
    return means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)


def mixed_covariance(parts: Iterable[tuple[Array, Array, Array]]) -> Array:
    """The same for a covariance, from each one's means at two sets of points and covariance."""
    first, second, total = [], [], np.zeros(())
    for a, b, covariance in parts:
        first.append(a)
        second.append(b)
        total = total + covariance
    left, right = (np.array(means) - np.mean(means, axis=0) for means in (first, second))
    return (total + left.T @ right) / len(first)
