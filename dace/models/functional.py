"""Emulating an output that is a curve, through its principal components (Higdon et al. 2008).

    y(x, t) = mean_curve(t) + sum_k w_k(x) phi_k(t) + truncation error,

with a kriging model for each score w_k.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dace._base.checks import (
    as_count,
    as_finite,
    as_flag,
    as_generator,
    as_inputs,
    as_number,
    frozen,
    require_room,
)
from dace._base.progress import tracked
from dace._base.tables import Table, table
from dace._base.types import Array, IntArray, Names, Seed
from dace.ch2_processes import Correlation
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction.data.limits import require_room_to_fit
from dace.ch3_prediction.data.runs import LARGEST
from dace.ch3_prediction.fitting import fit
from dace.ch3_prediction.kriging import Kriging
from dace.ch3_prediction.prediction import Prediction
from dace.ch3_prediction.saveable import Saveable
from dace.ch3_prediction.solvers.least_squares import EPSILON
from dace.models.outputs.data import About, as_coded, as_outputs
from dace.models.outputs.several import BRIEF, brief, counted, shortened

EXPLAINED = 0.99999
MOST_FOLDS = 25


@dataclass(frozen=True, eq=False, repr=False)
class FunctionalKriging(Saveable):
    """An emulator of curves, made by `fit_functional`. Calling it gives (m, T) mean curves.

    Attributes
    ----------
    grid : the T places, such as times, at which each curve is recorded.
    mean_curve : the average of the runs' curves.
    components : the (k, T) principal components, orthogonal and each of mean square 1.
    shares : each component's share of the variance between the runs.
    models : the `Kriging` model of each component's score.
    truncation_errors : (n, T); what k components miss of each run, when found without that run.
    """

    grid: Array
    mean_curve: Array
    components: Array
    shares: Array
    models: tuple[Kriging, ...]
    truncation_errors: Array

    @property
    def X(self) -> Array:
        """The (n, d) runs, without noise-free repeats."""
        return self.models[0].X

    @property
    def input_names(self) -> Names:
        """A data frame's column names, or x1, x2, ..."""
        return self.models[0].input_names

    @property
    def truncation_sd(self) -> Array:
        """The root mean squared truncation error at each place on the grid."""
        return np.sqrt(np.mean(self.truncation_errors**2, axis=0))

    def __call__(self, X: ArrayLike) -> Array:
        """The (m, T) predicted curves at (m, d) points `X`."""
        self._points(X)
        scores = np.column_stack([model(X) for model in self.models])
        return self.mean_curve + scores @ self.components

    def predict(self, X: ArrayLike, *, truncation: bool = True) -> Prediction:
        """(m, T) means and standard deviations of the curves at (m, d) points `X`.

        The variance is that of the scores, plus that of the components that were left out
        unless `truncation` is False. So it is not zero even at a run.
        """
        self._points(X)
        parts = [model.predict(X) for model in self.models]
        mean = self.mean_curve + np.column_stack([part.mean for part in parts]) @ self.components
        variance = np.column_stack([part.sd**2 for part in parts]) @ self.components**2
        if as_flag(truncation, "truncation"):
            variance += self.truncation_sd**2
        return Prediction(mean, np.sqrt(variance))

    def sample_paths(self, X: ArrayLike, count: int = 1, *, rng: Seed = None) -> Array:
        """Draws of whole curves at m points, as a (count, m, T) array.

        Use them for the uncertainty of a peak or an area. The truncation error is drawn with
        its covariance along the grid, but independently from one point to the next.

        Parameters
        ----------
        X : the points, in the units of the runs. A data frame's columns are matched by name.
        count : how many draws to make.
        rng : a seed or a NumPy Generator; None gives new draws each time.
        """
        points, count, generator = self._points(X), as_count(count, "count"), as_generator(rng)
        errors = self.truncation_errors
        require_room(count * len(points), max(errors.shape), "The paths")
        scores = np.stack([m.sample_paths(X, count, rng=generator) for m in self.models], -1)
        mixture = generator.standard_normal((count, len(points), len(errors)))
        return self.mean_curve + scores @ self.components + mixture @ errors / len(errors) ** 0.5

    def _points(self, X: ArrayLike) -> Array:
        """Check the points, and that their curves will fit in memory."""
        points = self.models[0]._points(X)
        require_room(len(points), len(self.grid), "The predicted curves")
        return points

    def _tables(self) -> list[Table]:
        n, d = self.X.shape
        typical = np.sqrt(_weights(self.grid) @ self.truncation_sd**2)
        heading = [
            ("FunctionalKriging", f"{n} runs, {counted(d, 'input')}"),
            ("curves", f"{counted(len(self.grid), 'value')} each"),
            ("truncation error", f"{typical:.2g} (root mean square)"),
        ]
        pairs = enumerate(zip(self.shares, self.models, strict=True), 1)
        rows = [(k, f"{share:.3%}", *brief(model)) for k, (share, model) in pairs]
        return [table((), heading), table(("component", "share", *BRIEF), shortened(rows))]

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._tables()))

    def _repr_html_(self) -> str:
        return "\n".join(part._repr_html_() for part in self._tables())


def fit_functional(
    X: ArrayLike,
    Y: ArrayLike,
    *,
    grid: ArrayLike | None = None,
    components: int | None = None,
    explained: float | None = None,
    correlation: Correlation | None = None,
    trend: Trend = 0,
    method: str = "reml",
    noise: float | str = 0.0,
    starts: int | None = None,
    rng: Seed = 0,
) -> FunctionalKriging:
    """Fit an emulator to runs that each gave a curve, or any long vector in one unit.

    Parameters
    ----------
    X : (n, d) array or data frame of inputs.
    Y : (n, T) array with one curve in each row. Flatten an image or a field into a row.
    grid : the T increasing places at which the curves are recorded; by default 0, 1, 2, ...
        Where they are crowded, each counts for less.
    components : how many principal components to keep.
    explained : instead, the share of the variance to keep; by default 0.99999, or with noise
        the components that stand out from it.
    noise : 0, or "fit" to estimate a noise in each score. The bands then still hold the noise
        that lies outside the components, since it cannot be told from truncation error.
    correlation, trend, method, starts, rng : as for `fit`, for each score.
    """
    curves, _ = as_outputs(X, Y)
    places = _checked_grid(grid, curves.shape[1])
    if not (noise == "fit" if isinstance(noise, str) else np.ndim(noise) == 0 and noise == 0):
        raise ValueError(f'noise must be 0 or "fit" for curves, not {noise!r}.')
    if np.abs(curves).max() > LARGEST:
        raise ValueError("Y is too large to square. Remove any failed runs, or rescale it.")
    rows, copies = _distinct_curves(X, curves, noisy=noise == "fit")
    require_room_to_fit(len(rows), f"Fitting {len(rows):,} runs")
    mean_curve, root = curves[rows].mean(axis=0), np.sqrt(_weights(places))
    U, sizes, Vt = np.linalg.svd((curves[rows] - mean_curve) * root, full_matrices=False)
    rank = int(np.sum(sizes > 8 * EPSILON * max(curves.shape) * np.abs(curves).max()))
    if not rank:  # every run gave the same curve: one flat component, whose scores are all 0
        rank, U, sizes, Vt = 1, np.zeros(U.shape), np.ones(1), root[None]
    # The sign of a singular vector is arbitrary. This rule gives the same one on any machine.
    signs = np.where(Vt[:rank] @ (root * np.geomspace(1, 2, len(root))) < 0, -1.0, 1.0)
    scores, basis = U[:, :rank] * sizes[:rank] * signs, signs[:, None] * Vt[:rank] / root
    shares = (sizes[:rank] / np.linalg.norm(sizes[:rank])) ** 2
    kept = _how_many(shares, components, explained)
    if noise == "fit" and components is None and explained is None:
        kept = min(kept, _above_the_noise(sizes[: len(rows) - 1], max(len(rows), len(root))))
    require_room(kept * len(rows), len(rows), f"Keeping {kept:,} models")

    settings: dict[str, Any] = {"correlation": correlation, "trend": trend, "method": method}
    models = []
    for k in tracked(range(kept), "fitting", "components"):
        # It is normal for a late score to look like white noise; its variance joins the bands.
        with About(f"Component {k + 1}", quiet=k > 0):
            models.append(
                fit(X, scores[copies, k], noise=noise, starts=starts, rng=rng, **settings)
            )
    errors = _left_out_errors(scores, kept) @ basis
    parts = places, mean_curve, basis[:kept], shares[:kept]
    places, mean_curve, basis, shares = map(frozen, parts)
    return FunctionalKriging(places, mean_curve, basis, shares, tuple(models), frozen(errors))


def _left_out_errors(scores: Array, kept: int) -> Array:
    """What `kept` components miss of each run, if they are found from the other runs.

    Components fit the runs that they came from better than they fit a new curve, and n - 1 of
    them fit those runs perfectly. With many runs, several are left out at a time.
    """
    errors, folds = np.empty(scores.shape), np.arange(len(scores)) % MOST_FOLDS
    for fold in tracked(range(folds.max() + 1), "truncation error", "folds"):
        out = folds == fold
        centred = scores - scores[~out].mean(axis=0)
        _, sizes, Vt = np.linalg.svd(centred[~out], full_matrices=False)
        basis = Vt[:kept][sizes[:kept] > len(scores) * EPSILON * np.abs(scores).max()]
        errors[out] = centred[out] - centred[out] @ basis.T @ basis
    return errors


def _distinct_curves(X: Any, curves: Array, noisy: bool) -> tuple[IntArray, IntArray]:
    """The rows that are not repeats, and for every row the place of its original among them."""
    inputs = as_inputs(as_coded(X))
    _, first, group = np.unique(inputs, axis=0, return_index=True, return_inverse=True)
    original = first[group.ravel()]
    same = np.isclose(curves, curves[original], rtol=4 * EPSILON, atol=0).all(axis=1)
    if not same.all():
        if not noisy:
            row = same.argmin()
            raise ValueError(
                f"Rows {original[row]} and {row} of X are the same run, but their curves differ. "
                'If the simulator is random, pass noise="fit"; otherwise remove the wrong row.'
            )
        original = np.arange(len(inputs))
    return np.unique(original, return_inverse=True)


def _how_many(shares: Array, components: int | None, explained: float | None) -> int:
    if components is None:
        wanted = EXPLAINED if explained is None else as_number(explained, "explained", 0, 1, "(]")
        return min(int(np.sum(np.cumsum(shares) < wanted)) + 1, len(shares))
    if explained is not None:
        raise ValueError("Give either components or explained, not both.")
    if as_count(components, "components") > len(shares):
        raise ValueError(
            f"components is {components}, but these curves have only "
            f"{counted(len(shares), 'principal component')}."
        )
    return int(components)


def _above_the_noise(sizes: Array, longer_side: int) -> int:
    """How many singular values are too large for white noise (Gavish and Donoho 2014).

    The median one shows the level of the noise, if there are enough for most to be noise.
    """
    if len(sizes) < 10:
        return len(sizes)
    factor = np.polyval([0.56, -0.95, 1.82, 1.43], len(sizes) / longer_side)
    return max(int(np.sum(sizes > factor * np.median(sizes))), 1)


def _checked_grid(grid: ArrayLike | None, size: int) -> Array:
    places = np.arange(float(size)) if grid is None else as_finite(grid, "grid")
    if places.shape != (size,):
        raise ValueError(f"grid has shape {places.shape}, but each curve has {size} values.")
    if np.any(np.diff(places) <= 0):
        k = int(np.argmax(np.diff(places) <= 0))
        raise ValueError(f"grid must increase, but entries {k} and {k + 1} do not.")
    return places


def _weights(grid: Array) -> Array:
    """The share of the grid's length that each place stands for; equal on an even grid."""
    widths = np.gradient(grid) if len(grid) > 1 else np.ones(1)
    return widths / widths.sum()
