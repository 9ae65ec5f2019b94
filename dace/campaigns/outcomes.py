"""What counts as the result of a run, and how the results of different runs are lined up."""

import reprlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from dace._base.checks import as_numbers, frozen
from dace._base.messages import listed
from dace._base.types import Array, Names

Labels: TypeAlias = tuple[Names | None, ...]  # for each axis, or () if no axis has any
LONGEST_REASON = 500


@dataclass(frozen=True, eq=False)
class Output:
    """The numbers that a run returned. `draws` identifies the random numbers that it used."""

    values: Array
    labels: Labels = ()
    draws: tuple[int, ...] = ()


Outcome: TypeAlias = Output | str  # a run's output, or the reason why it has none


def as_outcome(returned: Any, takes: str) -> Outcome:
    try:
        values, labels = _numbers_and_labels(returned)
    except Exception:
        values, labels = np.empty(0), []
    if returned is None or not values.size:
        return f"returned {reprlib.repr(returned)}, which is not a number or an array of numbers"
    if takes == "array":
        axis = int(isinstance(returned, Mapping))  # a dictionary has a column for each output
        if values.shape[axis : axis + 1] != (1,):
            return f"returned shape {values.shape} for one run, instead of (1,) or (1, outputs)"
        values = values.squeeze(axis)
        del labels[axis]
    if not np.isfinite(values).all():
        what = "NaN" if np.isnan(values).any() else "infinity"
        count = np.sum(~np.isfinite(values))
        return f"returned {what}" + f" in {count} of {values.size} outputs" * (values.size > 1)
    if values.size == 1:
        values, labels = values.reshape(()), [next(filter(None, labels), None)]
    return Output(frozen(values), tuple(labels) if any(labels) else ())


def _numbers_and_labels(returned: Any) -> tuple[Array, list[Names | None]]:
    """A dictionary, a Series or a data frame as an array, with the labels along each axis."""
    if isinstance(returned, Mapping):
        parts = [_numbers_and_labels(each) for each in returned.values()]
        if any(labels != parts[0][1] for _, labels in parts):
            raise ValueError("The entries have different labels.")
        values = np.stack([numbers for numbers, _ in parts])
        return values, [tuple(map(str, returned)), *parts[0][1]]
    values = as_numbers(returned, "The output")
    if not hasattr(returned, "iloc"):
        return values, [None] * values.ndim
    labels: list[Names | None] = []
    for axis, index in enumerate(returned.axes):
        if set(index) == set(range(len(index))):  # pandas' own numbering, perhaps shuffled
            values = values.take(np.argsort(list(index), kind="stable"), axis)
            labels.append(None)
        elif len(index) == 1 and (axis < values.ndim - 1 or not isinstance(index[0], str)):
            labels.append(None)  # it labels the run, and not an output
        else:
            labels.append(tuple(map(str, index)))
    return values, labels


def lined_up(outcomes: Mapping[int, Outcome], first: Labels = ()) -> dict[int, Outcome]:
    """The outcomes by row, where an output that cannot be matched to most others has failed.

    Labelled outputs are put in the order of `first` if it fits them, or else of the earliest row.
    """
    rows = dict(sorted(outcomes.items()))  # so that a tie does not depend on who ended first
    outputs = {row: each for row, each in rows.items() if isinstance(each, Output)}
    if not outputs:
        return rows
    shape = Counter(each.values.shape for each in outputs.values()).most_common(1)[0][0]
    orders = [each.labels for each in outputs.values() if each.values.shape == shape]
    orders = [labels for labels in orders if labels] or [()]
    usual = Counter(map(_sorted, orders)).most_common(1)[0][0]
    orders = [labels for labels in [first, *orders] if _sorted(labels) == usual]
    one_order = len(set(orders)) == 1
    for row, output in outputs.items():
        if output.values.shape != shape:
            rows[row] = f"returned shape {output.values.shape}, where the usual shape is {shape}"
        elif output.labels and _sorted(output.labels) == usual:
            rows[row] = _reordered(output, orders[0])
        elif output.labels or not one_order:
            rows[row] = (
                f"returned {_described(output.labels)}, where most runs have "
                f"{_described(orders[0])}" + ", in varying order" * (not one_order)
            )
    return rows


def _sorted(labels: Labels) -> Labels:
    """The same for any two orders that can be matched, which rules out repeated labels."""
    return tuple(
        tuple(sorted(names)) if names and len(set(names)) == len(names) else names
        for names in labels
    )


def _reordered(output: Output, labels: Labels) -> Output:
    values = output.values
    for axis, (has, wanted) in enumerate(zip(output.labels, labels, strict=True)):
        if has and wanted and has != wanted:
            position = {name: k for k, name in enumerate(has)}
            values = values.take([position[name] for name in wanted], axis)
    return replace(output, values=values, labels=labels)


def _described(labels: Labels) -> str:
    names = [name for axis in labels for name in axis or ()]
    return f"the labels {listed(names)}" if names else "no labels"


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
