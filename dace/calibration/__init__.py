"""Chapter 11: learning a simulator's parameters from measurements."""

from dace.calibration.kennedy_ohagan import calibrate
from dace.calibration.priors import Discrepancy
from dace.calibration.result import Calibration

__all__ = ["Calibration", "Discrepancy", "calibrate"]
