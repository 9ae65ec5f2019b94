"""What came of running a design."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dace._base.checks import frozen, listed
from dace._base.tables import Table, table
from dace._base.types import Array
from dace.campaigns.calling import Outcome

MOST_REASONS = 8  # shown in a table


@dataclass(frozen=True, eq=False, repr=False)
class Campaign:
    """The runs of a design and their outcomes, made by `dace.evaluate`.

    Rows are counted from 0, whatever the index of a data frame.

    Attributes
    ----------
    y : the outputs in the design's order, of shape (n,) or (n, outputs); NaN where there is none.
    failures : the reason for each run that failed, by row.
    unfinished : the same for each run that was cancelled or lost through no fault of its own.
        Calling `evaluate` again with the same checkpoint makes these.
    resumed : how many of the runs were read from the checkpoint instead of being made.
    """

    y: Array
    failures: Mapping[int, str]
    unfinished: Mapping[int, str]
    resumed: int
    _design: Any

    @property
    def X(self) -> Any:
        """The whole design: a data frame if it was given as one, and otherwise an (n, d) array."""
        return self._rows(list(range(len(self.y))))

    @property
    def successful(self) -> tuple[Any, Array]:
        """(X, y) for the runs that have an output, as in `dace.fit(*campaign.successful)`."""
        missing = self.failures.keys() | self.unfinished.keys()
        rows = [row for row in range(len(self.y)) if row not in missing]
        return self._rows(rows), self.y[rows]

    @property
    def failed(self) -> Any:
        """The rows of X that failed, for the `failed` argument of the `next_runs_for` functions."""
        return self._rows(list(self.failures))

    def _rows(self, rows: list[int]) -> Any:
        return getattr(self._design, "iloc", self._design)[rows].copy()

    def _counts(self) -> dict[str, int]:
        n, failed, unfinished = len(self.y), len(self.failures), len(self.unfinished)
        counts = {"failed": failed, "unfinished": unfinished, "from the checkpoint": self.resumed}
        always = {"runs": n, "successful": n - failed - unfinished}
        return always | {label: count for label, count in counts.items() if count}

    def _reasons(self) -> Table:
        rows: dict[tuple[str, str], list[int]] = {}
        for state, reasons in (("failed", self.failures), ("unfinished", self.unfinished)):
            for row, reason in reasons.items():
                rows.setdefault((state, reason), []).append(row)
        groups = sorted(rows.items(), key=lambda group: -len(group[1]))
        lines = [(listed(where, 6), *why) for why, where in groups[:MOST_REASONS]]
        if rest := sorted(row for _, where in groups[MOST_REASONS:] for row in where):
            lines.append((listed(rest, 6), "", "other reasons"))
        return table(("rows", "outcome", "reason"), lines)

    def __repr__(self) -> str:
        return f"Campaign({', '.join(f'{k}: {count}' for k, count in self._counts().items())})"

    def _repr_html_(self) -> str:
        parts = [table((), self._counts().items()), self._reasons()]
        return "\n".join(part._repr_html_() for part in parts if part.rows)


def with_one_shape(outcomes: Mapping[int, Outcome]) -> dict[int, Outcome]:
    """The outcomes by row, with any output that is not of the commonest shape made a failure."""
    ordered = dict(sorted(outcomes.items()))  # so that a tie does not depend on who ended first
    shapes = {row: each.shape for row, each in ordered.items() if not isinstance(each, str)}
    for usual, _ in Counter(shapes.values()).most_common(1):
        for row, shape in shapes.items():
            if shape != usual:
                ordered[row] = f"returned shape {shape}, where the usual shape is {usual}"
    return ordered


def campaign_of(
    design: Any, outcomes: Mapping[int, Outcome], lost: Mapping[int, str], resumed: int
) -> Campaign:
    outcomes = with_one_shape(outcomes)
    failures = {row: each for row, each in outcomes.items() if isinstance(each, str)}
    outputs = {row: each for row, each in outcomes.items() if not isinstance(each, str)}
    y = np.full((len(design), *np.shape(next(iter(outputs.values()), 0.0))), np.nan)
    for row, output in outputs.items():
        y[row] = output
    unfinished = {row: lost.get(row, "interrupted") for row in range(len(y)) if row not in outcomes}
    return Campaign(frozen(y), failures, unfinished, resumed, design)
