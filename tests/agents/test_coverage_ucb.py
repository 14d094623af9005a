import gymnasium as gym
import numpy as np
import pytest

import agents
import hcsa_gym
from support import play, random_rounds


def test_against_a_literal_version():
    agent, d = agents.make("coverage_ucb", dim=3, seed=0, c=1.5), 3
    offered, played, paid, relative = np.zeros((d, d)), np.empty((0, d)), np.empty(0), 1.0
    game = random_rounds(60, 4, d)
    for t, (contexts, rewards) in enumerate(zip(*game, strict=True), 1):
        arm = agent.act(contexts)
        agent.update(contexts, arm, rewards[arm])
        offered += contexts.T @ contexts / 4
        played, paid = np.vstack([played, contexts[arm]]), np.append(paid, rewards[arm])
        unit, typical = np.trace(offered) / t, np.mean(paid**2)
        penalty = relative * unit * np.eye(d)
        inverse = np.linalg.inv(played.T @ played + penalty)
        r, learned = inverse @ played.T @ paid, np.trace(played @ inverse @ played.T)
        variance = (np.sum((paid - played @ r) ** 2) + 0.5 * typical) / (t - learned + 0.5)
        relative = variance / ((r @ r * unit + 6 * 0.4 * typical) / (learned + 6))
        probe = game[0][0]
        w2, u2 = (np.diag(probe @ m @ probe.T) for m in (inverse, np.linalg.inv(offered + penalty)))
        expected = probe @ r + np.sqrt(variance * w2 * 1.5 * np.log(np.maximum(w2 / u2, 1)))
        np.testing.assert_allclose(agent.scores(probe[None], np.ones((1, 4), bool))[0], expected, atol=1e-7)
    assert agent.model.noise == pytest.approx(0.3, rel=0.3)


@pytest.mark.parametrize("per_arm", [False, True])
@pytest.mark.parametrize(
    ("context_unit", "reward_unit"), [(100, 1), (0.01, 1), (1, 100), (1, 0.01), (1e-9, 1e9)]
)
def test_units_change_no_choice(per_arm, context_unit, reward_unit):
    contexts, rewards = random_rounds(300, 4, 3, per_arm)
    one, other = (agents.make("coverage_ucb", dim=3, n_arms=4, per_arm=per_arm, seed=0) for _ in range(2))
    assert play(one, contexts, rewards) == play(other, contexts * context_unit, rewards * reward_unit)


@pytest.mark.parametrize("theta", [[0.7, 0.5, 0.6], [-3, -2, -2.5], [100, 101, 99], [0, 0, 0.1]])
def test_it_does_not_stall_without_noise(theta):
    envs = gym.make_vec("FixedLinCB-v0", 30, arms="basis", theta=theta, noise=0, horizon=2000)
    trace = hcsa_gym.run(envs, agents.make("coverage_ucb", envs, seed=0), seed=0)
    assert trace.optimal_share[:, -1].min() > 0.5


def test_a_discount_follows_the_drift():
    names, settings = ["coverage_ucb:discount=1,0.99"], {"period": 300, "noise": 0.1, "horizon": 1500}
    regrets = (
        hcsa_gym.compare("DriftingLinCB-v0", names, settings, 3).summary().set_index("params").regret_mean
    )
    assert regrets["discount=0.99"] < regrets["discount=1"] / 2


@pytest.mark.parametrize("masked_from", [None, 0, 70])
def test_a_wide_model_refits_lazily_and_stays_a_true_ridge(masked_from, tmp_path):
    """Between refits the fit is exact, and the offered matrix is that of the latest refit."""
    dim, n_arms = 20, 4
    agent = agents.make("coverage_ucb", dim=dim, n_arms=n_arms, per_arm=True, seed=0, ridge=2)
    played, offered = (np.tile(2 * np.eye(dim), (n_arms, 1, 1)) for _ in range(2))
    moments, refits = np.zeros((n_arms, dim)), 0
    for t, (x, rewards) in enumerate(zip(*random_rounds(150, n_arms, dim, per_arm=True), strict=True)):
        mask = np.arange(n_arms) != (t % n_arms if masked_from is not None and t >= masked_from else -1)
        arm = agent.act(x, mask)
        agent.update(x, arm, rewards[arm], mask)
        played[arm] += np.outer(x, x)
        moments[arm] += x * rewards[arm]
        offered[mask] += np.outer(x, x) / mask.sum()
        if agent.model.waited == 0:
            refits, refitted = refits + 1, offered.copy()
        if t % 50 == 33:
            agent.save(tmp_path / "agent.npz")
            agent = agents.load(tmp_path / "agent.npz")
        inverses = np.linalg.inv(played)
        expected = [(inverses @ x * moments).sum(axis=1), np.sqrt(inverses @ x @ x)]
        np.testing.assert_allclose(np.vstack(agent.model.predict(x)), expected, atol=1e-9)
        uniform = np.broadcast_to(agent.model.offered_widths(x)[0], n_arms)
        np.testing.assert_allclose(uniform, np.sqrt(np.linalg.inv(refitted) @ x @ x))
    assert 150 / 5 < refits < 150 / 2
