"""A model that is saved, pickled or copied is the same model afterwards."""

import copy
import datetime as dt
import enum
import json
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import fields
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import dace
from dace import Gaussian, Kriging, Matern
from dace import ch3_prediction as ch3
from dace.calibration import calibrate
from dace.ch2_processes import Correlation, ScaleFamily
from dace.ch2_processes.saving import FAMILIES
from dace.ch3_prediction.estimation.objective import Objective
from dace.ch4_bayes import BetaPrior, predictive, sample_posterior
from dace.decisions import next_runs_for_optimum

pytestmark = pytest.mark.filterwarnings("ignore:The posterior is poorly explored")

X = np.linspace(0, 1, 8)
Y = np.sin(4 * X)
SHORT = {"draws": 8, "chains": 1, "warmup": 10}


@pytest.fixture
def reloaded(tmp_path):
    def save_and_load(model):
        model.save(tmp_path / "model")
        return dace.load(tmp_path / "model")

    return save_and_load


def assert_same(a, b):
    """Equal in type and in every public field, to the last bit, and no less frozen."""
    assert type(a) is type(b) or isinstance(a, float) and isinstance(b, float)
    if isinstance(a, np.ndarray):
        assert_array_equal(a, b, strict=True)
        assert a.flags.writeable or not b.flags.writeable
    elif isinstance(a, dict | tuple):
        pairs = zip(*((x.items() if isinstance(x, dict) else x) for x in (a, b)), strict=True)
        for pair in pairs:
            assert_same(*pair)
    elif hasattr(a, "__dataclass_fields__"):
        names = [field.name for field in fields(a) if not field.name.startswith("_")]
        for name in (*names, "X", "y", "gradients", "input_names", "trend_terms"):
            assert_same(getattr(a, name, None), getattr(b, name, None))
    else:
        assert a == b


def assert_same_model(model, other, points):
    assert_same(model, other)
    assert_same(model.predict(points), other.predict(points))
    assert repr(other) == repr(model)
    if hasattr(model, "sample_paths"):
        assert_same(model.sample_paths(points, rng=0), other.sample_paths(points, rng=0))
    if hasattr(model, "loo"):
        assert_same(model.loo(), other.loo())


def test_loading_gives_the_same_model_without_a_search(model, points_for, reloaded, monkeypatch):
    monkeypatch.delattr(Objective, "__init__")
    assert_same_model(model, reloaded(model), points_for(model))


def test_a_loaded_model_writes_the_same_file(model, tmp_path):
    model.save(tmp_path / "first")
    dace.load(tmp_path / "first").save(tmp_path / "second")
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


@pytest.mark.parametrize(
    "copied", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))], ids=["deepcopy", "pickle"]
)
def test_copies_are_the_same_and_stay_read_only(example, kept, points_for, copied):
    model = example(kept)
    assert_same_model(model, copied(model), points_for(model))


def test_a_prior_stays_read_only_in_a_copy():
    assert not copy.deepcopy(BetaPrior([1, 2], [3, 4])).mean.flags.writeable


def test_a_pickle_leaves_out_what_predictions_have_cached():
    posterior = sample_posterior(dace.fit(X, Y), **SHORT)
    before = pickle.dumps(posterior)
    posterior.predict(X)
    assert pickle.dumps(posterior) == before


def test_models_go_to_a_worker_process_and_come_back(example, points_for):
    names = ["kriging", "flat", "qualitative", "blind", "composite", "separable", "calibration"]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for model in map(example, names):
            points = points_for(model)
            assert_same_model(model, pool.submit(copy.copy, model).result(), points)
            assert pool.submit(model, points).result() == pytest.approx(model(points), rel=1e-8)


@pytest.mark.parametrize("name", ["kriging", "flat", "gradients", "estimated_noise"])
def test_the_later_chapters_treat_a_loaded_model_alike(example, reloaded, name):
    model = example(name)
    loaded = reloaded(model)
    assert_same(dace.sobol_indices(model), dace.sobol_indices(loaded))
    assert_same(predictive(model, [0.3, 0.4]), predictive(loaded, [0.3, 0.4]))
    assert_same(model.gradient([0.3, 0.4]), loaded.gradient([0.3, 0.4]))
    if name != "flat":
        assert_same(*(next_runs_for_optimum(each, rng=0) for each in (model, loaded)))


def test_a_loaded_model_matches_columns_by_name(example, reloaded):
    for model in map(example, ["treed", "fidelities", "composite", "posterior", "independent"]):
        frame = pd.DataFrame([[0.3, 1.4]], columns=model.input_names)
        assert_array_equal(reloaded(model)(frame.iloc[:, ::-1]), model([0.3, 1.4]))


def test_the_models_of_a_posterior_can_be_saved(example, reloaded):
    (model,) = example("posterior_of_blind").models(1)
    assert_same_model(model, reloaded(model), [0.3, 0.4])


def test_separable_outputs_still_share_one_factorisation(example, reloaded):
    first, second = reloaded(example("separable"))
    assert first._cholesky.factors is second._cholesky.factors


def test_the_file_grows_like_the_runs_and_holds_them_once(tmp_path):
    runs, settings = np.random.default_rng(0).random((300, 6)), {"correlation": Matern(1, 1.5)}
    ch3.fit_outputs(runs, np.sin(runs[:, :3]), **settings).save(tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < 22 * 300 * (6 + 3 + 1)


def with_levels(labels):
    column = pd.Series([labels[k % len(labels)] for k in range(8)], dtype=object)
    frame = pd.DataFrame(
        {
            "x": X,
            "kind": pd.Categorical(column, pd.Index(labels, dtype=object, tupleize_cols=False)),
        }
    )
    return dace.fit(frame, Y, correlation=Matern(1, 1.5), starts=1), frame


@pytest.mark.parametrize(
    "labels",
    [
        ["inf", "", 'é\n"', "1"],
        [True, False],
        [1, "1", 2.5, -np.inf],
        [2**70, np.int8(3)],
        [b"\x00\xff", (1, ("a", None))],
        [Decimal("0.10"), Fraction(1, 3)],
        [dt.date(2020, 2, 29), dt.time(6, 30), dt.timedelta(1, 2, 3)],
        [dt.datetime(2020, 1, 1, 12), dt.datetime(2020, 1, 1, 12, tzinfo=dt.UTC)],
        [pd.Timestamp("2020-01-01 00:00:00.000000001"), pd.Timestamp("2020-06-01", tz="UTC")],
        [pd.Timedelta("1h"), pd.Period("2020Q1"), pd.Period("2020-03", "M")],
        list(pd.cut([0.0, 2.0], [-np.inf, 1, 3]).categories),
    ],
    ids=lambda labels: type(labels[0]).__name__,
)
def test_labels_keep_their_types(labels, reloaded):
    model, frame = with_levels(labels)
    loaded = reloaded(model)
    assert loaded.levels == model.levels
    assert list(map(type, loaded.levels["kind"])) == list(map(type, model.levels["kind"]))
    assert_array_equal(loaded(frame), model(frame))


@given(
    theta=st.floats(0.5, 1e3),
    size=st.floats(1e-100, 1e100),
    name=st.text(st.characters(exclude_categories=["Cs"])),
    noise=st.sampled_from([0.0, 0.1]),
)
@pytest.mark.filterwarnings("ignore::dace.DaceWarning")
def test_any_number_and_any_name_survive(tmp_path_factory, theta, size, name, noise):
    settings = {"correlation": Gaussian(theta), "noise": noise * size**2}
    model = dace.fit(pd.DataFrame({name: X}), size * Y, **settings)
    model.save(path := tmp_path_factory.mktemp("models") / "model")
    assert_same_model(model, dace.load(path), [0.3])


class Cauchy(ScaleFamily):
    def profile(self, t):
        return 1 / (1 + t**2)


class Renamed(Gaussian):
    pass


class Mine(Kriging):
    pass


def slope(points):
    return points


def subclassed():
    model = dace.fit(X, Y)
    return Mine(**{field.name: getattr(model, field.name) for field in fields(model)})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dace.fit(X, Y, trend=slope), "trend is the function slope"),
        (lambda: dace.fit(X, Y, correlation=Cauchy()), "family Cauchy is your own"),
        (lambda: dace.fit(X, Y, correlation=Matern(1, 1.5) * Renamed(1).on(0)), "family Renamed"),
        (subclassed, "Mine is your own class"),
        (lambda: ch3.fit_composite(X, Y, trend=slope, starts=1), "function slope"),
        (lambda: ch3.fit_treed(X, Y, trend=slope), "function slope"),
        (lambda: ch3.fit_outputs(X, np.c_[Y, X**2], trend=slope), "function slope"),
        (lambda: ch3.fit_fidelities([X, X], [Y, Y + X**2], trend=slope), "function slope"),
        (lambda: sample_posterior(dace.fit(X, Y), correlation=Cauchy(), **SHORT), "Cauchy"),
        (lambda: calibrate(slope, None, Y, {0: (0, 1)}, **SHORT), "calibrates slope"),
        (lambda: with_levels(list(enum.Enum("Metal", "tin zinc")))[0], "of the class Metal"),
    ],
)
def test_a_users_code_is_refused_before_anything_is_written(make, message, tmp_path):
    model = make()
    with pytest.raises(ValueError, match=f"cannot be saved.*{message}"):
        model.save(tmp_path / "model")
    assert not list(tmp_path.iterdir())


def descendants(base):
    found = {each for child in base.__subclasses__() for each in (child, *descendants(child))}
    return {each for each in found if each.__module__.startswith("dace.ch")}


def test_every_family_has_a_tag_and_all_its_parameters_are_written():
    bases = {"ScaleFamily", "Qualitative", "CrossCorrelation", "_Combination", "_SmoothMatern"}
    ours = {each for each in descendants(Correlation) if each.__module__.startswith("dace.ch2")}
    expected = {c: tuple(f.name for f in fields(c)) for c in ours if c.__name__ not in bases}
    assert dict(FAMILIES.values()) == expected


def test_the_file_is_json_in_the_users_units(tmp_path):
    model = dace.fit(pd.DataFrame({"depth": 1000 * X}), 5 + Y, correlation=Gaussian(2e-5))
    model.save(tmp_path / "model")
    document = json.loads((tmp_path / "model").read_text(), parse_constant=pytest.fail)
    saved = document["model"]
    assert (document["format"], document["version"]) == ("dace model", 1)
    assert saved["correlation"] == {"kind": "gaussian", "theta": 2e-5}
    assert (saved["X"], saved["y"]) == (model.X.tolist(), (5 + Y).tolist())
    assert (saved["input_names"], saved["variance"]) == (["depth"], model.variance)
