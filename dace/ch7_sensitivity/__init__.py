"""Chapter 7: which inputs matter, by regression, elementary effects and Sobol' indices."""

from dace.ch7_sensitivity.screening.elementary import (
    ElementaryEffects,
    elementary_effects,
    morris_screening,
)
from dace.ch7_sensitivity.screening.groups import GroupScreening, group_screening
from dace.ch7_sensitivity.screening.reference import Screening, reference_screening
from dace.ch7_sensitivity.screening.regression import (
    RegressionMeasures,
    StepwiseEntry,
    regression_measures,
    stepwise_entry,
)
from dace.ch7_sensitivity.screening.tours import morris_tours, radial_design, spread_tours
from dace.ch7_sensitivity.variance.anova import FunctionalAnova, functional_anova
from dace.ch7_sensitivity.variance.effects import Effect, joint_effect, main_effects
from dace.ch7_sensitivity.variance.sobol import SobolIndices, sobol_indices

__all__ = [
    "Effect",
    "ElementaryEffects",
    "FunctionalAnova",
    "GroupScreening",
    "RegressionMeasures",
    "Screening",
    "SobolIndices",
    "StepwiseEntry",
    "elementary_effects",
    "functional_anova",
    "group_screening",
    "joint_effect",
    "main_effects",
    "morris_screening",
    "morris_tours",
    "radial_design",
    "reference_screening",
    "regression_measures",
    "sobol_indices",
    "spread_tours",
    "stepwise_entry",
]
