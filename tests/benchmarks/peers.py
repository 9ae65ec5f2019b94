"""Each package's emulator, with a Gaussian kernel of one scale per input and its own defaults.

A fitter takes X and y and returns the function that predicts means. One of `UNCERTAIN` returns the
function that predicts means and variances.
"""

import egobox
import numpy as np
import openturns as ot
import pylibkriging
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from smt.surrogate_models import KRG

ot.Log.Show(ot.Log.NONE)
ot.TBB.Disable()


def scikit_learn_model(X, y):
    kernel = kernels.ConstantKernel() * kernels.RBF(np.ones(X.shape[1]))
    return GaussianProcessRegressor(kernel, normalize_y=True).fit(X, y)


def fit_scikit_learn(X, y):
    return scikit_learn_model(X, y).predict


def fit_libkriging(X, y):
    model = pylibkriging.Kriging(y, X, "gauss")
    return lambda points: model.predict(points, False, False, False)[0].ravel()


def egobox_model(X, y):
    return egobox.Gpx.builder(seed=0).fit(X, y)


def fit_egobox(X, y):
    model = egobox_model(X, y)
    return lambda points: model.predict(points).ravel()


def openturns_result(X, y):
    d = X.shape[1]
    basis = ot.ConstantBasisFactory(d).build()
    fitter = ot.GaussianProcessFitter(X, y[:, None], ot.SquaredExponential([1.0] * d), basis)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return regression.getResult()


def fit_openturns(X, y):
    model = openturns_result(X, y).getMetaModel()
    return lambda points: np.ravel(model(points))


def smt_model(X, y):
    model = KRG(theta0=[1e-2] * X.shape[1], print_global=False)
    model.set_training_values(X, y)
    model.train()
    return model


def fit_smt(X, y):
    model = smt_model(X, y)
    return lambda points: model.predict_values(points).ravel()


FITTERS = {
    "scikit-learn": fit_scikit_learn,
    "libKriging": fit_libkriging,
    "egobox": fit_egobox,
    "OpenTURNS": fit_openturns,
    "SMT": fit_smt,
}


def uncertain_scikit_learn(X, y):
    model = scikit_learn_model(X, y)
    return lambda points: np.power(model.predict(points, return_std=True), [[1], [2]])


def uncertain_libkriging(X, y):
    model = pylibkriging.Kriging(y, X, "gauss")

    def predict(points):
        mean, sd = model.predict(points, True, False, False)[:2]
        return mean, sd**2

    return predict


def uncertain_egobox(X, y):
    model = egobox_model(X, y)
    return lambda points: (model.predict(points), model.predict_var(points))


def uncertain_openturns(X, y):
    result = openturns_result(X, y)
    variance = ot.GaussianProcessConditionalCovariance(result).getConditionalMarginalVariance
    return lambda points: (result.getMetaModel()(points), variance(ot.Sample(points)))


def uncertain_smt(X, y):
    model = smt_model(X, y)
    return lambda points: (model.predict_values(points), model.predict_variances(points))


UNCERTAIN = {
    "scikit-learn": uncertain_scikit_learn,
    "libKriging": uncertain_libkriging,
    "egobox": uncertain_egobox,
    "OpenTURNS": uncertain_openturns,
    "SMT": uncertain_smt,
}
