# For type checkers: the names of __init__.py, and those that dace/_moved.py keeps here.
from dace.ch6_criteria.composite import box_star, box_star_shrinkage
from dace.ch6_criteria.information import entropy, entropy_design
from dace.ch6_criteria.integrated import imse
from dace.ch6_criteria.maximum import max_mse, max_mse_design, mse
from dace.ch6_criteria.optimal import imse_design
from dace.ch6_criteria.reactions import kinetics
from dace.ch6_criteria.robustness import Robustness, robustness_of, robustness_study
from dace.decisions import (
    BestRun,
    Constraint,
    best_run,
    expected_closeness,
    expected_improvement,
    next_runs_for_level_set,
    next_runs_for_optimum,
    next_runs_for_prediction,
    probability_above,
)
from dace.derivatives import (
    annealed_designs,
    joint_entropy_design,
    joint_log_det,
    joint_log_det_limit,
    least_collinear_lhd,
    spread_to_lhd,
)

__all__ = [
    "BestRun",
    "Constraint",
    "Robustness",
    "annealed_designs",
    "best_run",
    "box_star",
    "box_star_shrinkage",
    "entropy",
    "entropy_design",
    "expected_closeness",
    "expected_improvement",
    "imse",
    "imse_design",
    "joint_entropy_design",
    "joint_log_det",
    "joint_log_det_limit",
    "kinetics",
    "least_collinear_lhd",
    "max_mse",
    "max_mse_design",
    "mse",
    "next_runs_for_level_set",
    "next_runs_for_optimum",
    "next_runs_for_prediction",
    "probability_above",
    "robustness_of",
    "robustness_study",
    "spread_to_lhd",
]
