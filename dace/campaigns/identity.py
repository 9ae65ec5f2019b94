"""What a checkpoint knows a simulator by: its name, and its settings.

Checkpoints hold both, so the text that stands for a given simulator must never change.
"""

import copyreg
import dis
import hashlib
import inspect
import io
import os
import random
import re
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from enum import Enum
from functools import lru_cache, partial
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from dace.ch1_experiments.simulator import Simulator

UNKNOWN = "?"  # stands for a value that cannot be looked into
GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
LONGEST_TEXT, MOST_ENTRIES, DEEPEST = 80, 30, 12
SECRET = re.compile(r"password|secret|token|api_?key|environ\b", re.I)  # kept only as a digest
# Locks, logs, pools and the like serve a simulator without deciding its outputs.
MACHINERY = {"_thread", "threading", "queue", "_queue", "multiprocessing", "concurrent"}
MACHINERY |= {"logging", "tqdm", "distributed", "loky", "itertools"}


def name_of(simulator: Any) -> str:
    if isinstance(simulator, Simulator):
        inner = getattr(simulator.function, "func", None)
        rescaled = getattr(inner, "__name__", None) == "_unit_values"
        return str(simulator.name) + " on the unit cube" * rescaled
    if isinstance(simulator, partial):
        settings = [_in_name(value) for value in simulator.args]
        settings += [
            f"{key}={_in_name(value)}" for key, value in sorted(simulator.keywords.items())
        ]
        return f"{name_of(simulator.func)}({', '.join(settings)})"
    if isinstance(getattr(simulator, "__self__", None), Simulator):
        return f"{name_of(simulator.__self__)}.{simulator.__name__}"
    return getattr(simulator, "__name__", type(simulator).__name__)


def _in_name(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    return repr(value) if value is None or isinstance(value, int | float | str) else "..."


def settings_of(simulator: Any) -> dict[str, str]:
    """A short text for each value that the simulator holds, and for the entries of small ones."""
    settings: dict[str, str] = {}
    for label, value in held_by(simulator).items():
        _add(settings, label, value, depth=2)
    return settings


def is_in_code(label: str) -> bool:
    """Whether a setting is written in the simulator's code, which may be mended between calls."""
    return label.startswith(("default ", "global ", "lambda "))


def held_by(function: Any) -> dict[str, Any]:
    """The values that a function depends on besides its inputs, each under a label."""
    if isinstance(function, Simulator):
        return held_by(function.function)
    if isinstance(function, partial):
        given = {f"argument {k + 1}": value for k, value in enumerate(function.args)}
        held = held_by(function.func) | given | function.keywords
        return {k: v for k, v in held.items() if k not in map("default {}".format, held)}
    owner = getattr(function, "__self__", None)
    if isinstance(owner, Simulator):
        return held_by(owner.function)
    if owner is not None and not isinstance(owner, ModuleType):
        return held_by(getattr(function, "__func__", None)) | {"self": owner}
    if inspect.isfunction(function):
        return _enclosed(function) | _in_code(function)
    if hasattr(function, "__wrapped__"):  # as by functools.cache
        return held_by(function.__wrapped__)
    if callable(function) and inspect.isfunction(type(function).__call__):
        return held_by(function.__call__)
    return {}


def _enclosed(function: Any) -> dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the variable has no value yet
            values[name] = cell.cell_contents
    return values


def _in_code(function: Any) -> dict[str, Any]:
    """Its defaults, and the global data that it and the functions beside it read."""
    if (function.__module__ or "").startswith("dace."):
        return {}
    code, defaults = function.__code__, function.__defaults__ or ()
    names = code.co_varnames[code.co_argcount - len(defaults) : code.co_argcount]
    given = dict(zip(names, defaults, strict=False)) | (function.__kwdefaults__ or {})
    values = {f"default {name}": value for name, value in given.items()}
    if function.__name__ == "<lambda>":  # it has no name to tell it from another
        constants = [each for each in code.co_consts if not isinstance(each, CodeType)]
        values["lambda body"] = [*code.co_names, *constants]
    scope, waiting, seen = function.__globals__, [code], set[str]()
    while waiting:
        for name in sorted((_globals_read(waiting.pop()) & scope.keys()) - seen):
            seen.add(name)
            value = scope[name]
            if inspect.isfunction(value) and value.__globals__ is scope:
                waiting.append(value.__code__)
            elif not (inspect.isroutine(value) or isinstance(value, type | ModuleType)):
                values[f"global {name}"] = value
    return values


@lru_cache(256)
def _globals_read(code: CodeType) -> frozenset[str]:
    names = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    inner = [_globals_read(each) for each in code.co_consts if isinstance(each, CodeType)]
    return frozenset(names.union(*inner))


def _add(settings: dict[str, str], label: str, value: Any, depth: int) -> None:
    """Entries are listed singly, so that one that counts the runs does not hide the others."""
    entries = {}
    with suppress(Exception):  # anyone's object may be here
        if isinstance(value, Mapping):
            entries = {f"[{_text(key)}]": each for key, each in list(value.items())}
        elif not _simple(value) and (attributes := _attributes(value)):
            entries = {f".{name}": each for name, each in attributes.items()}
    if SECRET.search(label):
        settings[label] = _digest(ascii(_text(value)).encode())
    elif depth and 0 < len(entries) <= MOST_ENTRIES:
        settings[label] = _short(f"{type(value).__name__}({' '.join(sorted(entries))})")
        for key, each in entries.items():
            _add(settings, label + key, each, depth - 1)
    else:
        settings[label] = _text(value)


def _text(value: Any) -> str:
    try:
        return _short(_whole(value, ()))
    except Exception:
        return UNKNOWN


def _short(text: str) -> str:
    if len(text) <= LONGEST_TEXT:
        return text
    return f"{text[:40]}... {_digest(text.encode(errors='backslashreplace'))}"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _simple(value: Any) -> str | None:
    """The text for a value that has no parts to look into."""
    kind = type(value)
    if isinstance(value, Enum):
        return f"{kind.__name__}.{value.name or value.value}"
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        return repr(value)
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if isinstance(value, type | ModuleType | np.ufunc):
        return str(value.__name__)
    if isinstance(value, io.IOBase):
        return f"file {getattr(value, 'name', '')}"
    if isinstance(value, GENERATORS) or kind.__module__.partition(".")[0] in MACHINERY:
        return kind.__name__
    return None


def _attributes(value: Any) -> dict[str, Any] | None:
    """The attributes of an object that is no more than its attributes."""
    if hasattr(type(value), "iloc") or inspect.isroutine(value) or isinstance(value, partial):
        return None
    bases = {base for base in type(value).__mro__ if "__new__" in vars(base)}
    if bases - {object, SimpleNamespace}:  # it keeps data elsewhere, as a list or an array does
        return None
    state: Any = object.__getstate__(value)
    in_dict, in_slots = state if isinstance(state, tuple) else (state, None)
    attributes = (in_dict or {}) | (in_slots or {})
    # A cached property is there or not according to how the object has been used.
    return {k: v for k, v in attributes.items() if not hasattr(getattr(type(value), k, 0), "func")}


def _whole(value: Any, within: tuple[int, ...]) -> str:
    """Text that is the same for equal values in any process. `within` holds those around it."""
    if text := _simple(value):
        return text
    if id(value) in within:
        return "itself"
    if len(within) > DEEPEST:
        raise RecursionError

    def parts(values: Any) -> list[str]:
        return [_short(_whole(each, (*within, id(value)))) for each in values]

    def entries(mapping: Mapping) -> str:
        pairs = zip(parts(mapping), parts(mapping.values()), strict=True)
        return "{" + ", ".join(sorted(f"{key}: {each}" for key, each in pairs)) + "}"

    if isinstance(value, np.ma.MaskedArray):
        return "masked " + ", ".join(parts([value.data, value.mask]))
    if isinstance(value, np.ndarray):
        if value.size <= MOST_ENTRIES or value.dtype.hasobject:
            return parts([value.tolist()])[0]
        return f"array {value.shape} {value.dtype} {_digest(value.tobytes())}"
    if hasattr(type(value), "iloc"):
        return "table " + ", ".join(parts([*map(list, value.axes), value.to_numpy()]))
    if isinstance(value, Mapping):
        return entries(value)
    if isinstance(value, Set):
        return "{" + ", ".join(sorted(parts(value))) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(parts(value)) + "]"
    if inspect.isroutine(value) or isinstance(value, partial):
        held = {k: v for k, v in held_by(value).items() if not k.startswith("global ")}
        return name_of(value) + (entries(held) if held else "")
    if attributes := _attributes(value):
        return type(value).__name__ + entries(attributes)
    # Dates, fractions and the like say what they hold in the way that they are pickled.
    reduce = copyreg.dispatch_table.get(type(value), lambda each: each.__reduce_ex__(2))
    recipe = [list(x) if isinstance(x, Iterator) else x for x in reduce(value)[1:]]
    return f"{type(value).__name__}({', '.join(parts(recipe))})"
