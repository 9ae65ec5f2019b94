"""The inputs of an emulator: their names, and the levels of those that are qualitative."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dace._base.checks import as_numbers, as_points, as_runs
from dace._base.labels import (
    Coded,
    Labels,
    column_names,
    default_names,
    matched_columns,
    matched_rows,
)
from dace._base.messages import column_label, listed
from dace._base.types import Array, Names

LARGEST = 1e130  # of an input or an output, so that sums of their squares fit in a float


@dataclass(frozen=True)
class Inputs:
    """How to read a user's points: `size` columns, matched by name, with levels by their labels.

    Inside the library a level is its code 0, 1, ..., which is its position among the `labels`.
    """

    size: int
    given_names: Names | None = None  # None if the runs came without any
    labels: Labels = field(default_factory=dict)

    @property
    def names(self) -> Names:
        return self.given_names or default_names(self.size)

    @property
    def numeric(self) -> list[int]:
        """The columns that are not qualitative."""
        return [j for j in range(self.size) if j not in self.labels]

    def points(self, X: Any, name: str = "X") -> Array:
        """The user's points as a checked (m, d) array, with codes in place of labels."""
        if isinstance(X, Coded):
            return X.points
        if self.labels:
            cells = _cells(matched_columns(X, self.size, self.given_names, name))
            shape = as_points(np.zeros(cells.shape), self.size, name=name).shape
            X = _with_codes(cells.reshape(shape), self.labels, self.given_names, name)
        points = as_points(X, self.size, self.given_names, name)
        if points.size and max(points.max(), -points.min()) > LARGEST:
            row = np.abs(points).max(axis=1).argmax()
            raise ValueError(
                f"{name} is {points[row].tolist()} in row {row}, too far from the runs to compute "
                "with. If that marks a missing value, remove the row."
            )
        return points

    def labelled(self, points: Array) -> np.ndarray:
        """The points as the user would write them: if there are levels, an array of objects."""
        cells = points.astype(object) if self.labels else points
        for j, known in self.labels.items():
            cells[:, j] = np.fromiter((known[int(code)] for code in points[:, j]), object)
        return cells

    def coded(self, points: Array) -> Coded:
        """The points as runs to fit, with these names and levels."""
        return Coded(points, self.given_names, self.labels)

    def only(self, columns: Iterable[int]) -> "Inputs":
        """Some of these inputs, in the given order."""
        kept = [int(j) for j in columns]
        names = self.given_names and tuple(self.given_names[j] for j in kept)
        labels = {k: self.labels[j] for k, j in enumerate(kept) if j in self.labels}
        return Inputs(len(kept), names or None, labels)


def coded_runs(X: Any, y: Any, qualitative: Sequence[int] = ()) -> tuple[Array, Array, Inputs]:
    """Checked runs, with codes for the levels in the `qualitative` columns, and their inputs."""
    coded, labels = with_codes(X, qualitative)
    points, outputs, names = as_runs(coded, y if coded is X else matched_rows(X, y, "y"))
    return points, outputs, Inputs(points.shape[1], names, labels)


def with_codes(X: Any, qualitative: Sequence[int]) -> tuple[Any, Labels]:
    """Runs with codes for the levels in the `qualitative` columns, and the labels of those."""
    if isinstance(X, Coded):
        return Coded(X.points, X.names), X.labels
    if not qualitative:
        return X, {}
    X = X.to_frame() if hasattr(X, "to_frame") else X
    names, cells = column_names(X, "X"), _cells(X)
    cells = cells[:, None] if cells.ndim == 1 else cells
    if cells.ndim != 2 or not cells.size or qualitative[-1] >= cells.shape[1]:
        raise ValueError(
            f"X has shape {cells.shape}, but needs a row for each run, and a column "
            f"{qualitative[-1]} for the qualitative input."
        )
    labels = {j: _labels(X, cells, j, names) for j in qualitative}
    return Coded(_with_codes(cells, labels, names, "X"), names), labels


def _cells(X: Any) -> np.ndarray:
    return X.to_numpy(dtype=object) if hasattr(X, "iloc") else np.asarray(X, dtype=object)


def _is_missing(label: Any) -> bool:
    return label is None or str(label) in ("<NA>", "NaT") or label != label


def _labels(X: Any, cells: np.ndarray, j: int, names: Names | None) -> tuple[Any, ...]:
    """The labels that occur, in the order of the column's categories or else sorted."""
    missing = [row for row, label in enumerate(cells[:, j]) if _is_missing(label)]
    if missing:
        raise ValueError(
            f"X has no level in {column_label(j, names)} at row{'s' * (len(missing) > 1)} "
            f"{listed(missing, 30)} (counting from 0). Repair or remove them; nothing is "
            "dropped for you."
        )
    present = set(cells[:, j])
    categories = getattr(X.dtypes.iloc[j], "categories", None) if hasattr(X, "iloc") else None
    if categories is None:
        categories = sorted(present, key=lambda label: (isinstance(label, str), label))
    labels = (label for label in categories if label in present)
    return tuple(label.item() if isinstance(label, np.generic) else label for label in labels)


def _with_codes(cells: np.ndarray, labels: Labels, names: Names | None, name: str) -> Array:
    coded = cells.copy()
    for j, known in labels.items():
        code_of = {label: code for code, label in enumerate(known)}
        codes = [code_of.get(label, -1) for label in cells[:, j]]
        if -1 in codes:
            row = codes.index(-1)
            raise ValueError(
                f"{name} has {cells[row, j]!r} in {column_label(j, names)} at row {row}, but that "
                f"input is qualitative, and the runs have only its levels "
                f"{listed(map(repr, known))}. There is nothing between levels to move along or "
                "average over: work on one level at a time."
            )
        coded[:, j] = codes
    # Checking cell by cell is slow, and needed only if something other than a number is there.
    if set(map(type, coded.flat)) <= {int, float, np.float64}:
        return coded.astype(float)
    return as_numbers(coded, name, names)
