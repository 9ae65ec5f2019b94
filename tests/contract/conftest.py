import importlib.util
import sys
import warnings
from functools import cache
from pathlib import Path

import pytest

import dace

# Under a name of its own, so that the user's emulator in it can be pickled.
spec = importlib.util.spec_from_file_location(
    "contract_examples", Path(__file__).with_name("examples.py")
)
examples = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(examples)


@cache
def built(name):
    with warnings.catch_warnings(action="ignore", category=dace.DaceWarning):
        return examples.EXAMPLES[name]()


@pytest.fixture(name="built", scope="session")
def built_by_name():
    return built


@pytest.fixture(name="examples", scope="session")
def the_module():
    return examples


@pytest.fixture(params=examples.EXAMPLES)
def model(request):
    """Every emulator."""
    return built(request.param)


@pytest.fixture(params=examples.EXAMPLES)
def single(request):
    """Every emulator, or the last output of one that has several."""
    model = built(request.param)
    return model.output(-1) if model.y.ndim > 1 else model


@pytest.fixture(params=examples.SEVERAL)
def several(request):
    return built(request.param)


@pytest.fixture(scope="session")
def between():
    def points(model, count=4):
        """Points between the runs, as a user would write them, with the levels of the first."""
        coded = 0.6 * model.X[:count] + 0.4 * model.X[2 : count + 2]
        levels = list(model.inputs.labels)
        coded[:, levels] = model.X[:count, levels]
        return model.inputs.labelled(coded)

    return points
