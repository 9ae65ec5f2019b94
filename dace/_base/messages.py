"""Warnings, and the wording that messages share."""

import sys
import warnings
from collections.abc import Iterable
from typing import Any

from dace._base.types import Names


class DaceWarning(UserWarning):
    """A result was returned, but something about it deserves a look."""


def warn(message: str) -> None:
    """Issue a `DaceWarning` that points at the caller's line, not at ours."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("dace.", "contextlib")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, DaceWarning, stacklevel=level)


def listed(items: Iterable[Any], most: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def column_label(column: Any, names: Names | None) -> str:
    return f"column {column}" if names is None else f"column {names[column]!r}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
