"""Fitting corrects for the logging policy where that matters, and only there."""

import numpy as np
import pandas as pd
import pytest

import hcsa_gym
from agents.models.forest_rows import WEIGHT
from hcsa_gym import Policy
from hcsa_gym.offline.policy import corrections
from log_files import COLUMNS, drinks_log
from support import ANY_ARMS


def ramp_up(rows=40_000, seed=0, factor=1):
    """B is worse by 0.02 times the factor. Its chance rises with a sale, which no column shows."""
    rng, is_sale = np.random.default_rng(seed), np.arange(rows) >= rows / 2
    chance_of_b = np.where(is_sale, 0.8, 0.2)
    is_b = rng.random(rows) < chance_of_b
    clicks = rng.random(rows) < factor * (np.where(is_sale, 0.15, 0.05) - 0.02 * is_b)
    columns = {"age": rng.normal(40, 10, rows), "offer": np.where(is_b, "B", "A"), "click": 1 * clicks}
    return pd.DataFrame(columns).assign(p=np.where(is_b, chance_of_b, 1 - chance_of_b))


def shuffled(log):
    """With the order lost, only the propensities can tell of the sale."""
    return log.sample(frac=1, random_state=0, ignore_index=True)


RAMP_UP, STEEP_RAMP_UP = ramp_up(), ramp_up(3000, factor=6)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(ANY_ARMS) - {"uniform", "hcsa_ts_literal"}))
@pytest.mark.parametrize(("order", "cause"), [(pd.DataFrame, "base level"), (shuffled, "logging policy")])
def test_after_a_ramp_up_every_agent_picks_the_better_arm(name, order, cause):
    log = RAMP_UP if name in ("lin_ucb", "hcsa_ts") else STEEP_RAMP_UP
    assert log.groupby("offer").click.mean().idxmax() == "B"
    with pytest.warns(match=f"The fit corrects for the {cause}"):
        policy = Policy.fit(name, order(log), **COLUMNS)
    assert np.mean(policy.choose(log[:200], explore=False) == "A") > 0.75


@pytest.mark.parametrize("shuffle", [True, False])
def test_the_fit_is_the_weighted_mean(shuffle):
    weighted = [np.average(rows.click, weights=1 / rows.p) for _, rows in RAMP_UP.groupby("offer")]
    policy = Policy.fit("greedy", shuffled(RAMP_UP), drop="age", shuffle=shuffle, **COLUMNS)
    np.testing.assert_allclose(policy.agent.estimate([1.0]), weighted, atol=2e-4)
    np.testing.assert_allclose(weighted, [0.1, 0.08], atol=0.008)


@pytest.mark.parametrize("order", [pd.DataFrame, shuffled])
def test_biases_that_cancel_across_segments_are_corrected(order):
    mirrored = ramp_up(seed=1).replace({"offer": {"A": "B", "B": "A"}})
    log = pd.concat([RAMP_UP.assign(segment="north"), mirrored.assign(segment="south")])
    policy = Policy.fit("greedy", order(log), drop="age", **COLUMNS)
    assert policy.choose({"segment": ["north", "south"]}).tolist() == ["A", "B"]


class Means:
    """It has no estimate, so a ridge shows whether it needs the correction."""

    def __init__(self, env, seed=None):
        self.sums, self.counts = np.zeros(2), np.ones(2)

    def act(self, contexts):
        return (self.sums / self.counts).argmax()

    def update(self, contexts, arm, reward):
        self.sums[arm] += reward
        self.counts[arm] += 1


@pytest.mark.parametrize("seed", range(3))
def test_the_last_rows_of_a_corrected_fit_are_typical(seed, monkeypatch):
    """An agent that descends a gradient leans on them. A shuffle would be off by about 12 rows."""
    train, are_high = corrections.trained, []

    def watched(adapter, rounds, examples, progress):
        arms, rewards = examples.arms, examples.rewards
        are_high.append(rewards > (np.bincount(arms, rewards) / np.bincount(arms))[arms])
        return train(adapter, rounds, examples, progress)

    monkeypatch.setattr(corrections, "trained", watched)
    with pytest.warns(match="base level"):
        Policy.fit("greedy", STEEP_RAMP_UP, seed=seed, **COLUMNS)
    assert are_high[-1][-1000:].sum() == pytest.approx(1000 * are_high[-1].mean(), abs=3)


@pytest.mark.filterwarnings("ignore:.*adaptive=True")
@pytest.mark.parametrize("order", [pd.DataFrame, shuffled])
def test_agents_that_evaluate_trains_are_corrected_too(order):
    table = hcsa_gym.evaluate(
        order(STEEP_RAMP_UP), ["arm:A", "greedy", Means], drop="age", folds=2, **COLUMNS
    )
    np.testing.assert_allclose(table.value[table.estimator == "ips"], table.value[0])


@pytest.mark.parametrize("seed", range(3))
def test_nothing_is_lost_where_the_features_explain_the_logger(seed):
    log = drinks_log(3000, (0.05, 0.15, 0.8), seed)
    corrected = Policy.fit("lin_ucb", log, **COLUMNS)
    plain = Policy.fit("lin_ucb", log, action="offer", reward="click", drop="p")
    np.testing.assert_array_equal(corrected.agent.model.coef, plain.agent.model.coef)


def test_a_line_through_click_rates_is_not_taken_for_confounding():
    rng = np.random.default_rng(0)
    age = rng.normal(size=20_000)
    is_b = rng.random(20_000) < np.where(age > 0, 0.95, 0.05)
    clicks = rng.random(20_000) < 1 / (1 + np.exp(2 - np.where(is_b, age, -age)))
    log = pd.DataFrame(
        {"age": age, "offer": is_b, "click": clicks, "p": np.where(is_b == (age > 0), 0.95, 0.05)}
    )
    assert Policy.fit("greedy", log, **COLUMNS).agent.updates == 20_000


def test_rows_that_are_repeated_for_weight_do_not_pass_for_skill():
    """The age says nothing, so a forest can only remember rows; and a wild reward cannot confirm itself."""
    log = shuffled(STEEP_RAMP_UP).astype({"click": float})
    log.loc[log.query("offer == 'A' and p < 0.5").index[0], "click"] = -25.0
    agent = Policy.fit("auto", log, **COLUMNS).agent
    assert agent.model.stack.error > 0.49  # a click's deviation is 0.5; scoring the repeats gives 0.47
    assert not agent.model.is_repeat
    assert (agent.model.forest.rows.of(0)[1][:, WEIGHT] == 0).sum() >= 2
