"""Design and analysis of computer experiments: the library under the book.

The everyday names are here. Everything else is in the package of the chapter that explains it.
"""

from dace import (
    _moved,
    asymptotic_design,
    calibration,
    campaigns,
    ch1_experiments,
    ch2_processes,
    ch3_prediction,
    ch4_bayes,
    ch5_designs,
    ch6_criteria,
    ch7_sensitivity,
    decisions,
    derivatives,
    emulation,
    generalized_design,
    models,
)
from dace._base.messages import DaceWarning
from dace._store.registry import load
from dace.campaigns import evaluate
from dace.ch1_experiments import from_unit, to_unit
from dace.ch2_processes import Bohman, Cubic, Gaussian, Matern, PowerExponential, Sinc
from dace.ch3_prediction import Emulator, Kriging, fit
from dace.ch5_designs import maximin_lhd
from dace.ch7_sensitivity import sobol_indices
from dace.emulation import emulate, validate

__version__ = "0.1.0"

_moved.restore()

__all__ = [
    "Bohman",
    "Cubic",
    "DaceWarning",
    "Emulator",
    "Gaussian",
    "Kriging",
    "Matern",
    "PowerExponential",
    "Sinc",
    "asymptotic_design",
    "calibration",
    "campaigns",
    "ch1_experiments",
    "ch2_processes",
    "ch3_prediction",
    "ch4_bayes",
    "ch5_designs",
    "ch6_criteria",
    "ch7_sensitivity",
    "decisions",
    "derivatives",
    "emulate",
    "emulation",
    "evaluate",
    "fit",
    "from_unit",
    "generalized_design",
    "load",
    "maximin_lhd",
    "models",
    "sobol_indices",
    "to_unit",
    "validate",
]
