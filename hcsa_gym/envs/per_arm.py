import numpy as np

from agents.common import Floats, Ints
from hcsa_gym.envs.linear import LinearProblem
from hcsa_gym.envs.problem import unit_vectors


class PerArmLinCB(LinearProblem):
    r"""One context in a round and a parameter for each arm: a table's shape, with a linear truth.

    Source: The disjoint model of Li, Chu, Langford and Schapire (2010).
    Contexts: One random unit vector in each round.
    Reward: Arm $a$ has the mean $x \cdot \theta_a$, for a random unit $\theta_a$ of its own.
    Fails: One arm says nothing of another, so regret grows with the number of arms.
    """

    n_arms = 5

    has_theta_per_arm = True
    observation_bound = 1.0

    def reset(self, rng: np.random.Generator) -> None:
        self.theta = unit_vectors(rng, self.n_arms, self.dim)

    def contexts(self, rng: np.random.Generator, rounds: Ints) -> Floats:
        return unit_vectors(rng, len(rounds), self.dim)

    def means(self, contexts: Floats, rounds: Ints) -> Floats:
        return np.einsum("ti,ki->tk", contexts, self.theta)
