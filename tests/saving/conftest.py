"""A small emulator of every kind, and what each of them says."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import dace
from dace import Bohman, Cubic, Gaussian, Matern, PowerExponential, Sinc
from dace import ch3_prediction as ch3
from dace.calibration import Discrepancy, calibrate
from dace.ch2_processes import Exchangeable, IntervalCubic, McMillan, Sum, Unrestricted
from dace.ch4_bayes import sample_posterior

# A lattice, so that the runs do not depend on any library's random numbers.
X = np.column_stack([(np.arange(16) + 0.5) / 16, (np.arange(16) * 7 % 16 + 0.5) / 8])
FRAME = pd.DataFrame(X, columns=["depth", "<b>load</b> µ"])
Y = np.sin(5 * X[:, 0]) + X[:, 0] * np.cos(2 * X[:, 1])
SLOPES = np.column_stack(
    [5 * np.cos(5 * X[:, 0]) + np.cos(2 * X[:, 1]), -2 * X[:, 0] * np.sin(2 * X[:, 1])]
)
NOISY = Y + 0.1 * np.sin(np.arange(16) ** 2)
METAL, COAT = np.resize(["tin", "zinc", "iron"], 16), np.resize([10, 10, 20, 20], 16)
LEVELS = FRAME.assign(metal=pd.Categorical(METAL), coat=pd.Categorical(COAT))
SHIFTED = Y + 0.3 * (METAL == "tin") * X[:, 0] + COAT / 50
OUTPUTS = pd.DataFrame({"stress": Y, "strain": 100 * np.cos(4 * X[:, 0]) * X[:, 1] + 20 * Y})
GRID = np.array([0.0, 0.2, 0.5, 0.6, 1.0])
CURVES = np.sin(3 * X[:, :1] + GRID) + X[:, 1:] * GRID**2
ROUGH, SHORT = Matern(nu=1.5), {"draws": 16, "chains": 2, "warmup": 10}


def fitted(y=Y, runs=FRAME, **settings):
    return dace.fit(runs, y, **{"correlation": ROUGH} | settings)


def fidelities(**settings):
    runs, y = [FRAME, FRAME[::2], FRAME[::4]], [Y, (2 * Y + X[:, 1] ** 2)[::2], np.exp(Y)[::4]]
    return ch3.fit_fidelities(runs, y, **settings)


def calibrated(simulator, **settings):
    measured = np.sin(5 * X[::3, 0]) + 0.4 * X[::3, 0]
    return calibrate(simulator, FRAME[["depth"]][::3], measured, {1: (0, 2)}, **SHORT | settings)


# Format 1 has a file of each of these.
KEPT = {
    "kriging": lambda: fitted(correlation=Gaussian(), trend=1, method="ml"),
    "known_noise": lambda: fitted(NOISY, X, noise=np.linspace(0, 0.02, 16), trend=None),
    "estimated_noise": lambda: fitted(NOISY, noise="fit", trend=2),
    "every_family": lambda: fitted(
        correlation=Sum(
            PowerExponential(2, [1.5, 1.9]) * Cubic([3, np.inf]) * Sinc(0.5).on(1),
            Bohman(2) * IntervalCubic(0.4, 2) * Matern(1, 0.8),
            0.7,
        )
    ),
    "flat": lambda: fitted(Y[:9], X[:9], correlation=Gaussian([1e-4, 2e-4]), trend=1),
    "gradients": lambda: fitted(Y[::2], FRAME[::2], gradients=SLOPES[::2]),
    "qualitative": lambda: fitted(
        SHIFTED, LEVELS, correlation=ROUGH * Unrestricted().on(2) * McMillan([0.9, 0.8]).on(3)
    ),
    "kronecker": lambda: fitted(SHIFTED, LEVELS, correlation=ROUGH * Exchangeable(0.6), trend=1),
    "blind": lambda: ch3.fit_blind(FRAME, Y + 5 * X[:, 0] * X[:, 1], correlation=ROUGH),
    "composite": lambda: ch3.fit_composite(FRAME, Y + np.abs(X[:, 1] - 0.8), starts=1),
    "treed": lambda: ch3.fit_treed(
        FRAME, Y + 30 * (X[:, 0] > 0.5), correlation=Matern(1, 1.5), min_runs=5
    ),
    "independent": lambda: ch3.fit_outputs(FRAME, OUTPUTS, correlation=ROUGH),
    "separable": lambda: ch3.fit_outputs(FRAME, OUTPUTS, correlation=ROUGH, separable=True),
    "functional": lambda: ch3.fit_functional(
        X, CURVES, grid=GRID, components=2, correlation=Matern([1, 2], 1.5)
    ),
    "fidelities": lambda: fidelities(correlation=Matern([0.7, 2], 1.5)),
    "posterior": lambda: sample_posterior(fitted(NOISY, noise="fit"), **SHORT),
    "posterior_known_noise": lambda: sample_posterior(fitted(NOISY, noise=0.01), **SHORT),
    "calibration": lambda: calibrated(fitted()),
}
OTHERS = {
    "default": lambda: dace.fit(X, Y),
    "cv": lambda: fitted(method="cv", starts=1),
    "map": lambda: fitted(method="map", correlation=PowerExponential(), starts=1),
    "given_variance": lambda: fitted(NOISY, variance=3, noise=0.01),
    "repeats": lambda: fitted(Y[[0, 1, 1, *range(16)]], X[[0, 1, 1, *range(16)]]),
    "replicates": lambda: fitted(np.r_[Y, NOISY], np.r_[X, X], noise="fit", starts=1),
    "jitter": lambda: fitted(np.r_[Y, Y[0]], np.r_[X, X[:1] + 1e-11], correlation=Gaussian()),
    "constant_y": lambda: fitted(np.full(16, 0.1)),
    "constant_y_with_noise": lambda: fitted(np.full(16, 0.1), noise=0.5),
    "constant_input": lambda: fitted(runs=FRAME.assign(valve=3.0), trend=1),
    "wild_units": lambda: fitted(1e-100 * (Y + 1e6), X * [1e-50, 1e70], trend=1),
    "one_input": lambda: fitted(runs=X[:, 0]),
    "flat_given_variance": lambda: fitted(
        Y[:6], X[:6], correlation=PowerExponential(1e-5, 2), variance=2.0
    ),
    "flat_infinite_variance": lambda: fitted(
        Y[:9], X[:9, 0], correlation=Gaussian(1e-45), trend=None
    ),
    "flat_constant": lambda: fitted(np.ones(6), X[:6], correlation=Gaussian(1e-5)),
    "gradients_noisy": lambda: fitted(NOISY[::2], X[::2], gradients=SLOPES[::2], noise=0.01),
    "gradients_constant_input": lambda: fitted(
        Y[::2], X[::2] * [1, 0], gradients=SLOPES[::2], correlation=Gaussian(), trend=1
    ),
    "only_levels": lambda: dace.fit(LEVELS[["metal", "coat"]], NOISY, noise="fit", starts=1),
    "outputs_with_levels": lambda: ch3.fit_outputs(LEVELS, OUTPUTS, correlation=ROUGH, starts=1),
    "separable_noisy": lambda: ch3.fit_outputs(
        X, np.c_[NOISY, Y], correlation=ROUGH, separable=True, noise="fit", starts=1
    ),
    "flat_fidelities": lambda: fidelities(correlation=Gaussian(1e-3), rho=2),
    "posterior_of_blind": lambda: sample_posterior(example("blind"), variance=2.0, **SHORT),
    "posterior_of_gradients": lambda: sample_posterior(example("gradients"), **SHORT),
    "calibration_of_fidelities": lambda: calibrated(
        example("fidelities"), noise=0.01, discrepancy=Discrepancy(sd=0.1, correlation=ROUGH)
    ),
    "calibration_without_inputs": lambda: calibrate(
        fitted(runs=X[:, 0]), None, [0.5, 0.6], {0: (0, 0.3)}, discrepancy=False, noise=1, **SHORT
    ),
}


@cache
def example(name):
    with warnings.catch_warnings(action="ignore", category=dace.DaceWarning):
        return (KEPT | OTHERS)[name]()


def points_for(model):
    """Points between the runs, with the levels of the first of each pair."""
    leader = model[0] if isinstance(model, ch3.MultiOutputKriging) else model
    if not leader.X.shape[1]:
        return None
    points = (0.7 * leader.X[:3] + 0.3 * leader.X[1:4]).tolist()
    for name, labels in leader.levels.items() if isinstance(leader, ch3.QualitativeKriging) else ():
        j = leader.input_names.index(name)
        for point, code in zip(points, leader.X[:, j], strict=False):
            point[j] = labels[int(code)]
    return points


@pytest.fixture(name="example", scope="session")
def example_by_name():
    return example


@pytest.fixture(name="points_for", scope="session")
def points_for_model():
    return points_for


@pytest.fixture(params=KEPT | OTHERS)
def model(request):
    return example(request.param)


@pytest.fixture(params=KEPT)
def kept(request):
    return request.param
