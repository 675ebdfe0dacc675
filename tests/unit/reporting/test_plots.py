"""A result draws on a user's own axes, with the bands and the quantities that the user chooses."""

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

import calibrate
from tests.support.cases import sir_config


@pytest.fixture(scope="module")
def result(sir_run):
    return calibrate.load_run(sir_run)


def measure_band(collection):
    """Return the lower and the upper edge of a shaded band, from left to right."""
    x, y = collection.get_paths()[0].vertices.T
    return np.array([[y[x == place].min(), y[x == place].max()] for place in np.unique(x)]).T


@pytest.mark.parametrize(
    ("method", "options", "count"),
    [
        ("plot_fit", {"series": "cases"}, 1),
        ("plot_residuals", {"series": [1]}, 1),
        ("plot_states", {"names": ["Rt", "I"]}, 2),
        ("plot_posterior", {"names": "beta"}, 1),
        ("plot_pairs", {"names": ["beta", "gamma", "R0"]}, 3),
    ],
)
def test_drawing_on_a_users_axes_changes_nothing_outside_them(result, method, options, count):
    figure, settings = Figure(), dict(mpl.rcParams.items())
    grid = figure.subplots(2, 2)
    places = [axes.get_position().bounds for axes in grid.flat]
    assert getattr(result, method)(ax=grid, bands=(50, 95), **options) is figure
    assert [axes.has_data() for axes in figure.axes] == [True] * count + [False] * (4 - count)
    assert [axes.get_position().bounds for axes in figure.axes] == places
    assert not figure.legends and not figure.artists and figure.get_layout_engine() is None
    assert dict(mpl.rcParams.items()) == settings


@pytest.mark.parametrize("level", [95, 80])
def test_a_band_of_any_level_has_the_quantiles_of_the_predictive_draws(result, level):
    axes = Figure().subplots()
    result.plot_fit(ax=axes, bands=level)
    draws = result.inference_data.posterior_predictive["y"].to_numpy().reshape(-1, 50)
    expected = np.percentile(draws, [50 - level / 2, 50 + level / 2], axis=0)
    assert measure_band(axes.collections[0]) == pytest.approx(expected, abs=1.01)
    assert axes.get_legend().get_texts()[0].get_text() == f"{level}% predictive band"


def test_a_contour_of_a_pair_holds_its_share_of_the_draws(result):
    contour = result.plot_pairs(names=["beta", "gamma"], bands=80).axes[0].collections[-1].get_paths()[0]
    draws = np.column_stack(
        [result.inference_data.posterior[name].to_numpy().ravel() for name in ("beta", "gamma")]
    )
    assert contour.contains_points(draws).mean() == pytest.approx(0.8, abs=0.06)


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("plot_states", {"bands": 80}, "50, 90 and 95"),
        ("plot_fit", {"bands": 0.95}, "percentages"),
        ("plot_fit", {"series": "case"}, 'Did you mean "cases"'),
        ("plot_fit", {"ax": "axes"}, "matplotlib Axes"),
        ("plot_posterior", {"names": ["beta", "gamma"], "ax": Figure().subplots()}, "2 plots"),
        ("plot_pairs", {"names": "beta"}, "two quantities"),
    ],
)
def test_a_choice_that_cannot_be_drawn_is_refused_with_the_way_out(result, method, options, words):
    with pytest.raises(calibrate.InputError, match=words):
        getattr(result, method)(**options)


def test_r0_is_drawn_beside_rt_only_where_it_changes(result, tmp_path, undrawn):
    def find_r0(run):
        return [
            line.get_ydata() for line in run.plot_states(names="Rt").axes[0].lines if "R₀" in line.get_label()
        ]

    change = [{"parameter": "beta", "from": "2024-02-20", "factor": 0.5}]
    fit = calibrate.fit(sir_config(tmp_path, change=change), tmp_path / "fit")
    (r0,) = find_r0(fit)
    assert [r0[0], r0[-1]] == pytest.approx([3, 1.5], rel=0.1) and not find_r0(result)
    with pytest.raises(calibrate.InputError, match="no bands"):
        fit.plot_fit(bands=50)
