"""A user's own model gets our curves, and takes part in compare; our agents work in evaluate_policy."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable import evaluation as masked
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.logger import configure
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecNormalize

import agents
import hcsa_gym
from log_files import COLUMNS, drinks_log
from support import ANY_ARMS_AT_HAND, assert_same_results, scalars

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Evaluation environment")]

SMALL = {"dim": 3, "n_arms": 4}


def a2c(env, seed, **settings):
    return A2C("MlpPolicy", env, n_steps=10, seed=seed, device="cpu", **settings)


@pytest.mark.parametrize(("algorithm", "n_envs"), [(A2C, 1), (A2C, 3), (DQN, 2)])
def test_the_callback_logs_every_step_of_every_env_under_our_tags(algorithm, n_envs, tmp_path):
    plain = make_vec_env("MaskedLinCB-v0", n_envs, seed=0, env_kwargs=SMALL | {"horizon": 40})
    env, steps, callback = VecNormalize(plain), [], hcsa_gym.RegretCallback()
    wait = plain.step_wait

    def recorded():
        outcome = wait()
        steps.extend((reward, info["regret"]) for reward, info in zip(outcome[1], outcome[3], strict=True))
        return outcome

    plain.step_wait = recorded
    algorithm("MlpPolicy", env, seed=0, device="cpu", tensorboard_log=tmp_path).learn(103, [callback])
    [run] = tmp_path.iterdir()
    curves, (rewards, regrets) = scalars(run), np.array(steps).T
    truths = {"cumulative_reward": rewards.cumsum(), "cumulative_regret": regrets.cumsum()}
    truths["optimal_share"] = np.cumsum(regrets == 0) / np.arange(1, len(steps) + 1)
    for metric, truth in truths.items():
        rounds, values = np.array(curves[f"bandit/{metric}"]).T
        assert {2, 103, len(steps)} <= set(rounds)
        np.testing.assert_allclose(values, truth[rounds.astype(int) - 1], atol=1e-4)
        np.testing.assert_allclose(getattr(callback.trace, metric), values, atol=1e-4)


def test_the_callback_goes_on_or_starts_afresh_as_the_model_does(tmp_path):
    model, callback = a2c(gym.make("MaskedLinCB-v0", **SMALL), 0), hcsa_gym.RegretCallback()
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(30, callback, log_interval=1).learn(20, callback, log_interval=1, reset_num_timesteps=False)
    assert callback.trace.rounds.tolist() == list(range(1, 51))
    written = pd.read_csv(tmp_path / "progress.csv")["bandit/cumulative_regret"]
    assert written.iloc[-1] == pytest.approx(callback.trace.cumulative_regret[-1])
    assert model.learn(10, callback) and callback.trace.rounds[-1] == 10


def test_a_new_callback_goes_on_from_a_saved_model(tmp_path):
    env = gym.make("MaskedLinCB-v0", **SMALL)
    first, second = hcsa_gym.RegretCallback(), hcsa_gym.RegretCallback()
    a2c(env, 0).learn(40, first).save(tmp_path / "model")
    recorded = hcsa_gym.RecordTrace(env, horizon=30)
    model = A2C.load(tmp_path / "model", recorded).learn(30, second, reset_num_timesteps=False)
    assert second.trace.rounds[-1] == 70
    parts = first.trace.cumulative_regret[-1] + recorded.trace.cumulative_regret[-1]
    assert second.trace.cumulative_regret[-1] == pytest.approx(parts)
    model.learn(10, reset_num_timesteps=False)
    with pytest.warns(UserWarning, match="has learned without a RegretCallback"):
        model.learn(10, second, reset_num_timesteps=False)
    assert second.trace.rounds[-1] == 10


def test_the_callback_on_an_env_with_no_regret():
    callback = hcsa_gym.RegretCallback()
    a2c(gym.make("CartPole-v1"), 0).learn(20, callback)
    assert (callback.trace.cumulative_regret, callback.trace.cumulative_reward[-1]) == (None, 20)


def test_a_monitor_can_name_the_episodes_regret():
    env = Monitor(gym.make("MaskedLinCB-v0", horizon=5), info_keywords=("episode_regret",))
    for seed in (0, None):
        env.reset(seed=seed)
        infos = [env.step(0)[-1] for _ in range(5)]
        assert [info["episode_regret"] for info in infos] == np.cumsum(
            [info["regret"] for info in infos]
        ).tolist()
        assert infos[-1]["episode"]["episode_regret"] > 0


def test_a_function_that_builds_a_model_plays_the_horizon_on_the_same_luck():
    """With one arm, every agent must get the very same rewards."""
    rivals = {
        "plain": a2c,
        "wrapped": lambda env, seed: a2c(gym.wrappers.FlattenObservation(env), seed),
        "trained already": lambda env, seed: a2c(env, seed).learn(30),
        "trained for too long": lambda env, seed: a2c(env, seed).learn(90),
        "greedy": "greedy",
    }
    results = hcsa_gym.compare("MaskedLinCB-v0", rivals, {"n_arms": 1}, 2, horizon=73, jobs=1)
    for name in rivals:
        np.testing.assert_array_equal(
            results.trace(name).cumulative_reward, results.trace("greedy").cumulative_reward
        )


def test_such_a_model_takes_settings_and_repeats():
    def built(env, seed, rate):
        assert env.unwrapped.dim == 3
        return a2c(env, seed, learning_rate=rate, gamma=0)

    rival = {"mine": (built, {"rate": [1e-9, 0.1]})}
    runs = [hcsa_gym.compare("PerArmLinCB-v0", rival, SMALL, [3], horizon=60, jobs=1) for _ in range(2)]
    assert_same_results(*runs)
    assert runs[0].summary().regret_mean.nunique() == 2


def test_a_maskable_model_gets_the_masks():
    rival = {"mine": lambda env, seed: MaskablePPO("MlpPolicy", env, n_steps=32, batch_size=32, seed=seed)}
    results = hcsa_gym.compare("MaskedLinCB-v0", rival, {"availability": 1e-9}, 1, horizon=40, jobs=1)
    assert results.trace("mine").cumulative_regret[0, -1] == 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda env, seed: a2c(gym.make("MaskedLinCB-v0"), seed), "must train on the env that it is given"),
        (lambda env, seed: a2c(make_vec_env(lambda: env, 2), seed), "the same instance"),
        (PPO, "give a function that builds it"),
    ],
)
def test_a_model_that_would_be_scored_wrongly_is_refused(build, message):
    with pytest.raises((hcsa_gym.AgentError, ValueError), match=message):
        hcsa_gym.compare("MaskedLinCB-v0", {"mine": build}, seeds=1, horizon=20, jobs=1)


def test_a_model_is_refused_on_a_log():
    with pytest.raises(hcsa_gym.AgentError, match="on a log only some steps count"):
        hcsa_gym.compare("LogCB-v0", {"mine": a2c}, {"data": drinks_log(), **COLUMNS}, 1, jobs=1)


@pytest.mark.parametrize("name", ["sb3_a2c", "sb3_a2c:policy=flat", "sb3_dqn"])
def test_policy_kwargs_reach_the_network(name, tmp_path):
    rivals = {
        "wide": f"{name}:width=5",
        "the same": (name, {"policy_kwargs": {"net_arch": [5]}}),
        "other": (f"{name}:width=5", {"policy_kwargs": {"activation_fn": torch.nn.Softplus}}),
    }
    hcsa_gym.compare("MaskedLinCB-v0", rivals, SMALL, 1, tmp_path, horizon=120, jobs=1)
    regrets = hcsa_gym.load_results(tmp_path).summary().set_index("agent").regret_mean
    assert regrets["wide"] == regrets["the same"] != regrets["other"]


@pytest.mark.parametrize("env_id", ["MaskedLinCB-v0", "PerArmLinCB-v0"])
def test_evaluate_policy_gives_what_an_agents_best_guesses_earn(env_id):
    env = gym.make(env_id, noise=0, horizon=100, problem_seed=0, **SMALL)
    agent = agents.make("lin_ts", env, seed=0)
    hcsa_gym.run(env, agent, seed=0)
    envs = make_vec_env(env_id, 2, seed=5, env_kwargs=SMALL | {"noise": 0, "horizon": 30, "problem_seed": 0})
    earned = evaluate_policy(agent, envs, n_eval_episodes=2, return_episode_rewards=True)[0]
    for seed, total in zip((5, 6), earned, strict=True):
        contexts, by_hand = env.reset(seed=seed)[0], 0
        for _ in range(30):
            contexts, reward, *_ = env.step(agent.estimate(contexts).argmax())
            by_hand += reward
        assert total == pytest.approx(by_hand, abs=1e-5)
    assert agent.updates == 100


@pytest.mark.parametrize("name", ANY_ARMS_AT_HAND)
def test_every_agent_works_in_evaluate_policy_and_keeps_to_the_masks(name):
    env = gym.make("MaskedLinCB-v0", horizon=4, availability=1e-9, **SMALL)
    agent, regrets = agents.make(name, env, seed=0), []
    for deterministic in (True, False):
        assert np.isfinite(evaluate_policy(agent, env, 1, deterministic)[0])
        masked.evaluate_policy(
            agent, env, 1, deterministic, callback=lambda local, _: regrets.append(local["info"]["regret"])
        )
    assert regrets == [0] * 8


def test_predict_takes_one_observation_or_one_for_each_learner():
    envs = gym.make_vec("MaskedLinCB-v0", 3, **SMALL)
    contexts = envs.reset(seed=0)[0]
    batch, twin = (agents.make("lin_ts", envs, seed=0) for _ in range(2))
    assert batch.predict(contexts)[0].tolist() == twin.act(contexts).tolist()
    single, twin = (agents.make("lin_ts", dim=3, seed=0) for _ in range(2))
    assert single.predict(contexts[0]) == (twin.act(contexts[0]), None)
