"""Simple regret, shares, quantiles, wins and an agent's own scalars, on cases worked by hand."""

import gymnasium as gym
import numpy as np
import pytest
import torch

import hcsa_gym
from support import Fixed, by_hand, cli, scalars


class Switching(Fixed):
    """Its regret is 1 a round at first, and from the round ``at`` on 0.25."""

    def __init__(self, env, seed=None, at=700):
        self.at, self.round, self.seed = at, 0, seed

    def act(self, contexts):
        self.round += 1
        return 2 if self.round <= self.at else 1

    def logged_scalars(self):
        late = {"late": 5} if self.round > self.at else {}
        return {"loss": torch.tensor(self.round + self.seed, requires_grad=False), "seed": self.seed} | late


RIVALS = {"switching": Switching, "worst": (Fixed, {"arm": 2}), "best": Fixed}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hcsa_gym.study.report.page.pictures", lambda findings: [])
        return by_hand(RIVALS, horizon=1000, checkpoints=20, out=tmp_path_factory.mktemp("measures"))


@pytest.mark.parametrize(
    ("keywords", "expected", "words"),
    [
        ({"measure": "simple_regret"}, (200 + 75) / 500, "last 500 rounds"),
        ({"measure": "simple_regret", "last": 300}, 0.25, "last 300 rounds"),
        ({"measure": "simple_regret", "last": 320}, (50 + 75) / 350, "last 350 rounds"),
        ({"measure": "simple_regret", "last": 5000}, 0.775, "last 1,000 rounds"),
        ({"relative_to": "worst"}, 77.5, "in % of worst's"),
        ({"measure": "simple_regret", "relative_to": "worst"}, 55, "in % of worst's"),
        ({"measure": "loss"}, 1001, "loss"),
    ],
)
def test_tables_and_figures_take_each_measure(results, keywords, expected, words):
    row = results.summary(**keywords).set_index("agent").loc["switching"]
    assert (row.regret_mean, words in row.ranked_by) == (pytest.approx(expected), True)
    assert words in results.table(**keywords)
    assert f"{expected:,.{0 if expected > 999 else 1 if expected > 9 else 2}f}" in results.table(
        "latex", **keywords
    )
    line = results.plot(agents="switching", **keywords).axes[0].lines[0]
    assert line.get_ydata()[-1] == pytest.approx(expected)
    assert results.summary().set_index("agent").regret_mean.switching == 775


def test_the_curve_of_simple_regret_is_a_moving_window(results):
    line = results.plot("simple_regret", agents="switching", last=100).axes[0].lines[0]
    assert dict(zip(*line.get_data(), strict=True)).items() >= {50: 1, 700: 1, 750: 0.625, 800: 0.25}.items()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"relative_to": "uniform"}, "run it first, with add=True"),
        ({"relative_to": "best"}, "is 0 or unknown"),
        ({"measure": "simple"}, "simple_regret"),
        ({"last": 5}, "Give that too"),
        ({"measure": "simple_regret", "last": 0}, "at least 1"),
        ({"measure": "loss", "relative_to": "worst"}, "is 0 or unknown"),
    ],
)
def test_a_measure_that_cannot_be_had_is_refused(results, keywords, message):
    with pytest.raises(ValueError, match=message):
        results.table(**keywords)


def test_a_figure_that_would_ignore_a_measure_refuses_it(results):
    with pytest.raises(ValueError, match="takes no measure="):
        results.plot("optimal_share", relative_to="worst")


def test_the_command_prints_a_measure(results):
    shown = cli("report", results.path, "--measure", "simple_regret", "--relative-to", "worst").stdout
    assert "55.0 ± 0.0" in shown


def test_a_file_can_ask_for_shares(tmp_path):
    (tmp_path / "study.toml").write_text(
        'relative_to = "Uniform"\nseeds = 3\nenv = [{id = "MaskedLinCB-v0", set = {horizon = 50}}]\n'
        'agent = [{name = "greedy"}, {name = "uniform", label = "Uniform"}]'
    )
    results = hcsa_gym.run_file(tmp_path / "study.toml", tmp_path / "out")
    assert (tmp_path / "out/tables/shares.md").read_text().count("100.0 ±") == 2
    assert results.table(relative_to="uniform") == results.table(relative_to="Uniform")


def test_median_curves_have_quantile_bands():
    results = hcsa_gym.compare("MaskedLinCB-v0", "greedy", seeds=9, horizon=20)
    finals = np.sort(results.per_seed().regret)
    axes = results.plot(quantiles=(0.25, 0.75)).axes[0]
    ends = [y for x, y in axes.collections[0].get_paths()[0].vertices if x == 20]
    assert [min(ends), axes.lines[0].get_ydata()[-1], max(ends)] == pytest.approx(finals[[2, 4, 6]])
    assert "median" in axes.get_ylabel() + axes.figure.get_supylabel()
    with pytest.raises(ValueError, match="around the median"):
        results.plot(quantiles=(25, 75))


def test_wins_count_the_envs_with_a_clear_difference():
    thetas = [[1, 0.5, 0], [1, 0.5, 0.5], [0, 0, 1]]
    rivals = {f"arm {arm}": (Fixed, {"arm": arm}) for arm in range(3)}
    results = hcsa_gym.compare(
        "FixedLinCB-v0", rivals, {"arms": "basis"}, 3, env_grid={"theta": thetas}, horizon=9
    )
    assert results.wins().to_numpy().tolist() == [[0, 2, 2], [0, 0, 1], [1, 1, 0]]
    assert results.wins(agents=["arm 2", "arm 0"]).loc["arm 0", "arm 2"] == 2
    noisy = hcsa_gym.compare("MaskedLinCB-v0", ["lin_ts", "lin_ts:scale=1.001"], seeds=3, horizon=30)
    assert not noisy.wins().to_numpy().any()


def test_an_agents_scalars_reach_the_curves_and_the_dashboard(results):
    curves = results.curves()
    mine = curves[curves.agent == "switching"]
    assert (mine.loss == mine["round"] + mine.seed).all()
    assert (mine.agent_seed == mine.seed).all()
    assert (mine.late.notna() == (mine["round"] > 700)).all()
    assert curves[curves.agent != "switching"].loss.isna().all()
    drawn = scalars(results.path / "tensorboard/switching")
    assert drawn["agent/loss"] == [(step, step + 1) for step in range(50, 1001, 50)]
    assert drawn["agent/late"][0] == (750, 5)


@pytest.mark.draws
def test_and_the_report(tmp_path):
    by_hand([Switching], horizon=9, out=tmp_path)
    assert "What the agents logged as loss" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("answer", [3.0, {"loss": "low"}, {"loss": [1, 2]}, {1: 2}, {"a\nb": 1}])
def test_a_bad_scalar_names_the_agent(answer):
    env = gym.make("MaskedLinCB-v0", horizon=3)
    agent = Fixed(env)
    agent.logged_scalars = lambda: answer
    with pytest.raises(hcsa_gym.AgentError, match=r"round 1: logged_scalars raised .* must"):
        hcsa_gym.run(env, agent)


def test_log_axes_show_the_early_rounds_and_coverage_stays_a_share():
    taken = {"measures": {"covered": "coverage"}, "checkpoints": "log"}
    results = hcsa_gym.compare("FixedLinCB-v0", ["hcsa_ts", "oful"], seeds=4, horizon=5000, **taken)
    axes = results.plot("regret", log=True).axes[0]
    assert axes.get_ylim()[0] < min(line.get_ydata()[0] for line in axes.lines)
    axes = results.plot("covered").axes[0]
    finals = [line.get_ydata()[-1] for line in axes.lines]
    assert (max(finals) > 8 * min(finals), axes.get_yscale()) == (True, "linear")
