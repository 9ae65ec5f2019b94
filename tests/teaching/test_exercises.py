"""That each check accepts its solution is shown by nbval, which runs the exercise notebooks."""

import pkgutil
import re
from importlib import import_module
from pathlib import Path

import nbformat
import numpy as np
import pytest

from dace.teaching import WrongAnswer, answers, check
from dace.teaching.answers.ch8 import _components_needed
from dace.teaching.checks import find, matches

NOTEBOOKS = sorted((Path(__file__).parents[2] / "exercises").glob("*.ipynb"))
LABELS = [
    label
    for module in pkgutil.iter_modules(answers.__path__)
    for label in import_module(f"{answers.__name__}.{module.name}").EXERCISES
]


def cells(path):
    return nbformat.read(path, as_version=4).cells


@pytest.mark.parametrize("label", LABELS)
def test_a_check_rejects_a_blank_and_a_plausible_wrong_answer(label):
    with pytest.raises(WrongAnswer, match="no answer yet"):
        check(label, ...)
    with pytest.raises(WrongAnswer, match=r"not yet\. \S+ \S+"):
        check(label, find(label).wrong())


def test_every_check_has_passed_on_its_solution():
    printed = "".join(
        output.get("text", "")
        for path in NOTEBOOKS
        for cell in cells(path)
        for output in cell.get("outputs", ())
    )
    assert sorted(re.findall(r"Exercise (\S+): correct", printed)) == sorted(LABELS)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_there_are_five_exercises_each_with_a_marked_solution(path):
    text = "\n".join(cell.source for cell in cells(path))
    exercises = re.split(r"^## ", text, flags=re.M)[1:]
    assert len(exercises) >= 5
    assert all("BEGIN SOLUTION" in part and "END SOLUTION" in part for part in exercises)
    for cell in cells(path):
        assert ("solution" in cell.metadata.get("tags", ())) == ("BEGIN SOLUTION" in cell.source)


@pytest.mark.parametrize(
    ("answer", "hint"),
    [
        ([1.0, 2.0], None),
        (np.array([[1.0], [2.0005]]), None),
        ([2.0, 1.0], "swapped"),
        ([1.0, 2.1], "general"),
        ([1.0, 2.01], "give more digits"),
        ([np.nan, 2.0], "general"),
        (1.0, "should have shape (2,)"),
        ("one and two", "holds text"),
    ],
)
def test_the_hint_fits_the_mistake(answer, hint):
    verdict = matches(lambda: [1, 2], "general", {"swapped": lambda: [2, 1]}).judge(answer)
    assert verdict is None if hint is None else hint in verdict


@pytest.mark.parametrize("label", ["3.99", "99.1", "", "..", 3.2])
def test_an_unknown_label_is_an_error(label):
    with pytest.raises(ValueError, match="No exercise"):
        check(label, 1.0)


RELEASED = """
1.2 1.3 1.5 1.6 2.2 2.4 2.5 2.6 3.3 3.4 3.5 3.6 3.7 4.2 4.4 4.5 4.7 5.1 5.2 5.5 5.6 5.7 5.8 6.2
6.4 6.5 6.6 6.8 7.2 7.3 7.5 7.6 7.7 7.8 7.9 koehler.2 koehler.3 koehler.5 koehler.6 koehler.7
lim.2 lim.4 lim.6 lim.7 lim.8 models.2 models.3 models.4 models.6 models.7 morris.3 morris.4
morris.5 morris.7 morris.8 outputs.2 outputs.3 outputs.5 outputs.7 sequential.2 sequential.3
sequential.4 sequential.5 sequential.6
"""


def test_every_released_label_still_has_its_check():
    assert len({id(find(label)) for label in RELEASED.split()}) == len(RELEASED.split())
    assert find("outputs.7") is find("11.2")
    with pytest.raises(WrongAnswer, match="Exercise outputs.3: not yet. That many fall just short"):
        check("outputs.3", _components_needed() - 1)
