"""``evaluate`` against cases by hand, published figures and simulated truths."""

import warnings

import numpy as np
import pandas as pd
import pytest

import agents
import hcsa_gym
from hcsa_gym.errors import TableWarning
from log_files import COLUMNS, OFFERS, drinks_log
from support import ROOT

OBD = ROOT.parent / "shared/data/obd"
LOG = drinks_log(900, (0.2, 0.3, 0.5))
BEST = np.where(LOG.city == "Oslo", "tea", "coffee")


def evaluate(policies="uniform", data=LOG, **settings):
    return hcsa_gym.evaluate(data, policies, **COLUMNS | settings)


def figures(table):
    return table.drop(columns="policy")


@pytest.mark.filterwarnings("ignore:.*Poor overlap")
def test_by_hand(monkeypatch):
    log = pd.DataFrame({"offer": list("abab"), "click": [10, 30, 20, 20], "p": [0.5, 0.25, 0.8, 0.5]})
    guesses = np.array([[[0.25, 0.75]]] * 4)  # 15 for a and 25 for b
    monkeypatch.setattr("hcsa_gym.offline.evaluation.scores.cross_fitted_ridge", lambda *_: guesses)
    table = evaluate(np.array([[1, 0], [0.5, 0.5], [0.4, 0.6], [1, 0]]), log)  # weights 2, 2, 0.5 and 0
    assert table.estimator.tolist() == ["ips", "snips", "dr"]
    assert table.value.tolist() == pytest.approx([90 / 4, 90 / 4.5, (71 - 10 + 10 + 2.5) / 4])
    assert table.effective_rows[0] == pytest.approx(4.5**2 / 8.25)
    assert (table.mean_weight[0], table.logged_mean[0], table.rows[0]) == (4.5 / 4, 20, 4)


def test_the_published_empirical_likelihood_interval():
    log = pd.DataFrame(
        {"offer": np.append(np.zeros(1000), np.arange(9000) % 9 + 1), "click": np.arange(10_000) < 20}
    )
    for _, row in evaluate("0", log, propensity="uniform")[:2].iterrows():
        assert [row.value, row.ci_low, row.ci_high] == pytest.approx([0.02, 0.012512, 0.029939], abs=1e-5)


@pytest.mark.skipif(not OBD.exists(), reason="needs the Open Bandit Dataset")
@pytest.mark.parametrize(
    ("name", "arms", "values", "effective_rows"),
    [
        ("random_men", 34, [0.004600000, 0.004600000, 0.005011429, 0.005017076], 10_000),
        ("bts_men", 34, [0.003008626, 0.003189423, 0.002787821, 0.002973356], 655.7),
        ("bts_women", 46, [0.007437578, 0.002373046, 0.008352597, 0.002990180], 2.1),
    ],
)
def test_the_open_bandit_figures(name, arms, values, effective_rows):
    rising = np.tile(np.arange(1, arms + 1) / (arms * (arms + 1) / 2), (10_000, 1))
    settings = {"action": "item_id", "propensity": "propensity_score", "drop": [0, "timestamp"]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = evaluate(["uniform", rising], OBD / f"{name}.csv.gz", **settings)
    assert table.value[table.estimator != "dr"].tolist() == pytest.approx(values, abs=1e-9)
    assert table.effective_rows[0] == pytest.approx(effective_rows, abs=0.05)
    assert any("mean weight is 3.13" in str(own.message) for own in caught) == (name == "bts_women")
    if name != "random_men":
        with pytest.raises(ValueError, match="too thin to replay"):
            hcsa_gym.compare("LogCB-v0", "greedy", {"data": OBD / f"{name}.csv.gz"} | COLUMNS | settings)


def test_every_way_to_give_a_policy_gives_the_same(tmp_path):
    policy = hcsa_gym.Policy.fit("greedy", LOG[["city", "age"]].assign(best=BEST), label="best")
    policy.save(tmp_path / "best.npz")
    ones = 1.0 * (BEST[:, None] == OFFERS)
    forms = [
        "new", "column:new", BEST, list(BEST), pd.Series(BEST, index=LOG.index + 5), ones.argmax(axis=1),
        ones, ones.tolist(), pd.DataFrame(ones, columns=OFFERS).iloc[:, ::-1], policy, tmp_path / "best.npz",
    ]  # fmt: skip
    table = evaluate({f"form {place}": form for place, form in enumerate(forms)}, LOG.assign(new=BEST))
    assert len(table) == 3 * len(forms)
    assert len(figures(table).drop_duplicates()) == 3
    pd.testing.assert_frame_equal(figures(evaluate(list(BEST))), figures(table[:3]))
    assert (table.ci_low < 0.65).all()
    assert (table.ci_high > 0.65).all()
    assert table.value[0] == pytest.approx(((LOG.offer == BEST) * LOG.click / LOG.p).mean())


def test_arms_that_are_numbers_go_by_name_and_sort_by_value():
    log = LOG.assign(offer=LOG.offer.map({"coffee": 2, "milk": 9, "tea": 10}))
    for policy in (10, "10", "arm:10.0", np.full(900, 10.0), np.tile([0, 0, 1], (900, 1))):
        pd.testing.assert_frame_equal(figures(evaluate(policy, log)), figures(evaluate("tea")))
    with pytest.raises(ValueError, match=r"entry 1 has '1', which is not an arm. The arms are: 2, 9, 10"):
        evaluate(np.ones(900, int), log)


def test_an_array_follows_the_rows_that_are_skipped():
    holed = LOG.assign(click=LOG.click.where(LOG.index != 4))
    with pytest.warns(TableWarning, match="row 5"):
        table = evaluate(BEST, holed, bad_rows="skip")
    pd.testing.assert_frame_equal(table, evaluate(np.delete(BEST, 4), LOG.drop(4)))


def test_an_agent_is_never_scored_on_a_row_that_it_learned():
    taught, asked = [], []

    class Spy:
        def __init__(self, env, seed):
            self.known = set()
            taught.append(self.known)

        def act(self, contexts):
            assert contexts[0] not in self.known
            asked.append(contexts[0])
            return 0

        def update(self, contexts, arm, reward):
            self.known.add(contexts[0])

    evaluate(Spy, LOG.assign(age=np.arange(900) ** 2))
    assert [len(known) for known in taught] == [720] * 5
    assert len(asked) == len(set(asked)) == 900


def test_an_agent_by_name_finds_the_best_rule():
    table = evaluate(["greedy:ridge=1,2", "tea"], drinks_log(2000))
    assert table.policy.unique().tolist() == ["greedy:ridge=1", "greedy:ridge=2", "tea"]
    np.testing.assert_allclose(table.value, [0.65] * 6 + [0.4] * 3, atol=0.06)


def test_a_policy_may_be_named_twice():
    assert evaluate(["uniform", "uniform", "tea"]).policy.unique().tolist() == [
        "uniform",
        "uniform #2",
        "tea",
    ]


def test_the_doubly_robust_value_gains_from_a_good_model():
    rng = np.random.default_rng(0)
    log = LOG.assign(click=LOG.age + 5 * (LOG.offer == "tea") + rng.normal(size=900))
    with pytest.warns(TableWarning, match="'age' nearly gives the reward away"):
        table = evaluate("tea", log).set_index("estimator")
    assert table.value.dr == pytest.approx(LOG.age.mean() + 5, abs=0.2)
    widths = table.ci_high - table.ci_low
    assert widths.dr < 0.7 * widths.snips


def test_the_unit_of_the_reward_changes_only_the_unit_of_the_result():
    plain, scaled = evaluate("tea")[1:], evaluate("tea", LOG.assign(click=LOG.click * 1e6 - 3e6))[1:]
    columns = ["value", "ci_low", "ci_high", "logged_mean", "logged_ci_low"]
    np.testing.assert_allclose(scaled[columns], plain[columns] * 1e6 - 3e6, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Poor overlap")
def test_intervals_hold_on_rare_clicks_and_large_weights():
    covered, by_normal = 0, 0
    for seed in range(30):
        log = drinks_log(2000, (0.005, 0.495, 0.5), seed)
        log["click"] *= np.random.default_rng(seed).random(2000) < 0.05
        table, terms = evaluate("tea", log), (log.offer == "tea") * log.click / log.p
        covered += ((table.ci_low <= 0.02) & (table.ci_high >= 0.02)).all()
        by_normal += abs(terms.mean() - 0.02) <= 1.96 * terms.sem()
    assert covered >= 28 > by_normal


@pytest.mark.filterwarnings("ignore:The arm shown depends")
def test_an_arm_that_had_no_chance_in_half_the_rows_gets_a_warning_and_an_honest_interval():
    log = drinks_log(3000, (0.0, 0.5, 0.5))  # no tea in Lima
    with pytest.warns(UserWarning, match="tea: Poor overlap: its mean weight is 0.[45]"):
        table = evaluate("tea", log)
    assert (table.ci_low < 0.36).all()  # if it never sells there
    assert (table.ci_high > 0.84).all()  # if it always does
    assert "seldom or never" in table.warning[0]


def test_a_learning_logger_is_noticed_and_gets_wider_intervals():
    log = pd.concat([drinks_log(300), drinks_log(1500, (0.1, 0.1, 0.8), seed=1)])
    with pytest.warns(TableWarning, match="adaptive=True"):
        plain = evaluate("milk", log)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        wide = evaluate("milk", log, adaptive=True)
    assert wide.value.equals(plain.value)
    assert (wide.ci_low < plain.ci_low).all()
    assert (wide.ci_high > plain.ci_high).all()


def test_wider_limits_give_wider_intervals():
    high = evaluate("tea").ci_high[0]
    assert evaluate("tea", reward_range=(0, 100)).ci_high[0] > high + 0.1
    assert evaluate("tea", least_propensity=0).ci_high[0] > high


def test_a_policy_that_learned_this_log_is_pointed_out_and_left_unchanged():
    policy, twin = (hcsa_gym.Policy.fit("ts_ucb", LOG, **COLUMNS) for _ in range(2))
    with pytest.warns(TableWarning, match="learned from rows of this log"):
        evaluate(policy)
    assert policy.agent.random.normal(1) == twin.agent.random.normal(1)


@pytest.mark.parametrize("rows", [600, 9000])
def test_a_policy_is_told_apart_from_rows_that_only_resemble_its_own(rows):
    old, new = (drinks_log(rows, seed=seed).assign(day=np.arange(rows) % 30) for seed in (1, 2))
    policy = hcsa_gym.Policy.fit("greedy", old, **COLUMNS)
    with warnings.catch_warnings():
        warnings.simplefilter("error", TableWarning)
        evaluate(policy, new)
    policy.update(new[: rows // 2], new.offer[: rows // 2], new.click[: rows // 2])
    for log in (old.sort_values("age")[: rows // 2], new):
        with pytest.warns(TableWarning, match="learned from rows of this log"):
            evaluate(policy, log)


@pytest.mark.filterwarnings("ignore::hcsa_gym.errors.TableWarning")
@pytest.mark.parametrize(("factor", "message"), [(0.85, "1.18.*too small. Mend"), (1.15, "0.87.*too large")])
def test_propensities_that_are_a_little_off_get_a_warning(factor, message):
    with pytest.warns(UserWarning, match=message):
        evaluate("uniform", drinks_log(2000).assign(p=factor / 3))


@pytest.mark.parametrize(
    ("policy", "settings", "message"),
    [
        ("te", {}, "A policy is uniform, an arm.* Did you mean 'tea'"),
        ("arm:water", {}, "Unknown arm 'water'"),
        ("offer", {}, "is the log's action"),
        ("city", {}, "In column 'city', row 1 has 'Oslo', which is not an arm"),
        ("tea", {"data": LOG.assign(tea=BEST)}, "Write arm:tea or column:tea"),
        ("sb3_ppo", {}, "trains in its own loop"),
        ("agent:sb3_ppo", {}, "trains in its own loop"),
        ([], {}, "at least one policy"),
        (pd.Series(BEST).sort_values(), {}, "the rows' index in another order"),
        ("tea", {"data": LOG.assign(p=1e-300)}, "row 1 has the propensity 1e-300"),
        ([0.2, 0.3, 0.5], {}, "give its predictions; got 0.2"),
        ("tea", {"propensity": 0.5}, "cannot be the chance of each of 3 arms"),
        (BEST[:-1], {}, "an arm for each of the 900 rows"),
        (np.full((900, 3), 0.5), {}, "add up to 1, but its row 0"),
        (np.tile([1.5, -0.5, 0], (900, 1)), {}, "add up to 1"),
        (pd.DataFrame({"tea": [1.0] * 900}), {}, "needs a column for each arm"),
        (agents.make("greedy", dim=2), {}, r"Policy\(agent, env\)"),
        ("tea", {"propensity": None}, "give propensity="),
        ("tea", {"reward_range": (0, 0.5)}, "enclose the log's rewards, 0 to 1"),
        ("tea", {"least_propensity": 0.3}, "from 0 to the least in the log, 0.2"),
        ("tea", {"folds": 1}, "folds must be a whole number at least 2"),
        ("tea", {"dorp": "age"}, "Did you mean 'drop'"),
    ],
)
def test_mistakes(policy, settings, message):
    with pytest.raises(ValueError, match=message):
        evaluate(policy, **settings)
