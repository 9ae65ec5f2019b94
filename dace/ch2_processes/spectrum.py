"""Spectral densities by numerical integration, for families with no closed form."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import quad

from dace._base.messages import warn
from dace._base.progress import tracked
from dace._base.types import Array


def cosine_transform(correlation: Callable[[Array], Array], w: Array) -> Array:
    """Invert Bochner's formula: f(w) = (1 / pi) times the integral of R(h) cos(h w) over h > 0."""
    # Integrate between lags that double, so that no scale of the correlation is stepped over.
    lags = np.exp2(np.arange(-100, 101, dtype=float))
    values = correlation(lags)
    falling, alive = np.flatnonzero(values < 0.999), np.flatnonzero(np.abs(values) > 1e-15)
    if not len(falling):
        raise ValueError("The correlation does not decay along this input, so it has no density.")
    edges = np.r_[0.0, lags[falling[0] : alive.max(initial=falling[0]) + 2]]

    def at_lag(h: float) -> float:
        return float(correlation(np.array([h]))[0])

    def piece(low: float, high: float, frequency: float) -> tuple[float, float]:
        options = {"epsabs": 1e-13 * edges[1], "epsrel": 1e-11, "full_output": True}
        return quad(at_lag, low, high, weight="cos", wvar=frequency, **options)[:2]

    frequencies, back = np.unique(np.abs(w), return_inverse=True)
    density, error = np.zeros((2, len(frequencies)))
    for k, frequency in enumerate(tracked(frequencies.tolist(), "spectral density")):
        pieces = [piece(a, b, frequency) for a, b in zip(edges, edges[1:], strict=False)]
        density[k], error[k] = np.sum(pieces, axis=0) / np.pi
    if not np.all(error <= 1e-6 * (edges[1] + np.abs(density))):
        warn("The correlation decays too slowly for its spectral density to be accurate.")
    return density[back].reshape(w.shape)
