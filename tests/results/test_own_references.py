"""Suites from version 2 on, in which each problem names its reference."""

import sys

import numpy as np
import pandas as pd
import pytest

import hcsa_gym
from hcsa_gym.study.experiment.bundled_suites import suite_experiment
from hcsa_gym.study.experiment.toml_file import PACKAGED, read_experiment
from support import Fixed, cli

pytestmark = pytest.mark.filterwarnings("ignore:.*edge of its grid")

SMALL = """suite_version = 2
seeds = 4
tune_seeds = 3
set = { horizon = 150 }
env = [
    { id = "MaskedLinCB-v0", label = "masked", tags = ["linear"], reference = "lin_ts:scale=0.1" },
    { id = "PerArmLinCB-v0", label = "per-arm", tags = ["real"], reference = "lin_ucb:alpha=0.3:ridge=3" },
]
agent = [{ name = "square_cb:gamma=0,100" }, { name = "uniform" }]
"""


class SharedOnly(Fixed):
    def act(self, contexts):
        return contexts[:, 0].argmax()


@pytest.fixture
def path(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path / "small.toml"


def regret(env_id, agent):
    return hcsa_gym.compare(env_id, [agent], seeds=4, horizon=150).summary().regret_mean[0]


def test_scores_follow_their_definition(path, tmp_path):
    results = hcsa_gym.run_file(path, tmp_path / "out")
    references = {"MaskedLinCB-v0": "lin_ts:scale=0.1", "PerArmLinCB-v0": "lin_ucb:alpha=0.3:ridge=3"}
    scores = [
        (regret(env_id, "uniform") + 1) / (regret(env_id, own) + 1) for env_id, own in references.items()
    ]
    board = results.leaderboard().query("problems == 'all'").set_index("agent")
    assert list(board.index) == ["square_cb:gamma=100", "uniform"]
    assert (board.geometric_mean.uniform, board.worst.uniform) == pytest.approx(
        (np.prod(scores) ** 0.5, max(scores))
    )
    times = results.timing().query("agent == 'uniform'").microseconds_a_round
    assert board.microseconds_a_round.uniform == pytest.approx(times.prod() ** 0.5)
    assert pd.read_csv(tmp_path / "out/tables/scores.csv").reference.tolist() == list(references.values())


@pytest.mark.parametrize(("gammas", "notes"), [("0,1", 1), ("1e30,1e31", 0)])
def test_a_rival_that_wins_at_the_edge_of_its_grid_is_pointed_out(path, gammas, notes, recwarn):
    path.write_text(SMALL.replace("0,100", gammas).replace("tune_seeds = 3", "tune_seeds = 20"))
    said = repr(hcsa_gym.run_file(path)) + "".join(str(warning.message) for warning in recwarn)
    assert said.count("the best gamma, 1, is at the edge of its grid") == notes


def test_an_agent_of_one_shape_is_scored_where_it_plays_and_marked(path, tmp_path):
    results = hcsa_gym.run_file(path, tmp_path / "out", agents=[SharedOnly])
    row = results.leaderboard().set_index(["agent", "problems"]).loc["SharedOnly", "all"]
    expected = (regret("MaskedLinCB-v0", SharedOnly) + 1) / (regret("MaskedLinCB-v0", "lin_ts:scale=0.1") + 1)
    assert (row.geometric_mean, row.scored_on, results.failures) == (pytest.approx(expected), 1, [])
    assert "† SharedOnly plays only the 1 problem" in repr(results)
    assert "failed" not in (tmp_path / "out/tables/leaderboard.md").read_text()


def test_an_agent_that_fails_everywhere_is_no_such_agent(path):
    with pytest.raises(hcsa_gym.AgentError):
        hcsa_gym.run_file(path, agents={"broken": lambda env, seed: None})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (', reference = "lin_ts:scale=0.1"', "", "masked needs one configuration"),
        ("scale=0.1", "scale=0.1,1", "masked needs one configuration"),
        ("suite_version = 2", "", "belongs in a file with suite_version = 2"),
        ('name = "uniform"', 'name = "reference=uniform"', "is taken"),
    ],
)
def test_a_mistake_is_named(path, old, new, message):
    path.write_text(SMALL.replace(old, new))
    with pytest.raises(ValueError, match=message):
        read_experiment(path)


@pytest.mark.parametrize("version", [1, 2])
def test_only_leaves_the_given_agents_and_the_references_on_the_full_seeds(version):
    whole, only = (suite_experiment(version, ["greedy:ridge=2"], only=only) for only in (False, True))
    names = {pairing.agent.name for pairing in only.pairings()}
    assert names == ({"greedy", "lin_ucb", "lin_ts"} if version == 1 else {"greedy", "reference"})
    assert (only.seeds, only.tuning_seeds) == (whole.seeds, [])
    assert {pairing.key for pairing in only.pairings()} < {pairing.key for pairing in whole.pairings()}


def test_a_third_of_the_second_suite_is_not_synthetic_and_linear():
    envs = read_experiment(PACKAGED / "suite-2.toml").envs
    assert 3 * sum(bool({"real", "clicks", "non-linear"} & set(env.tags)) for env in envs) >= len(envs) == 30
    assert all(("discount" in env.reference) == ("drift" in env.tags) for env in envs)


def test_a_quick_look_keeps_every_rival_and_every_turn_of_a_drift():
    def turns(experiment):
        return [env.horizon // env.settings["period"] for env in experiment.envs if "drift" in env.tags]

    whole, quick = suite_experiment(2), suite_experiment(2, quick=True)
    assert turns(quick) == turns(whole) == [2, 3, 4]
    assert [agent.name for agent in quick.agents] == list(dict.fromkeys(agent.name for agent in whole.agents))
    assert (
        quick.tuning_seeds,
        len(suite_experiment(2, quick=True, overrides={"tune_seeds": 3}).tuning_seeds),
    ) == ([], 3)


def test_a_rival_whose_extra_is_missing_is_left_out_with_a_word(monkeypatch):
    monkeypatch.setitem(sys.modules, "vowpalwabbit", None)
    with pytest.warns(UserWarning, match=r"without one rival.*hcsa-gym\[vw\]"):
        names = {agent.name for agent in suite_experiment(2, quick=True).agents}
    assert "vowpal_wabbit" not in names and "lin_ucb" in names


@pytest.mark.slow
def test_the_command(tmp_path):
    assert "Add --agent" in cli("suite", "--only", cwd=tmp_path, status=1).stderr
    printed = cli("suite", "--quick", "--only", "--agent", "greedy", "--seeds", 2, cwd=tmp_path).stdout
    assert "All 30 problems" in printed
    assert set(hcsa_gym.load_results(tmp_path / "runs/suite-only-quick").leaderboard().agent) == {"greedy"}


def test_one_tag_can_be_run_alone_and_says_so(tmp_path):
    words = ["suite", "--quick", "--only", "--agent", "logistic_ts", "--seeds", 2, "--tag"]
    assert "do not cite), only the tag clicks. All 3 problems" in cli(*words, "clicks", cwd=tmp_path).stdout
    assert "Did you mean 'clicks'" in cli(*words, "click", cwd=tmp_path, status=1).stderr
