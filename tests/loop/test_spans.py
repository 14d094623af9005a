"""A built-in linear rule plays many rounds in one call, and nothing but the time shows it."""

import functools
import sys
import tracemalloc
import types

import gymnasium as gym
import numpy as np
import pytest

import agents
import hcsa_gym
from agents._core.agent import Agent
from agents.common import AGENTS, NEED_AN_EXTRA, agent_class
from hcsa_gym.loop import lookahead
from hcsa_gym.loop.adapter import Adapter
from hcsa_gym.trace import measures
from support import LIVE_ENVS, assert_same_results, env_settings, play, random_rounds

RULES = [
    ("greedy", {"ridge": 0.3}),
    ("lin_ucb", {"alpha": 0.4}),
    ("lin_ts", {"scale": 0.5}),
    ("lin_ts", {"independent": True}),
    ("oful", {"sigma": 0.3, "ridge": 2, "delta": 0.2, "alpha": 0.5}),
    ("rand_ucb", {}),
    ("rand_ucb", {"signed": True, "alpha": 2}),
    ("hcsa_ts", {}),
    ("hcsa_ts", {"gamma": 0.02, "delta": 0.99, "x_max": 1.5}),  # couplings fail, and the first phase ends
    ("hcsa_ts", {"gram": "played", "scale": 3}),
]
REACTS = "AdversarialLinCB-v0"
ENVS = [
    *((env_id, {}) for env_id in LIVE_ENVS if env_id != REACTS),
    (REACTS, {"adversary": "subspace"}),
    ("FixedLinCB-v0", {"arms": "basis", "dim": 2, "noise": 0}),  # ties
    ("FixedLinCB-v0", {"dim": 2, "n_arms": 3, "corruption": 20, "misspecification": 0.2}),
    ("FixedLinCB-v0", {"dim": 17, "n_arms": 9, "sets": 3}),
    ("MaskedLinCB-v0", {"dim": 1, "n_arms": 1}),
]


@pytest.fixture
def spans(monkeypatch):
    """This list gains the length of every span that is played."""
    lengths, play_span = [], Adapter.play_span

    def counted(adapter, span):
        lengths.append(play_span(adapter, span))
        return lengths[-1]

    monkeypatch.setattr(Adapter, "play_span", counted)
    return lengths


def round_by_round(monkeypatch):
    monkeypatch.setattr(Agent, "can_play_spans", lambda agent, env: False)


def everything_known(agent, truth):
    parts = [truth.plays, truth.contexts, truth.mask, truth.mean_rewards, agent.estimate(truth.contexts)]
    flat = np.hstack([part.reshape(len(part), -1) for part in parts])
    return flat @ np.cos(np.arange(flat.shape[1]))


def drawn_case(seed):
    rng = np.random.default_rng(seed)

    def one_of(*options):
        return options[rng.integers(len(options))]

    env_id, settings = ENVS[seed % len(ENVS)]
    settings = env_settings(env_id, **settings)
    settings |= one_of({}, {}, {"delay": 3}, {"batch": 9}, {"delay": 270, "batch": 4})
    settings |= one_of({}, {"availability": 0.6})
    horizon = gym.make(env_id, **settings).horizon
    if horizon > 1000:
        horizon = settings["horizon"] = one_of(1, 60, 256, 300, 1100)
    keywords = {
        "horizon": one_of(horizon, horizon, max(horizon - 7, 1)),
        "checkpoints": one_of(1, 7, 1000, "log"),
    }
    if keywords["checkpoints"] != 1000 and one_of(False, True):
        keywords["measures"] = [everything_known, "coverage"]
    return env_id, settings, one_of(None, 1, 2, 9), RULES[seed % len(RULES)], keywords


def outcome_of(case, path):
    """Return the trace, what the env does next, and how the agent goes on from its file."""
    env_id, settings, runs, (name, own), keywords = case
    env = gym.make_vec(env_id, runs, **settings) if runs else gym.make(env_id, **settings)
    agent = agents.make(name, env, seed=5, **own)
    trace = hcsa_gym.run(env, agent, 3, **keywords)
    outcome = {**measures(trace), **trace.scalars, "updates": agent.updates}
    agent.save(path)
    outcome |= {key: array for key, array in agent.saved_arrays().items() if "failure" not in key}
    if keywords.get("horizon", env.horizon) < env.horizon:
        info = env.step(np.zeros(runs or (), int))[4]
        outcome |= {f"next {key}": value for key, value in info.items()}
    loaded, (contexts, info) = agents.load(path), env.reset()
    for t in range(min(12, env.horizon)):
        arms = outcome[f"arms {t}"] = loaded.act(contexts, info.get("action_mask"))
        following, rewards, _, _, following_info = env.step(arms)
        loaded.update(contexts, arms, rewards, info.get("action_mask"))
        contexts, info = following, following_info
    return outcome | {"estimates": loaded.estimate(contexts), "theta": env.theta}


@pytest.mark.parametrize("seed", range(150))
def test_both_paths_give_the_same_bits_and_a_saved_agent_goes_on_alike(seed, tmp_path, monkeypatch, spans):
    case = drawn_case(seed)
    quick = outcome_of(case, tmp_path / "quick.npz")
    played = sum(spans)
    assert played >= case[-1]["horizon"] // 2 or "measures" in case[-1]
    round_by_round(monkeypatch)
    np.testing.assert_equal(quick, outcome_of(case, tmp_path / "slow.npz"))
    assert sum(spans) == played


@pytest.mark.parametrize("late", [{}, {"delay": 1}, {"batch": 2}])
def test_failed_couplings_cost_the_same_rounds_on_both_paths(late, tmp_path, monkeypatch):
    settings = {"arms": "basis", "dim": 2, "horizon": 40} | late
    case = "FixedLinCB-v0", settings, 60, ("hcsa_ts", {"gamma": 0.05, "delta": 0.99}), {}
    quick = outcome_of(case, tmp_path / "quick.npz")
    assert quick["failed_couplings"].sum() > 3
    round_by_round(monkeypatch)
    np.testing.assert_equal(quick, outcome_of(case, tmp_path / "slow.npz"))


@pytest.mark.parametrize("kind", ["gaussian", "bounded", "rademacher", "heavy"])
@pytest.mark.parametrize("late", [{}, {"delay": 2, "availability": 0.5}])
def test_a_comparison_on_one_shared_draw_of_fixed_arms_is_the_same(late, kind, monkeypatch, spans):
    rivals = ["lin_ucb", "lin_ts", "hcsa_ts", "epsilon_greedy"]
    settings = {"horizon": 300, "n_arms": 21, "noise_kind": kind} | late
    quick = hcsa_gym.compare("FixedLinCB-v0", rivals, settings, 3, jobs=1)
    assert sum(spans) > 800
    round_by_round(monkeypatch)
    monkeypatch.setattr("hcsa_gym.envs.fixed.FixedLinCB.repeats_one_round", lambda problem: False)
    assert_same_results(quick, hcsa_gym.compare("FixedLinCB-v0", rivals, settings, 3, jobs=1))


def test_a_search_finds_the_same_worst_case_on_both_paths(monkeypatch, spans):
    def search():
        found = hcsa_gym.worst_case(["lin_ucb"], dim=2, n_arms=3, horizon=40, budget=600, jobs=1)
        return found.summary().to_dict(), str(found)

    quick = search()
    assert sum(spans) > 500
    round_by_round(monkeypatch)
    assert quick == search()


def test_every_agent_that_plays_spans_is_among_the_rules():
    quick = {
        name for name in AGENTS if name not in NEED_AN_EXTRA and vars(agent_class(name)).get("plays_spans")
    }
    assert quick == {name for name, _ in RULES}


def test_the_rule_has_one_definition(monkeypatch, spans):
    def doubled(self, contexts, mask):
        means, widths = self.model.predict(contexts)
        return means + 2 * self.alpha * widths

    env = gym.make("MaskedLinCB-v0", horizon=50)
    expected = hcsa_gym.run(env, agents.make("lin_ucb", env, seed=0, alpha=2), 0).cumulative_regret
    in_its_file = types.FunctionType(doubled.__code__, vars(sys.modules["agents.lin_ucb"]))
    monkeypatch.setattr(agents.LinUCB, "scores", in_its_file)
    edited = hcsa_gym.run(env, agents.make("lin_ucb", env, seed=0), 0).cumulative_regret
    assert (sum(spans), edited.tolist()) == (100, expected.tolist())


def test_anything_else_goes_round_by_round(tmp_path, spans):
    class Mine(agents.LinUCB):
        pass

    def run(env, agent="lin_ucb", **keywords):
        built = agents.make(agent, env, seed=0) if isinstance(agent, str) else agent
        return hcsa_gym.run(env, built, 0, **keywords)

    env = gym.make("MaskedLinCB-v0", horizon=20)
    run(env, Mine(env))
    for settings in ({"discount": 0.9}, {"features": "rbf"}, {"reward_model": "lasso"}):
        run(env, agents.make("greedy", env, **settings))
    run(env, agents.make("lin_ts", env, scale=100, independent=True), log=tmp_path / "log.csv")
    run(env, horizon=30)
    run(gym.Wrapper(env))
    run(gym.make(REACTS, horizon=20))
    run(gym.make_vec("MaskedLinCB-v0", 2, horizon=20, max_episode_steps=5))
    hcsa_gym.compare("MaskedLinCB-v0", ["lin_ucb"], horizon=20, seeds=2, jobs=1, batched=False)
    assert spans == []
    run(env)
    assert sum(spans) == 20


@pytest.mark.parametrize("on_the_class", [False, True])
@pytest.mark.parametrize(
    "path", ["agent.update", "agent.radius", "model.update", "random.best_arms", "env.step"]
)
def test_a_replaced_method_is_called_in_every_round(path, on_the_class, monkeypatch):
    env = gym.make("FixedLinCB-v0", horizon=30)
    agent, calls = agents.make("oful", env), []
    owner_name, name = path.split(".")
    owner = {"agent": agent, "model": agent.model, "random": agent.random, "env": env}[owner_name]
    owner = type(owner) if on_the_class else owner
    original = getattr(owner, name)

    @functools.wraps(original)
    def counted(*arguments):
        calls.append(name)
        return original(*arguments)

    monkeypatch.setattr(owner, name, counted)
    hcsa_gym.run(env, agent, 0)
    assert len(calls) == 30


def test_the_times_say_how_many_rounds_shared_a_call():
    class Mine(agents.LinUCB):
        pass

    results = hcsa_gym.compare(
        "FixedLinCB-v0", {"ours": "lin_ucb", "mine": Mine}, horizon=200, seeds=1, jobs=1
    )
    batches = results.timing().set_index("agent").batch
    assert batches["mine"] == 1 < batches["ours"]


def test_a_vector_env_with_a_limit_is_reset_as_single_envs_are():
    envs = gym.make_vec("MaskedLinCB-v0", 2, horizon=20, max_episode_steps=5)
    env = gym.make("MaskedLinCB-v0", horizon=20, max_episode_steps=5)
    together = hcsa_gym.run(envs, agents.make("lin_ucb", envs, seed=0), 0)
    alone = hcsa_gym.run(env, agents.make("lin_ucb", env, seed=0), 0)
    np.testing.assert_array_equal(together.cumulative_regret[0], alone.cumulative_regret)


class Spike(hcsa_gym.LinearProblem):
    """Its 40th round has a context that is too large to learn, although its mean is not."""

    def contexts(self, rng, rounds):
        return np.where(rounds == 39, 1e150, 1.0)[:, None, None] * rng.normal(size=(len(rounds), 20, 10))

    def means(self, contexts, rounds):
        return np.tanh(contexts[..., 0])


@pytest.mark.parametrize("name", ["lin_ucb", "hcsa_ts"])
def test_errors_are_those_of_single_rounds(name, monkeypatch):
    env = gym.make("MaskedLinCB-v0", horizon=60)
    spike = type(env)(Spike, horizon=60)

    def spoilt():
        agent = agents.make(name, env, seed=0)
        agent.model.coef[:] = np.nan
        return agent

    def messages():
        misfits = [agents.make(name, dim=3), agents.make(name, dim=10, seed=[0, 1]), spoilt()]
        cases = [(spike, agents.make(name, spike, seed=0)), *((env, agent) for agent in misfits)]
        for one_env, agent in cases:
            with pytest.raises(hcsa_gym.AgentError) as caught:
                hcsa_gym.run(one_env, agent, 0)
            yield str(caught.value), agent.updates

    quick = list(messages())
    assert "round 40: act raised ValueError: contexts[0, 0]" in quick[0][0]
    round_by_round(monkeypatch)
    assert quick == list(messages())


def test_a_span_is_cut_to_what_fits_between_two_looks_at_the_keyboard(monkeypatch, spans):
    monkeypatch.setattr(lookahead, "perf_counter", lambda: sum(spans) / 128)  # the seconds of a slow machine
    env = gym.make("MaskedLinCB-v0", horizon=100)
    hcsa_gym.run(env, agents.make("lin_ucb", env), 0)
    assert max(spans) == 6


def test_no_span_takes_a_whole_large_batch_of_rewards(monkeypatch):
    updates, play_span = [], Adapter.play_span

    def noted(adapter, span):
        updates.append(span.arrived[-1])
        return play_span(adapter, span)

    monkeypatch.setattr(Adapter, "play_span", noted)
    env = gym.make("MaskedLinCB-v0", horizon=2100, batch=1000)
    agent = agents.make("lin_ucb", env)
    hcsa_gym.run(env, agent, 0)
    assert (max(updates) <= 100, agent.updates) == (True, 2100)


def test_memory_does_not_grow_with_the_horizon():
    def peak(horizon):
        env = gym.make("FixedLinCB-v0", horizon=horizon, delay=2, dim=2, n_arms=3)
        agent = agents.make("lin_ts", env, seed=0)
        tracemalloc.start()
        hcsa_gym.run(env, agent, 0)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(10)
    assert peak(50_000) - peak(10_000) < 2 * 40_000  # a float for each round would be four times that


def test_an_agent_that_drew_for_more_arms_before_goes_on_alike(monkeypatch):
    def regrets():
        env = gym.make("MaskedLinCB-v0", horizon=500, dim=3, n_arms=4)
        agent = agents.make("hcsa_ts", dim=3, seed=0)
        play(agent, *random_rounds(5, 30, 3))
        return hcsa_gym.run(env, agent, 0).cumulative_regret.tolist()

    quick = regrets()
    round_by_round(monkeypatch)
    assert quick == regrets()


@pytest.mark.parametrize("runs", [None, 2])
def test_an_agent_that_edits_fixed_arms_changes_no_later_round(runs):
    env = gym.make_vec("FixedLinCB-v0", runs) if runs else gym.make("FixedLinCB-v0")
    arms = env.reset(seed=0)[0]
    for _ in range(300):
        contexts, _, _, _, info = env.step(np.zeros(runs or (), int))
        np.testing.assert_array_equal(contexts, arms)
        assert info["mean_rewards"].all()
        contexts[:], info["mean_rewards"][:] = 0, 0
