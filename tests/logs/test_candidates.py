"""Logs whose arms have features: with ``items=``, or with a row for each candidate."""

import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import agents
import hcsa_gym
from hcsa_gym.data.options import LogOptions, options_for
from hcsa_gym.data.readers.logs import read_log
from hcsa_gym.errors import TableWarning
from log_files import LONG, SHOP, shop_items, shop_log, shop_rates, shop_rows
from support import ROOT, cli

OBD = ROOT.parent / "shared/data/obd"
ITEMS = shop_items(12)
LOG = shop_log(ITEMS, 1500)
ROWS = shop_rows(LOG, ITEMS)


def read(data, **settings):
    return read_log(options_for(LogOptions, "test", {"data": data} | settings))


def test_a_context_is_the_same_in_both_forms_and_as_by_hand():
    log = LOG.drop(columns="offered")[:300].assign(p=1 / 12)
    budgets = (log.budget - log.budget.mean()) / log.budget.std(ddof=0)
    items = ITEMS.set_index("item")
    prices = ((items.price - items.price.mean()) / items.price.std(ddof=0))[log.item].to_numpy()
    own = np.column_stack([prices, items.genres.str.get_dummies("|").loc[log.item]])
    expected = np.column_stack([own, budgets, own * budgets.to_numpy()[:, None], np.ones(300)])
    wide = read(log, items=ITEMS, **SHOP | {"available": None})
    long = read(shop_rows(log.assign(offered="|".join(ITEMS.item)), ITEMS), **LONG)
    for found in (wide, long):
        np.testing.assert_allclose(found.rounds.played(np.arange(300), found.arms), expected, atol=1e-9)
        np.testing.assert_array_equal(found.rewards, log.bought)
        coefficients = np.random.default_rng(0).normal(size=(found.rounds.dim, 1))
        values = found.rounds.contexts(np.arange(9)) @ coefficients[:, 0]
        np.testing.assert_allclose(found.rounds.linear_values(np.arange(9), coefficients), values)


def test_both_forms_give_the_same_values_as_a_log_with_no_features():
    choices = [offer.split("|")[0] for offer in LOG.offered]
    policies = {"uniform": "uniform", "first": choices, "one": "arm:i03"}
    with warnings.catch_warnings(action="ignore"):
        plain = hcsa_gym.evaluate(LOG, policies, baseline="logged", **SHOP)
        wide = hcsa_gym.evaluate(LOG, policies, baseline="logged", items=ITEMS, **SHOP)
        rows = ROWS.assign(first=1 * (ROWS.item == np.take(choices, ROWS.visit))).sample(
            frac=1, random_state=0
        )
        long = hcsa_gym.evaluate(rows, policies | {"first": "first"}, baseline="logged", **LONG)
        by_array = hcsa_gym.evaluate(rows.drop(columns="first"), rows["first"].to_numpy(), **LONG)
    figures = ["value", "ci_low", "ci_high", "difference", "difference_ci_low", "effective_rows"]
    for table in (wide, long):
        np.testing.assert_allclose(
            table[table.estimator != "dr"][figures], plain[plain.estimator != "dr"][figures], atol=1e-6
        )
        np.testing.assert_allclose(table.value, plain.value, atol=0.03)
    np.testing.assert_allclose(by_array.value, long.value[3:6])
    by_hand = (LOG.bought / LOG.p / (LOG.offered.str.count(r"\|") + 1)).mean()
    assert long.value[0] == pytest.approx(by_hand)


@pytest.mark.parametrize("form", ["items", "candidates"])
def test_agents_are_valued_and_replayed_near_the_truth(form):
    log = shop_log(ITEMS, 5000, seed=1)
    rates = np.where(log.offered.str.get_dummies("|"), shop_rates(log, ITEMS), np.nan)
    best, uniform = np.nanmax(rates, axis=1).mean(), np.nanmean(rates, axis=1).mean()
    data, settings = (log, SHOP | {"items": ITEMS}) if form == "items" else (shop_rows(log, ITEMS), LONG)
    with warnings.catch_warnings(action="error"):
        table = hcsa_gym.evaluate(
            data, ["greedy", "hcsa_ts"], baseline="best_arm", folds=2, reward_model=Ridge(), **settings
        )
        summary = hcsa_gym.compare(
            "LogCB-v0", ["greedy", "uniform"], {"data": data} | settings, 3, jobs=1
        ).summary()
    np.testing.assert_allclose(table.value, best - 0.01, atol=0.04)
    assert (table.difference > 0.05).all()
    np.testing.assert_allclose(summary.reward_per_round, [best - 0.04, uniform], atol=0.06)


def test_a_log_that_lists_the_chosen_row_first_does_not_favour_a_position():
    found = read(ROWS.sort_values(["visit", "shown"], ascending=[True, False]), **LONG)
    assert np.mean(found.arms == 0) == pytest.approx(np.mean(1 / found.rounds.offer_sizes), abs=0.04)
    assert found.table.notes == []


def test_uniform_means_among_the_rounds_candidates():
    found = read(ROWS.drop(columns="p"), **LONG | {"propensity": "uniform"})
    np.testing.assert_allclose(found.propensities, 1 / ROWS.groupby("visit").size())


def test_a_candidates_column_that_was_filled_in_afterwards_is_noticed():
    seconds = np.where(ROWS.shown, np.random.default_rng(0).exponential(size=len(ROWS)), 0)
    assert "'seconds' differs between the arms" in read(ROWS.assign(seconds=seconds), **LONG).table.notes[0]


@pytest.mark.parametrize("env_id", ["MaskedLinCB-v0", "CandidatesCB-v0"])
def test_a_run_writes_a_log_of_candidates_that_reads_back_exactly(tmp_path, env_id):
    settings = {"dim": 3, "n_arms": 4, "availability": 0.8, "noise": 0.1}
    if env_id == "CandidatesCB-v0":
        settings = {"data": ROWS.drop(columns=["item", "bought", "p"]), "round": "visit", "reward": "shown"}
    env, seen = gym.make(env_id, horizon=300, **settings), []

    class Watching(agents.Uniform):
        def learn(self, contexts, arms, rewards, mask):
            seen.append((contexts[0, arms[0]], rewards[0], 1 / mask.sum()))

    hcsa_gym.run(env, Watching(env, seed=0), 0, log=tmp_path / "log.csv", log_form="candidates")
    reading = {"like": env} if env_id == "CandidatesCB-v0" else {"standardise": False}
    roles = {name: name for name in ("round", "chosen", "reward", "propensity")}
    found, (contexts, rewards, propensities) = (
        read(tmp_path / "log.csv", **roles, **reading),
        zip(*seen, strict=True),
    )
    np.testing.assert_allclose(
        found.rounds.played(np.arange(300), found.arms)[:, : len(contexts[0])], contexts, atol=1e-9
    )
    np.testing.assert_allclose([found.rewards, found.propensities], [rewards, propensities])


def test_the_masked_problems_own_log_is_replayed_by_hcsa_ts(tmp_path):
    env = ["--set", "dim=4", "--set", "n_arms=4", "--set", "noise=0.1", "--set", "horizon=4000"]
    printed = cli("log", "MaskedLinCB-v0", *env, "--candidates", cwd=tmp_path).stdout
    assert "16,000, in 4,000 rounds" in cli(*printed.partition("hcsa-gym ")[2].split(), cwd=tmp_path).stdout
    settings = {name: name for name in ("round", "chosen", "reward", "propensity")}
    settings |= {"data": tmp_path / "log.csv", "standardise": False, "horizon": 800}
    replay = hcsa_gym.compare("LogCB-v0", ["hcsa_ts"], settings, 5, jobs=1).summary().iloc[0]
    live = {"dim": 4, "n_arms": 4, "noise": 0.1, "horizon": 800}
    truth = (
        hcsa_gym.compare("MaskedLinCB-v0", ["hcsa_ts", "uniform"], live, 20, jobs=1).summary().reward_mean
        / 800
    )
    assert truth[1] + 0.1 < replay.per_round_ci_low < truth[0] < replay.per_round_ci_high
    with pytest.raises(ValueError, match="one context a round"):
        hcsa_gym.run(
            wheel := gym.make("WheelCB-v0"),
            agents.make("uniform", wheel),
            log=tmp_path / "w.csv",
            log_form="candidates",
        )


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (
            LOG,
            SHOP | {"items": ITEMS[ITEMS.item != LOG.item[0]]},
            "line 2 has the item .* which items= lacks.*Add it to items=",
        ),
        (
            LOG,
            SHOP | {"items": pd.concat([ITEMS, ITEMS[2:3]])},
            "row 13 repeats the key 'i02' of row 3. Keep one row",
        ),
        (LOG, SHOP | {"items": ITEMS.rename(columns={"item": "sku"})}, "no column 'item' for the keys"),
        (LOG, SHOP | {"items": ITEMS[["item"]]}, "no column that can be a feature"),
        (
            LOG.assign(offered=LOG.offered + "|i99"),
            SHOP | {"items": ITEMS},
            "line 2 has 'i99' on offer.*Add it to items=",
        ),
        (
            ROWS.assign(shown=ROWS.shown * (ROWS.visit > 0)),
            LONG,
            "the round of line 2 has no 1 in column 'shown'.*Mark the row",
        ),
        (
            ROWS.assign(shown=ROWS.shown | (ROWS.visit == 0)),
            LONG,
            "line 3 is a second choice in the round of line 2.*Mark only one",
        ),
        (ROWS.assign(shown=ROWS.shown * 2), LONG, "has '2' in column 'shown', which must hold 1"),
        (ROWS, LONG | {"chosen": None}, "a log needs round=.*chosen="),
        (ROWS, LONG | {"items": ITEMS}, "join items= to the log first"),
    ],
)
def test_a_mistake_names_its_line_and_the_remedy(tmp_path, data, settings, message):
    data[:400].to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "log.csv", **settings)


def test_bad_rounds_are_skipped_whole_and_nothing_shifts():
    rows = ROWS.assign(shown=ROWS.shown * (ROWS.visit != 3), bought=ROWS.bought.where(ROWS.visit != 7))
    skipped, kept = read(rows, bad_rows="skip", **LONG), LOG.drop([3, 7])
    np.testing.assert_array_equal(skipped.rewards, kept.bought)
    np.testing.assert_array_equal(np.take(skipped.named.table.names, skipped.named.arms), kept.item)
    with pytest.warns(TableWarning, match="left out"):
        table = hcsa_gym.evaluate(rows, rows.shown.to_numpy(), bad_rows="skip", **LONG)
    assert table.value[0] == pytest.approx((kept.bought / kept.p).mean())


def test_settings_reach_the_columns_of_items(tmp_path):
    ITEMS.assign(title=[f"The {item}" for item in ITEMS.item], shelf=[1, 2] * 6).to_csv(
        tmp_path / "items.csv"
    )
    with pytest.warns(TableWarning, match="'title' hold too many different texts"):
        env = gym.make("LogCB-v0", data=LOG, items=tmp_path / "items.csv", **SHOP)
    assert env.observation_space.shape == (12, 5 + 1 + 5 + 1)
    found = read(
        LOG, items=tmp_path / "items.csv", drop=["title", "budget"], categorical=["shelf", "item"], **SHOP
    )
    assert (found.rounds.dim, found.table.notes) == (4 + 2 + 12 + 1, [])
    other = read(LOG, items=ITEMS.assign(price=ITEMS.price[::-1].to_numpy()), **SHOP)
    assert other.table.digest != read(LOG, items=ITEMS, **SHOP).table.digest


@pytest.mark.skipif(not OBD.exists(), reason="needs the Open Bandit Dataset")
@pytest.mark.filterwarnings("ignore")
def test_the_open_bandit_sample_runs_with_its_items_and_keeps_its_ips():
    settings = {
        "action": "item_id",
        "reward": "click",
        "propensity": "propensity_score",
        "drop": [0, "timestamp"],
    }
    log, items = OBD / "bts_men.csv.gz", OBD / "items_men.csv"
    plain, with_items = (
        hcsa_gym.evaluate(log, ["uniform", "arm:0"], items=given, **settings) for given in (None, items)
    )
    pd.testing.assert_frame_equal(plain[plain.estimator != "dr"], with_items[with_items.estimator != "dr"])
    assert with_items.value[0] == pytest.approx(0.003008626, abs=1e-9)
