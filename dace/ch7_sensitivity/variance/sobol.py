"""Sobol' indices: the shares of the output's variance that are due to each input."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from dace._base.checks import (
    as_choice,
    as_count,
    as_flag,
    as_generator,
    as_number,
    frozen,
    require_room,
)
from dace._base.progress import Progress, tracked
from dace._base.tables import Table, table
from dace._base.types import Array, Bounds, Names, Seed
from dace.ch1_experiments.functions import as_function
from dace.ch3_prediction import Kriging
from dace.ch3_prediction.solvers.least_squares import EPSILON
from dace.ch7_sensitivity.inputs import (
    Input,
    Marginals,
    as_columns,
    as_varying,
)
from dace.ch7_sensitivity.rounding import is_constant
from dace.ch7_sensitivity.variance.averages import Averages, averages_of, is_emulator
from dace.ch7_sensitivity.variance.draws import draw_indices
from dace.ch7_sensitivity.variance.pick_freeze import PickFreeze, pick_freeze

ESTIMATORS = ("plug-in", "posterior")
DRAWS = 4000


class GroupIndices(NamedTuple):
    """The share due to a group alone, and that with all its interactions with other inputs."""

    closed: float
    total: float


@dataclass(frozen=True, eq=False)
class _Integrated:
    """Indices as ratios of variances that are averaged over the models (eqs. 7.5.28, 7.5.29)."""

    models: tuple[Averages, ...]
    inputs: tuple[Input, ...]
    seed: int

    @cached_property
    def mean(self) -> float:
        return float(np.mean([each.mean for each in self.models]))

    @cached_property
    def variance(self) -> float:
        return self._averaged(Averages.closed, range(len(self.inputs)))

    def indices(self) -> tuple[Array, Array]:
        d = len(self.inputs)
        first, total = np.zeros((2, d))
        with Progress("Sobol' indices", d * len(self.models), "inputs") as progress:
            for each in self.models:
                for j, variance in enumerate(each.totals()):
                    first[j] += each.closed([j])
                    total[j] += variance
                    progress.advance()
        whole = self.variance * len(self.models)
        return first / whole, total / whole

    def group(self, columns: Sequence[int]) -> tuple[float, float]:
        closed, total = (self._averaged(f, columns) for f in (Averages.closed, Averages.total))
        return closed / self.variance, total / self.variance

    def second(self) -> Array:
        pairs = np.zeros((len(self.inputs),) * 2)
        for j, k in tracked(list(combinations(range(len(pairs)), 2)), "interactions", "pairs"):
            pairs[j, k] = np.mean([each.interaction(j, k) for each in self.models])
        return (pairs + pairs.T) / self.variance

    def draws(self) -> Array:
        count, generator = ceil(DRAWS / len(self.models)), np.random.default_rng(self.seed)
        models = tracked(self.models, "drawing", "models")
        return np.vstack([draw_indices(each, self.inputs, count, generator) for each in models])

    def _averaged(self, variance: Any, columns: Sequence[int]) -> float:
        models = tracked(self.models, "integrating", "models")
        return float(np.mean([variance(each, columns) for each in models]))


@dataclass(frozen=True, eq=False, repr=False)
class SobolIndices:
    """The result of `sobol_indices`.

    Attributes
    ----------
    first : (d,) shares of the variance due to each input alone (Santner et al. 2014, eq. 7.4.23).
    total : (d,) shares due to each input and all its interactions (eq. 7.4.26).
    mean, variance : of the output as the inputs vary.
    estimator : "plug-in" or "posterior" for an emulator, "sampling" for a function.
    """

    input_names: Names
    first: Array
    total: Array
    mean: float
    variance: float
    estimator: str
    _source: _Integrated | PickFreeze

    @cached_property
    def second(self) -> Array:
        """The (d, d) shares due to the interaction of each pair, with zeros on the diagonal.

        They are computed when first asked for, which runs a plain function n d times more.
        """
        return frozen(self._source.second())

    def group(self, *inputs: str | int) -> GroupIndices:
        """The indices of the inputs with these names or positions, taken as one.

        A plain function is run n times more.
        """
        nested = len(inputs) == 1 and isinstance(inputs[0], list | tuple | range | np.ndarray)
        chosen: Any = inputs[0] if nested else inputs
        return GroupIndices(*self._source.group(as_columns(chosen, self.input_names, "The group")))

    def first_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """(low, high) for the simulator's first-order indices.

        For an emulator these are posterior intervals, whatever the estimator, and are too narrow
        if its prediction intervals are. For a function they are bootstrap intervals, which treat
        the points as random and are usually wider than they need be. `level` is each interval's
        probability.
        """
        return self._interval(0, level)

    def total_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """(low, high) for the total indices; see `first_interval`."""
        return self._interval(1, level)

    def _interval(self, kind: int, level: float) -> tuple[Array, Array]:
        tail = (1 - as_number(level, "level", 0, 1)) / 2
        low, high = np.quantile(self._draws[:, kind], [tail, 1 - tail], axis=0)
        return low, high

    @cached_property
    def _draws(self) -> Array:
        return self._source.draws()

    def _table(self) -> Table:
        rows = zip(self.input_names, self.first, self.total, strict=True)
        if self.estimator != "sampling":
            return table(("input", "first-order", "total"), rows, ".3f")
        first, total = (
            [f"{low:z.3f} to {high:z.3f}" for low, high in zip(*ends, strict=True)]
            for ends in (self.first_interval(), self.total_interval())
        )
        cells = zip(self.input_names, self.first, first, self.total, total, strict=True)
        return table(
            ("input", "first-order", "95% interval", "total", "95% interval"), cells, ".3f"
        )

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


def sobol_indices(
    model: Any,
    bounds: Bounds | None = None,
    *,
    marginals: Marginals = None,
    estimator: str | None = None,
    known_trend: bool = False,
    n: int = 4096,
    rng: Seed = 0,
) -> SobolIndices:
    """Share out the variance of the output among independent inputs.

    An emulator is integrated exactly, one input at a time (Santner et al. 2014, section 7.5).
    A plain function is sampled, with n (d + 2) runs, and a warning says if those are too few.

    Parameters
    ----------
    model : an emulator from `dace.fit`; chapter 4's `Posterior` (32 of its draws are used) or
        a list of emulators, to average over; or a function from an (m, d) array to m outputs.
    bounds : the inputs' ranges, as a (d, 2) array or a dictionary from names to (lower, upper).
        By default those of a `Simulator`, or the range of an emulator's runs. Equal ends hold
        an input fixed.
    marginals : for inputs that are not uniform, distributions from `scipy.stats`: one for all,
        a list, or a dictionary by name or position. Each takes the place of its input's bounds.
    estimator : "plug-in" gives the indices of the predicted mean, and is the default for one
        emulator. "posterior" adds what the emulator's own uncertainty is expected to contribute
        to each variance (Theorem 7.1), and is the default for several.
    known_trend : whether that uncertainty takes beta as known, as Theorem 7.1 does.
    n : for a function, the number of points in each sample; a power of 2.
    rng : for those points, and for the intervals.

    Returns
    -------
    `SobolIndices`, with `first`, `total`, `second`, `group` and intervals.
    """
    generator, known_trend = as_generator(rng), as_flag(known_trend, "known_trend")
    n = as_count(n, "n", 2)
    require_room(n, 1, "Sampling")
    source: _Integrated | PickFreeze
    if not is_emulator(model):
        function = as_function(model, "model, if it is not an emulator,")
        if estimator is not None:
            raise ValueError("estimator applies only to an emulator; a function is sampled.")
        inputs, estimator = as_varying(function, bounds, marginals), "sampling"
        source = pick_freeze(function, inputs, n, generator)
        only_rounding = False
    else:
        if estimator is None:
            estimator = "plug-in" if isinstance(model, Kriging) else "posterior"
        posterior = as_choice(estimator, "estimator", ESTIMATORS) == "posterior"
        models, inputs = averages_of(
            model, bounds, marginals, posterior=posterior, known_trend=known_trend
        )
        source = _Integrated(models, inputs, int(generator.integers(2**63)))
        y = models[0].terms.solver.runs.y
        only_rounding = bool(np.ptp(y)) and is_constant(y)
    if not np.isfinite(source.variance):
        raise ValueError("The output is too large to square over these ranges; rescale it.")
    if only_rounding or np.sqrt(source.variance) <= 100 * EPSILON * abs(source.mean):
        raise ValueError(
            f"The output is {source.mean:g} throughout these ranges, apart from any rounding "
            "error, so there is no variance to share out."
        )
    if isinstance(source, PickFreeze):
        source.warn_if_unsettled()
    first, total = source.indices()
    names = tuple(each.name for each in inputs)
    return SobolIndices(
        names, frozen(first), frozen(total), source.mean, source.variance, estimator, source
    )
