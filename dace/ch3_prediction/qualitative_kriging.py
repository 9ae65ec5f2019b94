"""The emulator that `fit` returns when some inputs are qualitative."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dace._base.checks import listed
from dace._base.tables import Table, table
from dace._base.types import Array, Seed
from dace.ch3_prediction.data.levels import Labels, coded_points, parts
from dace.ch3_prediction.kriging import Kriging
from dace.ch3_prediction.summary import summary


@dataclass(frozen=True, eq=False, repr=False)
class QualitativeKriging(Kriging):
    """A `Kriging` with qualitative inputs, made by `dace.fit` from categorical columns.

    New points name their levels by label, in a data frame or as rows such as `[0.3, "steel"]`.
    In `X` and for `correlation`, a level is its position in `levels`. The other attributes are
    those of `Kriging`.
    """

    _labels: Labels

    @property
    def levels(self) -> dict[str, tuple[Any, ...]]:
        """The labels of each qualitative input. A category with no runs is not among them."""
        return {self.input_names[j]: labels for j, labels in self._labels.items()}

    def cross_correlation(self, name: str | None = None) -> Array:
        """The (T, T) correlations tau between the `levels` of one input, all else being equal.

        `name` can be left out if there is only one qualitative input.
        """
        names = list(self.levels)
        name = names[0] if name is None and len(names) == 1 else name
        if name not in names:
            raise ValueError(f"name must be one of {listed(map(repr, names))}, not {name!r}.")
        j = self.input_names.index(name)
        points = np.repeat(self.X[:1], len(self._labels[j]), axis=0)
        points[:, j] = np.arange(len(points))
        return self.correlation._matrix(points, points)

    def gradient(self, X: ArrayLike) -> Array:
        """Not defined: a qualitative input has no derivative."""
        raise ValueError(
            f"The emulator has no gradient, because {listed(map(repr, self.levels))} is "
            "qualitative. Take differences in the numeric inputs at one level."
        )

    def sample_paths(self, X: ArrayLike, count: int = 1, *, rng: Seed = None) -> Array:
        """Draws of the noise-free output at m points, given the runs, as a (count, m) array.

        Parameters
        ----------
        X : the points, with levels given by their labels.
        count : how many draws to make.
        rng : a seed or a NumPy Generator; None gives new draws each time.
        """
        return Kriging(**_state(self)).sample_paths(self._points(X), count, rng=rng)

    def _points(self, X: ArrayLike) -> Array:
        if X is self.X:
            return self.X
        return super()._points(coded_points(X, self.X.shape[1], self._runs.names, self._labels))

    def _tables(self) -> list[Table]:
        def short(part: Any, columns: Any) -> str:
            text = type(part).__name__ if columns[0] in self._labels else repr(part)
            return f"{text} in {listed(self.input_names[j] for j in columns)}"

        described = "; ".join(short(*pair) for pair in parts(self.correlation))
        rows = [(a, described if a == "correlation" else b) for a, b in summary(self)[0].rows]
        tables = [table((), rows)]
        for name, labels in self.levels.items():
            if len(labels) <= 12:
                tau = zip(labels, self.cross_correlation(name).tolist(), strict=True)
                tables.append(table((name, *labels), [(str(t), *row) for t, row in tau], ".2f"))
        return tables

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._tables()))

    def _repr_html_(self) -> str:
        return "\n".join(part._repr_html_() for part in self._tables())


def _state(model: Kriging) -> dict[str, Any]:
    return {field.name: getattr(model, field.name) for field in fields(Kriging)}


def with_labels(model: Kriging, labels: Labels) -> QualitativeKriging:
    """The model that was fitted to codes, made to answer to labels."""
    return QualitativeKriging(**_state(model), _labels=labels)
