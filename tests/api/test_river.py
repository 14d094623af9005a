import numpy as np

import hcsa_gym


def test_rivers_testbed():
    """The best of ten standard normals is 1.54 on average (Sutton and Barto's testbed)."""
    env = "river.bandit.envs:river_bandits/KArmedTestbed-v0"
    summary = hcsa_gym.compare(env, ["lin_ucb", "uniform"], seeds=20, horizon=1000, jobs=1).summary()
    assert summary.ranked_by.tolist() == ["reward"] * 2
    np.testing.assert_allclose(summary.reward_mean / 1000, [1.54, 0], atol=0.35)
