"""Our envs as stable-baselines3's guides use one."""

import contextlib
import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

import agents
import hcsa_gym
from support import LIVE_ENVS, env_settings, make_env, scalars

pytestmark = pytest.mark.slow
SMALL = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "seed": 0, "device": "cpu"}


@pytest.mark.parametrize("env_id", [env_id for env_id in LIVE_ENVS if not env_settings(env_id)])
def test_by_id_with_no_warning(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        model = PPO("MlpPolicy", env_id, **SMALL).learn(16)
    assert model.num_timesteps == 16
    assert model.get_env().render().shape == (256, 256, 3)


@pytest.mark.parametrize("env_id", LIVE_ENVS)
@pytest.mark.parametrize("in_subprocesses", [False, True])
def test_vectors_give_each_seeds_own_rounds(env_id, in_subprocesses):
    keywords = (
        {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "fork"}} if in_subprocesses else {}
    )
    alone = make_env(env_id, horizon=5)
    alone.reset(seed=4)
    with contextlib.closing(
        make_vec_env(env_id, 2, 3, env_kwargs=env_settings(env_id, horizon=5), **keywords)
    ) as envs:
        envs.reset()
        steps = [envs.step(np.array([0, 1])) for _ in range(5)]
        assert [step[1][1] for step in steps] == pytest.approx([alone.step(1)[1] for _ in range(5)])
        assert steps[-1][3][1]["TimeLimit.truncated"]
        assert PPO("MlpPolicy", envs, **SMALL).learn(32).num_timesteps == 32


def test_a_fresh_subprocess_finds_an_id_that_names_its_module():
    with contextlib.closing(make_vec_env("hcsa_gym:MaskedLinCB-v0", 1, vec_env_cls=SubprocVecEnv)) as envs:
        assert envs.reset().shape == (1, 20, 10)


@pytest.mark.parametrize("env_id", LIVE_ENVS)
def test_normalising_and_evaluating(env_id):
    settings = env_settings(env_id, horizon=8)
    train, held_out = (VecNormalize(make_vec_env(env_id, 2, env_kwargs=settings)) for _ in range(2))
    callback = EvalCallback(held_out, eval_freq=8, n_eval_episodes=2, verbose=0)
    PPO("MlpPolicy", train, **SMALL).learn(32, callback)
    assert np.isfinite(callback.last_mean_reward)


def test_evaluation_on_the_same_problem_shows_what_was_learned():
    settings = {"problem_seed": 7, "dim": 3, "n_arms": 5, "noise": 0.1, "horizon": 50}
    train, held_out = (make_vec_env("FixedLinCB-v0", 4, seed, env_kwargs=settings) for seed in (0, 100))
    model = PPO("MlpPolicy", train, gamma=0, n_steps=32, learning_rate=0.01, seed=0, device="cpu").learn(1000)
    truth = gym.make("FixedLinCB-v0", dim=3, n_arms=5)
    best = (truth.reset(seed=7)[0] @ truth.unwrapped.theta).max()
    assert evaluate_policy(model, held_out, 4)[0] / 50 == pytest.approx(best, abs=0.05)


def test_the_loop_refuses_the_librarys_own_vectors():
    envs = make_vec_env("MaskedLinCB-v0", 2)
    with pytest.raises(ValueError, match=r"gym\.make_vec"):
        hcsa_gym.run(envs, agents.make("greedy", envs), seed=0)


@pytest.mark.parametrize("in_processes", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_envs_that_share_a_logdir_each_keep_their_curves(tmp_path, in_processes):
    def rewards_by_run(count):
        envs = make_vec_env(
            "hcsa_gym:FixedLinCB-v0",
            count,
            seed=0,
            env_kwargs={"horizon": 8},
            wrapper_class=hcsa_gym.RecordTrace,
            wrapper_kwargs={"logdir": tmp_path},
            vec_env_cls=SubprocVecEnv if in_processes else None,
            vec_env_kwargs={"start_method": "fork"} if in_processes else None,
        )
        envs.reset()
        totals = sum(envs.step(np.zeros(count, int))[1] for _ in range(8))
        envs.close()
        runs = [path.parent for path in tmp_path.rglob("events.*")]
        assert sorted(scalars(run)["bandit/cumulative_reward"][-1][1] for run in runs) == pytest.approx(
            sorted(totals), abs=1e-4
        )

    rewards_by_run(4)
    rewards_by_run(2)
