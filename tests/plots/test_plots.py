import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex

import gnc_cvx as gnc
from gnc_cvx.plots import style
from gnc_cvx.plots.positions import find_positions
from tests.problems import sample
from validation.statistics import questionnaire


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize(("d", "alpha"), [(1, 0.2), (2, 0.2), (5, 1), (30, 0.3), (90, 0.2)])
def test_each_plot_draws_on_the_axes_given(d, alpha):
    fit, groups = gnc.fit(sample(d, 80), alpha), [f"_${k % 3}_$" for k in range(d)]
    figure, axes = pyplot.subplots(1, 6)
    assert gnc.plots.network(fit, axes[0], groups=groups) is axes[0]
    assert gnc.plots.heatmap(fit, axes[1], groups=groups) is axes[1]
    assert gnc.plots.stages(fit, axes[2:]) == list(axes[2:])
    assert [len(ax.images) for ax in axes] == [0, 1, 1, 1, 1, 1]
    figure.canvas.draw()
    assert {*groups} <= {text.get_text() for text in axes[0].get_legend().get_texts()}
    assert (
        sum(len(c.get_offsets()) for c in axes[0].collections if not hasattr(c, "get_segments"))
        == d
    )


def test_edges_show_strength_and_sign(frame):
    fit = gnc.fit(frame.assign(a=-frame.a), 0.2)
    positive, negative = gnc.plots.network(fit).collections[:2]
    assert (len(positive.get_segments()), len(negative.get_segments())) == (1, 3)
    assert (np.diff(negative.get_linewidths()) > 0).all()
    for lines, colour, dashed in (
        (positive, style.POSITIVE, False),
        (negative, style.NEGATIVE, True),
    ):
        assert to_hex(lines.get_colors()[0]) == to_hex(colour)
        assert (lines.get_linestyles()[0][1] is not None) == dashed
    with pytest.raises(gnc.InputError, match="no entry for 'b'"):
        gnc.plots.network(fit, groups={"a": 1})


def test_curves(frame):
    path = gnc.fit_path(frame)
    scores, chosen = gnc.plots.path(path).lines
    assert np.array_equal(scores.get_ydata(), path.scores)
    assert chosen.get_xdata()[0] == path.best.alpha
    t, weights = gnc.plots.weight_functions(0.3, penalties=["mcp"]).lines[0].get_data()
    assert np.allclose(weights, np.maximum(0.3 - t / 3, 0))


def test_networkx_keeps_isolated_variables(frame):
    graph = gnc.fit(frame, 1).to_networkx()
    assert (list(graph), len(graph.edges)) == (list("abcde"), 0)


def test_the_layout_is_where_the_nodes_are_drawn(frame):
    fit = gnc.learn(frame)
    xy = gnc.plots.layout(fit)
    for given, expected in ((None, xy), (2 * xy[::-1], 2 * xy[::-1])):
        ax = gnc.plots.network(fit, positions=given, groups="aaaaa")
        assert np.array_equal(ax.collections[-1].get_offsets(), expected)
    with pytest.raises(gnc.InputError, match="each of the 5 variables"):
        gnc.plots.network(fit, positions=xy[:3])


def test_strong_edges_are_short():
    """Every pair has an edge, so only the strengths can show the three groups."""
    group = np.arange(12) % 3
    psi = 1.2 * np.eye(12) - np.where(group[:, None] == group, 0.2, 0.03)
    fit = gnc.fit_covariance(np.linalg.inv(psi), 0.0)
    assert questionnaire.shared_by_the_nearest(gnc.plots.layout(fit), group) == 1
    # The communities would show the groups too, so put every variable in one.
    xy = find_positions(fit.final.partial, np.zeros(12, int))
    assert questionnaire.shared_by_the_nearest(xy, group) == 1


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
@pytest.mark.parametrize("method", [gnc.fit, gnc.learn])
def test_the_five_traits_show(shared, method):
    fit = method(shared("bfi.csv"))
    traits = [name[0] for name in fit.names]
    assert questionnaire.shared_by_the_nearest(gnc.plots.layout(fit), traits) >= 0.8
