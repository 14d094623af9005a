"""Fits that were once wrong in silence. Each is now right, or gets one warning that names the remedy."""

import tracemalloc
import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import PoissonRegressor

import agents
import hcsa_gym
from hcsa_gym import Policy
from hcsa_gym.errors import TableWarning
from log_files import COLUMNS, drinks_log
from support import one_warning

UNIFORM = {"action": "arm", "propensity": "uniform"}


@pytest.fixture(autouse=True)
def warnings_are_errors():
    with warnings.catch_warnings(action="error"):
        yield


@pytest.mark.parametrize("shuffle", [False, True])
def test_auto_learns_every_arm_of_a_table(shuffle):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"x": rng.normal(size=400), "a": rng.normal(1, 0.1, 400), "b": rng.normal(5, 0.1, 400)}
    )
    estimates = Policy.fit("auto", table, rewards=["a", "b"], shuffle=shuffle).estimate(table).mean()
    assert estimates.tolist() == pytest.approx([1, 5], abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_auto_counts_a_rare_prize_in_a_table(seed):
    table = pd.DataFrame(np.random.default_rng(0).random((400, 8)), columns=list("abcdefgh"))
    table.loc[::50, "h"] = 200
    policy = Policy.fit("auto", table, rewards=list(table), seed=seed)
    assert policy.estimate({}).h.item() == pytest.approx(table.h.mean(), rel=0.2)


def test_a_discount_on_shuffled_rows():
    log = pd.DataFrame({"arm": ["a", "b"] * 200, "y": [1, 0] * 150 + [0, 1] * 50})
    with one_warning("discount.*Give shuffle=False"):
        Policy.fit("lin_ucb:discount=0.95", log, reward="y", **UNIFORM)
    in_order = Policy.fit("lin_ucb:discount=0.95", log, reward="y", shuffle=False, **UNIFORM)
    assert in_order.estimate({}).to_numpy()[0] == pytest.approx([0.01, 0.91], abs=0.01)
    with one_warning("discount.*random order"):
        hcsa_gym.evaluate(drinks_log(), "lin_ucb:discount=0.999", **COLUMNS)


def latencies():
    """The arm "spiky" is quicker in four rows of five, and far slower in the fifth. x has no bearing."""
    log = pd.DataFrame({"arm": ["spiky", "steady"] * 100, "ms": [10, 50] * 4 * 20 + [400, 50] * 20})
    return log.assign(x=[-1, -1, 1, 1] * 50)


def test_a_quantile_regressor_sees_the_costs(tmp_path):
    model = GradientBoostingRegressor(loss="quantile", alpha=0.95, n_estimators=2)
    policy = Policy.fit("greedy", latencies(), cost="ms", reward_model=model, **UNIFORM)
    policy.save(tmp_path / "policy.npz")
    policy.agent.save(tmp_path / "agent.npz")
    assert Policy.load(tmp_path / "policy.npz").estimate({"x": 0}).to_numpy()[0] == pytest.approx([400, 50])
    assert agents.load(tmp_path / "agent.npz").estimate([0, 1]) == pytest.approx([-400, -50])
    assert policy.decide({"x": 0}).arm == "steady"


def test_a_poisson_regressor_sees_the_costs_wherever_a_log_has_them():
    warnings.simplefilter("ignore", TableWarning)
    model, roles = PoissonRegressor(), {"cost": "ms", **UNIFORM}
    policy = Policy.fit("greedy", latencies(), reward_model=model, **roles)
    assert policy.estimate({"x": 0}).to_numpy()[0] == pytest.approx([88, 50], rel=0.01)
    values = hcsa_gym.evaluate(latencies(), ("greedy", {"reward_model": model}), reward_model=model, **roles)
    assert values.value.iloc[2] == pytest.approx(50, rel=0.01)
    env = gym.make("LogCB-v0", data=pd.concat([latencies()] * 3), **roles)
    agent = agents.make("uniform", env, seed=0, reward_model=model)
    hcsa_gym.run(env, agent, seed=0)
    assert agent.estimate([0, 1]) == pytest.approx([-88, -50], rel=0.3)


@pytest.mark.parametrize("agent", ["logistic_ucb", "logistic_ts", "lin_ucb:reward_model=logistic"])
def test_a_logistic_model_of_costs_is_that_of_the_same_numbers_as_rewards(agent):
    log = drinks_log(300)
    costs = Policy.fit(agent, log, action="offer", cost="click", propensity="p")
    rewards = Policy.fit(agent, log, **COLUMNS)
    for policy in (costs, rewards):
        policy.update({"city": "Oslo", "age": 30}, "tea", 1)
    np.testing.assert_allclose(costs.estimate(log[:9]), rewards.estimate(log[:9]), atol=1e-6)
    with pytest.raises(ValueError, match=r"costs: entry 1 is 2.*from 0 to 1"):
        costs.update(log[:1], ["tea"], [2])


def shop(item_means, rows, seed=0, noise=None, **columns):
    """A uniform log, and its table of items. With no noise, the rewards are clicks."""
    rng = np.random.default_rng(seed)
    items = pd.DataFrame({"arm": [f"item {n}" for n in range(len(item_means))], **columns})
    shown = rng.integers(len(items), size=rows)
    means = np.asarray(item_means)[shown]
    rewards = 1 * (rng.random(rows) < means) if noise is None else rng.normal(means, noise)
    return pd.DataFrame({"x": rng.normal(size=rows), "arm": items.arm[shown].to_numpy(), "y": rewards}), items


@pytest.mark.parametrize("agent", ["lin_ucb", "hcsa_ts", "auto"])
def test_a_new_brand_counts_as_the_average_of_the_known(agent, tmp_path):
    log, items = shop(np.full(20, 4.0), 1000, noise=0.3, brand=["p", "q"] * 10, price=np.arange(20))
    unshown = pd.DataFrame({"arm": ["listed"], "brand": "r", "price": 10})
    policy = Policy.fit(agent, log, reward="y", items=pd.concat([items, unshown]), **UNIFORM)
    with one_warning("new category"):
        policy.add_arms({"arm": "added", "brand": "s", "price": 10})
    policy.save(tmp_path / "policy.npz")
    for own in (policy, Policy.load(tmp_path / "policy.npz")):
        assert own.estimate({"x": 0})[["listed", "added"]].to_numpy()[0] == pytest.approx([4, 4], abs=0.25)


def test_so_does_a_new_category_of_a_row_or_of_a_candidate():
    warnings.simplefilter("ignore", TableWarning)
    log = pd.DataFrame({"city": ["p", "q"] * 200, "arm": list("aabb") * 100, "y": [4.0, 4.2] * 200})
    policy = Policy.fit("lin_ucb", log, reward="y", action="arm")
    for rows in ({"city": "r"}, pd.DataFrame({"city": ["r", "s"]})):
        np.testing.assert_allclose(policy.estimate(rows), 4.1, atol=0.05)
    candidates = log.assign(visit=np.arange(400) // 2, shown=[1, 0, 0, 1] * 100).drop(columns="arm")
    policy = Policy.fit("lin_ucb", candidates, round="visit", chosen="shown", reward="y")
    assert policy.estimate([{"city": "r"}, {"city": "p"}]).estimate.tolist() == pytest.approx(
        [4.1, 4], abs=0.05
    )


def test_one_row_at_a_time_warns_once_of_each_column():
    policy = Policy.fit("lin_ucb", drinks_log(50), **COLUMNS)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for n in range(5):
            policy.decide({"city": f"town {n}", "age": None})
            policy.update(pd.DataFrame({"city": [f"village {n}"], "age": 30}), ["tea"], [1])
    assert [str(warning.message).partition(" has")[0] for warning in caught] == [
        "Column 'age'",
        "Column 'city'",
    ]


def test_items_that_are_all_alike_are_refused():
    log = pd.DataFrame(
        {"diet": ["light"] * 2 + ["hearty"] * 2, "arm": ["salad", "pie"] * 2, "y": [1, 0, 0, 1]}
    )
    log, items = pd.concat([log] * 10), pd.DataFrame({"arm": ["pie", "salad"], "price": 5})
    roles = {"reward": "y", "action": "arm", "items": items}
    with pytest.raises(ValueError, match=r"same features.*categorical=arm"):
        Policy.fit("lin_ucb", log, **roles)
    with pytest.raises(ValueError, match="same features"), warnings.catch_warnings(action="ignore"):
        hcsa_gym.evaluate(log, "lin_ucb", propensity="uniform", **roles)
    policy = Policy.fit("lin_ucb", log, categorical="arm", **roles)
    assert policy.estimate({"diet": "light"}).to_numpy()[0] == pytest.approx([0, 1], abs=0.1)
    roles["items"] = pd.DataFrame({"arm": ["pie", "salad", "soup"], "price": [5, 5, 3]})
    with one_warning("categorical=arm"):
        Policy.fit("lin_ucb", pd.concat([log, log.assign(arm="soup", y=0.5)]), **roles)


@pytest.mark.parametrize("seed", range(3))
def test_items_whose_columns_explain_little(seed):
    rng = np.random.default_rng(seed)
    rates = rng.permutation(np.linspace(0.05, 0.4, 12))
    log, items = shop(rates, 6000, seed, price=rng.random(12))
    roles = {"reward": "y", "items": items, **UNIFORM}
    with one_warning("misses about .* Give categorical=arm"):
        Policy.fit("lin_ucb", log, **roles)
    with one_warning("categorical=arm"):
        hcsa_gym.evaluate(log[:3000], ["lin_ucb", "greedy"], reward_range=(0, 1), folds=2, **roles)
    best = Policy.fit("lin_ucb", log, categorical="arm", **roles).rank({"x": 0})[0]
    assert rates[items.arm == best] > 0.35


@pytest.mark.parametrize("seed", range(20))
def test_items_that_their_columns_describe_get_no_warning(seed):
    rng = np.random.default_rng(seed)
    price = rng.normal(size=rng.integers(3, 60))
    rates = rng.choice([0.01, 0.2]) * (1 + 0.5 * np.tanh(price / 2))
    log, items = shop(rates, rng.choice([300, 20_000]), seed, price=price)
    assert Policy.fit("greedy", log, reward="y", action="arm", items=items).agent.updates == len(log)


@pytest.mark.parametrize("seed", range(3))
def test_nor_do_those_that_only_the_agents_own_model_describes(seed):
    price = np.random.default_rng(seed).uniform(10, 30, 30)
    log, items = shop(1 / (1 + np.exp(11 - 0.35 * price)), 5000, seed, price=price)
    Policy.fit("logistic_ucb", log, reward="y", action="arm", items=items)
    with one_warning("misses about"):
        Policy.fit("greedy", log, reward="y", action="arm", items=items)


@pytest.mark.parametrize("agent", ["lin_ucb", "lin_ucb:features=rbf", "greedy:reward_model=forest"])
def test_explain_says_where_its_mark_of_noise_cannot_be_relied_on(agent):
    log = drinks_log(300)
    printed = str(Policy.fit(agent, log, **COLUMNS).explain(log))
    assert ("with no mark may be noise too" in printed) == (agent != "lin_ucb")


def test_explain_finds_the_one_column_of_the_items_and_marks_noise():
    marked = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        is_hot = np.arange(rng.integers(3, 7)) % 2
        log, items = shop(0.2 + 0.3 * is_hot, 1500, seed, hot=is_hot, junk=rng.normal(size=len(is_hot)))
        explanation = Policy.fit("lin_ucb", log, reward="y", action="arm", items=items).explain(log[:200])
        columns = explanation.columns.set_index("column")
        assert columns.changes.hot > 0.3
        assert "noise" not in columns.effect.hot
        idle = columns.drop(index="hot").query("changes > 0")
        assert idle.effect.str.contains("may be noise").all()
        marked += len(idle)
    assert marked > 5


def test_a_dict_of_flags_offers_those_that_are_true_or_else_the_others():
    policy, row = Policy.fit("uniform", drinks_log(50), **COLUMNS), {"city": "Oslo", "age": 30}
    for flags, expected in [
        ({"milk": True}, [0, 1, 0]),
        ({"milk": True, "tea": False}, [0, 1, 0]),
        ({"milk": False}, [0.5, 0, 0.5]),
    ]:
        for available in (flags, pd.Series(flags)):
            assert policy.decide(row, available=available).probabilities.tolist() == expected
            assert policy.probabilities([row] * 2, available=available).tolist() == [expected] * 2
    with one_warning("leaves out 'tee'.*Check its spelling"):
        policy.decide(row, available={"tee": False})
    with one_warning("leaves out 'tee'"):
        policy.probabilities(pd.DataFrame([row] * 2), available={"tee": False})
    with pytest.raises(ValueError, match="no arm on offer"):
        policy.decide(row, available={})


@pytest.mark.parametrize("as_rows", [lambda row: row, lambda row: pd.DataFrame([row])], ids=["dict", "frame"])
def test_a_reward_in_another_unit(as_rows, tmp_path):
    Policy.fit("lin_ucb", drinks_log(50), **COLUMNS).save(tmp_path / "policy.npz")
    policy, row = Policy.load(tmp_path / "policy.npz"), as_rows({"city": "Oslo", "age": 30})
    policy.update(row, "tea", 3)
    with pytest.raises(UserWarning):
        policy.update(row, "tea", 4999)
    assert policy.agent.updates == 51
    with one_warning("The reward 4999 lies far outside .* 0 to 1.*load or fit the policy again"):
        policy.update(row, "tea", 4999)
        policy.update(row, "tea", 2999)


@pytest.mark.parametrize("agent", ["lin_ts", "square_cb"])
def test_a_scale_that_does_not_suit_rare_clicks(agent):
    rng = np.random.default_rng(0)
    x, arms = rng.choice([-1, 1], 30_000), rng.integers(4, size=30_000)
    log = pd.DataFrame({"x": x, "arm": arms, "y": 1 * (rng.random(30_000) < 0.004 * (1 + (arms == x + 1)))})
    with pytest.warns(UserWarning, match="scale of exploration does not suit") as caught:
        Policy.fit(agent, log, reward="y", action="arm")
    (message,) = (str(warning.message) for warning in caught)
    remedy = message.partition("Give it ")[2].partition(",")[0]
    mended = Policy.fit(f"{agent}:{remedy}", log, reward="y", action="arm")
    assert mended.probabilities({"x": 1})[0, 2] > 0.7
    Policy.fit("lin_ucb", log, reward="y", action="arm")  # its equal widths change few choices


@pytest.mark.parametrize("agent", ["bayes_lin_ts", "dr_ts"])
def test_other_settings_that_do_not_suit_small_rewards(agent):
    arms = np.arange(900) % 3
    log = pd.DataFrame(
        {"x": np.random.default_rng(0).normal(size=900), "arm": arms, "y": 0.005 * (arms == 1)}
    )
    with pytest.warns(UserWarning, match="does not suit") as caught:
        Policy.fit(agent, log, reward="y", action="arm")
    remedy = str(caught[0].message).partition("Give it ")[2].partition(",")[0]
    assert Policy.fit(f"{agent}:{remedy}", log, reward="y", action="arm").probabilities({"x": 0})[0, 1] > 0.9


def test_a_draw_among_many_items_needs_memory_in_proportion():
    def peak(count):
        log, items = shop(np.full(count, 0.5), 300, price=np.random.default_rng(0).random(count))
        policy = Policy.fit("lin_ts", log, reward="y", action="arm", items=items)
        tracemalloc.start()
        assert policy.decide({"x": 1}).probabilities.sum() == pytest.approx(1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(4000) < 2 * peak(2000) < 200e6


def test_a_list_that_repeats_a_policy_is_explained():
    with pytest.raises(ValueError, match=r"repeats 'tea'\. Name each policy once"):
        hcsa_gym.evaluate(drinks_log(), ["tea", "milk", "tea"], **COLUMNS)
