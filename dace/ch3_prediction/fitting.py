"""From runs to an emulator."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dace._base.checks import as_choice, as_count, as_generator, as_number, frozen, listed
from dace._base.progress import Progress
from dace._base.types import Seed
from dace.ch2_processes import Correlation
from dace.ch2_processes.correlation import as_correlation
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.cautions import caution
from dace.ch3_prediction.data.gradients import GradientRuns, prepare_with_gradients
from dace.ch3_prediction.data.levels import (
    Labels,
    placed_families,
    prepare_with_levels,
    qualitative_columns,
    usual_families,
)
from dace.ch3_prediction.data.runs import Runs, essential_runs, prepare
from dace.ch3_prediction.estimation import likelihood
from dace.ch3_prediction.estimation.gradient_objective import GradientObjective, joint_solver
from dace.ch3_prediction.estimation.objective import Estimate, Objective
from dace.ch3_prediction.estimation.prior import LengthPrior
from dace.ch3_prediction.estimation.search import Problem, search
from dace.ch3_prediction.flat_kriging import with_series_if_needed
from dace.ch3_prediction.gradient_kriging import GradientKriging, caution_with_gradients
from dace.ch3_prediction.kriging import Kriging
from dace.ch3_prediction.qualitative_kriging import with_labels
from dace.ch3_prediction.solvers.least_squares import factorize

METHODS = ("reml", "ml", "cv", "map")


def fit(
    X: ArrayLike,
    y: ArrayLike,
    *,
    correlation: Correlation | None = None,
    trend: Trend = 0,
    method: str = "reml",
    noise: ArrayLike | str = 0.0,
    gradients: ArrayLike | None = None,
    variance: float | None = None,
    prior: LengthPrior | None = None,
    starts: int | None = None,
    rng: Seed = 0,
) -> Kriging:
    """Fit a Gaussian process emulator to the runs of a simulator.

    Parameters
    ----------
    X : (n, d) array or data frame of inputs, in any units. A flat array is one input.
        A data frame's categorical columns are qualitative inputs; see the notes.
    y : the n outputs.
    correlation : parameters that are given stay fixed and the others are estimated. None fits
        `Gaussian()` and `Matern(nu=2.5)` and keeps the one with the better criterion.
    trend : None for a zero mean, the degree of a polynomial, or a function from an (n, d)
        array to (n, p) regression terms.
    method : restricted ("reml") or ordinary ("ml") maximum likelihood, leave-one-out
        cross-validation ("cv"), or the posterior mode ("map").
    noise : the variance of the noise in y, one variance for each run, or "fit".
    gradients : the (n, d) derivatives of y at the runs, in the units of X and y. They are taken
        to be exact, even if y has noise, and the correlation must have two derivatives.
    variance : the process variance, if it is known.
    prior : for "map", the prior of the correlation lengths; by default `LengthPrior()`.
    starts : how many local searches to run for each family. By default one, and more where
        the criterion is likely to have several minima.
    rng : the source of the random starting points of any searches after the first two.

    Returns
    -------
    The fitted `Kriging` model.

    Notes
    -----
    Time grows like n^3, and memory is about 32 n^2 bytes. The limit is 16,384 runs (8 GiB), or as
    many values and derivatives.

    A given Gaussian theta can be so small that the correlation matrix loses most of its digits.
    Without noise or gradients, and up to about 100 runs, the model then comes from the power
    series of the correlation, which is accurate for any theta but can take a second or more.

    With qualitative inputs the result is a `QualitativeKriging`. A polynomial trend is then in
    the numeric inputs, plus a mean for each level; a function is given the levels as codes 0, 1,
    ... In `correlation`, a cross-correlation such as `Unrestricted()` applies to each qualitative
    input and any other family to the numeric ones, as in `Gaussian() * Unrestricted()`. Either
    may be left out; the default for levels is `Exchangeable()`. In a plain array, name the
    column that holds the levels, as in `Exchangeable().on(2)`.
    """
    as_choice(method, "method", METHODS)
    prior = _checked_prior(prior, method)
    variance = None if variance is None else as_number(variance, "variance", 0, np.inf)
    starts = None if starts is None else as_count(starts, "starts")
    generator = as_generator(rng)
    families = usual_families() if correlation is None else [correlation]
    labels: Labels = {}
    if qualitative := qualitative_columns(X, correlation):
        runs, labels = prepare_with_levels(X, y, gradients, trend, noise, qualitative)
        families = placed_families(correlation, runs, labels)
    elif gradients is None:
        runs = prepare(X, y, trend, noise)
    else:
        runs = prepare_with_gradients(X, y, gradients, trend, noise, as_correlation(families[0]))
    as_correlation(families[0])._require_inputs(runs.X.shape[1])
    if method == "cv" and len(essential := essential_runs(runs)):
        raise ValueError(
            f'method="cv" cannot leave out row {listed(essential)} of X: the trend could not '
            "be estimated from the other runs. Use a smaller trend or another method."
        )

    objectives = [_objective(runs, family, method, variance, prior) for family in families]
    estimate = _estimate(objectives, starts, generator)
    if method == "cv" and variance is None and estimate.variance is not None:
        # Leave-one-out errors say little about the size of a variance next to a small noise.
        estimate = _estimate([_objective(runs, estimate.correlation, "reml")], 1, generator)
    unknowns = len(objectives[0].coordinates)
    del objectives  # they hold the gaps between all pairs of runs
    model = assemble(runs, estimate, trend, method)
    if isinstance(model, GradientKriging):
        caution_with_gradients(model, families[0])
        return model
    if not families[0]._unknown():
        model = with_series_if_needed(model, variance)
    caution(model, families[0], unknowns)
    return with_labels(model, labels) if labels else model


def _objective(runs: Runs, *settings: Any) -> Objective:
    if isinstance(runs, GradientRuns):
        return GradientObjective(runs, *settings)
    return Objective(runs, *settings)


def _estimate(
    objectives: list[Objective], starts: int | None, generator: np.random.Generator
) -> Estimate:
    with Progress("fitting") as progress:
        return best_estimate(objectives, starts, generator, progress)


def best_estimate(
    objectives: list[Objective],
    starts: int | None,
    generator: np.random.Generator,
    progress: Progress,
) -> Estimate:
    """The estimate in whichever family reaches the lowest criterion."""
    first = objectives[0]
    if not first.coordinates or not first.runs.z.any():
        return first.without_search()
    problems = {Problem(each, each.coordinates, len(each.runs.z)): each for each in objectives}
    found = search(list(problems), starts or first.usual_starts, generator, progress)
    return problems[found.problem].estimate(found.point)


def _checked_prior(prior: Any, method: str) -> LengthPrior | None:
    if prior is None:
        return LengthPrior() if method == "map" else None
    if not isinstance(prior, LengthPrior):
        raise TypeError(f"prior must be a dace.ch3_prediction.LengthPrior, not {prior!r}.")
    if method != "map":
        raise ValueError(f'prior is used only by method="map", but method is {method!r}.')
    return prior


def assemble(
    runs: Runs, estimate: Estimate, trend: Trend, method: str, jitter: float = 0.0
) -> Kriging:
    """The model with these estimates and at least this jitter, back in the units of y."""
    if isinstance(runs, GradientRuns):
        kind: type[Kriging] = GradientKriging
        solver, log_jacobian = joint_solver(runs, estimate, jitter), runs.log_jacobian
    else:
        R = estimate.correlation._matrix(runs.X, runs.X).T
        kind, log_jacobian = Kriging, 0.0
        solver = factorize(R, runs.F, estimate.nugget, jitter=jitter)
    solution, restricted = runs.in_units_of_y(solver.solve(runs.z)), method != "ml"
    variance = solution.sum_of_squares / likelihood.degrees_of_freedom(solver, restricted)
    if estimate.variance is not None:
        variance = float(runs.spread**2 * estimate.variance)
    deviance = likelihood.deviance(solver, solution, variance, restricted) if variance else -np.inf
    if restricted:
        deviance -= runs.log_det_gram  # so that rescaling the trend's terms changes nothing
    noise = np.atleast_1d(variance * estimate.nugget) if runs.noise is None else runs.noise
    return kind(
        correlation=estimate.correlation,
        trend=trend,
        method=method,
        beta=frozen(runs.basis.in_user_units(solution.beta)),
        variance=variance,
        noise=noise if np.ptp(noise) else float(noise[0]),
        jitter=solver.jitter,
        log_likelihood=float(log_jacobian - deviance / 2),
        _nugget=estimate.nugget,
        _runs=runs,
        _solver=solver,
        _solution=solution,
    )
