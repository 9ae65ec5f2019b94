"""Emulators as scikit-learn regressors. Only this module needs scikit-learn."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from dace._base.checks import refuse_categories
from dace._base.labels import categorical_columns
from dace._base.types import Array, ArrayLike, Seed
from dace.ch2_processes import Correlation
from dace.ch2_processes.trend import Trend
from dace.ch3_prediction import Kriging, LengthPrior, fit
from dace.emulation import emulate

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'dace.sklearn needs scikit-learn 1.6 or later: pip install "scikit-learn>=1.6". '
        "The rest of dace works without it."
    ) from error

__all__ = ["EmulatorRegressor", "KrigingRegressor"]


class _Regressor(RegressorMixin, BaseEstimator):
    """What the regressors share: scikit-learn's checks, around an emulator of one output."""

    model_: Any
    random_state: Seed | np.random.RandomState

    def _fit(self, fitter: Callable[..., Any], X: Any, y: Any, **options: Any) -> Self:
        if hasattr(self, "model_"):
            del self.model_  # a fit that fails must not leave the old model under new names
        numbers, outputs = validate_data(self, _coded(X), y, y_numeric=True, ensure_min_samples=2)
        rng: Any = self.random_state
        self.model_ = fitter(
            X if hasattr(X, "iloc") else numbers,
            y if hasattr(y, "iloc") else outputs,  # with its row labels, to compare with those of X
            rng=rng.randint(2**31 - 1) if isinstance(rng, np.random.RandomState) else rng,
            **options,
        )
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False, return_cov: bool = False
    ) -> Array | tuple[Array, Array]:
        """The predicted means; on request, with standard deviations or with the covariance.

        Those are of the noise-free output, as in `Emulator.predict`.
        """
        if return_std and return_cov:
            raise ValueError("Ask for return_std or return_cov, not both.")
        points = self._points(X)
        if return_std:
            prediction = self.model_.predict(points)
            return prediction.mean, prediction.sd
        mean = self.model_(points)
        return (mean, self.model_.covariance(points)) if return_cov else mean

    def _points(self, X: Any) -> Any:
        check_is_fitted(self, "model_")
        if self.model_.input_levels:  # labels need not be categorical in new points
            validate_data(self, X, reset=False, skip_check_array=True)
            return X
        refuse_categories(X, "X")
        return validate_data(self, X, reset=False)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")


class KrigingRegressor(_Regressor):
    """`dace.fit` for use in pipelines, cross-validation and grid searches.

    Parameters
    ----------
    correlation, trend, method, noise, variance, prior, starts : as for `dace.fit`, except that
        `noise` cannot be given run by run, since cross-validation would not split it.
    random_state : the `rng` of `dace.fit`, under scikit-learn's name. It may be a `RandomState`.

    Attributes
    ----------
    model_ : the fitted `Kriging`, for its summary, diagnostics, sensitivity indices and `save`.
    n_features_in_, feature_names_in_ : the number of inputs and, for a data frame, their names.
    """

    model_: Kriging

    def __init__(
        self,
        *,
        correlation: Correlation | None = None,
        trend: Trend = 0,
        method: str = "reml",
        noise: float | str = 0.0,
        variance: float | None = None,
        prior: LengthPrior | None = None,
        starts: int | None = None,
        random_state: Seed | np.random.RandomState = 0,
    ) -> None:
        self.correlation = correlation
        self.trend = trend
        self.method = method
        self.noise = noise
        self.variance = variance
        self.prior = prior
        self.starts = starts
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> "KrigingRegressor":
        """Fit to (n, d) runs. A data frame's categorical columns are qualitative inputs."""
        if np.ndim(self.noise):
            raise ValueError(
                'noise must be one variance or "fit". For a variance for each run, use dace.fit.'
            )
        names = ("correlation", "trend", "method", "noise", "variance", "prior", "starts")
        return self._fit(fit, X, y, **{name: getattr(self, name) for name in names})


class EmulatorRegressor(_Regressor):
    """`dace.emulate` for use in pipelines and cross-validation.

    Parameters
    ----------
    noisy : as for `dace.emulate`.
    random_state : the `rng` of `emulate`, under scikit-learn's name. It may be a `RandomState`.

    Attributes
    ----------
    model_ : the fitted emulator, for its summary, intervals, sensitivity indices and `save`.
    n_features_in_, feature_names_in_ : the number of inputs and, for a data frame, their names.
    """

    def __init__(
        self, *, noisy: bool | None = None, random_state: Seed | np.random.RandomState = 0
    ) -> None:
        self.noisy = noisy
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> "EmulatorRegressor":
        """Fit to (n, d) runs. A data frame's categorical columns are qualitative inputs."""
        return self._fit(emulate, X, y, noisy=self.noisy)


def _coded(X: Any) -> Any:
    """A data frame with codes in place of its categories, which scikit-learn's checks refuse."""
    columns = categorical_columns(X) if np.ndim(getattr(X, "dtypes", 0)) else []
    if columns:
        X = X.copy()
        for j in columns:
            X.isetitem(j, X.iloc[:, j].cat.codes)
    return X
