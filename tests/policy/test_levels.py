"""A fit allows for a base level that moves with time, and leaves a steady one alone."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import PoissonRegressor

from hcsa_gym import Policy
from log_files import COLUMNS, SHOP, drinks_log, shop_items, shop_log
from support import one_warning

SEGMENTS = list("abcd")


def two_months(seed, rate, first_rate=0.06, size=1):
    """Each segment clicks 1.3 times as often on its own arm. Month 2 mostly shows month 1's best."""
    rng = np.random.default_rng(seed)

    def month(rows, rate, chances):
        segments = rng.integers(4, size=rows)
        arms = (rng.random((rows, 1)) > chances[segments].cumsum(axis=1)[:, :-1]).sum(axis=1)
        clicks = rng.random(rows) < rate * np.where(arms == segments, 1.3, 1)
        names = {"segment": np.take(SEGMENTS, segments), "offer": np.take(SEGMENTS, arms)}
        return pd.DataFrame(names).assign(click=1 * clicks, p=chances[segments, arms])

    first = month(int(6000 * size), first_rate, np.full((4, 4), 0.25))
    best = first.groupby(["segment", "offer"]).click.mean().to_numpy().reshape(4, 4).argmax(axis=1)
    return pd.concat(
        [first, month(int(12_000 * size), rate, 0.05 + 0.8 * np.eye(4)[best])], ignore_index=True
    )


def gain(policy):
    return (np.mean(policy.choose({"segment": SEGMENTS}, explore=False) == SEGMENTS) - 0.25) / 0.75


def two_levels(first, second, gap=0.05, noise=0.1, rows=2000):
    """Arm b is worse by the gap. It gets nine rows of ten from row 778 on, just as the level changes."""
    rng, is_late = np.random.default_rng(0), np.arange(rows) >= 777
    is_b = rng.random(rows) < np.where(is_late, 0.9, 0.1)
    rewards = np.where(is_late, second, first) - gap * is_b + noise * rng.normal(size=rows)
    return pd.DataFrame({"offer": np.where(is_b, "b", "a"), "click": rewards})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_refit_keeps_its_gain_when_the_base_rate_halves():
    logs = [two_months(seed, 0.03) for seed in range(60)]
    assert np.mean([gain(Policy.fit("lin_ucb", log, **COLUMNS)) for log in logs]) >= 0.6
    with_no_order = [log.sample(frac=1, random_state=0) for log in logs[:10]]
    assert np.mean([gain(Policy.fit("lin_ucb", log, **COLUMNS)) for log in with_no_order]) < 0.3


@pytest.mark.parametrize("rates", [(0.5, 0.2), (0.2, 0.5)])
@pytest.mark.parametrize(
    "agent",
    ["lin_ucb", "logistic_ts", "auto", ("greedy", {"reward_model": PoissonRegressor(alpha=0)})],
    ids=str,
)
def test_estimates_of_clicks_are_at_the_latest_level(agent, rates):
    log = two_months(0, rates[1], rates[0], size=1 / 3)
    with one_warning(r"corrects for the base level of the rewards, which was 0\.\d+ at first.*give time="):
        estimates = Policy.fit(agent, log, **COLUMNS).estimate({"segment": SEGMENTS}).to_numpy()
    assert estimates.mean() == pytest.approx(1.075 * rates[1], rel=0.12)
    assert np.diag(estimates).mean() > 1.05 * estimates.mean()


@pytest.mark.parametrize("role", ["reward", "cost"])
@pytest.mark.parametrize(("first", "second"), [(0, 10), (10, 0), (-3, -8), (1000, 1001)])
def test_a_step_is_found_to_the_row_and_the_fit_is_that_of_two_way_least_squares(first, second, role):
    log = two_levels(first, second)
    design = np.column_stack([log.offer == "a", log.offer == "b", log.index < 777])
    with one_warning(f"of the {role}s, .* from row 778 on"):
        policy = Policy.fit("greedy:ridge=1e-6", log, action="offer", **{role: "click"})
    expected = np.linalg.lstsq(1.0 * design, log.click)[0][:2]
    np.testing.assert_allclose(policy.estimate({}).to_numpy()[0], expected, atol=1e-6)


def test_times_give_the_order():
    log = two_levels(5, 2).assign(at=pd.date_range("2024-01-01", periods=2000, freq="h"))
    for rows in (log[::-1], log.sample(frac=1, random_state=0), log.sort_values("click")):
        with one_warning(r"was 5 at first, and is 2 from 2024-02-02 09:00 on\. Estimates .* level\.$"):
            policy = Policy.fit("greedy", rows, action="offer", reward="click", time="at")
        assert policy.estimate({}).to_numpy()[0] == pytest.approx([2, 1.95], abs=0.02)


def test_a_level_that_drifts_while_an_arm_is_ramped_up():
    rng, share = np.random.default_rng(0), np.linspace(0.1, 0.9, 6000)
    is_b = rng.random(6000) < share
    log = pd.DataFrame({"offer": is_b, "click": 4 * share - 0.2 * is_b + rng.normal(0, 0.5, 6000)})
    with one_warning("which ranged from"):
        first, second = Policy.fit("greedy", log, action="offer", reward="click").estimate({}).to_numpy()[0]
    assert (first, first - second) == (pytest.approx(3.6, abs=0.2), pytest.approx(0.2, abs=0.05))


def test_items_that_come_in_good_times_do_not_get_the_credit():
    items, rng = pd.DataFrame({"offer": ["a", "b"], "size": [0, 1]}), np.random.default_rng(0)
    log = two_levels(1, 2).assign(x=rng.normal(size=2000))
    with one_warning("base level"):
        assert Policy.fit("greedy", log, action="offer", reward="click", items=items).rank({"x": 0}) == [
            "a",
            "b",
        ]


def test_items_are_not_blamed_for_what_the_level_did():
    rng, is_late = np.random.default_rng(0), np.arange(3000) >= 1500
    items = pd.DataFrame({"offer": range(6), "size": [0, 5, 1, 4, 2, 3]})
    arms = rng.integers(4, size=3000) + 2 * is_late
    rewards = 0.1 * items["size"].to_numpy()[arms] + 2 * is_late + rng.normal(0, 0.3, 3000)
    with one_warning("base level"):
        Policy.fit(
            "greedy", pd.DataFrame({"offer": arms, "y": rewards}), action="offer", reward="y", items=items
        )


def test_a_refund_does_not_turn_the_scaling_of_sales_into_a_shift():
    rng, is_late = np.random.default_rng(0), np.arange(6000) >= 3000
    is_b = rng.random(6000) < 0.5
    sales = (rng.random(6000) < np.where(is_b, 0.2, 0.4)) * np.where(is_late, 10.0, 50.0)
    sales[5] = -20
    with one_warning("base level"):
        policy = Policy.fit("greedy", pd.DataFrame({"offer": is_b, "y": sales}), action="offer", reward="y")
    assert policy.estimate({}).to_numpy()[0] == pytest.approx([4, 2], rel=0.2)


def test_a_last_stretch_with_no_click_does_not_wipe_out_the_others():
    log = drinks_log(2000)
    log.loc[1500:, "click"] = 0
    with one_warning("base level"):
        policy = Policy.fit("greedy", log, drop="age", **COLUMNS)
    assert policy.choose({"city": ["Oslo", "Lima"]}).tolist() == ["tea", "coffee"]


def test_an_agent_that_forgets_learns_in_order_of_time():
    log = pd.DataFrame({"offer": ["a", "b"] * 200, "click": [1, 0] * 150 + [0, 1] * 50, "at": range(400)})
    with warnings.catch_warnings(action="error"):
        policy = Policy.fit("lin_ucb:discount=0.95", log[::-1], action="offer", reward="click", time="at")
    assert policy.estimate({}).to_numpy()[0] == pytest.approx([0.01, 0.91], abs=0.01)


def logger_that_learns_a_curve():
    """The level is steady. From the middle on, the logger knows where each arm pays, which no line shows."""
    rng, is_late = np.random.default_rng(0), np.arange(4000) >= 2000
    x = rng.normal(size=4000)
    chance_of_b = np.where(is_late, np.where(abs(x) > 0.67, 0.9, 0.1), 0.5)
    is_b = rng.random(4000) < chance_of_b
    clicks = rng.random(4000) < np.where(is_b == (abs(x) > 0.67), 0.7, 0.2)
    return pd.DataFrame(
        {"x": x, "offer": is_b, "click": 1 * clicks, "p": np.where(is_b, chance_of_b, 1 - chance_of_b)}
    )


DRINKS = drinks_log(3000)
NO_SEASONS = {
    "as it came": DRINKS,
    "by reward": DRINKS.sort_values("click"),
    "by city, arm and reward": DRINKS.sort_values(["city", "offer", "click"]),
    "by city": DRINKS.sort_values("city", kind="stable"),
    "by arm": DRINKS.assign(click=DRINKS.click + 100 * (DRINKS.offer == "tea")).sort_values(
        "offer", kind="stable"
    ),
    "by a number with a curve": DRINKS.assign(click=DRINKS.click + (DRINKS.age - 50) ** 2 / 100).sort_values(
        "age", kind="stable"
    ),
    "with one huge reward": DRINKS.assign(click=DRINKS.click.where(DRINKS.index != 2990, 10_000)),
    "with a column for the season": DRINKS.assign(
        sale=DRINKS.index > 999, click=DRINKS.click + 50 * (DRINKS.index > 999)
    ),
    "where only one arm changes": DRINKS.assign(
        click=DRINKS.click + 50 * (DRINKS.index > 999) * (DRINKS.offer == "tea")
    ),
    "where only one arm's clicks change": DRINKS.assign(
        click=DRINKS.click * ((DRINKS.index < 1500) | (DRINKS.offer != "tea"))
    ),
    "with no noise": DRINKS.assign(click=0.1 * DRINKS.age),
    "of a logger that learns a curve": logger_that_learns_a_curve(),
}


@pytest.mark.parametrize("kind", NO_SEASONS)
def test_a_log_with_no_seasons_is_learned_as_it_is(kind):
    with warnings.catch_warnings(record=True, action="always") as caught:
        Policy.fit("greedy", NO_SEASONS[kind], **COLUMNS)
    assert not [warning for warning in caught if "base level" in str(warning.message)]


def test_few_steady_logs_get_a_correction():
    items = shop_items(8)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(40):
            Policy.fit("greedy", drinks_log(100 + 20 * seed, seed=seed), **COLUMNS)
            Policy.fit("greedy", shop_log(items, 300, seed), items=items, **SHOP)
    assert sum("base level" in str(warning.message) for warning in caught) <= 2
