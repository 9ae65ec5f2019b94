"""The emulators of this chapter as plain data. Tags and keys are format 1, and never change."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from math import prod
from typing import Any, TypeAlias

import numpy as np

from dace._base.checks import frozen, require_room
from dace._base.progress import tracked
from dace._base.types import Array
from dace._store.records import Plain, Record, plain, unsaveable
from dace.ch2_processes.qualitative.levels import as_cross_matrix
from dace.ch3_prediction import saving_kriging as single
from dace.ch3_prediction.data.runs import LARGEST, prepare
from dace.ch3_prediction.estimation.objective import Estimate
from dace.ch3_prediction.fitting import assemble
from dace.ch3_prediction.flat_kriging import FlatKriging
from dace.ch3_prediction.gradient_kriging import GradientKriging
from dace.ch3_prediction.kriging import Kriging
from dace.ch3_prediction.qualitative_kriging import QualitativeKriging
from dace.models.blind import BlindKriging
from dace.models.composite.objective import CompositeObjective
from dace.models.composite.process import CompositeKriging, assemble_composite
from dace.models.fidelities import MultiFidelityKriging, _rows_among
from dace.models.functional import FunctionalKriging, _checked_grid
from dace.models.outputs.several import MultiOutputKriging
from dace.models.treed.tree import TreedKriging

# Each tag's class, the function that writes it, and the one that reads it.
Kinds: TypeAlias = dict[str, tuple[type, Callable[[Any], Plain], Callable[[Record], Any]]]

_SHARED = ("input_names", "X", "rows")  # written once, if several models have the same


def write_emulator(model: Any, kinds: Kinds | None = None) -> Plain:
    for tag, (kind, write, _) in (kinds or EMULATORS).items():
        if type(model) is kind:
            return {"kind": tag} | write(model)
    raise unsaveable(
        f"{type(model).__name__} is your own class", "Save the dace model that it was made from."
    )


def read_emulator(record: Record, kinds: Kinds, *allowed: str) -> Any:
    """The emulator in a record, which must have one of the `allowed` tags if any are given."""
    return record.kind({tag: kinds[tag][2] for tag in allowed or kinds})(record)


def _write_models(models: Sequence[Kriging]) -> list[Plain]:
    first = write_emulator(models[0])
    return [first] + [
        {k: v for k, v in write_emulator(model).items() if k not in _SHARED or v != first[k]}
        for model in models[1:]
    ]


def _read_models(record: Record, key: str, *allowed: str) -> Iterator[Kriging]:
    """Models that all take the same inputs."""
    records, inputs = record.records(key), None
    for each in tracked(records, "loading", "models"):
        model = read_emulator(each.with_defaults(records[0], *_SHARED), EMULATORS, *allowed)
        own = model.input_names, model._runs.names, getattr(model, "levels", None)
        inputs = inputs or own
        record.require(own == inputs, key, "all have the same inputs")
        yield model


def _write_outputs(model: MultiOutputKriging) -> Plain:
    return {
        "output_names": list(model.output_names),
        "separable": bool(model.separable),
        "output_correlation": plain(model.output_correlation) if model.separable else None,
        "models": _write_models(model.models),
    }


def _read_outputs(record: Record) -> MultiOutputKriging:
    q = len(record.items("models"))
    names = record.names("output_names", q)
    require_room(q, q, "The outputs' correlations")
    if not record.flag("separable"):
        models = list(_read_models(record, "models", *_FROM_FIT))
        return MultiOutputKriging(tuple(models), names, frozen(np.eye(q)), False)

    def shared(model: Kriging) -> tuple[Any, ...]:
        return model.X.tolist(), model.correlation, model.trend, plain(model._nugget), model.jitter

    models = []
    for model in _read_models(record, "models", "kriging"):
        leader = models[0] if models else model
        record.require(shared(model) == shared(leader), "models", "share one correlation matrix")
        models.append(replace(model, _solver=leader._solver))
    between = record.array("output_correlation", (q, q), -1, 1, "[]")
    as_cross_matrix(between, f"{record.where}.output_correlation")
    return MultiOutputKriging(tuple(models), names, between, True)


def _write_functional(model: FunctionalKriging) -> Plain:
    arrays = ("grid", "mean_curve", "components", "shares", "truncation_errors")
    content = {key: plain(getattr(model, key)) for key in arrays}
    return content | {"models": _write_models(model.models)}


def _read_functional(record: Record) -> FunctionalKriging:
    grid = record.array("grid", (None,))
    k, size = len(record.items("models")), len(_checked_grid(grid, len(grid)))
    largest = 1e10 * LARGEST
    return FunctionalKriging(
        grid=grid,
        mean_curve=record.array("mean_curve", (size,), -largest, largest),
        components=record.array("components", (k, size), -largest, largest),
        shares=record.array("shares", (k,), 0, 1 + 1e-9, "[]"),
        truncation_errors=record.array("truncation_errors", (None, size), -largest, largest),
        models=tuple(_read_models(record, "models", *_FROM_FIT)),
    )


def _write_fidelities(model: MultiFidelityKriging) -> Plain:
    return {
        "y": plain(model.y),
        "rho": plain(model.rho),
        "rho_sd": plain(model.rho_sd),
        "lower": write_emulator(model.lower),
        "difference": write_emulator(model.difference),
    }


def _read_fidelities(record: Record) -> MultiFidelityKriging:
    numeric = ("kriging", "flat kriging")
    lower = read_emulator(record.record("lower"), EMULATORS, *numeric, "multi-fidelity kriging")
    difference = read_emulator(record.record("difference"), EMULATORS, *numeric)
    X, y = difference.X, record.array("y", difference.y.shape)
    record.require(X.shape[1] == lower.X.shape[1], "difference", "have the inputs of lower")
    rho, rho_sd = record.number("rho", -1e150, 1e150), record.number("rho_sd", 0, 1e150, "[)")
    below = lower.y[_rows_among(X, lower.X)]
    agrees = np.abs(y - rho * below - difference.y) <= 1e-9 * (np.abs(y) + np.abs(rho * below))
    record.require(agrees.all(), "y", "be rho times the level below, plus the difference")
    known, estimate = (
        prepare(X, below, difference.trend, 0.0),
        Estimate(difference.correlation, 0.0, None),
    )
    echo = assemble(known, estimate, difference.trend, difference.method, difference.jitter)
    return MultiFidelityKriging(X, y, lower, rho, rho_sd, difference, echo)


def _write_treed(model: TreedKriging) -> Plain:
    content = {"X": plain(model.X), "y": plain(model.y), "boxes": plain(model.boxes)}
    return content | {"leaves": _write_models(model.leaves)}


def _read_treed(record: Record) -> TreedKriging:
    (X, y), leaves = single.read_data(record), tuple(_read_models(record, "leaves", "kriging"))
    record.require(leaves[0].X.shape[1] == X.shape[1], "leaves", "have the inputs of X")
    boxes = record.array("boxes", (len(leaves), X.shape[1], 2), ends="[]")
    record.require(_is_partition(boxes), "boxes", "cover every point exactly once")
    return TreedKriging(leaves, boxes, X, y)


def _is_partition(boxes: Array) -> bool:
    """The cuts make a grid. Boxes that do not overlap and have all its cells leave no gap."""
    edges = [np.union1d(boxes[:, j], [-np.inf, np.inf]) for j in range(boxes.shape[1])]
    places = np.stack([np.searchsorted(e, boxes[:, j]) for j, e in enumerate(edges)], axis=1)
    widths = places[..., 1] - places[..., 0]
    overlap = any(
        np.all((a[:, 0] < b[:, 1]) & (b[:, 0] < a[:, 1])) for a, b in combinations(boxes, 2)
    )
    cells = prod(len(e) - 1 for e in edges)
    return bool(widths.min() > 0) and not overlap and sum(map(prod, widths.tolist())) == cells


def _write_composite(model: CompositeKriging) -> Plain:
    # Ba and Joseph's own parameters, for inputs scaled to a range of 1. The matrix is often nearly
    # singular, and the rounding in a change of units would then show in the predictions.
    *log_rates, log_kappa, log_share, log_bandwidth = plain(model._coordinates)
    return single.write_runs(model._runs) | {
        "trend": single.write_trend(model.trend, model._runs),
        "log_rates": log_rates,
        "log_kappa": log_kappa,
        "log_share": log_share,
        "log_bandwidth": log_bandwidth,
        "volatility": plain(model._at_runs),
        "squared_residuals": plain(model._squares),
        "jitter": plain(model.jitter),
    }


def _read_composite(record: Record) -> CompositeKriging:
    (X, y), degree = single.read_data(record), single.read_degree(record.record("trend"))
    objective = CompositeObjective(single.named_runs(record, prepare(X, y, degree, 0.0)))
    u = np.r_[
        record.array("log_rates", objective.columns.shape, -100, 100),
        record.number("log_kappa", -100, 100),
        [record.number(key, -100, 0, "(]") for key in ("log_share", "log_bandwidth")],
    ]
    volatility = record.array("volatility", y.shape, 0, LARGEST, "[)")
    squares = record.array("squared_residuals", y.shape, 0, LARGEST, "[)")
    jitter = single.read_jitter(record)
    model = assemble_composite(objective, degree, u, volatility, squares, jitter)
    agrees = np.allclose(model.volatility(X), volatility, rtol=1e-4)
    record.require(agrees, "volatility", "be the moving average of squared_residuals")
    single.compare_jitter(jitter, model.jitter)
    return model


KRIGING: Kinds = {
    "kriging": (Kriging, single.write_kriging, single.read_kriging),
    "flat kriging": (FlatKriging, single.write_kriging, single.read_flat),
    "gradient kriging": (GradientKriging, single.write_kriging, single.read_with_gradients),
    "qualitative kriging": (QualitativeKriging, single.write_kriging, single.read_qualitative),
    "blind kriging": (BlindKriging, single.write_kriging, single.read_blind),
}
EMULATORS: Kinds = KRIGING | {
    "composite kriging": (CompositeKriging, _write_composite, _read_composite),
    "treed kriging": (TreedKriging, _write_treed, _read_treed),
    "multi-output kriging": (MultiOutputKriging, _write_outputs, _read_outputs),
    "functional kriging": (FunctionalKriging, _write_functional, _read_functional),
    "multi-fidelity kriging": (MultiFidelityKriging, _write_fidelities, _read_fidelities),
}
_FROM_FIT = ("kriging", "flat kriging", "qualitative kriging")
