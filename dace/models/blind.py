"""Blind kriging: let the runs choose the trend (Joseph, Hung and Sudjianto 2008)."""

from dataclasses import dataclass, fields, replace
from itertools import combinations, product

import numpy as np
from numpy.typing import ArrayLike

from dace._base.checks import as_count, as_generator, require_room
from dace._base.progress import Progress
from dace._base.tables import Table, table
from dace._base.types import Array, IntArray, Names, Seed
from dace.ch2_processes import Correlation
from dace.ch2_processes.trend import FunctionBasis
from dace.ch3_prediction.cautions import (
    caution,
    caution_about_columns,
    like_white_noise,
    warn_of_white_noise,
)
from dace.ch3_prediction.data.runs import Runs, essential_runs, prepare
from dace.ch3_prediction.kriging import Kriging
from dace.ch3_prediction.summary import summary
from dace.models.trials import families_for, trial_fit

PATIENCE = 3  # steps without a better leave-one-out error, after which the selection stops


@dataclass(frozen=True, eq=False)
class Effects:
    """Products of linear and quadratic contrasts, one row of `degrees` (0, 1 or 2) for each.

    With an input scaled to s in [-1, 1], L = sqrt(3/2) s and Q = (3 s^2 - 2) / sqrt(2). On the
    three levels -1, 0, 1 they are orthogonal to each other and to 1, and have mean square 1.
    """

    degrees: IntArray
    centre: Array
    radius: Array

    def __call__(self, X: Array) -> Array:
        terms = np.ones((len(X), len(self.degrees)))
        for j in np.flatnonzero(self.degrees.any(axis=0)):
            s = (X[:, j] - self.centre[j]) / self.radius[j]
            contrasts = np.column_stack([np.ones(len(s)), 1.5**0.5 * s, (3 * s**2 - 2) / 2**0.5])
            terms *= contrasts[:, self.degrees[:, j]]
        return terms

    def names(self, inputs: Names) -> Names:
        return tuple(
            " ".join(f"{' LQ'[k]}({x})" for x, k in zip(inputs, row, strict=True) if k) or "1"
            for row in self.degrees
        )

    def prior_variances(self, correlation: Correlation) -> Array:
        """Each effect's variance under a product correlation, relative to the constant's."""
        variances = np.ones(len(self.degrees))
        for j, radius in enumerate(self.radius):
            near, far = correlation._along(np.array([radius, 2 * radius]), j, 0)
            by_degree = np.array([3 + 4 * near + 2 * far, 3 - 3 * far, 3 - 4 * near + far])
            variances *= by_degree[self.degrees[:, j]] / by_degree[0]
        return variances


@dataclass(frozen=True, eq=False)
class EffectBasis(FunctionBasis):
    function: Effects

    def term_names(self, names: Names) -> Names:
        return self.function.names(names)


@dataclass(frozen=True, eq=False, repr=False)
class BlindKriging(Kriging):
    """A `Kriging` whose trend was chosen by `fit_blind`.

    In `trend_terms`, L(x) = sqrt(3/2) s and Q(x) = (3 s^2 - 2) / sqrt(2), where s is the input x
    scaled so that its runs span [-1, 1]. `loo()` is optimistic, since it chose the terms.

    Attributes
    ----------
    terms_tried : every term in the order of its entry, beginning with the constant.
    errors : the leave-one-out RMSE after each entered. The trend ends at the least.
    """

    terms_tried: Names
    errors: tuple[float, ...]

    def _tables(self) -> list[Table]:
        kept = ["yes" if k < len(self.beta) else "no" for k in range(len(self.errors))]
        steps = zip(self.terms_tried, self.errors, kept, strict=True)
        return [*summary(self), table(("term added", "leave-one-out RMSE", "kept"), steps, ".3g")]

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._tables()))

    def _repr_html_(self) -> str:
        return "\n".join(part._repr_html_() for part in self._tables())


def fit_blind(
    X: ArrayLike,
    y: ArrayLike,
    *,
    correlation: Correlation | None = None,
    noise: ArrayLike | str = 0.0,
    max_terms: int | None = None,
    rng: Seed = 0,
) -> BlindKriging:
    """Kriging with a trend chosen from linear and quadratic effects and their products in pairs.

    Each step adds the candidate u with the largest posterior mean, which is proportional to its
    prior variance times u' R^-1 (y - F beta), and fits the model again by REML. The trend with
    the least leave-one-out error is kept. Joseph, Hung and Sudjianto (2008) use maximum
    likelihood, and estimate the correlation only before the first step and after the last.

    Parameters
    ----------
    X, y, noise, rng : as for `fit`.
    correlation : as for `fit`, but a product over the inputs, which the prior needs.
    max_terms : the most terms to add to the constant. By default a third of the runs.
    """
    runs, generator = prepare(X, y, 0, noise), as_generator(rng)
    families = families_for(correlation, runs)
    if not families[0]._is_product:
        raise ValueError(
            f"fit_blind needs a product over the inputs, which {correlation!r} is not."
        )
    n = len(runs.y)
    most = n // 3 if max_terms is None else as_count(max_terms, "max_terms", 0)
    candidates = _candidates(runs.X)
    U, chosen = candidates(runs.X), [0]

    def fitted() -> Kriging:
        effects = replace(candidates, degrees=candidates.degrees[chosen])
        again = with_effects(runs.X, runs.y, effects, "fit" if runs.noise is None else runs.noise)
        again = replace(again, names=runs.names, rows=runs.rows)
        return trial_fit(again, families, effects, "reml", generator, progress)

    with Progress("choosing the trend") as progress:
        first = best = model = fitted()
        errors = [model.loo().rmse]
        while (
            len(chosen) <= min(most, n - 3, len(best.beta) + PATIENCE - 1) and model._runs.z.any()
        ):
            usable = _usable(U, chosen)
            if not usable.any():
                break
            means = candidates.prior_variances(model.correlation) * (model._solution.weights @ U)
            chosen.append(int(np.where(usable, np.abs(means), -1.0).argmax()))
            model = fitted()
            errors.append(np.inf if len(essential_runs(model._runs)) else model.loo().rmse)
            if errors[-1] < min(errors[:-1]):
                best = model
    unknowns = len(families[0]._search_space(runs.X).coordinates)
    if len(best.beta) == 1 or not best._runs.z.any():
        caution(best, families[0], unknowns)
    else:
        caution_about_columns(runs, families[0])
        # What a good trend leaves over may well look like white noise, so judge y itself.
        if min(errors) > 0.7 * runs.spread and like_white_noise(first, unknowns):
            warn_of_white_noise(estimated=unknowns > 0)
    names = replace(candidates, degrees=candidates.degrees[chosen]).names(best.input_names)
    state = {field.name: getattr(best, field.name) for field in fields(Kriging)}
    return BlindKriging(**state, terms_tried=names, errors=tuple(errors))


def _candidates(X: Array) -> Effects:
    """The constant, then two effects of each input that varies, then four of each pair."""
    varying = np.flatnonzero(np.ptp(X, axis=0))
    require_room(max(X.shape), 2 * len(varying) ** 2 + 1, "The candidate terms")
    degrees = np.zeros((2 * len(varying) ** 2 + 1, X.shape[1]), dtype=np.intp)
    effects = (
        (list(columns), powers)
        for order in (1, 2)
        for columns in combinations(varying, order)
        for powers in product((1, 2), repeat=order)
    )
    for row, (columns, powers) in zip(degrees[1:], effects, strict=True):
        row[columns] = powers
    return effects_around(X, degrees)


def effects_around(X: Array, degrees: IntArray) -> Effects:
    low, high = X.min(axis=0), X.max(axis=0)
    return Effects(degrees, (low + high) / 2, np.where(high > low, (high - low) / 2, 1.0))


def with_effects(X: Array, y: Array, effects: Effects, noise: ArrayLike | str) -> Runs:
    basis = EffectBasis(effects, len(effects.degrees), effects.radius)
    return replace(prepare(X, y, effects, noise), basis=basis)


def _usable(U: Array, chosen: list[int]) -> np.ndarray:
    """Which candidates are not, at the runs, combinations of the terms already chosen."""
    Q = np.linalg.qr(U[:, chosen])[0]
    return np.linalg.norm(U - Q @ (Q.T @ U), axis=0) > 1e-6 * np.sqrt(len(U))
