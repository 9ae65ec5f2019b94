"""The draft's conclusions, each restated as a range in which one statistic should lie.

The draft argues from box plots, so the statistics are ours, and so are the meanings given to its
words: "comparable" is within a factor of 1.25, and "substantially worse" is beyond it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dace._base.tables import Table, table
from dace.published.studies.layout import KRIGIFIERS, Study

ML, REML = ["ML power", "ML Matérn"], ["REML power", "REML Matérn"]
LIKELIHOOD, ROUGH = ML + REML, list(KRIGIFIERS)
LHD, SOBOL = "maximin LHD", "Sobol'"
WORSE, MUCH_WORSE, COMPARABLE = (1.0, np.inf), (1.25, np.inf), (0.8, 1.25)
RESAMPLES = 400

Statistic = Callable[[Study], float]


@dataclass(frozen=True)
class Claim:
    words: str
    statistic: Statistic
    limits: tuple[float, float]


def _ratio(
    factor: str, top: Any, bottom: Any, summary: Callable = np.mean, **rest: Any
) -> Statistic:
    """The ratio of two groups' errors: by default, of their geometric means."""

    def statistic(study: Study) -> float:
        a, b = (summary(np.log(study.select(**rest | {factor: x}))) for x in (top, bottom))
        return float(np.exp(a - b))

    return statistic


def _upper_tail(values: np.ndarray) -> float:
    return float(np.quantile(values, 0.95))


def _worst_over_best_on_cubics(study: Study) -> float:
    """Among the twelve pairs of a design and a likelihood EBLUP."""
    logs = [
        np.log(study.select(kind="near-cubic", design=design, predictor=predictor)).mean()
        for design in (LHD, SOBOL, "D-optimal")
        for predictor in LIKELIHOOD
    ]
    return float(np.exp(np.ptp(logs)))


ACCURACY = (
    Claim(
        "CV is worse than ML and REML",
        _ratio("predictor", ["CV power", "CV Matérn"], LIKELIHOOD),
        WORSE,
    ),
    Claim("so is cubic regression", _ratio("predictor", "cubic", LIKELIHOOD), WORSE),
    Claim(
        "near-cubic: regression is comparable",
        _ratio("predictor", "cubic", LIKELIHOOD, kind="near-cubic"),
        COMPARABLE,
    ),
    Claim(
        "krigifier: regression is much worse",
        _ratio("predictor", "cubic", LIKELIHOOD, kind=ROUGH),
        MUCH_WORSE,
    ),
    Claim("11 runs are worse than 16", _ratio("runs", 11, 16), WORSE),
    Claim(
        "near-cubic: all designs and EBLUPs are comparable", _worst_over_best_on_cubics, COMPARABLE
    ),
    Claim(
        "D-optimal is worse than the others",
        _ratio("design", "D-optimal", [LHD, SOBOL], predictor=LIKELIHOOD),
        WORSE,
    ),
    Claim(
        "Sobol' is a close second to the LHD",
        _ratio("design", SOBOL, LHD, predictor=LIKELIHOOD),
        (1.0, 1.25),
    ),
    Claim(
        "Sobol' has worse outliers (95% quantile)",
        _ratio("design", SOBOL, LHD, _upper_tail, predictor=LIKELIHOOD),
        WORSE,
    ),
    Claim("ML is comparable to REML", _ratio("predictor", ML, REML), COMPARABLE),
    Claim(
        "Matérn is comparable to power",
        _ratio("predictor", [ML[1], REML[1]], [ML[0], REML[0]]),
        COMPARABLE,
    ),
)


def _median(study: Study, predictor: Any, **rest: Any) -> float:
    """The median coverage of 90% intervals on krigifier surfaces from 16 runs, in percent."""
    chosen = {"kind": ROUGH, "runs": 16, "level": 0.9, "design": [LHD, SOBOL]} | rest
    return 100 * float(np.median(study.select(predictor=predictor, **chosen)))


def _lead_of_lhd(study: Study) -> float:
    return _median(study, LIKELIHOOD, design=LHD) - _median(study, LIKELIHOOD, design=SOBOL)


def _widest_gap(study: Study) -> float:
    return float(np.ptp([_median(study, predictor) for predictor in LIKELIHOOD]))


COVERAGE = (
    Claim("the LHD covers more than Sobol'", _lead_of_lhd, (0, np.inf)),
    Claim("the four EBLUPs are within 5 points", _widest_gap, (0, 5)),
    Claim("they are 10 to 15 points short", lambda s: 90 - _median(s, LIKELIHOOD), (10, 15)),
    Claim("ours: Bayes power covers 85 to 95%", lambda s: _median(s, "Bayes power"), (85, 95)),
    Claim("ours: Bayes Matérn covers 85 to 95%", lambda s: _median(s, "Bayes Matérn"), (85, 95)),
)


def conclusions(study: Study) -> Table:
    """Whether each of the draft's conclusions holds in a study, leaving out any it cannot test.

    A statistic is a ratio of errors, or for coverage a number of percentage points. Its 90%
    interval comes from resampling the surfaces. A claim "holds" if the whole interval is in the
    claimed range, "fails" if none of it is, and is otherwise "unclear".
    """
    if not isinstance(study, Study):
        raise TypeError(f"study must come from accuracy_study or coverage_study, not {study!r}.")
    count, coverage = len(study.factors["surface"]), "level" in study.factors
    if count < 3:
        raise ValueError(
            f"The study has {count} of each kind of surface, but at least 3 are needed."
        )
    picks = np.random.default_rng(0).integers(count, size=(RESAMPLES, count))
    resampled = [replace(study, values=study.values[:, pick]) for pick in picks]
    spec, rows = "z.0f" if coverage else ".2f", []
    for claim in COVERAGE if coverage else ACCURACY:
        try:
            value = claim.statistic(study)
        except ValueError:
            continue  # the study left out a group that this claim is about
        low, high = np.quantile([claim.statistic(each) for each in resampled], [0.05, 0.95])
        least, most = claim.limits
        verdict = "fails" if high < least or low > most else "unclear"
        verdict = "holds" if least <= low and high <= most else verdict
        rows.append((claim.words, f"{value:{spec}}", f"{low:{spec}} to {high:{spec}}", verdict))
    return table(("claim", "points" if coverage else "ratio", "90% interval", "verdict"), rows)
