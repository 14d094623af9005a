"""The benchmark's parts on whole runs: many rounds in one call, growth with the size, and the first use."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from benchmark_logs import measured

import agents
import hcsa_gym
from agents.common import agent_class

RULES = ("greedy", "lin_ucb", "lin_ts", "oful", "rand_ucb", "hcsa_ts")
PROBLEMS: dict[str, dict[str, Any]] = {
    "fixed, d=2, K=3": {"id": "FixedLinCB-v0", "dim": 2, "n_arms": 3},
    "masked, d=10, K=20": {"id": "MaskedLinCB-v0"},
    "the same, `delay=10`": {"id": "MaskedLinCB-v0", "delay": 10},
    "masked, d=30, K=30": {"id": "MaskedLinCB-v0", "dim": 30, "n_arms": 30},
}
TRIALS = 5
FIRST_USE = """
import sys, time, hcsa_gym
started = time.perf_counter()
hcsa_gym.compare("MaskedLinCB-v0", sys.argv[1:], horizon=300, seeds=3, jobs=1)
print(time.perf_counter() - started)
"""


def microseconds(kind: type[agents.Agent], env: Any) -> float:
    agent, started = kind(env, seed=0), time.perf_counter()
    hcsa_gym.run(env, agent, seed=0)
    return float(1e6 * (time.perf_counter() - started) / env.horizon)


def one_seed() -> None:
    """Time each rule beside a subclass that changes nothing, and so goes round by round."""
    print(f"\n| Microseconds a round: built in / as a subclass | {' | '.join(PROBLEMS)} |")
    print("|---|" + "---:|" * len(PROBLEMS))
    for name in RULES:
        kinds, cells = (agent_class(name), type("Subclass", (agent_class(name),), {})), []
        for settings in PROBLEMS.values():
            trials = [[microseconds(kind, gym.make(**settings)) for kind in kinds] for _ in range(TRIALS)]
            cells.append("{:.1f} / {:.0f}".format(*np.median(trials, axis=0)))
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


def growth() -> None:
    """Measure time and memory as the rounds, the seeds and a table's rows grow."""
    wide = "MaskedLinCB-v0 --agent lin_ucb --agent lin_ts --set dim=30 --set n_arms=30"
    small = "FixedLinCB-v0 --agent lin_ucb --set dim=2 --set n_arms=3"
    runs = {
        "`lin_ucb` and `lin_ts`, d=30, K=30, 20 seeds, 10,000 rounds": wide,
        "the same, 100,000 rounds": f"{wide} --set horizon=100000",
        "the same, 1,000 seeds, 1,000 rounds": f"{wide} --set horizon=1000 --seeds 1000",
        "`lin_ucb`, fixed arms, d=2, K=3, 20 seeds, 10,000 rounds": small,
        "the same, 5,000,000 rounds": f"{small} --set horizon=5000000",
    }
    commands = {name: text.split() for name, text in runs.items()}
    print("\n| Run | Seconds | MB |\n|---|---:|---:|")
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            path, x = Path(folder) / f"{rows}.csv", np.random.default_rng(0).normal(size=(rows, 9)).round(3)
            pd.DataFrame(x).add_prefix("x").assign(y=x[:, :3].argmax(axis=1)).to_csv(path, index=False)
            words = ["TableCB-v0", "--agent", "lin_ucb", "--seeds", "2", "--set", "label=y"]
            words += ["--set", f"data={path}", "--set", f"horizon={rows}"]
            commands[f"`lin_ucb`, 2 seeds, all {rows:,} rows of a CSV file with 10 columns"] = words
        for index, (name, words) in enumerate(commands.items()):
            seconds, megabytes = measured("compare", *words, "--jobs", 1, "--out", Path(folder) / str(index))
            print(f"| {name} | {seconds:.1f} | {megabytes:,.0f} |", flush=True)


def first_use() -> None:
    """Time a tiny comparison with no kernel in the cache."""
    demo = ["hcsa_ts", "lin_ts", "lin_ucb", "greedy"]
    print("\n| A first use of | Seconds |\n|---|---:|")
    for names in (["lin_ucb"], demo, [*demo, "auto"]):
        with tempfile.TemporaryDirectory() as folder:
            env = os.environ | {"NUMBA_CACHE_DIR": folder}
            done = subprocess.run(
                [sys.executable, "-c", FIRST_USE, *names], env=env, capture_output=True, check=True
            )
        print(f"| {', '.join(f'`{name}`' for name in names)} | {float(done.stdout):.1f} |", flush=True)
