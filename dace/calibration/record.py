"""A calibration as plain data."""

from dataclasses import replace
from typing import Any

import numpy as np

from dace._base.checks import frozen
from dace._base.inputs import LARGEST
from dace._base.types import Array, Names
from dace._store import registry
from dace._store.records import Plain, Record, plain, unsaveable
from dace.calibration.density import Code
from dace.calibration.draw import Draw, at_least_one_column
from dace.ch2_processes.saving import read_correlation, write_correlation
from dace.ch3_prediction.emulator import Emulator
from dace.ch4_bayes.convergence import SHORTEST_CHAIN, read_mixing, write_mixing

# In a record of the kind "calibration", emulators of these kinds were taken to be exact, and must
# load as they were fitted. A calibration that allows for their errors has a kind of its own.
EXACT = ("composite kriging", "treed kriging", "posterior", "calibration")
WITH_ERRORS = "calibration with errors"


def write_calibration(result: Any) -> Plain:
    code = result._code
    if not isinstance(code.simulator, Emulator):
        name = getattr(code.simulator, "__name__", type(code.simulator).__name__)
        raise unsaveable(
            f"it calibrates {name}, which is code and not a dace emulator",
            "Calibrate an emulator of it, from dace.fit, or keep the arrays in draws.",
        )
    simulator, names = registry.write(code.simulator), result.inputs.given_names
    differs = code.emulator is not None and simulator["kind"] in EXACT
    return write_mixing(result) | {
        "kind": WITH_ERRORS if differs else "calibration",
        "simulator": simulator,
        "parameter_columns": code.parameters.tolist(),
        "matched_names": list(names) if names else None,
        "X": plain(result.X),
        "y": plain(result.y),
        "noise": plain(result._noise),
        "draws": [{"name": name, "values": plain(x)} for name, x in result.draws.items()],
        "components": [
            {
                "parameters": plain(draw.parameters),
                "discrepancy_sd": plain(draw.discrepancy_sd),
                "noise_factor": plain(draw.noise_factor),
                "correlation": write_correlation(draw.correlation),
            }
            for draw in result._kept
        ],
    }


def read_calibration(record: Record) -> dict[str, Any]:
    """The fields of a `Calibration`."""
    simulator = registry.read(record.record("simulator"))
    record.require(simulator.y.ndim == 1, "simulator", "have one output")
    exact = record["kind"] != WITH_ERRORS and record["simulator"]["kind"] in EXACT
    names = simulator.input_names
    columns = record.integers("parameter_columns", (None,), below=len(names))
    record.require(len(set(columns)) == len(columns), "parameter_columns", "all differ")
    code = Code(
        simulator,
        np.setdiff1d(np.arange(len(names)), columns),
        columns,
        None if exact else simulator,
    )
    inputs, unknown = (tuple(names[j] for j in part) for part in (code.controls, columns))
    y = record.array("y", (None,), -LARGEST, LARGEST, "[]")
    X = record.array("X", (len(y), len(inputs)), -LARGEST, LARGEST, "[]")
    kept = tuple(
        Draw(
            each.array("parameters", (len(columns),), -LARGEST, LARGEST, "[]"),
            each.number("discrepancy_sd", 0, 1e150, "[)"),
            each.number("noise_factor", 0, 1e150, "[)"),
            read_correlation(each.record("correlation"), at_least_one_column(X)),
        )
        for each in record.records("components")
    )
    named = record["matched_names"] is not None
    matched = record.names("matched_names", len(inputs)) if named else None
    return dict(
        X=X,
        y=y,
        input_names=matched or inputs,
        parameter_names=unknown,
        draws=_read_draws(record, unknown),
        **read_mixing(record),
        _code=code,
        inputs=replace(simulator.inputs.only(code.controls), given_names=matched),
        _noise=record.array("noise", y.shape, 0, 1e300, "[)"),
        _kept=kept,
    )


def _read_draws(record: Record, parameters: Names) -> dict[str, Array]:
    draws: dict[str, Array] = {}
    shape: tuple[int | None, ...] = (None, None)
    for each in record.records("draws"):
        values = each.array("values", shape, -1e150, 1e150)
        each.require(values.shape[1] >= SHORTEST_CHAIN, "values", "hold longer chains")
        draws[each.text("name")], shape = frozen(values), values.shape
    record.require(set(parameters) <= set(draws), "draws", "include every parameter")
    return draws
