import json

import numpy as np
import pandas as pd
import pytest

import hcsa_gym
from hcsa_gym.study.experiment.toml_file import PACKAGED, read_experiment
from hcsa_gym.study.results.leaderboard import worst_score_interval
from support import ROOT, cli

SMALL = """suite_version = 1
seeds = 6
tune_seeds = 3
set = { horizon = 200 }
env = [
    { id = "MaskedLinCB-v0", tags = ["linear"] },
    { id = "FixedLinCB-v0", tags = ["linear", "exploration"], set = { noise = 0.1 } },
    { id = "DriftingLinCB-v0", tags = ["drift"] },
]
agent = [
    { name = "lin_ucb:alpha=0.01,0.1,1" },
    { name = "lin_ts:scale=0.01,0.1,1" },
    { name = "square_cb:gamma=0,100" },
    { name = "uniform" },
]
"""


@pytest.mark.draws
def test_scores_follow_their_definition(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL)
    assert "stationary linear" in cli("run", "small.toml", "--out", "out", cwd=tmp_path).stdout
    results = hcsa_gym.load_results(tmp_path / "out")
    tuning, means = results.tuning(), results.summary().set_index(["env", "agent", "params"]).regret_mean
    assert set(means.xs("square_cb", level=1).index.get_level_values(1)) == {"gamma=100"}
    assert tuning[tuning.agent == "square_cb"].chosen.tolist() == [False, True] * 3
    scores = [
        (means[env, "uniform", "defaults"] + 1) / (means[env][["lin_ucb", "lin_ts"]].min() + 1)
        for env in ("MaskedLinCB-v0", "FixedLinCB-v0", "DriftingLinCB-v0")
    ]
    board = results.leaderboard().set_index(["agent", "problems"]).loc["uniform"]
    assert board.geometric_mean["all"] == pytest.approx(np.prod(scores) ** (1 / 3))
    assert board.geometric_mean["linear"] == pytest.approx((scores[0] * scores[1]) ** 0.5)
    assert board.worst["all"] == pytest.approx(max(scores))
    assert (board.geometric_mean_low < board.geometric_mean).all()
    assert (board.geometric_mean < board.geometric_mean_high).all()
    assert pd.read_csv(tmp_path / "out/tables/scores.csv").uniform.tolist() == pytest.approx(scores)
    assert (tmp_path / "out/figures/heat_map.png").exists()


@pytest.mark.slow
def test_an_agent_that_fails_on_one_problem_keeps_its_other_scores(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL.replace('["drift"]', '["drift"], set = { n_arms = 2 }'))
    source = "class A:\n def __init__(s, env, seed): pass\n def update(s, *_): pass\n def act(s, c): return 5"
    (tmp_path / "mine.py").write_text(source)
    assert "failed" in cli("run", "small.toml", "--agent", "mine.A", cwd=tmp_path, status=1).stdout
    board = hcsa_gym.load_results(tmp_path / "runs/small").leaderboard().set_index(["agent", "problems"])
    assert board.geometric_mean["mine.A", "linear"] > 1
    assert np.isnan(board.geometric_mean["mine.A", "all"])


def test_a_suite_needs_its_references(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL.replace("alpha=0.01,", "alpha="))
    assert "lin_ucb:alpha=0.01" in cli("run", "small.toml", cwd=tmp_path, status=1).stderr


def test_the_first_suite_covers_its_releases_agents_and_every_condition():
    suite = read_experiment(PACKAGED / "suite.toml")
    released = json.loads((ROOT / "tests/data/interface-v1.json").read_text())["agents"]
    assert {agent.name for agent in suite.agents} == set(released) - {"hcsa_ts_literal"}
    assert {tag for env in suite.envs for tag in env.tags} == {
        *("linear", "diverse", "exploration", "adversary", "many arms", "low noise", "high noise"),
        *("real", "misspecified", "drift", "delay"),
    }
    noises = {env.settings["noise"] for env in suite.envs if "linear" in env.tags}
    assert (min(noises), max(noises)) == (0, 3)


@pytest.mark.parametrize("tied", [1, 5, 17])
@pytest.mark.parametrize("skew", [0.3, 1])
def test_the_worst_cases_interval_covers_where_problems_tie(tied, skew):
    """Log-normal regrets with a shared luck. Two of the three references tie too, and the truth is 2."""
    rng, means = np.random.default_rng(0), np.where(np.arange(17) < tied, 199, 120)
    intervals = []
    for _ in range(300):
        luck = rng.normal(size=(4, 100, 17)) + rng.normal(size=(100, 17))
        own, *rivals = np.exp(skew * luck / 2**0.5 - skew**2 / 2)
        intervals.append(worst_score_interval(means * own, np.array([99, 99, 150])[:, None, None] * rivals))
    low, high = np.array(intervals).T
    assert ((low <= 2) & (high >= 2)).mean() >= 0.95
    assert np.median(np.log(high / low)) < skew
