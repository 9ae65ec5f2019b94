"""A solved kriging model as plain data, and the same model again from that data."""

from dataclasses import replace
from typing import Any

import numpy as np

from dace._base.inputs import Inputs
from dace._store.records import Plain, Record, plain
from dace._store.runs import read_runs
from dace.ch2_processes import Correlation
from dace.ch2_processes.saving import read_correlation, write_correlation
from dace.ch3_prediction.data.gradients import prepare_with_gradients
from dace.ch3_prediction.data.levels import placed_families, qualitative_columns
from dace.ch3_prediction.data.records import (
    compare_jitter,
    read_jitter,
    read_per_run,
    read_trend,
    with_saved_rows,
    write_prepared,
)
from dace.ch3_prediction.data.runs import Runs, prepare
from dace.ch3_prediction.estimation.estimate import solve
from dace.ch3_prediction.estimation.objective import Estimate
from dace.ch3_prediction.estimation.settings import METHODS, Settings, read_settings
from dace.ch3_prediction.solvers.cholesky import CholeskySolver


def write_solver(solver: CholeskySolver, settings: Settings) -> Plain:
    def per_run(values: Any) -> Any:
        return plain(values if np.ptp(values) else np.max(values))

    runs = solver.runs
    return write_prepared(runs) | {
        "correlation": write_correlation(solver.correlation),
        "method": str(settings.method),
        "noise": "estimated" if runs.noise is None else per_run(runs.noise),
        "nugget": per_run(solver.nugget),
        "settings": settings.record(),
    }


def read_ingredients(record: Record) -> tuple[Runs, Correlation, Settings]:
    (X, y), kind = read_runs(record), record["kind"]
    noise = "fit" if record["noise"] == "estimated" else read_per_run(record, "noise", len(y))
    correlation = read_correlation(record.record("correlation"), X.points)
    trend, placed = read_trend(record, X.points), qualitative_columns(X.points, correlation)
    if kind == "qualitative kriging":
        record.require(X.labels, "levels", "be there")
        inputs = Inputs(X.points.shape[1], X.names, X.labels)
        suits = placed == list(X.labels) and placed_families(correlation, inputs) == [correlation]
        record.require(suits, "correlation", "have a cross-correlation on each qualitative input")
    else:
        record.require(not placed and not X.labels, "correlation", "be for numeric inputs")
    runs: Runs
    if kind == "gradient kriging":
        gradients = record.array("gradients", X.points.shape, missing=True)
        runs = prepare_with_gradients(X, y, gradients, trend, noise, correlation)
    else:
        runs = prepare(X, y, trend, noise)
    settings = read_settings(record, correlation, record.text("method", METHODS))
    return with_saved_rows(record, runs), correlation, settings


def read_solver(record: Record) -> tuple[CholeskySolver, Settings]:
    runs, correlation, settings = read_ingredients(record)
    variance, jitter = record.number("variance", 0, np.inf, "[)"), read_jitter(record)
    nugget = read_per_run(record, "nugget", len(runs.y))
    if runs.noise is None:
        record.require(np.ndim(nugget) == 0, "nugget", "be one number")
    else:
        agrees = np.allclose(variance * nugget, runs.noise, rtol=1e-9, atol=1e-300)
        record.require(agrees, "nugget", "be noise / variance")
    solver = solve(runs, Estimate(correlation, nugget, None), settings.method, jitter)
    record.require(np.isfinite(solver.solution.weights).all(), "y", "give finite predictions")
    compare_jitter(jitter, solver.factors.jitter)
    log_likelihood = record.number("log_likelihood", ends="[]")
    return replace(solver, variance=variance, log_likelihood=log_likelihood), settings
