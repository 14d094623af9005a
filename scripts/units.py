"""Regret when the units of rewards or contexts change, for docs/auto.md. Regret keeps its first units."""

import argparse
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import vector

import agents
import hcsa_gym

# Each has a constant feature, without which a shift of the rewards is another problem.
PROBLEMS: dict[str, dict[str, Any]] = {
    "clicks": {"id": "ClickCB-v0"},
    "segments": {"id": "DatasetCB-v0", "name": "segments"},
}
AGENTS: dict[str, dict[str, Any]] = {"auto": {}, "lin_ucb": {"alpha": 0.3}, "uniform": {}}
CHANGES: dict[str, Callable[[Any], Any]] = {
    "As given": lambda envs: envs,
    "Rewards x 100": lambda envs: vector.TransformReward(envs, lambda rewards: rewards * 100),
    "Rewards x 0.01": lambda envs: vector.TransformReward(envs, lambda rewards: rewards * 0.01),
    "Contexts x 100": lambda envs: vector.TransformObservation(envs, lambda contexts: contexts * 100),
    "Contexts x 0.01": lambda envs: vector.TransformObservation(envs, lambda contexts: contexts * 0.01),
    "Rewards + 100": lambda envs: vector.TransformReward(envs, lambda rewards: rewards + 100),
}


def regret(problem: str, name: str, change: str, seeds: list[int], horizon: int) -> float:
    envs = CHANGES[change](gym.make_vec(**PROBLEMS[problem], num_envs=len(seeds), horizon=horizon))
    learners = agents.make(name, envs, seed=seeds, **AGENTS[name])
    traces = hcsa_gym.run(envs, learners, seed=seeds, horizon=horizon)
    return float(np.asarray(traces.cumulative_regret)[:, -1].mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--horizon", type=int, default=1000)
    args = parser.parse_args()
    seeds = list(range(args.seeds))
    print(f"| Regret | {' | '.join(CHANGES)} |\n|---|{'---:|' * len(CHANGES)}")
    for problem in PROBLEMS:
        for name in AGENTS:
            cells = [f"{regret(problem, name, change, seeds, args.horizon):.0f}" for change in CHANGES]
            print(f"| {problem}, `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
