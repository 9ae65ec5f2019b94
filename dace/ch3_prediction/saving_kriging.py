"""A `Kriging` of any kind as plain data, and the same model again from that data.

A file holds the runs, the settings and the estimates. Whatever follows from them by linear
algebra, beta included, is computed again, by the very steps that `fit` ends with.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from dace._base.checks import warn
from dace._base.types import Array
from dace._store.labels import read_label, write_label
from dace._store.records import Plain, Record, plain, unsaveable
from dace.ch2_processes import Correlation
from dace.ch2_processes.saving import read_correlation, write_correlation
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.data.gradients import prepare_with_gradients
from dace.ch3_prediction.data.levels import (
    Labels,
    placed_families,
    prepare_coded,
    qualitative_columns,
)
from dace.ch3_prediction.data.runs import LARGEST, Runs, prepare
from dace.ch3_prediction.estimation.objective import Estimate
from dace.ch3_prediction.fitting import METHODS, assemble
from dace.ch3_prediction.flat_kriging import FULL_BUDGET, FlatKriging, _by_series, _gaussian_rates
from dace.ch3_prediction.kriging import Kriging
from dace.ch3_prediction.qualitative_kriging import QualitativeKriging, with_labels
from dace.ch3_prediction.solvers.flat.basis import OutOfReach
from dace.ch3_prediction.solvers.least_squares import MOST_JITTER
from dace.models.blind import BlindKriging, EffectBasis, effects_around, with_effects


def write_runs(runs: Runs) -> Plain:
    return {
        "input_names": None if runs.names is None else list(runs.names),
        "X": plain(runs.X),
        "y": plain(runs.y),
        "rows": runs.rows.tolist(),
    }


def read_data(record: Record) -> tuple[Array, Array]:
    X = record.array("X", (None, None), -LARGEST, LARGEST, "[]")
    return X, record.array("y", (len(X),), -LARGEST, LARGEST, "[]")


def named_runs(record: Record, runs: Runs) -> Runs:
    """The prepared runs, with the names and the row numbers that they were first given under."""
    n, d = runs.X.shape
    record.require(n == len(record["X"]), "X", "not repeat a run that has no noise")
    names = None if record["input_names"] is None else record.names("input_names", d)
    return replace(runs, names=names, rows=record.integers("rows", (n,)))


def write_trend(trend: Trend, runs: Runs) -> Plain:
    if type(runs.basis) is EffectBasis:
        return {"kind": "effects", "degrees": runs.basis.function.degrees.tolist()}
    if callable(trend):
        raise unsaveable(
            f"its trend is the function {getattr(trend, '__name__', type(trend).__name__)}",
            "Give the trend as a polynomial's degree, or keep the runs and fit again with "
            "correlation=model.correlation, which leaves little or nothing to search for.",
        )
    return {"kind": "zero"} if trend is None else {"kind": "polynomial", "degree": int(trend)}


def read_degree(trend: Record) -> int | None:
    polynomial = trend.kind({"zero": False, "polynomial": True})
    return int(trend.integers("degree", ())) if polynomial else None


def read_jitter(record: Record) -> float:
    return record.number("jitter", 0, MOST_JITTER, "[)")


def compare_jitter(saved: float, needed: float) -> None:
    if needed > saved:
        warn(
            f"The model was saved with jitter {saved:.1e}, but rounding differs here and its "
            f"correlation matrix needs {needed:.1e}. Predictions may differ slightly."
        )


def write_kriging(model: Kriging) -> Plain:
    runs = model._runs
    content = write_runs(runs) | {
        "trend": write_trend(model.trend, runs),
        "correlation": write_correlation(model.correlation),
        "method": str(model.method),
        "variance": plain(model.variance),
        "noise": "estimated" if runs.noise is None else plain(model.noise),
        "nugget": plain(model._nugget if np.ptp(model._nugget) else np.max(model._nugget)),
        "jitter": plain(model.jitter),
        "log_likelihood": plain(model.log_likelihood),
    }
    if model.gradients is not None:
        content["gradients"] = plain(model.gradients)
    if isinstance(model, FlatKriging):
        content["log_sd"] = plain(model._log_sd)
    if isinstance(model, QualitativeKriging):
        content["levels"] = [
            {"column": int(j), "labels": [write_label(label) for label in labels]}
            for j, labels in model._labels.items()
        ]
    if isinstance(model, BlindKriging):
        content |= {"terms_tried": list(model.terms_tried), "errors": plain(model.errors)}
    return content


def read_kriging(record: Record) -> Kriging:
    X, y, correlation, noise = _ingredients(record)
    record.require(not qualitative_columns(X, correlation), "correlation", "be for numeric inputs")
    trend = record.record("trend")
    if trend["kind"] != "effects":
        degree = read_degree(trend)
        return _solved(record, prepare(X, y, degree, noise), correlation, degree)
    effects = effects_around(X, trend.integers("degrees", (None, X.shape[1]), below=3))
    return _solved(record, with_effects(X, y, effects, noise), correlation, effects)


def read_blind(record: Record) -> BlindKriging:
    record.record("trend").text("kind", ["effects"])
    model, errors = read_kriging(record), record.array("errors", (None,), 0, np.inf, "[]")
    state = {field.name: getattr(model, field.name) for field in fields(Kriging)}
    tried = record.texts("terms_tried", len(errors))
    return BlindKriging(**state, terms_tried=tried, errors=tuple(errors.tolist()))


def read_with_gradients(record: Record) -> Kriging:
    X, y, correlation, noise = _ingredients(record)
    degree, gradients = read_degree(record.record("trend")), record.array("gradients", X.shape)
    runs = prepare_with_gradients(X, y, gradients, degree, noise, correlation)
    return _solved(record, runs, correlation, degree)


def read_qualitative(record: Record) -> QualitativeKriging:
    X, y, correlation, noise = _ingredients(record)
    labels, degree = _read_levels(record, X), read_degree(record.record("trend"))
    runs = prepare_coded(X, y, degree, noise, labels)
    placed = qualitative_columns(X, correlation) == list(labels)
    placed = placed and placed_families(correlation, runs, labels) == [correlation]
    record.require(placed, "correlation", "have a cross-correlation on each qualitative input")
    return with_labels(_solved(record, runs, correlation, degree), labels)


def read_flat(record: Record) -> FlatKriging:
    X, y, correlation, noise = _ingredients(record)
    theta, degree = _gaussian_rates(correlation), read_degree(record.record("trend"))
    record.require(theta is not None, "correlation", "be Gaussian")
    record.require(record["noise"] == 0, "noise", "be 0")
    runs = named_runs(record, prepare(X, y, degree, noise))
    start = assemble(runs, Estimate(correlation, 0.0, None), degree, record.text("method", METHODS))
    try:
        assert theta is not None
        # With room to spare, so that other rounding cannot tip a saved model over the budget.
        model = _by_series(start, theta, None, 2 * FULL_BUDGET)
    except OutOfReach as reason:
        raise ValueError(f"The power series cannot be used, because {reason}.") from None
    variance, log_sd = (
        record.number("variance", 0, np.inf, "[]"),
        record.number("log_sd", ends="[)"),
    )
    record.require(np.isclose(np.exp(2 * log_sd), variance, atol=1e-300), "log_sd", "suit variance")
    log_likelihood = record.number("log_likelihood", ends="[]")
    return replace(model, variance=variance, log_likelihood=log_likelihood, _log_sd=log_sd)


def _ingredients(record: Record) -> tuple[Array, Array, Correlation, Any]:
    X, y = read_data(record)
    noise = "fit" if record["noise"] == "estimated" else _per_run(record, "noise", len(y))
    return X, y, read_correlation(record.record("correlation"), X), noise


def _per_run(record: Record, key: str, n: int) -> Array | float:
    if isinstance(record[key], list):
        return record.array(key, (n,), 0, np.inf, "[)")
    return record.number(key, 0, np.inf, "[)")


def _solved(record: Record, runs: Runs, correlation: Correlation, trend: Trend) -> Kriging:
    runs, jitter = named_runs(record, runs), read_jitter(record)
    variance = record.number("variance", 0, np.inf, "[)")
    nugget = _per_run(record, "nugget", len(runs.y))
    if runs.noise is None:
        record.require(np.ndim(nugget) == 0, "nugget", "be one number")
    else:
        agrees = np.allclose(variance * nugget, runs.noise, rtol=1e-9, atol=1e-300)
        record.require(agrees, "nugget", "be noise / variance")
    estimate, method = Estimate(correlation, nugget, None), record.text("method", METHODS)
    model = assemble(runs, estimate, trend, method, jitter)
    record.require(np.isfinite(model._solution.weights).all(), "y", "give finite predictions")
    compare_jitter(jitter, model.jitter)
    return replace(
        model,
        variance=variance,
        noise=float(variance * nugget) if runs.noise is None else model.noise,
        log_likelihood=record.number("log_likelihood", ends="[]"),
    )


def _read_levels(record: Record, X: Array) -> Labels:
    labels: Labels = {}
    for each in record.records("levels"):
        j = int(each.integers("column", (), below=X.shape[1]))
        each.require(j > max(labels, default=-1), "column", "come after the one before")
        labels[j] = tuple(read_label(x, f"{each.where}.labels") for x in each.items("labels"))
        each.require(len(set(labels[j])) == len(labels[j]), "labels", "all differ")
        coded = np.array_equal(np.unique(X[:, j]), np.arange(len(labels[j])))
        each.require(coded, "labels", f"match the codes 0, 1, ... in column {j} of X")
    return labels
