"""Screening against an input that is known to do nothing (Linkletter et al. 2006)."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dace._base.checks import as_count, as_generator, as_number, as_runs, frozen, require_room
from dace._base.labels import matched_rows
from dace._base.messages import DaceWarning, listed, warn
from dace._base.progress import tracked
from dace._base.suspicious import warn_of_outliers, warn_of_ties
from dace._base.tables import Table, Tabulated, table
from dace._base.types import Array, ArrayLike, Names, Seed
from dace.ch2_processes import Gaussian
from dace.ch3_prediction import LengthPrior, fit
from dace.ch4_bayes import r_hat, sample_posterior
from dace.ch5_designs.cube import MOST_INPUTS
from dace.ch7_sensitivity.inputs import as_names
from dace.ch7_sensitivity.rounding import is_constant

# Most inputs are expected to do little, so the prior reaches to very long lengths.
SPARSE = LengthPrior(median=30.0, spread=2.5)
WARMUP, DRAWS = 40, 40  # for each chain; the real inputs' draws are pooled over all the chains
LARGEST_R_HAT = 1.5


@dataclass(frozen=True, eq=False, repr=False)
class Screening(Tabulated):
    """Each input's score beside the scores of a made-up input, whose importance is known.

    Attributes
    ----------
    measure : what the scores are.
    scores : (d,) one for each input.
    reference : the made-up input's score in each repeat.
    threshold : the score above which an input is taken to be active.
    """

    input_names: Names
    measure: str
    scores: Array
    reference: Array
    threshold: float

    @property
    def active(self) -> tuple[int, ...]:
        """The positions of the active inputs."""
        return tuple(np.flatnonzero(self.scores > self.threshold).tolist())

    @property
    def active_names(self) -> Names:
        """The names of the active inputs."""
        return tuple(self.input_names[j] for j in self.active)

    def _tables(self) -> list[Table]:
        others = [name for name in self.input_names if name not in self.active_names]
        sides = {"active": self.active_names, "not shown to be active": others}
        return [table((), [(side, listed(names, 100) or "none") for side, names in sides.items()])]


def reference_screening(
    X: ArrayLike,
    y: ArrayLike,
    *,
    level: float = 0.95,
    repeats: int = 40,
    noise: ArrayLike | str = 0.0,
    prior: LengthPrior = SPARSE,
    input_names: Iterable[str] | None = None,
    rng: Seed = 0,
) -> Screening:
    """Find the inputs that look more active than a column of random numbers does.

    Each repeat adds such a column to X, and samples the posterior of a Gaussian correlation.
    An input's score is the posterior median of its theta, for a range of 1. The prior is
    chapter 4's log-normal one, where Linkletter et al. (2006) put a spike at theta = 0.

    Parameters
    ----------
    X, y : the runs, from any design. There may be as few as two or three for each input.
    level : the quantile of the random column's scores that an input must exceed. Up to
        1 - level of the inert inputs will do so by chance.
    repeats : how many random columns to try.
    noise : as for `dace.fit`.
    prior : for each input's correlation length over its range.
    input_names : labels for the inputs, if X is not a data frame.
    rng : a seed or a NumPy Generator.
    """
    inputs, outputs, found = as_runs(X, y)
    (n, d), generator = inputs.shape, as_generator(rng)
    labels, level = as_names(input_names, found, d), as_number(level, "level", 0, 1)
    least = max(int(np.ceil(level / (1 - level) - 1e-9)), 2)
    if as_count(repeats, "repeats") < least:
        raise ValueError(f"repeats must be at least {least} for level={level}, not {repeats}.")
    as_count(d, "The number of inputs", most=MOST_INPUTS)
    require_room(repeats * DRAWS, d + 1, f"Screening with {repeats:,} repeats")
    if is_constant(outputs):
        raise ValueError("y is constant, apart from any rounding error, so no input is active.")
    warn_of_ties(inputs, labels)
    warn_of_outliers(inputs, outputs)
    noise = matched_rows(X, noise, "noise")
    # The random column would hide two runs that conflict, so look at the runs without it.
    with warnings.catch_warnings(action="ignore", category=DaceWarning):
        plain = fit(inputs, outputs, correlation=Gaussian(), noise=noise, starts=1)
    spans = np.ptp(inputs, axis=0)
    unit = (plain.X - inputs.min(axis=0)) / np.where(spans > 0, spans, 1.0)
    noise = noise if isinstance(noise, str) else plain.noise_of_runs

    rates = np.empty((repeats, DRAWS, d + 1))
    for repeat in tracked(range(repeats), "screening", "repeats"):
        extended = np.column_stack([unit, generator.permutation(np.linspace(0, 1, len(unit)))])
        # One short chain is too little by chapter 4's standards; they are judged together below.
        with warnings.catch_warnings(action="ignore", category=DaceWarning):
            start = fit(extended, plain.y, correlation=Gaussian(), noise=noise, starts=1)
            posterior = sample_posterior(
                start, prior=prior, draws=DRAWS, chains=1, warmup=WARMUP, rng=generator
            )
        rates[repeat] = [each.correlation.theta for each in posterior.models(DRAWS)]  # type: ignore[attr-defined]

    unsettled = [labels[j] for j in np.flatnonzero(spans) if r_hat(rates[..., j]) > LARGEST_R_HAT]
    if unsettled:
        warn(
            f"The repeats disagree about {listed(map(repr, unsettled))}: {n} runs can be "
            "explained in more than one way. Add runs before dropping any input."
        )
    reference = np.median(rates[..., d], axis=1)
    threshold = float(np.quantile(reference, level, method="weibull"))
    scores = np.median(rates[..., :d], axis=(0, 1))
    return Screening(labels, "posterior median of θ", frozen(scores), frozen(reference), threshold)
