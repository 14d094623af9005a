import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import agents
import hcsa_gym
from hcsa_gym.intervals import mean_interval
from hcsa_gym.study.results.statistics import paired_differences, worst_tenth


def test_against_scipy_and_by_hand():
    rng = np.random.default_rng(0)
    samples = [rng.normal(shift, size=12) for shift in (0, 0.6, 1.5)]
    assert mean_interval(samples[0])[1:] == pytest.approx(
        stats.ttest_1samp(samples[0], 0).confidence_interval()
    )
    tests = {(i, j): stats.ttest_rel(samples[j], samples[i]) for i, j in ((0, 1), (0, 2), (1, 2))}
    found, floor = paired_differences(samples), 0
    for factor, pair in zip((3, 2, 1), sorted(tests, key=lambda pair: tests[pair].pvalue), strict=True):
        floor = max(floor, factor * tests[pair].pvalue)
        assert found[pair].p_value == pytest.approx(floor)
        assert found[pair][1:3] == pytest.approx(tests[pair].confidence_interval(1 - 0.05 / 3))
    assert worst_tenth(np.arange(20.0)) == 18.5


@pytest.mark.slow
def test_identical_agents_differ_no_more_often_than_the_error_rate():
    experiments, seeds = 400, 10
    envs = gym.make_vec("FixedLinCB-v0", experiments * seeds, dim=2, n_arms=3, horizon=40)

    def regrets(name, first_seed):
        agent = agents.make(name, envs, seed=first_seed)
        return hcsa_gym.run(envs, agent, seed=0, checkpoints=1).cumulative_regret.reshape(experiments, seeds)

    def calls(samples):
        return sum(
            any(gap.is_clear for gap in paired_differences(one).values())
            for one in zip(*samples, strict=True)
        )

    twins = [regrets("lin_ts", 10**6 * rival) for rival in range(5)]
    for rivals in (2, 5):
        assert 0 < calls(twins[:rivals]) <= stats.binom.ppf(0.99, experiments, 0.05)
    assert calls([twins[0], regrets("uniform", 0)]) > 0.9 * experiments


def test_the_table_says_what_it_can_and_cannot_tell():
    names = ["greedy", "lin_ucb:alpha=0", "uniform"]
    summary = hcsa_gym.compare("MaskedLinCB-v0", names, seeds=10, horizon=500).summary()
    assert summary.verdict.tolist() == ["best mean", "no clear difference", "worse"]
    single = hcsa_gym.compare("MaskedLinCB-v0", names, seeds=1, horizon=500).summary()
    assert set(single.verdict) == {"one seed: no interval"}
    assert single[["ci_low", "ci_high", "regret_std"]].isna().all(axis=None)
