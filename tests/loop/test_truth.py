"""The measures that need the truth, in one run, against sums by hand."""

import threading

import gymnasium as gym
import numpy as np
import pytest

import agents
import hcsa_gym
from agents.common import AGENTS
from support import ANY_ARMS, Fixed, make_env, scalars, state

ALL = ["estimation_error", "coverage", "least_eigenvalue"]


def largest_error(agent, truth):
    return abs(agent.estimate(truth.contexts) - truth.mean_rewards).max(axis=1)


class PlainRidge:
    """It is no subclass of Agent, and takes only one env's contexts."""

    def __init__(self, env, seed=None):
        dim = env.observation_space.shape[1]
        self.gram, self.sums, self.rng = np.eye(dim), np.zeros(dim), np.random.default_rng(seed)
        self.lock = threading.Lock()

    def estimate(self, contexts):
        assert contexts.ndim == 2
        return contexts @ np.linalg.solve(self.gram, self.sums)

    def uncertainty(self, contexts):
        self.rng.random()  # as one with dropout would
        return np.sqrt(np.einsum("ki,ij,kj->k", contexts, np.linalg.inv(self.gram), contexts))

    def act(self, contexts):
        return int(np.argmax(self.estimate(contexts) + self.rng.normal(size=len(contexts))))

    def update(self, contexts, arm, reward):
        self.gram += np.outer(contexts[arm], contexts[arm])
        self.sums += reward * contexts[arm]


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        ("MaskedLinCB-v0", {"noise": 3}),
        ("DriftingLinCB-v0", {"drift": "switch", "period": 5, "availability": 0.5}),
        ("PerArmLinCB-v0", {"noise": 3}),
    ],
)
def test_each_measure_is_that_of_a_ridge_by_hand(env_id, settings):
    env = gym.make(env_id, dim=3, n_arms=4, horizon=30, **settings)
    agent = agents.make("lin_ucb", env, seed=1)
    per_arm = len(env.observation_space.shape) == 1
    size = 12 if per_arm else 3
    gram, sums, expected = np.eye(size), np.zeros(size), []
    contexts, info = env.reset(seed=1)
    for _ in range(30):
        theta, mask = env.unwrapped.theta.ravel(), info.get("action_mask", np.ones(4, np.int8))
        x = np.kron(np.eye(4), contexts) if per_arm else contexts
        arm = agent.act(contexts, mask)
        following, reward, _, _, info = env.step(arm)
        agent.update(contexts, arm, reward, mask)
        gram += np.outer(x[arm], x[arm])
        sums += reward * x[arm]
        error = np.linalg.solve(gram, sums) - theta
        covered = abs(x @ error) <= 1.96 * np.sqrt(np.diag(x @ np.linalg.inv(gram) @ x.T))
        least = np.linalg.svd(gram)[1].min()
        expected.append([np.sqrt(error @ error), covered[mask == 1].mean(), least, abs(x @ error).max()])
        contexts = following
    for checkpoints in (30, 6, "log"):
        fresh = agents.make("lin_ucb", env, seed=1)
        trace = hcsa_gym.run(env, fresh, 1, checkpoints=checkpoints, measures=[*ALL, largest_error])
        assert list(trace.scalars) == [*ALL, "largest_error"]
        found = np.transpose(list(trace.scalars.values()))
        np.testing.assert_allclose(found, np.array(expected)[trace.rounds - 1])


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_a_batch_gives_what_each_single_run_gives(mode):
    settings = {"dim": 3, "horizon": 20, "period": 7}
    measures = {
        "error": "estimation_error",
        "largest": largest_error,
        "t": lambda a, t: t.round + t.theta[:, 0],
    }
    envs = gym.make_vec("DriftingLinCB-v0", 3, mode, **settings)
    batch = hcsa_gym.run(envs, agents.make("hcsa_ts", envs, seed=0), 0, horizon=50, measures=measures)
    for seed in range(3):
        env = gym.make("DriftingLinCB-v0", **settings)
        one = hcsa_gym.run(env, agents.make("hcsa_ts", env, seed=seed), seed, horizon=50, measures=measures)
        for name in measures:
            np.testing.assert_allclose(batch.scalars[name][seed], one.scalars[name])


def vandal(agent, truth):
    assert isinstance(agent, PlainRidge | agents.Agent)
    agent.act(truth.contexts)
    np.random.random()  # noqa: NPY002
    (agent.sums if isinstance(agent, PlainRidge) else agent.model.coef)[:] = 9
    for array in (truth.contexts, truth.theta, truth.mean_rewards):
        array[:] = 0
    return np.zeros(len(truth.theta))


class Global(PlainRidge):
    def act(self, contexts):
        return np.random.randint(len(contexts))  # noqa: NPY002


@pytest.mark.parametrize("kind", [agents.LinTS, PlainRidge, Global])
def test_a_measure_changes_neither_the_play_nor_another_measure(kind):
    def played(measures):
        np.random.seed(0)  # noqa: NPY002
        env = gym.make("FixedLinCB-v0", dim=3, horizon=40)
        return hcsa_gym.run(env, kind(env, seed=0), 0, measures=measures)

    plain, alone, both = played([]), played(largest_error), played([vandal, "coverage", largest_error])
    np.testing.assert_array_equal(plain.cumulative_reward, both.cumulative_reward)
    np.testing.assert_array_equal(plain.prediction_error, both.prediction_error)
    np.testing.assert_array_equal(alone.scalars["largest_error"], both.scalars["largest_error"])


@pytest.mark.parametrize("name", ["hcsa_ts", "lin_ts"])
def test_a_measure_gets_the_whole_agent(name, tmp_path):
    def save(agent, truth):
        agent.save(tmp_path / "seen.npz")
        return np.zeros(2)

    envs = gym.make_vec("FixedLinCB-v0", 2, dim=3, horizon=10)
    agent = agents.make(name, envs, seed=0)
    hcsa_gym.run(envs, agent, 0, measures=save)
    assert state(agents.load(tmp_path / "seen.npz")) == state(agent)


@pytest.mark.filterwarnings("ignore:No agent here")
@pytest.mark.parametrize("name", AGENTS)
def test_every_agent_plays_the_same_when_it_is_measured(name):
    traces = []
    for measures in ([], [*ALL, largest_error]):
        env = gym.make("ClickCB-v0", dim=3, n_arms=3, horizon=24, fixed=name not in ANY_ARMS)
        traces.append(hcsa_gym.run(env, agents.make(name, env, seed=0), 0, checkpoints=6, measures=measures))
    np.testing.assert_array_equal(traces[0].cumulative_regret, traces[1].cumulative_regret)
    np.testing.assert_array_equal(traces[0].prediction_error, traces[1].prediction_error)


@pytest.mark.parametrize(
    ("make", "blank"),
    [
        (Fixed, [*ALL, "largest_error"]),
        (PlainRidge, ["estimation_error", "least_eigenvalue"]),
        (lambda env: agents.make("lin_ucb", env, features="rbf"), ["estimation_error"]),
    ],
)
def test_what_an_agent_cannot_give_is_nan(make, blank):
    env = gym.make("FixedLinCB-v0", dim=3, horizon=3)
    with pytest.warns(UserWarning, match=f"No agent here could give {blank[0]}"):
        trace = hcsa_gym.run(env, make(env), 0, measures=[*ALL, largest_error])
    assert [name for name, values in trace.scalars.items() if np.isnan(values).all()] == blank


@pytest.mark.parametrize(
    ("env_id", "measure", "words"),
    [
        ("WheelCB-v0", "estimation_error", "estimation_error cannot be taken, since WheelCB-v0 has no theta"),
        ("TableCB-v0", lambda agent, truth: truth.theta[:, 0], "measure_1 .* has no theta"),
        ("FixedLinCB-v0", lambda agent, truth: 1 / 0, "for greedy .* ZeroDivisionError.*test_truth.py, line"),
        ("FixedLinCB-v0", lambda agent, truth: agent.estmate, "estmate.* returns None"),
        ("FixedLinCB-v0", lambda agent, truth: truth.mean_rewards, "one number for each of 1 learner"),
        ("FixedLinCB-v0", lambda agent, truth: "high", "must return numbers"),
        ("FixedLinCB-v0", "coverag", "coverage.*module.function"),
        ("FixedLinCB-v0", "math.nothing", "name in math"),
        ("FixedLinCB-v0", 3, "A measure is one of"),
        ("FixedLinCB-v0", ["coverage", "coverage=least_eigenvalue"], "Two measures"),
    ],
)
def test_a_fault_shows_early_and_leaves_the_earlier_curves(env_id, measure, words, tmp_path):
    env = make_env(env_id)
    hcsa_gym.run(env, agents.make("greedy", env), 0, tmp_path, horizon=5)
    before, agent = scalars(tmp_path), agents.make("greedy", env)
    with pytest.raises(ValueError, match=words):
        hcsa_gym.run(env, agent, 0, tmp_path, horizon=10**9, checkpoints=1, measures=measure)
    assert agent.updates <= 100
    assert scalars(tmp_path) == before


def test_coverage_needs_no_theta_and_reaches_tensorboard(tmp_path):
    env = make_env("TableCB-v0")
    for horizon in (1, 20):
        trace = hcsa_gym.run(
            env, agents.make("lin_ucb", env), 0, tmp_path, horizon=horizon, measures="coverage"
        )
        np.testing.assert_allclose(
            [y for _, y in scalars(tmp_path)["agent/coverage"]], trace.scalars["coverage"]
        )


def test_a_logged_name_makes_way_for_a_measure():
    class Logging(PlainRidge):
        def logged_scalars(self):
            return {"coverage": 7}

    env = gym.make("FixedLinCB-v0", horizon=2)
    found = hcsa_gym.run(env, Logging(env), 0, measures="coverage").scalars
    assert found["coverage"].max() <= 1
    assert found["agent_coverage"].tolist() == [7, 7]


@pytest.mark.parametrize("horizon", [1, 2, 10, 999, 1000, 1001])
def test_logarithmic_checkpoints(horizon):
    env = gym.make("FixedLinCB-v0", horizon=horizon)
    wrapped = hcsa_gym.RecordTrace(env, checkpoints="log")
    trace = hcsa_gym.run(wrapped, Fixed(env), 0, checkpoints="log")
    expected = sorted({min(round(10 ** (k / 20)), horizon) for k in range(100)})
    assert trace.rounds.tolist() == wrapped.trace.rounds.tolist() == expected
    every = hcsa_gym.run(env, Fixed(env), 0, checkpoints=horizon)
    np.testing.assert_array_equal(trace.cumulative_reward, every.cumulative_reward[trace.rounds - 1])
    with pytest.raises(ValueError, match='whole number or "log"'):
        hcsa_gym.run(env, Fixed(env), checkpoints="logs")
