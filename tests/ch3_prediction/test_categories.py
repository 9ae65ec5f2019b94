import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import dace
from dace import Gaussian, Matern
from dace.ch2_processes import sample_paths
from dace.ch2_processes.qualitative.cross_correlations import (
    Exchangeable,
    Kronecker,
    McMillan,
    Unrestricted,
)
from dace.ch3_prediction import fit_stepwise
from dace.ch4_bayes import predictive
from dace.ch5_designs.sliced import sliced_lhd

METALS = np.array(["brass", "iron", "tin"])
x, CODES = sliced_lhd(3, 7, 1, rng=0)[:, 0], np.repeat([0, 1, 2], 7)
NEW_X, NEW_CODES = np.linspace(0.02, 0.98, 12), np.arange(12) % 3


def simulator(x, codes):
    return np.sin(7 * x + 0.4 * codes) + 0.3 * np.cos(11 * x * (1 + codes / 4)) + 2 * codes


def frame(x, codes, labels=METALS):
    return pd.DataFrame({"x": x, "metal": pd.Categorical(np.asarray(labels)[codes])})


FRAME, NEW, Y = frame(x, CODES), frame(NEW_X, NEW_CODES), simulator(x, CODES)
TAU = np.array([[1, 0.8, -0.3], [0.8, 1, 0.1], [-0.3, 0.1, 1]])


@pytest.fixture(scope="module")
def model():
    return dace.fit(FRAME, Y)


def covariances(tau, theta, a, s, b, t):
    return tau[np.ix_(s, t)] * np.exp(-theta * np.subtract.outer(a, b) ** 2)


def test_the_predictor_solves_the_bordered_system():
    fitted = dace.fit(FRAME, Y, correlation=Gaussian(40.0) * Unrestricted(TAU), trend=1)
    F, f = (np.column_stack([np.eye(3)[t], a]) for a, t in ((x, CODES), (NEW_X, NEW_CODES)))
    B = np.block([[covariances(TAU, 40, x, CODES, x, CODES), F], [F.T, np.zeros((4, 4))]])
    g = np.vstack([covariances(TAU, 40, x, CODES, NEW_X, NEW_CODES), f.T])
    solved, prediction = np.linalg.solve(B, g), fitted.predict(NEW)
    assert np.allclose(prediction.mean, Y @ solved[:21])
    assert np.allclose(prediction.sd**2, fitted.variance * (1 - np.sum(g * solved, axis=0)))
    *means, slope = np.linalg.solve(B, np.append(Y, np.zeros(4)))[21:]
    assert fitted.trend_terms == ("1", "x", "[metal = iron]", "[metal = tin]")
    assert np.allclose(fitted.beta, [means[0], slope, means[1] - means[0], means[2] - means[0]])
    assert np.allclose(fitted.cross_correlation(), TAU)


def test_the_estimates_maximise_a_likelihood_written_from_scratch():
    F = np.eye(3)[CODES]

    def deviance(u):
        R = covariances(u[1] + (1 - u[1]) * np.eye(3), np.exp(u[0]), x, CODES, x, CODES)
        inverse = np.linalg.inv(R)
        residual = Y - F @ np.linalg.solve(F.T @ inverse @ F, F.T @ inverse @ Y)
        return 21 * np.log(residual @ inverse @ residual) + np.linalg.slogdet(R)[1]

    best = minimize(deviance, [3, 0.5], method="Nelder-Mead", bounds=[(1, 6), (-0.49, 0.999)])
    fitted = dace.fit(FRAME, Y, correlation=Gaussian(), method="ml")
    assert fitted.cross_correlation()[0, 1] == pytest.approx(best.x[1], abs=2e-3)


def test_a_known_cross_correlation_is_recovered():
    a, codes = sliced_lhd(3, 50, 1, rng=1)[:, 0], np.repeat([0, 1, 2], 50)
    truth = Matern(0.08, 2.5).on(0) * Unrestricted(TAU).on(1)
    y = sample_paths(truth, np.column_stack([a, codes]), 1, rng=2)[0]
    fitted = dace.fit(frame(a, codes), y, correlation=Matern(nu=2.5) * Unrestricted())
    assert np.abs(fitted.cross_correlation() - TAU).max() < 0.25


def test_richer_families_fit_at_least_as_well():
    families = Exchangeable(0.0), Exchangeable(), McMillan(), Unrestricted()
    fits = [dace.fit(FRAME, Y, correlation=Gaussian() * cross) for cross in families]
    assert (np.diff([each.log_likelihood for each in fits]) > -1e-3).all()


def test_uncorrelated_levels_are_separate_models():
    joint = dace.fit(FRAME, Y, correlation=Gaussian(30.0) * Exchangeable(0.0))
    alone = dace.fit(x[:7], Y[:7], correlation=Gaussian(30.0))
    assert np.allclose(joint(frame(NEW_X, 0 * NEW_CODES)), alone(NEW_X))


@settings(max_examples=6)
@given(st.permutations([10, 2, 7]))
def test_the_labels_are_only_names(model, labels):
    renamed = dace.fit(frame(x, CODES, labels), Y)
    assert np.allclose(renamed(frame(NEW_X, NEW_CODES, labels)), model(NEW), atol=1e-4)
    rows = np.column_stack([NEW_X, np.array(labels)[NEW_CODES]])
    assert np.allclose(renamed(rows), model(NEW), atol=1e-4)


def test_new_points_are_matched_by_label_and_by_name(model):
    expected = model(NEW)
    reordered = NEW.assign(metal=NEW.metal.cat.reorder_categories(METALS[::-1]), note="a")
    assert np.array_equal(model(reordered[["note", "metal", "x"]]), expected)
    assert np.array_equal(model(NEW.astype({"metal": str})), expected)
    assert np.allclose(model([NEW_X[1], "iron"]), expected[1])
    assert np.allclose(model(NEW.iloc[2]), expected[2])
    assert model(NEW[:0]).shape == (0,)
    assert np.allclose(model(model.X), Y)
    assert np.array_equal(pickle.loads(pickle.dumps(model))(NEW), expected)


def test_the_rest_of_the_interface_takes_labels(model):
    assert model.levels == {"metal": ("brass", "iron", "tin")}
    assert np.allclose(model.weights(NEW) @ Y, model(NEW))
    assert np.allclose(model.covariance(NEW).diagonal(), model.predict(NEW).sd ** 2)
    assert np.allclose(model.sample_paths(FRAME, 2, rng=0), Y, atol=1e-4)
    assert np.allclose(predictive(model, NEW).location, model(NEW))
    others = dace.fit(FRAME[1:], Y[1:], correlation=model.correlation)
    assert others(FRAME[:1])[0] == pytest.approx(model.loo().mean[0])
    assert "Exchangeable in metal" in repr(model)
    assert "brass" in model._repr_html_()


def test_an_array_names_its_qualitative_column_in_the_correlation(model):
    fitted = dace.fit(np.column_stack([x, CODES + 1]), Y, correlation=Exchangeable().on(1))
    assert np.allclose(fitted(np.column_stack([NEW_X, NEW_CODES + 1])), model(NEW))


def test_several_qualitative_inputs_multiply():
    both = FRAME.assign(coat=pd.Categorical(np.arange(21) % 2 == 0))
    cross = Kronecker([Unrestricted(TAU), Exchangeable()])
    fitted = dace.fit(both, Y + 0.2 * x * (np.arange(21) % 2), correlation=cross)
    assert np.allclose(fitted.cross_correlation("metal"), TAU)
    assert fitted.levels["coat"] == (False, True)
    assert fitted.cross_correlation("coat").shape == (2, 2)
    with pytest.raises(ValueError, match="one of 'metal', 'coat'"):
        fitted.cross_correlation()


def test_awkward_but_valid_levels():
    unused = FRAME.assign(metal=FRAME.metal.cat.add_categories("lead"))
    assert dace.fit(unused, Y).levels == {"metal": ("brass", "iron", "tin")}
    nested = FRAME.assign(supplier=pd.Categorical(CODES > 0))
    assert np.allclose(dace.fit(nested, Y)(nested), Y)
    assert "undefined" in repr(dace.fit(FRAME[:15], Y[:15]))  # tin has one run
    with pytest.warns(dace.DaceWarning, match="constant in column 'metal'"):
        dace.fit(FRAME[:7], x[:7] ** 2, correlation=Unrestricted())


@pytest.mark.filterwarnings("ignore::dace.DaceWarning")
def test_levels_alone_with_noise_give_their_means():
    fitted = dace.fit(FRAME.metal, Y, noise="fit")
    assert np.allclose(fitted(METALS), Y.reshape(3, 7).mean(axis=1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: dace.fit(FRAME.astype({"metal": str}), Y), r'metal.*astype\("category"\)'),
        (lambda m: dace.fit(FRAME.assign(site="north"), Y), "text in column 'site'"),
        (lambda m: dace.fit(FRAME.assign(metal=FRAME.metal.where(x != x[3])), Y), "at row 3"),
        (lambda m: dace.fit(FRAME.assign(x=FRAME.x.where(x != x[4])), Y), "in row 4"),
        (lambda m: dace.fit(FRAME, pd.Series(Y)[::-1]), "different orders"),
        (lambda m: dace.fit(FRAME, Y, gradients=np.ones((21, 2))), "no derivative"),
        (lambda m: dace.fit(FRAME, Y, correlation=Gaussian().on(0, 1)), "levels as numbers"),
        (lambda m: dace.fit(FRAME, Y, correlation=McMillan([0.5, 0.5])), "'metal' of X has 3"),
        (lambda m: dace.fit(FRAME, Y, correlation=Unrestricted), "with the brackets"),
        (lambda m: dace.fit(np.c_[x, CODES], Y, correlation=Exchangeable()), "which column"),
        (lambda m: dace.fit(np.c_[x, CODES], Y, correlation=Exchangeable().on(2)), "column 2"),
        (lambda m: fit_stepwise(frame(x, CODES, [0, 1, 2]), Y), "categorical in column 'metal'"),
        (lambda m: m([0.5, "lead"]), "'lead' in column 'metal'"),
        (lambda m: m([[0.5, 1]]), "only its levels 'brass', 'iron', 'tin'"),
        (lambda m: m([[0.5, "tin", 3]]), r"shape \(points, 2\)"),
        (lambda m: m([np.nan, "tin"]), "NaN"),
        (lambda m: m(NEW[["x"]]), "no column 'metal'"),
        (lambda m: m.gradient(NEW), "qualitative"),
    ],
)
def test_refusals_name_their_cause(model, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(model)
