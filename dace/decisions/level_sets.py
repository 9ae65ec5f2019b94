"""Finding where the output crosses a threshold (Santner, Williams and Notz 2014, section 1.4.2)."""

import numpy as np

from dace._base.checks import as_number
from dace._base.types import Array, ArrayLike, Bounds, Seed
from dace.ch3_prediction.emulator import Emulator
from dace.decisions.emulators import as_model
from dace.decisions.normal import log_between, log_ramp, standardized
from dace.decisions.sequential.forecast import Forecast, log_noise_discount
from dace.decisions.sequential.request import Score, as_request


def probability_above(model: Emulator, X: ArrayLike, threshold: float) -> Array:
    """The probability that the noise-free output is `threshold` or more, at (m, d) points.

    Averaged over points, p is the expected share of them that are above the threshold, and
    min(p, 1 - p) is the expected share that the predicted mean puts on the wrong side. `model` is
    an emulator of one output, and X holds the points.
    """
    prediction = as_model(model).predict(X)
    return np.exp(log_between(prediction.mean, prediction.sd, _threshold(threshold), np.inf))


def expected_closeness(
    model: Emulator, X: ArrayLike, threshold: float, *, width: float = 2.0
) -> Array:
    """How far inside a band around the threshold the output is expected to be, at (m, d) points.

    The band reaches `width` standard deviations s to either side, so the criterion

        E max(width s - |Y(x) - threshold|, 0)

    is large where the output may be near the threshold and is also uncertain. It is the "expected
    feasibility" of Bichon, Eldred, Swiler, Mahadevan and McFarland (2008). `model` and X are as for
    `probability_above`.
    """
    prediction = as_model(model).predict(X)
    gap = prediction.mean - _threshold(threshold)
    return np.exp(log_closeness(gap, prediction.sd, _width(width)))


def next_runs_for_level_set(
    model: Emulator,
    count: int = 1,
    *,
    threshold: float,
    bounds: Bounds | None = None,
    width: float = 2.0,
    candidates: ArrayLike | None = None,
    pending: ArrayLike | None = None,
    failed: ArrayLike | None = None,
    noise: float | None = None,
    rng: Seed = None,
) -> Array:
    """The (count, d) runs to make next to learn where the output equals `threshold`.

    Each maximises `expected_closeness`, with the sd that the runs before it will leave. A larger
    `width` explores more. The other arguments are as for `next_runs_for_optimum`.
    """
    request = as_request(model, count, bounds, candidates, pending, failed, noise, rng)
    threshold, width = _threshold(threshold), _width(width)

    def criterion(waiting: Array) -> Score:
        forecast = Forecast(request.model, np.vstack([request.failed, waiting]), request.noise)

        def score(points: Array) -> Array:
            mean, sd = forecast(points)
            discount = log_noise_discount(sd, request.noise(points))
            return log_closeness(mean - threshold, sd, width) + discount

        return score

    nearest_first = np.argsort(np.abs(request.model.y - threshold))
    return request.result(request.choose(criterion, request.model.X[nearest_first]))


def log_closeness(gap: Array, sd: Array, width: float) -> Array:
    """A tent is a second difference of ramps, so its expectation is one of `log_ramp`'s."""
    z = -np.abs(standardized(gap, sd))
    first, middle, last = log_ramp(z + width), log_ramp(z), log_ramp(z - width)
    # So far out that z + width rounds to z, the first ramp is all that matters.
    rest = np.where(z > -1e4, np.exp(last - first) - 2 * np.exp(middle - first), 0.0)
    with np.errstate(divide="ignore"):
        return np.log(sd) + first + np.log1p(rest)


def _threshold(threshold: float) -> float:
    return as_number(threshold, "threshold", -np.inf, np.inf)


def _width(width: float) -> float:
    return as_number(width, "width", 0.01, 100, "[]")
