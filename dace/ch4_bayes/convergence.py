"""Whether Markov chains agree, and how many independent draws they are worth.

Both measures follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Each chain is split
in half, so that a drift counts as disagreement, and draws are replaced by the normal scores of
their ranks, so that it does not matter whether a parameter or its logarithm is examined.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from dace._base.checks import as_finite
from dace._base.messages import counted, listed, warn
from dace._base.tables import Table, table
from dace._base.types import Array, ArrayLike
from dace._store.records import Plain, Record, plain

SHORTEST_CHAIN = 8
# Chains worth 200 independent draws differ by chance about as much as this R-hat allows.
FEWEST_EFFECTIVE, LARGEST_R_HAT = 200, 1.02


def r_hat(chains: ArrayLike) -> float:
    """The spread of all the draws over that within a chain, for a (chains, draws) array.

    It is near 1 if the chains agree, both in where they are and in how widely they range.
    """
    halves = _halves(chains)
    folded = np.abs(halves - np.median(halves))
    within, total = np.transpose([_variances(_normal_scores(x)) for x in (halves, folded)])
    return float(np.sqrt(np.max(total / within))) if within.min() > 1e-20 else np.inf


def effective_sample_size(chains: ArrayLike) -> float:
    """How many independent draws would locate the centre as well as this (chains, draws) array."""
    scores = _normal_scores(_halves(chains))
    (within, total), length = _variances(scores), scores.shape[1]
    if within < 1e-20:
        return 1.0
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / (length - 1)
    correlations = 1 - (within - covariances) / total
    # Sums of neighbouring correlations are positive and falling; where not, they are noise.
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    memory = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(scores.size / max(memory, 1 / np.log10(scores.size)))


def _halves(chains: ArrayLike) -> Array:
    draws = np.atleast_2d(as_finite(chains, "chains"))
    if draws.ndim != 2 or not len(draws) or draws.shape[1] < SHORTEST_CHAIN:
        raise ValueError(
            f"chains must have one row for each chain, of at least {SHORTEST_CHAIN} draws, "
            f"not shape {draws.shape}."
        )
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    _, group, ties = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[group].reshape(draws.shape)
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _variances(draws: Array) -> tuple[float, float]:
    """The variance within a chain, and that of the distribution judging by all the chains."""
    within = draws.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(ddof=1)


def chain_tables(
    heading: list[tuple[str, str]], draws: Mapping[str, Array], title: str, spec: str
) -> list[Table]:
    """A result's `heading`, and then each unknown's quantiles and how well its chains mixed."""
    chains, length = next(iter(draws.values())).shape
    rows = [
        (name, *np.quantile(x, [0.05, 0.5, 0.95]), r_hat(x), effective_sample_size(x))
        for name, x in draws.items()
    ]
    header = (title, "5%", "median", "95%", "R-hat", "effective draws")
    size = "draws", f"{counted(chains, 'chain')} of {length}"
    return [table((), [*heading, size]), table(header, rows, ["", spec, spec, spec, ".2f", ".0f"])]


def mixing(points: Array, advice: str) -> dict[str, Any]:
    """The worst R-hat and effective size of (chains, length, unknowns) draws; warns if poor."""
    by_unknown, problems = np.moveaxis(points, -1, 0), []
    largest, fewest = max(map(r_hat, by_unknown)), min(map(effective_sample_size, by_unknown))
    if largest > LARGEST_R_HAT:
        problems.append(f"the chains disagree (R-hat {largest:.2f})")
    if fewest < FEWEST_EFFECTIVE:
        problems.append(f"the draws are worth only {fewest:.0f} independent ones")
    if problems:
        warn(
            f"The posterior is poorly explored: {listed(problems)}. Raise draws and warmup. If "
            f"that does not help, {advice}."
        )
    return {"r_hat": largest, "effective_sample_size": fewest}


def write_mixing(result: Any) -> Plain:
    return {
        "r_hat": plain(result.r_hat),
        "effective_sample_size": plain(result.effective_sample_size),
    }


def read_mixing(record: Record) -> dict[str, Any]:
    return {key: record.number(key, 0, np.inf, "[]") for key in ("r_hat", "effective_sample_size")}
