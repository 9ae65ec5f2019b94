# For type checkers: the names of __init__.py, and those that dace/_moved.py keeps here.
from dace.ch3_prediction.emulator import Emulator
from dace.ch3_prediction.estimation.prior import LengthPrior
from dace.ch3_prediction.fitting import fit
from dace.ch3_prediction.gradient_kriging import GradientKriging
from dace.ch3_prediction.kriging import Kriging
from dace.ch3_prediction.prediction import LeaveOneOut, Prediction
from dace.ch3_prediction.qualitative_kriging import QualitativeKriging
from dace.ch3_prediction.stepwise import Step, StepwiseFit, fit_stepwise
from dace.models import (
    BlindKriging,
    CompositeKriging,
    FunctionalKriging,
    MultiFidelityKriging,
    MultiOutputKriging,
    OutputsPrediction,
    TreedKriging,
    fit_blind,
    fit_composite,
    fit_fidelities,
    fit_functional,
    fit_outputs,
    fit_treed,
)

__all__ = [
    "Emulator",
    "BlindKriging",
    "CompositeKriging",
    "FunctionalKriging",
    "GradientKriging",
    "Kriging",
    "LeaveOneOut",
    "LengthPrior",
    "MultiFidelityKriging",
    "MultiOutputKriging",
    "OutputsPrediction",
    "Prediction",
    "QualitativeKriging",
    "Step",
    "StepwiseFit",
    "TreedKriging",
    "fit",
    "fit_blind",
    "fit_composite",
    "fit_fidelities",
    "fit_functional",
    "fit_outputs",
    "fit_stepwise",
    "fit_treed",
]
