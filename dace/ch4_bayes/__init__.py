"""Chapter 4: predictive distributions, and the posterior of the correlation parameters."""

from dace.ch4_bayes.conjugate import predictive
from dace.ch4_bayes.convergence import effective_sample_size, r_hat
from dace.ch4_bayes.distributions import Mixture, StudentT
from dace.ch4_bayes.posterior import Posterior, sample_posterior
from dace.ch4_bayes.priors import BetaPrior, VariancePrior

__all__ = [
    "BetaPrior",
    "Mixture",
    "Posterior",
    "StudentT",
    "VariancePrior",
    "effective_sample_size",
    "predictive",
    "r_hat",
    "sample_posterior",
]
