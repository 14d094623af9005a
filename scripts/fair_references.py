"""Scores coverage_ucb on the suite's linear problems against references that may tune their penalty."""

import argparse
import tomllib
from typing import Any

import numpy as np

import hcsa_gym
from hcsa_gym.experiment.suite import LINEAR, geometric_mean, ratio
from hcsa_gym.experiment.toml_file import PACKAGED
from hcsa_gym.results.leaderboard import worst_score_interval
from hcsa_gym.results.statistics import resampled_means

RIVALS = ["lin_ucb:alpha=0.01,0.1,0.3,1,3:ridge=0.01,1,10", "lin_ts:scale=0.01,0.1,0.3,1:ridge=0.01,1,10"]


def final_regrets(env_id: str, settings: dict[str, Any], args: argparse.Namespace) -> tuple[str, Any, Any]:
    """The reference, chosen on the tuning seeds; then its regrets and coverage_ucb's on the others."""
    results = hcsa_gym.compare(
        env_id, [*RIVALS, "coverage_ucb"], settings, args.seeds, tune_seeds=args.tune_seeds, checkpoints=1
    )
    best = results.tuning().sort_values("mean").iloc[0]
    reference, ours = (
        np.array(results.trace(name).cumulative_regret)[:, -1] for name in (best.agent, "coverage_ucb")
    )
    return f"{best.agent} {best.params}", reference, ours


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--tune-seeds", type=int, default=300)
    parser.add_argument("--horizon", type=int, help="by default the suite's")
    args = parser.parse_args()
    suite = tomllib.loads((PACKAGED / "suite.toml").read_text())
    common = suite["set"] | ({"horizon": args.horizon} if args.horizon else {})
    print("| Problem | Reference | Its regret | Score |\n|---|---|---:|---:|")
    found = []
    for env in suite["env"]:
        if LINEAR in env["tags"]:
            name, reference, ours = final_regrets(env["id"], common | env["set"], args)
            score = ratio(ours.mean(), reference.mean())
            print(f"| {env['label']} | `{name}` | {reference.mean():.1f} | {score:.2f} |", flush=True)
            found.append((reference, ours))
    reference, ours = np.array(found).transpose(1, 2, 0)
    scores = ratio(ours.mean(axis=0), reference.mean(axis=0))
    resampled = geometric_mean(ratio(resampled_means(ours), resampled_means(reference)))
    low, high = np.quantile(resampled, [0.025, 0.975])
    print(f"\nGeometric mean: {geometric_mean(scores):.2f} ({low:.2f} to {high:.2f})")
    low, high = worst_score_interval(ours, reference[None])
    print(f"Worst: {scores.max():.2f} ({low:.2f} to {high:.2f})")


if __name__ == "__main__":
    main()
