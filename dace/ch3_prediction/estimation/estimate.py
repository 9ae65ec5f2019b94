"""Estimating a model's parameters from its runs, and solving for the predictor that they give."""

from collections.abc import Callable

import numpy as np

from dace._base.messages import listed
from dace._base.progress import Progress
from dace.ch3_prediction.data.runs import Runs
from dace.ch3_prediction.estimation.likelihood import degrees_of_freedom, deviance
from dace.ch3_prediction.estimation.objective import Estimate, Objective
from dace.ch3_prediction.estimation.search import Problem, search
from dace.ch3_prediction.estimation.settings import Settings
from dace.ch3_prediction.solvers.cholesky import LARGEST_MISS, CholeskySolver


def solve(runs: Runs, found: Estimate, method: str, jitter: float = 0.0) -> CholeskySolver:
    """The predictor with these estimates and at least this jitter, back in the units of y."""
    factors = runs.factorize(found.correlation, found.nugget, jitter)
    solution, restricted = runs.in_units_of_y(factors.solve(runs.z)), method != "ml"
    variance = solution.sum_of_squares / degrees_of_freedom(factors, restricted)
    if found.variance is not None:
        variance = float(runs.spread**2 * found.variance)
    value = deviance(factors, solution, variance, restricted) if variance else -np.inf
    if restricted:
        value -= runs.log_det_gram  # so that rescaling the trend's terms changes nothing
    log_likelihood = float(runs.log_jacobian - value / 2)
    return CholeskySolver(
        runs,
        found.correlation,
        variance,
        found.nugget,
        factors,
        solution,
        restricted,
        log_likelihood,
    )


def estimate(
    runs: Runs,
    settings: Settings,
    generator: np.random.Generator,
    progress: Progress,
    objective: Callable[..., Objective] = Objective,
) -> CholeskySolver:
    """The predictor in whichever of the families reaches the best criterion."""
    method, variance, families = settings.method, settings.variance, settings.families(runs.inputs)
    if method == "cv" and len(runs.essential):
        raise ValueError(
            f'method="cv" cannot leave out row {listed(runs.essential)} of X: the trend could not '
            "be estimated from the other runs. Use a smaller trend or another method."
        )

    def best(exact: bool) -> CholeskySolver:
        found = _lowest(
            [objective(runs, each, method, variance, settings.prior, exact) for each in families],
            settings.starts,
            generator,
            progress,
        )
        if method == "cv" and variance is None and found.variance is not None:
            # Leave-one-out errors say little about the size of a variance next to a small noise.
            found = _lowest([Objective(runs, found.correlation, "reml")], 1, generator, progress)
        return solve(runs, found, method)

    solver = best(exact=False)
    if len(families) > 1 and solver.misses.max() > LARGEST_MISS:
        # It won by using its jitter as a noise. Search again among those that reproduce the runs.
        again = best(exact=True)
        return again if again.misses.max() <= LARGEST_MISS else solver
    return solver


def _lowest(
    objectives: list[Objective],
    starts: int | None,
    generator: np.random.Generator,
    progress: Progress,
) -> Estimate:
    first = objectives[0]
    if not first.coordinates or not first.varies:
        return first.without_search()
    problems = [Problem(each, each.coordinates, each.size) for each in objectives]
    found = search(problems, starts or first.usual_starts, generator, progress)
    return objectives[problems.index(found.problem)].estimate(found.point)
