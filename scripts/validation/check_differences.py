"""The part of check_logs.py on paired differences and on logs whose offers vary."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import ttest_ind
from simulated_logs import (
    ARMS,
    ab_log,
    click_rates,
    draw_log,
    logging_chances,
    offers_log,
    population,
    users_log,
)
from trials import COLUMNS, run_trials, show

import hcsa_gym
from agents.common import Floats, one_hot

Rule = Callable[[Floats], Floats]  # from the features to each arm's chance


def difference_outcome(table: pd.DataFrame, truth: float) -> list[float]:
    """Whether each estimator's interval covers, and then their widths."""
    low, high = table.difference_ci_low, table.difference_ci_high
    return [*((low <= truth) & (truth <= high)), *(high - low)]


def ab_trial(rows: int, share: float, rates: tuple[float, float], is_amount: bool, seed: int) -> list[float]:
    """The widths are in multiples of Welch's."""
    log, stated = (
        ab_log(seed, rows, share, rates, is_amount),
        {"propensity": {0: share, 1: 1 - share}, "drop": "p"},
    )
    settings: Any = COLUMNS | stated
    table = hcsa_gym.evaluate(log, "arm:1", baseline="arm:0", **settings)
    low, high = ttest_ind(
        *(log.click[log.arm == arm] for arm in (1, 0)), equal_var=False
    ).confidence_interval()
    outcome = difference_outcome(table, rates[1] - rates[0])
    return [*outcome[:3], *(np.array(outcome[3:]) / (high - low))]


def one_arm(arm: int, x: Floats) -> Floats:
    return one_hot(np.full(len(x), arm), ARMS)


def best_arms(x: Floats) -> Floats:
    return one_hot(click_rates(x, 0.4).argmax(axis=1), ARMS)


def nearly_the_best(x: Floats) -> Floats:
    """It differs in one row of 44."""
    return np.where(x[:, [1]] < -2, one_arm(2, x), best_arms(x))


def nearly_the_logger(least: float, x: Floats) -> Floats:
    return np.where(x[:, [1]] < -2, one_arm(2, x), logging_chances(x, least))


@functools.cache
def value_of(rule: Rule, rate: float) -> float:
    return float((rule(population()) * click_rates(population(), rate)).sum(axis=1).mean())


def rules_trial(rows: int, least: float, rate: float, names: tuple[str, str], seed: int) -> list[float]:
    log, rules = draw_log(seed, rows, least, rate), rules_for(least)
    x, (policy, baseline) = log[["u", "v"]].to_numpy(), (rules[name] for name in names)
    given = "logged" if names[1] == "logged" else baseline(x)
    table = hcsa_gym.evaluate(log, policy(x), baseline=given, **COLUMNS)
    return difference_outcome(table, value_of(policy, rate) - value_of(baseline, rate))


@functools.cache
def rules_for(least: float) -> dict[str, Rule]:
    return {
        "arm 0": functools.partial(one_arm, 0),
        "arm 2": functools.partial(one_arm, 2),
        "best": best_arms,
        "nearly the best": nearly_the_best,
        "logged": functools.partial(logging_chances, least=least),
        "nearly logged": functools.partial(nearly_the_logger, least),
    }


def equal_arms_trial(policy: str, seed: int) -> list[float]:
    """Every policy earns the same, so whichever arm looks best is lucky."""
    log = ab_log(seed, 2000, 0.5, (0.3, 0.3), False)
    log = log.assign(arm=np.random.default_rng([1, seed]).integers(5, size=len(log)), p=0.2)
    return difference_outcome(hcsa_gym.evaluate(log, policy, baseline="best_arm", **COLUMNS), 0.0)


def users_trial(sticky: bool, seed: int) -> list[float]:
    table = hcsa_gym.evaluate(
        users_log(seed, sticky=sticky), "arm:1", baseline="arm:0", cluster="user", **COLUMNS
    )
    return difference_outcome(table, 0.0)


@functools.cache
def gain_with_offers() -> float:
    """Of the last arm, with uniform play where it is not on offer, over the logging policy."""
    _, rates, masks, chances = offers_log(10**6, 1_000_000)
    policy = np.where(masks[:, [2]], np.arange(ARMS) == 2, masks / masks.sum(axis=1, keepdims=True))
    return float(((policy - chances) * rates).sum(axis=1).mean())


def offers_trial(seed: int) -> list[float]:
    table = hcsa_gym.evaluate(offers_log(seed, 3000)[0], "arm:2", baseline="logged", **COLUMNS)
    return difference_outcome(table, gain_with_offers())


def check_differences(trials: int) -> None:
    partial: Any = functools.partial
    show("A/B test", "IPS covers", "Self-normalised", "Doubly robust", "Their widths, over Welch's")
    plain = {
        "2,000 rows, 10% and 13% clicks": partial(ab_trial, 2000, 0.5, (0.1, 0.13), False),
        "2,000 rows, 50% and 50% clicks": partial(ab_trial, 2000, 0.5, (0.5, 0.5), False),
        "5,000 rows, 1% and 1.5% clicks": partial(ab_trial, 5000, 0.5, (0.01, 0.015), False),
        "2,000 rows split 15 to 85, 10% and 20% clicks": partial(ab_trial, 2000, 0.15, (0.1, 0.2), False),
        "2,000 rows, amounts near 10": partial(ab_trial, 2000, 0.5, (10, 10.2), True),
    }
    for name, trial in plain.items():
        found = np.mean(run_trials(trial, trials), axis=0)
        show(name, *(f"{share:.1%}" for share in found[:3]), ", ".join(f"{ratio:.2f}" for ratio in found[3:]))
    show("Log; policy and baseline", "IPS covers", "Self-normalised", "Doubly robust", "Its width")
    cases = {
        "skewed, 40% clicks; the best rule and the logger": partial(
            rules_trial, 2000, 0.1, 0.4, ("best", "logged")
        ),
        "the same; two rules that differ in 2% of the rows": partial(
            rules_trial, 2000, 0.1, 0.4, ("nearly the best", "best")
        ),
        "the same; the logger and a change to 2% of its rows": partial(
            rules_trial, 2000, 0.1, 0.4, ("nearly logged", "logged")
        ),
        "weights up to 100, 1% clicks; two arms": partial(rules_trial, 5000, 0.01, 0.01, ("arm 2", "arm 0")),
        "weights up to 1,000, 1% clicks; an arm and the logger": partial(
            rules_trial, 5000, 0.001, 0.01, ("arm 2", "logged")
        ),
        "five equal arms; `uniform` and `best_arm`": partial(equal_arms_trial, "uniform"),
        "the same; a trained `greedy` and `best_arm`": partial(equal_arms_trial, "greedy"),
        "100 users who meet both arms, with `cluster=`": partial(users_trial, False),
        "100 users who each keep one arm, with `cluster=`": partial(users_trial, True),
        "offers that vary; an arm and the logger": offers_trial,
    }
    for name, trial in cases.items():
        found = np.mean(run_trials(trial, trials), axis=0)
        show(name, *(f"{share:.1%}" for share in found[:3]), f"{found[-1]:.3f}")
