"""Chapter 6: designs chosen by a criterion that comes from the model."""

from dace.ch6_criteria.composite import box_star, box_star_shrinkage
from dace.ch6_criteria.information import entropy, entropy_design
from dace.ch6_criteria.integrated import imse
from dace.ch6_criteria.maximum import max_mse, max_mse_design, mse
from dace.ch6_criteria.optimal import imse_design
from dace.ch6_criteria.reactions import kinetics
from dace.ch6_criteria.robustness import Robustness, robustness_of, robustness_study

__all__ = [
    "Robustness",
    "box_star",
    "box_star_shrinkage",
    "entropy",
    "entropy_design",
    "imse",
    "imse_design",
    "kinetics",
    "max_mse",
    "max_mse_design",
    "mse",
    "robustness_of",
    "robustness_study",
]
