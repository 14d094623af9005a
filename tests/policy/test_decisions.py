"""``decide`` and its floor, the arms on offer, and the loop from one log to the next."""

import copy

import numpy as np
import pandas as pd
import pytest

import agents
import hcsa_gym
from hcsa_gym import Policy
from hcsa_gym.errors import TableWarning
from log_files import COLUMNS, OFFERS, TRIPS, click_rates, drinks_log, trips_log

LOG = drinks_log(900)
OSLO, LIMA = {"city": "Oslo", "age": 30}, {"city": "Lima", "age": 50}


@pytest.mark.parametrize("name", ["auto", "lin_ucb", "greedy"])
def test_a_floor_keeps_every_arm_on_offer_explorable(name):
    policy = Policy.fit(name, LOG, **COLUMNS)
    assert policy.decide(OSLO)[:2] == ("tea", 1)
    np.testing.assert_allclose(policy.decide(OSLO, floor=0.05).probabilities, [0.05, 0.05, 0.9])
    np.testing.assert_allclose(
        policy.decide(LIMA, available=["milk", "coffee"], floor=0.2).probabilities, [0.8, 0.2, 0]
    )
    np.testing.assert_allclose(policy.probabilities([OSLO, LIMA], floor=1 / 3), 1 / 3)


def test_a_floor_changes_only_what_it_must():
    policy = Policy.fit("epsilon_greedy:epsilon=0.3", LOG, **COLUMNS)
    np.testing.assert_allclose(policy.decide(OSLO, floor=0.1).probabilities, [0.1, 0.1, 0.8])
    np.testing.assert_allclose(policy.decide(OSLO, floor=0.15).probabilities, [0.15, 0.15, 0.7])


@pytest.mark.parametrize("name", ["lin_ts:scale=9", "square_cb:gamma=0.3", "hcsa_ts", "vowpal_wabbit"])
def test_an_arm_comes_as_often_as_its_propensity_says(name):
    policy = Policy.fit(name, LOG[:150], **COLUMNS)
    chances = policy.probabilities(OSLO, floor=0.1)[0]
    one_by_one = pd.DataFrame(
        [policy.decide(OSLO, floor=0.1)[:2] for _ in range(2000)], columns=["arm", "propensity"]
    )
    for decisions in (one_by_one, policy.decide_many([OSLO] * 2000, floor=0.1)):
        np.testing.assert_allclose([(decisions.arm == arm).mean() for arm in OFFERS], chances, atol=0.04)
        np.testing.assert_allclose(decisions.propensity, chances[OFFERS.searchsorted(decisions.arm)])


def test_an_arm_that_is_not_on_offer_is_never_chosen():
    log = trips_log(900)
    unaware = Policy.fit("lin_ucb", log.drop(columns=["offered", "p"]), action="offer", reward="took")
    walker = {"licensed": "no"}
    assert unaware.decide(walker).arm == "car"
    for offer in (
        ["bus", "bike"],
        ("bike", "bus"),
        {"bus", "bike"},
        "bus,bike",
        np.array([True, True, False]),
    ):
        assert unaware.decide(walker, available=offer).arm == "bike"
        assert unaware.choose([walker] * 2, available=offer).tolist() == ["bike", "bike"]
    assert unaware.rank({"licensed": "yes"}) == ["car", "bike", "bus"]
    assert unaware.rank(walker, k=3, available=["bus", "bike"]) == ["bike", "bus"]
    assert unaware.rank({"licensed": "yes"}, k=1) == ["car"]
    flags = {"car": False, "bike": True, "bus": True}
    for offer in (flags, pd.Series(flags), pd.Series(flags).astype(int)):
        assert [
            unaware.decide(walker, available=offer).arm,
            *unaware.choose([walker] * 3, available=offer),
        ] == ["bike"] * 4
    by_row = [["bus"], ["bus", "car"]]
    for offers in (by_row, pd.Series(by_row), np.array([[False, True, False], [False, True, True]])):
        assert unaware.choose([walker] * 2, available=offers).tolist() == ["bus", "car"]
    assert set(unaware.choose(log, available="offered")[log.licensed == "no"]) == {"bike"}


def test_a_policy_finds_the_offers_where_its_log_had_them(tmp_path):
    log = trips_log(900)
    flags = log.drop(columns="offered").join(log.offered.str.get_dummies("|").add_prefix("has_"))
    for rows, available in ((log, "offered"), (flags, "has_*")):
        Policy.fit("lin_ucb", rows, **TRIPS | {"available": available}).save(tmp_path / "policy.npz")
        policy, walkers = Policy.load(tmp_path / "policy.npz"), rows[rows.licensed == "no"]
        walkers.to_csv(tmp_path / "rows.csv", index=False)
        for given in (walkers, walkers.to_dict("list"), walkers.to_dict("records"), tmp_path / "rows.csv"):
            assert set(policy.choose(given)) == {"bike"}
        assert policy.decide(walkers.iloc[0].to_dict(), floor=0.1).probabilities.tolist() == [0.9, 0.1, 0]
        with pytest.warns(TableWarning, match="which these rows lack, so all arms count as on offer"):
            assert policy.decide({"licensed": "no"}).arm == "car"
    with pytest.raises(ValueError, match="Unknown column 'has_car'"):
        policy.choose(walkers.drop(columns="has_car"), available="has_*")
    assert set(policy.choose(walkers.rename(columns=str.upper))) == {"bike"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda p: p.decide(OSLO, available=["tea", "water"]),
            "'water' on offer, which is none of the known",
        ),
        (lambda p: p.choose([OSLO, LIMA], available=[["tea"], ["soda"]]), "row 2 has 'soda'.*add_arms"),
        (lambda p: p.decide(OSLO, available=[]), "no arm on offer"),
        (lambda p: p.choose([OSLO, LIMA], available=[["tea"], []]), "row 2 has no arm on offer"),
        (lambda p: p.choose([OSLO, LIMA], available=[["tea"]] * 3), "2 rows, but available= has 3"),
        (lambda p: p.rank(OSLO, available="offered"), "No column is named 'offered'"),
        (lambda p: p.update(OSLO, "tea", 1, available=["milk"]), "'tea', which was not on offer"),
        (lambda p: p.update([OSLO, LIMA], ["milk", "tea"], [1, 1], available=["milk"]), "entry 2 is 'tea'"),
        (lambda p: p.update(OSLO, "tea", float("nan")), "entry 1 is nan"),
        (lambda p: p.update(OSLO, "tea", costs=1), "learns from rewards"),
        (lambda p: p.decide(OSLO, floor=0.34), "too high for 3 arm.s. on offer.*at most 1/3"),
        (lambda p: p.decide_many([OSLO] * 2, available=[["tea"], list(OFFERS)], floor=0.4), "too high for 3"),
        (lambda p: p.decide(OSLO, floor=-0.1), "at least 0"),
        (lambda p: p.decide(OSLO, floor="0.1"), "must be a chance"),
        (lambda p: p.choose(OSLO, floor=0.1, explore=False), "cannot go with explore=False"),
        (lambda p: p.decide([OSLO, LIMA]), "takes one row, and got 2.*decide_many"),
        (lambda p: p.decide({"city": "Oslo"}), "lacks the column.s. 'age'"),
        (lambda p: p.add_arms(["soda", "tea"]), "'tea' is an arm already"),
        (lambda p: p.add_arms([None]), "names of new arms"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(call, message):
    policy = Policy.fit("lin_ts:scale=9", LOG[:100], **COLUMNS)
    twin = copy.deepcopy(policy)
    with pytest.raises(ValueError, match=message):
        call(policy)
    assert (policy.arm_names, policy.agent.updates) == (twin.arm_names, 100)
    assert [policy.decide(OSLO)[:2] for _ in range(30)] == [twin.decide(OSLO)[:2] for _ in range(30)]


def test_a_list_of_flags_is_not_taken_for_the_arms_0_and_1():
    policy = Policy.fit("greedy", LOG.assign(offer=OFFERS.searchsorted(LOG.offer)), **COLUMNS)
    with pytest.raises(ValueError, match="looks like a mask"):
        policy.decide(OSLO, available=[1, 0, 1])
    assert policy.decide(OSLO, available=[0, 1]).probabilities[2] == 0
    assert policy.decide(OSLO, available=np.array([1, 0, 1], np.int8)).arm == "2"


class Picky(agents.Greedy):
    def learn(self, contexts, arms, rewards, mask):
        if rewards[0] > 5:
            raise RuntimeError("too much")
        super().learn(contexts, arms, rewards, mask)


@pytest.mark.parametrize("agent", ["vowpal_wabbit", "neural_ucb:hidden=4:steps=1", Picky])
def test_an_update_that_fails_in_its_last_row_learns_none(agent):
    policy, twin = (Policy.fit(agent, LOG[:30], **COLUMNS) for _ in range(2))
    with pytest.raises(ValueError, match="None of the rows was learned"):
        policy.update([OSLO] * 3, ["milk"] * 3, [1, 0, 1e20])
    assert policy.agent.updates == 30
    for each in (policy, twin):
        each.update([LIMA] * 2, ["tea", "milk"], [1, 0])
    np.testing.assert_allclose(policy.probabilities(LOG[:20]), twin.probabilities(LOG[:20]), rtol=1e-6)
    if agent != "vowpal_wabbit":  # whose file also holds running totals, rounded
        np.testing.assert_equal(policy.agent.saved_arrays(), twin.agent.saved_arrays())


def test_estimates_are_those_of_a_direct_solve():
    policy, rows = Policy.fit("greedy", LOG.drop(columns="age"), **COLUMNS), LOG[5:9]
    x = np.column_stack([LOG.city == "Lima", LOG.city == "Oslo", np.ones(900)])
    estimates = policy.estimate(rows)
    assert (estimates.index.tolist(), estimates.columns.tolist()) == ([5, 6, 7, 8], list(OFFERS))
    for arm in OFFERS:
        own = (LOG.offer == arm).to_numpy()
        theta = np.linalg.solve(x[own].T @ x[own] + np.eye(3), x[own].T @ LOG.click[own])
        np.testing.assert_allclose(estimates[arm], x[5:9] @ theta)
    with pytest.raises(ValueError, match="vowpal_wabbit gives no estimates"):
        Policy.fit("vowpal_wabbit", LOG[:30], **COLUMNS).estimate(rows)


def test_a_policy_fitted_to_costs_speaks_of_costs(tmp_path):
    Policy.fit("greedy", LOG, action="offer", cost="click", propensity="p").save(tmp_path / "policy.npz")
    policy = Policy.load(tmp_path / "policy.npz")
    np.testing.assert_allclose(policy.estimate(OSLO), Policy.fit("greedy", LOG, **COLUMNS).estimate(OSLO))
    assert policy.rank(OSLO) == ["coffee", "milk", "tea"]
    policy.update([OSLO] * 100, ["coffee"] * 100, costs=np.full(100, 5))
    for _ in range(100):
        policy.update(OSLO, "milk", 9)
    assert policy.rank(OSLO) == ["tea", "coffee", "milk"]


def test_single_updates_are_remembered_like_a_tables():
    one_by_one, at_once = (Policy.fit("greedy", LOG[:100], **COLUMNS) for _ in range(2))
    at_once.update(LOG[100:], LOG.offer[100:], LOG.click[100:])
    for row in LOG[100:].to_dict("records"):
        one_by_one.update(row, row["offer"], row["click"])
    assert one_by_one.state().learned_rows.as_json() == at_once.state().learned_rows.as_json()
    np.testing.assert_allclose(one_by_one.estimate(LOG), at_once.estimate(LOG))


@pytest.mark.parametrize("agent", ["lin_ucb", "auto", "vowpal_wabbit"])
def test_explain_names_the_column_that_decides(agent):
    log = drinks_log(1500)
    explanation = Policy.fit(agent, log, **COLUMNS).explain(log)
    np.testing.assert_allclose(explanation.arms.share, [0.5, 0, 0.5], atol=0.15)
    first, second = explanation.columns.itertuples()
    assert (first.column, second.column) == ("city", "age")
    assert first.changes == pytest.approx(0.5, abs=0.1)  # a shuffle moves half of the rows to the other city
    assert first.changes > 2 * second.changes
    assert set(first.effect.split("; ")) == {"Oslo favours tea", "Lima favours coffee"}
    assert "city: " in str(explanation)


def test_explain_finds_a_threshold_and_works_on_one_row():
    table = pd.DataFrame({"age": np.arange(20, 61), "idle": 1.0}).sample(frac=1, random_state=0)
    policy = Policy.fit("greedy", table.assign(y=np.where(table.age > 40, "old", "young")), label="y")
    columns = policy.explain(table).columns
    assert set(columns.effect[0].split("; ")) == {"above 40 favours old", "up to 40 favours young"}
    assert columns.changes[1] == 0
    assert policy.explain({"age": 22, "idle": 1}).columns.changes.tolist() == pytest.approx(
        [0.5, 0], abs=0.06
    )


def serve(policy, rng, rows, arms):
    """One period of a world in which water is launched late, and suits everyone."""
    people = pd.DataFrame({"city": rng.choice(["Lima", "Oslo"], rows), "age": rng.integers(18, 80, rows)})
    rates = np.column_stack([click_rates(people), np.full(rows, 0.65)])[:, : len(arms)]
    offers = [
        [arm for arm in arms if arm == "milk" or draw[arms.index(arm)] < 0.8]
        for draw in rng.random((rows, 4))
    ]
    log = people.assign(offered=offers)
    decisions = [policy.decide(row, available=row["offered"], floor=0.1) for row in log.to_dict("records")]
    log = log.assign(offer=[each.arm for each in decisions], p=[each.propensity for each in decisions])
    return log.assign(
        click=1 * (rng.random(rows) < rates[np.arange(rows), list(map(arms.index, log.offer))])
    ), rates


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_each_periods_log_values_the_next_policy_without_bias():
    errors, covered, repeats = [], [], 12
    for seed in range(repeats):
        rng, arms = np.random.default_rng([1, seed]), list(OFFERS)
        serving, upcoming = (
            Policy.fit("lin_ucb", drinks_log(rows, seed=seed), **COLUMNS) for rows in (30, 90)
        )
        for period in range(3):
            if period == 2:
                arms.append("water")
                serving.add_arms(["water"])
                upcoming.add_arms(["water"])
            log, rates = serve(serving, rng, 1500, arms)
            truth = (upcoming.probabilities(log, available="offered") * rates).sum(axis=1).mean()
            gain = (
                truth
                - (serving.probabilities(log, available="offered", floor=0.1) * rates).sum(axis=1).mean()
            )
            row = hcsa_gym.evaluate(log, upcoming, available="offered", baseline="logged", **COLUMNS).iloc[2]
            errors.append(row.value - truth)
            covered += [
                row.ci_low <= truth <= row.ci_high,
                row.difference_ci_low <= gain <= row.difference_ci_high,
            ]
            serving, upcoming = upcoming, Policy.fit("lin_ucb", log, available="offered", **COLUMNS)
    by_period = np.reshape(errors, (repeats, 3))
    assert (np.abs(by_period.mean(axis=0)) < 3 * by_period.std(axis=0, ddof=1) / repeats**0.5).all()
    assert np.abs(by_period.mean(axis=0)).max() < 0.025
    assert np.mean(covered) >= 0.88
