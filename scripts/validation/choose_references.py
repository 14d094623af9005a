"""Chooses each reference of suite 2: the best LinUCB or LinTS over scale, penalty and discount.

A coarse grid on a few seeds gives a short list. On many other seeds, the best of each algorithm then moves
along each setting's ladder for as long as that gains, so that no winner sits at an edge that points outwards.
"""

import argparse
import itertools
import tomllib
from typing import Any, NamedTuple

import loky

import hcsa_gym
from hcsa_gym.study.experiment.toml_file import PACKAGED

SCALES = [0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10, 20, 30, 50, 100, 300, 1000]
RIDGES = [1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 10_000]
DISCOUNTS = [1, 0.999, 0.998, 0.995, 0.99, 0.98, 0.95, 0.9, 0.8]
COARSE = ([0.03, 0.1, 0.3, 1, 3, 10], [0.01, 0.1, 1, 10], [0.995, 0.98])
SCALE_NAMES = {"lin_ucb": "alpha", "lin_ts": "scale"}
SHORT_LIST, LEAST_GAIN = 3, 0.01


class Candidate(NamedTuple):
    agent: str
    scale: float
    ridge: float
    discount: float

    def __str__(self) -> str:
        discount = f":discount={self.discount:g}" if self.discount < 1 else ""
        return f"{self.agent}:{SCALE_NAMES[self.agent]}={self.scale:g}:ridge={self.ridge:g}{discount}"

    def neighbours(self, drifts: bool) -> list["Candidate"]:
        """One step up or down one ladder."""
        ladders: dict[str, Any] = {"scale": SCALES, "ridge": RIDGES} | (
            {"discount": DISCOUNTS} if drifts else {}
        )
        found = []
        for name, ladder in ladders.items():
            index = ladder.index(getattr(self, name))
            found += [self._replace(**{name: value}) for value in ladder[max(index - 1, 0) : index + 2]]
        return [other for other in found if other != self]


def regrets(env: dict[str, Any], candidates: list[Candidate], seeds: range) -> dict[Candidate, float]:
    named = {str(index): str(candidate) for index, candidate in enumerate(candidates)}
    summary = hcsa_gym.compare(env["id"], named, env["set"], seeds, jobs=1, checkpoints=1).summary()
    return {
        candidates[int(name)]: mean for name, mean in zip(summary.agent, summary.regret_mean, strict=True)
    }


def choose(env: dict[str, Any], few: range, many: range) -> tuple[Candidate, float]:
    drifts = "drift" in env["tags"]
    grid = itertools.product(SCALE_NAMES, *COARSE[:2], COARSE[2] if drifts else [1])
    rough = regrets(env, [Candidate(*values) for values in grid], few)
    ranked = sorted(rough, key=rough.__getitem__)
    short = [one for agent in SCALE_NAMES for one in [c for c in ranked if c.agent == agent][:SHORT_LIST]]
    known = regrets(env, short, many)
    # An algorithm that starts at twice the other's regret is not followed further.
    for agent in sorted({one.agent for one in short if known[one] <= 2 * min(known.values())}):
        while True:
            best = min((one for one in known if one.agent == agent), key=known.__getitem__)
            before = known[best]
            if untried := [one for one in best.neighbours(drifts) if one not in known]:
                known |= regrets(env, untried, many)
            if min(value for one, value in known.items() if one.agent == agent) > before - LEAST_GAIN * (
                before + 1
            ):
                break
    winner = min(known, key=known.__getitem__)
    return winner, known[winner]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help="their labels; by default all")
    parser.add_argument(
        "--first-seed", type=int, default=2_000_000, help="apart from all that the suite uses"
    )
    parser.add_argument(
        "--seeds", type=int, default=300, help="a third of them on tables, whose seeds vary little"
    )
    args = parser.parse_args()
    suite = tomllib.loads((PACKAGED / "suite-2.toml").read_text())
    envs = [
        env | {"set": suite["set"] | env["set"]}
        for env in suite["env"]
        if env["label"] in (args.problems or [env["label"]])
    ]
    few = range(args.first_seed, args.first_seed + max(2, args.seeds // 20))
    counts = [max(2, args.seeds // 3) if "real" in env["tags"] else args.seeds for env in envs]
    many = [range(few.stop, few.stop + count) for count in counts]
    print("| Problem | Chosen | Its regret | In the file | Its regret |\n|---|---|---:|---|---:|")
    for row in loky.get_reusable_executor().map(report, envs, itertools.repeat(few), many):
        print(row, flush=True)


def report(env: dict[str, Any], few: range, many: range) -> str:
    winner, regret = choose(env, few, many)
    kept = env["reference"]
    summary = hcsa_gym.compare(env["id"], [kept], env["set"], many, jobs=1, checkpoints=1).summary()
    return f"| {env['label']} | `{winner}` | {regret:.2f} | `{kept}` | {summary.regret_mean[0]:.2f} |"


if __name__ == "__main__":
    main()
