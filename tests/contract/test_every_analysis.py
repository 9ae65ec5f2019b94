"""Sensitivity analysis and plots with every emulator, against sums over a grid."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pytest

import dace
from dace.ch7_sensitivity import joint_effect, main_effects
from dace.decisions import expected_closeness
from dace.plots import plot_loo, plot_prediction, plot_slices

BOX = {"a": (0.1, 0.9), "b": (0.1, 0.9)}
NODES = 0.1 + 0.8 * (np.arange(40) + 0.5) / 40


def bounds(model):
    return dict(zip(model.input_names, BOX.values(), strict=False))


def on_grid(model, *values):
    """The means with an axis for each input, every level included."""
    axes = [*values, *model.inputs.labels.values()]
    return model([list(point) for point in product(*axes)]).reshape([len(x) for x in axes])


def test_indices_are_those_of_the_predicted_mean(single):
    y = on_grid(single, NODES, NODES)
    first = [np.moveaxis(y, j, 0).reshape(y.shape[j], -1).mean(axis=1).var() for j in range(y.ndim)]
    total = [y.var(axis=j).mean() for j in range(y.ndim)]
    found = dace.sobol_indices(single, bounds(single), estimator="plug-in", n=1024)
    assert np.r_[found.first, found.total] == pytest.approx(np.r_[first, total] / y.var(), abs=0.02)
    low, high = found.total_interval(0.99)
    assert np.all((low <= high) & (low - 0.02 < found.total) & (found.total < high + 0.02))


def test_effects_are_averages_of_the_predicted_mean(single):
    close, (a, b) = {"abs": 0.02 * single.y.std()}, single.input_names[:2]
    effect = main_effects(single, bounds(single), grid=3)[0]
    y = on_grid(single, [0.1, 0.5, 0.9], NODES)
    assert effect.mean == pytest.approx(y.reshape(3, -1).mean(axis=1), **close)
    assert np.all(effect.sd > 0)
    y = on_grid(single, [0.1, 0.9], [0.1, 0.9]).reshape(2, 2, -1).mean(axis=2)
    assert joint_effect(single, (a, b), bounds(single), grid=2).mean == pytest.approx(y, **close)


def test_the_closeness_to_a_level_is_an_expectation(single, between):
    points, level = between(single), float(single(between(single))[0])
    found, z = single.predict(points), np.linspace(-8, 8, 4001)[:, None]
    closeness = np.maximum(2 * found.sd - np.abs(found.mean + z * found.sd - level), 0)
    expected = np.average(closeness, axis=0, weights=np.exp(-(z[:, 0] ** 2) / 2))
    found = expected_closeness(single, points, level, width=2)
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-6 * expected.max())


def test_plots_draw_its_predictions(single):
    try:
        ax = plot_loo(single).axes[0]
        drawn = [line.get_xydata() for line in ax.lines if len(line.get_xdata()) == len(single.y)]
        assert np.allclose(np.sort(drawn[0]), np.sort(np.c_[single.loo().mean, single.y]))
        assert sum(bool(ax.lines) for ax in plot_slices(single).axes) == single.inputs.size
        with pytest.raises(ValueError, match="plot_slices"):
            plot_prediction(single)
    finally:
        plt.close("all")


@pytest.mark.parametrize("tool", [dace.sobol_indices, main_effects, plot_loo, plot_slices])
def test_several_outputs_are_refused(several, tool):
    with pytest.raises(TypeError, match=r"one output.*output\("):
        tool(several)
