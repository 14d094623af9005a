"""What the figures draw, read back from their artists."""

import functools
import io
from types import SimpleNamespace

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import hcsa_gym
from agents.common import AGENTS
from hcsa_gym.study.report.figures.style import line_styles
from hcsa_gym.study.results.sweeps import exponent
from support import Fixed, by_hand

KINDS = [
    "regret",
    "reward",
    "prediction_error",
    "optimal_share",
    "difference",
    "sweep",
    "spread",
    "sensitivity",
]
ODD = r"_$5 & $\frac 50% <b>"


@pytest.fixture(scope="module")
def grid():
    rivals = {"UCB": "lin_ucb:alpha=0.1,1", ODD: "greedy", "uniform": "uniform"}
    return hcsa_gym.compare(
        "MaskedLinCB-v0", rivals, seeds=6, horizon=300, env_grid={"noise": [0.01, 1], "dim": [2, 4, 8]}
    )


def lines(axes):
    return {line.get_label(): line for line in axes.lines if not line.get_label().startswith("_child")}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_sweep_draws_each_mean_with_its_interval(grid):
    figure, summary = grid.plot("sweep", x="dim", agents="uniform"), grid.summary()
    assert [axes.get_title() for axes in figure.axes] == ["noise=0.01", "noise=1"]
    expected = summary[(summary.agent == "uniform") & (summary.noise == 1)]
    axes = figure.axes[1]
    np.testing.assert_allclose(lines(axes)["uniform"].get_xydata(), expected[["dim", "regret_mean"]])
    np.testing.assert_allclose(
        np.array(axes.collections[0].get_segments())[:, :, 1], expected[["ci_low", "ci_high"]]
    )
    slope = np.polyfit(np.log(expected.dim), np.log(expected.regret_mean), 1)[0]
    assert axes.get_legend().get_texts()[0].get_text().startswith(f"{slope:.2f} ± ")


def test_linear_regret_has_the_exponent_one():
    results = by_hand({"worse": (Fixed, {"arm": 1})}, env_grid={"horizon": [100, 10, 40]})
    assert legend(results.plot("sweep")) == ["worse: 1.00 ± 0.00"]
    assert legend(results.plot("sweep", log=False)) == ["worse"]
    assert results.exponents().exponent.tolist() == pytest.approx([1])


def test_the_exponents_interval_covers_the_truth():
    rng, values, covered = np.random.default_rng(0), np.array([4, 8, 16, 32]), 0
    for _ in range(4000):
        luck = np.exp(0.4 * rng.normal(size=(20, 4)) + 0.4 * rng.normal(size=(20, 1)))
        _, low, high = exponent(values.tolist(), values**0.5 * luck)
        covered += low < 0.5 < high
    assert 0.935 <= covered / 4000 <= 0.965


def test_a_sweep_takes_words_and_zeros_on_a_plain_axis():
    for key, values in (("noise_kind", ["heavy", "bounded"]), ("noise", [0, 1])):
        results = hcsa_gym.compare("MaskedLinCB-v0", ["uniform"], seeds=2, horizon=9, env_grid={key: values})
        (axes,) = results.plot("sweep").axes
        assert [text.get_text() for text in axes.get_xticklabels()] == list(map(str, values))
        with pytest.raises(ValueError, match="above zero"):
            results.plot("sweep", log=True)


def test_a_sweep_says_what_else_changes_along_it():
    envs = [("MaskedLinCB-v0", {"dim": dim, "noise": dim / 4}) for dim in (2, 4)]
    results = hcsa_gym.compare(envs, ["greedy"], seeds=2, horizon=9)
    assert results.plot("sweep", x="dim").axes[0].get_title().endswith("where noise changes too")
    assert results.exponents("dim").envs[0].endswith("where noise changes too")


def test_a_sweep_has_a_gap_where_an_agent_failed():
    class Picky(Fixed):
        def act(self, contexts):
            return -1 if contexts.shape[1] == 3 else 0

    with pytest.raises(hcsa_gym.AgentError) as caught:
        hcsa_gym.compare("MaskedLinCB-v0", [Picky, "greedy"], seeds=2, horizon=9, env_grid={"dim": [2, 3, 4]})
    (axes,) = caught.value.results.plot("sweep").axes
    assert np.isnan(lines(axes)["Picky"].get_ydata()).tolist() == [False, True, False]


def test_a_difference_is_paired_by_seed(grid):
    where = {"dim": 4, "noise": 1}
    (axes,) = grid.plot("difference", env=where, agents=["uniform"], baseline="UCB (alpha=1)").axes
    own, other = (grid.trace(name, where).cumulative_regret for name in ("uniform", "UCB:alpha=1"))
    rounds, drawn = lines(axes)["uniform"].get_data()
    np.testing.assert_allclose(drawn, (own - other).mean(axis=0)[rounds - 1])
    corners = axes.collections[0].get_paths()[0].vertices
    ends = corners[corners[:, 0] == 300, 1]
    assert (ends.min(), ends.max()) == pytest.approx(
        stats.ttest_rel(own[:, -1], other[:, -1]).confidence_interval()
    )


@pytest.mark.parametrize("kind", ["regret", "prediction_error", "difference", "spread"])
def test_panels_follow_the_grid_and_share_a_kind_of_axis(grid, kind):
    panels = grid.plot(kind).axes
    places = {axes.get_title(): axes.get_subplotspec().get_geometry()[:3] for axes in panels}
    assert (places["noise=0.01, dim=8"], places["noise=1, dim=2"]) == ((2, 3, 2), (2, 3, 3))
    assert len({(axes.get_xscale(), axes.get_yscale()) for axes in panels}) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_draws_in_a_users_axes_and_style_and_leaves_both_alone(grid, kind):
    style = {"font.size": 17, "axes.prop_cycle": mpl.cycler(color=["#112233", "#445566", "#778899"])}
    with mpl.rc_context(style):
        before, figure = dict(mpl.rcParams), Figure((5, 4))
        left, right = figure.subplots(1, 2)
        where = {"noise": 1} if kind == "sweep" else {"noise": 1, "dim": 2}
        assert grid.plot(kind, ax=right, env=where) is figure
        assert dict(mpl.rcParams) == before
        figure.savefig(io.BytesIO())
    assert (len(left.lines), right.xaxis.label.get_fontsize(), figure.get_figwidth()) == (0, 17, 5)
    assert {line.get_color() for line in right.lines if line.get_label() != "_nolegend_"} <= {
        "#112233",
        "#445566",
        "#778899",
    }


def test_labels_are_shown_as_given_and_maths_only_on_request(grid):
    figure = grid.plot()
    assert legend(figure) == ["UCB (alpha=0.1)", "UCB (alpha=1)", ODD, "uniform"]
    assert not any(text.get_parse_math() for text in figure.legends[0].get_texts())
    with pytest.warns(UserWarning, match="cannot be drawn"):
        by_hand({r"$\frac$": Fixed}, horizon=5).plot(maths=True).savefig(io.BytesIO())
    results = by_hand({r"$\alpha$": Fixed}, horizon=5, maths=True)
    asked = [results.plot(maths=maths).legends[0].get_texts()[0].get_parse_math() for maths in (None, False)]
    assert asked == [True, False]


def test_an_agent_keeps_its_colour_under_any_label_and_in_any_company():
    def colours(rivals):
        return {
            name: line.get_color() for name, line in lines(by_hand(rivals, horizon=5).plot().axes[0]).items()
        }

    crowd = colours([Fixed, "lin_ucb", "hcsa_ts", "greedy"])
    assert len(set(crowd.values())) == 4
    relabelled = colours({"A": "lin_ucb", "lin_ucb": "greedy", "B": functools.partial(Fixed, arm=1)})
    assert relabelled == {"A": crowd["lin_ucb"], "lin_ucb": crowd["greedy"], "B": crowd["Fixed"]}


def test_no_two_algorithms_share_a_colour():
    names = [*AGENTS, *(f"mine.Agent{number}" for number in range(10))]
    styles = line_styles([SimpleNamespace(name=name, algorithm=name, outcomes={}) for name in names])
    assert len({style["color"].lower() for style in styles.values()}) == len(names)


@pytest.mark.parametrize(
    ("kind", "keywords", "message"),
    [
        ("regrets", {}, "Did you mean 'regret'"),
        ("sweep", {}, "Give x= as one of: noise, dim"),
        ("sweep", {"x": "dims"}, "Did you mean 'dim'"),
        ("sweep", {"env": {"dim": 2, "noise": 1}}, "needs envs that differ"),
        ("regret", {"x": "dim"}, "takes no x="),
        ("regret", {"ax": Figure().subplots()}, "6 panels, and ax= has 1"),
        ("regret", {"ax": 3}, "must be a Matplotlib Axes"),
        ("regret", {"env": {"dim": 3}}, "No env has"),
        ("regret", {"agents": ["ucb"]}, "Unknown agent"),
        ("difference", {"baseline": "UCB"}, "Give baseline= as one of"),
        ("difference", {"agents": "uniform"}, "beside its baseline"),
        ("regret", {"agents": []}, "is empty"),
        ("heat_map", {}, "suite"),
    ],
)
def test_a_mistake_is_named(grid, kind, keywords, message):
    with pytest.raises(ValueError, match=message):
        grid.plot(kind, **keywords)
