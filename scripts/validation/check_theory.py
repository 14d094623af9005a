"""How often each statement in the HCSA+TS paper's analysis holds, and how regret grows in T and d."""

import argparse
import math
from typing import Any

import gymnasium as gym
import numpy as np

import agents
import hcsa_gym
from agents import hcsa
from agents.common import Floats

PROBLEMS: dict[str, tuple[str, dict[str, Any]]] = {
    "masked": ("MaskedLinCB-v0", {"dim": 3, "n_arms": 10}),
    "fixed": ("FixedLinCB-v0", {"dim": 3, "n_arms": 10}),
    "two arms": ("FixedLinCB-v0", {"arms": "basis", "theta": [0.7, 0.5], "noise": 0.5}),
    "adversarial": ("AdversarialLinCB-v0", {"dim": 3, "n_arms": 10}),
}
GAMMA, DELTA = 0.5, 0.05
DIMS = (2, 4, 8, 16)


class Audit:
    """Plays as HCSA+TS and, knowing theta, notes for each seed which statements have been broken."""

    def __init__(self, envs: Any, noise: float) -> None:
        self.envs, self.noise, self.dim, seeds = envs, noise, envs.dim, envs.num_envs
        self.agent: Any = agents.make("hcsa_ts", envs, seed=0, gamma=GAMMA, delta=DELTA)
        self.first_phase = hcsa.first_phase_length(self.dim, GAMMA, DELTA)
        self.plain_gram = np.zeros((seeds, self.dim, self.dim))
        self.potential, self.error = np.zeros(seeds), np.zeros(seeds)
        self.broke = {name: np.zeros(seeds, bool) for name in ("gram", "self-normalised", "selection")}

    def act(self, contexts: Floats) -> Any:
        agent, arms, each = self.agent, self.agent.act(contexts), np.arange(len(contexts))
        if agent.updates == 0:
            self.theta = self.envs.theta
            return arms
        widths, means = agent.model.predict(contexts)[1], np.einsum("nki,ni->nk", contexts, self.theta)
        widest, best = widths.max(axis=1), means.argmax(axis=1)
        allowed = 2 * widest * self.error + np.hypot(widths[each, best], widths[each, arms])
        self.broke["selection"] |= means[each, best] - means[each, arms] > allowed
        self.potential += widest**2 * (agent.updates + 1 >= self.first_phase)
        return arms

    def update(self, contexts: Floats, arms: Any, rewards: Floats) -> None:
        agent, augmented = self.agent, self.agent.augmented_rounds
        agent.update(contexts, arms, rewards)
        if agent.augmented_rounds == augmented:
            self.plain_gram += contexts.swapaxes(1, 2) @ contexts
        upper = np.triu(agent.gram[:, 0, : self.dim, : self.dim])
        gram, t = upper + np.triu(upper, 1).swapaxes(1, 2), agent.updates
        miss = agent.model.coef[:, 0, : self.dim] - self.theta
        self.error = np.sqrt(np.einsum("ni,nij,nj->n", miss, gram, miss))
        if t >= self.first_phase:
            noise_term = 6 * self.noise / GAMMA * math.sqrt(self.dim * math.log((1 + t) / DELTA))
            self.broke["self-normalised"] |= self.error > 5 * np.linalg.norm(self.theta, axis=1) + noise_term
        if t == self.first_phase or (t > self.first_phase and t % 100 == 0):
            # x_max is at most 1 on these problems.
            extra = np.linalg.eigvalsh(gram - self.plain_gram) / hcsa.augmentation_budget(
                t, self.dim, GAMMA, DELTA
            )
            self.broke["gram"] |= (extra[:, 0] < 1 - 1e-9) | (extra[:, -1] > 2 + 1e-9)


def regret_bound(dim: int, horizon: int, noise: float, theta_norm: float) -> float:
    """Return the regret that the theorem says is not exceeded, with the probability 1 - 3 delta."""
    start = 4 * dim / ((0.5 - 1 / math.e) * (1 - GAMMA)) * math.log(dim * (horizon + 1) ** 2 / DELTA)
    noise_term = 6 * noise / GAMMA * math.sqrt(2 * dim * math.log(2 * horizon / DELTA))
    radius = 5 * math.sqrt(2) * theta_norm + noise_term
    return start + radius * math.sqrt(4 * dim * horizon * math.log(horizon / dim))


def audit(env_id: str, settings: dict[str, Any], seeds: int, horizon: int) -> dict[str, str]:
    envs = gym.make_vec(env_id, seeds, horizon=horizon, **settings)
    player = Audit(envs, settings.get("noise", 1.0))
    regrets = hcsa_gym.run(envs, player, seed=0, checkpoints=10).cumulative_regret
    assert regrets is not None
    dim, norms = player.dim, np.linalg.norm(player.theta, axis=1)
    bound = np.array([regret_bound(dim, horizon, player.noise, norm) for norm in norms])
    most_failures = (DELTA / np.arange(2, horizon + 2) ** 2).sum()
    failures, exponent = player.agent.failed_couplings, math.log10(regrets[:, -1].sum() / regrets[:, 0].sum())
    spread = failures.std(ddof=1) / math.sqrt(seeds)
    return {
        "T_1": f"{player.first_phase:,}",
        "Gram bounds hold (claimed: always)": share(~player.broke["gram"]),
        f"Failed couplings a run (claimed: <= {most_failures:.3f})": f"{failures.mean():.2f} ± {spread:.2f}",
        "Self-normalised bound holds from T_1 on (claimed: 85%)": share(~player.broke["self-normalised"]),
        f"Every arm played is low-regret (claimed: {1 - most_failures:.0%})": share(
            ~player.broke["selection"]
        ),
        "Elliptical potential holds (claimed: always)": share(
            player.potential <= 2 * dim * math.log(horizon / dim)
        ),
        "Regret bound holds (claimed: 85%)": share(regrets[:, -1] <= bound),
        "That bound, over the horizon": f"{bound.mean() / horizon:.1f}",
        "Mean regret": f"{regrets[:, -1].mean():,.0f}",
        "Its exponent in T, from T/10 to T (claimed: 0.5)": f"{exponent:.2f}",
    }


def growth_in_dim(env_id: str, settings: dict[str, Any], seeds: int, horizon: int) -> str:
    if "dim" not in settings:
        return "-"
    regrets = [
        hcsa_gym.compare(env_id, ["hcsa_ts"], settings | {"dim": dim}, seeds, horizon=horizon, jobs=1)
        .summary()
        .regret_mean[0]
        for dim in DIMS
    ]
    return f"{np.polyfit(np.log(DIMS), np.log(regrets), 1)[0]:.2f}"


def share(holds: Any) -> str:
    return f"{holds.mean():.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--horizon", type=int, default=20_000)
    args = parser.parse_args()
    least = hcsa.first_phase_length(3, GAMMA, DELTA)
    if args.seeds < 4 or args.horizon <= least:
        parser.error(f"use at least 4 seeds, and a horizon above T_1 = {least:,}")
    columns = [
        audit(*problem, args.seeds, args.horizon)
        | {
            "Its exponent in d, from 2 to 16 (claimed: 1)": growth_in_dim(
                *problem, args.seeds // 4, args.horizon
            )
        }
        for problem in PROBLEMS.values()
    ]
    print(f"| {args.seeds} seeds, {args.horizon:,} rounds | {' | '.join(PROBLEMS)} |")
    print(f"| --- |{' ---: |' * len(columns)}")
    for name in columns[0]:
        print(f"| {name} | {' | '.join(column[name] for column in columns)} |")


if __name__ == "__main__":
    main()
