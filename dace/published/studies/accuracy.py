"""Which predictor and design are most accurate? Santner, Williams and Notz (2014), section 3.4."""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from dace._base.types import Array, Seed
from dace.ch2_processes.trend import polynomial_terms
from dace.published.studies import layout
from dace.published.studies.designs import DESIGNS
from dace.published.studies.layout import FAMILIES, GRID, KINDS, Study, as_labels, eblup

PREDICTORS = ("cubic", *(f"{m} {family}" for m in ("ML", "REML", "CV") for family in FAMILIES))


def accuracy_study(
    surfaces: int = 50,
    *,
    kinds: Sequence[str] = KINDS,
    runs: Sequence[int] = (11, 16),
    designs: Sequence[str] = DESIGNS,
    predictors: Sequence[str] = PREDICTORS,
    executor: Executor | None = None,
    rng: Seed = 0,
) -> Study:
    """The root mean squared prediction error on a 25 by 25 grid, for every combination.

    The defaults are the draft's full study: 7,200 kriging fits, which take several minutes.

    Parameters
    ----------
    surfaces : how many of each kind.
    kinds : any of "near-cubic", "krigifier 5", "krigifier 10" and "krigifier 50".
    designs : any of "maximin LHD", "Sobol'" and "D-optimal".
    predictors : "cubic" is least squares on a cubic polynomial. The others are EBLUPs with a
        constant trend: "ML", "REML" or "CV", then "power" (exponential) or "Matérn", with the
        powers or the smoothness estimated too.
    executor : a `concurrent.futures.Executor` to share out the surfaces, as in `dace.evaluate`.
        The results are the same with or without one.
    """
    factors = layout.factors_of(surfaces, kinds, runs, designs)
    factors["predictor"] = as_labels(predictors, "predictors", PREDICTORS)
    if "cubic" in factors["predictor"] and min(factors["runs"]) < 10:
        raise ValueError('The "cubic" predictor has 10 terms, so runs must be at least 10.')
    return layout.run_study("root mean squared error", _error, factors, executor, rng)


def _error(predictor: str, X: Array, y: Array, truth: Array, _: np.random.Generator) -> float:
    if predictor == "cubic":
        predicted = polynomial_terms(GRID, 3) @ np.linalg.lstsq(polynomial_terms(X, 3), y)[0]
    else:
        predicted = eblup(predictor, X, y)(GRID)
    return float(np.sqrt(np.mean((predicted - truth) ** 2)))
