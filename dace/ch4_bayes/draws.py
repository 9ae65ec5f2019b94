"""A posterior's draws of the parameters: under their names, and as plain data."""

from typing import Any

import numpy as np

from dace._base.checks import frozen
from dace._base.inputs import LARGEST
from dace._base.messages import listed
from dace._base.types import Array, Names
from dace._store.records import Plain, Record, plain
from dace.ch2_processes import Correlation
from dace.ch2_processes.qualitative.levels import Qualitative
from dace.ch2_processes.saving import read_correlation, write_correlation
from dace.ch3_prediction.data.runs import Runs
from dace.ch3_prediction.estimation.objective import Estimate
from dace.ch4_bayes.convergence import SHORTEST_CHAIN


def _unknowns(family: Correlation, draw: Correlation, inputs: Names) -> dict[str, float]:
    """The values in `draw` of what `family` leaves out, by name."""
    found: dict[str, float] = {}
    for name, given in family._parameters().items():
        value = getattr(draw, name)
        if isinstance(given, Correlation):
            columns = getattr(family, "columns", range(len(inputs)))
            inner = _unknowns(given, value, tuple(inputs[j] for j in columns))
            prefix = "" if name == "correlation" else f"{name}."
            found |= {prefix + key: x for key, x in inner.items()}
        elif name == "factors":
            for each, drawn, own in zip(given, value, inputs, strict=True):
                found |= _unknowns(each, drawn, (own,))
        elif given is None and isinstance(family, Qualitative):  # by the codes of the levels
            cells = (
                cell for cell in np.ndenumerate(value) if list(cell[0]) == sorted(set(cell[0]))
            )
            found |= {f"{name}[{listed([inputs[0], *at])}]": float(x) for at, x in cells}
        elif given is None and np.ndim(value):
            found |= {f"{name}[{label}]": x for label, x in zip(inputs, value, strict=True)}
        elif given is None:
            found[name] = value
    return found


def named_draws(
    family: Correlation, estimates: tuple[Estimate, ...], runs: Runs, chains: int, free: bool
) -> dict[str, Array]:
    rows = [_unknowns(family, estimate.correlation, runs.inputs.names) for estimate in estimates]
    columns: dict[str, Any] = {name: [row[name] for row in rows] for name in rows[0]}
    # An input that is constant in X is switched off, not sampled.
    columns = {name: x for name, x in columns.items() if len(set(x)) > 1} or columns
    if runs.noise is None:
        columns["noise / variance"] = [np.max(estimate.nugget) for estimate in estimates]
    elif free and estimates[0].variance is not None:
        columns["variance"] = runs.spread**2 * np.array([e.variance for e in estimates])
    return {name: frozen(np.reshape(x, (chains, -1))) for name, x in columns.items()}


def write_estimates(estimates: tuple[Estimate, ...], runs: Runs, sampled: bool) -> Plain:
    variances = None
    if estimates[0].variance is not None:
        variances = {
            "sampled": sampled,
            "unit": plain(runs.spread**2),  # multiplying it in would lose a last digit
            "multiples": plain([each.variance for each in estimates]),
        }
    return {
        "correlations": [write_correlation(each.correlation) for each in estimates],
        "nuggets": plain([each.nugget for each in estimates]) if runs.noise is None else None,
        "variances": variances,
    }


def read_estimates(
    record: Record, runs: Runs, family: Correlation
) -> tuple[tuple[Estimate, ...], dict[str, Array]]:
    """Each draw's estimates, and the same by name and chain."""
    chains = int(record.integers("chains", ()))
    correlations = [read_correlation(each, runs.X) for each in record.records("correlations")]
    members = all(_is_member(each, family) for each in correlations)
    record.require(members, "correlations", "all be members of the family")
    total = len(correlations)
    even = chains and total % chains == 0 and total // chains >= SHORTEST_CHAIN
    record.require(even, "chains", f"divide the draws into chains of {SHORTEST_CHAIN} or more")
    estimates = tuple(map(Estimate, correlations, *_read_sizes(record, runs, total)))
    sampled = record["variances"] is not None and record.record("variances").flag("sampled")
    named = {tuple(_unknowns(family, each, runs.inputs.names)) for each in correlations}
    record.require(len(named) == 1, "correlations", "all have parameters of the same shapes")
    draws = named_draws(family, estimates, runs, chains, sampled)
    record.require(draws, "family", "leave something to sample")
    record.require(np.isfinite(list(draws.values())).all(), "correlations", "be finite")
    return estimates, draws


def _is_member(correlation: Any, family: Any) -> bool:
    if isinstance(family, tuple) and isinstance(family[0], Correlation):
        return len(family) == len(correlation) and all(map(_is_member, correlation, family))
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
