"""Tests the HCSA+TS paper's theorem on the worst instances that the search finds.

`growth` draws the worst regret against the horizon and the dimension. `bound` plays two arms until the
theorem's bound is below what a run can lose. docs/methods/minimax.md has the figures.
"""

import argparse
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from check_search import JUDGING_SEEDS, fixed_instance, players, raced
from check_theory import DELTA, regret_bound
from trials import show

import hcsa_gym
from hcsa_gym.intervals import mean_interval
from hcsa_gym.study.search.instance import Instance, Space

AGENTS = ["hcsa_ts", "lin_ucb", "lin_ts", "oful", "rand_ucb"]
COLOURS = ["#D55E00", "#009E73", "#0072B2", "#882255", "#999933"]
SWEEPS = {
    "horizon": [{"dim": 3, "n_arms": 6, "horizon": horizon} for horizon in (250, 1000, 4000, 16_000)],
    "dim": [{"dim": dim, "n_arms": 2 * dim, "horizon": 1000} for dim in (2, 4, 8, 16)],
}
AXES = {"horizon": ("Rounds T, at d=3 and K=6", 0.5), "dim": ("Features d, at K=2d and T=1,000", 1)}
BUDGET = 4000


def worst_regrets(key: str, out: Path) -> pd.DataFrame:
    """Search at each size of a sweep. An agent then also tries its instances from the other sizes."""
    searches = [
        hcsa_gym.worst_case(AGENTS, **sizes, budget=BUDGET, out=out / f"{key}-{sizes[key]}")  # type: ignore[arg-type]
        for sizes in SWEEPS[key]
    ]
    rows = []
    for sizes in SWEEPS[key]:
        space = Space.checked(**sizes, noise=1.0, contexts="fixed", sets=None)
        with players(space) as player:
            for name in AGENTS:
                found = [search.env(name)[1] for search in searches]
                instances = [embedded(space, one) for one in found if len(one["theta"]) <= space.dim]
                regrets = player(name)
                worst = raced(regrets, instances, [(len(instances), 200)])
                regret, _, high = mean_interval(regrets([worst], JUDGING_SEEDS[:500])[0])
                rows.append({"agent": name, "x": sizes[key], "regret": regret, "ci_high": high})
    return pd.DataFrame(rows).astype({"regret": float, "ci_high": float})


def embedded(space: Space, settings: dict[str, Any]) -> Instance:
    """Return a smaller instance in a larger space, with features of 0 and copies of its arms."""
    zeros = (0, space.dim - len(settings["theta"]))
    arms = np.resize(np.pad(settings["arms"], [(0, 0), zeros]), (space.n_arms, space.dim))
    return fixed_instance(space, arms, np.pad(settings["theta"], zeros))


def growth(out: Path) -> None:
    figure, panels = plt.subplots(1, 2, figsize=(8, 3.7), layout="constrained")
    for axes, key in zip(panels, SWEEPS, strict=True):
        table, xs = worst_regrets(key, out), np.array([sizes[key] for sizes in SWEEPS[key]])
        show(key, *(f"{x:,}" for x in xs), "Exponent")
        for name, colour, marker in zip(AGENTS, COLOURS, "o^sDv", strict=True):
            rows = table[table.agent == name]
            errors = rows.ci_high - rows.regret
            axes.errorbar(xs, rows.regret, errors, color=colour, marker=marker, markersize=4, label=name)
            slope = np.polyfit(np.log(xs), np.log(rows.regret), 1)[0]
            show(f"`{name}`", *(f"{regret:,.0f}" for regret in rows.regret), f"{slope:.2f}")
        label, claimed = AXES[key]
        start = 0.7 * table.regret[table.x == xs[0]].min()
        axes.plot(xs, start * (xs / xs[0]) ** claimed, ":", color="black", label=r"slope of $d \sqrt{T}$")
        axes.set(xscale="log", yscale="log", xlabel=label)
        axes.set_xticks(xs, [f"{x:,}" for x in xs])
        axes.xaxis.set_ticks([], minor=True)
        axes.yaxis.set(
            major_locator=plt.LogLocator(subs=(1, 3)), major_formatter="{x:,.0f}", minor_formatter=""
        )
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Worst regret found (a lower bound)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(out / "minimax.png", dpi=130)


def bound(out: Path, horizon: int = 2_000_000, noise: float = 0.3, seeds: int = 100) -> None:
    settings = {"arms": "basis", "theta": [0.85, 0.5], "noise": noise, "horizon": horizon}
    results = hcsa_gym.compare("FixedLinCB-v0", "hcsa_ts", settings, seeds, out / "bound", checkpoints=20)
    regrets, most = results.per_seed().regret, regret_bound(2, horizon, noise, 1.0)
    print(f"The bound is {most:,.0f}, which at most {3 * DELTA:.0%} of the runs may exceed.")
    print(f"{(regrets > most).sum()} of {seeds} do. The largest regret is {regrets.max():,.0f}.")


if __name__ == "__main__":
    parts = {"growth": growth, "bound": bound}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--out", type=Path, default=Path("runs/minimax"))
    arguments = parser.parse_args()
    parts[arguments.part](arguments.out)  # type: ignore[operator]
