"""How fit and evaluate do on logs that run over time, for docs/methods/logs.md."""

import argparse
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from simulated_logs import draw_log, explained_log, revenue_log, softmax_log, users_log
from timed_logs import Shop, fading_log, gain_of, month_of_segments, stories_log, thompson_log
from trials import COLUMNS, run_checks, run_trials, show

import hcsa_gym

RATES = (0.03, 0.045, 0.06, 0.09)
STEADY_LOGS: dict[str, tuple[Callable[[int], pd.DataFrame], dict[str, Any]]] = {
    "uniform, 500 rows": (functools.partial(draw_log, rows=500, least=1 / 3, rate=0.4), {}),
    "skewed, 5,000 rows, 1% clicks": (functools.partial(draw_log, rows=5000, least=0.05, rate=0.01), {}),
    "softmax, 10 arms": (softmax_log, {}),
    "revenue with a heavy tail": (revenue_log, {}),
    "100 users, one after another": (users_log, {"cluster": "user"}),
    "an A/B test, 14,000 rows": (functools.partial(fading_log, rows=14_000, kind="steady"), {"time": "at"}),
}


def warns(words: str, call: Callable[..., object], *arguments: Any, **settings: Any) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **settings)
    return any(words in str(warning.message) for warning in caught)


def robust_row(log: pd.DataFrame, policy: object, **settings: Any) -> Any:
    return hcsa_gym.evaluate(log, policy, **settings).iloc[2]


def refit_trial(agent: str, seed: int) -> list[float]:
    """Return the first month's gain, and the refit's at each rate. Two rates also get shuffled rows."""
    first = month_of_segments(np.random.default_rng([20, seed]), 0, 6000, 0.06, None)
    policy = hcsa_gym.Policy.fit(agent, first, time="at", **COLUMNS)
    gains = [gain_of(policy)]
    for rate in RATES:
        both = pd.concat(
            [first, month_of_segments(np.random.default_rng([25, seed]), 1, 12_000, rate, policy)]
        )
        gains.append(gain_of(hcsa_gym.Policy.fit(agent, both, time="at", **COLUMNS)))
        if rate in (0.03, 0.06):
            shuffled = both.sample(frac=1, random_state=seed)
            gains.append(gain_of(hcsa_gym.Policy.fit(agent, shuffled, drop="at", **COLUMNS)))
    return gains


def check_refits(trials: int, agents: list[str]) -> None:
    show("Agent", "Month 1", "3%", "3%, order lost", "4.5%", "6%", "6%, order lost", "9%")
    for agent in agents:
        gains = np.array(run_trials(functools.partial(refit_trial, agent), trials))
        errors = gains.std(axis=0) / np.sqrt(trials)
        show(
            f"`{agent}`",
            *(f"{mean:.2f} ± {error:.2f}" for mean, error in zip(gains.mean(0), errors, strict=True)),
        )


def shop_trial(agent: str, seed: int) -> list[list[float]]:
    """For each period, return whether the interval covers the shipped policy's difference, then and next."""
    shop, policy, history, found = Shop(seed, 6000), None, None, []
    for period in range(6):
        visits = shop.visits(period)
        log = shop.logged(visits, shop.chances(policy, visits, period), period)
        row = robust_row(log, agent, baseline="logged", floor=0.05, history=history, **shop.columns)
        history = pd.concat([history, log])
        shipped, truths = hcsa_gym.Policy.fit(agent, history, **shop.columns), []
        for when, rows in ((period, visits), (period + 1, shop.visits(period + 1))):
            gaps = shop.chances(shipped, rows, when) - shop.chances(policy, rows, when)
            truths.append(np.mean(np.sum(gaps * shop.rates(rows, when), axis=1)))
        covers = [row.difference_ci_low <= truth <= row.difference_ci_high for truth in truths]
        found.append([*covers, row.difference, truths[0], row.difference_ci_high - row.difference_ci_low])
        policy = shipped
    return found


def check_shop(trials: int, agents: list[str]) -> None:
    show("Agent", "Covers", "Covers the next period's", "Estimate", "Truth", "Width")
    for agent in (one for one in agents if one != "logistic_ts"):  # its simulated chances would take hours
        then, later, *sizes = np.mean(run_trials(functools.partial(shop_trial, agent), trials), axis=(0, 1))
        show(f"`{agent}`", f"{then:.1%}", f"{later:.1%}", *(f"{size:.4f}" for size in sizes))


def stories_trial(seed: int) -> list[float]:
    """Return the estimated gain with no times, and with them, and the true one on a day with new stories."""
    log, items = stories_log(seed, days=40)
    past = log[: len(log) // 2]
    columns: Any = COLUMNS | {"items": items.drop(columns="rate"), "categorical": "arm", "available": "offer"}
    estimates = [
        robust_row(past, "greedy", baseline="logged", **{role: "at"}, **columns).difference
        for role in ("drop", "time")
    ]
    later, rates = log[len(past) :: 600], items.set_index("arm").rate
    chances = hcsa_gym.Policy.fit("greedy", past, time="at", **columns).probabilities(later)
    return [*estimates, np.mean(chances @ rates.to_numpy()) - rates[len(items) // 2 :].mean()]


def check_stories(trials: int) -> None:
    show("With no times", "With time=", "The truth")
    show(*(f"{mean:+.3f}" for mean in np.mean(run_trials(stories_trial, trials), axis=0)))


def alarm_trial(draw: Callable[[int], pd.DataFrame], settings: dict[str, Any], seed: int) -> list[bool]:
    log, columns = draw(seed), COLUMNS | settings
    return [
        warns("changes over time", hcsa_gym.evaluate, log, "arm:1", baseline="arm:0", **columns),
        warns("base level", hcsa_gym.Policy.fit, "greedy", log, **columns),
    ]


def learner_trial(seed: int) -> bool:
    log = explained_log(seed, 4000)[0].assign(at=range(4000))
    return warns(
        "changes over time", hcsa_gym.evaluate, log, "greedy", baseline="logged", time="at", **COLUMNS
    )


def check_alarms(trials: int) -> None:
    show("Log", "evaluate warns", "fit corrects")
    cases = dict(STEADY_LOGS)
    for kind in ("late", "new"):
        cases[f"the same, but one arm is {kind}"] = (
            functools.partial(fading_log, rows=14_000, kind=kind),
            {"time": "at"},
        )
    for name, case in cases.items():
        shares = np.mean(run_trials(functools.partial(alarm_trial, *case), trials), axis=0)
        show(name, *(f"{share:.1%}" for share in shares))
    show(
        "steady, with an agent that learns from earlier rows",
        f"{np.mean(run_trials(learner_trial, trials)):.1%}",
    )


def adaptive_trial(rows: int, rates: tuple[float, ...], floor: float, seed: int) -> list[float]:
    """Return whether the value and the difference are covered, and their widths over the default's."""
    log = thompson_log(seed, rows, rates, floor)
    plain, row = (
        robust_row(log, "arm:1", baseline="arm:0", adaptive=one, **COLUMNS) for one in (False, True)
    )
    covers, ratios = [], []
    for prefix, truth in (("", rates[1]), ("difference_", rates[1] - rates[0])):
        low, high = f"{prefix}ci_low", f"{prefix}ci_high"
        covers.append(row[low] <= truth <= row[high])
        ratios.append((row[high] - row[low]) / (plain[high] - plain[low]))
    return [*covers, *ratios]


def check_adaptive(trials: int) -> None:
    show("Log", "Covers the value", "Covers the difference", "The value's width", "The difference's")
    cases = {
        "20,000 rows, 0.7% clicks, floor 0.05": (20_000, (0.007, 0.007, 0.007), 0.05),
        "3,000 rows, 30% and 40% clicks, floor 0.05": (3000, (0.4, 0.3, 0.35), 0.05),
        "the same, with no floor": (3000, (0.4, 0.3, 0.35), 0.0),
    }
    for name, case in cases.items():
        value, difference, *ratios = np.mean(
            run_trials(functools.partial(adaptive_trial, *case), trials), axis=0
        )
        show(name, f"{value:.1%}", f"{difference:.1%}", *(f"{ratio:.1f}" for ratio in ratios))


def main() -> None:
    checks: dict[str, Callable[[Any], None]] = {
        "refits": lambda given: check_refits(given.trials or 100, given.agents),
        "shop": lambda given: check_shop(given.trials or 50, given.agents),
        "stories": lambda given: check_stories(given.trials or 40),
        "alarms": lambda given: check_alarms(given.trials or 400),
        "adaptive": lambda given: check_adaptive(given.trials or 200),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, help="logs for each case")
    parser.add_argument("--agents", nargs="+", default=["lin_ucb", "logistic_ts", "auto"])
    run_checks(parser, checks)


if __name__ == "__main__":
    main()
