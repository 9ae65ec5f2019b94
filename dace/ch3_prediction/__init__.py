"""Chapter 3: the best linear unbiased predictor, and estimating its parameters."""

from dace.ch3_prediction.emulator import Emulator
from dace.ch3_prediction.estimation.prior import LengthPrior
from dace.ch3_prediction.fitting import fit
from dace.ch3_prediction.gradient_kriging import GradientKriging
from dace.ch3_prediction.kriging import Kriging
from dace.ch3_prediction.prediction import LeaveOneOut, Prediction
from dace.ch3_prediction.qualitative_kriging import QualitativeKriging
from dace.ch3_prediction.stepwise import Step, StepwiseFit, fit_stepwise

__all__ = [
    "Emulator",
    "GradientKriging",
    "Kriging",
    "LeaveOneOut",
    "LengthPrior",
    "Prediction",
    "QualitativeKriging",
    "Step",
    "StepwiseFit",
    "fit",
    "fit_stepwise",
]
