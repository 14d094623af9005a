"""Prints the [[env]] sections of a minimax suite: in each class, the worst instance found for six agents.

A published suite never changes, so this is for the next version. docs/methods/minimax.md has the method.
"""

import json
from typing import Any

import hcsa_gym

HORIZON, SEED = 1000, 100
# The kind of contexts, dim, n_arms and the noise.
CLASSES = [
    *(("fixed", 2, 2, noise) for noise in (1, 0.05)),
    *(("fixed", 3, 6, noise) for noise in (1, 0.3, 0.05)),
    *(("fixed", 8, 16, noise) for noise in (1, 0.05)),
    ("sets", 3, 4, 0.3),
    *(("per_arm", 3, 4, noise) for noise in (1, 0.05)),
]


def print_class(contexts: str, dim: int, n_arms: int, noise: float) -> None:
    reference = f"lin_ts:scale={noise:g}:ridge={noise**2:g}"
    oful = "oful:sigma=env.noise"
    quick = {"reference": reference, "lin_ucb": "lin_ucb", "oful": oful, "hcsa_ts": "hcsa_ts"}
    slow = {"coverage_ucb": "coverage_ucb", "auto": "auto"}
    space: dict[str, Any] = {"dim": dim, "n_arms": n_arms, "noise": noise, "contexts": contexts}
    printed = []
    for panel, budget in ((quick, 4000), (slow, 1200)):
        found = hcsa_gym.worst_case(panel, **space, horizon=HORIZON, budget=budget, seed=SEED)
        for name in panel:
            env_id, settings = found.env(name)
            del settings["horizon"]
            if settings in printed:  # one instance can be the worst for several agents
                continue
            printed.append(settings)
            tags = [contexts, f"d={dim}", f"noise={noise:g}"]
            section = {"label": f"{contexts} {dim}x{n_arms} {noise:g} {name}", "id": env_id, "tags": tags}
            print("[[env]]")
            for key, value in (section | {"reference": reference}).items():
                print(f"{key} = {json.dumps(value)}")
            for key, value in settings.items():
                print(f"set.{key} = {json.dumps(value)}")
            print(flush=True)


if __name__ == "__main__":
    for sizes in CLASSES:
        print_class(*sizes)
