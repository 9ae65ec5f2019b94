"""Do intervals hold what they claim? Santner, Williams and Notz (2014), section 4.1.4."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from dace._base.checks import as_count, as_number
from dace._base.types import Array, Seed
from dace.ch2_processes import Gaussian
from dace.ch3_prediction import fit
from dace.ch4_bayes import Mixture, StudentT, predictive, sample_posterior
from dace.published.studies import layout
from dace.published.studies.layout import FAMILIES, GRID, KINDS, Study, as_labels, eblup

PREDICTORS = tuple(f"{m} {family}" for m in ("ML", "REML", "Bayes") for family in FAMILIES)


def coverage_study(
    surfaces: int = 50,
    *,
    kinds: Sequence[str] = KINDS,
    runs: Sequence[int] = (16,),
    designs: Sequence[str] = ("maximin LHD", "Sobol'"),
    predictors: Sequence[str] = PREDICTORS,
    levels: Sequence[float] = (0.8, 0.9, 0.95, 0.99),
    draws: int = 120,
    executor: Executor | None = None,
    rng: Seed = 0,
) -> Study:
    """The share of a 25 by 25 grid at which the surface is inside its interval.

    The defaults are the draft's full study with the fully Bayesian intervals added, and take
    several minutes. The same `rng` gives the same surfaces and designs as in `accuracy_study`.

    Parameters
    ----------
    surfaces, kinds, runs, designs, executor : as in `accuracy_study`.
    predictors : "ML", "REML" or "Bayes", then "power" (exponential) or "Matérn". The first two
        put their estimates into the t interval of eq. 4.1.16 with n - 1 degrees of freedom.
        "Bayes" samples all the family's parameters under the default prior.
    levels : the nominal coverages.
    draws : for "Bayes", how many to mix. The default is too few for a single analysis, but its
        errors average out over the surfaces.
    """
    factors = layout.factors_of(surfaces, kinds, runs, designs)
    factors["predictor"] = as_labels(predictors, "predictors", PREDICTORS)
    factors["level"] = tuple(as_number(x, "levels", 0, 1) for x in as_labels(levels, "levels"))
    score = partial(_coverage, factors["level"], as_count(draws, "draws", 16))
    return layout.run_study("coverage", score, factors, executor, rng)


def _coverage(
    levels: tuple[float, ...],
    draws: int,
    predictor: str,
    X: Array,
    y: Array,
    truth: Array,
    generator: np.random.Generator,
) -> Array:
    method, family = predictor.split()
    if method == "Bayes":
        posterior = sample_posterior(
            fit(X, y, correlation=Gaussian()),  # only its runs and trend are used
            correlation=FAMILIES[family],
            draws=draws,
            chains=2,
            warmup=max(draws // 4, 10),
            rng=generator,
        )
        distribution: Mixture | StudentT = posterior.predict(GRID)
    else:
        distribution = predictive(eblup(predictor, X, y), GRID)
    # The truth is inside an interval if it is in neither tail, which spares finding quantiles.
    needed = np.abs(2 * distribution.cdf(truth) - 1)
    needed[cdist(GRID, X).min(axis=1) < 1e-9] = 0.0  # at a run, only rounding error could miss
    return np.mean(needed[:, None] <= levels, axis=0)
