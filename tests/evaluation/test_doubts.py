"""Clusters, heavy tails and rounded propensities: an interval allows for them, or there is a warning."""

import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import hcsa_gym
from hcsa_gym.errors import TableWarning
from log_files import COLUMNS, OFFERS, drinks_log
from support import Fixed, cli


def users_log(seed=0, users=100, visits=30):
    """Each user has a click rate of their own, whose mean is 0.3."""
    rng, user = np.random.default_rng(seed), np.repeat(np.arange(users), visits)
    clicks = rng.random(len(user)) < rng.beta(1.5, 3.5, users)[user]
    columns = {"user": 10**18 + user, "age": rng.normal(40, 10, users).round(2)[user], "click": 1 * clicks}
    return pd.DataFrame(columns).assign(offer=rng.choice(["a", "b"], len(user)), p=0.5)


def warnings_of(log, policy="uniform", **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hcsa_gym.evaluate(log, policy, **COLUMNS, **settings)
    return " ".join(str(warning.message) for warning in caught)


def test_the_clustered_interval_is_that_of_the_users_means():
    log = users_log()
    means = log.groupby("user").click.mean()
    margin = 1.984 * means.std() / 10  # Student's t with 99 degrees of freedom
    row = hcsa_gym.evaluate(log, cluster="user", **COLUMNS).iloc[0]
    for low, high in ((row.ci_low, row.ci_high), (row.logged_ci_low, row.logged_ci_high)):
        assert (high - low) / 2 == pytest.approx(margin, rel=0.04)


def test_clustered_intervals_cover():
    tables = (hcsa_gym.evaluate(users_log(seed), "a", cluster="user", **COLUMNS) for seed in range(60))
    assert np.mean([((table.ci_low < 0.3) & (table.ci_high > 0.3)).all() for table in tables]) > 0.88


def test_a_users_rows_stay_in_one_fold():
    class Remembering(Fixed):
        def __init__(self, env, seed=None):
            self.known = set()

        def act(self, contexts):
            return int(contexts[0] in self.known)

        def update(self, contexts, arm, reward):
            self.known.add(contexts[0])

    log = users_log().assign(age=lambda log: log.user % 1000)
    table = hcsa_gym.evaluate(log, [Remembering, "a"], cluster="user", **COLUMNS)
    np.testing.assert_allclose(table.value[:3], table.value[3:])


@pytest.mark.filterwarnings("ignore:Rows with")
def test_replay_allows_for_clusters_in_its_folder_too(tmp_path):
    def variance(**settings):
        env = {"data": users_log(), "drop": "user", **COLUMNS, **settings}
        hcsa_gym.compare("LogCB-v0", ["uniform"], env, seeds=10, out=tmp_path / str(len(settings)), jobs=1)
        row = hcsa_gym.load_results(tmp_path / str(len(settings))).summary().iloc[0]
        return ((row.per_round_ci_high - row.per_round_ci_low) / 2 / 1.96) ** 2

    of_users = users_log().groupby("user").click.mean().var() / 100
    assert variance() < 0.5 * of_users < of_users < variance(cluster="user") < 2 * of_users


def test_users_who_fill_many_rows_get_a_hint():
    log = users_log()
    assert "give cluster=user" in warnings_of(log, drop="user")
    assert "exactly the same features" in warnings_of(log.drop(columns="user"))
    assert warnings_of(log, cluster="user") == ""
    assert warnings_of(log.assign(click=np.random.default_rng(0).permutation(log.click)), drop="user") == ""
    assert warnings_of(drinks_log(5000)) == ""  # a city and an age repeat by chance


def test_a_feature_that_decides_the_reward_is_not_taken_for_a_user():
    rng, log = np.random.default_rng(0), drinks_log(5000).drop(columns=["city", "age"])
    price = rng.choice(rng.uniform(5, 95, 60).round(2), 5000)
    log["click"] = rng.random(5000) < price / 100
    assert warnings_of(log.assign(price=price)) == warnings_of(log.assign(customer_age=price.round())) == ""


def test_users_who_keep_their_arm_are_no_fault_once_they_are_named():
    log = users_log()
    log["offer"] = np.random.default_rng(1).choice(["a", "b"], 100).repeat(30)
    assert warnings_of(log, "a", cluster="user") == ""


@pytest.mark.parametrize(
    ("users", "message"), [([1, None] * 30, "row 2 has no cluster"), (7, "has one value")]
)
def test_bad_clusters(users, message):
    with pytest.raises(ValueError, match=message):
        hcsa_gym.evaluate(drinks_log(60).assign(user=users), cluster="user", **COLUMNS)


@pytest.mark.slow
def test_the_command_line_takes_clusters(tmp_path):
    users_log().to_csv(tmp_path / "log.csv", index=False)
    flags = [word for key, value in COLUMNS.items() for word in (f"--{key}", value)] + ["--cluster", "user"]
    assert "Clusters:  100" in cli("inspect", tmp_path / "log.csv", *flags).stdout


@pytest.mark.parametrize("seed", range(4))
def test_a_few_large_sales_get_a_warning(seed):
    rng, log = np.random.default_rng(seed), drinks_log(2000, seed=seed)
    buys = rng.random(2000) < 0.03
    heavy = log.assign(click=buys * rng.lognormal(3, 1.5, 2000))
    assert "A few rows carry the sum" in warnings_of(heavy)
    with pytest.warns(TableWarning, match="A few rows carry the sum"):
        gym.make("LogCB-v0", data=heavy, **COLUMNS)
    assert warnings_of(heavy, reward_range=(0, 1e4)) == ""
    assert warnings_of(log.assign(click=buys * rng.lognormal(3, 0.5, 2000))) == ""


def test_rounded_propensities_get_a_warning_where_they_could_matter():
    rng = np.random.default_rng(0)
    is_keen = rng.random(40_000) < 0.5
    chances = np.where(is_keen, 0.0449, 0.0351)
    is_b = rng.random(40_000) < chances
    log = pd.DataFrame(
        {"offer": np.where(is_b, "b", "a"), "click": is_keen, "p": np.where(is_b, chances, 1 - chances)}
    )
    rounded = log.round(2)
    assert "multiples of 0.01" in warnings_of(rounded, "b")
    assert warnings_of(log, "b") == warnings_of(rounded, "b", exact_propensities=True) == ""
    assert warnings_of(rounded[:3000], "b") == ""  # its interval is wide enough


def test_choices_may_name_an_arm_like_an_agent():
    log = drinks_log().replace({"offer": {"tea": "auto", "milk": "uniform"}})
    choices = ["auto", "uniform", "coffee"] * 200
    expected = hcsa_gym.evaluate(log, np.array(choices), **COLUMNS)
    pd.testing.assert_frame_equal(hcsa_gym.evaluate(log, choices, **COLUMNS), expected)


def test_many_categories_need_no_dense_matrix_and_still_help(monkeypatch):
    monkeypatch.setattr("numpy.linalg.eigh", None)
    rng = np.random.default_rng(0)
    shops, arms = rng.integers(400, size=20_000), rng.integers(3, size=20_000)
    means = rng.normal(size=(400, 3))
    log = pd.DataFrame(
        {"shop": shops, "offer": OFFERS[arms], "click": rng.normal(means[shops, arms], 0.1), "p": 1 / 3}
    )
    table = hcsa_gym.evaluate(log, "tea", categorical="shop", **COLUMNS)
    assert table.value[2] == pytest.approx(means[shops, 2].mean(), abs=0.004)


def test_long_work_shows_its_progress(monkeypatch, capsys):
    hcsa_gym.evaluate(drinks_log(40), "uniform", **COLUMNS)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("hcsa_gym.loop.progress._QUIET_SECONDS", 0)
    hcsa_gym.evaluate(drinks_log(), "hcsa_ts", **COLUMNS)
    assert "hcsa_ts, fold 2 of 5: learning, 50% done" in capsys.readouterr().err
