"""Logs that run over time, and whose truth is known, for check_time.py. A seed gives each one anew."""

from typing import Any

import numpy as np
import pandas as pd
from trials import COLUMNS

import hcsa_gym
from agents.common import Floats

SEGMENTS = ["north", "east", "south", "west"]
NEW_YEAR = pd.Timestamp("2024-01-01")


def times_in(first_day: float, days: float, rows: int) -> pd.DatetimeIndex:
    return NEW_YEAR + pd.to_timedelta((first_day + days * np.arange(rows) / rows) * 86_400 // 1, "s")


def month_of_segments(
    rng: np.random.Generator, month: int, rows: int, rate: float, policy: hcsa_gym.Policy | None
) -> pd.DataFrame:
    """Each segment clicks 1.3 times as often on the arm of its name. With no policy, logging is uniform."""
    log = pd.DataFrame({"at": times_in(30 * month, 30, rows), "segment": rng.choice(SEGMENTS, rows)})
    if policy is None:
        log = log.assign(arm=rng.choice(SEGMENTS, rows), p=0.25)
    else:
        log[["arm", "p"]] = policy.decide_many(log, floor=0.05)
    return log.assign(click=1 * (rng.random(rows) < rate * np.where(log.arm == log.segment, 1.3, 1)))


def gain_of(policy: hcsa_gym.Policy) -> float:
    """Return the share of the attainable gain over uniform play that its best guesses have."""
    is_right = policy.choose({"segment": SEGMENTS}, explore=False) == SEGMENTS
    return float(is_right.mean() - 0.25) / 0.75


def fading_log(seed: int, rows: int, kind: str) -> pd.DataFrame:
    """An A/B test of 14 days. Arm 0 converts 5% at once. Arm 1 is steady, late or new."""
    rng, days = np.random.default_rng([21, seed]), 14 * np.arange(rows) / rows
    arms = rng.integers(2, size=rows)
    of_second = {
        "steady": np.full(rows, 0.06),
        "late": 0.06 * (1 - np.exp((days - 14) / 7)),  # what has arrived when the log ends
        "new": 0.05 + 0.06 * np.exp(-days / 3),
    }
    clicks = rng.random(rows) < np.where(arms, of_second[kind], 0.05)
    return pd.DataFrame({"at": times_in(0, 14, rows), "arm": arms, "click": 1 * clicks, "p": 0.5})


def stories_log(seed: int, days: int = 20, rows_a_day: int = 600) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a log and its items. Each day has five new stories, whose topic tells little of their appeal."""
    rng, rows = np.random.default_rng([22, seed]), days * rows_a_day
    items = pd.DataFrame(
        {"arm": [f"s{n:03}" for n in range(5 * days)], "topic": rng.integers(2, size=5 * days)}
    )
    items["rate"] = 0.1 + 0.016 * items.topic + rng.uniform(-0.07, 0.07, len(items))
    day = np.arange(rows) // rows_a_day
    shown = 5 * day + rng.integers(5, size=rows)
    offers = ["|".join(items.arm[start : start + 5]) for start in range(0, len(items), 5)]
    log = pd.DataFrame({"at": times_in(0, days, rows), "offer": np.take(offers, day), "p": 0.2})
    clicks = rng.random(rows) < items.rate.to_numpy()[shown]
    return log.assign(arm=items.arm.to_numpy()[shown], click=1 * clicks), items


class Shop:
    """It has seasons and returning users. In each period, two new items take the place of the oldest two."""

    LEVELS = (1.0, 0.6, 1.3, 0.8, 1.5, 0.9, 1.1)
    ON_OFFER, USERS = 6, 3000

    def __init__(self, seed: int, rows: int) -> None:
        rng = self._rng = np.random.default_rng([23, seed])
        count, self._rows = self.ON_OFFER + 2 * len(self.LEVELS), rows
        self.items = pd.DataFrame({"arm": [f"i{n:02}" for n in range(count)]})
        self.items = self.items.assign(price=rng.normal(size=count), size=rng.normal(size=count))
        self._quality, self._budgets = rng.normal(0, 0.1, count), rng.normal(size=self.USERS)
        self._keenness = rng.gamma(4, 0.25, self.USERS)
        self.columns: dict[str, Any] = COLUMNS | {"time": "at", "cluster": "user", "available": "offer"}
        self.columns["items"] = self.items

    def visits(self, period: int) -> pd.DataFrame:
        users = self._rng.integers(self.USERS, size=self._rows)
        columns = {"at": times_in(30 * period, 30, self._rows), "user": users, "budget": self._budgets[users]}
        return pd.DataFrame(columns).assign(offer="|".join(self.items.arm[self._offer(period)]))

    def rates(self, visits: pd.DataFrame, period: int) -> Floats:
        """Return the click rates of the items on offer."""
        items, quality = self.items.iloc[self._offer(period)], self._quality[self._offer(period)]
        taste = np.exp(
            0.25 * np.outer(visits.budget, items.price) + 0.15 * items["size"].to_numpy() + quality
        )
        return np.minimum(0.06 * self.LEVELS[period] * self._keenness[visits.user, None] * taste, 1)

    def chances(self, policy: hcsa_gym.Policy | None, visits: pd.DataFrame, period: int) -> Floats:
        """Return the chances of the items on offer. With no policy, they are equal."""
        if policy is None:
            return np.full((len(visits), self.ON_OFFER), 1 / self.ON_OFFER)
        chances = pd.DataFrame(policy.probabilities(visits, floor=0.05), columns=policy.arm_names)
        return np.asarray(chances[self.items.arm[self._offer(period)]])

    def logged(self, visits: pd.DataFrame, chances: Floats, period: int) -> pd.DataFrame:
        each, draws = np.arange(len(visits)), self._rng.random((len(visits), 2))
        arms = (draws[:, :1] > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
        clicks = draws[:, 1] < self.rates(visits, period)[each, arms]
        names = self.items.arm.to_numpy()[self._offer(period)]
        return visits.assign(arm=names[arms], click=1 * clicks, p=chances[each, arms])

    def _offer(self, period: int) -> slice:
        return slice(2 * period, 2 * period + self.ON_OFFER)


def thompson_log(seed: int, rows: int, rates: tuple[float, ...], floor: float) -> pd.DataFrame:
    """Thompson sampling writes it, and learns after every 50 rows. Its chances come from 2,000 draws."""
    rng, count = np.random.default_rng([24, seed]), len(rates)
    clicks, shown, blocks = np.zeros(count), np.zeros(count), []
    for _ in range(rows // 50):
        draws = rng.beta(1 + clicks, 1 + shown - clicks, (2000, count))
        wins = np.bincount(draws.argmax(axis=1), minlength=count) + 1
        chances = floor + (1 - count * floor) * wins / wins.sum()
        arms = rng.choice(count, 50, p=chances)
        paid = 1 * (rng.random(50) < np.take(rates, arms))
        clicks += np.bincount(arms, paid, count)
        shown += np.bincount(arms, minlength=count)
        blocks.append(np.column_stack([arms, paid, chances[arms]]))
    return pd.DataFrame(np.vstack(blocks), columns=list(COLUMNS.values())).astype({"arm": int})
