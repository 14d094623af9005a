"""Each agent against a slow, literal version of its formulae."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from slow_ridge import D, K, SlowRidge, beside_slow_ridge

import agents
from agents._core.probabilities import win_probabilities
from agents.ids import best_mixtures
from support import play, random_rounds

ALL = np.ones((1, K), bool)


@pytest.mark.parametrize(
    ("name", "settings", "alpha"),
    [
        ("greedy", {}, lambda ridge: 0),
        ("lin_ucb", {"alpha": 0.7}, lambda ridge: 0.7),
        ("oful", {"sigma": 0.3, "norm_bound": 2, "delta": 0.1}, lambda ridge: ridge.radius(0.3, 2, 0.1, 2)),
    ],
)
def test_upper_bounds(name, settings, alpha):
    agent = agents.make(name, dim=D, seed=0, ridge=2, **settings)
    for contexts, ridge in beside_slow_ridge(agent, 2):
        means, widths = ridge.predict(contexts)
        np.testing.assert_allclose(agent.scores(contexts[None], ALL)[0], means + alpha(ridge) * widths)
        assert agent.act(contexts) == np.argmax(means + alpha(ridge) * widths)


def test_independent_thompson_draws_are_uncorrelated():
    agent = agents.make("lin_ts", dim=1, seed=range(4000), independent=True, scale=2)
    draws = agent.scores(np.ones((4000, 2, 1)), np.ones((4000, 2), bool))
    np.testing.assert_allclose(np.cov(draws.T), 4 * np.eye(2), atol=0.3)


def test_ts_ucb_counts_widths_below_the_sampled_optimum():
    agent = agents.make("ts_ucb", dim=2, seed=0, samples=10_000, ridge=4)
    optimum = 0.5 / math.sqrt(math.pi)  # the mean of the larger of two N(0, 1/4)
    scores = agent.scores(np.array([[[1.0, 0], [0, 1], [0.5, 0.5]]]), np.ones((1, 3), bool))
    np.testing.assert_allclose(-scores[0], optimum / np.array([0.5, 0.5, 0.125**0.5]), rtol=0.05)


@pytest.mark.parametrize("version", [1, 3])
def test_lin_imed(version):
    agent = agents.make("lin_imed", dim=D, seed=0, version=version, alpha=0.02)
    for contexts, ridge in beside_slow_ridge(agent):
        means, widths = ridge.predict(contexts)
        g = (0.02 * ridge.radius() * widths) ** 2
        values = means + np.sqrt(g) * (version == 3)
        gaps = values.max() - values
        indices = [gap**2 / own - math.log(own) for gap, own in zip(gaps, g, strict=True)]
        if version == 3:
            indices[values.argmax()] = min(math.log(30 / gaps.max() ** 2), -math.log(g[values.argmax()]))
        np.testing.assert_allclose(-agent.scores(contexts[None], ALL)[0], indices)


def least_ratio(gaps, information):
    p = np.linspace(0, 1, 2001)[:, None, None]
    return (
        ((1 - p) * gaps[:, None] + p * gaps) ** 2 / ((1 - p) * information[:, None] + p * information)
    ).min()


def test_ids_finds_the_best_of_all_mixtures():
    rng, mixed = np.random.default_rng(0), 0
    for _ in range(100):
        gaps = rng.random(6) + 0.01
        information = gaps**2 * (0.5 + rng.random(6))
        chances = best_mixtures(gaps[None], information[None], np.ones((1, 6), bool))[0]
        mixed += np.count_nonzero(chances) == 2
        assert chances.sum() == pytest.approx(1)
        ratio = (chances @ gaps) ** 2 / (chances @ information)
        assert ratio == pytest.approx(least_ratio(gaps, information), rel=1e-3)
    assert mixed > 50


@pytest.mark.parametrize(
    "name", ["ids", "oful", "rs_oful", "cw_oful", "ts_mr", "ts_ucb", "lin_med", "lin_imed", "sup_lin_ucb"]
)
def test_a_best_arm_at_the_origin_is_played_although_it_teaches_nothing(name):
    agent, contexts = agents.make(name, dim=1, horizon=2000, seed=0), np.array([[1.0], [0.0]])
    arms = play(agent, np.tile(contexts, (1000, 1, 1)), np.tile([-2.0, 0.0], (1000, 1)))
    assert np.mean(arms[500:]) > 0.9


def test_ids_uses_its_gaps_and_information():
    agent = agents.make("ids", dim=D, seed=0, alpha=0.2)
    for contexts, ridge in beside_slow_ridge(agent):
        means, widths = ridge.predict(contexts)
        gaps, information = max(means + 0.2 * ridge.radius() * widths) - means, np.log(1 + widths**2)
        chances = agent._probabilities(contexts[None], ALL)[0]  # noqa: SLF001 (the formula under test)
        ratio = (chances @ gaps) ** 2 / (chances @ information)
        assert ratio == pytest.approx(least_ratio(gaps, information), rel=1e-3)


@pytest.mark.parametrize(("decay", "chance"), [(0, 0.6), (0.5, 0.3)])
def test_epsilon_greedy_by_hand(decay, chance):
    agent = agents.make("epsilon_greedy", dim=1, seed=range(6000), epsilon=0.6, decay=decay)
    for _ in range(3):
        agent.update(np.ones((6000, 1, 1)), [0] * 6000, [1.0] * 6000)
    arms = agent.act(np.tile([[0.6], [1.0], [-1.0], [2.0]], (6000, 1, 1)), np.tile([1, 1, 1, 0], (6000, 1)))
    assert (
        stats.chisquare(np.bincount(arms), 2000 * chance + 6000 * (1 - chance) * np.eye(3)[1]).pvalue > 1e-3
    )


def test_square_cb_by_hand():
    agent = agents.make("square_cb", dim=1, seed=range(6000))
    for _ in range(3):
        agent.update(np.ones((6000, 1, 1)), [0] * 6000, [1.0] * 6000)
    # The estimate is 3/4 and gamma is 10 sqrt(4), so the gaps 0.3 and 0.75 give 1/9 and 1/18.
    arms = agent.act(np.tile([[0.6], [1.0], [0.0]], (6000, 1, 1)))
    assert stats.chisquare(np.bincount(arms), 6000 * np.array([1 / 9, 15 / 18, 1 / 18])).pvalue > 1e-3


def slow_wins(means, deviations):
    z, wins = np.linspace(-8, 8, 8001), []
    for k in range(len(means)):
        others = np.arange(len(means)) != k
        below = stats.norm.cdf((means[k] - means[others] + deviations[k] * z[:, None]) / deviations[others])
        wins.append(integrate.trapezoid(stats.norm.pdf(z) * below.prod(axis=1), z))
    return np.array(wins)


@pytest.mark.parametrize("n_arms", [2, 7, 40])
def test_win_probabilities_equal_the_integral(n_arms):
    rng = np.random.default_rng(n_arms)
    means, deviations = rng.normal(size=n_arms) / 3, 10 ** rng.uniform(-2, 0, n_arms)
    found = win_probabilities(means[None], deviations[None], np.ones((1, n_arms), bool))[0]
    np.testing.assert_allclose(found, slow_wins(means, deviations), atol=2e-5)


def test_scores_with_no_spread_share_what_is_left():
    found = win_probabilities(np.array([[0, 0, -1, 1.0]]), np.array([[0, 0, 0, 1.0]]), np.ones((1, 4), bool))
    below = stats.norm.cdf(-1)
    np.testing.assert_allclose(found[0], [below / 2, below / 2, 0, 1 - below], atol=1e-5)


def test_dr_ts():
    agent, reference = agents.make("dr_ts", dim=D, seed=0), SlowRidge()
    gram, moment, gamma = np.zeros((D, D)), np.zeros(D), 1 / (K + 1)
    v = (2 * math.log(K / (1 - gamma * K))) ** -0.5
    for t, (contexts, rewards) in enumerate(zip(*random_rounds(40, K, D), strict=True), 1):
        inverse = np.linalg.inv(gram + math.sqrt(max(t - 1, 1)) * np.eye(D))
        means = contexts @ inverse @ moment
        wins = slow_wins(means, v * np.sqrt(np.diag(contexts @ inverse @ contexts.T)))
        q, m = wins[wins > gamma].sum(), math.log(t**2 / 0.05) / math.log(1 / (1 - gamma))
        miss = max(1 - q, 0)
        chances = np.where(wins > gamma, wins * (1 - miss**m) / q, wins * miss ** (m - 1))
        np.testing.assert_allclose(agent.estimate(contexts), means, atol=1e-4)
        found = agent._probabilities(contexts[None], ALL)[0]  # noqa: SLF001 (the formula under test)
        np.testing.assert_allclose(found, chances, atol=1e-3)
        arm = agent.act(contexts)
        agent.update(contexts, arm, rewards[arm])
        pseudo = reference.predict(contexts)[0]
        pseudo[arm] += (rewards[arm] - pseudo[arm]) / chances[arm]
        gram, moment = gram + contexts.T @ contexts, moment + contexts.T @ pseudo
        reference.add(contexts[arm], rewards[arm])


def test_dr_ts_plays_arms_as_often_as_redrawing_would():
    deviations, rng = np.array([1.0, 0.6, 0.15, 0.1]), np.random.default_rng(0)
    accepted = slow_wins(np.zeros(4), deviations) > 1 / 5
    assert 0 < accepted.sum() < 4
    winners = (deviations * rng.normal(size=(60_000, 4))).argmax(axis=1)
    expected = np.bincount(winners[accepted[winners]], minlength=4) / accepted[winners].sum()
    arms = agents.make("dr_ts", dim=1, seed=range(4000)).act(np.tile(deviations[:, None], (4000, 1, 1)))
    np.testing.assert_allclose(np.bincount(arms, minlength=4) / 4000, expected, atol=0.03)


@pytest.mark.parametrize("p", [0.2, 1])
def test_hyran(p):
    agent, coins = (agents.make("hyran", dim=D, seed=0, p=p) for _ in range(2))
    v, z, imputation = np.eye(D), np.zeros(D), np.zeros(D)
    for t, (contexts, rewards) in enumerate(zip(*random_rounds(80, K, D), strict=True), 1):
        means = contexts @ np.linalg.solve(v + 2 * D * math.log(t + 1) * np.eye(D), z)
        np.testing.assert_allclose(agent.estimate(contexts), means, atol=1e-10)
        arm = agent.act(contexts)
        assert means[arm] == means.max()
        agent.update(contexts, arm, rewards[arm])
        if coins.random.uniform(1).item() < p:
            pseudo = contexts @ imputation
            pseudo[arm] += (rewards[arm] - pseudo[arm]) / p
            v, z = v + contexts.T @ contexts, z + contexts.T @ pseudo
        else:
            v, z = v + np.outer(contexts[arm], contexts[arm]), z + contexts[arm] * rewards[arm]
        imputation = np.linalg.solve(v + math.sqrt(t) * np.eye(D), z)


@pytest.mark.parametrize("acts", [True, False])
def test_sup_lin_ucb(acts):
    horizon, alpha, stops = 600, 0.15, set()
    agent = agents.make("sup_lin_ucb", dim=D, seed=0, horizon=horizon, alpha=alpha)
    levels = [SlowRidge() for _ in range(math.floor(math.log(horizon)) + 1)]
    for contexts, rewards in zip(*random_rounds(horizon, K, D), strict=True):
        active = np.arange(K)
        for s, ridge in enumerate(levels, 1):
            means, widths = ridge.predict(contexts[active])
            u = alpha * widths
            if (u <= horizon**-0.5).all():
                arm = active[np.argmax(means + u)]
                stops.add(0)
                break
            if (u > 2.0**-s).any():
                arm = active[np.argmax(u)]
                ridge.add(contexts[arm], rewards[arm])
                stops.add(s)
                break
            active = active[means + u >= max(means + u) - 2.0 ** (1 - s)]
        assert not acts or agent.act(contexts) == arm
        agent.update(contexts, arm, rewards[arm])
    assert stops >= {0, 2, 3, 4}
    for ours, slow in zip(agent.levels, levels, strict=True):
        np.testing.assert_allclose(ours.means(np.eye(D)[None])[0], slow.predict(np.eye(D))[0], atol=1e-10)
