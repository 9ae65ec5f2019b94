"""A progress bar that appears only once the work has proved slow."""

import os
import time
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")

QUIET_SECONDS = 2.0


class Progress:
    """Counts steps, and shows them on stderr after `QUIET_SECONDS` unless DACE_PROGRESS=0."""

    def __init__(self, label: str, total: int | None = None, unit: str = "steps") -> None:
        self._settings = {"desc": label, "total": total, "unit": f" {unit}", "leave": False}
        self._started = time.monotonic()
        self._done = 0
        self._bar: Any = None

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        if self._bar is not None:
            self._bar.update(steps)
        elif time.monotonic() - self._started > QUIET_SECONDS:
            from tqdm import tqdm  # building a bar costs more than a small fit does

            hidden = os.environ.get("DACE_PROGRESS") == "0"
            self._bar = tqdm(initial=self._done, disable=hidden, **self._settings)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def tracked(items: Sequence[Item], label: str, unit: str = "steps") -> Iterator[Item]:
    """Iterate over `items`, showing progress if that takes long."""
    with Progress(label, len(items), unit) as progress:
        for item in items:
            yield item
            progress.advance()


def in_blocks(total: int, size: int, label: str = "predicting") -> Iterator[slice]:
    """Slices that cover `total` points, `size` at a time, with progress if that takes long."""
    with Progress(label, total, "points") as progress:
        for start in range(0, total, size):
            yield slice(start, start + size)
            progress.advance(min(size, total - start))
