"""One run of someone's own simulator: how it is called, and what counts as a result."""

import inspect
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from dace._base.checks import (
    as_choice,
    as_finite,
    as_inputs,
    as_numbers,
    as_points,
    categorical_columns,
    column_label,
    column_names,
    frozen,
    listed,
)
from dace._base.types import Array, Names
from dace.ch1_experiments.simulator import Simulator, _unit_values

Outcome: TypeAlias = Array | str  # a run's output, or the reason why it has none
Task: TypeAlias = Callable[[], Outcome]

WAYS = {
    "arguments": "one argument for each input",
    "row": "the inputs of one run, as a flat array or a data frame's row",
    "array": "a (1, d) array or data frame, for which it must return one row of outputs",
}
LONGEST_REASON = 500


@dataclass(frozen=True, eq=False)
class Plan:
    """A checked design, and the way to call the simulator on it."""

    function: Callable[..., Any]
    takes: str
    design: Any  # our own copy of X
    passed: Any  # the same, in the form from which the function's arguments are cut
    names: Names | None
    points: list[tuple[Any, ...]]  # each run's inputs as plain Python values

    def task(self, row: int) -> Task:
        """The run as a function of no arguments, which can be sent to another process."""
        rows = getattr(self.passed, "iloc", self.passed)
        if self.takes == "array":
            call = partial(self.function, rows[row : row + 1].copy())
        elif self.takes == "row":
            call = partial(self.function, rows[row].copy())
        elif self.names is None:
            call = partial(self.function, *self.points[row])
        else:
            call = partial(self.function, **dict(zip(self.names, self.points[row], strict=True)))
        return partial(attempt, call, self.takes)


def as_plan(simulator: Any, X: Any, takes: str | None) -> Plan:
    if not callable(simulator):
        raise TypeError(
            f"simulator must be a function, not a {type(simulator).__name__}. "
            "The order of the arguments is evaluate(simulator, X)."
        )
    if takes is not None:
        as_choice(takes, "takes", tuple(WAYS))
    design = _own_copy(X)
    owner = getattr(simulator, "__self__", simulator)  # so that model.gradient counts too
    ours = isinstance(owner, Simulator) or (hasattr(owner, "predict") and hasattr(owner, "X"))
    if ours and takes not in (None, "array"):
        raise ValueError(f"A {type(owner).__name__} takes an array, so leave out takes={takes!r}.")
    if isinstance(owner, Simulator):
        names = owner.input_names
        passed = as_points(design, len(names), names)
        function = partial(_quietly, owner.function) if simulator is owner else simulator
        return Plan(function, "array", design, passed, names, _plain(passed))
    labels = column_names(X, "X") or column_names(design, "X")
    if ours:
        simulator(design[:0])  # an emulator checks the columns, even of no points
    way = "array" if ours else _way(simulator, design.shape[1], labels, takes)
    return Plan(simulator, way, design, design, labels, _plain(design))


def _own_copy(X: Any) -> Any:
    """A data frame keeps its names, categories and whole numbers; anything else becomes floats."""
    if not hasattr(X, "iloc") or not X.size:
        return frozen(as_inputs(X))
    frame = X.to_frame() if X.ndim == 1 else X
    names, qualitative = column_names(frame, "X"), categorical_columns(frame)
    numeric = [j for j in range(frame.shape[1]) if j not in qualitative]
    as_finite(frame.iloc[:, numeric], "X", names and tuple(names[j] for j in numeric))
    for j in qualitative:
        if len(missing := np.flatnonzero(frame.iloc[:, j].isna())):
            raise ValueError(
                f"X has no level in {column_label(j, names)} at row {listed(missing)} (counting "
                "from 0). Repair or remove those runs."
            )
    return frame.copy()


def _plain(design: Any) -> list[tuple[Any, ...]]:
    if hasattr(design, "iloc"):  # column by column, or whole numbers would become floats
        columns = [design.iloc[:, j].tolist() for j in range(design.shape[1])]
        return list(zip(*columns, strict=True))
    return list(map(tuple, design.tolist()))


def _way(function: Callable[..., Any], d: int, names: Names | None, takes: str | None) -> str:
    """How to call the function: as asked, or as its parameters suggest. It must be able to."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions need not have one
        return takes or "row"

    def accepts(*args: Any, **keywords: Any) -> bool:
        try:
            signature.bind(*args, **keywords)
        except TypeError:
            return False
        return True

    whole = accepts(None)
    separate = accepts(**dict.fromkeys(names)) if names else accepts(*[None] * d)
    if takes is None and whole and separate and not names and d > 1:
        # In f(x, tolerance=0.01) the second input would silently become the tolerance, and
        # in f(a, b=1) the whole run would silently become a.
        raise TypeError(
            f"simulator{signature} could take a run as one argument or as {d}. "
            'Say which, with takes="row" or takes="arguments".'
        )
    way = takes or ("arguments" if separate and (names or not whole) else "row")
    if takes is None and way == "row" and names and set(names) & set(signature.parameters):
        whole = len(signature.parameters) == 1  # else it seems to want the inputs by name
    if not (separate if way == "arguments" else whole):
        columns = f"the columns {listed(names)}" if names else f"{d} column{'s' * (d > 1)}"
        raise TypeError(
            f"simulator{signature} does not match X, which has {columns}. It needs either a "
            f"parameter for each column{', of the same name' if names else ''} "
            '(takes="arguments") or a single one for the whole run (takes="row"). Fix any other '
            "parameters with functools.partial."
        )
    return way


def _quietly(function: Callable[[Array], Array], X: Array) -> Array:
    with np.errstate(all="ignore"):  # a NaN is recorded as a failure
        return function(X)


def attempt(call: Callable[[], Any], takes: str) -> Outcome:
    """Make a run. An error comes back as text, which any executor can carry."""
    try:
        returned = call()
    except (Exception, SystemExit) as error:
        return reason_for(error)
    try:
        output = np.array(as_numbers(returned, "The output"))  # the simulator may reuse its array
    except Exception:
        output = np.empty(0)
    if returned is None or not output.size:
        return f"returned {reprlib.repr(returned)}, which is not a number or an array of numbers"
    if takes == "array":
        if output.shape[:1] != (1,):
            return f"returned shape {output.shape} for one run, instead of (1,) or (1, outputs)"
        output = output[0]
    if not np.isfinite(output).all():
        what = "NaN" if np.isnan(output).any() else "infinity"
        count = np.sum(~np.isfinite(output))
        return f"returned {what}" + f" in {count} of {output.size} outputs" * (output.size > 1)
    return frozen(output.reshape(()) if output.size == 1 else output)


def reason_for(error: BaseException) -> str:
    """An error on one line. For a program run by `subprocess`, its last complaint is added."""
    text = _shortened(f"{type(error).__name__}: {error}".removesuffix(": "))
    complaint = getattr(error, "stderr", None)
    if isinstance(complaint, bytes):
        complaint = complaint.decode(errors="replace")
    if isinstance(complaint, str) and complaint.strip():
        text += " " + _shortened(complaint.strip().splitlines()[-1])
    return text


def _shortened(text: str) -> str:
    line = " ".join(text.split())
    return line if len(line) <= LONGEST_REASON else line[:LONGEST_REASON] + "..."


def name_of(simulator: Any) -> str:
    """What a checkpoint knows a simulator by. Checkpoints hold it, so it must never change."""
    if isinstance(simulator, Simulator):
        rescaled = getattr(simulator.function, "func", None) is _unit_values
        return str(simulator.name) + " on the unit cube" * rescaled
    if isinstance(simulator, partial):
        settings = [_setting(value) for value in simulator.args]
        settings += [
            f"{key}={_setting(value)}" for key, value in sorted(simulator.keywords.items())
        ]
        return f"{name_of(simulator.func)}({', '.join(settings)})"
    if isinstance(getattr(simulator, "__self__", None), Simulator):
        return f"{name_of(simulator.__self__)}.{simulator.__name__}"
    return getattr(simulator, "__name__", type(simulator).__name__)


def _setting(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    return repr(value) if value is None or isinstance(value, int | float | str) else "..."
