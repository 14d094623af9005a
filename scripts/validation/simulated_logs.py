"""Logs whose truth is known, for check_logs.py. A seed gives each one anew."""

import functools
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from agents.common import Floats

ARMS, POPULATION = 3, 2_000_000
# Arms 0 and 1 mirror each other, so to play either one always earns the same.
WEIGHTS = np.array([[1.0, -1.0, 0.0], [0.0, 0.0, 1.0]])


def click_rates(x: Floats, rate: float, strength: float = 1.0) -> Floats:
    """With a strength of 0 the context is of no use, and the last arm is a little better than the others."""
    log_odds = strength * x @ WEIGHTS + (0 if strength else np.array([0, 0, 0.4]))
    return np.asarray(1 / (1 + np.exp(-log_odds) * (1 - rate) / rate))


def logging_chances(x: Floats, least: float) -> Floats:
    """The old policy favours one arm, which depends on the context. A least of 1/3 is uniform."""
    favourite = np.where(x[:, 0] > 0.5, 0, np.where(x[:, 1] > 0, 1, 2))
    return np.where(favourite[:, None] == np.arange(ARMS), 1 - (ARMS - 1) * least, least)


def draw_log(seed: int, rows: int, least: float, rate: float, strength: float = 1.0) -> pd.DataFrame:
    rng = np.random.default_rng([11, seed])
    x, each = rng.standard_normal((rows, 2)), np.arange(rows)
    chances = logging_chances(x, least)
    arms = (rng.random((rows, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    clicks = rng.random(rows) < click_rates(x, rate, strength)[each, arms]
    return pd.DataFrame(
        {"u": x[:, 0], "v": x[:, 1], "arm": arms, "click": 1 * clicks, "p": chances[each, arms]}
    )


@functools.cache
def population() -> Floats:
    return np.random.default_rng(0).standard_normal((POPULATION, 2))


def users_log(seed: int, users: int = 100, sticky: bool = False, uneven: bool = False) -> pd.DataFrame:
    """Each user has an age and a click rate of their own, whose mean is 0.3, and about 30 rows."""
    rng = np.random.default_rng([4, seed])
    user = np.repeat(np.arange(users), rng.geometric(1 / 30, users) if uneven else 30)
    arms = rng.integers(2, size=users)[user] if sticky else rng.integers(2, size=len(user))
    clicks = rng.random(len(user)) < rng.beta(1.5, 3.5, users)[user]
    ages = rng.normal(40, 10, users).round(2)[user]
    return pd.DataFrame({"user": user, "age": ages, "arm": arms, "click": 1 * clicks, "p": 0.5})


def revenue_log(seed: int, rows: int = 2000, spread: float = 1.5) -> pd.DataFrame:
    """3% buy for a lognormal amount, scaled so that the mean reward is 1."""
    rng = np.random.default_rng([5, seed])
    amounts = rng.lognormal(-(spread**2) / 2, spread, rows) * (rng.random(rows) < 0.03) / 0.03
    return pd.DataFrame(
        {"u": rng.normal(size=rows), "arm": rng.integers(2, size=rows), "click": amounts, "p": 0.5}
    )


def rounded_log(seed: int, rows: int = 20_000) -> pd.DataFrame:
    """Arm 1 had the chance 0.0351 where it pays 0.1, and 0.0449 where it pays 0.9. Both are written 0.04."""
    rng = np.random.default_rng([6, seed])
    is_keen = rng.random(rows) < 0.5
    arms = rng.random(rows) < np.where(is_keen, 0.0449, 0.0351)
    clicks = rng.random(rows) < np.where(is_keen, 0.9, 0.1)
    return pd.DataFrame(
        {"u": rng.normal(size=rows), "arm": 1 * arms, "click": 1 * clicks, "p": np.where(arms, 0.04, 0.96)}
    )


def ramp_up_log(seed: int, rows: int = 40_000) -> pd.DataFrame:
    """Arm 1 is always 0.02 worse. Its chance rises from 0.2 to 0.8 just as a sale lifts all clicks."""
    rng, is_sale = np.random.default_rng([7, seed]), np.arange(rows) >= rows / 2
    chances = np.where(is_sale, 0.8, 0.2)
    arms = rng.random(rows) < chances
    clicks = rng.random(rows) < np.where(is_sale, 0.15, 0.05) - 0.02 * arms
    return pd.DataFrame(
        {
            "u": rng.normal(size=rows),
            "arm": 1 * arms,
            "click": 1 * clicks,
            "p": np.where(arms, chances, 1 - chances),
        }
    )


def softmax_log(seed: int, rows: int = 5000, arms: int = 10) -> pd.DataFrame:
    """Chances that differ in every row, some of them tiny, and columns of several kinds."""
    rng = np.random.default_rng([8, seed])
    x = rng.standard_normal((rows, 8))
    chances = softmax(x @ rng.normal(0, 0.5, (8, arms)), axis=1)
    shown = (rng.random((rows, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    city, age = rng.zipf(1.5, rows).clip(max=40), rng.integers(18, 80, rows)
    log = pd.DataFrame(x).add_prefix("x").assign(city=[f"c{code}" for code in city], age=age, arm=shown)
    return log.assign(click=1 * (rng.random(rows) < age / 200), p=chances[np.arange(rows), shown])


def coarse_log(seed: int) -> pd.DataFrame:
    """Independent rows whose features repeat by chance, and decide the reward."""
    log = draw_log(seed, 5000, 1 / 3, 0.4)
    return log.assign(u=(10 * log.u).round(), v=np.where(log.v > 0, "north", "south"))


def exact_log(seed: int) -> pd.DataFrame:
    """No digit tells it from a rounded one."""
    log = rounded_log(seed)
    arms = np.random.default_rng([9, seed]).random(len(log)) < 0.04
    return log.assign(arm=1 * arms, p=np.where(arms, 0.04, 0.96))


def explained_log(seed: int, rows: int = 10_000) -> tuple[pd.DataFrame, pd.DataFrame, Floats]:
    """A log of epsilon-greedy on a fair model of the features, then new rows, and their arms' click rates."""
    rng = np.random.default_rng([10, seed])
    weights, x = rng.normal(0, 0.5, (5, 4)), rng.standard_normal((rows + 1000, 5))
    rates, each = expit(x @ weights - 2), np.arange(len(x))
    favourites = (x @ rng.normal(weights, 0.3)).argmax(axis=1)
    arms = np.where(rng.random(len(x)) < 0.2, rng.integers(4, size=len(x)), favourites)
    clicks, chances = rng.random(len(x)) < rates[each, arms], np.where(arms == favourites, 0.85, 0.05)
    log = pd.DataFrame(x).add_prefix("x").assign(arm=arms, click=1 * clicks, p=chances)
    return log[:rows], log[rows:], rates[rows:]


def ab_log(seed: int, rows: int, share: float, means: tuple[float, float], is_amount: bool) -> pd.DataFrame:
    """Arm 0 gets that share of the rows. The rewards are clicks, or amounts with the deviation 2."""
    rng = np.random.default_rng([12, seed])
    arms = 1 * (rng.random(rows) >= share)
    rewards = (
        rng.normal(np.take(means, arms), 2) if is_amount else 1 * (rng.random(rows) < np.take(means, arms))
    )
    chances = np.where(arms, 1 - share, share)
    return pd.DataFrame({"u": rng.normal(size=rows), "arm": arms, "click": rewards, "p": chances})


def offers_log(seed: int, rows: int) -> tuple[pd.DataFrame, Floats, Any, Floats]:
    """With each row's click rates, mask and logging chances. Arm 2 is on offer mostly where it pays well."""
    rng, each = np.random.default_rng([13, seed]), np.arange(rows)
    x = rng.standard_normal((rows, 2))
    masks = np.column_stack(
        [np.ones(rows, bool), rng.random(rows) < 0.7, rng.random(rows) < expit(2 * x[:, 1])]
    )
    rates, chances = click_rates(x, 0.4), logging_chances(x, 0.15) * masks
    chances /= chances.sum(axis=1, keepdims=True)
    arms = (rng.random((rows, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    log = pd.DataFrame(
        np.hstack([x, masks]), columns=["u", "v", *(f"available_{arm}" for arm in range(ARMS))]
    )
    clicks = rng.random(rows) < rates[each, arms]
    return log.assign(arm=arms, click=1 * clicks, p=chances[each, arms]), rates, masks, chances
