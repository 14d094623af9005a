"""Regret in other units, and after one wild reward, for docs/methods/auto.md. Regret is not rescaled."""

import argparse
import itertools
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import vector

import agents
import hcsa_gym

PROBLEMS: dict[str, dict[str, Any]] = {
    "clicks": {"id": "ClickCB-v0"},
    "segments": {"id": "DatasetCB-v0", "name": "segments"},
    "masked": {"id": "MaskedLinCB-v0", "noise": 0.1},
}
AGENTS: dict[str, dict[str, Any]] = {"auto": {}, "lin_ucb": {"alpha": 0.3}}
WILD_ROUND = 50


def features_times(first: float, second: float) -> Callable[[Any], Any]:
    def scaled(contexts: Any) -> Any:
        units = np.ones(contexts.shape[-1])
        units[1:3] = first, second
        return contexts * units

    return lambda envs: vector.TransformObservation(envs, scaled)


def one_reward_of(value: float, wild_round: int = WILD_ROUND) -> Callable[[Any], Any]:
    def wrapped(envs: Any) -> Any:
        rounds = itertools.count(1)
        return vector.TransformReward(
            envs, lambda paid: paid * 0 + value if next(rounds) == wild_round else paid
        )

    return wrapped


CHANGES: dict[str, Callable[[Any], Any]] = {
    "As given": lambda envs: envs,
    "Rewards x 100": lambda envs: vector.TransformReward(envs, lambda rewards: rewards * 100),
    "Rewards x 0.01": lambda envs: vector.TransformReward(envs, lambda rewards: rewards * 0.01),
    "Rewards + 100": lambda envs: vector.TransformReward(envs, lambda rewards: rewards + 100),
    "One feature x 1e6": features_times(1e6, 1),
    "One feature x 1e-4": features_times(1, 1e-4),
    "One reward of 2,000": one_reward_of(2000),
    "One reward of -2,000": one_reward_of(-2000),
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
    seeds, columns = list(range(args.seeds)), list(itertools.product(PROBLEMS, AGENTS))
    print(f"| Regret | {' | '.join(f'{problem}, `{name}`' for problem, name in columns)} |")
    print(f"|---|{'---:|' * len(columns)}")
    for change in CHANGES:
        cells = [f"{regret(problem, name, change, seeds, args.horizon):.1f}" for problem, name in columns]
        print(f"| {change} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
