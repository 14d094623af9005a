"""How often replay and evaluate are right, on simulated logs whose truth is known.

docs/methods/logs.md has the figures. Each trial draws a new log; all take roughly an hour on two cores.
"""

import argparse
import functools
import re
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from check_candidates import check_candidates
from check_differences import check_differences
from check_replay import check_replay, check_replay_with_offers
from simulated_logs import (
    Floats,
    click_rates,
    coarse_log,
    draw_log,
    exact_log,
    explained_log,
    population,
    ramp_up_log,
    revenue_log,
    rounded_log,
    softmax_log,
    users_log,
)
from trials import COLUMNS, run_checks, run_trials, show

import agents
import hcsa_gym


def outcome_of(table: pd.DataFrame, truth: float, terms: Floats) -> list[float]:
    """Whether each estimator's interval covers, then a normal one for IPS, and then IPS's width."""
    covers = ((table.ci_low <= truth) & (truth <= table.ci_high)).tolist()
    is_near = abs(table.value[0] - truth) <= 1.96 * terms.std(ddof=1) / np.sqrt(len(terms))
    return [*covers, is_near, table.ci_high[0] - table.ci_low[0]]


@functools.cache
def last_arms_value(rate: float) -> float:
    return float(click_rates(population(), rate)[:, 2].mean())


def fixed_trial(rows: int, least: float, rate: float, seed: int) -> list[float]:
    log, truth = draw_log(seed, rows, least, rate), last_arms_value(rate)
    terms = ((log.arm == 2) * log.click / log.p).to_numpy()
    return outcome_of(hcsa_gym.evaluate(log, "arm:2", **COLUMNS), truth, terms)


def learning_trial(rows: int, adaptive: bool, seed: int) -> list[float]:
    """The logger is greedy on two arms of one mean but for a falling share, so noise steers what it shows."""
    rng, clicks, counts = np.random.default_rng([3, seed]), np.zeros(2), np.zeros(2)
    records = []
    for t in range(rows):
        spare = min(1.0, 4 * (t + 1) ** -0.7) / 2
        first = 1 - spare if clicks[0] * counts[1] >= clicks[1] * counts[0] else spare
        arm, click = int(rng.random() >= first), float(rng.random() < 0.1)
        clicks[arm], counts[arm] = clicks[arm] + click, counts[arm] + 1
        records.append((arm, click, 1 - first if arm else first))
    log = pd.DataFrame(records, columns=list(COLUMNS.values()))
    terms = ((log.arm == 1) * log.click / log.p).to_numpy()
    return outcome_of(hcsa_gym.evaluate(log, "arm:1", adaptive=adaptive, **COLUMNS), 0.1, terms)


def trained_trial(rows: int, strength: float, seed: int) -> list[float]:
    """The truth is the mean value of the five folds' policies."""
    log, learners = draw_log(seed, rows, 0.2, 0.4, strength), []

    def remembered(env: gym.Env[Any, Any], seed: int) -> Any:
        learners.append(agents.make("greedy", env, seed))
        return learners[-1]

    table, x = hcsa_gym.evaluate(log, remembered, **COLUMNS), population()[:20_000]
    # Where a fold's agent was fitted again on a resample, the second one is scored.
    is_refit = [learner.updates != learners[0].updates for learner in learners]
    learners = [
        learner
        for learner, is_replaced in zip(learners, [*is_refit[1:], False], strict=True)
        if not is_replaced
    ]
    known = log[["u", "v"]].to_numpy()
    contexts = np.column_stack([(x - known.mean(axis=0)) / known.std(axis=0), np.ones(len(x))])
    choices = [
        (contexts @ [learner.estimate(unit) for unit in np.eye(3)]).argmax(axis=1) for learner in learners
    ]
    truth = click_rates(x, 0.4, strength)[np.arange(len(x)), choices].mean()
    return [*outcome_of(table, truth, np.zeros(2))[:3], np.nan, table.ci_high[0] - table.ci_low[0]]


def check_evaluate(trials: int) -> None:
    show("Log", "IPS", "Self-normalised", "Doubly robust", "A normal interval for IPS", "Width")
    cases = {
        "uniform, 2,000 rows, 40% clicks": functools.partial(fixed_trial, 2000, 1 / 3, 0.4),
        "weights up to 100, 5,000 rows, 1% clicks": functools.partial(fixed_trial, 5000, 0.01, 0.01),
        "weights up to 1,000, 5,000 rows, 1% clicks": functools.partial(fixed_trial, 5000, 0.001, 0.01),
        "a learning logger, 3,000 rows": functools.partial(learning_trial, 3000, False),
        "the same, with `adaptive=True`": functools.partial(learning_trial, 3000, True),
        "`greedy` trained on other folds, 1,000 rows": functools.partial(trained_trial, 1000, 1.0),
        "the same, with close arms": functools.partial(trained_trial, 1000, 0.0),
    }
    for name, trial in cases.items():
        *covered, width = np.mean(run_trials(trial, trials), axis=0)
        show(name, *("" if np.isnan(share) else f"{share:.1%}" for share in covered), f"{width:.3f}")


def evaluated(log: pd.DataFrame, policy: str, **settings: Any) -> tuple[pd.DataFrame, list[str]]:
    """With its warnings, but not those of poor overlap or a changing logger, which are facts here."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = hcsa_gym.evaluate(log, policy, **COLUMNS, **settings)
    texts = [str(warning.message) for warning in caught]
    return table, [text for text in texts if not re.search("Poor overlap.*value.$|adaptive=True", text)]


def fault_trial(
    draw: Callable[[int], pd.DataFrame], policy: str, truth: float, settings: Any, seed: int
) -> list[float]:
    """Whether ips and dr cover, whether there is a warning, and whether dr misses without one."""
    table, texts = evaluated(draw(seed), policy, **settings)
    covers = ((table.ci_low <= truth) & (truth <= table.ci_high)).tolist()
    return [covers[0], covers[2], bool(texts), not (covers[2] or texts)]


def clustered_replay_trial(settings: Any, seeds: int, seed: int) -> list[float]:
    env = {"data": users_log(seed), "horizon": 1000, **COLUMNS, **settings}
    row = hcsa_gym.compare("LogCB-v0", ["lin_ucb"], env, seeds, jobs=1).summary().iloc[0]
    return [row.per_round_ci_low <= 0.3 <= row.per_round_ci_high]


def check_faults(trials: int, seeds: int) -> None:
    show("Log", "IPS covers", "Doubly robust covers", "Warned", "Missed with no warning")
    ignored, named = {"drop": "user"}, {"cluster": "user"}
    cases: dict[str, tuple[Any, ...]] = {
        "100 users with 30 rows each, ids dropped": (users_log, "uniform", 0.3, ignored),
        "the same, with `cluster=`": (users_log, "uniform", 0.3, named),
        "the same, where a user keeps one arm": (
            functools.partial(users_log, sticky=True),
            "arm:1",
            0.3,
            named,
        ),
        "the same, with uneven numbers of rows": (
            functools.partial(users_log, uneven=True),
            "arm:1",
            0.3,
            named,
        ),
        "the same, with 25 users": (functools.partial(users_log, users=25), "arm:1", 0.3, named),
        "revenue: 3% of 2,000 rows buy, for a lognormal amount": (revenue_log, "uniform", 1.0, {}),
        "0.0351 and 0.0449, both written 0.04": (rounded_log, "arm:1", 0.5, {}),
        "a ramp-up during a sale, 4,000 rows": (functools.partial(ramp_up_log, rows=4000), "arm:1", 0.08, {}),
    }
    for name, case in cases.items():
        shares = np.mean(run_trials(functools.partial(fault_trial, *case), trials), axis=0)
        show(name, *(f"{share:.1%}" for share in shares))
    for name, settings in {"ids dropped": ignored, "with `cluster=`": named}.items():
        covered = np.mean(run_trials(functools.partial(clustered_replay_trial, settings, seeds), trials))
        show(f"replay of the 100 users, {name}", f"{covered:.1%}")


def alarm_trial(draw: Callable[[int], pd.DataFrame], seed: int) -> bool:
    return bool(evaluated(draw(seed), "arm:1")[1])


def check_false_alarms(trials: int) -> None:
    show("Clean log", "Warned")
    cases: dict[str, Callable[[int], pd.DataFrame]] = {
        "uniform, 200 rows": functools.partial(draw_log, rows=200, least=1 / 3, rate=0.4),
        "uniform, 5,000 rows, 3% clicks": functools.partial(draw_log, rows=5000, least=1 / 3, rate=0.03),
        "skewed, 20,000 rows": functools.partial(draw_log, rows=20_000, least=0.05, rate=0.4),
        "weights up to 100": functools.partial(draw_log, rows=5000, least=0.01, rate=0.4),
        "softmax, 10 arms and 10 columns": softmax_log,
        "features that repeat by chance": coarse_log,
        "revenue with a light tail": functools.partial(revenue_log, spread=0.5),
        "exact chances of 0.04 and 0.96": exact_log,
        "a ramp-up": functools.partial(ramp_up_log, rows=4000),
    }
    for name, draw in cases.items():
        show(name, f"{np.mean(run_trials(functools.partial(alarm_trial, draw), trials)):.1%}")


def fitting_trial(agent: str, seed: int) -> list[float]:
    """Whether it mostly picks arm 0 after a ramp-up, then its regret where features explain the logger.

    Each is first without the propensities, and then with them.
    """
    ramp_up, (explained, rows, rates), found = ramp_up_log(seed), explained_log(seed), []
    for propensity in (None, "p"):
        columns: Any = COLUMNS | {"propensity": propensity, "seed": seed, "drop": None if propensity else "p"}
        picks = (
            hcsa_gym.Policy.fit(agent, ramp_up, **columns).choose(ramp_up[:500], explore=False).astype(int)
        )
        arms = hcsa_gym.Policy.fit(agent, explained, **columns).choose(rows, explore=False).astype(int)
        found += [np.mean(picks == 0) > 0.5, np.mean(rates.max(axis=1) - rates[np.arange(len(arms)), arms])]
    return found


def check_fitting(trials: int) -> None:
    show(
        "Agent",
        "Ramp-up: picks the better arm, with no propensities",
        "With them",
        "Explained log: regret with them, over that with none",
    )
    for agent in ("lin_ucb", "logistic_ucb", "hcsa_ts", "auto", "vowpal_wabbit"):
        plain, plain_regret, corrected, regret = np.mean(
            run_trials(functools.partial(fitting_trial, agent), trials), axis=0
        )
        show(f"`{agent}`", f"{plain:.0%}", f"{corrected:.0%}", f"{regret / plain_regret:.2f}")


def main() -> None:
    checks: dict[str, Callable[[Any], None]] = {
        "replay": lambda given: check_replay(given.trials, given.seeds),
        "offers": lambda given: check_replay_with_offers(given.trials, given.seeds),
        "evaluate": lambda given: check_evaluate(given.trials),
        "differences": lambda given: check_differences(round(2.5 * given.trials)),
        "candidates": lambda given: check_candidates(given.trials, given.seeds),
        "faults": lambda given: check_faults(given.trials, given.seeds),
        "alarms": lambda given: check_false_alarms(given.trials),
        "fitting": lambda given: check_fitting(max(given.trials // 20, 1)),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400, help="logs for each case")
    parser.add_argument("--seeds", type=int, default=20, help="of each replay")
    run_checks(parser, checks)


if __name__ == "__main__":
    main()
