"""Differences period by period, the check that they are steady, and intervals under a logger that learns."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import hcsa_gym
from log_files import COLUMNS, drinks_log
from support import cli, one_warning

DAYS = np.arange(28_000) / 2000


def ab_test(rate_of_b, rows=28_000, seed=0):
    rng = np.random.default_rng(seed)
    is_b = rng.random(rows) < 0.5
    clicks = rng.random(rows) < np.where(is_b, rate_of_b, 0.05)
    times = pd.date_range("2024-03-01", periods=rows, freq="43200ms")
    return pd.DataFrame({"at": times, "offer": np.where(is_b, "b", "a"), "click": 1 * clicks, "p": 0.5})


def b_less_a(log, **settings):
    return hcsa_gym.evaluate(log, "b", baseline="a", **COLUMNS | settings)


@pytest.mark.parametrize("role", ["time", "drop"])
@pytest.mark.parametrize(
    "rates",
    [
        0.06 * (1 - np.exp((DAYS - 14) / 7)),
        0.05 + 0.06 * np.exp(-DAYS / 3),
        0.05 + 0.06 * (abs(DAYS - 7) < 1),
    ],
    ids=["late rewards", "novelty", "a sale on one arm"],
)
def test_a_difference_that_moves_gets_a_warning(rates, role):
    with one_warning("b: Its difference from a changes over time.*maturity="):
        assert "changes over time" in b_less_a(ab_test(rates), **{role: "at"}).warning[2]


def test_maturity_mends_rewards_that_take_a_week():
    log = ab_test(0.07 * (DAYS < 7))
    with pytest.warns(match="changes over time"):
        assert b_less_a(log, time="at").difference_ci_high[2] < 0
    with warnings.catch_warnings(action="error"):
        assert b_less_a(log, time="at", maturity="7d").difference_ci_low[2] > 0


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("role", ["reward", "cost"])
def test_the_periods_by_hand(role):
    log = ab_test(0.5 * (DAYS[:4000] < 1), rows=4000).assign(at=np.arange(4000) // 1000)[::-1]
    table = b_less_a(log, time="at", **{"reward": None, role: "click"})
    periods, means = pd.DataFrame(table.attrs["periods"]), log.groupby(["at", "offer"]).click.mean().unstack()
    assert periods[["policy", "start", "rows"]].to_numpy().tolist() == [
        ["b", str(at), 1000] for at in range(4)
    ]
    np.testing.assert_allclose(periods.difference, means.b - means.a, atol=0.03)
    assert periods.difference.mean() == pytest.approx(table.difference[2])
    assert len(pd.concat([table, table])) == 6


def test_the_check_is_quiet_on_steady_logs_and_on_those_that_are_sorted():
    logs = [drinks_log(600, (0.1, 0.3, 0.6), seed) for seed in range(30)]
    logs += [logs[0].sort_values(column) for column in ("click", "offer", "age")]
    with warnings.catch_warnings(record=True, action="always") as caught:
        for log in logs:
            hcsa_gym.evaluate(log, "tea", baseline="milk", **COLUMNS)
    assert not any("changes over time" in str(warning.message) for warning in caught)


def test_an_agent_that_only_improves_gets_no_warning():
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"city": rng.integers(450, size=1800), "offer": rng.integers(2, size=1800), "p": 0.5})
    log = log.assign(click=1 * (log.offer == log.city % 2), at=range(1800))
    with warnings.catch_warnings(action="error"):
        table = hcsa_gym.evaluate(log, "greedy", baseline="logged", time="at", categorical="city", **COLUMNS)
    first, *_, last = table.attrs["periods"]
    assert first["difference"] < last["difference"] - 0.05


def test_the_command_takes_all_the_settings_and_draws_the_periods(tmp_path):
    for name, start in (("old", "2024-01-01"), ("new", "2024-02-01")):
        times = pd.date_range(start, periods=600, freq="h")
        drinks_log(seed=len(start) + ord(name[0])).assign(at=times).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    settings = COLUMNS | {"time": "at", "maturity": "1d", "floor": 0.05, "history": tmp_path / "old.csv"}
    flags = [word for name, value in settings.items() for word in (f"--{name}", value)]
    shown = cli("evaluate", "new.csv", *flags, "--policy", "lin_ucb", "--out", "v.csv", cwd=tmp_path).stdout
    expected = hcsa_gym.evaluate(tmp_path / "new.csv", "lin_ucb", **settings)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "v.csv").value, expected.value)
    assert (expected.rows[0], "The rows from 2024-02-01 on are scored" in shown) == (576, True)
    assert re.search('<img alt="The same differences in order of time', (tmp_path / "v.html").read_text())


def learning_logger(seed, rows, rates):
    """It favours whichever arm has paid best so far, and looks again after every 50 rows."""
    rng, clicks, shown, blocks = np.random.default_rng(seed), np.zeros(3), np.ones(3), []
    for _ in range(rows // 50):
        chances = 0.05 + 0.85 * (np.arange(3) == (clicks / shown).argmax())
        arms = rng.choice(3, 50, p=chances)
        paid = rng.random(50) < np.take(rates, arms)
        clicks, shown = clicks + np.bincount(arms, paid, 3), shown + np.bincount(arms, minlength=3)
        blocks.append(np.column_stack([arms, paid, chances[arms]]))
    return pd.DataFrame(np.vstack(blocks), columns=["offer", "click", "p"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("baseline", ["logged", "arm:0"])
def test_adaptive_intervals_on_rare_clicks_are_at_most_three_times_as_wide(baseline):
    log = learning_logger(0, 20_000, [0.007] * 3)
    plain, wide = (
        hcsa_gym.evaluate(log, "uniform", baseline=baseline, adaptive=one, **COLUMNS).iloc[2]
        for one in (False, True)
    )
    for low, high in (("ci_low", "ci_high"), ("difference_ci_low", "difference_ci_high")):
        assert 1 < (wide[high] - wide[low]) / (plain[high] - plain[low]) < 3


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("least", [None, 0])
def test_adaptive_intervals_cover_under_a_logger_that_learns(least):
    for seed in range(10):
        log = learning_logger(seed, 2000, [0.3, 0.7, 0.3])
        row = hcsa_gym.evaluate(
            log, "arm:1", baseline="arm:0", adaptive=True, least_propensity=least, **COLUMNS
        ).iloc[2]
        assert 0 < row.ci_low < 0.7 < row.ci_high < 1
        assert -1 < row.difference_ci_low < 0.4 < row.difference_ci_high < 1
