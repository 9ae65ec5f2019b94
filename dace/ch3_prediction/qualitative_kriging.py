"""The emulator that `fit` returns when some inputs are qualitative."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dace._base.messages import listed
from dace._base.tables import Table, table
from dace._base.types import Array
from dace.ch3_prediction.data.levels import parts
from dace.ch3_prediction.data.runs import Runs
from dace.ch3_prediction.kriging import Kriging
from dace.ch3_prediction.summary import summary


@dataclass(frozen=True, eq=False, repr=False)
class QualitativeKriging(Kriging, kind="qualitative kriging"):
    """A `Kriging` with qualitative inputs, made by `dace.fit` from categorical columns.

    New points name their levels by label, in a data frame or as rows such as `[0.3, "steel"]`.
    In `X` and for `correlation`, a level is its position in `levels`. The other attributes are
    those of `Kriging`.
    """

    @property
    def levels(self) -> dict[str, tuple[Any, ...]]:
        """The labels of each qualitative input: `input_levels` under a shorter name."""
        return self.input_levels

    def cross_correlation(self, name: str | None = None) -> Array:
        """The (T, T) correlations tau between the `levels` of one input, all else being equal.

        `name` can be left out if there is only one qualitative input.
        """
        names = list(self.levels)
        name = names[0] if name is None and len(names) == 1 else name
        if name not in names:
            raise ValueError(f"name must be one of {listed(map(repr, names))}, not {name!r}.")
        j = self.input_names.index(name)
        points = np.repeat(self.X[:1], len(self.inputs.labels[j]), axis=0)
        points[:, j] = np.arange(len(points))
        return self.correlation._matrix(points, points)

    def _tables(self) -> list[Table]:
        def short(part: Any, columns: Any) -> str:
            text = type(part).__name__ if columns[0] in self.inputs.labels else repr(part)
            return f"{text} in {listed(self.input_names[j] for j in columns)}"

        described = "; ".join(short(*pair) for pair in parts(self.correlation))
        rows = [(a, described if a == "correlation" else b) for a, b in summary(self)[0].rows]
        tables = [table((), rows)]
        for name, labels in self.levels.items():
            if len(labels) <= 12:
                tau = zip(labels, self.cross_correlation(name).tolist(), strict=True)
                tables.append(table((name, *labels), [(str(t), *row) for t, row in tau], ".2f"))
        return tables


def kriging_for(runs: Runs) -> type[Kriging]:
    return QualitativeKriging if runs.inputs.labels else Kriging
