"""Random Fourier features in front of any agent."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import agents
import hcsa_gym
from agents._core.fourier import FourierFeatures
from agents._core.inputs import Round
from support import ANY_ARMS_AT_HAND, SMALL_PENALTIES, play, random_rounds


class Spy(agents.RidgeAgent):
    def setup(self):
        super().setup()
        self._met = []

    def learn(self, contexts, arms, rewards, mask):
        super().learn(contexts, arms, rewards, mask)
        self._met.append((contexts[0, 0].copy(), arms[0], rewards[0]))

    def scores(self, contexts, mask):
        return self.model.means(contexts)

    def met(self):
        return map(np.array, zip(*self._met, strict=True))


def test_inner_products_give_the_kernel_of_the_first_contexts():
    learners, contexts = 200, np.random.default_rng(0).normal(3, 7, size=(100, 4))
    features, one = FourierFeatures(range(learners), 4), np.ones((learners, 1))
    for context in contexts:
        latest = Round(np.tile(context, (learners, 1, 1)), 0 * one, one, one > 0)
        features.warm_up.learn(latest, lambda _: None, features.fit_scales)
    mapped = features.of(np.tile(contexts, (learners, 1, 1)), None)
    spread, length = np.median(pdist(contexts[:64], "sqeuclidean")), np.mean(contexts[:64] ** 2) * 4
    expected = np.exp(-cdist(contexts, contexts, "sqeuclidean") / spread) + contexts @ contexts.T / length / 4
    np.testing.assert_allclose((mapped @ mapped.swapaxes(1, 2)).mean(axis=0), expected, atol=0.02)


@pytest.mark.parametrize("rounds", [1, 5, 64, 90])
def test_the_model_has_learned_every_round_once_and_on_todays_features(rounds):
    contexts, rewards = random_rounds(rounds, 2, 3, per_arm=True)
    agent = Spy(dim=3, n_arms=2, per_arm=True, seed=0, features="rbf")
    arms = play(agent, contexts, rewards)
    features, met_arms, paid = agent.met()
    assert (met_arms.tolist(), paid.tolist()) == (arms, rewards[range(rounds), arms].tolist())
    assert agent.updates == rounds
    for arm in (0, 1):
        own = features[met_arms == arm]
        weights = np.linalg.solve(own.T @ own + np.eye(259), own.T @ paid[met_arms == arm])
        np.testing.assert_allclose([agent.estimate(x)[arm] for x in contexts], features @ weights, atol=1e-9)


@pytest.mark.parametrize("per_arm", [False, True])
@pytest.mark.parametrize("unit", [100, 0.01, 1e-30])
def test_the_contexts_unit_changes_no_choice(per_arm, unit):
    contexts, rewards = random_rounds(100, 4, 3, per_arm)
    one, other = (agents.LinTS(dim=3, n_arms=4, per_arm=per_arm, seed=0, features="rbf") for _ in range(2))
    assert play(one, contexts, rewards) == play(other, contexts * unit, rewards)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in ANY_ARMS_AT_HAND if name != "hcsa_ts_literal"])
def test_every_agent_learns_a_ring_that_no_line_describes(name):
    contexts = np.random.default_rng(0).normal(size=(300, 2))
    inside = (contexts**2).sum(axis=1) < 1.4
    agent = agents.make(
        name, dim=2, n_arms=2, per_arm=True, seed=0, features="rbf", **SMALL_PENALTIES.get(name, {})
    )
    for t, context in enumerate(contexts):
        agent.update(context, t % 2, float(inside[t] == t % 2))
    estimates = np.array([agent.estimate(context) for context in contexts])
    gaps = estimates[:, 1] - estimates[:, 0]
    assert np.mean((gaps > np.quantile(gaps, 1 - inside.mean())) == inside) > 0.85


@pytest.mark.parametrize("name", ["hcsa_ts_literal", "vowpal_wabbit"])
@pytest.mark.slow
def test_the_odd_agents_take_them_too(name):
    contexts, rewards = random_rounds(6, 2, 2)
    agent = agents.make(name, dim=2, seed=0, features="rbf")
    assert (len(play(agent, contexts, rewards)), agent.updates, agent.blueprint.layout.dim) == (6, 6, 258)


@pytest.mark.parametrize("rounds", [0, 3, 40])
def test_an_agent_saved_among_its_first_rounds_goes_on(rounds, tmp_path):
    contexts, rewards = random_rounds(80, 3, 2, per_arm=True)
    straight, agent = (agents.LinUCB(dim=2, n_arms=3, per_arm=True, seed=0, features="rbf") for _ in range(2))
    play(agent, contexts[:rounds], rewards[:rounds])
    agent.save(tmp_path / "agent.npz")
    loaded = agents.load(tmp_path / "agent.npz")
    assert play(loaded, contexts[rounds:], rewards[rounds:]) == play(straight, contexts, rewards)[rounds:]


def test_a_subclass_keeps_its_own_meaning_of_features(tmp_path):
    class WithSetting(Spy):
        features: int = agents.setting(3)

    class WithState(Spy):
        def setup(self):
            super().setup()
            self.features = np.zeros(2)

    assert (WithSetting(dim=2, features=5).features, WithSetting(dim=2).model.dim) == (5, 2)
    agent = WithState(dim=2)
    agent.features += 7
    agent.save(tmp_path / "agent.npz")
    assert agents.load(tmp_path / "agent.npz").features.tolist() == [7, 7]


def test_a_grid_compares_plain_with_rbf():
    results = hcsa_gym.compare(
        "DatasetCB-v0", ["lin_ucb:alpha=0.3:features=plain,rbf"], {"name": "bananas"}, 2, horizon=500
    )
    rbf, plain = results.summary().regret_mean
    assert "features=rbf" in results.summary().params[0] and rbf < plain * 0.7
    with pytest.raises(ValueError, match="rbf"):
        agents.make("lin_ucb", dim=2, features="rfb")
