import functools

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from numba.core.compiler_lock import global_compiler_lock

import agents
import hcsa_gym
from support import assert_same_results

small = functools.partial(hcsa_gym.compare, "MaskedLinCB-v0", env_kwargs={"dim": 4, "horizon": 600})


class Follower:
    """Follows one feature, until the round in which it is told to fail."""

    def __init__(self, env, seed=None, feature=0, fails_in=None):
        self.feature, self.fails_in, self.seed, self.round = feature, fails_in, seed, 0

    def act(self, contexts):
        self.round += 1
        if (self.seed, self.round) == (2, self.fails_in):
            raise KeyError("lost")
        arm = contexts[:, self.feature].argmax()
        contexts[:] = 0
        return arm

    def update(self, contexts, arm, reward):
        pass


def test_compare_gives_what_the_loop_gives_for_each_seed():
    results = small(["lin_ts:scale=0.1,1", "hcsa_ts", (Follower, {"feature": 1})], seeds=[3, 8])
    env = gym.make("MaskedLinCB-v0", dim=4, horizon=600)
    for label, agent in (
        ("lin_ts:scale=0.1", agents.make("lin_ts", env, 8, scale=0.1)),
        ("hcsa_ts", agents.make("hcsa_ts", env, 8)),
        ("Follower", Follower(env, feature=1)),
    ):
        expected = hcsa_gym.run(env, agent, seed=8).cumulative_regret
        np.testing.assert_array_equal(results.trace(label).cumulative_regret[1], expected)
    assert results.trace("lin_ts:scale=1.0").rounds[-1] == 600
    assert results.trace("Follower").prediction_error is None
    finals = results.trace("hcsa_ts").cumulative_regret[:, -1]
    row = results.summary().set_index("agent").loc["hcsa_ts"]
    assert (row.regret_mean, row.regret_std) == (finals.mean(), finals.std(ddof=1))


@pytest.mark.filterwarnings("ignore:.*edge of its grid")
def test_tuning_chooses_on_seeds_kept_apart():
    results = small(["lin_ucb:alpha=0.1,30", "greedy"], seeds=4, tune=True)
    assert set(results.seeds).isdisjoint(results.tuning_seeds)
    assert sorted(results.summary().params) == ["alpha=0.1", "defaults"]
    apart = small(["lin_ucb:alpha=0.1,30"], seeds=results.tuning_seeds).summary()
    assert results.tuning()["mean"].tolist() == apart.regret_mean.tolist()
    assert results.tuning().chosen.tolist() == [True, False]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_failing_agent_is_named_and_the_others_are_kept(tmp_path, jobs):
    with pytest.raises(hcsa_gym.AgentError, match=r"Follower:fails_in=7 failed on seed 2, round 7.*KeyError"):
        small(["greedy", (Follower, {"fails_in": 7})], seeds=4, out=tmp_path, jobs=jobs)
    assert hcsa_gym.load_results(tmp_path).summary().agent.tolist() == ["greedy"]
    assert "round 7" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        ("lints", "Did you mean 'lin_ts'"),
        ("lin_ts:scael=1", "Did you mean 'scale'"),
        ("lin_ts:scale=1,-1", "at least 0"),
        ("lin_ts:scale", "key=value"),
        ("lin_ts:scale=1,ridge=2", "with : between"),
        ("mine:Agent", "as module.Class"),
        ("nowhere.Agent", "Cannot find the module"),
        (Follower(None), "not an instance"),
        ((Follower, {"featur": 1}), "Did you mean 'feature'"),
    ],
)
def test_a_mistake_is_named_before_any_work(tmp_path, agent, message):
    with pytest.raises(ValueError, match=message):
        small(["greedy", agent], out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_folder_reopens_and_needs_no_pickle(tmp_path):
    results = small(["lin_ts:scale=0.1,1"], seeds=3, out=tmp_path)
    assert_same_results(results, hcsa_gym.load_results(tmp_path))
    stored = pd.read_csv(tmp_path / "summary.csv")
    columns = ["env", "agent", "params", "seeds", "regret_mean", "regret_std", "ci_low", "ci_high"]
    pd.testing.assert_frame_equal(stored[columns], results.summary()[columns], rtol=1e-14, atol=0)
    for path in tmp_path.rglob("*.npz"):
        with np.load(path, allow_pickle=False) as archive:
            assert dict(archive)["cumulative_regret"].dtype == np.float64


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "experiment.json").write_text('{"format": "hcsa-gym results", "format_version": 99}')
    with pytest.raises(ValueError, match="Upgrade"):
        hcsa_gym.load_results(tmp_path)


def test_tables_keep_their_columns_when_every_agent_fails(tmp_path):
    with pytest.raises(hcsa_gym.AgentError) as caught:
        small([(Follower, {"fails_in": list(range(1, 30))})], seeds=3, out=tmp_path)
    assert len(str(caught.value).splitlines()) == 6
    whole = small(["lin_ts:scale=0.1,1", "greedy"], seeds=2, tune=True)
    assert list(pd.read_csv(tmp_path / "summary.csv")) == list(whole.summary())
    for name in ("summary", "comparisons", "tuning", "timing"):
        assert list(getattr(caught.value.results, name)()) == list(getattr(whole, name)())


def test_compiling_is_not_counted_as_an_agents_time(monkeypatch):
    """On a clock that moves only when told to."""
    now = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: now[0])

    class Compiling(Follower):
        def update(self, contexts, arm, reward):
            now[0] += 1
            if self.round == 3:
                with global_compiler_lock, global_compiler_lock:
                    now[0] += 1000

    assert small([Compiling], seeds=2, jobs=1).timing().microseconds_a_round[0] == 1e6


def test_a_plain_attribute_gets_a_hint():
    class Mine(agents.RidgeAgent):
        alpha = 1.0

    with pytest.raises(ValueError, match=r"alpha = agents\.setting\(1\.0\)"):
        small([(Mine, {"alpha": 2})])


def test_dir_shows_the_public_names():
    assert {"LinUCB", "HCSATS", "RidgeAgent", "make"} <= set(dir(agents))
    assert set(hcsa_gym.__all__) <= set(dir(hcsa_gym))
