"""evaluate scores the policy that fit would ship: with its floor, its history and its catalogue."""

import warnings

import numpy as np
import pandas as pd
import pytest

import hcsa_gym
from hcsa_gym import Policy
from log_files import COLUMNS, LONG, OFFERS, SHOP, click_rates, drinks_log, shop_items, shop_log, shop_rows
from support import one_warning

ITEMS = shop_items(8)
SHOPPING = shop_log(ITEMS, 900)
FORMS = {
    "a list": (drinks_log(900), COLUMNS),
    "a catalogue": (SHOPPING, SHOP | {"items": ITEMS}),
    "candidates": (shop_rows(SHOPPING.assign(day=np.arange(900) // 300), ITEMS), LONG),
}


def ips(*arguments, **settings):
    return hcsa_gym.evaluate(*arguments, **settings).iloc[0]


def written_by(policy, rows, seed, floor=0.05):
    log = drinks_log(rows, seed=seed)
    log[["offer", "p"]] = policy.decide_many(log, floor=floor)
    rates = click_rates(log)[np.arange(rows), np.searchsorted(OFFERS, log.offer)]
    return log.assign(click=1 * (np.random.default_rng(seed).random(rows) < rates))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("agent", ["lin_ucb", "logistic_ucb"])
@pytest.mark.parametrize("form", FORMS)
def test_each_period_gets_the_very_policy_that_a_fit_to_the_earlier_rows_gives(form, agent):
    """Numbers are left unscaled, since their scale would come from other rows."""
    log, columns = FORMS[form]
    log = log if "day" in log else log.assign(day=np.arange(900) // 300)
    columns = columns | {"time": "day", "standardise": False}
    agent += ":ridge=1000" if agent == "logistic_ucb" else ""
    by_hand = []
    for day in (1, 2):
        policy = Policy.fit(agent, log[log.day < day], **columns)
        by_hand.append(ips(log[log.day == day], policy, floor=0.1, **columns).value)
    for history, later in ((None, log), (log[log.day == 0], log[log.day > 0])):
        row = ips(later, agent, floor=0.1, history=history, **columns)
        assert (row.rows, row.value) == (600, pytest.approx(np.mean(by_hand), abs=1e-3))


@pytest.mark.parametrize("agent", ["lin_ucb", "lin_ts:scale=2"])
def test_a_policy_with_its_floor_does_not_beat_its_own_log(agent):
    policy = Policy.fit(agent, drinks_log(), **COLUMNS)
    log = written_by(policy, 3000, seed=1)
    row = ips(log, policy, floor=0.05, baseline="logged", **COLUMNS)
    assert (row.mean_weight, row.effective_rows, row.difference) == pytest.approx((1, 3000, 0))
    if agent == "lin_ucb":
        assert ips(log, policy, baseline="logged", **COLUMNS).difference_ci_low > 0


def test_with_its_history_an_agent_is_valued_as_the_refit_is(tmp_path):
    history, log = drinks_log(3000), drinks_log(150, seed=1)
    history[["age", "click", "p", "offer", "city"]].assign(other=0).to_csv(tmp_path / "old.csv", index=False)
    columns = COLUMNS | {"drop": "age,id", "folds": 2}
    best = np.where(log.city == "Oslo", "tea", "coffee")
    log = log.assign(id=range(150), best=best)
    for earlier in (history, tmp_path / "old.csv"):
        with pytest.warns(match="Poor overlap"):
            table = hcsa_gym.evaluate(
                log, ["greedy", "best"], baseline="best_arm", history=earlier, **columns
            )
        assert table.value[0] == table.value[3]
        assert table.rows[0] == 150


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (drinks_log().assign(at=0).drop(columns="city"), "history=: it lacks the column.*'city'"),
        (drinks_log().assign(at=0, p=[0.3] * 7 + [7] * 593), "history=: row 8 has a propensity"),
        (drinks_log().assign(at=9), "history= must be the earlier log"),
        (drinks_log().assign(at="2024-01-01"), "history=: row 1 of the later log has the unreadable time"),
        (["old.csv"], "Give history= as the path of a log"),
        (None, "all rows have the time 1. Give an earlier log as history="),
    ],
)
def test_a_bad_history(history, message):
    with pytest.raises(ValueError, match=message):
        hcsa_gym.evaluate(drinks_log(seed=1).assign(at=1), "greedy", history=history, time="at", **COLUMNS)


@pytest.mark.parametrize("order", [{"time": "at"}, {"drop": "at"}])
def test_an_arm_of_the_history_that_has_been_retired(order):
    history, log = drinks_log(3000).assign(at=0), drinks_log(seed=1).query("offer != 'tea'").assign(at=1)
    columns = COLUMNS | {"propensity": "uniform", "floor": 0.1} | order
    with one_warning(r"would send \d\d% of the traffic to the 1 arm\(s\)"):
        row = ips(log.drop(columns="p"), "greedy", history=history, **columns)
    is_best = log.offer == np.where(log.city == "Oslo", "milk", "coffee")
    assert row.value == pytest.approx(np.mean(2 * np.where(is_best, 0.9, 0.1) * log.click), abs=0.01)


def test_each_log_may_number_its_rounds_from_the_start():
    history, log = (shop_rows(shop_log(ITEMS, 300, seed), ITEMS) for seed in (1, 2))
    renumbered = log.assign(visit=log.visit + 300)
    values = [ips(later, "greedy", history=history, folds=2, **LONG).value for later in (log, renumbered)]
    assert values[0] == values[1]


def test_settings_that_do_nothing_or_flatter_get_a_warning():
    log = drinks_log().assign(age=np.random.default_rng(0).normal(size=600))
    with one_warning("floor= does nothing"):
        hcsa_gym.evaluate(log, "tea", floor=0.1, **COLUMNS)
    with one_warning("history= does nothing"):
        hcsa_gym.evaluate(log, "tea", history=drinks_log(seed=1), **COLUMNS)
    with pytest.warns(match="history= holds rows of this log"):
        hcsa_gym.evaluate(log, "greedy", history=log, **COLUMNS)
    with pytest.raises(ValueError, match=r"floor=0\.5 is too high"):
        hcsa_gym.evaluate(log, "greedy", floor=0.5, **COLUMNS)


def test_stories_that_live_a_day_are_not_known_beforehand():
    """Only the story's own key tells its appeal, so there is nothing to gain on a new day."""
    rng, day = np.random.default_rng(0), np.arange(4200) // 600
    items = pd.DataFrame({"item": [f"s{n:02}" for n in range(14)], "topic": np.arange(14) % 2})
    is_good = rng.random(4200) < 0.5
    log = pd.DataFrame({"item": items.item[2 * day + (is_good ^ (day % 2))].to_numpy(), "p": 0.5})
    log["offered"] = [f"s{2 * n:02}|s{2 * n + 1:02}" for n in day]
    log["bought"] = 1 * (rng.random(4200) < np.where(is_good, 0.7, 0.3))
    log["at"] = 1_704_067_200 + 144 * np.arange(4200)
    columns = SHOP | {"items": items.assign(topic=0), "categorical": "item", "baseline": "logged"}
    assert ips(log, "greedy", drop="at", **columns).difference == pytest.approx(0.2, abs=0.03)
    assert ips(log, "greedy", time="at", **columns).difference == pytest.approx(0, abs=1e-9)


def test_an_arm_that_is_launched_later_is_unknown_until_the_next_fit():
    log = drinks_log(1200).assign(day=np.arange(1200) // 600)
    log = log[(log.day == 1) | (log.offer != "tea")]
    log = log.assign(
        on=np.where(log.day, "coffee|milk|tea", "coffee|milk"), p=np.where(log.day, 1 / 3, 1 / 2)
    )
    columns = COLUMNS | {"available": "on", "time": "day", "drop": "age"}
    policy = Policy.fit("lin_ucb", log[log.day == 0], **columns)
    assert ips(log, "lin_ucb", **columns).value == pytest.approx(
        ips(log[log.day == 1], policy, **columns).value
    )


def test_the_share_that_would_go_to_items_that_the_log_never_shows():
    rng = np.random.default_rng(0)
    items = pd.DataFrame({"item": range(8), "price": [-1, 0, 1, 2, 3, -2, -3, 0.5]})
    log = pd.DataFrame({"budget": rng.choice([-1, 1], 1500), "item": rng.integers(3, size=1500)})
    log["bought"] = (log["item"] - 1) * (log.budget > 0)
    log["bought"] += rng.normal(0, 0.1, 1500)
    columns = {"action": "item", "reward": "bought", "propensity": "uniform", "items": items}
    policy = Policy.fit("epsilon_greedy:epsilon=0.4", log, **columns)
    share = policy.probabilities(log)[:, 3:].sum(axis=1).mean()
    assert share == pytest.approx(0.6 + 0.4 * 5 / 8)
    for target in ("epsilon_greedy:epsilon=0.4", policy):
        with pytest.warns(match=r"would send 85% of the traffic to the 5 item\(s\)"):
            assert "85%" in ips(log, target, **columns).warning


def test_a_policys_chances_keep_their_arms():
    log = drinks_log(seed=1)
    policy = Policy.fit(
        "lin_ucb", drinks_log().query("offer != 'coffee'"), action="offer", reward="click", drop="p"
    )
    policy.add_arms(["coffee"])
    chances, expected = policy.probabilities(log), ips(log, policy, **COLUMNS).value
    assert ips(log, chances, **COLUMNS).value == expected
    assert type(chances.max()) is np.float64
    assert repr(chances[0]).startswith("array(")
    with pytest.warns(
        match="whose arms are milk, tea, coffee, but its columns are taken for coffee, milk, tea"
    ):
        assert ips(log, chances[:, [2, 0, 1]], **COLUMNS).value == expected
    with pytest.raises(ValueError, match="picks the arm 'coffee', which this log never shows"):
        ips(log.replace("coffee", "cocoa"), chances, **COLUMNS)


def test_right_uniform_logs_are_not_told_that_their_propensities_are_too_large():
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"offer": rng.integers(30, size=900), "click": rng.integers(2, size=900)})
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = hcsa_gym.evaluate(
            log, [f"arm:{arm}" for arm in range(12)], **COLUMNS | {"propensity": "uniform"}
        )
    assert table.mean_weight.min() < 0.8
    assert not any("too large" in str(warning.message) for warning in caught)
