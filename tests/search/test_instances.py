"""Instances stay in their space, and a batch plays each exactly as its own env does."""

import gymnasium as gym
import numpy as np
import pytest

import agents
import hcsa_gym
from hcsa_gym.study.experiment.plan import agent_list
from hcsa_gym.study.search.arena import Arena, Trial
from hcsa_gym.study.search.families import starting_instance
from hcsa_gym.study.search.instance import KINDS, Space
from hcsa_gym.study.search.mutations import mutated


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("contexts", KINDS)
@pytest.mark.parametrize(
    ("dim", "n_arms", "noise"), [(1, 2, 1), (2, 2, 0), (3, 6, 1), (7, 3, 100), (2, 30, 0.05)]
)
def test_every_start_and_descendant_lies_in_the_unit_ball(contexts, dim, n_arms, noise):
    space, rng = Space.checked(dim, n_arms, 50, noise, contexts, None), np.random.default_rng(0)
    for _ in range(60):
        instance = starting_instance(space, rng)
        for _ in range(8):
            assert instance.means.shape == (space.sets, n_arms)
            for vectors in (instance.sets, instance.theta):
                assert vectors.shape[-1] == dim
                assert np.linalg.norm(vectors, axis=-1).max() <= 1 + 1e-9
            assert instance.stretches.min() >= 1 and instance.stretches.sum() <= 50
            instance = mutated(instance, rng)


@pytest.mark.parametrize("contexts", KINDS)
@pytest.mark.parametrize("name", ["lin_ts", "hcsa_ts"])
def test_a_batch_gives_each_run_the_rounds_of_its_own_env(contexts, name):
    space, rng = Space.checked(3, 4, 300, 0.5, contexts, None), np.random.default_rng(1)
    instances, seeds = [starting_instance(space, rng) for _ in range(3)], [7, 2]
    arena, (agent,) = Arena(instances[0], None), agent_list(name)
    arena.probe(agent, instances[0])
    played = arena.play({agent: Trial.of_all(instances, seeds, 300)}, 2)[agent]
    for run, (instance, seed) in enumerate((instance, seed) for instance in instances for seed in seeds):
        env_id, settings = instance.env()
        env = gym.make(env_id, **settings)
        learner, (offered, _) = agents.make(name, env, seed=seed), env.reset(seed=seed)
        shown = np.resize(np.repeat(np.arange(space.sets), instance.stretches), 300)
        plays, regret = np.zeros((space.sets, 4)), 0
        for index in shown:
            arm = learner.act(offered)
            following, reward, _, _, info = env.step(arm)
            learner.update(offered, arm, reward)
            offered, regret = following, regret + info["regret"]
            plays[index, arm] += 1
        assert played.regrets[run, -1] == pytest.approx(regret)
        np.testing.assert_array_equal(played.plays[run, -1], plays.ravel())


def test_scheduled_sets_by_hand():
    sets = [[[1, 0], [0, 1]], [[0, -1], [0.5, 0]]]
    env = gym.make("ScheduledLinCB-v0", sets=sets, stretches=[2, 1], theta=[0.6, 0.2], noise=0)
    env.reset(seed=0)
    assert [env.step(0)[1] for _ in range(7)] == [0.6, 0.6, -0.2, 0.6, 0.6, -0.2, 0.6]
    env = gym.make(
        "ScheduledLinCB-v0", per_arm=True, sets=np.eye(2), theta=[[1, 0], [0, 2], [0, 0]], horizon=4
    )
    assert env.reset(seed=0)[0].tolist() == [1, 0]
    assert [env.step(1)[4]["regret"] for _ in range(4)] == [1, 0, 1, 0]
    assert hcsa_gym.run(env, agents.make("greedy", env), seed=0).rounds[-1] == 4


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stretches": [1, 0]}, "whole numbers from 1"),
        ({"stretches": [1.5, 2]}, "whole numbers from 1"),
        ({"sets": np.ones((3, 2, 2)), "stretches": [1, 2]}, "Give one for each set"),
        ({"sets": np.ones((3, 2))}, r"of shape \(sets, n_arms, dim\)"),
        ({"sets": np.ones((3, 2, 2)), "theta": [1, 0, 0]}, "does not fit theta"),
        ({"per_arm": True, "theta": [1, 0]}, r"of shape \(n_arms, dim\)"),
    ],
)
def test_a_bad_schedule_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        gym.make("ScheduledLinCB-v0", **settings)
