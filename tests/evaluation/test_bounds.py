"""The confidence bounds against their definitions, solved another way."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from hcsa_gym.offline.evaluation import bounds


def least_mean_directly(values, weights, counts, most_weight, slack):
    """Over the masses of the distinct rows and of the two unseen ones."""
    values, weights, seen = np.append(values, [0, 0]), np.append(weights, [0, most_weight]), len(counts)
    moments = [{"type": "eq", "fun": lambda q: [q.sum() - 1, q @ weights - 1]}]
    solving = {"method": "SLSQP", "bounds": [(1e-12, 1)] * len(values), "tol": 1e-13}

    def fit(masses):
        return counts @ np.log(masses[:seen]) / counts.sum()

    start = np.append(counts, [1, 1]) / (counts.sum() + 2)
    best = optimize.minimize(lambda q: -fit(q), start, constraints=moments, **solving)
    near = {"type": "ineq", "fun": lambda q: fit(q) + best.fun + slack / counts.sum()}
    return optimize.minimize(lambda q: q @ values, best.x, constraints=[*moments, near], **solving).fun


@pytest.mark.parametrize("seed", range(12))
def test_the_likelihood_bound_is_the_least_plausible_mean(seed):
    rng = np.random.default_rng(seed)
    weights, counts = rng.choice([0, 0.5, 1.25, 4], 6), rng.integers(1, 40, 6)
    values, most = weights * rng.choice([0, 0.4, 1], 6), rng.choice([5.0, 30.0])
    found = bounds.likelihood_bound(values.repeat(counts), weights.repeat(counts), most, 1.92)
    assert found == pytest.approx(least_mean_directly(values, weights, counts, most, 1.92), abs=2e-5)


def test_with_equal_weights_it_is_the_likelihood_ratio_bound_of_a_proportion():
    clicks = np.append(np.ones(7), np.zeros(493))

    def drop(rate):
        return stats.binom.logpmf(7, 500, 7 / 500) - stats.binom.logpmf(7, 500, rate) - 1.92

    for most in (1.001, math.inf):
        low = bounds.likelihood_bound(clicks, np.ones(500), most, 1.92)
        assert low == pytest.approx(optimize.brentq(drop, 1e-6, 7 / 500), rel=1e-6)


@pytest.mark.parametrize(("spread", "outlier"), [(0.01, 1), (0.3, 1), (1.5, 1), (0.3, 1e4)])
def test_merging_near_rows_changes_a_bound_by_under_a_hundredth_of_its_margin(spread, outlier, monkeypatch):
    rng = np.random.default_rng(0)
    weights = rng.lognormal(-(spread**2) / 2, spread, 1500)
    weights[0] *= outlier
    values, most = weights * rng.beta(0.3, 2, 1500), 1.5 * weights.max()

    def both():
        by_betting = bounds.betting_bound([bounds.Bet(values, 0, 1)], 0.025)
        return np.array([bounds.likelihood_bound(values, weights, most, 1.92), by_betting])

    merged = both()
    monkeypatch.setattr(bounds, "_binned", lambda *columns: (np.full(1500, 1 / 1500), list(columns)))
    exact = both()
    assert (np.abs(merged - exact) < 0.01 * np.abs(values[1:].mean() - exact)).all()


def test_the_betting_bound_is_where_the_staked_wealth_reaches_40():
    values, sizes = np.append(np.full(30, 10.0), np.zeros(970)), np.geomspace(1e-4, 0.95, 20)[:, None]
    low = bounds.betting_bound([bounds.Bet(values, 0, stake=3), bounds.Bet(values + 2, 2, stake=1)], 0.025)
    plain, shifted = (np.prod(1 - sizes + sizes * (values + at) / (low + at), axis=1).mean() for at in (0, 2))
    assert 0.1 < low < 0.3
    assert 0.75 * plain + 0.25 * shifted == pytest.approx(40)
    assert bounds.betting_bound([bounds.Bet(np.zeros(50), 0, 1)], 0.025) == 0
