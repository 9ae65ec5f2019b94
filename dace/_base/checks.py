"""Argument checks. Each returns a clean value or raises an error that names the cause."""

import numbers
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from dace._base.labels import (
    categorical_columns,
    column_names,
    default_names,
    matched_columns,
    matched_rows,
)
from dace._base.messages import column_label, listed
from dace._base.types import Array, Names, Seed

MAX_ENTRIES = 2**28  # 2 GiB of float64 in any one array
MAX_RUNS = 2**14  # the side of a square matrix of that size
MAX_SIZE = 1e150  # of a coordinate, so that it can be squared


def frozen(values: Any) -> Array:
    """A read-only copy, so that neither we nor the caller can change the other's data."""
    copy = np.array(values, dtype=float, order="C")
    copy.flags.writeable = False
    return copy


def refuse_categories(table: Any, name: str) -> None:
    """Categories that happen to be numbered must not pass for numbers."""
    for j in categorical_columns(table):
        raise TypeError(
            f"{name} is categorical in {column_label(j, column_names(table, name))}, but this "
            "method needs numeric inputs. Use dace.fit, which takes qualitative ones, or work "
            "on one level at a time. If the levels are quantities, convert with .astype(float)."
        )


def _text_advice(text: str) -> str:
    text, read = text.strip(" "), "read it with pandas.read_csv(..., {})."
    grouped = re.fullmatch(
        r"[-+]?[1-9]\d{0,2}(([,.' \xa0\u202f])\d{3}(?:\2\d{3})*)([.,]\d+)?", text
    )
    if grouped and not _reads_as_number(text):
        thousands = f"thousands={grouped[2]!r}"
        if grouped[3] and grouped[3][0] == ",":
            return "The file may use decimal commas: " + read.format(f"{thousands}, decimal=','")
        if text.count(",") != 1 or grouped[3]:
            return "The file may mark thousands: " + read.format(thousands)
        return (
            f"If that is {text.replace(',', '')}, the file marks thousands: "
            f"{read.format(thousands)} If it is {text.replace(',', '.')}, it uses decimal commas: "
            "pass decimal=',' instead."
        )
    if re.fullmatch(r"[-+]?[\d.]*\d,\d+([eE][-+]?\d+)?", text):
        return "The file may use decimal commas: " + read.format("decimal=','")
    if ";" in text or "\t" in text:
        return "The file may use another separator: " + read.format("sep=...")
    if _reads_as_number(text):
        return "These are numbers stored as text: convert them with .astype(float)."
    return "Leave out label columns, and replace words that mark failed runs."


def _reads_as_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _from_objects(cells: np.ndarray, name: str, names: Names | None) -> Array:
    """Convert cell by cell, so that an error can say which cell is not a number."""
    texts = [(at, cell) for at, cell in np.ndenumerate(cells) if isinstance(cell, str | bytes)]
    if texts:
        # One word turns its whole column into text, so the word is the cell to show.
        at, text = next((pair for pair in texts if not _reads_as_number(pair[1])), texts[0])  # type: ignore[arg-type]
        where = f" in {column_label(at[1], names)}" if len(at) == 2 else ""
        row = f" at row {at[0]}" if at else ""
        advice = _text_advice(str(text))
        if name == "X":
            advice += ' To fit a qualitative input, give a data frame column .astype("category").'
        raise TypeError(f"{name} holds text{where}, such as {str(text)!r}{row}. {advice}")
    values = np.empty(cells.shape)
    for at, cell in np.ndenumerate(cells):
        try:
            values[at] = np.nan if cell is None or str(cell) == "<NA>" else float(cell)
        except (TypeError, ValueError):
            where = f" in {column_label(at[1], names)}" if len(at) == 2 else ""
            kind = type(cell).__name__
            raise TypeError(f"{name} must hold real numbers, but has a {kind}{where}.") from None
    return values


def as_numbers(values: Any, name: str, names: Names | None = None) -> Array:
    """Any array-like of real numbers as float64. Missing values become NaN."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"The rows of {name} differ in length; make them all the same.") from None
    if array.dtype.kind in "OUS":
        return _from_objects(np.asarray(values, dtype=object), name, names)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}.")
    return array.astype(float, copy=False)


def as_finite(values: Any, name: str, names: Names | None = None) -> Array:
    array = as_numbers(values, name, names)
    finite = np.isfinite(array)
    if finite.all():
        return array
    if array.ndim == 0:
        raise ValueError(f"{name} must be finite, not {array}.")
    if array.ndim == 2 and len(array) > 1 and finite.any() and not finite.any(axis=0).all():
        empty = column_label(int(finite.any(axis=0).argmin()), names)
        raise ValueError(
            f"{name} has NaN or infinite values in every row of {empty}. Leave that column out; "
            "a separator at the end of each line of a file makes one."
        )
    rows = np.flatnonzero(~finite.reshape(len(array), -1).all(axis=1))
    raise ValueError(
        f"{name} has NaN or infinite values in row{'s' * (len(rows) > 1)} {listed(rows, 30)} "
        "(counting from 0). Repair or remove them; nothing is dropped for you."
    )


def as_inputs(X: Any, name: str = "X") -> Array:
    """Runs as an (n, d) array. A flat array is n runs of one input."""
    refuse_categories(X, name)
    array = as_finite(X, name, column_names(X, name))
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(
            f"{name} must have shape (runs, inputs) with at least one of each, not {array.shape}."
        )
    runs = array.reshape(len(array), -1)
    if max(runs.max(), -runs.min()) > MAX_SIZE:
        row, column = np.argwhere(np.abs(runs) > MAX_SIZE)[0]
        raise ValueError(
            f"{name} is {runs[row, column]:g} in row {row}, too large to compute with. If that "
            "marks a missing value, remove the row."
        )
    return runs


def as_points(X: Any, d: int, names: Names | None = None, name: str = "X") -> Array:
    """Points with a known number of inputs as an (m, d) array, where m may be zero."""
    X = matched_columns(X, d, names, name)
    array = as_finite(X, name, column_names(X, name))
    if array.ndim < 2 and (d == 1 or array.size in (0, d)):
        return array.reshape(-1, d)
    if array.ndim != 2 or array.shape[1] != d:
        advice = " Is it transposed?" if array.ndim == 2 and len(array) == d else ""
        raise ValueError(
            f"{name} has shape {array.shape}, but shape (points, {d}) is needed: "
            f"one row for each point and one column for each input.{advice}"
        )
    return array


def as_runs(X: Any, y: Any) -> tuple[Array, Array, Names | None]:
    """Inputs (n, d), outputs (n,) and the inputs' names if they have any."""
    refuse_categories(X, "X")
    names, y = column_names(X, "X"), matched_rows(X, y, "y")
    inputs, outputs = as_finite(X, "X", names), as_finite(y, "y", column_names(y, "y"))
    shapes = f"X has shape {inputs.shape} and y has shape {outputs.shape}"
    if inputs.size == 0 or inputs.ndim not in (1, 2) or outputs.ndim not in (1, 2):
        raise ValueError(f"{shapes}, but shapes (runs, inputs) and (runs,) are needed, not empty.")
    if len(inputs) != len(outputs):
        transposed = inputs.ndim == 2 and inputs.shape[1] == len(outputs)
        advice = "X looks transposed: pass X.T." if transposed else "Give one output for each run."
        raise ValueError(f"{shapes}, but both need one row for each run. {advice}")
    if outputs.size != len(outputs):
        raise ValueError(
            f"y has {outputs.shape[1]} columns, but a model has one output. For a multi-output "
            "fit, use dace.models.fit_outputs(X, y)."
        )
    return inputs.reshape(len(inputs), -1), outputs.reshape(-1), names


def fitted_names(model: Any) -> Names | None:
    """The names of the inputs that an emulator was fitted to; None if they had none."""
    if hasattr(model, "inputs"):
        return model.inputs.given_names
    names = getattr(model, "input_names", None)
    return None if names is None or names == default_names(len(names)) else names


def emulator_advice(value: Any) -> str:
    """What to pass in place of a result that holds emulators of one output, but is not one."""
    if hasattr(value, "output_names"):
        return f" Pass the emulator of one output, such as model.output({value.output_names[0]!r})."
    return (
        " Pass its model attribute." if hasattr(value, "steps") and hasattr(value, "model") else ""
    )


def in_range(values: Any, name: str, low: float, high: float, ends: str = "()") -> Array:
    """Numbers in an interval whose brackets are `ends`, such as "(]" for low < x <= high."""
    array = as_numbers(values, name)
    above = array >= low if ends[0] == "[" else array > low
    below = array <= high if ends[1] == "]" else array < high
    if not (above & below).all():
        bad = np.flatnonzero(~(above & below))[0]
        where = f" (entry {bad})" if array.ndim else ""
        raise ValueError(
            f"{name} must lie in {ends[0]}{low:g}, {high:g}{ends[1]}, "
            f"but is {array.flat[bad]:g}{where}."
        )
    return array


def as_number(value: Any, name: str, low: float, high: float, ends: str = "()") -> float:
    array = in_range(value, name, low, high, ends)
    if array.size != 1:
        raise ValueError(f"{name} must be a single number, not an array of shape {array.shape}.")
    return float(array.item())


def as_count(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    if most is not None and int(value) > most:
        raise ValueError(f"{name} must be at most {most:,}, not {int(value):,}.")
    return int(value)


def as_flag(value: Any, name: str) -> bool:
    """True or False. Python would take any text, "no" included, for True."""
    return bool(as_choice(value, name, (False, True)))


def is_list(value: Any) -> bool:
    """Whether this is a collection of items in order, and not text or a dictionary."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | Set)


def as_choice(value: Any, name: str, choices: Sequence[Any]) -> Any:
    if not np.isscalar(value) or value not in choices:
        raise ValueError(f"{name} must be one of {listed(map(repr, choices))}, not {value!r}.")
    return value


def as_generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be a seed (a whole number, 0 or more), a numpy Generator or None, "
            f"not {rng!r}."
        ) from None


def require_room(rows: int, columns: int, what: str) -> None:
    """Refuse, before allocating it, an array too large to work with."""
    if rows * columns > MAX_ENTRIES:
        raise ValueError(
            f"{what} would need a {rows:,} by {columns:,} array. The limit is {MAX_ENTRIES:,} "
            f"entries (2 GiB; {MAX_RUNS:,} by {MAX_RUNS:,} if square). Use fewer points."
        )
