import functools
import math

import numpy as np

from agents.common import Floats, Ints, kernel, setting
from agents.common.ziggurat import next_normal
from hcsa_gym.envs.linear import LinearProblem


class MaskedLinCB(LinearProblem):
    r"""The experiment of the HCSA+TS paper: Gaussian contexts whose second half is often zero.

    Source: Kim (2025), Adaptive Data Augmentation for Thompson Sampling.
    Contexts: Entry $i$ of $d$ is drawn from $N(-1 + 3 (i - 1) / (d - 1), 1)$. Each context is normalised, and
        scaled by its own uniform number from 0 to 1. A coin is then tossed for the round, and if it says so,
        the second half of each context is zeroed. For an odd $d$, the first half is the larger.
    Reward: The mean is $x \cdot \theta$. The entries of $\theta$ are $1 / \sqrt{d}$ in the first half and
        $-1 / \sqrt{d}$ in the second.
    Fails: The contexts vary so much that even greedy learns, so this problem hardly separates agents.
    """

    mask_probability: float = setting(0.5, "chance that the second half is zeroed", at_least=0, at_most=1)
    mask_per_arm: bool = setting(False, "toss the coin for each arm, not once a round")

    observation_bound = 1.0

    def prepare_problem(self) -> None:
        self.theta = np.where(np.arange(self.dim) < math.ceil(self.dim / 2), 1, -1) / math.sqrt(self.dim)

    def reset(self, rng: np.random.Generator) -> None:
        """Draw nothing, since every seed has the paper's theta."""

    def contexts(self, rng: np.random.Generator, rounds: Ints) -> Floats:
        out = np.empty((len(rounds), self.n_arms, self.dim))
        _draw(rng, _centre(self.dim), self.mask_probability, self.mask_per_arm, out)
        return out

    def seeds_draw_theta_or_arms(self) -> bool:
        return False


@functools.cache
def _centre(dim: int) -> Floats:
    return np.linspace(-1, 2, dim)


@kernel
def _draw(rng: np.random.Generator, centre: Floats, probability: float, per_arm: bool, out: Floats) -> None:
    """Fill ``out`` with contexts. It is compiled, because drawing costs more than an agent's step."""
    rounds, arms, dim = out.shape
    bits = rng.bit_generator
    for t in range(rounds):
        coin = rng.random()
        for arm in range(arms):
            context, square = out[t, arm], 0.0
            for i in range(dim):
                entry = context[i] = centre[i] + next_normal(bits)
                square += entry * entry
            scale = rng.random() / math.sqrt(square)
            masked = (rng.random() if per_arm else coin) < probability
            kept = (dim + 1) // 2 if masked else dim
            for i in range(dim):
                context[i] = context[i] * scale if i < kept else 0.0
