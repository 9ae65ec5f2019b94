"""Adding the runs that most reduce the integrated mean squared error of a fitted emulator.

One more run at x lowers the variance at u by c(u, x)^2 / (c(x, x) + tau^2), where c is the
covariance of the prediction errors (Cohn 1996). The IMSE falls by the average of that over u.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dace._base.multistart import sobol_points
from dace._base.types import Array, Bounds, Seed
from dace.ch3_prediction import Kriging
from dace.ch6_criteria.optimal import imse_design
from dace.ch6_criteria.region import Weight, as_axes
from dace.decisions.sequential.emulators import Emulator, noise_of_runs
from dace.decisions.sequential.forecast import Forecast, rounding_variance
from dace.decisions.sequential.request import Request, Score, as_request

SAMPLE = 512  # points that stand for the region, where it is not integrated over


def next_runs_for_prediction(
    model: Emulator,
    count: int = 1,
    *,
    bounds: Bounds | None = None,
    weight: Weight = None,
    candidates: ArrayLike | None = None,
    pending: ArrayLike | None = None,
    failed: ArrayLike | None = None,
    noise: float | None = None,
    starts: int | None = None,
    rng: Seed = None,
) -> Array:
    """The (count, d) runs to make next to predict well everywhere, by the IMSE.

    This is `imse_design` with the model's runs as `existing`, and with its correlation, trend and
    noise; `weight` and `starts` are as there. The other arguments are as for
    `next_runs_for_optimum`.

    That search cannot describe candidates, failed runs, unequal noise, gradients, qualitative
    inputs or other kinds of emulator. With any of those the runs are chosen one at a time, for
    the largest fall in the average variance over the candidates or a sample of the box. A new
    run's gradient is not counted in that fall.
    """
    request = as_request(model, count, bounds, candidates, pending, failed, noise, rng)
    if weight is not None and candidates is not None:
        raise ValueError("Give weight or candidates, not both: candidates count equally.")
    if not _is_plain(request):
        return _one_at_a_time(request, weight)
    return imse_design(
        request.count,
        len(request.box),
        model.correlation,
        trend=model.trend,
        bounds=request.box,
        weight=weight,
        noise=request.noise / model.variance,
        existing=np.vstack([model.X, request.pending]),
        starts=starts,
        rng=request.generator,
    )


def _is_plain(request: Request) -> bool:
    model = request.model
    if request.labels or request.candidates is not None or len(request.failed):
        return False
    if not isinstance(model, Kriging) or model.gradients is not None or not model.variance:
        return False
    # A trend or correlation that the tensor grid must integrate is out of reach in many inputs.
    separates = not callable(model.trend) and model.correlation._is_product
    same_noise = np.allclose(noise_of_runs(model), request.noise, rtol=1e-9, atol=0)
    return same_noise and (separates or len(request.box) <= 2)


def _one_at_a_time(request: Request, weight: Weight) -> Array:
    if not hasattr(request.model, "covariance"):
        raise TypeError(
            f"A {type(request.model).__name__} has no covariance, which is needed to tell what a "
            "run would teach about other points. Use dace.fit, or dace.ch5_designs.add_runs."
        )
    if request.candidates is None:
        region = _sample(request, weight, SAMPLE)
        request = replace(request, candidates=_sample(request, weight, 2 * SAMPLE + request.count))
    else:
        region = request.generator.permutation(request.candidates)[: 2 * SAMPLE]
    region = region[request.safety(region) > 0]  # there is nothing to predict where it fails
    floor = request.noise + rounding_variance(request.model)

    def criterion(waiting: Array) -> Score:
        forecast, m = Forecast(request.model, waiting, request.noise), len(region)

        def fall(points: Array) -> Array:
            c = forecast.covariance(np.vstack([region, points]))
            squares, own = np.sum(c[:m, m:] ** 2, axis=0), c.diagonal()[m:] + floor
            return np.divide(squares, own, out=np.zeros(len(points)), where=own > 0)

        def score(points: Array) -> Array:
            blocks = np.array_split(points, -(-len(points) // SAMPLE))
            with np.errstate(divide="ignore"):
                return np.log(np.concatenate([fall(block) for block in blocks]))

        return score

    return request.choose(criterion, request.model.X)


def _sample(request: Request, weight: Weight, count: int) -> Array:
    """Sobol' points in the box, as dense as the weight of its numeric inputs."""
    box, unit = request.box, sobol_points(count, len(request.box), request.generator)
    points = box[:, 0] + unit * np.ptp(box, axis=1)
    numeric = [j for j in range(len(box)) if j not in request.labels]
    axes = () if weight is None else as_axes(box[numeric], len(numeric), weight, None)
    for j, axis in zip(numeric, axes, strict=False):
        if axis.density is not None:
            edges = np.union1d(axis.edges, np.linspace(box[j, 0], box[j, 1], 257))
            mass = np.r_[0, np.cumsum(axis.density((edges[1:] + edges[:-1]) / 2) * np.diff(edges))]
            points[:, j] = np.interp(unit[:, j], mass / mass[-1], edges)
    return request.snapped(points)
