# For type checkers: the names of __init__.py, and those that dace/_moved.py keeps here.
from dace.calibration import Calibration, Discrepancy, calibrate
from dace.ch4_bayes.conjugate import predictive
from dace.ch4_bayes.convergence import effective_sample_size, r_hat
from dace.ch4_bayes.distributions import Mixture, StudentT
from dace.ch4_bayes.posterior import Posterior, sample_posterior
from dace.ch4_bayes.priors import BetaPrior, VariancePrior

__all__ = [
    "BetaPrior",
    "Calibration",
    "Discrepancy",
    "Mixture",
    "Posterior",
    "StudentT",
    "VariancePrior",
    "calibrate",
    "effective_sample_size",
    "predictive",
    "r_hat",
    "sample_posterior",
]
