"""Checking a reader's answer to an exercise, with a hint that fits the mistake."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from dace._base.checks import as_numbers

# Labels from before these chapters had numbers. Notebooks that were handed out still use them.
FORMER_LABELS = {
    **{f"models.{k}": f"8.{k}" for k in (2, 3, 4, 6, 7)},
    **{f"outputs.{k}": f"8.{k + 7}" for k in (2, 3, 5)},
    **{f"sequential.{k}": f"10.{k}" for k in (2, 3, 4, 5, 6)},
    "outputs.7": "11.2",
}


class WrongAnswer(AssertionError):
    """An answer that is missing or not right. The message is the hint."""

    def _render_traceback_(self) -> list[str]:
        return [str(self)]  # Jupyter shows this in place of a traceback through our code


@dataclass(frozen=True)
class Exercise:
    """`judge` returns a hint, or None for a right answer. `wrong` makes a plausible wrong one."""

    judge: Callable[[Any], str | None]
    wrong: Callable[[], Any]


def matches(
    correct: Callable[[], Any],
    hint: str,
    mistakes: Mapping[str, Callable[[], Any]],
    *,
    rtol: float = 1e-3,
    atol: float = 1e-9,
) -> Exercise:
    """An exercise whose answer is a number or an array.

    `mistakes` maps a hint to the answer that a common mistake leads to. Any other wrong answer
    gets the general `hint`.
    """

    def close(values: np.ndarray, target: Any) -> bool:
        target = np.squeeze(target)
        return values.shape == target.shape and np.allclose(values, target, rtol, atol)

    def judge(answer: Any) -> str | None:
        try:
            values = np.squeeze(as_numbers(answer, "The answer"))
        except (TypeError, ValueError) as error:
            return str(error)
        right = np.squeeze(correct())
        if close(values, right):
            return None
        for explanation, mistake in mistakes.items():
            if close(values, mistake()):
                return explanation
        if values.shape != right.shape:
            wanted = f"have shape {right.shape}" if right.ndim else "be one number"
            return f"The answer should {wanted}, but has shape {values.shape}. {hint}"
        if np.allclose(values, right, 0.02, atol):
            return f"That is close. If you rounded, give more digits. Otherwise: {hint}"
        return hint

    return Exercise(judge, next(iter(mistakes.values())))


def find(label: str) -> Exercise:
    """Exercise "3.2" is in answers/ch3.py, and "sacks.1" in answers/sacks.py."""
    label = FORMER_LABELS.get(label, label) if isinstance(label, str) else label
    part = label.partition(".")[0] if isinstance(label, str) else ""
    module = f"{__package__}.answers.{'ch' * part.isdigit()}{part}"
    exercises = import_module(module).EXERCISES if part.isalnum() and find_spec(module) else {}
    if label not in exercises:
        raise ValueError(f'No exercise with a check is called {label!r}. Labels look like "3.2".')
    return exercises[label]


def check(label: str, answer: Any) -> None:
    """Say that the answer to an exercise is right, or raise `WrongAnswer` with a hint."""
    exercise = find(label)
    if answer is None or answer is Ellipsis:
        raise WrongAnswer(f"Exercise {label} has no answer yet.")
    hint = exercise.judge(answer)
    if hint is not None:
        raise WrongAnswer(f"Exercise {label}: not yet. {hint}")
    print(f"Exercise {label}: correct.")
