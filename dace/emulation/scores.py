"""Scores of a predictive distribution that is known by its quantiles, and error bars for averages.

A distribution is held as its quantiles at `PROBABILITIES`, along the first axis of an array.
Between them it is interpolated against the normal quantiles, which is exact if it is normal.
"""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import betaincinv, ndtr, ndtri, stdtrit

from dace._base.types import Array, IntArray

# Central intervals of these levels are exact for any distribution.
LEVELS = np.array([0.25, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999])
PROBABILITIES = np.concatenate([(1 - LEVELS[::-1]) / 2, [0.5], (1 + LEVELS) / 2])
KNOTS = ndtri(PROBABILITIES)


def crps(quantiles: Array, y: Array) -> Array:
    """The continuous ranked probability score of each y (Matheson and Winkler 1976).

    It is twice the integral over p of (y - Q(p)) (p - [y < Q(p)]), where Q is the quantile
    function (Gneiting and Ranjan 2011). We put p = Phi(z), and sum over a grid of z.
    """
    grid = np.linspace(-4.5, 4.5, 181)
    weights = np.exp(-(grid**2) / 2)
    with np.errstate(over="ignore"):  # the interpolant divides by the steps, which may be tiny
        excess = PchipInterpolator(KNOTS, quantiles - y)
    total = np.zeros(y.shape)
    for z, weight in zip(grid, weights / weights.sum(), strict=True):
        over = excess(np.clip(z, KNOTS[0], KNOTS[-1]))
        total += 2 * weight * over * ((over > 0) - ndtr(z))
    return total


def normal_scores(quantiles: Array, y: Array) -> Array:
    """Phi^-1(F(y)), which is standard normal if y has the distribution F.

    For a normal F it is (y - mean) / sd. Beyond the outermost quantiles it continues linearly.
    """
    left = np.clip(np.sum(quantiles < y, axis=0) - 1, 0, len(KNOTS) - 2)
    low, high = np.take_along_axis(quantiles, np.stack([left, left + 1]), axis=0)
    share = np.divide(y - low, high - low, out=np.copysign(np.inf, y - low), where=high > low)
    return np.where(y == quantiles[len(LEVELS)], 0.0, KNOTS[left] + share * np.diff(KNOTS)[left])


def ratio_bar(top: Array, bottom: Array, sites: IntArray, confidence: float) -> Array:
    """(2, q): an interval for sum(top) / sum(bottom), from (n, q) terms that are not negative.

    It is Student's interval for the logarithm, with the jackknife's standard error. Whole sites
    are left out, because replicates share the emulator's error there.
    """
    tops, bottoms = _site_sums(top, sites), _site_sums(bottom, sites)
    top_sum, bottom_sum, k = tops.sum(axis=0), bottoms.sum(axis=0), len(tops)
    ratio = np.divide(top_sum, bottom_sum, out=np.zeros(top_sum.shape), where=bottom_sum > 0)
    changes = _log_share_left(tops) - _log_share_left(bottoms)
    half = stdtrit(k - 1, (1 + confidence) / 2) * np.sqrt(k - 1) * changes.std(axis=0)
    return ratio * np.exp(np.outer([-1, 1], half))


def share_bar(hits: Array, sites: IntArray, confidence: float, worth: float = 1.0) -> Array:
    """(2, q): the interval of Clopper and Pearson (1934) for the mean of (n, q) zeros and ones.

    Replicates count for as many independent runs as would give the same variance, and that number
    is multiplied by `worth`.
    """
    n, share, k = len(hits), hits.mean(axis=0), sites.max() + 1
    variance = np.sum(_site_sums(hits - share, sites) ** 2, axis=0) / n**2
    size = np.divide(share * (1 - share), variance, out=np.zeros(share.shape), where=variance > 0)
    size, tail = worth * np.clip(size, k, n), (1 - confidence) / 2
    inside, outside = size * share, size * (1 - share)
    low = np.where(inside > 0, betaincinv(inside, outside + 1, tail), 0.0)
    return np.array([low, np.where(outside > 0, betaincinv(inside + 1, outside, 1 - tail), 1.0)])


def _site_sums(values: Array, sites: IntArray) -> Array:
    sums = np.zeros((sites.max() + 1, values.shape[1]))
    np.add.at(sums, sites, values)
    return sums


def _log_share_left(terms: Array) -> Array:
    """The logarithm of the share of each column's sum that is left without each of its terms."""
    total = terms.sum(axis=0)
    # Without a floor, one term that makes nearly all of the sum would give a bar without end.
    return np.log(np.maximum(1 - terms / np.where(total > 0, total, 1.0), 0.2))
