"""Trial fits, for methods that compare many models and should warn only about the one they keep."""

import numpy as np

from dace._base.progress import Progress
from dace.ch2_processes import Correlation
from dace.ch2_processes.correlation import as_correlation
from dace.ch2_processes.qualitative.levels import Qualitative
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.data.levels import parts, usual_families
from dace.ch3_prediction.data.runs import Runs
from dace.ch3_prediction.estimation.objective import Objective
from dace.ch3_prediction.fitting import assemble, best_estimate
from dace.ch3_prediction.kriging import Kriging


def families_for(correlation: Correlation | None, runs: Runs) -> list[Correlation]:
    """The families that `correlation` stands for, as in `fit`, for numeric inputs only."""
    if correlation is None:
        return usual_families()
    if any(isinstance(part, Qualitative) for part, _ in parts(as_correlation(correlation))):
        raise ValueError(
            f"{correlation!r} describes a qualitative input, but this method needs numeric "
            "ones. Use dace.fit, or make one model for each level."
        )
    correlation._require_inputs(runs.X.shape[1])
    return [correlation]


def trial_fit(
    runs: Runs,
    families: list[Correlation],
    trend: Trend,
    method: str,
    generator: np.random.Generator,
    progress: Progress,
) -> Kriging:
    """What `fit` estimates from these runs, without its warnings."""
    objectives = [Objective(runs, family, method) for family in families]
    return assemble(runs, best_estimate(objectives, None, generator, progress), trend, method)
