"""Elementary effects: slopes over long steps in one input at a time (section 7.3)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dace._base.checks import as_bounds, as_choice, as_count, as_runs, frozen, listed, warn
from dace._base.tables import Table, table
from dace._base.types import Array, Bounds, Names, Seed
from dace.ch1_experiments.functions import as_function
from dace.ch7_sensitivity.inputs import (
    Function,
    as_names,
    as_varying,
    from_probabilities,
    names_and_ranges,
    run,
)
from dace.ch7_sensitivity.screening.tours import morris_tours, radial_design, spread_tours

DESIGNS = {"random": morris_tours, "spread": spread_tours, "radial": radial_design}


@dataclass(frozen=True, eq=False, repr=False)
class ElementaryEffects:
    """The (tours, d) `effects`, each a change in output per whole range of its input."""

    input_names: Names
    effects: Array

    @property
    def mean(self) -> Array:
        """The (d,) mean effects, with their signs."""
        return self.effects.mean(axis=0)

    @property
    def mean_absolute(self) -> Array:
        """The measure of importance, in which effects of opposite signs do not cancel."""
        return np.abs(self.effects).mean(axis=0)

    @property
    def sd(self) -> Array:
        """Zero for a linear effect; otherwise a sign of curvature or interaction."""
        return self.effects.std(axis=0, ddof=1)

    def _table(self) -> Table:
        columns = np.array([self.mean, self.mean_absolute, self.sd])
        # Four digits of the largest, and as many decimals for the rest.
        decimals = max(3 - int(np.floor(np.log10(columns.max() or 1.0))), 0)
        rows = zip(self.input_names, *columns, strict=True)
        return table(("input", "mean", "mean absolute", "sd"), rows, f".{decimals}f")

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


def _block_effects(U: Array, y: Array, first_row: int, names: Names) -> Array:
    """The d effects in one tour or star."""
    effects = np.full(len(names), np.nan)
    for row in range(1, len(U)):
        for earlier in (row - 1, 0):
            moved = np.flatnonzero(np.abs(U[row] - U[earlier]) > 1e-9)
            if len(moved) == 1:
                break
        else:
            raise ValueError(
                f"Row {first_row + row} of X should differ in exactly one input from the row "
                f"before it, or from row {first_row}, where its block starts. Keep the runs in "
                "the order of the design."
            )
        effects[moved] = (y[row] - y[earlier]) / (U[row, moved] - U[earlier, moved])
    if np.isnan(effects).any():
        still = listed(repr(names[j]) for j in np.flatnonzero(np.isnan(effects)))
        raise ValueError(f"The block that starts in row {first_row} of X never moves {still}.")
    return effects


def elementary_effects(
    X: ArrayLike,
    y: ArrayLike,
    bounds: Bounds | None = None,
    *,
    input_names: Iterable[str] | None = None,
) -> ElementaryEffects:
    """The elementary effects (Santner et al. 2014, eq. 7.3.1) in a design that has been run.

    Parameters
    ----------
    X : two or more blocks of d + 1 runs, in order. Each block is a tour or a star.
    y : the output of each run.
    bounds : the inputs' ranges, by which steps are measured; by default the unit cube.
    input_names : labels for the inputs, if neither X nor `bounds` has any.
    """
    points, outputs, found = as_runs(X, y)
    n, d = points.shape
    found, ranges = names_and_ranges(found, as_bounds(None, d), bounds)
    assert ranges is not None
    labels = as_names(input_names, found, d)
    if n % (d + 1) or n < 2 * (d + 1):
        raise ValueError(
            f"X has {n} runs, but {d} inputs need two or more whole blocks of {d + 1} runs."
        )
    U = (points - ranges[:, 0]) / np.ptp(ranges, axis=1)
    if np.abs(U - 0.5).max() > 0.51:
        warn(
            "X goes outside bounds, which is the unit cube unless given. The effects of "
            "different inputs can be compared only if bounds holds their ranges."
        )
    blocks = [slice(start, start + d + 1) for start in range(0, n, d + 1)]
    effects = [_block_effects(U[rows], outputs[rows], rows.start, labels) for rows in blocks]
    return ElementaryEffects(labels, frozen(effects))


def morris_screening(
    simulator: Function,
    bounds: Bounds | None = None,
    *,
    tours: int = 10,
    design: str = "spread",
    rng: Seed = 0,
) -> ElementaryEffects:
    """Run a simulator tours (d + 1) times, and return its `elementary_effects`.

    `design` is "random" for `morris_tours`, "spread" for `spread_tours` or "radial" for
    `radial_design`. `simulator` is a function from an (m, d) array to m outputs, and `bounds` is
    as for `sobol_indices`. `rng` is a seed or a NumPy Generator.
    """
    make = DESIGNS[as_choice(design, "design", tuple(DESIGNS))]
    inputs = as_varying(as_function(simulator), bounds, None)
    U = make(as_count(tours, "tours", 2), len(inputs), rng=rng)  # type: ignore[operator]
    y = run(simulator, from_probabilities(inputs, U))
    return elementary_effects(U, y, input_names=[each.name for each in inputs])
