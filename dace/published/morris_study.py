"""The experiments of Morris, Mitchell and Ylvisaker (1993), set up as the paper describes them."""

from itertools import product

import numpy as np
from scipy.optimize import minimize

from dace._base.checks import as_choice, as_generator, frozen
from dace._base.types import Array, ArrayLike, Seed
from dace.ch1_experiments import Simulator, borehole
from dace.ch2_processes import Correlation, Gaussian, IntervalCubic
from dace.ch3_prediction import GradientKriging, Kriging
from dace.ch3_prediction.data.gradients import prepare_with_gradients
from dace.ch3_prediction.data.runs import prepare
from dace.ch3_prediction.estimation.estimate import solve
from dace.ch3_prediction.estimation.objective import Objective
from dace.ch3_prediction.estimation.settings import Settings
from dace.derivatives.designs import (
    annealed_designs,
    least_collinear_lhd,
    spread_to_lhd,
)

# Table 1 prints the coordinate as .2680, but its outputs are those at .26795. That is 2 - sqrt(3)
# to five decimals, which makes the sites the largest equilateral triangle in the square.
MORRIS_SITES = frozen([[0, 0], [0.26795, 1], [1, 0.26795]])

_TABLE_2 = """
    11001011  11110010  10011000  01001100  11010101
    01100001  00111011  00000111  00110100  10101110
"""
MORRIS_TABLE_2 = frozen([[int(level) for level in run] for run in _TABLE_2.split()])

MORRIS_CORNERS = frozen(list(product((0, 1), repeat=8)))
RHO_LIMITS = 0.01, 0.99


def _at_lowest(X: Array) -> Array:
    points = np.tile(borehole.bounds[:, 0], (len(X), 1))
    points[:, [0, 7]] = X
    return points


def _flow(X: Array) -> Array:
    return borehole(_at_lowest(X))


def _flow_gradient(X: Array) -> Array:
    return borehole.gradient(_at_lowest(X))[:, [0, 7]]


# Section 2: the other six inputs are at their lowest values, and K_w has a wider range.
two_input_borehole = Simulator(
    "two-input borehole", _flow, {"r_w": (0.05, 0.15), "K_w": (1500.0, 15_000.0)}, _flow_gradient
).on_unit_cube()


def morris_designs(*, rng: Seed = None) -> dict[str, Array]:
    """The four designs of section 4, by name. The maximin one is Table 2; the rest are drawn.

    `rng` is a seed or a NumPy Generator.
    """
    generator = as_generator(rng)
    return {
        "Latin hypercube": least_collinear_lhd(10, 8, rng=generator),
        "maximin": MORRIS_TABLE_2,
        "maximin LH": annealed_designs(10, 8, among="latin", starts=20, rng=generator)[0],
        "modified maximin": spread_to_lhd(MORRIS_TABLE_2, rng=generator),
    }


def morris_fit(
    X: ArrayLike, y: ArrayLike, gradients: ArrayLike | None = None, *, family: str = "gaussian"
) -> Kriging:
    """`dace.fit(..., method="ml")` with the paper's limits, for runs on the unit cube.

    Each rho_j = R_j(1), the correlation across the cube in input j, is kept between 0.01 and
    0.99. `family` is "gaussian" (section 4) or "cubic" (section 5). The search is pursued far
    beyond any statistical meaning, so that the printed digits can be checked. X, y and `gradients`
    are as for `dace.fit`.
    """
    is_cubic = as_choice(family, "family", ("gaussian", "cubic")) == "cubic"
    correlation: Correlation = IntervalCubic(width=1.0) if is_cubic else Gaussian()
    if gradients is None:
        runs = prepare(X, y, 0, 0.0)
    else:
        runs = prepare_with_gradients(X, y, gradients, 0, 0.0, correlation)
    objective = Objective(runs, correlation, "ml")
    inputs = objective.runs.X
    spans = np.ptp(inputs, axis=0)
    if np.abs(inputs - 0.5).max() > 0.5 + 1e-9 or not spans.all() or not objective.runs.z.any():
        raise ValueError(
            "The paper's limits are for inputs on the unit cube, with y and every column of X "
            "varying. Rescale X with dace.to_unit, or use dace.fit."
        )
    # Both families are searched in log(-log rho), the Gaussian's being taken across the runs.
    limits = np.log(-np.log(RHO_LIMITS[::-1])) + 2 * np.log(spans)[:, None] * (not is_cubic)

    def criterion(u: Array) -> tuple[float, Array]:
        value, gradient = objective(u)
        return value / len(objective.runs.z), gradient() / len(objective.runs.z)

    settings = {"jac": True, "bounds": limits, "options": {"ftol": 1e-14, "gtol": 1e-8}}
    found = [minimize(criterion, limits @ [1 - s, s], **settings) for s in (0.25, 0.6)]
    best = min(found, key=lambda result: round(result.fun, 8))
    kind = Kriging if gradients is None else GradientKriging
    return kind._of(solve(runs, objective.estimate(best.x), "ml"), Settings(correlation, "ml"))
