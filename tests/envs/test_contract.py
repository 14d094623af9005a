"""Behaviour that every registered env must have, also under each harder condition."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3

from support import LIVE_ENVS, env_settings, make_env

CASES = [(env_id, {}) for env_id in LIVE_ENVS] + [
    ("MaskedLinCB-v0", {"availability": 0.4, "noise_kind": "bounded", "mask_per_arm": True}),
    ("MaskedLinCB-v0", {"delay": 3, "batch": 2, "noise_kind": "heavy", "misspecification": 0.3}),
    ("MaskedLinCB-v0", {"dim": 1, "n_arms": 2}),
    ("RandomLinCB-v0", {"contexts": "cube", "corruption": 7, "availability": 0.5, "theta_norm": 3}),
    ("RandomLinCB-v0", {"contexts": "gaussian", "arm_noise": [1, 2, 3], "noise_kind": "rademacher"}),
    ("FixedLinCB-v0", {"arms": "end_of_optimism", "dim": 4, "noise_kind": "heavy", "tail": 1.5}),
    ("ClickCB-v0", {"theta": [1, -2, 0.5], "corruption": 4}),
    ("FixedLinCB-v0", {"arms": "basis"}),
    ("FixedLinCB-v0", {"arms": "ts_trap"}),
    ("NonlinearCB-v0", {"reward": "friedman"}),
    ("TableCB-v0", {"preparation": "papers"}),
    ("FixedLinCB-v0", {"arms": "end_of_optimism"}),
    ("FixedLinCB-v0", {"arms": [[3, 0], [0, -4]], "theta": [1, 2]}),
    ("AdversarialLinCB-v0", {"availability": 0.5, "misspecification": 0.1}),
    ("AdversarialLinCB-v0", {"adversary": "subspace"}),
    ("AdversarialLinCB-v0", {"adversary": "collinear"}),
    ("AdversarialLinCB-v0", {"sequence": np.arange(24).reshape(3, 4, 2)}),
    ("DriftingLinCB-v0", {"drift": "switch", "period": 7}),
    ("ClickCB-v0", {"fixed": True, "availability": 0.5, "delay": 2, "misspecification": 1}),
    ("WheelCB-v0", {"radius": 0.2, "availability": 0.5, "batch": 3}),
    ("DatasetCB-v0", {"name": "phishing", "availability": 0.7}),
    ("PerArmLinCB-v0", {"misspecification": 0.2}),
    ("TableCB-v0", {"availability": 0.5, "delay": 1, "payoffs": {"a": 0, "b": [5, -3]}}),
]
pytestmark = pytest.mark.parametrize(("env_id", "settings"), CASES)


def rollout(env, seed, rounds, arm=0):
    first = env.reset(seed=seed)[0]
    steps = [env.step(arm) for _ in range(rounds)]
    return np.array([first, *(step[0] for step in steps)]), np.array([step[1] for step in steps]), steps


def test_both_checkers_pass_with_no_warning(env_id, settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(make_env(env_id, **settings).unwrapped)
        check_for_sb3(gym.wrappers.FlattenObservation(make_env(env_id, **settings)))
    assert [str(warning.message) for warning in caught] == []


def test_a_seed_gives_the_same_run_alone_and_in_a_vector(env_id, settings):
    vector = gym.make_vec(env_id, num_envs=3, **env_settings(env_id, horizon=300, **settings))
    contexts, rewards, steps = rollout(vector, [7, 2, 9], 300, np.array([0, 1, 0]))
    alone = rollout(make_env(env_id, horizon=300, **settings), 2, 300, 1)
    np.testing.assert_array_equal(contexts[:, 1], alone[0])
    np.testing.assert_array_equal(rewards[:, 1], alone[1])
    assert [step[4]["regret"][1] for step in steps] == [step[4]["regret"] for step in alone[2]]
    assert not np.array_equal(rewards[:, 0], rewards[:, 2]) or "payoffs" in settings
    assert all(observation in vector.observation_space for observation in contexts)


def test_regret_is_against_the_best_available_arm(env_id, settings):
    env, rng = make_env(env_id, horizon=100, **settings), np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(100):
        available = np.flatnonzero(env.unwrapped.action_masks())
        arm = rng.choice(available)
        info = env.step(arm)[4]
        assert info["regret"] == info["mean_rewards"][available].max() - info["mean_rewards"][arm]


def test_an_episode_ends_by_truncation_and_the_stream_goes_on(env_id, settings):
    env, longer = make_env(env_id, horizon=5, **settings), make_env(env_id, horizon=9, **settings)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    assert [step[2:4] for step in rollout(env, 0, 5)[2]] == [(False, False)] * 4 + [(False, True)]
    with pytest.raises(gym.error.ResetNeeded, match="ended after 5 rounds"):
        env.step(0)
    np.testing.assert_array_equal(rollout(env, None, 3)[0], rollout(longer, 0, 8)[0][5:])


def test_bad_arms_are_refused_and_change_nothing(env_id, settings):
    env = make_env(env_id, horizon=9, **settings)
    expected = rollout(env, 0, 3, 1)[1].tolist()
    env.reset(seed=0)
    for bad in (1.5, -1, env.action_space.n, "1", None, [0, 1]):
        with pytest.raises(ValueError, match="integer from 0"):
            env.step(bad)
    assert [env.step(arm)[1] for arm in (1, np.int64(1), np.array(1))] == expected


def test_copies_go_on_alike(env_id, settings):
    env = make_env(env_id, horizon=9, **settings)
    rollout(env, 0, 2)
    twins = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    assert len({tuple(twin.step(1)[1] for _ in range(5)) for twin in twins}) == 1


def test_bad_settings_are_refused(env_id, settings):
    for bad, message in (({"horizn": 5}, "Did you mean 'horizon'"), ({"horizon": 0}, "at least 1")):
        with pytest.raises(ValueError, match=message):
            make_env(env_id, **(settings | bad))
