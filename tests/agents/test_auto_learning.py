"""``auto`` learns from all its rows, follows a late change, and does not fit noise."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import ExtraTreesClassifier

import agents
import hcsa_gym
from agents.models.forest import Forest


@pytest.fixture
def small_forest(monkeypatch):
    monkeypatch.setattr("agents.models.ensemble.model.Forest", lambda: Forest(max_rows=800, trees=8))


def contexts_with_intercept(rng, *shape):
    contexts = rng.normal(size=shape)
    contexts[..., -1] = 1
    return contexts


@pytest.mark.parametrize("per_arm", [True, False])
def test_an_arm_whose_rows_are_old_keeps_its_estimate(small_forest, per_arm):
    rng, agent = np.random.default_rng(0), agents.make("auto", dim=4, n_arms=3, per_arm=per_arm, seed=0)
    for t, x in enumerate(contexts_with_intercept(rng, 2000, 4)):
        arm = 0 if t < 100 else 1 + t % 2
        offered = x if per_arm else np.column_stack([np.eye(3), np.full(3, x[0])])
        agent.update(offered, arm, (np.sign(x[0] * (1.5 - arm)) if arm else 1.5) + 0.05 * rng.normal())
    assert agent.leader == "forest"
    assert agent.estimate(offered)[0] == pytest.approx(1.5, abs=0.15)


@pytest.mark.parametrize(("agent", "rows"), [("auto", 2000), ("greedy:reward_model=forest", 10_000)])
def test_it_learns_a_table_of_many_classes_as_well_as_extra_trees(agent, rows):
    """The table has more pairs of a row and an arm than the forest has rows."""
    rng = np.random.default_rng(0)
    centres, x = rng.random((400, 4)), rng.random((rows + 2000, 4))
    labels = np.char.add(
        "c", (np.argmin(np.sum(centres**2, axis=1) - 2 * x @ centres.T, axis=1) % 20).astype(str)
    )
    table = pd.DataFrame(x).add_prefix("x")
    policy = hcsa_gym.Policy.fit(agent, table[:rows].assign(label=labels[:rows]), label="label")
    theirs = (
        ExtraTreesClassifier(32, random_state=0).fit(x[:rows], labels[:rows]).score(x[rows:], labels[rows:])
    )
    assert np.mean(policy.choose(table[rows:], explore=False) == labels[rows:]) > theirs - 0.04
    forest = getattr(policy.agent.model, "forest", policy.agent.model)
    assert (forest.rows.row_counts.item(), forest.rows.outcome_counts.item()) == (rows, 20 * rows)


def error_after(signs):
    """Return the agent and its error on a curve, after rounds whose rewards have these signs."""
    rng, agent = np.random.default_rng(0), agents.make("auto", dim=3, n_arms=2, per_arm=True, seed=0)
    for t, (x, sign) in enumerate(zip(contexts_with_intercept(rng, len(signs), 3), signs, strict=True)):
        agent.update(x, t % 2, sign * np.cos(2 * x[t % 2]) + 0.3 * rng.normal())
    probes = contexts_with_intercept(rng, 200, 3).clip(-1.5, 1.5)
    return agent, np.std([agent.estimate(x) - signs[-1] * np.cos(2 * x[:2]) for x in probes])


def test_all_parts_recover_after_a_late_change(small_forest):
    agent, error = error_after([1] * 1500 + [-1] * 1500)
    assert agent.leader == "rbf"
    assert error < 1.3 * error_after([-1] * 800)[1]


def test_with_no_change_the_smooth_part_learns_from_more_rows_than_the_forest_keeps(small_forest):
    assert error_after([1] * 5000)[1] < 0.7 * error_after([1] * 800)[1]


@pytest.mark.slow
def test_on_rare_clicks_it_is_level_with_a_line():
    rng, worlds, rows = np.random.default_rng(0), list(range(6)), 30_000
    contexts = contexts_with_intercept(rng, rows + 500, 6, 6)
    rates = np.exp(np.einsum("twi,wik->twk", contexts[..., :5], 0.3 * rng.normal(size=(6, 5, 6))))
    rates *= 0.005 / rates.mean()
    arms, draws = rng.integers(6, size=(rows, 6)), rng.random((rows, 6))
    gains = {}
    for name in ("auto", "coverage_ucb"):
        agent = agents.make(name, dim=6, n_arms=6, per_arm=True, seed=worlds)
        for t in range(rows):
            agent.update(contexts[t], arms[t], 1.0 * (draws[t] < rates[t, worlds, arms[t]]))
        earned = np.mean(
            [rates[t, worlds, agent.estimate(contexts[t]).argmax(1)] for t in range(rows, len(rates))]
        )
        gains[name] = (earned - rates[rows:].mean()) / (rates[rows:].max(axis=2).mean() - rates[rows:].mean())
    assert gains["auto"] > gains["coverage_ucb"] - 0.01 > 0.75


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "settings", "tuned"),
    [
        ("MaskedLinCB-v0", {}, {"alpha": 0.03, "ridge": 10}),
        ("DriftingLinCB-v0", {"period": 3000}, {"alpha": 0.5, "ridge": 30, "discount": 0.998}),
    ],
)
def test_under_loud_noise_it_stays_near_a_tuned_line(env_id, settings, tuned):
    envs = gym.make_vec(env_id, 30, dim=7, n_arms=14, noise=2, horizon=3000, **settings)
    rivals = agents.make("auto", envs, seed=0), agents.make("lin_ucb", envs, seed=0, **tuned)
    ours, theirs = (hcsa_gym.run(envs, agent, seed=0).cumulative_regret[:, -1].mean() for agent in rivals)
    assert ours < 1.8 * theirs
