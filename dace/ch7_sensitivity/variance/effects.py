"""Main and joint effects: the emulator averaged over all inputs but one or two (section 7.5.1)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from dace._base.checks import as_count, as_flag, frozen, is_list, require_room
from dace._base.messages import listed
from dace._base.progress import tracked
from dace._base.types import Array, Bounds, Names
from dace.ch3_prediction import Prediction
from dace.ch7_sensitivity.inputs import Input, Marginals, as_columns, as_models
from dace.ch7_sensitivity.variance.averages import averages_of, with_posterior
from dace.ch7_sensitivity.variance.fallback import sampled_effect

# A model's weight, and what gives the mean and variance of its effect on a grid.
Part: TypeAlias = tuple[float, Callable[[dict[int, Array], bool], tuple[Array, Array]]]


@dataclass(frozen=True, eq=False, repr=False)
class Effect(Prediction):
    """The average output with one or two inputs held at each point of a grid.

    Attributes
    ----------
    input_names, grid : the inputs that are held, and the values or levels of each.
    mean, sd : given the runs, with one axis for each of those inputs. `interval` gives a band.
    centred : whether the overall mean, and any lower-order effects, have been taken out.
    """

    input_names: Names
    grid: tuple[Array, ...]
    centred: bool

    def __repr__(self) -> str:
        span = f"from {self.mean.min():z.3g} to {self.mean.max():z.3g}"
        return f"Effect({listed(self.input_names)}: {span})"


def _parts(
    model: Any, bounds: Bounds | None, marginals: Marginals
) -> tuple[list[Part], Sequence[Input]]:
    models, inputs = as_models(model, bounds, marginals)
    parts: list[Part] = []
    for each in models:
        exact = with_posterior(averages_of(each, inputs))
        sampled = partial(sampled_effect, each, inputs)
        parts += [(1 / len(exact), over.effect) for over in exact] or [(1.0, sampled)]
    return parts, inputs


def _effect(
    parts: Sequence[Part],
    inputs: Sequence[Input],
    columns: Sequence[int],
    points: int,
    centred: bool,
) -> Effect:
    centred = as_flag(centred, "centred")
    require_room(as_count(points, "grid", 2) ** len(columns), 4 * len(parts), "The effect")
    grid, weights = {j: inputs[j].grid(points) for j in columns}, [weight for weight, _ in parts]
    found = [moments(grid, centred) for _, moments in tracked(parts, "averaging", "models")]
    means, variances = np.swapaxes(found, 0, 1).reshape(2, len(parts), *map(len, grid.values()))
    mean = np.average(means, 0, weights)
    sd = np.sqrt(np.average(variances + (means - mean) ** 2, 0, weights))
    names, values = zip(*((inputs[j].name, inputs[j].labelled(grid[j])) for j in grid), strict=True)
    return Effect(frozen(mean), frozen(sd), names, values, centred)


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
    more emulators. Each curve has `grid` values, or one for each level of a qualitative input.
    `centred` takes out the overall mean (eq. 7.4.10), and with it that mean's share of the
    uncertainty.
    """
    parts, inputs = _parts(model, bounds, marginals)
    columns = tracked(range(len(inputs)), "main effects", "inputs")
    return tuple(_effect(parts, inputs, [j], grid, centred) for j in columns)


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
    parts, inputs = _parts(model, bounds, marginals)
    columns = as_columns(pair, tuple(each.name for each in inputs), "pair")
    return _effect(parts, inputs, columns, grid, centred)
