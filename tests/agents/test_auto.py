import itertools

import gymnasium as gym
import numpy as np
import pytest

import agents
import hcsa_gym
from agents.models.forest import Forest
from support import play, random_rounds, state

both_layouts = pytest.mark.parametrize("per_arm", [False, True])


def build(per_arm, seed=0):
    return agents.make("auto", dim=3, n_arms=4, per_arm=per_arm, seed=seed)


def curved_rounds(rounds, per_arm):
    """So that all three parts get weight."""
    contexts, rewards = random_rounds(rounds, 4, 3, per_arm)
    return contexts, np.abs(rewards)


def after_a_run(env_id, learners=4, **settings):
    envs = gym.make_vec(env_id, learners, **settings)
    agent = agents.make("auto", envs, seed=0)
    hcsa_gym.run(envs, agent, seed=0)
    return agent


def test_the_leader_suits_the_problem():
    assert set(after_a_run("FixedLinCB-v0", sets=5, dim=4, noise=1, horizon=600).leader) == {"linear"}
    assert all(
        "memory" in name
        for name in after_a_run("DriftingLinCB-v0", period=300, noise=0.1, horizon=600).leader
    )
    assert set(after_a_run("NonlinearCB-v0", 2, reward="cosine", dim=3, noise=0.05, horizon=300).leader) == {
        "rbf"
    }
    assert set(after_a_run("WheelCB-v0", 2, horizon=600).leader) == {"forest"}
    assert build(False).leader == "linear"


@both_layouts
@pytest.mark.parametrize(
    ("context_units", "reward_unit"), [(100, 1), ([1e6, 1, 1e-4], 1), ([1, 1e-30, 3], 100), (1, 0.01)]
)
def test_units_change_no_choice(per_arm, context_units, reward_unit):
    contexts, rewards = curved_rounds(200, per_arm)
    contexts[:40, ..., 1] = 0  # a feature that appears late
    scaled = play(build(per_arm), contexts * context_units, rewards * reward_unit)
    assert play(build(per_arm), contexts, rewards) == scaled


@both_layouts
@pytest.mark.parametrize("shift", [100, -1e6])
def test_with_an_intercept_a_shift_of_the_rewards_changes_no_choice(per_arm, shift):
    contexts, rewards = random_rounds(200, 4, 3, per_arm)
    contexts[..., 1] = 0.5
    one, other = build(per_arm), build(per_arm)
    assert play(one, contexts, rewards) == play(other, contexts, rewards + shift)
    np.testing.assert_allclose(one.estimate(contexts[0]), other.estimate(contexts[0]) - shift, atol=1e-6)


def test_without_an_intercept_the_rewards_are_left_as_they_are():
    agent = build(False)
    play(agent, *random_rounds(100, 4, 3))
    np.testing.assert_allclose(agent.estimate(np.zeros((1, 3))), 0, atol=0.05)


@both_layouts
@pytest.mark.parametrize("wild", [2000, -2000, 1e40])
@pytest.mark.parametrize("wild_round", [0, 2, 70])
def test_one_wild_reward_leaves_the_estimates_near_the_truth(per_arm, wild, wild_round):
    rng, agent = np.random.default_rng(0), build(per_arm)
    contexts = random_rounds(200, 4, 3, per_arm)[0]
    truth = contexts @ rng.normal(size=(3, 4) if per_arm else 3)
    for t, offered in enumerate(contexts[:-1]):
        agent.update(offered, t % 4, wild if t == wild_round else truth[t, t % 4] + 0.05 * rng.normal())
    np.testing.assert_allclose(agent.estimate(contexts[-1]), truth[-1], atol=0.1)


def test_a_prize_counts_once_it_recurs_and_then_both_times():
    agent = agents.make("auto", dim=1, n_arms=2, per_arm=True, seed=0)
    for t in range(100):
        agent.update([1.0], t % 2, 1.2 - 0.2 * (t % 2))
    agent.update([1.0], 1, 50.0)
    np.testing.assert_allclose(agent.estimate([1.0]), [1.2, 1.0], atol=0.01)
    agent.update([1.0], 1, 40.0)
    assert agent.estimate([1.0])[1] == pytest.approx((50 * 1.0 + 50 + 40) / 52, rel=0.05)


def test_a_wild_first_click_is_unlearned_when_true_clicks_come():
    agent = agents.make("auto", dim=1, n_arms=2, per_arm=True, seed=0)
    for t in range(100):
        agent.update([1.0], t % 2, {20: 2000.0, 71: 1.0, 91: 1.0}.get(t, 0.0))
    np.testing.assert_allclose(agent.estimate([1.0]), [0, 2 / 50], atol=0.01)


def test_idle_parts_rest_and_get_another_trial_when_the_rounds_have_grown_fourfold():
    agent, is_resting, changes = build(False), [], []
    for offered, paid in zip(*random_rounds(1200, 4, 3), strict=True):
        before = agent.model.smooth.ridge.coef.copy()
        play(agent, [offered], paid[None])
        is_resting.append(agent.model.forest.is_resting.item())
        changes.append((agent.model.smooth.ridge.coef != before).any())
    rests, wakes, rests_again = (np.flatnonzero(np.diff(is_resting)) + 2)[:3]
    assert rests >= 100 and wakes == 4 * rests and rests_again >= wakes + 100
    assert not any(changes[rests : wakes - 1]) and all(changes[wakes:rests_again])


@both_layouts
def test_it_is_saved_and_goes_on_exactly_at_any_age(per_arm, tmp_path, monkeypatch):
    """The forest is small here, so that it fills up. The rewards are linear at first, so that parts rest."""
    small = Forest(max_rows=300, trees=4)
    monkeypatch.setattr("agents.models.ensemble.model.Forest", lambda: small)
    contexts, rewards = random_rounds(700, 4, 3, per_arm)
    rewards[250:], rewards[90] = 3 * np.abs(rewards[250:]), 1e4
    whole, pieces, arms = build(per_arm), build(per_arm), []
    ages = [0, 1, 3, 64, 91, 240, 301, 520, 700]
    for start, stop in itertools.pairwise(ages):
        pieces.save(tmp_path / "agent.npz")
        pieces = agents.load(tmp_path / "agent.npz")
        arms += play(pieces, contexts[start:stop], rewards[start:stop])
    assert arms == play(whole, contexts, rewards)
    assert state(pieces) == state(whole)
    assert whole.model.forest.rows.most_rows <= 300


def test_learners_that_rest_and_wake_apart_play_as_they_do_alone():
    contexts, linear = random_rounds(500, 4, 3)
    rewards = np.stack([linear, 3 * np.abs(linear), linear], axis=1)
    rewards[[130, 260], 2] = 500
    batch, arms = build(False, seed=[0, 1, 2]), []
    for offered, paid in zip(contexts, rewards, strict=True):
        arms.append(batch.act(np.stack([offered] * 3)))
        batch.update(np.stack([offered] * 3), arms[-1], paid[range(3), arms[-1]])
    alone = [play(build(False, seed), contexts, rewards[:, seed]) for seed in range(3)]
    assert np.transpose(arms).tolist() == alone


@pytest.mark.slow
def test_it_beats_a_tuned_line_on_a_curve_and_under_drift():
    for env_id, settings in [
        ("DatasetCB-v0", {"name": "bananas"}),
        ("DriftingLinCB-v0", {"drift": "switch", "period": 300, "noise": 0.1}),
    ]:
        summary = hcsa_gym.compare(
            env_id, ["auto", "lin_ucb:alpha=0.1,1"], settings, 3, horizon=1200
        ).summary()
        assert summary.agent[0] == "auto" and summary.regret_mean[0] < summary.regret_mean[1] / 2


def test_one_early_loss_does_not_put_it_off_an_arm_for_good():
    """The second arm pays 5 on one side, and the first always 0. Its first reward is a loss of 35."""
    contexts = np.random.default_rng(0).normal(size=(300, 30))
    rewards = np.column_stack([np.zeros(300), np.where(contexts[:, 0] > 0, 5.0, -1.0)])
    agent = agents.make("auto", dim=30, n_arms=2, per_arm=True, seed=0)
    agent.update(contexts[0], 1, -35.0)
    arms = np.array(play(agent, contexts, rewards))
    assert rewards[range(200, 300), arms[200:]].mean() > 1.5
