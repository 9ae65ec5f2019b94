"""Runs with several outputs each, and messages that say which output they are about."""

import warnings
from typing import Any

from dace._base.checks import DaceWarning, as_finite, as_inputs, column_names, warn
from dace._base.labels import matched_rows
from dace._base.types import Array, Names
from dace.ch3_prediction.data.levels import qualitative_columns


def as_outputs(X: Any, Y: Any) -> tuple[Array, Names | None]:
    """Outputs as an (n, q) array with a row for each row of X, and their names if any."""
    X, names = as_coded(X), column_names(Y, "Y")
    Y = matched_rows(X, Y, "Y")
    inputs, outputs = as_inputs(X), as_finite(Y, "Y", names)
    if outputs.ndim not in (1, 2) or not outputs.size or len(outputs) != len(inputs):
        advice = ""
        if outputs.ndim == 2 and outputs.shape[1] == len(inputs):
            advice = " Y looks transposed: pass Y.T."
        elif outputs.shape[:1] == inputs.shape[1:]:
            advice = " X looks transposed: pass X.T."
        raise ValueError(
            f"X has shape {inputs.shape} and Y has shape {outputs.shape}, but Y needs one row "
            f"for each run and one column for each output.{advice}"
        )
    return outputs.reshape(len(inputs), -1), names


def as_coded(X: Any) -> Any:
    """X with each categorical column of a data frame replaced by its codes."""
    columns = qualitative_columns(X, None)
    if not columns:
        return X
    X = X.copy()
    for j in columns:
        X.isetitem(j, X.iloc[:, j].factorize()[0])
    return X


def require_numeric(X: Any, correlation: Any, advice: str) -> None:
    if qualitative_columns(X, correlation):
        raise ValueError(f"X has a qualitative input, which this model does not allow. {advice}")


class About:
    """A context that puts `subject` before the errors and warnings of one fit among several.

    With `quiet`, that fit's own warnings are dropped.
    """

    def __init__(self, subject: str, *, quiet: bool = False) -> None:
        self._subject, self._quiet = subject, quiet
        self._catcher = warnings.catch_warnings(record=True)

    def __enter__(self) -> None:
        self._caught = self._catcher.__enter__()
        warnings.simplefilter("always")

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        self._catcher.__exit__(kind, error, traceback)
        if isinstance(error, ValueError):
            raise ValueError(f"{self._subject}: {error}") from None
        for each in self._caught:
            if not issubclass(each.category, DaceWarning):
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            elif not self._quiet:
                warn(f"{self._subject}: {each.message}")
