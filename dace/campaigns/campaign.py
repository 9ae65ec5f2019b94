"""What came of running a design."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dace._base.checks import frozen
from dace._base.messages import listed
from dace._base.tables import Table, table
from dace._base.types import Array, Names
from dace.campaigns.outcomes import Labels, Outcome, Output, lined_up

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
    output_names : the labels of the columns of `y`, if the simulator returned a dictionary or a
        Series; otherwise None.
    """

    y: Array
    failures: Mapping[int, str]
    unfinished: Mapping[int, str]
    resumed: int
    _design: Any
    output_names: Names | None = None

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


def campaign_of(
    design: Any,
    outcomes: Mapping[int, Outcome],
    lost: Mapping[int, str],
    resumed: int,
    order: Labels,
) -> Campaign:
    outcomes = lined_up(outcomes, order)
    failures = {row: each for row, each in outcomes.items() if isinstance(each, str)}
    outputs = {row: each for row, each in outcomes.items() if isinstance(each, Output)}
    shape = next((each.values.shape for each in outputs.values()), ())
    y = np.full((len(design), *shape), np.nan)
    for row, output in outputs.items():
        y[row] = output.values
    names = next((each.labels[0] for each in outputs.values() if each.labels), None)
    unfinished = {row: lost.get(row, "interrupted") for row in range(len(y)) if row not in outcomes}
    return Campaign(frozen(y), failures, unfinished, resumed, design, names)
