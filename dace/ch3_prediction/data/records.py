"""Prepared runs as plain data. Tags and keys are format 1, and never change.

A file holds the runs, the settings and the estimates. Whatever follows from them by linear
algebra, beta included, is computed again, by the very steps that `fit` ends with.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from dace._base.messages import warn
from dace._base.types import Array
from dace._store.records import Plain, Record, unsaveable
from dace._store.runs import write_runs
from dace.ch3_prediction.data.bases import Effects, effects_around
from dace.ch3_prediction.data.runs import Runs
from dace.ch3_prediction.solvers.least_squares import MOST_JITTER


def write_prepared(runs: Runs) -> Plain:
    content = write_runs(runs.inputs, runs.X, runs.y)
    return content | {"rows": runs.rows.tolist(), "trend": _write_trend(runs.trend)}


def with_saved_rows(record: Record, runs: Runs) -> Runs:
    """The prepared runs, under the row numbers that they were first given with."""
    record.require(len(runs.X) == len(record["X"]), "X", "not repeat a run that has no noise")
    return replace(runs, rows=record.integers("rows", (len(runs.X),)))


def _write_trend(trend: Any) -> Plain:
    if isinstance(trend, Effects):
        return {"kind": "effects", "degrees": trend.degrees.tolist()}
    if callable(trend):
        raise unsaveable(
            f"its trend is the function {getattr(trend, '__name__', type(trend).__name__)}",
            "Give the trend as a polynomial's degree, or keep the runs and fit again with "
            "correlation=model.correlation, which leaves little or nothing to search for.",
        )
    return {"kind": "zero"} if trend is None else {"kind": "polynomial", "degree": int(trend)}


def read_trend(record: Record, X: Array) -> Any:
    trend = record.record("trend")
    kind = trend.kind({kind: kind for kind in ("zero", "polynomial", "effects")})
    if kind == "effects":
        return effects_around(X, trend.integers("degrees", (None, X.shape[1]), below=3))
    return int(trend.integers("degree", ())) if kind == "polynomial" else None


def read_jitter(record: Record) -> float:
    return record.number("jitter", 0, MOST_JITTER, "[)")


def compare_jitter(saved: float, needed: float) -> None:
    if needed > saved:
        warn(
            f"The model was saved with jitter {saved:.1e}, but rounding differs here and its "
            f"correlation matrix needs {needed:.1e}. Predictions may differ slightly."
        )


def read_per_run(record: Record, key: str, n: int) -> Array | float:
    if isinstance(record[key], list):
        return record.array(key, (n,), 0, np.inf, "[)")
    return record.number(key, 0, np.inf, "[)")
