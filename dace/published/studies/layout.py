"""What the two studies share: every predictor is tried with every design on every surface."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, TypeAlias

import numpy as np

from dace._base.checks import as_choice, as_count, as_generator, frozen, require_room
from dace._base.messages import DaceWarning
from dace._base.progress import tracked
from dace._base.tables import Table, table
from dace._base.types import Array, Seed
from dace.campaigns.dispatch import as_executor
from dace.ch2_processes import Matern, PowerExponential
from dace.ch3_prediction import Kriging, fit
from dace.published.studies.designs import DESIGNS, study_design
from dace.published.studies.surfaces import krigifier_surface, near_cubic_surface

KRIGIFIERS = {"krigifier 5": 5.0, "krigifier 10": 10.0, "krigifier 50": 50.0}
KINDS = ("near-cubic", *KRIGIFIERS)
FAMILIES = {"power": PowerExponential(), "Matérn": Matern()}
GRID = frozen(np.stack(np.meshgrid(*[np.linspace(0, 1, 25)] * 2), axis=-1).reshape(-1, 2))

# From a predictor's name, the runs, their outputs, the truth on GRID and a source of randomness
# to one score, or to one for each label of a further factor.
Score: TypeAlias = Callable[[str, Array, Array, Array, np.random.Generator], Any]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """One number for each combination of the factors.

    Attributes
    ----------
    measure : what the numbers are.
    factors : the labels along each axis of `values`, in order: "kind", "surface", "runs",
        "design", "predictor", and in a coverage study "level".
    """

    measure: str
    factors: Mapping[str, tuple[Any, ...]]
    values: Array

    def select(self, **labels: Any) -> Array:
        """The values with the given label, or any of a list of labels, of each factor named.

        The result is flat and always in the same order, so two selections can be compared entry
        by entry: `select(predictor="ML power") / select(predictor="REML power")`.
        """
        values = self.values
        for factor, wanted in labels.items():
            axis = list(self.factors).index(as_choice(factor, "A factor", tuple(self.factors)))
            known = self.factors[factor]
            places = [known.index(as_choice(x, factor, known)) for x in as_labels(wanted, factor)]
            values = values.take(places, axis)
        return values.ravel()

    def medians(self, rows: str, columns: str, formats: str = ".2g", **labels: Any) -> Table:
        """A table of medians, with a factor on each side, of the values that `labels` select."""
        if rows == columns:
            raise ValueError(f"rows and columns must be different factors, but both are {rows!r}.")
        down, across = self._labels(rows, labels), self._labels(columns, labels)
        cells = [
            [np.median(self.select(**labels | {rows: a, columns: b})) for b in across] for a in down
        ]
        header = [rows, *(f"{b} runs" if columns == "runs" else b for b in across)]
        return table(header, [(str(a), *row) for a, row in zip(down, cells, strict=True)], formats)

    def _labels(self, factor: str, chosen: Mapping[str, Any]) -> tuple[Any, ...]:
        as_choice(factor, "A factor", tuple(self.factors))
        return as_labels(chosen.get(factor, self.factors[factor]), factor)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{factor} {len(labels)}" for factor, labels in self.factors.items())
        return f"Study({self.measure}; {sizes})"


def as_labels(values: Any, name: str, choices: Sequence[Any] | None = None) -> tuple[Any, ...]:
    """One label or several, as a tuple."""
    labels = (values,) if np.isscalar(values) or values is None else tuple(values)
    if not labels or len(set(labels)) < len(labels):
        raise ValueError(f"{name} must list at least one value and none twice, not {values!r}.")
    return tuple(as_choice(x, name, choices) for x in labels) if choices else labels


def eblup(predictor: str, X: Array, y: Array) -> Kriging:
    """The fit that a name such as "REML power" stands for."""
    method, family = predictor.split()
    return fit(X, y, correlation=FAMILIES[family], method=method.lower())


def factors_of(surfaces: int, kinds: Any, runs: Any, designs: Any) -> dict[str, tuple[Any, ...]]:
    require_room(as_count(surfaces, "surfaces"), 1000, "The results")
    return {
        "kind": as_labels(kinds, "kinds", KINDS),
        "surface": tuple(range(surfaces)),
        "runs": tuple(as_count(n, "runs", 4) for n in as_labels(runs, "runs")),
        "design": as_labels(designs, "designs", DESIGNS),
    }


def run_study(
    measure: str,
    score: Score,
    factors: dict[str, tuple[Any, ...]],
    executor: Executor | None,
    rng: Seed,
) -> Study:
    """Score every surface. Each has its own seed, so a small study is part of a larger one."""
    executor = as_executor(executor)
    shape, seed = [len(x) for x in factors.values()], int(as_generator(rng).integers(2**63))
    require_room(prod(shape), 1, "The results")
    designs = [study_design(name, n, seed) for n in factors["runs"] for name in factors["design"]]
    task = partial(_on_surface, score, designs, factors["predictor"], seed, os.getpid())
    surfaces = [(kind, k) for kind in factors["kind"] for k in factors["surface"]]
    with _ignoring_warnings():
        scores = map(task, surfaces) if executor is None else executor.map(task, surfaces)
        try:
            results = [next(scores) for _ in tracked(surfaces, "studying", "surfaces")]
        finally:
            del scores  # after an interrupt, this cancels the surfaces that are still waiting
    return Study(measure, factors, frozen(np.reshape(results, shape)))


def _ignoring_warnings() -> AbstractContextManager:
    """Poor fits are part of what is being measured, so they are scored and not warned about."""
    return warnings.catch_warnings(action="ignore", category=DaceWarning)


def _on_surface(
    score: Score,
    designs: list[Array],
    predictors: Sequence[str],
    seed: int,
    caller: int,
    which: tuple[str, int],
) -> Array:
    kind, number = which
    key = [seed, KINDS.index(kind), number]
    generator = np.random.default_rng(key)
    if kind in KRIGIFIERS:
        surface = krigifier_surface(KRIGIFIERS[kind], rng=generator)
    else:
        surface = near_cubic_surface(rng=generator)
    truth = surface(GRID)
    # The caller's threads share its warning filters, and would undo each other's changes to them.
    with nullcontext() if os.getpid() == caller else _ignoring_warnings():
        return np.array(
            [
                [score(name, X, y, truth, np.random.default_rng([*key, 1])) for name in predictors]
                for X, y in zip(designs, map(surface, designs), strict=True)
            ]
        )
