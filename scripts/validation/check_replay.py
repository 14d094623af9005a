"""The part of check_logs.py that compares replay with live play."""

import functools
from typing import Any

import numpy as np
import pandas as pd
from simulated_logs import ARMS, Floats, click_rates, draw_log, offers_log
from trials import COLUMNS, run_trials, show

import agents
import hcsa_gym

ROUNDS = 380
LEARNERS = ("lin_ucb", "greedy")
EQUALS = ("lin_ts:scale=0.3", "lin_ts:scale=0.3:independent=true")  # one rule, with other random numbers


def live_trial(agent: str, rate: float, strength: float, seed: int) -> float:
    """The reward per round of 25 live runs, on new rows that say what every arm pays."""
    rng = np.random.default_rng([2, seed])
    x = rng.standard_normal((50 * ROUNDS, 2))
    clicks = rng.random((len(x), ARMS)) < click_rates(x, rate, strength)
    table = pd.DataFrame(np.column_stack([x, clicks]), columns=["u", "v", "0", "1", "2"])
    settings = {"data": table, "rewards": ["0", "1", "2"], "horizon": ROUNDS}
    results = hcsa_gym.compare("TableCB-v0", [agent], settings, range(25 * seed, 25 * seed + 25), jobs=1)
    return float(results.summary().reward_mean[0] / ROUNDS)


class OneArm:
    def __init__(self, env: Any, seed: int, arm: int) -> None:
        self.arm = arm

    def act(self, contexts: Floats) -> int:
        return self.arm

    def update(self, contexts: Floats, arm: int, reward: float) -> None:
        pass


def replay_trial(
    rows: int, least: float, rate: float, strength: float, seeds: int, seed: int
) -> dict[str, Any]:
    """Each pair is compared alone, so that no correction for many pairs helps its verdict."""
    settings, found = {"data": draw_log(seed, rows, least, rate, strength), "horizon": ROUNDS, **COLUMNS}, {}
    replay_seeds = range(seeds * seed, seeds * (seed + 1))
    pairs: dict[str, Any] = {
        "learners": {name: name for name in LEARNERS},
        "one rule": {name: name for name in EQUALS},
        "two arms": (OneArm, {"arm": [0, 1]}),
    }
    for name, pair in pairs.items():
        summary = (
            hcsa_gym.compare("LogCB-v0", pair, settings, replay_seeds, jobs=1).summary().set_index("agent")
        )
        found[name] = "worse" in set(summary.verdict)
        for agent in {*LEARNERS, EQUALS[0]} & set(summary.index):
            found[agent] = summary.loc[agent, ["reward_per_round", "per_round_ci_low", "per_round_ci_high"]]
    return found


def check_replay(trials: int, seeds: int) -> None:
    """The three figures in a cell are those of lin_ucb, greedy and lin_ts."""
    show("Log", "Live reward", "Replay less live, with its 95% margin", "Covered", "Called different")
    cases = {
        "uniform, 40% clicks": (1500, 1 / 3, 0.4, 1.0),
        "skewed, 40% clicks": (5000, 0.1, 0.4, 1.0),
        "uniform, 3% clicks": (1500, 1 / 3, 0.03, 1.0),
        "skewed, 3% clicks": (5000, 0.1, 0.03, 1.0),
        "uniform, 40% clicks, close arms": (1500, 1 / 3, 0.4, 0.0),
    }
    for name, case in cases.items():
        found, cells = run_trials(functools.partial(replay_trial, *case, seeds), trials), []
        for agent in (*LEARNERS, EQUALS[0]):
            lives = np.array(run_trials(functools.partial(live_trial, agent, *case[2:]), trials))
            cells.append(agreement(np.array([by_name[agent] for by_name in found], dtype=np.float64), lives))
        false = [f"{np.mean([by_name[pair] for by_name in found]):.1%}" for pair in ("one rule", "two arms")]
        show(name, *map(", ".join, zip(*cells, strict=True)), ", ".join(false))


def offers_replay_trial(seeds: int, seed: int) -> list[float]:
    settings = {"data": offers_log(seed, 4000)[0], "horizon": ROUNDS, **COLUMNS}
    row = hcsa_gym.compare("LogCB-v0", ["lin_ucb"], settings, seeds, jobs=1).summary().iloc[0]
    return [row.reward_per_round, row.per_round_ci_low, row.per_round_ci_high]


def offers_live_trial(seed: int) -> float:
    """The reward per round of 10 live runs."""
    log, rates, masks, _ = offers_log(10**5 + seed, 10 * ROUNDS)
    clicks, total = np.random.default_rng([14, seed]).random(rates.shape) < rates, 0.0
    contexts = np.column_stack([log.u, log.v, np.ones(len(log))])
    for run, rows in enumerate(np.split(np.arange(len(log)), 10)):
        agent = agents.make("lin_ucb", dim=3, n_arms=ARMS, per_arm=True, seed=10 * seed + run)
        for row in rows:
            arm = agent.act(contexts[row], masks[row])
            agent.update(contexts[row], arm, float(clicks[row, arm]))
            total += clicks[row, arm]
    return total / len(log)


def check_replay_with_offers(trials: int, seeds: int) -> None:
    show("Log", "Live reward", "Replay less live, with its 95% margin", "Covered")
    lives = np.array(run_trials(offers_live_trial, trials))
    show(
        "offers that vary",
        *agreement(np.array(run_trials(functools.partial(offers_replay_trial, seeds), trials)), lives),
    )


def agreement(replays: Floats, lives: Floats) -> list[str]:
    """From each replay's mean and interval, and the means of live runs."""
    (means, lows, highs), truth = replays.T, lives.mean()
    margin = 1.96 * np.sqrt(means.var(ddof=1) / len(means) + lives.var(ddof=1) / len(lives))
    covered = np.mean((lows <= truth) & (truth <= highs))
    return [f"{truth:.3f}", f"{means.mean() - truth:+.4f} ± {margin:.4f}", f"{covered:.1%}"]
