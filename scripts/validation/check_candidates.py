"""The part of check_logs.py on a simulated shop, whose items have features and whose offers vary."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from check_replay import agreement
from scipy.special import expit
from trials import run_trials, show

import hcsa_gym
from agents.common import Floats, Ints

ROWS, ROUNDS, MOST_ON_OFFER = 4000, 340, 6
OUTCOMES: dict[str, Any] = {"action": "item", "reward": "click", "propensity": "p"}
AGENTS = ("lin_ucb", "hcsa_ts", "logistic_ucb", "auto")


class Visits(NamedTuple):
    """Each one's offer is its first so many items. The other arrays are by position, with 0 beyond."""

    people: pd.DataFrame
    offers: Ints
    sizes: Ints
    rates: Floats
    chances: Floats


def catalogue(seed: int, count: int) -> pd.DataFrame:
    rng = np.random.default_rng([20, seed])
    items = pd.DataFrame(
        {"item": [f"{seed}-{n}" for n in range(count)], "price": rng.lognormal(3, 0.4, count)}
    )
    return items.assign(
        stars=rng.uniform(1, 5, count), tags=rng.choice(["toy", "toy|book", "book", "tool"], count)
    )


def click_rates(people: pd.DataFrame, items: pd.DataFrame) -> Floats:
    """The rich like dear things, parents like toys, and all like stars. It is not linear in these columns."""
    taste = np.outer(people.budget, np.log(items.price / 20)) + 0.3 * (items.stars.to_numpy() - 3)
    return np.asarray(expit(taste + np.outer(people.parent == "yes", items.tags.str.contains("toy")) - 1.2))


def draw_visits(seed: int, items: pd.DataFrame, count: int) -> Visits:
    """The logger favours the dearest item on offer."""
    rng = np.random.default_rng([21, seed])
    people = pd.DataFrame({"budget": rng.normal(size=count), "parent": rng.choice(["no", "yes"], count)})
    offers = rng.random((count, len(items))).argsort(axis=1)[:, :MOST_ON_OFFER]
    sizes = rng.integers(2, MOST_ON_OFFER + 1, count)
    is_offered = np.arange(MOST_ON_OFFER) < sizes[:, None]
    dearest = (items.price.to_numpy()[offers] * is_offered).argmax(axis=1)
    chances = 0.7 * is_offered / sizes[:, None] + 0.3 * (np.arange(MOST_ON_OFFER) == dearest[:, None])
    return Visits(
        people, offers, sizes, np.take_along_axis(click_rates(people, items), offers, 1) * is_offered, chances
    )


def as_rows(seed: int, visits: Visits, items: pd.DataFrame) -> pd.DataFrame:
    """A row for each candidate, with what each would have paid."""
    rng, (visit, position) = np.random.default_rng([22, seed]), visits.chances.nonzero()
    shown = (rng.random((len(visits.sizes), 1)) > visits.chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    rows = visits.people.iloc[visit].reset_index(names="visit")
    rows = rows.join(items.iloc[visits.offers[visit, position]].reset_index(drop=True))
    clicks = rng.random(len(visit)) < visits.rates[visit, position]
    return rows.assign(
        shown=1 * (position == shown[visit]), click=1 * clicks, p=visits.chances[visit, position]
    )


def log_settings(form: str, rows: pd.DataFrame, items: pd.DataFrame) -> dict[str, Any]:
    if form == "candidates":
        return {"data": rows, "round": "visit", "chosen": "shown", **OUTCOMES}
    log = rows[rows.shown == 1].set_index("visit").assign(offered=rows.groupby("visit").item.agg(";".join))
    log = log[["budget", "parent", "offered", *OUTCOMES.values()]].reset_index(drop=True)
    return {"data": log, "items": items, "available": "offered", **OUTCOMES}


@functools.cache
def shop() -> tuple[pd.DataFrame, float, float]:
    """Its items, and the values of showing the one with the most stars and of the logger."""
    items = catalogue(0, 30)
    visits = draw_visits(10**6, items, 500_000)
    best = (items.stars.to_numpy()[visits.offers] * (visits.chances > 0)).argmax(axis=1)
    return (
        items,
        float(visits.rates[np.arange(len(best)), best].mean()),
        float((visits.rates * visits.chances).sum(axis=1).mean()),
    )


def log_trial(form: str, seeds: int, seed: int) -> list[float]:
    """A replay's mean and interval; then whether ips and dr cover the value, and then the difference."""
    items, value, logged = shop()
    rows = as_rows(seed, draw_visits(seed, items, ROWS), items)
    settings = log_settings(form, rows, items)
    replay = (
        hcsa_gym.compare("LogCB-v0", ["lin_ucb"], settings | {"horizon": ROUNDS}, seeds, jobs=1)
        .summary()
        .iloc[0]
    )
    is_best = rows.stars == rows.groupby("visit").stars.transform("max")
    policy = is_best.to_numpy() if form == "candidates" else rows.item[is_best].to_numpy()
    table = hcsa_gym.evaluate(policies=policy, baseline="logged", **settings).iloc[[0, 2]]
    covers = (table.ci_low <= value) & (value <= table.ci_high)
    covers_gain = (table.difference_ci_low <= value - logged) & (value - logged <= table.difference_ci_high)
    return [replay.reward_per_round, replay.per_round_ci_low, replay.per_round_ci_high, *covers, *covers_gain]


def live_trial(seed: int) -> float:
    """The reward per round of 10 runs on new visits."""
    items = shop()[0]
    rows = as_rows(10**5 + seed, draw_visits(10**5 + seed, items, ROWS), items).drop(
        columns=["item", "shown", "p"]
    )
    settings = {"data": rows, "round": "visit", "reward": "click", "horizon": ROUNDS}
    return float(
        hcsa_gym.compare("CandidatesCB-v0", ["lin_ucb"], settings, 10, jobs=1).summary().reward_mean[0]
        / ROUNDS
    )


def new_items_trial(seed: int) -> list[float]:
    """Each agent's share of the best possible gain over uniform, among 30 items that came after its log."""
    items, new = catalogue(2 * seed + 1, 30), catalogue(2 * seed + 2, 30)
    settings = log_settings("items", as_rows(seed, draw_visits(seed, items, ROWS), items), items)
    people = draw_visits(10**4 + seed, new, 1000).people
    rates, shares = click_rates(people, new), []
    for agent in AGENTS:
        policy = hcsa_gym.Policy.fit(agent, **settings)
        policy.add_arms(new)
        arms = pd.Index(new.item).get_indexer(policy.choose(people, available=list(new.item), explore=False))
        shares.append(
            (rates[np.arange(len(arms)), arms].mean() - rates.mean())
            / (rates.max(axis=1).mean() - rates.mean())
        )
    return shares


def check_candidates(trials: int, seeds: int) -> None:
    show("Form", "Live", "Replay less live", "Covered", "`ips` covers", "`dr` covers", "Their differences")
    lives = np.array(run_trials(live_trial, trials))
    for form in ("items", "candidates"):
        found = np.array(run_trials(functools.partial(log_trial, form, seeds), trials), np.float64)
        show(form, *agreement(found[:, :3], lives), *(f"{share:.1%}" for share in found[:, 3:].mean(axis=0)))
    show("Agent", "Share of the best gain on new items", "In the worst shop")
    for agent, shares in zip(
        AGENTS, np.transpose(run_trials(new_items_trial, max(trials // 20, 1))), strict=True
    ):
        show(f"`{agent}`", f"{shares.mean():.0%}", f"{shares.min():.0%}")
