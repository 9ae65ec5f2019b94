"""How a design fares when the correlation is wrong (Sacks, Schiller and Welch 1989, section 3)."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from dace._base.boxes import as_box
from dace._base.checks import as_count, as_flag, as_generator, as_inputs, as_points, frozen, is_list
from dace._base.labels import column_names
from dace._base.progress import tracked
from dace._base.tables import Table, Tabulated, table
from dace._base.types import Array, ArrayLike, Bounds, Seed
from dace.ch2_processes.correlation import Correlation
from dace.ch2_processes.trend import Trend
from dace.ch6_criteria.integrated import imse
from dace.ch6_criteria.model import as_given
from dace.ch6_criteria.optimal import imse_design
from dace.ch6_criteria.region import Weight, as_weights


@dataclass(frozen=True, eq=False, repr=False)
class Robustness(Tabulated):
    """The IMSE of several strategies (rows) under several true correlations (columns).

    Attributes
    ----------
    assumed, designs : each strategy's correlation and design.
    true : the correlation of each column.
    imse : the table itself.
    """

    assumed: tuple[Correlation, ...]
    designs: tuple[Array, ...]
    true: tuple[Correlation, ...]
    imse: Array

    @property
    def efficiency(self) -> Array:
        """The least IMSE in each column, over each entry of that column."""
        least = np.broadcast_to(self.imse.min(axis=0), self.imse.shape)
        return np.divide(least, self.imse, out=np.ones(least.shape), where=self.imse > 0)

    @property
    def most_robust(self) -> int:
        """The row whose lowest efficiency is highest."""
        return int(self.efficiency.min(axis=1).argmax())

    def _tables(self) -> list[Table]:
        rows = [
            [repr(assumed), *(f"{v:.2e} ({e:.0%})" for v, e in zip(values, shares, strict=True))]
            for assumed, values, shares in zip(
                self.assumed, self.imse, self.efficiency, strict=True
            )
        ]
        return [table(["assumed \\ true", *map(repr, self.true)], rows)]


def robustness_study(
    n: int,
    d: int,
    correlations: Iterable[Correlation],
    *,
    true_correlations: Iterable[Correlation] | None = None,
    refit: bool = False,
    trend: Trend = 0,
    bounds: Bounds | None = None,
    weight: Weight = None,
    grid: int | None = None,
    noise: float = 0.0,
    starts: int | None = None,
    rng: Seed = None,
) -> Robustness:
    """Find the `imse_design` for each correlation, and judge each under all the others.

    Parameters
    ----------
    correlations : those that might be assumed.
    true_correlations : those that might be true; by default the same ones.
    refit : if False, the predictor keeps the assumed correlation (the paper's Table 1). If
        True it gets the true one, as if there were runs enough to estimate it (Table 2).

    The other arguments are as for `imse_design`.
    """
    assumed, true = _as_lists(correlations, true_correlations, as_count(d, "d"))
    setting: dict[str, Any] = {
        "trend": trend, "bounds": bounds, "weight": weight, "grid": grid, "noise": noise,
    }  # fmt: skip
    generator, refit = as_generator(rng), as_flag(refit, "refit")
    designs = [
        imse_design(n, d, each, starts=starts, rng=generator, **setting)
        for each in tracked(assumed, "designing", "designs")
    ]
    return robustness_of(designs, assumed, true_correlations=true, refit=refit, **setting)


def robustness_of(
    designs: Iterable[ArrayLike],
    correlations: Iterable[Correlation],
    *,
    true_correlations: Iterable[Correlation] | None = None,
    refit: bool = False,
    trend: Trend = 0,
    bounds: Bounds | None = None,
    weight: Weight = None,
    grid: int | None = None,
    noise: float = 0.0,
) -> Robustness:
    """`robustness_study` for designs of your own, one for each assumed correlation.

    `designs` is a list of (n, d) arrays, whose n may differ. The other arguments are as there.
    """
    if not is_list(designs):
        raise TypeError(f"designs must be a list of (n, d) arrays, not {designs!r}.")
    given = list(designs)
    if not given:
        raise ValueError("designs is empty; give one design for each correlation.")
    d = as_inputs(given[0], "designs[0]").shape[1]
    own = next(filter(None, (column_names(X, "designs") for X in given)), None)
    box, names = as_box(bounds, d, own)
    runs = tuple(frozen(as_points(X, d, names, f"designs[{k}]")) for k, X in enumerate(given))
    weight = as_weights(weight, d, names)
    assumed, true = _as_lists(correlations, true_correlations, d)
    if len(runs) != len(assumed):
        raise ValueError(
            f"There are {len(runs)} designs and {len(assumed)} correlations; give one design "
            "for each correlation."
        )
    values = np.empty((len(assumed), len(true)))
    for i, k in tracked(list(product(*map(range, values.shape))), "comparing", "cells"):
        values[i, k] = imse(
            runs[i],
            true[k] if as_flag(refit, "refit") else assumed[i],
            true_correlation=true[k],
            trend=trend,
            bounds=box,
            weight=weight,
            grid=grid,
            noise=noise,
        )
    return Robustness(assumed, runs, true, frozen(values))


def _as_lists(
    assumed: Any, true: Any, d: int
) -> tuple[tuple[Correlation, ...], tuple[Correlation, ...]]:
    def checked(values: Any, name: str) -> tuple[Correlation, ...]:
        if not isinstance(values, Iterable):
            raise TypeError(f"{name} must be a list of correlations, not {values!r}.")
        result = tuple(as_given(each, d, f"Each of {name}") for each in values)
        if not result:
            raise ValueError(f"{name} is empty; give at least one correlation.")
        return result

    rows = checked(assumed, "correlations")
    return rows, rows if true is None else checked(true, "true_correlations")
