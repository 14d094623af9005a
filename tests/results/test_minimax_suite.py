"""The minimax suite ranks by the worst regret, against the reference's worst in the same class."""

import hashlib
import json
import tomllib

import numpy as np
import pytest

import hcsa_gym
from hcsa_gym.study.experiment.bundled_suites import suite_experiment
from hcsa_gym.study.experiment.toml_file import PACKAGED
from hcsa_gym.study.results.leaderboard import worst_score_interval
from support import Fixed, cli

# Fixed play loses the gap in every round, so each regret is 100 times a difference of theta's entries.
SMALL = """suite_version = "minimax-1"
seeds = 3
tune_seeds = 2
set = { horizon = 100, arms = "basis" }
"""
INSTANCES = {
    "a1": ("a", [0.5, 0.5, 0.4]),
    "a2": ("a", [0.3, 0.5, 0.1]),
    "b1": ("b", [0.5, 0.2, 0.4]),
}


def always(arm):
    return lambda env, seed, arm=arm: Fixed(env, seed, arm)


class Last(Fixed):
    def __init__(self, env, seed=None):
        super().__init__(env, seed, 2)


@pytest.fixture
def path(tmp_path):
    envs = [
        f'[[env]]\nid = "FixedLinCB-v0"\nlabel = "{label}"\ntags = ["{tag}"]\nset.theta = {theta}\n'
        f'reference = "{__name__}.Last"\n'
        for label, (tag, theta) in INSTANCES.items()
    ]
    (tmp_path / "small.toml").write_text(SMALL + "".join(envs))
    return tmp_path / "small.toml"


def test_scores_by_hand(path):
    """The reference loses 10 and 40 in the class a, and 10 in the class b."""
    results = hcsa_gym.run_file(path, agents={"first": always(0), "second": always(1)})
    board = results.leaderboard().query("problems == 'all'").set_index("agent")
    assert board.worst.to_dict() == pytest.approx({"first": 21 / 41, "second": 31 / 11})
    assert board.geometric_mean.to_dict() == pytest.approx(
        {"first": (21 / 41 * 1 / 11) ** 0.5, "second": (1 / 41 * 31 / 11) ** 0.5}
    )
    assert board.worst_on.to_dict() == {"first": "a2", "second": "b1"}
    assert "also run hcsa-gym worst-case" in " ".join(repr(results).split())


@pytest.mark.filterwarnings("ignore:.*edge of its grid")
def test_the_worst_score_ranks_and_tunes_where_the_mean_would_not(path):
    """The second arm has the scores 1/41, 1/41 and 31/11, and the third 11/41, 1 and 1."""
    results = hcsa_gym.run_file(path, agents={"second": always(1), "third": always(2)})
    board = results.leaderboard().query("problems == 'all'")
    assert list(board.agent) == ["third", "second"]
    assert board.geometric_mean.is_monotonic_decreasing
    tuned = hcsa_gym.run_file(path, agents={"fixed": (always(0), {"arm": [1, 2]})}, tune=True)
    assert set(tuned.leaderboard().agent) == {"fixed:arm=2"}


def test_the_interval_allows_for_doubt_about_the_references_worst_instance():
    regrets = np.full((4, 1), 99.0)
    references = np.array([[9, 9, 9, 9], [0, 0, 12, 20]], float)[:, :, None]
    low, high = worst_score_interval(regrets, references, of_worst=True)
    assert low < 5 and high == pytest.approx(10)


def test_each_instance_lies_in_the_ball_and_its_reference_is_told_the_noise():
    envs = suite_experiment("minimax", ["greedy"], only=True).envs
    assert {env.problem.noise for env in envs} == {1, 0.3, 0.05}
    for env in envs:
        vectors = env.settings["sets" if "sets" in env.settings else "arms"]
        assert max(np.linalg.norm(one, axis=-1).max() for one in (vectors, env.settings["theta"])) <= 1
        noise = env.problem.noise
        assert env.reference == f"lin_ts:scale={noise:g}:ridge={noise**2:g}"
        assert env.tags[1:] == (f"d={env.layout.dim}", f"noise={noise:g}")


def test_the_published_instances_never_change():
    content = tomllib.loads((PACKAGED / "suite-minimax.toml").read_text())
    published = json.dumps([content[key] for key in ("suite_version", "seeds", "set", "env")], sort_keys=True)
    assert hashlib.sha256(published.encode()).hexdigest()[:16] == "6beac73fd4a111ff"


@pytest.mark.slow
def test_the_command(tmp_path):
    words = ["suite", "--suite", "minimax", "--only", "--agent", "greedy", "--quick", "--seeds", 2]
    printed = cli(*words, "--tag", "sets", "--out", "out", cwd=tmp_path).stdout
    assert "minimax-1" in printed and "Worst score by tag" in printed
    assert set(hcsa_gym.load_results(tmp_path / "out").leaderboard().agent) == {"greedy"}
