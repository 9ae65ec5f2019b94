"""Two-stage group screening, after Moon, Dean and Santner (2012).

The inputs of a group move together in a first experiment. Those in groups that prove active are
then varied one by one in a second. Both stages judge total indices against a *benchmark*: a
made-up input that is given a small effect of known size.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dace._base.checks import as_count, as_generator, as_number, frozen, is_list
from dace._base.messages import DaceWarning, listed, warn
from dace._base.progress import tracked
from dace._base.suspicious import warn_of_outliers
from dace._base.tables import Table, Tabulated, table
from dace._base.types import Array, Bounds, Names, Seed
from dace.ch1_experiments.functions import Function, outputs_of
from dace.ch2_processes import Matern
from dace.ch3_prediction import fit
from dace.ch5_designs import maximin_lhd
from dace.ch7_sensitivity.inputs import (
    as_columns,
    as_simulator,
    from_probabilities,
)
from dace.ch7_sensitivity.rounding import is_constant
from dace.ch7_sensitivity.screening.reference import SPARSE, Screening
from dace.ch7_sensitivity.variance.sobol import sobol_indices

Groups = tuple[tuple[int, ...], ...]

BENCHMARKS = 9  # random columns tried in each stage
DESIGN_EFFORT = 0.1  # screening needs a good design, not the best


@dataclass(frozen=True, eq=False, repr=False)
class GroupScreening(Tabulated):
    """The result of `group_screening`.

    Attributes
    ----------
    groups : the positions of the inputs in each group.
    stages : a `Screening` of the groups and, if any was active, one of their inputs.
    active : the positions of the inputs that passed both.
    X, y : every run that was made.
    """

    input_names: Names
    groups: Groups
    stages: tuple[Screening, ...]
    active: tuple[int, ...]
    X: Array
    y: Array

    @property
    def active_names(self) -> Names:
        """The names of the active inputs."""
        return tuple(self.input_names[j] for j in self.active)

    def _tables(self) -> list[Table]:
        rows = [
            ("runs", len(self.y)),
            ("active groups", f"{len(self.stages[0].active)} of {len(self.groups)}"),
            ("active inputs", listed(self.active_names, 100) or "none"),
        ]
        return [table((), rows)]


def _screen_stage(
    U: Array, y: Array, names: Names, share: float, generator: np.random.Generator
) -> Screening:
    """Total indices on the unit cube, beside those of inputs that add `share` to the variance."""
    measure, (n, d) = "total index", U.shape
    if is_constant(y):
        return Screening(names, measure, frozen(np.zeros(d)), frozen([share]), share)
    totals, predicted = [], []
    for _ in tracked(range(BENCHMARKS), "screening", "benchmarks"):
        column = (generator.permutation(n) + 0.5) / n
        changed = y + np.sqrt(share) * y.std() * (column - 0.5) / column.std()
        with warnings.catch_warnings(action="ignore", category=DaceWarning):
            extended = np.column_stack([U, column])
            model = fit(extended, changed, correlation=Matern(nu=2.5), method="map", prior=SPARSE)
        totals.append(sobol_indices(model, [(0, 1)] * (d + 1)).total)
        predicted.append(model.loo().q2)
    if np.median(predicted) < 0.8:
        warn(
            f"The emulator of a stage with {n} runs predicts poorly, so its verdicts are "
            "doubtful. Raise runs_per_input."
        )
    *scores, threshold = np.median(totals, axis=0)
    return Screening(names, measure, frozen(scores), frozen(totals)[:, -1], float(threshold))


def _groups_by_slope(U: Array, y: Array, size: int) -> tuple[Groups, Array]:
    """Inputs of like strength together, and which of them lower the output."""
    slopes = np.linalg.lstsq(U - U.mean(axis=0), y - y.mean())[0]
    order = np.argsort(-np.abs(slopes), kind="stable")
    parts = np.array_split(order, -(-len(order) // size))
    return tuple(tuple(sorted(part.tolist())) for part in parts), slopes < 0


def _checked_groups(groups: Any, names: Names) -> Groups:
    groups = list(groups) if is_list(groups) else [groups]
    if not all(map(is_list, groups)):
        raise TypeError("groups must be a list of lists of inputs, such as [[0, 1], [2, 3, 4]].")
    found = tuple(as_columns(each, names, "A group") for each in groups)
    counts = np.bincount([j for each in found for j in each], minlength=len(names))
    if (counts != 1).any():
        wrong = listed(repr(names[j]) for j in np.flatnonzero(counts != 1))
        raise ValueError(f"groups must hold every input exactly once, which fails for {wrong}.")
    return found


def group_screening(
    simulator: Function,
    bounds: Bounds | None = None,
    *,
    groups: Sequence[Sequence[str | int]] | None = None,
    decreasing: Sequence[str | int] = (),
    group_size: int = 3,
    share: float = 0.01,
    runs_per_input: int = 5,
    rng: Seed = 0,
) -> GroupScreening:
    """Run a simulator in two stages, to find the few of its many inputs that matter.

    Parameters
    ----------
    simulator, bounds : as for `sobol_indices`.
    groups : lists of inputs, by name or position; best with the likely active ones together.
        Otherwise a pilot of 2 d + 2 runs sorts the inputs by slope into groups of `group_size`.
    decreasing : with `groups`, the inputs thought to lower the output. They move against the
        rest of their group, so that effects add up instead of cancelling.
    share : the benchmark's share of the variance. Inputs that do less are of no interest.
    runs_per_input : each stage has this many runs for each group or input, and for the benchmark.
    rng : a seed or a NumPy Generator.
    """
    (simulator, inputs), generator = as_simulator(simulator, bounds), as_generator(rng)
    names, d = tuple(each.name for each in inputs), len(inputs)
    share, size = as_number(share, "share", 0, 1), as_count(group_size, "group_size")
    runs_per_input = as_count(runs_per_input, "runs_per_input", 3)
    X, y = [], []

    def experiment(n: int, columns: int, place: Callable[[Array], Array]) -> Array:
        design = maximin_lhd(n, columns, effort=DESIGN_EFFORT, rng=generator)
        X.append(from_probabilities(inputs, place(design)))
        y.append(outputs_of(simulator, X[-1]))
        return design

    def stage(members: Groups, labels: Names, flipped: Array) -> Screening:
        def place(design: Array) -> Array:
            U = np.full((len(design), d), 0.5)  # inputs that were dropped stay at their centres
            for group, column in zip(members, design.T, strict=True):
                U[:, group] = column[:, None]
            return np.where(flipped, 1 - U, U)

        design = experiment(runs_per_input * (len(members) + 1), len(members), place)
        # Moving k inputs together can multiply the variance by k, which dilutes the other shares.
        diluted = share / max(map(len, members))
        return _screen_stage(design, y[-1], labels, diluted, generator)

    if not is_list(decreasing):
        raise TypeError(f"decreasing must be a list of inputs, not {decreasing!r}.")
    flipped = np.zeros(d, dtype=bool)
    if groups is not None:
        chosen = _checked_groups(groups, names)
        flipped[list(as_columns(decreasing, names, "decreasing")) if len(decreasing) else []] = True
    elif len(decreasing):
        raise ValueError("decreasing goes with groups; without them a pilot finds the directions.")
    else:
        pilot = experiment(2 * d + 2, d, lambda design: design)
        chosen, flipped = _groups_by_slope(pilot, y[-1], size)

    stages = [stage(chosen, tuple(listed(names[j] for j in each) for each in chosen), flipped)]
    kept = sorted(j for k in stages[0].active for j in chosen[k])
    if kept:
        stages.append(stage(tuple((j,) for j in kept), tuple(names[j] for j in kept), flipped))
        kept = [kept[k] for k in stages[1].active]
    runs = frozen(np.vstack(X)), frozen(np.concatenate(y))
    if not is_constant(runs[1]):
        warn_of_outliers(*runs)
    return GroupScreening(names, chosen, tuple(stages), tuple(kept), *runs)
