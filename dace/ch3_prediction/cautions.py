"""Warnings about fits that succeeded but should not be trusted blindly."""

import re
from collections.abc import Callable

import numpy as np
from scipy.special import chdtri

from dace._base.checks import warn
from dace.ch2_processes import Correlation
from dace.ch3_prediction.data.runs import Runs, essential_runs
from dace.ch3_prediction.kriging import Kriging


def caution(model: Kriging, family: Correlation, unknowns: int) -> None:
    """Warn as needed. `family` is what was asked for, and `unknowns` how much was estimated."""
    runs = model._runs
    caution_about_columns(runs, family)
    if not runs.z.any():
        what = "constant" if np.ptp(runs.y) == 0 else "fitted exactly by the trend"
        warn(f"y is {what}, so nothing could be estimated about its variation.")
    elif like_white_noise(model, unknowns):
        warn_of_white_noise(estimated=unknowns > 0)
    elif model.jitter:
        # Jitter acts like noise: the mean misses each run by jitter times that run's weight.
        misses = model.jitter * np.abs(model._solution.weights) / runs.spread
        if misses.max() > 1e-3:
            warn(
                f"The emulator misses row {runs.rows[misses.argmax()]} by {misses.max():.1%} of "
                "the spread of y, because the correlation matrix is singular to working "
                'precision. Try noise="fit", a rougher family or shorter correlation lengths.'
            )


def caution_about_columns(runs: Runs, family: Correlation | None = None) -> None:
    """Warn of inputs that say nothing. Without a `family`, the lengths are estimated."""
    caution_about_headings(runs)
    if not runs.constant_columns:
        return
    if family is None or {"theta", "scale"} & set(family._unknown()):
        warn(f"X is constant in {runs.constant_columns}, which the emulator ignores.")
    else:
        warn(
            f"X is constant in {runs.constant_columns}. Predictions at other values of it "
            "rest on the given correlation alone."
        )


def caution_about_headings(runs: Runs) -> None:
    for name in runs.names or ():
        if re.fullmatch(r"Unnamed: \d+", name):  # what pandas calls a column with no heading
            warn(
                f"Column {name!r} of X is used as an input, but it had no heading and may hold "
                "row numbers. Drop it, or read the file with pandas.read_csv(..., index_col=0)."
            )


def warn_of_white_noise(estimated: bool = True) -> None:
    advice = (
        "Add runs, transform y, or leave out inputs that do not matter."
        if estimated
        else "Check that the correlation's parameters are in the units of X."
    )
    warn(
        "At the fitted scales the runs look like white noise, so the emulator predicts "
        f"little beyond the mean. {advice}"
    )


def like_white_noise(model: Kriging, unknowns: int) -> bool:
    if not unknowns:
        # No run is correlated with any other, to speak of.
        return not np.any(model.noise) and model._solver.log_det > -1e-6 and len(model.y) > 2
    restricted = model.method != "ml"
    return no_better_than_the_trend(
        model._runs, model.log_likelihood, restricted, unknowns, lambda: model.loo().rmse
    )


def no_better_than_the_trend(
    runs: Runs, log_likelihood: float, restricted: bool, unknowns: int, rmse: Callable[[], float]
) -> bool:
    """Judge a fit by its likelihood, and if need be by its leave-one-out `rmse`."""
    n, p = runs.F.shape
    freedom = n - p if restricted else n
    white = -freedom / 2 * (np.log(2 * np.pi * n * runs.spread**2 / freedom) + 1)
    significant = 2 * (log_likelihood - white) > chdtri(unknowns, 0.001)
    if significant or len(essential_runs(runs)):
        return False
    # Few runs are never significant, so ask also whether the fit predicts what the trend does not.
    trend_alone = runs.spread * n / (n - p)
    return rmse() > 0.7 * trend_alone
