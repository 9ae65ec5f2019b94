"""Labelled data: the rows and columns of data frames are matched by label, or refused."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from dace._base.messages import listed, warn
from dace._base.types import Array, Names

# For each qualitative column, its labels in the order of their codes.
Labels: TypeAlias = dict[int, tuple[Any, ...]]


@dataclass(frozen=True, eq=False)
class Coded:
    """(m, d) points that are already checked, with the codes 0, 1, ... in place of any levels.

    A tool hands these to an emulator, which takes them as they are. As runs to fit, they carry
    their `names` and `labels` too.
    """

    points: Array
    names: Names | None = None
    labels: Labels = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.points)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.points, dtype=dtype, copy=copy)


def default_names(d: int) -> Names:
    return tuple(f"x{j + 1}" for j in range(d))


def is_numbering(labels: Any) -> bool:
    """Whether these are the 0, 1, 2, ... that pandas gives to what has no labels."""
    return list(labels) == list(range(len(labels)))


def column_names(table: Any, name: str) -> Names | None:
    """The labels of a data frame's columns; None for an array or for pandas' 0, 1, 2, ..."""
    if isinstance(table, Coded):
        return table.names
    if not hasattr(table, "columns") or is_numbering(table.columns):
        return None
    names = tuple(str(label) for label in table.columns)
    if len(set(names)) < len(names):
        repeated = sorted({label for label in names if names.count(label) > 1})
        raise ValueError(f"{name} has several columns named {listed(repeated)}; rename them.")
    return names


def categorical_columns(table: Any) -> list[int]:
    """The positions of a data frame's categorical columns; none for an array."""
    if isinstance(table, Coded):
        return list(table.labels)
    if not hasattr(table, "iloc"):
        return []
    dtypes = table.dtypes if table.ndim == 2 else [table.dtype]
    return [j for j, dtype in enumerate(dtypes) if hasattr(dtype, "categories")]


def matched_columns(table: Any, d: int, names: Names | None, name: str) -> Any:
    """A data frame's columns, or one labelled row, in the order of d inputs with these `names`.

    Inputs without names answer to x1, x2, ... and to 0, 1, ...
    """
    if hasattr(table, "to_frame") and d > 1:
        table = table.to_frame().T if len(table) else table
    if not hasattr(table, "columns"):
        return table
    present = tuple(map(str, table.columns))
    for wanted in [names] if names else [default_names(d), tuple(map(str, range(d)))]:
        if set(wanted) <= set(present) and (names or len(present) == d):
            column_names(table, name)  # refuses repeated names
            return table[[table.columns[present.index(label)] for label in wanted]]
    if names and column_names(table, name):
        missing = [repr(label) for label in names if label not in present]
        raise ValueError(
            f"{name} has no column {listed(missing)}; its columns are {listed(present)}."
        )
    return table


def matched_entries(values: Any, names: Names, name: str) -> Any:
    """One value for each of the `names`, in their order if the values are labelled."""
    if isinstance(values, dict):
        labelled = {str(label): value for label, value in values.items()}
    elif hasattr(values, "to_frame") and not is_numbering(values.index):
        labelled = dict(zip(map(str, values.index), values, strict=True))
    else:
        return values
    for wanted in (names, tuple(map(str, range(len(names))))):
        if len(values) == len(wanted) and set(labelled) == set(wanted):
            return [labelled[label] for label in wanted]
    raise ValueError(
        f"{name} is labelled {listed(labelled)}, but needs a value for each of {listed(names)}."
    )


def matched_rows(X: Any, other: Any, name: str) -> Any:
    """`other` with its rows in the order of those of X, if both have labels."""
    if not (hasattr(X, "iloc") and hasattr(other, "iloc")) or len(X) != len(other):
        return other
    ours, theirs = X.index, other.index
    if ours.equals(theirs):
        return other
    same = ours.is_unique and set(ours) == set(theirs)
    # 0, 1, 2, ... may be the rows' labels, or only what pandas gave to a new array.
    numbered = is_numbering(ours) or is_numbering(theirs)
    if same and not numbered:
        return other.iloc[theirs.get_indexer(ours)]
    if numbered and not (ours.is_unique and theirs.is_unique and ours.isin(theirs).any()):
        return other  # the labels are unrelated, or repeat as after pandas.concat
    by_position = f"{name}.to_numpy() to pair them by position"
    if same:
        raise ValueError(
            f"X and {name} have the same row labels in different orders. Pass "
            f"{name}.loc[X.index] to match them by label, or {by_position}."
        )
    only = [
        f"only {side} has {listed(labels, 5)}"
        for side, labels in (("X", ours[~ours.isin(theirs)]), (name, theirs[~theirs.isin(ours)]))
        if len(labels)
    ]
    problem = f"The row labels of X and {name} differ ({'; '.join(only) or 'some are repeated'})"
    if not numbered:
        raise ValueError(f"{problem}. Keep the same rows of both, or pass {by_position}.")
    warn(f"{problem}, so the rows were paired by position. If that is right, pass {by_position}.")
    return other


def matched_along(X: Any, other: Any, name: str) -> Any:
    """`matched_rows`, but of a table's columns if it has one column for each row of X."""
    if hasattr(X, "iloc") and hasattr(other, "columns") and len(other.columns) == len(X):
        return matched_rows(X, other.T, f"{name}.T").T
    return matched_rows(X, other, name)


def require_unlabelled(values: Any, name: str, order: str) -> None:
    """Refuse labelled values where there is nothing to match them to. `order` says what counts."""
    if hasattr(values, "iloc") and not all(map(is_numbering, values.axes)):
        labels = next(axis for axis in values.axes if not is_numbering(axis))
        raise ValueError(
            f"{name} is labelled {listed(labels)}, but labels cannot be matched here. Put its "
            f"values in the order of {order}, and pass {name}.to_numpy()."
        )


def warn_of_order(names: Names | None, labels: Names | None, name: str) -> None:
    """Warn if the plain columns of a result, which are `names`, are not in an argument's order."""
    ours = [each for each in names or () if each in (labels or ())]
    theirs = [each for each in labels or () if each in ours]
    if ours != theirs:
        warn(
            f"The columns of the result are in the order {listed(names or ())}, but {name} has "
            f"the order {listed(theirs)}. Label the result by the first, or reorder {name}."
        )
