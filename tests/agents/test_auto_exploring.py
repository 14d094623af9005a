"""``auto`` gives up on no arm and no direction."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import agents
import hcsa_gym
from support import play, random_rounds

TRAPS = {
    "the first arms pay little": (
        [-0.61, -0.12, -0.78],
        [[0.76, 0.12, -0.64], [0.36, -0.09, -0.2], [0.06, -0.03, -0.34], [-0.76, -0.23, 0.6]],
    ),
    "an arm comes twice": (
        [-0.85, -0.09, 0.48],
        [[0.02, 1, 0.09], [0.02, 1, 0.09], [-0.49, -0.34, -0.72], [-0.33, 0.21, 0.59]],
    ),
    "the best arm is nearly opposite a worse one": (
        [0.16, 0.57, -0.8],
        [[-0.87, 0.45, 0.0], [0.89, -0.12, 0.0], [-0.58, 0.69, 0.36]],
    ),
}


def regrets(env_id, seeds, agent="auto", **settings):
    envs = gym.make_vec(env_id, seeds, **settings)
    return hcsa_gym.run(envs, agents.make(agent, envs, seed=0), seed=0).cumulative_regret[:, -1]


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("trap", TRAPS)
def test_little_noise_does_not_trap_it_on_fixed_arms(trap, noise):
    theta, arms = TRAPS[trap]
    assert regrets("FixedLinCB-v0", 20, arms=arms, theta=theta, noise=noise, horizon=1000).mean() < 20


def test_the_same_traps_hold_an_agent_with_no_guard():
    for theta, arms in list(TRAPS.values())[:2]:
        settings = {"arms": arms, "theta": theta, "noise": 0.05, "horizon": 1000}
        assert regrets("FixedLinCB-v0", 40, "coverage_ucb", **settings).mean() > 80


def test_one_poor_round_does_not_drop_an_arm():
    """Each of the first two arms is the best in nearly half of the rounds."""
    rng, runs, plays = np.random.default_rng(0), np.arange(200), np.zeros((200, 3))
    agent = agents.make("auto", dim=3, n_arms=3, per_arm=True, seed=runs.tolist())
    for _ in range(120):
        x = np.column_stack([rng.normal(size=(200, 2)), np.ones(200)])
        means = expit(np.column_stack([3 * x[:, 0], -3 * x[:, 0], 0.3 * x[:, 1]]))
        arms = agent.act(x)
        agent.update(x, arms, means[runs, arms] + 0.02 * rng.normal(size=200))
        plays[runs, arms] += 1
    assert plays[:, :2].min() > 30


def test_an_arm_that_is_poor_in_one_context_is_tried_in_another():
    sets, theta = [[1, 0], [0.9, 0.43]], [[0.3, 0], [0, 1], [-0.1, 0]]  # the second gains 0.16 in the second
    settings = {"sets": sets, "stretches": [300, 700], "theta": theta, "noise": 0.05, "horizon": 1000}
    assert regrets("ScheduledLinCB-v0", 8, per_arm=True, **settings).max() < 20


def test_a_feature_that_was_constant_for_long_is_no_intercept_once_it_varies():
    """Otherwise the opposite of the one known arm would be taken to pay the same."""
    arm, opposite = [0.8, 0.6], [-0.8, -0.6]
    settings = {
        "sets": [[arm, arm], [arm, opposite]],
        "stretches": [260, 140],
        "theta": opposite,
        "noise": 0.05,
    }
    assert regrets("ScheduledLinCB-v0", 4, horizon=400, **settings).max() < 5


@pytest.mark.parametrize(("dim", "level"), [(0, 1), (3, 0), (10, -40)])
def test_a_new_arm_that_is_better_is_found_and_the_others_keep_their_estimates(dim, level):
    rng = np.random.default_rng(dim)
    rows = pd.DataFrame(rng.normal(size=(1100, dim))).add_prefix("x")
    means = level + np.sin(rows.to_numpy() @ rng.normal(size=(dim, 3))) / 4 + [0, 0.1, 0.2]
    arms = rng.integers(3, size=1000)
    paid = means[range(1000), arms] + 0.05 * rng.normal(size=1000)
    log = rows[:1000].assign(arm=np.take(["a", "b", "c"], arms), y=paid)
    policy = hcsa_gym.Policy.fit("auto", log, action="arm", reward="y")
    known = policy.estimate(rows).to_numpy()
    policy.add_arms(["new"])
    assert policy.estimate(rows).to_numpy()[:, :3].tolist() == known.tolist()
    shown = []
    for index in range(1000, 1100):
        row = rows.iloc[index].to_dict()
        shown.append(policy.decide(row).arm)
        mean = means[index].max() + 0.3 if shown[-1] == "new" else means[index, "abc".index(shown[-1])]
        policy.update(row, shown[-1], mean + 0.05 * rng.normal())
    assert shown[50:].count("new") > 35


def test_it_looks_elsewhere_about_root_t_times_only_while_one_arm_has_nearly_all_rounds():
    contexts = np.random.default_rng(0).normal(size=(1600, 3))
    contexts[:, 0] = 1
    one_best = np.tile([1.2, 1, 1, 1], (1600, 1))
    two_best = np.column_stack([contexts[:, 1], -contexts[:, 1], np.full((1600, 2), -5)])
    looks = {}
    for name, rewards in (("one", one_best), ("two", two_best)):
        agent = agents.make("auto", dim=3, n_arms=4, per_arm=True, seed=0)
        looks[name] = np.cumsum(np.array(play(agent, contexts, rewards)) > 1)
    assert looks["one"][-1] / looks["one"][399] == pytest.approx(2, rel=0.25)
    assert looks["two"][-1] < looks["one"][-1] / 4


def regret_of_the_last_third(contexts, means, noise, per_arm=True):
    """Both arrays have the axes of rounds and of learners."""
    rng, runs, regret = np.random.default_rng(1), np.arange(means.shape[1]), np.zeros(means.shape[:2])
    shape = {"dim": contexts.shape[-1], "n_arms": means.shape[-1], "per_arm": per_arm}
    agent = agents.make("auto", **shape, seed=runs.tolist())
    for t, offered in enumerate(contexts):
        arms = agent.act(offered)
        agent.update(offered, arms, means[t, runs, arms] + noise * rng.normal(size=len(runs)))
        regret[t] = means[t].max(axis=1) - means[t, runs, arms]
    return regret[-len(regret) // 3 :].mean(axis=0)


def test_it_finds_a_prize_in_the_middle_of_the_contexts():
    z = np.random.default_rng(0).normal(size=(3000, 8))
    contexts, means = np.dstack([np.ones_like(z), z]), np.dstack([np.ones_like(z), 2.0 * (abs(z) < 0.2)])
    assert regret_of_the_last_third(contexts, means, 0.01).max() < 0.05  # never finding it costs 0.16


def test_it_finds_that_the_worst_arm_has_become_the_best():
    z = np.random.default_rng(0).normal(size=(2400, 3))
    third = np.where(np.arange(2400) < 800, -3.0, 3.0)[:, None] + 0 * z
    contexts, means = np.dstack([np.ones_like(z), z]), np.dstack([np.sin(2 * z), -np.sin(2 * z), third])
    assert regret_of_the_last_third(contexts, means, 0.1).max() < 0.1


def test_a_high_level_of_all_rewards_does_not_pass_for_noise():
    contexts, means = np.tile(np.eye(5), (600, 8, 1, 1)), np.tile(1000 + np.arange(5) / 4, (600, 8, 1))
    assert regret_of_the_last_third(contexts, means, 0.01, per_arm=False).max() < 0.02


def test_it_finds_the_wheels_prizes():
    """Staying on the safe arm would cost 0.36 x 48.8 a round."""
    assert regrets("WheelCB-v0", 6, radius=0.8, horizon=800).max() < 0.4 * 800 * 0.36 * 48.8


def test_with_a_shared_parameter_the_guard_has_a_say_in_one_round_of_log_t():
    """So an arm that only the guard wants does not take every round while its rewards are late."""
    agent, arms = agents.make("auto", dim=2, n_arms=2, seed=0), np.array([[1.0, 0.0], [-3.0, 1.0]])
    for reward in 1 + 0.3 * np.random.default_rng(0).normal(size=200):
        agent.update(arms, 0, reward)
    chance = 1 / np.log(np.e + 200)
    assert agent.probabilities(arms) == pytest.approx([1 - chance, chance])
    assert np.mean([agent.act(arms) for _ in range(2000)]) == pytest.approx(chance, abs=0.03)


@pytest.mark.parametrize("per_arm", [False, True])
def test_the_bonus_against_its_formula(per_arm):
    """The best arm's score is exact. The ridges that forget, and the flexible parts, have no say yet."""
    agent = agents.make("auto", dim=9, n_arms=4, per_arm=per_arm, seed=0)
    model, mask = agent.model, np.ones((1, 4), bool)
    model.forest.is_resting[:] = True
    ridge, plays = model.linear.ridges[0], np.zeros(4 if per_arm else 1)
    for t, (offered, paid) in enumerate(zip(*random_rounds(15, 4, 9, per_arm), strict=True)):
        contexts = offered.reshape(1, -1, 9)
        x = np.broadcast_to(model.units.of(contexts, mask)[0], (4, 9))
        inverses = np.broadcast_to(np.linalg.inv(ridge.gram_matrix()[0]), (4, 9, 9))
        solved = np.einsum("kij,kj->ki", inverses, x)
        squared_widths = np.sum(solved * x, axis=1)
        novelty = np.sum((ridge.penalty * solved) ** 2, axis=1) / np.maximum(np.sum(x**2, axis=1), ridge.unit)
        doubt, learned, scores = 10 * novelty, np.minimum(plays, 9), agent.estimate(offered)
        if per_arm:
            doubt += 90 * squared_widths / (1 + squared_widths) / (1 + t - plays.max())
            scores += model.stack.error * np.sqrt(4 / (1 + plays))
            multiple = 0.3
        else:
            lags = squared_widths / np.sum(x @ np.linalg.inv(ridge.offered.gram_matrix()[0]) * x, axis=1)
            multiple = np.sqrt(0.6 * np.log(lags / min(lags.min(), 1)))
        size = ridge.noise / np.sqrt(ridge.relative_penalty)
        guard = size * doubt * t / (1 + learned.sum()) / (1 + learned) ** 2
        scores += np.hypot(multiple * ridge.noise * np.sqrt(squared_widths), guard)
        found = model.upper_bounds(contexts, mask, mask[:, 0])[0] + model.reward_range.baseline
        assert found.max() == pytest.approx(scores.max(), rel=1e-6)
        agent.update(offered, found.argmax(), paid[found.argmax()])
        plays[found.argmax() if per_arm else 0] += 1
