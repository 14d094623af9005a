"""Our envs as Gymnasium's guides use one, and other libraries' envs in our loop."""

import contextlib

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import agents
import hcsa_gym
from support import LIVE_ENVS, env_settings, make_env

every_env = pytest.mark.parametrize("env_id", LIVE_ENVS)


def regrets(env, **keywords):
    with contextlib.closing(env):
        return hcsa_gym.run(env, agents.make("lin_ts", env, seed=0), seed=0, **keywords).cumulative_regret


def vector(env_id, **keywords):
    return gym.make_vec(env_id, 2, **env_settings(env_id, horizon=20, availability=0.7, delay=1, **keywords))


@every_env
@pytest.mark.parametrize("how", ["sync", "async"])
def test_gymnasiums_own_vectors_play_the_same_rounds(env_id, how):
    expected = regrets(vector(env_id))
    assert expected.shape == (2, 20)
    np.testing.assert_array_equal(regrets(vector(env_id, vectorization_mode=how)), expected)


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("how", ["sync", "async"])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_every_autoreset_mode_across_episodes(how, mode, listed):
    env = vector("MaskedLinCB-v0", vectorization_mode=how, vector_kwargs={"autoreset_mode": mode})
    found = regrets(wrappers.vector.DictInfoToList(env) if listed else env, horizon=50)
    np.testing.assert_array_equal(found, regrets(vector("MaskedLinCB-v0"), horizon=50))


def test_vectors_of_two_modes_do_not_disturb_each_other():
    """As in Gymnasium 1.2.0, where they share one dict of metadata."""
    first, second = (
        SyncVectorEnv([lambda: gym.make("MaskedLinCB-v0", horizon=20)] * 2, autoreset_mode=mode)
        for mode in (AutoresetMode.SAME_STEP, AutoresetMode.NEXT_STEP)
    )
    first.metadata = second.metadata
    np.testing.assert_array_equal(regrets(first), regrets(second))


@every_env
def test_wrappers_that_only_watch_change_nothing(env_id):
    expected = regrets(make_env(env_id, horizon=20))
    for wrapper in (
        wrappers.RecordEpisodeStatistics,
        wrappers.Autoreset,
        wrappers.OrderEnforcing,
        wrappers.RenderCollection,
    ):
        env = wrapper(make_env(env_id, horizon=20, render_mode="rgb_array"))
        np.testing.assert_array_equal(regrets(env), expected)
    for wrapper in (wrappers.vector.RecordEpisodeStatistics, wrappers.vector.DictInfoToList):
        np.testing.assert_array_equal(regrets(wrapper(vector(env_id))), regrets(vector(env_id)))


@every_env
@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_wrappers_that_change_what_is_seen_keep_the_regret(env_id):
    def uniform(env):
        return hcsa_gym.run(env, agents.make("uniform", env, seed=0), seed=0).cumulative_regret

    settings = env_settings(env_id, horizon=8)
    changes = ["NormalizeObservation", "NormalizeReward", "FlattenObservation"]
    for name, *arguments in [*zip(changes), ("ClipReward", -1, 1), ("DtypeObservation", np.float32)]:
        for module, make in (
            (wrappers, lambda: gym.make(env_id, **settings)),
            (wrappers.vector, lambda: gym.make_vec(env_id, 2, **settings)),
        ):
            np.testing.assert_array_equal(uniform(getattr(module, name)(make(), *arguments)), uniform(make()))


def test_an_async_vector_of_envs_with_no_horizon_stays_alive():
    with contextlib.closing(gym.make_vec("CartPole-v1", 2, vectorization_mode="async")) as env:
        trace = hcsa_gym.run(env, agents.make("greedy", env, seed=0), seed=0, horizon=40)
    assert trace.cumulative_reward[:, -1].tolist() == [40, 40]


class Signal(gym.Env):
    """Pays 1 for the arm that it shows, in whatever space."""

    action_space = spaces.Discrete(3)

    def __init__(self, space, dress):
        self.observation_space, self.dress = space, dress

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.shown = int(self.np_random.integers(3))
        return self.dress(self.shown), {}

    def step(self, action):
        return self.dress(self.shown), float(action == self.shown), True, False, {}


@pytest.mark.parametrize(
    ("space", "dress"),
    [
        (spaces.Discrete(3, start=5), lambda arm: arm + 5),
        (spaces.Tuple([spaces.Discrete(2), spaces.Discrete(3)]), lambda arm: (0, arm)),
        (
            spaces.Dict({"a": spaces.Discrete(3), "b": spaces.Box(0, 1)}),
            lambda arm: {"a": arm, "b": np.zeros(1, "f4")},
        ),
        (spaces.MultiDiscrete([3, 2]), lambda arm: np.array([arm, 1])),
        (spaces.MultiBinary(3), lambda arm: np.eye(3, dtype=np.int8)[arm]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_other_observations_are_flattened(space, dress):
    env = Signal(space, dress)
    compared = hcsa_gym.compare(env, ["lin_ucb"], seeds=2, horizon=200).trace("lin_ucb").cumulative_reward
    assert compared[:, -1].min() > 180
    alone = hcsa_gym.run(env, agents.make("lin_ucb", env, seed=0), seed=0, horizon=200)
    np.testing.assert_array_equal(alone.cumulative_reward, compared[0])
    both = SyncVectorEnv([lambda: Signal(space, dress)] * 2)
    together = hcsa_gym.run(both, agents.make("lin_ucb", both, seed=0), seed=0, horizon=200)
    np.testing.assert_array_equal(together.cumulative_reward, compared)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        (spaces.Tuple([spaces.Discrete(2000)] * 200), "above the limit"),
        (spaces.Sequence(spaces.Discrete(2)), "fixed size"),
    ],
    ids=["large", "no size"],
)
def test_a_refusal_is_one_short_line(space, message):
    with pytest.raises(ValueError, match=message) as caught:
        hcsa_gym.compare(Signal(space, None), ["lin_ucb"])
    assert len(str(caught.value)) < 250
