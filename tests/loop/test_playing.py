import itertools

import gymnasium as gym
import numpy as np
import pytest

import agents
import hcsa_gym
from hcsa_gym.trace import measures
from support import ANY_ARMS_AT_HAND, LIVE_ENVS, env_settings, make_env


class Spy:
    """Always plays one arm, and notes each call."""

    def __init__(self, arm=0):
        self.arm, self.calls = arm, []

    def act(self, contexts):
        self.calls.append(("act", np.copy(contexts)))
        return self.arm

    def update(self, contexts, arm, reward):
        self.calls.append(("update", np.copy(contexts), reward))


class OneStep(gym.Env):
    """An outside env: one-step episodes, one reused buffer, actions from 1, and no regret."""

    observation_space = gym.spaces.Box(-1, 1, (2,), np.float32)
    action_space = gym.spaces.Discrete(2, start=1)

    def __init__(self):
        self.buffer = np.zeros(2, np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.buffer[:] = self.np_random.uniform(-1, 1, 2)
        return self.buffer, {}

    def step(self, action):
        return self.buffer, float(self.buffer[action - 1]), True, False, {}


def test_a_trace_by_hand():
    class Constant(Spy):
        def estimate(self, contexts):
            return [0.0, 1.0]

    env = gym.make("FixedLinCB-v0", arms="basis", theta=[0.5, 0.75], noise=0, horizon=10)
    trace = hcsa_gym.run(env, Constant(), seed=0, checkpoints=4)
    assert trace.rounds.tolist() == [3, 5, 8, 10]
    assert trace.cumulative_regret.tolist() == [0.75, 1.25, 2, 2.5]
    assert trace.cumulative_reward.tolist() == [1.5, 2.5, 4, 5]
    assert trace.prediction_error.tolist() == [0.25 + 0.0625] * 4
    assert trace.optimal_share.tolist() == [0] * 4
    best = hcsa_gym.run(env, Spy(1), seed=0)
    assert (best.cumulative_regret[-1], best.optimal_share[-1], best.prediction_error) == (0, 1, None)


def in_pairs():
    """Each agent meets an env of either layout, and each env meets several agents."""
    for has_one_context in (False, True):
        envs = [
            key for key in LIVE_ENVS if (len(make_env(key).observation_space.shape) == 1) == has_one_context
        ]
        yield from zip(itertools.cycle(envs), ANY_ARMS_AT_HAND)
    yield from [("ClickCB-v0", "logistic_ts"), ("DatasetCB-v0", "logistic_ucb")]


@pytest.mark.parametrize(("env_id", "name"), list(dict.fromkeys(in_pairs())))
def test_an_agent_on_an_env_alone_and_in_a_batch(env_id, name):
    horizon = 4 if env_id in ("DigitsCB-v0", "DatasetCB-v0") and name == "hcsa_ts_literal" else 50
    settings = {"horizon": horizon, "availability": 0.7, "delay": 2}
    env, vector = make_env(env_id, **settings), gym.make_vec(env_id, 2, **env_settings(env_id, **settings))
    if "logistic" in name and env_id not in ("ClickCB-v0", "DatasetCB-v0", "DigitsCB-v0", "TableCB-v0"):
        with pytest.raises((ValueError, hcsa_gym.AgentError), match="rewards from 0 to 1"):
            hcsa_gym.run(env, agents.make(name, env, seed=5), seed=5)
        return
    alone = hcsa_gym.run(env, agents.make(name, env, seed=5), seed=5)
    batch = hcsa_gym.run(vector, agents.make(name, vector, seed=[4, 5]), seed=[4, 5])
    for metric, values in measures(alone).items():
        np.testing.assert_array_equal(values, getattr(batch, metric)[1])
    assert (np.diff(batch.cumulative_regret) >= 0).all()
    assert any(not np.array_equal(*values) for values in measures(batch).values())


def test_a_long_run_keeps_a_thousand_checkpoints_and_they_do_not_alter_it():
    env = gym.make("MaskedLinCB-v0", horizon=2345)
    full, thin = (hcsa_gym.run(env, agents.make("lin_ts", env, 0), 0, checkpoints=n) for n in (1000, 1))
    assert (len(full.rounds), full.rounds[-1]) == (1000, 2345)
    assert full.cumulative_regret[-1] == thin.cumulative_regret[-1]


def test_a_late_reward_comes_with_its_own_round():
    spy = Spy()
    hcsa_gym.run(gym.make("MaskedLinCB-v0", horizon=6, delay=2, noise=0), spy, seed=0)
    assert "".join(call[0][0] for call in spy.calls) == "aaauauauauuu"
    theta = gym.make("MaskedLinCB-v0").unwrapped.theta
    for _, contexts, reward in (call for call in spy.calls if call[0] == "update"):
        assert reward == pytest.approx(contexts[0] @ theta)


def test_wrappers_never_pair_a_late_reward_with_another_round():
    env, spy = gym.make("MaskedLinCB-v0", horizon=30, delay=3, noise=0, max_episode_steps=10), Spy()
    hcsa_gym.run(env, spy, seed=0)
    updates = [call for call in spy.calls if call[0] == "update"]
    assert [reward for *_, reward in updates] == pytest.approx(
        [c[0] @ env.unwrapped.theta for _, c, _ in updates]
    )
    assert len(updates) == 21
    with pytest.raises(ValueError, match="wrapper must change that too"):
        hcsa_gym.run(gym.wrappers.TransformReward(env, lambda reward: -reward), spy, seed=0)


def test_an_outside_envs_info_is_used_and_checked():
    class Masking(OneStep):
        regret = 0.0

        def reset(self, **keywords):
            return super().reset(**keywords)[0], {"action_mask": [0, 1]}

        def step(self, action):
            return self.buffer, float(action), True, False, {"action_mask": [0, 1], "regret": self.regret}

    assert hcsa_gym.compare(Masking, ["uniform"], seeds=2, horizon=10).summary().reward_mean[0] == 20
    Masking.regret = np.nan
    with pytest.raises(ValueError, match="gave the regret"):
        hcsa_gym.compare(Masking, ["uniform"], seeds=2, horizon=10)


@pytest.mark.parametrize("mode", [None, *gym.vector.AutoresetMode])
def test_no_agent_learns_from_a_reset_step(mode):
    env = OneStep() if mode is None else gym.vector.SyncVectorEnv([OneStep] * 2, autoreset_mode=mode)
    spy = Spy(0 if mode is None else [0, 0])
    trace = hcsa_gym.run(env, spy, seed=0, horizon=20)
    updates = [call for call in spy.calls if call[0] == "update"]
    assert len({np.sum(reward) for *_, reward in updates}) == 20
    for _, contexts, reward in updates:
        np.testing.assert_array_equal(reward, contexts[..., 0])
    assert trace.cumulative_regret is None
    assert trace.optimal_share is None


def test_an_outside_env_is_ranked_by_reward(tmp_path):
    gym.register("OneStep-v0", OneStep)
    try:
        for env in ("OneStep-v0", OneStep(), OneStep):
            summary = hcsa_gym.compare(
                env, ["uniform", "lin_ucb"], seeds=3, horizon=300, out=tmp_path
            ).summary()
            assert summary.agent.tolist() == ["lin_ucb", "uniform"]
            assert summary.regret_mean.isna().all()
            assert summary.reward_mean[0] == pytest.approx(
                100, abs=25
            )  # the larger of two U(-1, 1) has mean 1/3
    finally:
        del gym.registry["OneStep-v0"]


@pytest.mark.parametrize("arm", [-1, 20, 1.5, None, True])
def test_a_bad_arm_names_the_agent_the_seed_and_the_round(arm):
    with pytest.raises(hcsa_gym.AgentError, match="Spy failed on seed 3, round 1: act returned"):
        hcsa_gym.run(gym.make("MaskedLinCB-v0"), Spy(arm), seed=3)


def test_a_function_of_contexts_becomes_a_problem():
    def corners(rng, n_arms, dim):
        return rng.choice([-1.0, 1.0], (n_arms, dim))

    summary = hcsa_gym.compare(corners, ["greedy", "uniform"], {"dim": 4}, seeds=3, horizon=300).summary()
    assert summary.regret_mean[0] < summary.regret_mean[1] / 5
    with pytest.raises(ValueError, match=r"drew contexts of shape"):
        hcsa_gym.compare(lambda rng, n_arms, dim: np.zeros(dim), ["greedy"], seeds=1)
