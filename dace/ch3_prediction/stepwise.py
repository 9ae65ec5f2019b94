"""The stepwise search of Welch et al. (1992), as in Santner et al. (2014), section 3.6.3."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dace._base.checks import as_choice, as_flag, as_generator, as_number
from dace._base.progress import Progress
from dace._base.tables import Table, Tabulated, table
from dace._base.types import Array, ArrayLike
from dace.ch2_processes import Correlation, Gaussian
from dace.ch2_processes.correlation import as_correlation
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.cautions import caution
from dace.ch3_prediction.data.runs import prepare
from dace.ch3_prediction.estimation.estimate import solve
from dace.ch3_prediction.estimation.objective import Objective
from dace.ch3_prediction.estimation.search import Minimum, Problem, descend, search
from dace.ch3_prediction.estimation.settings import Settings
from dace.ch3_prediction.kriging import Kriging


@dataclass(frozen=True)
class Step:
    """One step of `fit_stepwise`.

    Attributes
    ----------
    column : the input that got its own length, counting from 0.
    gain : how much twice the log-likelihood rose.
    """

    column: int
    gain: float


@dataclass(frozen=True, eq=False, repr=False)
class StepwiseFit(Tabulated):
    """The final model, and the steps that led to it. Inputs in no step share one length.

    Attributes
    ----------
    model : the `Kriging` emulator, to predict with or to save.
    steps : each `Step`, in order.
    """

    model: Kriging
    steps: tuple[Step, ...]

    def _tables(self) -> list[Table]:
        names = self.model.input_names
        rows = [(k + 1, names[step.column], step.gain) for k, step in enumerate(self.steps)]
        return [table(("step", "input freed", "gain in 2 log L"), rows, ".1f")]


def fit_stepwise(
    X: ArrayLike,
    y: ArrayLike,
    *,
    correlation: Correlation | None = None,
    trend: Trend = 0,
    method: str = "reml",
    noise: ArrayLike | str = 0.0,
    threshold: float = 6.0,
    refit: bool = True,
) -> StepwiseFit:
    """Give the inputs their own correlation lengths one at a time, while the data ask for it.

    All inputs start with one length relative to their ranges. Each step frees the input that
    raises the likelihood most, until twice the log-likelihood would rise by less than
    `threshold`. A freed input is one that *differs* from the rest, in either direction.

    Parameters
    ----------
    X, y, trend, noise : as for `fit`.
    correlation : a family whose lengths are left out; by default `Gaussian()`.
    method : "reml" or "ml".
    refit : whether lengths freed earlier are estimated again at each step. False keeps them
        fixed, as in the book's steps S0 to S3, so each trial varies only two lengths.
    """
    as_choice(method, "method", ("reml", "ml"))
    threshold, refit = as_number(threshold, "threshold", 0, np.inf, "[]"), as_flag(refit, "refit")
    family = Gaussian() if correlation is None else as_correlation(correlation)
    runs = prepare(X, y, trend, noise)
    family._require_inputs(runs.X.shape[1])
    objective = Objective(runs, family, method)
    if not objective.lengths:
        raise ValueError(f"correlation={family!r} leaves no length to estimate; leave them out.")
    if len({objective.coordinates[k].column for k in objective.lengths}) < len(objective.lengths):
        raise ValueError(
            f"correlation={family!r} leaves more than one length to estimate for an input, but "
            "a step frees one. Give the others values, or use dace.fit."
        )
    steps: list[Step] = []
    estimate = objective.without_search()
    if runs.z.any():
        with Progress("stepwise search") as progress:
            point, steps = _steps(objective, threshold, refit, progress)
        estimate = objective.estimate(point)
    solver = solve(runs, estimate, method)
    caution(solver, family, unknowns=1 + len(steps))
    return StepwiseFit(Kriging._of(solver, Settings(family, method)), tuple(steps))


def _steps(
    objective: Objective, threshold: float, refit: bool, progress: Progress
) -> tuple[Array, list[Step]]:
    coordinates, n = objective.coordinates, len(objective.runs.y)

    def minimum(groups: list[list[int]], start: Array | None) -> Minimum:
        """Minimise with the coordinates in each group equal, and all others left at `start`."""
        tie = np.array([[k in group for group in groups] for k in range(len(coordinates))], float)
        fixed = np.zeros(len(tie)) if start is None else start * (1 - tie.sum(axis=1))

        def tied(v: Array) -> tuple[float, Callable[[], Array]]:
            value, gradient = objective(fixed + tie @ v)
            return value, lambda: gradient() @ tie

        leaders = [group[0] for group in groups]
        problem = Problem(tied, [coordinates[k] for k in leaders], n)
        if start is None:
            found = search([problem], 2, as_generator(0), progress)
        else:
            found = descend(problem, start[leaders], progress)
        return Minimum(problem, found.value, fixed + tie @ found.point)

    common = list(objective.lengths)
    free = [[k] for k in range(len(coordinates)) if k not in common]
    current, steps = minimum([common, *free], None), []
    while len(common) > 1:
        trials = {
            k: minimum([[c for c in common if c != k], [k], *free], current.point) for k in common
        }
        # With two inputs left, freeing either is the same model: name the more active one.
        chosen = min(trials, key=lambda k: trials[k].value)
        if len(common) == 2:
            chosen = max(common, key=lambda k: trials[chosen].point[k])
        gain = current.value - trials[chosen].value
        if gain < threshold:
            break
        steps.append(Step(int(coordinates[chosen].column or 0), float(gain)))
        current = trials[chosen]
        common.remove(chosen)
        if refit:
            free.append([chosen])
    return current.point, steps
