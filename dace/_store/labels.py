"""The labels of a qualitative input's levels as plain data, each keeping its type."""

import datetime
import sys
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from dace._store.records import Record, unsaveable

# Labels that are written as text: each tag's type, and the ways to the text and back.
_AS_TEXT: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "float": (float, repr, float),  # only the infinite ones
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (Decimal, str, Decimal),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
}


def _pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("This model's levels are pandas objects; install pandas.") from None
    return pandas


# Labels that are written as a list of simpler ones, and what makes each from its list.
_FROM_PARTS: dict[str, Callable[[list[Any]], Any]] = {
    "tuple": tuple,
    "fraction": lambda parts: Fraction(*map(int, parts)),
    "timedelta": lambda parts: datetime.timedelta(*parts),
    "pandas interval": lambda parts: _pandas().Interval(*parts),
    "pandas period": lambda parts: _pandas().Period(*parts),
    "pandas timedelta": lambda parts: _pandas().Timedelta(*parts),
    "pandas timestamp": lambda parts: _pandas().Timestamp(*parts),
}


def _in_parts(label: Any) -> tuple[str, tuple[Any, ...]] | None:
    if isinstance(label, tuple):
        return "tuple", label
    if type(label) is Fraction:
        return "fraction", label.as_integer_ratio()
    if type(label) is datetime.timedelta:
        return "timedelta", (label.days, label.seconds, label.microseconds)
    if pandas := sys.modules.get("pandas"):
        if type(label) is pandas.Interval:
            return "pandas interval", (label.left, label.right, label.closed)
        if type(label) is pandas.Period:
            return "pandas period", (str(label), label.freqstr)
        if type(label) is pandas.Timedelta:
            return "pandas timedelta", (label.value,)
        if type(label) is pandas.Timestamp:
            return "pandas timestamp", (label.isoformat(),)
    return None


def write_label(label: Any) -> Any:
    label = label.item() if isinstance(label, np.generic) else label
    if label is None or type(label) in (str, int, bool):
        return label
    if type(label) is float and np.isfinite(label):
        return label
    for tag, (kind, to_text, _) in _AS_TEXT.items():
        if type(label) is kind:
            return {"kind": tag, "text": to_text(label)}
    if found := _in_parts(label):
        return {"kind": found[0], "parts": [write_label(part) for part in found[1]]}
    raise unsaveable(
        f"the level {label!r} is of the class {type(label).__name__}",
        'Label the levels with text or numbers, as by .astype(str).astype("category").',
    )


def read_label(content: Any, where: str) -> Any:
    if content is None or type(content) in (str, int, bool, float):
        return content
    record = Record(content, where)
    tag = record.kind({tag: tag for tag in (*_AS_TEXT, *_FROM_PARTS)})
    try:
        if tag in _AS_TEXT:
            label = _AS_TEXT[tag][2](record.text("text"))
        else:
            label = _FROM_PARTS[tag]([read_label(part, where) for part in record["parts"]])
        hash(label)
    except (TypeError, ValueError, ArithmeticError):
        raise ValueError(f"{where} holds an invalid {tag}: {content!r:.80}.") from None
    return label
