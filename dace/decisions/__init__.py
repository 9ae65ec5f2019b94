"""Chapter 10: from an emulator to a decision, by optimisation, level sets or robust settings."""

from dace.decisions.accuracy import next_runs_for_prediction
from dace.decisions.constraints import Constraint
from dace.decisions.improvement import (
    BestRun,
    best_run,
    expected_improvement,
    next_runs_for_optimum,
)
from dace.decisions.level_sets import expected_closeness, next_runs_for_level_set, probability_above
from dace.decisions.robust.distribution import OutputDistribution, output_distribution
from dace.decisions.robust.settings import (
    Setting,
    best_setting,
    g_robust,
    m_robust,
    pi_robust,
    v_robust,
)

__all__ = [
    "BestRun",
    "Constraint",
    "OutputDistribution",
    "Setting",
    "best_run",
    "best_setting",
    "expected_closeness",
    "expected_improvement",
    "g_robust",
    "m_robust",
    "next_runs_for_level_set",
    "next_runs_for_optimum",
    "next_runs_for_prediction",
    "output_distribution",
    "pi_robust",
    "probability_above",
    "v_robust",
]
