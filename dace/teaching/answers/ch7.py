"""Checks for the exercises of chapter 7."""

from functools import cache
from typing import Any

import numpy as np
from scipy import stats

from dace._base.messages import listed
from dace._base.types import Array
from dace.ch1_experiments import otl_circuit, piston, wing_weight
from dace.ch2_processes import Gaussian
from dace.ch7_sensitivity import SobolIndices, elementary_effects, sobol_indices
from dace.teaching.checks import Exercise, matches


def _effects(first_range: float) -> Array:
    X = np.array([[0, 0], [5, 0], [5, 0.5], [10, 1], [10, 0.5], [5, 0.5]])
    found = elementary_effects(X, [1, 3, 4, 5, 2, 4], [(0, 10), (0, 1)])
    return found.effects * [first_range / 10, 1]


def _product_indices(d: int) -> Array:
    return np.array([1, (4 / 3) ** (d - 1)]) / 3 / ((4 / 3) ** d - 1)


@cache
def _piston_group() -> tuple[float, float]:
    return sobol_indices(piston, n=2**14).group("M", "k")


@cache
def _circuit_indices(better: bool) -> SobolIndices:
    laws = {"R_b1": stats.norm(100, 5), "R_b2": stats.norm(47.5, 2.5)}
    return sobol_indices(otl_circuit, marginals=laws if better else None, n=2**14)


def _pair_integral() -> float:
    return Gaussian(3.0).integrals([0.2, 0.9], 0, 1).pair[0, 1]


def _prior_shares() -> Array:
    """The expected first-order and total variances, over the expected whole variance."""
    D = Gaussian(2.0).integrals([0.5], 0, 1).double
    return np.array([D**9, 1]) * (1 - D) / (1 - D**10)


def _judge_wing(answer: Any) -> str | None:
    names = wing_weight.input_names
    if np.ndim(answer) != 1 and not isinstance(answer, set) or not set(answer) <= set(names):
        return f"Give a list of names from among {listed(names)}."
    totals = sobol_indices(wing_weight, n=1024).total
    right = {name for name, total in zip(names, totals, strict=True) if total > 0.01}
    if extra := sorted(set(answer) - right):
        return f"The total index of {listed(extra)} is below 0.01. Did you use the wing's ranges?"
    if right - set(answer):
        return "Those all matter, but there are more. Fit an emulator, and read its total indices."
    return None


EXERCISES = {
    "7.2": matches(
        lambda: np.abs(_effects(10)).mean(axis=0),
        "Divide each change in y by its step, as a signed share of the range. Give two numbers.",
        {
            "Take absolute values before averaging, or opposite effects cancel.": lambda: _effects(
                10
            ).mean(axis=0),
            "Measure steps as shares of the range: 5 in the first input is 0.5.": lambda: np.abs(
                _effects(1)
            ).mean(axis=0),
        },
    ),
    "7.3": matches(
        lambda: _product_indices(3),
        "Write each factor as its mean times (1 + z), and multiply out.",
        {
            "Give the first-order index first; it is the smaller.": lambda: _product_indices(3)[
                ::-1
            ],
            "Those are the indices for two inputs.": lambda: _product_indices(2),
        },
        atol=1e-3,
    ),
    "7.5": matches(
        lambda: _piston_group()[1],
        "Redraw columns 0 and 3 together. Half the mean squared change, over the variance, is it.",
        {
            "The mean squared change is twice the variance that the group causes.": lambda: (
                2 * _piston_group()[1]
            ),
            "That is the closed index, without the interactions with other inputs.": lambda: (
                _piston_group()[0]
            ),
        },
        atol=0.005,
    ),
    "7.6": matches(
        lambda: _circuit_indices(True).first[2],
        "Pass marginals={name: scipy.stats.norm(mean, sd), ...} to sobol_indices.",
        {"That is the index with the old resistors.": lambda: _circuit_indices(False).first[2]},
        atol=0.01,
    ),
    "7.7": matches(
        _pair_integral,
        "Complete the square about the midpoint. What is left is S1 at twice the rate.",
        {
            "The factor exp(-theta (x - x')^2 / 2) is missing.": lambda: (
                _pair_integral() / np.exp(-3 * 0.7**2 / 2)
            ),
            "The average of a product is not the product of the averages.": lambda: (
                Gaussian(3.0).integrals([0.2, 0.9], 0, 1).single.prod()
            ),
        },
    ),
    "7.8": matches(
        lambda: _prior_shares()[0],
        "Use Theorem 7.1 with no runs. Gaussian(2.0).integrals([0.5], 0, 1).double is D.",
        {
            "That is the total index. A main effect averages over the other inputs.": lambda: (
                _prior_shares()[1]
            ),
            "That is for all ten main effects together.": lambda: 10 * _prior_shares()[0],
        },
        rtol=0.02,
    ),
    "7.9": Exercise(_judge_wing, lambda: ["N_z", "A", "W_p"]),
}
