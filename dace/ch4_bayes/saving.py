"""Posteriors and calibrations as plain data, and `load`, which reads an emulator of any kind."""

from typing import Any

import numpy as np

from dace._base.checks import frozen
from dace._base.types import Array, Names
from dace._store.model_file import FilePath, as_path, read_model
from dace._store.records import Plain, Record, plain, unsaveable
from dace.calibration.density import Code
from dace.calibration.result import Calibration, Draw, at_least_one_column
from dace.ch2_processes import Correlation
from dace.ch2_processes.saving import read_correlation, read_family, write_correlation
from dace.ch3_prediction.data.runs import LARGEST, Runs
from dace.ch3_prediction.estimation.objective import Estimate
from dace.ch3_prediction.saveable import Saveable
from dace.ch3_prediction.saving import EMULATORS, KRIGING, Kinds, read_emulator, write_emulator
from dace.ch4_bayes.convergence import SHORTEST_CHAIN
from dace.ch4_bayes.posterior import Posterior, _named_draws, _unknowns


def load(path: FilePath) -> Any:
    """The emulator that `model.save(path)` wrote, of the same class and with the same predictions.

    Nothing is estimated again: loading costs one factorisation for each correlation matrix. The
    file is data, so loading runs no code from it. Every later release reads it too.

    Parameters
    ----------
    path : the file's name.

    Raises
    ------
    ValueError
        If the file is cut short, damaged, of a newer format, or not a saved model.
    """
    content = read_model(path)
    try:
        with np.errstate(all="ignore"):  # values that overflow are caught by what they lead to
            return read_emulator(Record(content, "model"), KINDS)
    except (TypeError, ValueError, ArithmeticError, RecursionError) as error:
        cause = "It is nested too deeply." if isinstance(error, RecursionError) else error
        raise ValueError(f"{as_path(path)!r} does not hold a valid model. {cause}") from None


def _write_mixing(result: Posterior | Calibration) -> Plain:
    return {
        "r_hat": plain(result.r_hat),
        "effective_sample_size": plain(result.effective_sample_size),
    }


def _read_mixing(record: Record) -> dict[str, Any]:
    return {key: record.number(key, 0, np.inf, "[]") for key in ("r_hat", "effective_sample_size")}


def _write_posterior(posterior: Posterior) -> Plain:
    estimates, runs = posterior._estimates, posterior._runs
    variances = None
    if posterior._has_variance:
        variances = {
            "sampled": "variance" in posterior.draws,
            "unit": plain(runs.spread**2),  # multiplying it in would lose a last digit
            "multiples": plain([each.variance for each in estimates]),
        }
    return _write_mixing(posterior) | {
        "model": write_emulator(posterior._model),
        "family": write_correlation(posterior.correlation),
        "chains": len(next(iter(posterior.draws.values()))),
        "correlations": [write_correlation(each.correlation) for each in estimates],
        "nuggets": plain([each.nugget for each in estimates]) if runs.noise is None else None,
        "variances": variances,
    }


def _read_posterior(record: Record) -> Posterior:
    numeric = [tag for tag in KRIGING if tag != "qualitative kriging"]
    model = read_emulator(record.record("model"), KINDS, *numeric)
    family, chains = read_family(record.record("family")), int(record.integers("chains", ()))
    correlations = [read_correlation(each, model.X) for each in record.records("correlations")]
    members = all(_is_member(each, family) for each in correlations)
    record.require(members, "correlations", "all be members of the family")
    total = len(correlations)
    even = chains and total % chains == 0 and total // chains >= SHORTEST_CHAIN
    record.require(even, "chains", f"divide the draws into chains of {SHORTEST_CHAIN} or more")
    estimates = tuple(map(Estimate, correlations, *_read_sizes(record, model._runs, total)))
    sampled = record["variances"] is not None and record.record("variances").flag("sampled")
    named = {tuple(_unknowns(family, each, model.input_names)) for each in correlations}
    record.require(len(named) == 1, "correlations", "all have parameters of the same shapes")
    draws = _named_draws(family, estimates, model, chains, sampled)
    record.require(draws, "family", "leave something to sample")
    record.require(np.isfinite(list(draws.values())).all(), "correlations", "be finite")
    return Posterior(family, draws, **_read_mixing(record), _model=model, _estimates=estimates)


def _is_member(correlation: Any, family: Any) -> bool:
    if not isinstance(family, Correlation):
        return family is None or np.array_equal(correlation, family)
    return type(correlation) is type(family) and all(
        _is_member(getattr(correlation, name), given)
        for name, given in family._parameters().items()
    )


def _read_sizes(record: Record, runs: Runs, total: int) -> tuple[list[Any], list[Any]]:
    """Each draw's nugget and variance, as `Estimate` has them."""
    variances: list[Any] = [None] * total
    if record["variances"] is not None:
        part = record.record("variances")
        rescaling = part.number("unit", 0) / runs.spread**2  # 1, but for rounding
        relative = part.array("multiples", (total,), 0) * rescaling
        moderate = (relative > 1 / LARGEST) & (relative < LARGEST)
        part.require(moderate.all(), "multiples", "give variances on the scale of y")
        variances = relative.tolist()
    if runs.noise is None:
        return record.array("nuggets", (total,), 0, LARGEST, "[)").tolist(), variances
    if not runs.noise.any():
        return [0.0] * total, variances
    record.require(record["variances"] is not None, "variances", "be there if the noise is known")
    return [runs.noise / runs.spread**2 / variance for variance in variances], variances


def _write_calibration(result: Calibration) -> Plain:
    code = result._code
    if not isinstance(code.simulator, Saveable):
        name = getattr(code.simulator, "__name__", type(code.simulator).__name__)
        raise unsaveable(
            f"it calibrates {name}, which is code and not a dace emulator",
            "Calibrate an emulator of it, from dace.fit, or keep the arrays in draws.",
        )
    return _write_mixing(result) | {
        "simulator": write_emulator(code.simulator, KINDS),
        "parameter_columns": code.parameters.tolist(),
        "matched_names": None if not result._names else list(result._names),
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


def _read_calibration(record: Record) -> Calibration:
    simulator = read_emulator(record.record("simulator"), KINDS)
    names = simulator.input_names
    columns = record.integers("parameter_columns", (None,), below=len(names))
    record.require(len(set(columns)) == len(columns), "parameter_columns", "all differ")
    code = Code(simulator, np.setdiff1d(np.arange(len(names)), columns), columns)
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
    code.mean(X[:1], kept[0].parameters[None])  # which refuses a simulator of several outputs
    named = record["matched_names"] is not None
    matched = record.names("matched_names", len(inputs)) if named else None
    return Calibration(
        X=X,
        y=y,
        input_names=matched or inputs,
        parameter_names=unknown,
        draws=_read_draws(record, unknown),
        **_read_mixing(record),
        _code=code,
        _names=matched,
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


KINDS: Kinds = EMULATORS | {
    "posterior": (Posterior, _write_posterior, _read_posterior),
    "calibration": (Calibration, _write_calibration, _read_calibration),
}
