"""Checks for the exercises of chapter 10."""

from functools import cache

import numpy as np
from scipy.stats import norm

from dace._base.types import Array
from dace.ch1_experiments import damped_cosine
from dace.ch2_processes import Gaussian
from dace.ch3_prediction import Kriging, fit
from dace.decisions.improvement import expected_improvement
from dace.decisions.level_sets import probability_above
from dace.teaching.checks import matches

RUNS = np.array([0.0, 0.1, 0.2, 0.4, 0.55, 0.7, 1.0])
GRID = np.linspace(0.0025, 0.9975, 200)
PAIR = [0.26, 0.32]


@cache
def _model() -> Kriging:
    return fit(RUNS, damped_cosine(RUNS), correlation=Gaussian(30.0), variance=0.3)


def _peaks() -> Array:
    model = _model()
    probable = probability_above(model, GRID, model.y.min()).argmin()
    return GRID[[probable, expected_improvement(model, GRID).argmax()]]


def _pair_improvement(*, independent: bool = False) -> float:
    model, scores = _model(), norm.ppf((np.arange(400) + 0.5) / 400)
    covariance = model.covariance(PAIR)
    root = np.linalg.cholesky(covariance * np.eye(2) if independent else covariance)
    outputs = model(PAIR) + np.stack(np.meshgrid(scores, scores), axis=-1) @ root.T
    return float(np.maximum(model.y.min() - outputs.min(axis=-1), 0).mean())


def _imse_reduction(noise: float) -> float:
    x, noises = np.append(RUNS, 0.85), np.append(np.zeros(len(RUNS)), noise)
    later = fit(x, damped_cosine(x), correlation=Gaussian(30.0), variance=0.3, noise=noises)
    return float(1 - np.mean(later.predict(GRID).sd ** 2) / np.mean(_model().predict(GRID).sd ** 2))


def _robust_settings(first_sd: float = 1.0, second_sd: float = 0.5, odds: float = 3.0) -> Array:
    return np.array([(4 + second_sd**2 - first_sd**2) / 4, 2 / (1 + odds)])


EXERCISES = {
    "10.2": matches(
        _peaks,
        "Improving means falling below model.y.min(); probability_above gives the opposite.",
        {"Give the most probable point first, then that of EI.": lambda: _peaks()[::-1]},
        atol=3e-3,
    ),
    "10.3": matches(
        _pair_improvement,
        "Draw many paths at both points, take each path's lower value, and average the gains.",
        {
            "That is the sum of the two. Only the better run of the pair counts.": lambda: (
                expected_improvement(_model(), PAIR).sum()
            ),
            "The two outputs are correlated: draw them in one call.": lambda: _pair_improvement(
                independent=True
            ),
        },
        rtol=0.02,
    ),
    "10.4": matches(
        lambda: probability_above(_model(), GRID, 0.15).mean(),
        "Average over the grid the probability that each point is above the threshold.",
        {
            "That uses the mean alone. A point below it may still be above in truth.": lambda: (
                np.mean(_model()(GRID) > 0.15)
            )
        },
        rtol=5e-3,
    ),
    "10.5": matches(
        lambda: _imse_reduction(0.1),
        "Take c from model.covariance, and divide the average fall by the average variance.",
        {
            "That is for a run without noise; add its variance to c(u, u).": lambda: (
                _imse_reduction(0.0)
            ),
            "That is the fraction that remains.": lambda: 1 - _imse_reduction(0.1),
        },
        rtol=5e-3,
    ),
    "10.6": matches(
        _robust_settings,
        "In each batch the mean squared error is the squared bias plus the variance.",
        {
            "The worst case depends on the batches' variances too.": lambda: _robust_settings(
                0.0, 0.0
            ),
            "The prior gives the first kind of batch three times the weight.": lambda: (
                _robust_settings(odds=1.0)
            ),
        },
        atol=6e-3,
    ),
}
