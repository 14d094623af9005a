import gymnasium as gym
import numpy as np
import pytest

import agents
from support import python


class Good:
    def __init__(self, env, seed=None):
        self.rng, self.n_arms = np.random.default_rng(seed), env.action_space.n

    def act(self, contexts):
        return self.rng.integers(self.n_arms)

    def update(self, contexts, arm, reward):
        pass


class Unsaved(agents.RidgeAgent):
    _turns = ()

    def scores(self, contexts, mask):
        self._turns += (None,)
        return 1.0 * mask * (np.arange(mask.shape[1]) == len(self._turns) % 4)


class Mixing(agents.RidgeAgent):
    def scores(self, contexts, mask):
        return self.model.means(contexts) + 5 * contexts[:1, :, 0]


def broken(**methods):
    return type("Broken", (Good,), methods)


def test_a_sound_agent_passes():
    assert agents.check_agent(Good) is None
    assert agents.check_agent(Good, gym.make("PerArmLinCB-v0")) is None
    assert agents.check_agent("sup_lin_ucb", gym.make("PerArmLinCB-v0"), alpha=0.1) is None


@pytest.mark.parametrize(
    ("kind", "rule"),
    [
        (broken(__init__=lambda self: None), "must be built as"),
        (broken(update=None), "method update"),
        (broken(act=lambda self, contexts: 4), "from 0 to 3"),
        (broken(act=lambda self, contexts: 1.0), "integer"),
        (broken(act=lambda self, contexts: np.random.randint(4)), "global"),  # noqa: NPY002
        (broken(act=lambda self, contexts: np.random.default_rng().integers(4)), "same seed"),
        (broken(update=lambda self, contexts, arm, reward: contexts.fill(0)), "not change the contexts"),
        (
            broken(act=lambda self, c: vars(self).setdefault("last", 0), update=lambda self, *_: self.last),
            "no act",
        ),
        (broken(estimate=lambda self, contexts: self.rng.random(4)), "same numbers"),
        (broken(estimate=lambda self, contexts: self.rng.random(4) * 0), "not change the run"),
        (broken(estimate=lambda self, contexts: [0.0]), "for each arm"),
        (broken(act=lambda self, c, mask=None: 0, update=lambda self, *_, mask=None: None), "mask rules out"),
        (Unsaved, "loaded agent"),
        (Mixing, "in a batch"),
    ],
)
def test_each_broken_rule_is_named(kind, rule):
    with pytest.raises(AssertionError, match=rule):
        agents.check_agent(kind)


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(ValueError, match="Did you mean 'lin_ucb'"):
        agents.make("linucb", dim=2)


def test_agents_import_nothing_from_the_envs():
    code = "import agents, sys; [agents.make(n, dim=2, n_arms=3) for n in agents.names()]"
    code += "; print('hcsa_gym' in sys.modules)"
    assert python(code).strip() == "False"
