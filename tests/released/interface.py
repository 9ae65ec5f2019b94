"""The public interface as plain data. To record a release, run this file in its checkout:

python tests/released/interface.py > tests/released/COMMIT.json
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import pkgutil
import re

import dace
from dace.__main__ import _parser


def arguments(function):
    """Each public argument as "name kind" or "name kind =default"; None without a signature."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    found = []
    for each in parameters:
        default = "" if each.default is each.empty else f" ={each.default!r}"
        if each.name != "self":
            found.append(f"{each.name} {each.kind.name}{re.sub(' at 0x[0-9a-f]+', '', default)}")
    # A constructor that needs a private argument is for the library alone.
    private = [each for each in found if each.startswith("_")]
    return None if any(" =" not in x for x in private) else [x for x in found if x not in private]


def members(owner):
    fields = [f.name for f in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
    for name in sorted({*dir(owner), *fields}):
        value = inspect.getattr_static(owner, name, None)
        function = getattr(value, "fget", None) or getattr(value, "func", None) or value
        function = getattr(function, "__func__", function)
        ours = str(getattr(function, "__module__", "")).startswith("dace")
        special = name in ("__call__", "__getitem__", "__iter__", "__len__", "__mul__", "__add__")
        if (special or not name.startswith("_")) and (ours or name in fields):
            method = name not in fields and inspect.isroutine(getattr(owner, name))
            yield name, arguments(function) if method and not hasattr(value, "func") else None


def interface():
    """From the path of each public name and member to its arguments."""
    found = {}
    packages = [x.name for x in pkgutil.walk_packages(dace.__path__, "dace.") if x.ispkg]
    for path in ["dace", "dace.sklearn", *packages]:
        package = importlib.import_module(path)
        for name in getattr(package, "__all__", ()):
            value = getattr(package, name)
            found[f"{path}.{name}"] = arguments(value) if callable(value) else None
            if inspect.isclass(value):
                found |= {f"{path}.{name}.{member}": each for member, each in members(value)}
    (commands,) = (x for x in _parser()._actions if isinstance(x, argparse._SubParsersAction))
    for command, parser in {"": _parser(), **commands.choices}.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                found[f"$ dace {command} {flag}"] = None
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in interface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
