"""A program written against a release must work in every later one."""

import ast
import importlib
import json
import runpy
from pathlib import Path

import pytest

import dace
from dace._moved import MOVED

HERE = Path(__file__).parent
RELEASES = sorted(HERE.glob("*.json"))  # records of releases, which are never written again


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(str(HERE / "interface.py"))["interface"]()


def accepts_every_old_call(old, new):
    if old is None:
        return True
    if new is None:
        return False
    by_position = [each for each in old if "POSITIONAL" in each]
    required = [each for each in new if " =" not in each and "VAR_" not in each]
    # An argument may gain a default, but none may lose or change one.
    kept = all(each in new or each in [x.partition(" =")[0] for x in new] for each in old)
    in_place = [x.split()[0] for x in new[: len(by_position)]] == [
        x.split()[0] for x in by_position
    ]
    return kept and in_place and set(required) <= set(old)


@pytest.mark.parametrize("record", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_takes_its_released_arguments(record, today):
    released = json.loads(record.read_text())
    assert len(released) > 500
    assert [name for name in released if name not in today] == []
    changed = {
        n: today[n] for n, old in released.items() if not accepts_every_old_call(old, today[n])
    }
    assert changed == {}


X, Y = "X POSITIONAL_OR_KEYWORD", "y POSITIONAL_OR_KEYWORD"


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        ([X, Y, "rng KEYWORD_ONLY =0", "more KEYWORD_ONLY =1"], True),
        ([X, Y + " =None", "rng KEYWORD_ONLY =0"], True),
        ([Y, X, "rng KEYWORD_ONLY =0"], False),
        ([X, Y, "rng KEYWORD_ONLY =None"], False),
        ([X, Y, "seed KEYWORD_ONLY =0"], False),
        ([X, Y, "rng KEYWORD_ONLY =0", "more KEYWORD_ONLY"], False),
        ([X, "y KEYWORD_ONLY", "rng KEYWORD_ONLY =0"], False),
    ],
)
def test_a_break_is_noticed(new, accepted):
    assert accepts_every_old_call([X, Y, "rng KEYWORD_ONLY =0"], new) == accepted


@pytest.mark.parametrize(("old", "new"), MOVED)
def test_a_moved_name_is_the_same_object_under_both_paths(old, new):
    for name in MOVED[old, new]:
        assert getattr(getattr(dace, old), name) is getattr(getattr(dace, new), name)


@pytest.mark.parametrize("old", sorted({old for old, _ in MOVED}))
def test_type_checkers_see_every_name_of_a_package_that_lost_some(old):
    package = getattr(dace, old)
    *imports, exported = ast.parse(Path(package.__file__ + "i").read_text()).body
    assert sorted(ast.literal_eval(exported.value)) == sorted(package.__all__)
    seen = {
        alias.name: getattr(importlib.import_module(line.module), alias.name)
        for line in imports
        for alias in line.names
    }
    assert seen == {name: getattr(package, name) for name in package.__all__}
