"""Names that were released in one package and now live in another. Both paths work for good.

Type checkers do not run this table, so each old package also lists them in its `__init__.pyi`.
"""

from importlib import import_module
from typing import Any

# (old package, new package): names
MOVED = {
    ("ch1_experiments", "campaigns"): ("Campaign", "evaluate"),
    ("ch1_experiments", "decisions"): (
        "OutputDistribution",
        "Setting",
        "best_setting",
        "g_robust",
        "m_robust",
        "output_distribution",
        "pi_robust",
        "v_robust",
    ),
    ("ch3_prediction", "models"): (
        "BlindKriging",
        "CompositeKriging",
        "FunctionalKriging",
        "MultiFidelityKriging",
        "MultiOutputKriging",
        "OutputsPrediction",
        "TreedKriging",
        "fit_blind",
        "fit_composite",
        "fit_fidelities",
        "fit_functional",
        "fit_outputs",
        "fit_treed",
    ),
    ("ch4_bayes", "calibration"): ("Calibration", "Discrepancy", "calibrate"),
    ("ch6_criteria", "decisions"): (
        "BestRun",
        "Constraint",
        "best_run",
        "expected_closeness",
        "expected_improvement",
        "next_runs_for_level_set",
        "next_runs_for_optimum",
        "next_runs_for_prediction",
        "probability_above",
    ),
    ("ch6_criteria", "derivatives"): (
        "annealed_designs",
        "joint_entropy_design",
        "joint_log_det",
        "joint_log_det_limit",
        "least_collinear_lhd",
        "spread_to_lhd",
    ),
}


def restore() -> None:
    """Put each name back in its old package, which cannot import it from a later one itself."""
    for (old, new), names in MOVED.items():
        package: Any = import_module(f"dace.{old}")
        vars(package).update({name: getattr(import_module(f"dace.{new}"), name) for name in names})
        package.__all__ += [name for name in names if name not in package.__all__]
