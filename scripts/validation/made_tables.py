"""Mistakes on made tables that suit a line, for docs/methods/auto.md. LinUCB is tuned on other seeds."""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd

import hcsa_gym
from agents.common import Floats, Ints

AGENTS = ["lin_ucb:alpha=0.03,0.1,0.3,1,3:ridge=0.01,0.1,1,10,100,1000", "auto"]


def as_table(features: Floats | Ints, classes: Ints) -> pd.DataFrame:
    return pd.DataFrame(features).add_prefix("x").assign(label=[f"class {index}" for index in classes])


def planes(rng: np.random.Generator, rows: int, classes: int, dim: int) -> pd.DataFrame:
    """Independent normal features. The class is the largest of some linear functions."""
    features = rng.normal(size=(rows, dim))
    return as_table(features, (features @ rng.normal(size=(dim, classes))).argmax(axis=1))


def mixed_planes(rng: np.random.Generator, rows: int, classes: int, dim: int) -> pd.DataFrame:
    """The same, seen through a matrix that makes the features nearly collinear, as those of a sensor are."""
    table, rotation = planes(rng, rows, classes, dim), np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    columns = table.columns[:-1]
    table[columns] = table[columns].to_numpy() * np.geomspace(1, 0.02, dim) @ rotation
    return table


def mostly_idle(rng: np.random.Generator, rows: int, informative: int) -> pd.DataFrame:
    """Three classes and 180 binary features, of which a few have a rate that depends on the class."""
    classes, rates = rng.integers(3, size=rows), np.full((3, 180), 0.25)
    rates[:, rng.choice(180, informative, replace=False)] = rng.beta(0.7, 1.5, size=(3, informative))
    return as_table(1 * (rng.random((rows, 180)) < rates[classes]), classes)


TABLES: dict[str, Callable[[np.random.Generator, int], pd.DataFrame]] = {
    "10 classes, 40 features": lambda rng, rows: planes(rng, rows, 10, 40),
    "20 classes, 50 features": lambda rng, rows: planes(rng, rows, 20, 50),
    "12 classes, 48 nearly collinear features": lambda rng, rows: mixed_planes(rng, rows, 12, 48),
    "180 binary features, 8 of which matter": lambda rng, rows: mostly_idle(rng, rows, 8),
    "180 binary features, 20 of which matter": lambda rng, rows: mostly_idle(rng, rows, 20),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=3000)
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    tables = {name: make(np.random.default_rng(0), args.rows) for name, make in TABLES.items()}
    envs = {name: ("TableCB-v0", {"data": table, "label": "label"}) for name, table in tables.items()}
    summary = hcsa_gym.compare(envs, AGENTS, seeds=args.seeds, tune_seeds=3).summary()
    mistakes = summary.pivot(index="env", columns="agent", values="regret_mean").loc[list(envs)]
    print("| Mistakes | `auto` | Tuned `lin_ucb` | Ratio |\n|---|---:|---:|---:|")
    for name, row in mistakes.iterrows():
        print(f"| {name} | {row.auto:,.0f} | {row.lin_ucb:,.0f} | {row.auto / row.lin_ucb:.2f} |")


if __name__ == "__main__":
    main()
