import math

import numpy as np

from agents.common import Floats, Ints, setting
from hcsa_gym.envs.problem import Problem

_SAFE, _DULL, _PRIZE = 1.2, 1.0, 50.0


class WheelCB(Problem):
    r"""The wheel: a rare, large prize that no linear rule describes.

    Source: Riquelme, Tucker and Snoek (2018), Deep Bayesian Bandits Showdown.
    Contexts: One point $x$ in each round, uniform in the unit disc, and then an intercept.
    Reward: Arm 0 has the mean 1.2, and the other four have 1. Where $|x| > \text{radius}$, the arm of the
        point's quadrant has 50: arm 1 for (+, +), 2 for (+, -), 3 for (-, +) and 4 for (-, -). All rewards
        have one noise. The authors' code gives the prize 0.01, and the others 0.05.
    Fails: An agent that stops exploring early stays on arm 0, and never finds the prize.
    """

    radius: float = setting(
        0.7, "beyond it lies the prize, in 1 - radius^2 of the rounds", at_least=0, at_most=1
    )
    noise: float = setting(0.01, "standard deviation of the reward noise", at_least=0)

    dim = 3
    n_arms = 5
    has_theta_per_arm = True
    observation_bound = 1.0

    def draw_contexts_and_means(self, rng: np.random.Generator, rounds: Ints) -> tuple[Floats, Floats]:
        areas, turns = rng.random((2, len(rounds)))
        distances = np.sqrt(areas)
        x, y = distances * np.cos(2 * math.pi * turns), distances * np.sin(2 * math.pi * turns)
        means = np.full((len(rounds), self.n_arms), _DULL)
        means[:, 0] = _SAFE
        outside = np.flatnonzero(distances > self.radius)
        means[outside, (1 + 2 * (x < 0) + (y < 0))[outside]] = _PRIZE
        return np.column_stack([x, y, np.ones(len(rounds))]), means

    def draw_reward_noise(self, rng: np.random.Generator, count: int) -> Floats:
        return self.noise * rng.standard_normal((count, 1))
