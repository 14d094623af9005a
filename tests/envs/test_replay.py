"""LogCB-v0 against replays worked by hand, and against live runs."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env

import agents
import hcsa_gym
from hcsa_gym.errors import TableWarning
from log_files import COLUMNS, OFFERS, click_rates, drinks_log
from support import ANY_ARMS, Fixed, scalars

LOG, SKEWED = drinks_log(), drinks_log(12_000, (0.1, 0.1, 0.8))


def replay(data=LOG, runs=None, **settings):
    settings = {"data": data} | COLUMNS | settings
    return gym.make("LogCB-v0", **settings) if runs is None else gym.make_vec("LogCB-v0", runs, **settings)


class Recording(Fixed):
    def __init__(self, env, seed=None, arm=0):
        super().__init__(env, seed, arm)
        self.learned = []

    def update(self, contexts, arm, reward):
        self.learned.append((contexts[0], arm, reward))


class Coin:
    """With a generator of its own, which no one can rewind."""

    def __init__(self, env, seed=None):
        self.rng = np.random.default_rng(seed)

    def act(self, contexts):
        return int(self.rng.integers(3))

    def update(self, contexts, arm, reward):
        pass


class Wrapped(agents.LinTS):
    def act(self, contexts, mask=None):
        return super().act(contexts, mask)


@pytest.mark.parametrize("late", [{}, {"delay": 3, "batch": 2}])
def test_an_agent_learns_from_the_rows_that_show_its_arm_and_from_no_other(late):
    env = replay(shuffle=False, **late)
    agent = Recording(env, arm=2)
    trace = hcsa_gym.run(env, agent, seed=0)
    rows = LOG[LOG.offer == "tea"][: env.horizon]
    ages = (rows.age - LOG.age.mean()) / LOG.age.std(ddof=0)
    np.testing.assert_allclose(agent.learned, np.column_stack([ages, np.full(len(rows), 2), rows.click]))
    assert trace.counted.rows.tolist() == rows.index.tolist()
    assert trace.counted.rewards.tolist() == rows.click.tolist()
    assert (trace.rounds[-1], trace.cumulative_reward[-1]) == (env.horizon, rows.click.sum())
    assert trace.cumulative_regret is trace.optimal_share is trace.prediction_error is None


def test_a_users_own_loop_is_told_which_steps_count():
    env = hcsa_gym.RecordTrace(replay(shuffle=False, horizon=30))
    assert env.reset(seed=0)[1] == {"replayable_rows": 600}
    row, truncated = 0, False
    while not truncated:
        _, reward, _, truncated, info = env.step(0)
        assert (info["log_row"], info["counted"]) == (row, LOG.offer[row] == "coffee")
        assert reward == LOG.click[row] * info["counted"]
        row += 1
    assert env.trace.cumulative_reward[-1] == LOG.click[LOG.offer == "coffee"][:30].sum()


def test_thinning_undoes_a_skewed_logger():
    """Tea is shown mostly in Oslo, where it does well."""
    results = hcsa_gym.compare("LogCB-v0", (Fixed, {"arm": 2}), {"data": SKEWED, **COLUMNS}, seeds=3)
    row = results.summary().iloc[0]
    assert SKEWED.click[SKEWED.offer == "tea"].mean() > 0.6
    assert row.per_round_ci_low < 0.4 < row.per_round_ci_high < 0.45
    assert 1000 < row.horizon < 1200


@pytest.mark.slow
@pytest.mark.parametrize("chances", [(1 / 3, 1 / 3, 1 / 3), (0.1, 0.2, 0.7)])
def test_replay_agrees_with_live_runs(chances):
    rows = drinks_log(20_000, seed=99)[["city", "age"]]
    rows[OFFERS] = np.random.default_rng(0).random((len(rows), 3)) < click_rates(rows)
    envs = gym.make_vec("TableCB-v0", 600, data=rows, rewards=list(OFFERS), horizon=60)
    live = hcsa_gym.run(envs, agents.make("lin_ts", envs, seed=0, scale=0.3), seed=0).cumulative_reward[:, -1]
    found = pd.concat(
        hcsa_gym.compare("LogCB-v0", "lin_ts:scale=0.3", settings, seeds=6).summary()
        for settings in (
            {"data": drinks_log(1200, chances, seed), "horizon": 60, **COLUMNS} for seed in range(40)
        )
    )
    assert found.reward_mean.mean() == pytest.approx(live.mean(), abs=3.5 * found.reward_mean.sem())
    assert ((found.ci_low < live.mean()) & (live.mean() < found.ci_high)).sum() >= 34


@pytest.mark.parametrize(
    ("name", "settings"),
    [(name, {}) for name in ANY_ARMS]
    + [("lin_ts", {"features": "rbf"}), ("vowpal_wabbit", {"method": "cover"})],
)
def test_a_seed_gives_the_same_replay_alone_and_in_a_batch(name, settings):
    data = {"data": SKEWED[:1500], "drop": "age", "horizon": 25}  # contexts recur
    alone, batch = replay(**data), replay(runs=3, **data)
    one = hcsa_gym.run(alone, agents.make(name, alone, seed=2, **settings), seed=2)
    several = hcsa_gym.run(batch, agents.make(name, batch, seed=[7, 2, 9], **settings), seed=[7, 2, 9])
    np.testing.assert_array_equal(several.counted.rows[1], one.counted.rows)
    assert not np.array_equal(several.counted.rows[0], one.counted.rows)


@pytest.mark.parametrize("kind", [Coin, Wrapped, agents.LinTS])
def test_and_among_other_agents_and_seeds_and_behind_a_wrapper(kind):
    env = replay(horizon=50)
    expected = hcsa_gym.run(env, kind(env, seed=2), seed=2).counted.rows
    for given in (env, gym.Wrapper(env)):
        results = hcsa_gym.compare(given, {"mine": kind, "other": "uniform"}, seeds=4, jobs=1)
        np.testing.assert_array_equal(results.trace("mine").counted.rows[2], expected)


def test_it_is_a_proper_env():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(replay())
    env = replay()
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    env.reset(seed=0)
    twins = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    assert len({tuple(twin.step(1)[4]["log_row"] for _ in range(5)) for twin in twins}) == 1
    vector = replay(runs=2)
    vector.reset(seed=0)
    with pytest.raises(ValueError, match="integer from 0 to 2"):
        vector.step(np.array([0, 3]))


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (LOG[:60], {}, "too thin .* least propensity is 0.333, so about 20.0 of its 60 rows"),
        (LOG.assign(p=np.where(LOG.index == 5, 1e-3, LOG.p)), {}, "too thin .* 0.001, so about 0.6 of"),
        (LOG.assign(p=np.where(LOG.index == 5, 1, LOG.p)), {}, "row 6 has the propensity 1"),
        (SKEWED.assign(p=1 / 3), {}, "'milk' was shown in .* 0.29 times what the propensities imply"),
        (LOG[LOG.offer != "milk"], {"like": LOG}, "'milk' was shown in 0 rows"),
        (LOG, {"horizon": 600}, "gives 1.. counted rounds"),
        (LOG, {"availability": 0.5}, "takes no availability="),
    ],
)
@pytest.mark.filterwarnings("ignore::hcsa_gym.errors.TableWarning")
def test_what_cannot_be_replayed_is_refused(data, settings, message):
    with pytest.raises(ValueError, match=message):
        replay(data, **settings)


def test_rare_rewards_get_a_warning():
    with pytest.warns(TableWarning, match="only about 1.5 reward.s. other than 0"):
        replay(LOG.assign(click=1 * (LOG.index < 9)), horizon=100)


def test_ways_to_play_it_that_would_mislead_are_refused():
    env, apart = replay(), replay(runs=2, vectorization_mode="sync")
    with pytest.raises(ValueError, match="rows that came again"):
        hcsa_gym.run(env, Fixed(env), horizon=env.horizon + 1)
    with pytest.raises(ValueError, match="A wrapper ended the replay early"):
        hcsa_gym.run(replay(max_episode_steps=100), Fixed(env))
    with pytest.raises(ValueError, match="count their rounds together"):
        hcsa_gym.run(apart, agents.make("greedy", apart))
    with pytest.raises(ValueError, match="ppo learns from every step"):
        hcsa_gym.compare(env, ["sb3_ppo"])


@pytest.mark.filterwarnings("ignore::hcsa_gym.errors.TableWarning")
def test_an_agent_that_runs_out_of_rows_fails_alone():
    class Contrary(Fixed):
        def act(self, contexts):
            return int(contexts[0])

    offers = np.array(["a", "b"] * 150)
    log = pd.DataFrame({"kind": offers, "offer": offers, "click": np.arange(300) % 3 == 0, "p": 0.5})
    with pytest.raises(
        hcsa_gym.AgentError, match=r"Contrary failed on seed ., round 1: the log ran out"
    ) as caught:
        hcsa_gym.compare("LogCB-v0", [Contrary, "uniform"], {"data": log, **COLUMNS}, seeds=2, jobs=1)
    assert caught.value.results.summary().agent.tolist() == ["uniform"]


def test_the_dashboard_and_the_report_say_what_the_summary_does(tmp_path):
    results = hcsa_gym.compare(replay(), ["greedy", "uniform"], seeds=4, out=tmp_path / "out")
    best, curves = (
        hcsa_gym.load_results(tmp_path / "out").summary().iloc[0],
        scalars(tmp_path / "out/tensorboard/greedy"),
    )
    assert best.equals(results.summary().iloc[0])
    assert not any("regret" in tag for tag in curves)
    assert curves["bandit/reward_per_round"][-1] == (best.horizon, pytest.approx(best.reward_per_round))
    assert curves["interval/cumulative_reward_lower"][-1][1] == pytest.approx(best.ci_low)
    band = results.plot(agents="greedy").axes[0].collections[0].get_paths()[0].vertices
    ends = band[band[:, 0] == best.horizon, 1]
    assert [ends.min(), ends.max()] == pytest.approx([best.per_round_ci_low, best.per_round_ci_high])
    page = (tmp_path / "out/report.html").read_text()
    assert f"{best.per_round_ci_low:.4f} to {best.per_round_ci_high:.4f}" in page
    assert f"{best.horizon} of 600 rows counted" in page
    assert "Regret" not in page
    envs = replay(runs=4)
    hcsa_gym.run(envs, agents.make("greedy", envs, seed=0), seed=0, logdir=tmp_path / "one")
    assert scalars(tmp_path / "one")["interval/cumulative_reward_lower"][-1][1] == pytest.approx(best.ci_low)


class Counting(agents.Greedy):
    calls = 0

    def scores(self, contexts, mask):
        self.calls += 1
        return np.roll(self.model.means(contexts), self.calls < 100, axis=1)


class Fading(Coin):
    def __init__(self, env, seed=None):
        super().__init__(env, seed)
        self.epsilon, self.pulls, self.latest, self.rounds = 1.0, np.zeros(3), 0.0, 0

    def act(self, contexts):
        self.epsilon, self.latest = self.epsilon * 0.99, contexts[0]
        self.pulls[arm := super().act(contexts)] += 1
        return arm

    def update(self, contexts, arm, reward):
        self.rounds += 1


def test_an_agent_that_counts_its_acts_gets_a_warning_and_the_same_result_among_other_seeds():
    env = replay(horizon=60)
    with pytest.warns(UserWarning, match="Fading advances epsilon, pulls whenever it acts"):
        hcsa_gym.run(env, Fading(env), seed=0)
    with pytest.warns(UserWarning, match="advances calls"):
        alone, among = (
            hcsa_gym.compare(env, Counting, seeds=own, jobs=1).trace("Counting") for own in ([1], 3)
        )
    np.testing.assert_array_equal(alone.counted.rows[0], among.counted.rows[1])


def test_wrappers_leave_a_replay_as_it_is():
    def rows(env):
        return hcsa_gym.run(env, agents.make("lin_ts", env, seed=0), seed=0).counted.rows

    for wrapper in (gym.wrappers.vector.DictInfoToList, gym.wrappers.vector.RecordEpisodeStatistics):
        np.testing.assert_array_equal(rows(wrapper(replay(runs=2))), rows(replay(runs=2)))
    same_step = {"autoreset_mode": gym.vector.AutoresetMode.SAME_STEP}
    for env in (
        gym.wrappers.Autoreset(replay()),
        replay(runs=1, vectorization_mode="sync", vector_kwargs=same_step),
    ):
        np.testing.assert_array_equal(rows(env).ravel(), rows(replay()))
    turned = gym.wrappers.TransformAction(replay(), lambda arm: 2 - arm, None)
    trace = hcsa_gym.run(turned, agent := Recording(turned, arm=0), seed=0)
    assert ({arm for _, arm, _ in agent.learned}, set(LOG.offer[trace.counted.rows])) == ({0}, {"tea"})
