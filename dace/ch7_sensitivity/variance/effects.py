"""Main and joint effects: the emulator averaged over all inputs but one or two (section 7.5.1)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dace._base.checks import as_count, as_flag, frozen, is_list, listed, require_room
from dace._base.progress import tracked
from dace._base.types import Array, Bounds, Names
from dace.ch3_prediction import Prediction
from dace.ch7_sensitivity.inputs import Input, Marginals, as_columns
from dace.ch7_sensitivity.variance.averages import Averages, averages_of, smoothed


@dataclass(frozen=True, eq=False, repr=False)
class Effect(Prediction):
    """The average output with one or two inputs held at each point of a grid.

    Attributes
    ----------
    input_names, grid : the inputs that are held, and the values of each.
    mean, sd : given the runs, with one axis for each of those inputs. `interval` gives a band.
    centred : whether the overall mean, and any lower-order effects, have been taken out.
    """

    input_names: Names
    grid: tuple[Array, ...]
    centred: bool

    def __repr__(self) -> str:
        span = f"from {self.mean.min():z.3g} to {self.mean.max():z.3g}"
        return f"Effect({listed(self.input_names)}: {span})"


def _moments(
    over: Averages, columns: Sequence[int], grid: Sequence[Array], centred: bool
) -> tuple[Array, Array]:
    """The mean and variance of one model's effect, flattened (eqs. 7.5.7 to 7.5.13)."""
    terms, rows = over.terms, over.without(columns)
    prior = np.delete(over.doubles, list(columns), axis=0).prod(axis=0, keepdims=True)
    for j, x in zip(columns, grid, strict=True):
        values, own = terms.values(j, x), np.ones((len(x), len(terms.parts)))
        if centred:
            values -= over.means[j]
            cross = np.column_stack([smoothed(part, j, x, *over.rules[j]) for part in terms.parts])
            own += over.doubles[j] - 2 * cross
        rows = (rows[:, None] * values).reshape(-1, rows.shape[1])
        prior = (prior[:, None] * own).reshape(-1, prior.shape[1])
    V, U = terms.error_factors(rows, over.known_trend)
    share = prior @ terms.shares - np.sum(V**2, axis=0) + np.sum(U**2, axis=0)
    return rows @ terms.coefficients, over.process_variance * np.maximum(share, 0.0)


def _effect(
    models: Sequence[Averages],
    inputs: Sequence[Input],
    columns: Sequence[int],
    points: int,
    centred: bool,
) -> Effect:
    centred = as_flag(centred, "centred")
    size = len(models[0].terms.coefficients) + len(models)
    require_room(as_count(points, "grid", 2) ** len(columns), 4 * size, "The effect")
    grid = tuple(frozen(np.linspace(inputs[j].low, inputs[j].high, points)) for j in columns)
    found = [_moments(each, columns, grid, centred) for each in tracked(models, "averaging")]
    means, variances = np.swapaxes(found, 0, 1).reshape(2, len(models), *map(len, grid))
    sd = np.sqrt(variances.mean(axis=0) + means.var(axis=0))
    names = tuple(inputs[j].name for j in columns)
    return Effect(frozen(means.mean(axis=0)), frozen(sd), names, grid, centred)


def main_effects(
    model: Any,
    bounds: Bounds | None = None,
    *,
    marginals: Marginals = None,
    centred: bool = False,
    grid: int = 101,
) -> tuple[Effect, ...]:
    """For each input, the output averaged over all the others (Santner et al. 2014, eq. 7.4.2).

    `model`, `bounds` and `marginals` are as for `sobol_indices`, but `model` must be one or
    more emulators. Each curve has `grid` values. `centred` takes out the overall mean
    (eq. 7.4.10), and with it that mean's share of the uncertainty.
    """
    models, inputs = averages_of(model, bounds, marginals, posterior=True, known_trend=False)
    columns = tracked(range(len(inputs)), "main effects", "inputs")
    return tuple(_effect(models, inputs, [j], grid, centred) for j in columns)


def joint_effect(
    model: Any,
    pair: tuple[str | int, str | int],
    bounds: Bounds | None = None,
    *,
    marginals: Marginals = None,
    centred: bool = False,
    grid: int = 41,
) -> Effect:
    """The output averaged over all inputs but a `pair`, given by name or position.

    `centred` takes out the mean and both main effects, and leaves the interaction (Santner et
    al. 2014, eq. 7.4.11). The other arguments are as for `main_effects`.
    """
    if not is_list(pair) or len(pair) != 2:
        raise ValueError(f'pair must be two inputs, such as (0, 1) or ("r", "L"), not {pair!r}.')
    models, inputs = averages_of(model, bounds, marginals, posterior=True, known_trend=False)
    columns = as_columns(pair, tuple(each.name for each in inputs), "pair")
    return _effect(models, inputs, columns, grid, centred)
