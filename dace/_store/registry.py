"""Which class reads which kind of record. A file can choose among these, and name nothing else."""

from typing import Any

import numpy as np

from dace._store.model_file import FilePath, as_path, read_model
from dace._store.records import Plain, Record, unsaveable

KINDS: dict[str, Any] = {}  # filled as classes are defined: class Name(Emulator, kind="...")


def register(kind: str, owner: type) -> None:
    """A class of one's own may be defined again, as in a notebook, but may not displace ours."""
    if kind in KINDS and KINDS[kind].__module__.startswith("dace."):
        raise ValueError(f"The kind {kind!r} belongs to {KINDS[kind].__name__}; choose another.")
    KINDS[kind] = owner


def write(model: Any) -> Plain:
    """An emulator as plain data, under the kind of its class unless its record names another."""
    kind = vars(type(model)).get("_kind")
    if kind is None:
        raise unsaveable(
            f"{type(model).__name__} is your own class",
            "Save the dace model that it was made from, or give the class a kind, as "
            "help(dace.Emulator) shows.",
        )
    return {"kind": kind} | model._record()


def read(record: Record, *allowed: str) -> Any:
    """The emulator in a record, which must be of one of the `allowed` kinds if any are given."""
    return record.kind({kind: KINDS[kind] for kind in allowed or KINDS})._from_record(record)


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
            return read(Record(content, "model"))
    except (TypeError, ValueError, ArithmeticError, RecursionError) as error:
        cause = "It is nested too deeply." if isinstance(error, RecursionError) else error
        raise ValueError(f"{as_path(path)!r} does not hold a valid model. {cause}") from None
