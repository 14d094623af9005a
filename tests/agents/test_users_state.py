"""What a user's agent has learned is copied and saved, under whatever name it keeps it."""

import copy
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import agents
import hcsa_gym
from agents.common import replacing
from log_files import COLUMNS, drinks_log
from support import ANY_ARMS, play, random_rounds


class PrivateArrays(agents.Agent):
    def setup(self):
        self._w = np.zeros(self.blueprint.shape)
        self._last = None
        self._names = {"constant": "and so needs no saving"}
        self._lock = threading.Lock()

    def learn(self, contexts, arms, rewards, mask):
        self._last, self.first_set_here = contexts.copy(), 7
        x, w = contexts[0, 0], self._w[0, arms[0]]
        w += 0.02 * (rewards[0] - x @ w) * x

    def scores(self, contexts, mask):
        return (self._w * contexts).sum(axis=2)


class PrivateDict(PrivateArrays):
    def setup(self):
        self._weights = {"w": np.zeros(self.blueprint.shape)}

    @property
    def _w(self):
        return self._weights["w"]


class WithScikitLearn(agents.Agent):
    def setup(self):
        self.model, self.rows = Ridge(), []

    def learn(self, contexts, arms, rewards, mask):
        self.rows.append(np.append(contexts[0, arms[0]], rewards[0]))
        if len(self.rows) % 10 == 0:
            self.model.fit(np.array(self.rows)[:, :-1], np.array(self.rows)[:, -1])

    def scores(self, contexts, mask):
        return contexts @ getattr(self.model, "coef_", np.zeros(contexts.shape[2]))


@pytest.mark.parametrize("kind", [PrivateArrays, PrivateDict])
def test_evaluate_scores_the_trained_agent(kind):
    policy, later = hcsa_gym.Policy.fit(kind, drinks_log(2000), **COLUMNS), drinks_log(seed=1)
    values = hcsa_gym.evaluate(later, {"policy": policy, "choices": policy.choose(later)}, **COLUMNS).value
    np.testing.assert_allclose(values[:3], values[3:])
    assert values[0] > 0.55


@pytest.mark.filterwarnings("error")
def test_private_arrays_are_saved(tmp_path):
    agent = PrivateArrays(dim=3, n_arms=4, per_arm=True, seed=0)
    play(agent, *random_rounds(30, 4, 3, per_arm=True))
    agent.save(tmp_path / "agent.npz")
    loaded = agents.load(tmp_path / "agent.npz", trusted=[PrivateArrays])
    for name in ("_w", "_last", "first_set_here"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(agent, name))


def test_learned_state_that_cannot_be_saved_is_named(tmp_path, monkeypatch, recwarn):
    agent = PrivateDict(dim=3, n_arms=4, per_arm=True, seed=0)
    play(agent, *random_rounds(30, 4, 3, per_arm=True))
    with pytest.warns(UserWarning, match="_weights changed after setup, but cannot be saved"):
        agent.save(tmp_path / "agent.npz")
    monkeypatch.setattr(PrivateDict, "unsaved_attributes", ("_weights",))
    agent.save(tmp_path / "agent.npz")
    assert not recwarn


@pytest.mark.parametrize("name", ANY_ARMS)
def test_a_deep_copy_goes_on_alike_and_apart(name):
    contexts, rewards = random_rounds(60, 4, 3, per_arm=True)
    agent = agents.make(name, dim=3, n_arms=4, per_arm=True, seed=0, horizon=60)
    play(agent, contexts[:30], rewards[:30])
    twin = copy.deepcopy(agent)
    assert play(twin, contexts[30:], rewards[30:]) == play(agent, contexts[30:], rewards[30:])


def test_another_librarys_model_may_be_called_model():
    results = hcsa_gym.compare(
        "MaskedLinCB-v0", [WithScikitLearn, "uniform"], {"noise": 0.1}, seeds=1, horizon=200
    )
    regret = results.summary().set_index("agent").regret_mean
    assert regret.WithScikitLearn < regret.uniform / 2
    with pytest.raises(NotImplementedError, match="Another library's model"):
        WithScikitLearn(dim=2).uncertainty(np.eye(2))


def test_a_save_clears_what_killed_saves_left_but_not_a_live_ones_file(tmp_path):
    code = "import os, sys, pathlib\nfrom agents.common import replacing\n"
    code += "with replacing(pathlib.Path(sys.argv[1])): os.kill(os.getpid(), 9)"
    assert subprocess.run([sys.executable, "-c", code, tmp_path / "agent.npz"]).returncode == -signal.SIGKILL
    assert len(list(tmp_path.iterdir())) == 1
    with replacing(tmp_path / "other"):
        agents.make("greedy", dim=2).save(tmp_path / "agent.npz")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["agent.npz", "other"]
