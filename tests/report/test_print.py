"""Figures for a paper: their text is legible, whole and apart, and their options do what they say."""

import itertools

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from scipy import stats

import hcsa_gym
from support import Fixed, by_hand

RIVALS = {
    "Ours, with a long name": "hcsa_ts",
    "LinUCB": "lin_ucb:alpha=0.1,1",
    "LinIMED": "lin_imed",
    "Thompson sampling": "lin_ts",
    "greedy": "greedy",
    "OFUL": "oful",
    "uniform": "uniform",
}


@pytest.fixture(scope="module")
def study():
    return hcsa_gym.compare(
        "MaskedLinCB-v0", RIVALS, seeds=3, horizon=500, env_grid={"dim": [2, 4, 8, 16]}, jobs=1
    )


def drawn_texts(figure, monkeypatch):
    """Return each text that a real drawing draws, with its box."""
    found, draw = {}, Text.draw

    def recording(text, renderer):
        if text.get_visible() and text.get_text().strip():
            found[text] = text.get_window_extent(renderer)
        draw(text, renderer)

    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", recording)
        FigureCanvasAgg(figure).draw()
    return found


def assert_fit_to_print(figure, monkeypatch):
    texts, page = drawn_texts(figure, monkeypatch), figure.bbox.padded(0.5)
    for text, box in texts.items():
        assert text.get_fontsize() >= 7, text
        assert page.contains(box.x0, box.y0) and page.contains(box.x1, box.y1), text
    for (first, box), (second, other) in itertools.combinations(texts.items(), 2):
        assert not box.overlaps(other), (first, second)
    [legend] = figure.findobj(Legend) or [None]
    assert legend is None or figure.get_tightbbox().y0 * figure.dpi <= legend.get_window_extent().y0 + 0.5
    for axes in figure.axes:
        assert axes.bbox.width > 0.6 * figure.dpi and axes.bbox.height > 0.5 * figure.dpi
        assert min(len(axes.get_xticks()), len(axes.get_yticks())) >= 2
        assert legend is None or not legend.get_window_extent().overlaps(axes.bbox)
    return [text.get_text().replace("\n", " ") for text in texts]


@pytest.mark.slow
@pytest.mark.parametrize("width", [3.25, 5.5, 6.75])
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("regret", {}),
        ("difference", {"env": {"dim": [2, 4, 8]}}),
        ("sweep", {}),
        ("spread", {}),
        ("time", {}),
    ],
    ids=["regret", "difference", "sweep", "spread", "time"],
)
def test_a_figure_of_a_given_width(study, kind, options, width, monkeypatch):
    figure = study.plot(kind, width=width, **options)
    assert figure.get_figwidth() == width
    assert any(text.startswith("Thompson sampling") for text in assert_fit_to_print(figure, monkeypatch))


@pytest.mark.slow
@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize(
    ("size", "shape"), [((3.25, 3.0), (2, 2)), ((5.5, 1.7), (1, 4)), ((6.75, 1.7), (1, 4))]
)
def test_four_panels_in_a_users_axes(study, size, shape, layout, monkeypatch):
    with mpl.rc_context({"font.size": 8}):
        figure = Figure(size, layout=layout)
        study.plot("regret", ax=figure.subplots(*shape))
        texts = assert_fit_to_print(figure, monkeypatch)
    assert sum(text.startswith("Cumulative regret") for text in texts) == shape[0]


def test_three_calls_in_one_figure_share_a_legend(study, monkeypatch):
    with mpl.rc_context({"font.size": 8}):
        figure = Figure((5.5, 2.3))
        left, middle, right = figure.subplots(1, 3)
        study.plot("sweep", ax=left)
        study.plot("regret", env={"dim": 8}, ax=middle)
        study.plot("sweep", x="alpha", env={"dim": 8}, ax=right)
        texts = assert_fit_to_print(figure, monkeypatch)
    assert sum(text.startswith("LinIMED") for text in texts) == 1


def test_a_shared_legend_has_both_colours_of_an_agent_that_has_two(study):
    figure = Figure((6.75, 2.4))
    left, right = figure.subplots(1, 2)
    study.plot("regret", env={"dim": 8}, ax=left, colors={"OFUL": "red"})
    study.plot("regret", env={"dim": 4}, ax=right, colors={"OFUL": "blue"})
    legend = right.get_legend()
    entries = zip(legend.get_texts(), legend.legend_handles, strict=True)
    colours = {text.get_text(): line.get_color() for text, line in entries}
    assert (colours["OFUL"], colours["OFUL, panel 2"]) == ("red", "blue")


def lines(figure):
    return {line.get_label(): line for line in figure.axes[0].lines if not line.get_label().startswith("_")}


def test_the_first_agent_lies_on_top_unless_another_is_highlighted(study):
    plain = lines(study.plot(env={"dim": 2}))
    assert max(plain, key=lambda name: plain[name].get_zorder()) == "Ours, with a long name"
    assert (
        np.linalg.norm(
            np.subtract(*(to_rgb(plain[name].get_color()) for name in ("LinIMED", "LinUCB (alpha=1)")))
        )
        > 0.5
    )
    figure = study.plot(env={"dim": 2}, highlight="OFUL", colors={"OFUL": "crimson", "LinUCB": "0.5"})
    drawn = lines(figure)
    ours = drawn.pop("OFUL")
    assert all(
        ours.get_zorder() > one.get_zorder() and ours.get_linewidth() > one.get_linewidth()
        for one in drawn.values()
    )
    assert [to_hex(line.get_color()) for line in (ours, drawn["LinUCB (alpha=0.1)"])] == [
        "#dc143c",
        "#808080",
    ]
    assert "crimson" in [handle.get_color() for handle in figure.legends[0].legend_handles]


def band_at_the_end(figure):
    corners = figure.axes[0].collections[0].get_paths()[0].vertices
    ends = corners[corners[:, 0] == corners[:, 0].max(), 1]
    return ends.min(), ends.max()


def test_a_band_of_one_standard_error(study):
    finals = study.trace("greedy", {"dim": 4}).cumulative_regret[:, -1]
    figure = study.plot(env={"dim": 4}, agents="greedy", band="standard_error")
    assert band_at_the_end(figure) == pytest.approx(finals.mean() + np.array([-1, 1]) * stats.sem(finals))


def test_a_band_that_reaches_below_zero_does_not_flood_a_log_axis():
    results = by_hand(
        {"unlucky": lambda env, seed: Fixed(env, seed, arm=2 * (seed == 0))}, seeds=3, horizon=50
    )
    mean = results.summary().regret_mean[0]
    assert results.summary().ci_low[0] < 0
    assert band_at_the_end(results.plot(log=True))[0] == pytest.approx(mean / 5)


@pytest.mark.parametrize("tune", [False, True])
def test_a_sweep_over_an_agents_own_setting(tune):
    rivals = {"UCB": "lin_ucb:alpha=1,0.01,0.1:ridge=1,9", "greedy": "greedy"}
    results = hcsa_gym.compare("MaskedLinCB-v0", rivals, seeds=3, horizon=50, tune=tune, jobs=1)
    figure = results.plot("sweep", x="alpha")
    table = results.tuning().rename(columns={"mean": "regret_mean"}) if tune else results.summary()
    means = table.set_index("params").regret_mean
    assert (list(lines(figure)), figure.axes[0].get_xscale()) == (["UCB (ridge=1)", "UCB (ridge=9)"], "log")
    expected = [(alpha, means[f"alpha={alpha} ridge=9"]) for alpha in (0.01, 0.1, 1)]
    np.testing.assert_allclose(lines(figure)["UCB (ridge=9)"].get_xydata(), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": 0.5}, "width must be a number of inches from 2"),
        ({"width": "5in"}, "width must be a number of inches"),
        ({"width": 5, "ax": Figure().subplots(1, 4)}, "either width= or ax="),
        ({"highlight": "Our"}, "Unknown agent"),
        ({"colors": {"OFUL": "bleu"}}, "colors= gives 'OFUL' 'bleu', which is no colour"),
        ({"colors": "red"}, "colors must be a dict"),
    ],
)
def test_a_mistake_is_named(study, options, message):
    with pytest.raises(ValueError, match=message):
        study.plot(**options)


def test_a_latex_table_of_four_envs_is_one_table_with_a_label():
    rivals = ["lin_ucb:alpha=0.123:ridge=0.0001", "epsilon_greedy:epsilon=0.01:ridge=0.01", "greedy"]
    envs = {
        f"Problem number {number}": ("FixedLinCB-v0", {"noise": 30, "dim": number}) for number in range(2, 6)
    }
    results = hcsa_gym.compare(envs, rivals, seeds=4, horizon=1500, jobs=1)
    text = results.table("latex", label="tab:regret_1")
    assert (text.count(r"\begin{tabular}"), text.count(r"\label{tab:regret_1}")) == (1, 1)
    assert text.index(r"\caption") < text.index(r"\label")
    assert r"\begin{table*}" in results.table("latex", wide=True)
    for options in ({"kind": "latex", "label": "50% {"}, {"kind": "markdown", "label": "a"}):
        with pytest.raises(ValueError, match="label"):
            results.table(**options)
