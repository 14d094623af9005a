"""Measures how hard auto is to trap, and how it does under loud noise, for docs/methods/auto.md."""

import argparse

import hcsa_gym

NOISES = (0.05, 0.3, 1.0)
LOUD_PROBLEMS = {
    "masked, d=10, K=20": ("MaskedLinCB-v0", {"dim": 10, "n_arms": 20}),
    "masked, d=15, K=10": ("MaskedLinCB-v0", {"dim": 15, "n_arms": 10}),
    "a quarter turn in 3,000 rounds, d=10": ("DriftingLinCB-v0", {"dim": 10, "period": 3000}),
    "a quarter turn in 6,000 rounds, d=6": ("DriftingLinCB-v0", {"dim": 6, "period": 6000}),
}
REFERENCE = "lin_ucb:alpha=0.03,0.5,2:ridge=3,30,300"


def search(contexts: str, noise: float, seed: int, horizon: int, budget: int) -> str:
    found = hcsa_gym.worst_case(
        ["auto"], dim=3, n_arms=4, horizon=horizon, noise=noise, contexts=contexts, seed=seed, budget=budget
    )
    row = found.summary().iloc[0]
    return f"{row.regret:.1f} ({row.exponent:.2f}, {row.verdict})"


def traps(kinds: list[str], seeds: list[int], horizon: int, budget: int) -> None:
    print("| Contexts | Seed | " + " | ".join(f"Noise {noise:g}" for noise in NOISES) + " |")
    for contexts in kinds:
        for seed in seeds:
            cells = [search(contexts, noise, seed, horizon, budget) for noise in NOISES]
            print(f"| `{contexts}` | {seed} | " + " | ".join(cells) + " |", flush=True)


def loud_noise(horizon: int, seeds: int) -> None:
    print("| Regret at noise 2 | `auto` | Tuned `lin_ucb` | Ratio |")
    for name, (env_id, settings) in LOUD_PROBLEMS.items():
        reference = REFERENCE + (":discount=0.9993,0.998,0.995" if "period" in settings else "")
        results = hcsa_gym.compare(
            env_id,
            ["auto", reference],
            settings | {"noise": 2},
            seeds,
            horizon=horizon,
            tune_seeds=seeds // 2,
        )
        ours, theirs = results.summary().set_index("agent").regret_mean[["auto", "lin_ucb"]]
        print(f"| {name} | {ours:.0f} | {theirs:.0f} | {ours / theirs:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = parser.add_subparsers(dest="part", required=True)
    search_part, noise_part = parts.add_parser("traps"), parts.add_parser("noise")
    search_part.add_argument("--contexts", nargs="+", default=["fixed"])
    search_part.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    search_part.add_argument("--horizon", type=int, default=1000)
    search_part.add_argument("--budget", type=int, default=8000)
    noise_part.add_argument("--horizon", type=int, default=5000)
    noise_part.add_argument("--seeds", type=int, default=60)
    args = parser.parse_args()
    if args.part == "traps":
        traps(args.contexts, args.seeds, args.horizon, args.budget)
    else:
        loud_noise(args.horizon, args.seeds)


if __name__ == "__main__":
    main()
