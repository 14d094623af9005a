"""The parts of auto's model, each against a direct computation."""

import numpy as np
import pytest
from scipy import optimize

from agents.models.ensemble.features import FeatureUnits
from agents.models.ensemble.model import Ensemble
from agents.models.ensemble.rewards import RewardRange
from agents.models.ensemble.stacking import Stack
from agents.models.evidence import EvidenceRidge, Prior
from support import built, random_rounds

ONE_ROW = np.ones((1, 1), bool)


def observed(rows, whitens):
    units = FeatureUnits(1, rows.shape[1], whitens)
    for row in rows:
        units.of(row[None, None], ONE_ROW, observes=True)
    return units, units.revise(0, rows)[0]


def test_a_features_unit_is_its_size_where_it_is_not_zero():
    rows = np.array([[3.0, 0, 7, 0], [-4, 0, 7, 0], [0, 1e6, 7, 0]])
    units, features = observed(rows, whitens=False)
    np.testing.assert_allclose(features, rows / [12.5**0.5, 1e6, 7, 1])
    assert units.has_intercept(0)
    assert not observed(rows[:, [0, 1, 3]], whitens=False)[0].has_intercept(0)


def test_whitening_is_by_the_shrunk_second_moments():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(50, 1)) + 0.3 * rng.normal(size=(50, 11))
    units, features = observed(rows, whitens=True)
    scaled = rows / np.sqrt(np.mean(rows**2, axis=0))
    moments = scaled.T @ scaled / 50
    squares = np.trace(moments @ moments)
    shrinkage = (squares + 11**2) / (51 * (squares - 11))
    inverse = np.linalg.inv((1 - shrinkage) * moments + shrinkage * np.eye(11))
    np.testing.assert_allclose(features @ features.T, scaled @ inverse @ scaled.T)
    np.testing.assert_allclose(units.of(rows[None, :1], ONE_ROW)[0], features[:1])


@pytest.mark.parametrize(("reward", "weight"), [(3.9, 1), (4.1, 0), (-2.9, 1), (-3.1, 0)])
def test_in_round_100_a_reward_is_wild_three_spans_out(reward, weight):
    rewards = RewardRange(1)
    for rounds in range(1, 100):
        rewards.observe(np.array([rounds % 2.0]), rounds)
    weights, revised = rewards.observe(np.array([reward]), 100)
    assert (weights.tolist(), revised) == ([weight], [])


@pytest.mark.parametrize(("is_per_arm", "to_equal", "to_linear"), [(True, 2, 0), (False, 0, 4)])
@pytest.mark.parametrize("deviations", [(1, 0.8, 0.6), (1, 3, 0.5), (0.5, 2, 2)])
def test_the_weights_minimise_the_stated_cost(is_per_arm, to_equal, to_linear, deviations):
    rng, stack = np.random.default_rng(0), Stack(np.zeros((1, 1 + is_per_arm)), longest_rest=1000)
    errors = rng.normal(size=(90, 1)) + deviations * rng.normal(size=(90, 3))
    for rounds, row in enumerate(errors, 1):
        linear_weight = stack.weights[0, 0]
        stack.score(row[:, None].copy(), np.zeros(1), np.ones(1), RewardRange(1), np.zeros(1, bool), rounds)
    fading = 0.998 ** np.arange(90)[::-1]
    unit = np.average(errors[:, 0] ** 2, weights=fading)
    noises = np.minimum(abs(errors), abs(errors[:, :1]))
    standard_errors = np.sqrt(fading**2 @ (noises * (errors - errors[:, :1])) ** 2)
    tolls = 2 * linear_weight**2 * standard_errors

    def cost(w):
        return fading @ (errors @ w) ** 2 + 2 * tolls @ w + unit * (to_equal * w @ w + to_linear * (1 - w[0]))

    simplex = {"bounds": [(0, 1)] * 3, "constraints": {"type": "eq", "fun": lambda w: w.sum() - 1}}
    best = optimize.minimize(cost, np.full(3, 1 / 3), **simplex).x
    np.testing.assert_allclose(stack.weights[:, 0], best, atol=0.005)
    assert stack.error[0] ** 2 == pytest.approx(np.average((errors @ best) ** 2, weights=fading), rel=0.005)


@pytest.mark.parametrize("rows", [3, 200])  # by rank-one updates, and by factoring
def test_relearning_is_a_direct_solve(rows):
    rng = np.random.default_rng(rows)
    model = built(EvidenceRidge(prior=Prior(1.0, 1.0, 1.0, 1.0), discount=0.99), 30, blocks=2, learners=2)
    model.rounds = float(rows)
    x, blocks, y, weights = rng.normal(size=(rows, 30)), np.arange(rows) % 2, *rng.random((2, rows))
    penalty = model.relearn(1, (x, blocks, y, weights))
    weighted = x.T * weights * (blocks == 0) * 0.99 ** np.arange(rows)[::-1]
    inverse = np.linalg.inv(weighted @ x + penalty * np.eye(30))
    means, widths = model.predict(np.stack([x[:1], x[:1]]))
    assert means[1, 0] == pytest.approx(x[0] @ inverse @ weighted @ y)
    assert widths[1, 0] ** 2 == pytest.approx(x[0] @ inverse @ x[0])
    assert not means[0].any()


@pytest.mark.parametrize("multiple", [0.05, 0.5, 5])
def test_skipping_widths_leaves_the_best_arm_as_it_is(multiple):
    rng, model, skipped = np.random.default_rng(0), built(Ensemble(), 3, blocks=6), 0
    for offered, paid in zip(*random_rounds(150, 6, 3, per_arm=True), strict=True):
        mask, arm = rng.random((1, 6)) < 0.7, rng.integers(6, size=1)
        model.update(offered, arm, paid[arm])
        mask[0, arm], whole, found = True, np.zeros((1, 6)), np.zeros((1, 6))
        doubts = multiple * rng.random((1, 6)) / 10
        for scores, available in ((whole, None), (found, mask)):
            bonuses, of_widths = doubts.copy(), np.full(1, float(multiple))
            model.smooth.add_to(scores, offered[None, None], available, np.ones(1), of_widths, bonuses)
            scores += bonuses
        assert found[mask].argmax() == whole[mask].argmax()
        skipped += np.count_nonzero(found[mask] < whole[mask] - 1e-9)
    assert skipped or multiple == 5
