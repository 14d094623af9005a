"""HCSA+TS's direct rivals, against slow, literal versions of their formulae."""

import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize, stats
from slow_ridge import D, K, SlowRidge, beside_slow_ridge, widths_under

import agents
import hcsa_gym
from agents._core.design import optimal_design
from agents.common import AGENTS, agent_class
from support import ROOT, play, random_rounds

ALL = np.ones((1, K), bool)


def made(name, seed=0, **settings):
    return agents.make(name, seed=seed, dim=D, n_arms=K, **settings)


def final_regrets(name, env_id, seeds, problem, **settings):
    envs = gym.make_vec(env_id, seeds, **problem)
    trace = hcsa_gym.run(envs, agents.make(name, envs, seed=0, **settings), seed=0, checkpoints=1)
    return trace.cumulative_regret[:, -1], {name: values.mean() for name, values in trace.scalars.items()}


def agrees(regrets, reference, its_error):
    return abs(regrets.mean() - reference) < 2.5 * math.hypot(stats.sem(regrets), its_error)


@pytest.mark.parametrize("per_arm", [False, True])
def test_every_linear_model_gives_the_estimate_and_the_matrix_of_its_means_and_widths(per_arm):
    contexts, rewards = random_rounds(30, 4, D, per_arm)
    arms = np.broadcast_to(contexts[0], (4, D))
    checked = []
    for name in agents.names():
        if agent_class(name).needs_fixed_arms:
            continue
        agent = agents.make(name, seed=0, dim=D, n_arms=4, per_arm=per_arm)
        if not hasattr(agent.model, "gram_matrix"):
            continue
        play(agent, contexts, rewards.clip(0, 1))
        theta, gram = agent.model.estimated_theta(), agent.model.gram_matrix()
        assert (theta.shape, gram.shape) == (((1, 4, D), (1, 4, D, D)) if per_arm else ((1, D), (1, D, D)))
        if "logistic" not in name:
            widths = np.sqrt((arms * np.linalg.solve(gram[0], arms[..., None])[..., 0]).sum(axis=1))
            np.testing.assert_allclose((arms * theta[0]).sum(axis=1), agent.estimate(contexts[0]), atol=1e-9)
            np.testing.assert_allclose(widths, agent.uncertainty(contexts[0]))
        checked.append(name)
    assert {"hcsa_ts", "hcsa_ts_literal", "oful", "cw_oful", "coverage_ucb"} <= set(checked) <= set(AGENTS)


@pytest.mark.parametrize("signed", [False, True])
def test_rand_ucb(signed):
    agent, twin = made("rand_ucb", alpha=0.7, signed=signed), made("rand_ucb")
    levels = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    levels = levels if signed else np.abs(levels)
    for contexts, ridge in beside_slow_ridge(agent, rounds=25):
        means, widths = ridge.means(contexts), ridge.widths(contexts)
        winners = (means + 0.7 * levels[:, None] * widths).argmax(axis=1)
        expected = np.bincount(winners, minlength=K) / len(levels)
        np.testing.assert_allclose(agent.probabilities(contexts), expected, atol=2e-4)
    twin.random.start([7])
    agent.random.start([7])
    level = twin.random.normal(1).item()
    expected = ridge.means(contexts) + 0.7 * (level if signed else abs(level)) * ridge.widths(contexts)
    np.testing.assert_allclose(agent.scores(contexts[None], ALL)[0], expected)


@pytest.mark.parametrize(("greedy", "threshold"), [(False, 7.0), (True, 2.5)])
def test_ts_mr(greedy, threshold):
    agent, inflation, kinds = made("ts_mr", greedy=greedy, threshold=threshold), 1 - greedy, set()
    for contexts, ridge in beside_slow_ridge(agent):
        means, widths, beta = ridge.means(contexts), ridge.widths(contexts), ridge.radius()
        best, played = (
            widths[means + b * widths >= max(means - b * widths)] for b in (beta, inflation * beta)
        )
        is_safe = (1 + inflation) * (1 + best.max() / played.min()) < threshold
        kinds.add(is_safe)
        mark = agent.random.mark()
        normals = agent.random.normal(D)[0].copy()
        agent.random.rewind(mark)
        draws = means + inflation * contexts @ np.linalg.inv(np.linalg.cholesky(ridge.matrix)).T @ normals
        np.testing.assert_allclose(
            agent.scores(contexts[None], ALL)[0], draws if is_safe else means + beta * widths
        )
    assert kinds == {False, True}


def test_each_member_of_an_ensemble_is_a_ridge_on_its_own_perturbed_data():
    agent = made("ensemble_sampling", members=4, scale=0.5, ridge=2.0)
    members = [SlowRidge(2.0) for _ in range(4)]
    for member, prior in zip(members, agent.perturbations[0, 0], strict=True):
        member.moment = 0.5 * prior
    for t, (contexts, rewards) in enumerate(zip(*random_rounds(30, K, D), strict=True)):
        winners = [member.means(contexts).argmax() for member in members]
        np.testing.assert_allclose(agent.probabilities(contexts), np.bincount(winners, minlength=K) / 4)
        mark = agent.random.mark()
        noises = agent.random.normal(4)[0].copy()
        agent.random.rewind(mark)
        agent.update(contexts, t % K, rewards[t % K])
        for member, noise in zip(members, noises, strict=True):
            member.add(contexts[t % K], rewards[t % K] + 0.5 * noise)


def test_a_large_ensemble_has_the_law_of_lin_ts():
    ensemble, sampler = made("ensemble_sampling", members=4000, ridge=3.0), made("lin_ts", ridge=3.0)
    contexts, rewards = random_rounds(12, K, D)
    for t in range(len(contexts)):
        for agent in (ensemble, sampler):
            agent.update(contexts[t], t % K, rewards[t, t % K])
    np.testing.assert_allclose(
        ensemble.probabilities(contexts[0]), sampler.probabilities(contexts[0]), atol=0.025
    )


def test_lin_med():
    agent = made("lin_med", best_share=0.5, design_share=0.25)
    for contexts, ridge in beside_slow_ridge(agent):
        means = ridge.means(contexts)
        best = means.argmax()
        distances = ridge.widths(contexts - contexts[best]) + (np.arange(K) == best)
        weights = np.exp(-(((means[best] - means) / (ridge.radius() * distances)) ** 2))
        design = optimal_design(np.sqrt(weights)[:, None] * contexts, 1.0)[0]
        base = 0.5 * (np.arange(K) == best) + 0.25 * design + 0.25 / K
        np.testing.assert_allclose(agent.probabilities(contexts), base * weights / (base @ weights))
    with pytest.raises(ValueError, match="must add up to at most 1"):
        made("lin_med", best_share=0.99)


def test_lin_med_with_a_parameter_for_each_arm_plays_as_on_block_contexts():
    own, blocks = agents.make("lin_med", dim=D, n_arms=K, per_arm=True), agents.make("lin_med", dim=K * D)
    for t, (context, rewards) in enumerate(zip(*random_rounds(40, K, D, per_arm=True), strict=True)):
        own.update(context, t % K, rewards[t % K])
        blocks.update(np.kron(np.eye(K), context), t % K, rewards[t % K])
    np.testing.assert_allclose(own.probabilities(context), blocks.probabilities(np.kron(np.eye(K), context)))


@pytest.mark.parametrize(("count", "dim", "span"), [(3, 2, 2), (12, 4, 4), (9, 5, 2), (4, 3, 1), (2, 6, 2)])
def test_a_design_reaches_the_bound_of_kiefer_and_wolfowitz(count, dim, span):
    rng = np.random.default_rng(count)
    coordinates = rng.normal(size=(count, span))
    arms = coordinates @ rng.normal(size=(span, dim))
    shares, leverage = optimal_design(arms, 1e-3)
    matrix = coordinates.T * shares @ coordinates
    assert leverage == pytest.approx(widths_under(matrix, coordinates).max() ** 2)
    assert span - 1e-9 <= leverage <= 1.001 * span + 1e-9

    def loss(logits):
        return -np.linalg.slogdet(coordinates.T * np.exp(logits - np.logaddexp.reduce(logits)) @ coordinates)[
            1
        ]

    assert -np.linalg.slogdet(matrix)[1] < optimize.minimize(loss, np.zeros(count)).fun + 2e-3 * span


def test_phased_elimination_by_hand():
    # On a basis the design is even and g = d, so an arm has 2 N / d pulls: N is 16, and then 64.
    agent, means = agents.make("phased_elimination", dim=3, n_arms=3, horizon=256, alpha=0.25), [1, 0.5, 0.1]
    # The gap for dropping is 0.5 sqrt(3 log(3 * 256^2) / N): 0.76, and then 0.38. With two arms left, g = 2.
    arms = play(agent, np.tile(np.eye(3), (256, 1, 1)), np.tile(means, (256, 1)))
    assert arms == [0] * 11 + [1] * 11 + [2] * 11 + [0] * 43 + [1] * 43 + [0] * 137
    assert agent.logged_scalars() == {"phase": [3], "arms_left": [1]}


def test_phased_elimination_refuses_arms_that_change():
    agents.check_agent("phased_elimination")
    for env_id, settings in (
        ("MaskedLinCB-v0", {}),
        ("FixedLinCB-v0", {"availability": 0.5}),
        ("PerArmLinCB-v0", {}),
    ):
        env = gym.make(env_id, horizon=20, **settings)
        with pytest.raises((ValueError, hcsa_gym.AgentError), match="needs the same arms in every round"):
            hcsa_gym.run(env, agents.make("phased_elimination", env), seed=0)


@pytest.mark.parametrize("radius_of", ["oful", "ren"])
def test_rs_oful(radius_of):
    agent, kept, switches = made("rs_oful", growth=0.7, radius_of=radius_of), SlowRidge(), 0
    radius = kept.radius() if radius_of == "oful" else 0
    for t, (contexts, ridge) in enumerate(beside_slow_ridge(agent), 1):
        if np.linalg.det(ridge.matrix) > 1.7 * np.linalg.det(kept.matrix):
            kept.matrix, kept.moment, switches = ridge.matrix, ridge.moment, switches + 1
            radius = kept.radius() if radius_of == "oful" else math.sqrt(128 * D * math.log(t))
        expected = kept.means(contexts) + radius * kept.widths(contexts)
        np.testing.assert_allclose(agent.scores(contexts[None], ALL)[0], expected)
        assert agent.logged_scalars()["switches"] == switches
    assert 5 < switches < 20
    with pytest.raises(ValueError, match="det A stops growing"):
        made("rs_oful", discount=0.9)


def test_cw_oful():
    agent, ridge, weights = made("cw_oful", alpha=1.5, threshold=0.4), SlowRidge(), []
    for contexts, rewards in zip(*random_rounds(80, K, D), strict=True):
        widths = ridge.widths(contexts)
        arm = agent.act(contexts)
        assert arm == (ridge.means(contexts) + 1.5 * widths).argmax()
        agent.update(contexts, arm, rewards[arm])
        weights.append(min(1, 0.4 / widths[arm]))
        ridge.add(contexts[arm], rewards[arm], weights[-1])
    np.testing.assert_allclose(agent.model.gram_matrix()[0], ridge.matrix)
    assert min(weights) < 0.5 < 1 == max(weights)


@pytest.mark.slow
def test_the_figures_of_ren_jin_and_xus_own_code():
    problem = {"arms": "end_of_optimism", "gap": 0.01, "horizon": 10_000}
    regrets, scalars = final_regrets("phased_elimination", "FixedLinCB-v0", 30, problem)
    assert agrees(regrets, 1102, 33)
    assert scalars["phase"] == 4
    regrets, scalars = final_regrets("rs_oful", "FixedLinCB-v0", 30, problem, radius_of="ren")
    assert agrees(regrets, 1075, 23)
    assert scalars["switches"] + 1 == pytest.approx(36, abs=1)


@pytest.mark.slow
def test_rand_ucb_on_bernoulli_arms_agrees_with_a_plain_implementation():
    problem = {
        "arms": "basis",
        "theta": [0.5, 0.45, 0.4, 0.3, 0.2],
        "noise_kind": "bernoulli",
        "horizon": 3000,
    }
    assert agrees(
        final_regrets("rand_ucb", "FixedLinCB-v0", 400, problem, alpha=0.419, ridge=2.5e-5)[0], 43, 1
    )


def test_the_manual_says_which_models_each_rule_takes():
    page = (ROOT / "docs/reference/models.md").read_text()
    table = page.partition("| Rule |")[2].partition("\n\n")[0]
    rules = [name for name in AGENTS if "reward_model" in agent_class(name).optional_settings]
    assert [name for name in rules if f"`{name}`" not in table] == []


@pytest.mark.parametrize("dim", [1, 2, 9])
def test_growth_by_exactly_the_factor_is_no_switch(dim):
    agent, switched_at = agents.make("rs_oful", dim=dim, seed=0, growth=0.5), []
    for determinant in range(2, 42):  # that of A, after each further play of one basis arm
        agent.update(np.eye(dim), 0, 0.0)
        if agent.switches[0] > len(switched_at):
            switched_at.append(determinant)
    assert switched_at == [2, 4, 7, 11, 17, 26, 40]
