"""Giving each run random numbers of its own, and noticing when two runs had the same."""

import hashlib
import random
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from dace.campaigns.identity import GENERATORS, held_by
from dace.campaigns.outcomes import Outcome, Output

# ruff: noqa: NPY002 (it is other people's simulators that use NumPy's global generator)

_one_at_a_time = threading.RLock()  # threads share the global generators


def seed_of(seed: int, inputs: Mapping[Any, Any], repeat: int) -> int:
    """A run's seed. It does not depend on where the run stands in the design, or on its columns."""
    exact = {
        str(name): value.as_integer_ratio() if isinstance(value, int | float) else value
        for name, value in inputs.items()
    }
    text = ascii((seed, sorted(exact.items()), repeat))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16])


@contextmanager
def global_seed(seed: int) -> Iterator[None]:
    """Seed `np.random` and `random`, and afterwards put them back as they were."""
    words = np.random.SeedSequence(seed).generate_state(8)
    with _one_at_a_time:
        before = np.random.get_state(legacy=False), random.getstate()
        np.random.seed(words[:4])
        random.seed(words[4:].tobytes())
        try:
            yield
        finally:
            np.random.set_state(before[0])
            random.setstate(before[1])


def generators_of(function: Any) -> list[Any]:
    """The global generators, and any that the function holds, as a SciPy distribution does."""
    values = list(held_by(function).values())
    with suppress(Exception):  # anyone's object may be here
        values += [each for value in values for each in getattr(value, "__dict__", {}).values()]
        values += [each.random_state for each in values if hasattr(type(each), "random_state")]
    own = [each for each in values if isinstance(each, GENERATORS)]
    return [np.random, random, *(x for x in own if not isinstance(x, random.SystemRandom))]


def state_of(generator: Any) -> int:
    """A number that differs between states, and is the same for one state in any process."""
    if hasattr(generator, "getstate"):
        return hash(generator.getstate()[1])
    if hasattr(generator, "get_state"):
        state = generator.get_state(legacy=False)
    else:
        state = generator.bit_generator.state
    parts = [*state["state"].values(), state.get("has_gauss"), state.get("buffer_pos")]
    data = b"".join(x.tobytes() if isinstance(x, np.ndarray) else repr(x).encode() for x in parts)
    return int.from_bytes(hashlib.sha256(data).digest()[:7])


def seeds_itself(function: Any) -> bool:
    """Whether its code mentions `seed`. Then it is by design if two runs draw alike."""
    while hasattr(function, "func"):
        function = function.func
    code = getattr(function, "__code__", None) or getattr(function.__call__, "__code__", None)
    return code is not None and "seed" in code.co_names


def rows_that_drew_alike(outcomes: Mapping[int, Outcome]) -> list[int]:
    rows: dict[int, set[int]] = {}
    for row, outcome in outcomes.items():
        for draw in outcome.draws if isinstance(outcome, Output) else ():
            rows.setdefault(draw, set()).add(row)
    return sorted({row for group in rows.values() if len(group) > 1 for row in group})
