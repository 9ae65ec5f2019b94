"""Calibrating a simulator's parameters against measurements (Kennedy and O'Hagan 2001)."""

from collections.abc import Callable, Mapping
from functools import partial
from math import ceil
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import chdtri, ndtri

from dace._base.checks import (
    as_count,
    as_finite,
    as_generator,
    as_inputs,
    as_runs,
    frozen,
    require_room,
)
from dace._base.inputs import Inputs
from dace._base.labels import Labels, column_names, matched_rows
from dace._base.messages import listed, warn
from dace._base.progress import Progress
from dace._base.suspicious import warn_of_outliers
from dace._base.types import Array, ArrayLike, Names, Seed
from dace.calibration import priors
from dace.calibration.density import Code, Density, condition
from dace.calibration.draw import Draw, at_least_one_column
from dace.calibration.priors import Discrepancy
from dace.calibration.result import Calibration
from dace.ch2_processes import Gaussian
from dace.ch3_prediction.adapter import with_errors
from dace.ch3_prediction.data.levels import placed_families
from dace.ch3_prediction.data.runs import noise_variances, require_squarable
from dace.ch3_prediction.estimation.search import Problem, descend
from dace.ch4_bayes.convergence import SHORTEST_CHAIN, mixing
from dace.ch4_bayes.posterior import COMPONENTS
from dace.ch4_bayes.sampler import run_chains

SIZES = ("discrepancy sd", "noise sd")
SCOUTS = 8


def calibrate(
    simulator: Callable[[Array], ArrayLike],
    X: ArrayLike | None,
    y: ArrayLike,
    parameters: Mapping[Any, Any],
    *,
    discrepancy: Discrepancy | bool = True,
    noise: Any = "fit",
    draws: int = 2000,
    chains: int = 4,
    warmup: int = 150,
    rng: Seed = 0,
) -> Calibration:
    """Learn a simulator's unknown parameters from measurements, and predict the real system.

    The model is measurement = simulator(x, parameters) + discrepancy(x) + noise. It is simpler
    than Kennedy and O'Hagan's in having no multiplier on the simulator. An emulator keeps the
    estimates that it got from its own runs: the measurements do not revise them.

    Parameters
    ----------
    simulator : an emulator, whose uncertainty is allowed for; or any
        fast function of an array of points, which is taken to be exact.
    X : (n, d) settings of the simulator's other inputs, in its order or as a data frame with
        its names; None if it has no others.
    y : the n measurements.
    parameters : the prior of each input to calibrate, as (lower, upper) or a SciPy distribution,
        under the input's name or column number: `{"drag": (0, 1)}`. A function that has no
        `input_names` gets named parameters as its last columns.
    discrepancy : False if the simulator is right at the true parameters, True for the default
        `Discrepancy()`, or a `Discrepancy` that says what is known about it.
    noise : the measurements' variance, or one for each; a SciPy distribution as the prior of
        their *standard deviation*; or "fit" for the prior that `Discrepancy` has by default.
    draws, chains, warmup : as for `sample_posterior`, with the same warning if they fall short.
    rng : a seed or a NumPy Generator, for the chains.
    """
    generator = as_generator(rng)
    chains, warmup = as_count(chains, "chains"), as_count(warmup, "warmup", 10)
    length = ceil(as_count(draws, "draws", SHORTEST_CHAIN * chains) / chains)
    again: Any = partial(
        calibrate, simulator, parameters=parameters, discrepancy=discrepancy, noise=noise
    )
    code, names = _layout(simulator, X, parameters)
    inputs, unknown = (tuple(names[j] for j in part) for part in (code.controls, code.parameters))
    levels = code.emulator.inputs.only(code.controls).labels if code.emulator else {}
    settings, measured, controls = _measurements(X, y, inputs, levels)
    noise = matched_rows(X, noise, "noise")
    density = _density(code, controls, settings, measured, parameters, discrepancy, noise)
    require_room(draws + warmup * chains, 8 * len(density.tables), "The draws")

    problem = Problem(density, density.coordinates, len(measured))
    scores = run_chains(problem, chains, warmup, length, generator)
    values = np.array([density.values(z)[0] for z in scores.reshape(chains * length, -1)])
    k, count = len(unknown), min(COMPONENTS, len(values))
    kept = values[(2 * np.arange(count) + 1) * len(values) // (2 * count)]
    named = [(name, j) for j, name in enumerate(unknown + SIZES) if j in density.sampled]
    result = Calibration(
        X=settings,
        y=measured,
        input_names=controls.given_names or inputs,
        parameter_names=unknown,
        draws={name: frozen(values[:, j].reshape(chains, length)) for name, j in named},
        **mixing(scores, "look in draws for separate values that fit equally well"),
        _code=code,
        inputs=controls,
        _again=partial(again, draws=draws, chains=chains, warmup=warmup),
        _noise=frozen(density.noise),
        _kept=tuple(
            Draw(frozen(v[:k]), float(v[k]), float(v[k + 1]), density.space.correlation(v[k + 2 :]))
            for v in kept
        ),
    )
    _caution(result)
    _look_for_rivals(problem, density, scores, unknown, generator)
    return result


def _layout(simulator: Any, X: Any, parameters: Any) -> tuple[Code, Names]:
    """Which of the simulator's columns is which, and the names of them all."""
    if not callable(simulator):
        raise TypeError(
            "simulator must be an emulator, such as dace.fit(X_runs, y_runs), or a function of "
            f"an array of points, not a {type(simulator).__name__}."
        )
    if not isinstance(parameters, Mapping) or not parameters:
        raise TypeError(
            'parameters must give a prior for each input to calibrate, as in {"drag": (0, 1)} '
            f"or {{2: scipy.stats.norm(0, 1)}}, not {parameters!r}."
        )
    names = tuple(getattr(simulator, "input_names", ()))
    if not names:
        d = 0 if X is None else as_inputs(X).shape[1]
        last = tuple(key for key in parameters if isinstance(key, str))
        names = tuple(f"x{j + 1}" for j in range(d + len(parameters) - len(last))) + last
    columns = []
    for key in parameters:
        if isinstance(key, str) and key in names and key not in SIZES:
            columns.append(len(names) - 1 - names[::-1].index(key))
        elif isinstance(key, Integral) and -len(names) <= int(key) < len(names):
            columns.append(int(key) % len(names))
        else:
            raise ValueError(
                f"parameters has {key!r}, but the simulator's inputs are "
                f"{listed(map(repr, names))}, or columns 0 to {len(names) - 1}."
            )
    if len(set(columns)) < len(columns):
        raise ValueError("parameters has the same input twice, under different keys.")
    emulator = with_errors(simulator, len(names), "simulator")
    if emulator and (qualitative := set(columns) & set(emulator.inputs.labels)):
        raise ValueError(
            f"{names[min(qualitative)]!r} is qualitative, but a parameter must be a number. "
            "Calibrate at each of its levels, and compare the results."
        )
    controls = np.setdiff1d(np.arange(len(names)), columns)
    return Code(simulator, controls, np.array(columns), emulator), names


def _measurements(X: Any, y: Any, inputs: Names, levels: Labels) -> tuple[Array, Array, Inputs]:
    """The settings, the measurements, and how to read other settings."""
    if (X is None) != (not inputs):
        raise ValueError(
            f"X must hold the inputs that are not calibrated ({listed(inputs) or 'there are none'})"
            ", and be None only if there are none."
        )
    if X is None:
        y = np.atleast_1d(as_finite(y, "y"))
    # An emulator that was fitted to an array has made its names up.
    made_up = all(name == f"x{name[1:]}" and name[1:].isdigit() for name in inputs)
    labels = column_names(X, "X")
    if not made_up or set(inputs) <= set(labels or ()):
        labels = inputs
    controls = Inputs(len(inputs), labels or None, levels)
    settings = np.empty((len(y), 0)) if X is None else controls.points(X)
    _, measured, _ = as_runs(at_least_one_column(settings), matched_rows(X, y, "y"))
    require_room(len(measured), len(measured), f"Calibrating to {len(measured):,} measurements")
    require_squarable(settings, measured, labels)
    warn_of_outliers(at_least_one_column(settings), measured)
    return frozen(settings), frozen(measured), controls


def _density(
    code: Code,
    controls: Inputs,
    X: Array,
    y: Array,
    parameters: Mapping[Any, Any],
    discrepancy: Any,
    noise: Any,
) -> Density:
    tables: list[Any] = [
        priors.quantiles(prior, f"The prior of {key!r}") for key, prior in parameters.items()
    ]
    if not isinstance(discrepancy, bool | Discrepancy):
        raise TypeError(f"discrepancy must be True, False or a Discrepancy(), not {discrepancy!r}.")
    bias = discrepancy if isinstance(discrepancy, Discrepancy) else Discrepancy()
    if not discrepancy:
        tables.append(0.0)
    elif bias.sd is None:
        tables.append(priors.default_sd_quantiles(y, "discrepancy=Discrepancy(sd=...)"))
    else:
        tables.append(
            priors.quantiles(bias.sd, "sd") if priors.is_distribution(bias.sd) else bias.sd
        )

    variances = None if priors.is_distribution(noise) else noise_variances(noise, len(y))
    if variances is not None:
        if not discrepancy and not variances.all():
            raise ValueError(
                "With neither noise nor discrepancy, the simulator would have to match the "
                "measurements exactly. Give a positive noise, however small."
            )
        tables.append(1.0)
    elif isinstance(noise, str):
        tables.append(priors.default_sd_quantiles(y, "noise"))
    else:
        tables.append(priors.sd_quantiles(noise, "noise"))

    family, seen = bias.correlation if discrepancy else Gaussian(0.0), at_least_one_column(X)
    if discrepancy and controls.labels:
        family = placed_families(None if family == Gaussian() else family, controls)[0]
    family._require_inputs(seen.shape[1])
    space = family._search_space(seen)
    tables += [bias._quantiles(coordinate) for coordinate in space.coordinates]
    sampled = np.flatnonzero([np.ndim(each) for each in tables])
    full = np.array([np.broadcast_to(each, priors.SCORES.shape) for each in tables])
    return Density(
        code, X, y, np.ones(len(y)) if variances is None else variances, space, full, sampled
    )


def _caution(result: Calibration) -> None:
    if result._kept[0].discrepancy_sd or "noise sd" in result.draws:
        return
    # With a known noise and no discrepancy, nothing else can take up a misfit.
    t = np.array([draw.parameters for draw in result._kept[::10]])
    code, misfits = result._code, []
    for mean, K in zip(code.mean(result.X, t), code.covariances(result.X, t), strict=True):
        _, solution, size = condition(K + np.diag(result._noise), result.y - mean)
        misfits.append(solution.sum_of_squares / size)
    if min(misfits) > chdtri(len(result.y), 1e-4):
        warn(
            "The simulator misses the measurements by more than their noise can explain, so the "
            "intervals are too narrow. Allow a discrepancy, more noise, or wider priors."
        )


def _look_for_rivals(
    problem: Problem, density: Density, scores: Array, names: Names, generator: np.random.Generator
) -> None:
    """Chains that all settle in one mode agree with each other, so search the whole prior."""
    k, points = len(names), scores.reshape(-1, scores.shape[-1])
    typical = np.median([density(z)[0] for z in points[:: max(len(points) // 15, 1)]])
    centre, reach = points[:, :k].mean(axis=0), np.ptp(points[:, :k], axis=0)
    spread_out = np.tile(ndtri((np.arange(SCOUTS) + 0.5) / SCOUTS), (k, 1))
    with Progress("looking for other modes") as progress:
        for start in generator.permuted(spread_out, axis=1).T:
            mode = descend(problem, np.append(start, points[-1, k:]), progress, typical)
            if mode.value < typical and np.any(np.abs(mode.point[:k] - centre) > reach):
                values = zip(names, density.values(mode.point)[0], strict=False)
                warn(
                    "The measurements are fitted as well by "
                    f"{listed(f'{name} = {value:.3g}' for name, value in values)}, where no chain "
                    "went. Use more chains, or a prior that rules one of the answers out."
                )
                return
