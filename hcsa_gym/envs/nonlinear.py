import numpy as np

from agents.common import Floats, Ints, setting
from hcsa_gym.envs.linear import LinearProblem
from hcsa_gym.envs.problem import optional_value, unit_vectors

_FRIEDMANS_FEATURES = 5


class NonlinearCB(LinearProblem):
    r"""The synthetic rewards of the neural bandits, and Friedman's function.

    Source: Zhou, Li and Gu (2020), Xu et al. (2022) and Friedman (1991).
    Contexts: Random unit vectors. For ``friedman`` they are uniform on the unit cube.
    Reward: The mean is $10 (x \cdot \theta)^2$ or $\cos(3 x \cdot \theta)$, for a random unit $\theta$. For
        ``friedman`` it is $10 \sin(\pi x_1 x_2) + 20 (x_3 - 1/2)^2 + 10 x_4 + 5 x_5$.
    Fails: Every linear agent has linear regret.
    """

    reward: str = setting("quadratic", "the mean reward", choices=("quadratic", "cosine", "friedman"))
    dim = 20
    n_arms = 4

    observation_bound = 1.0

    def prepare_problem(self) -> None:
        if self.reward == "friedman" and self.dim < _FRIEDMANS_FEATURES:
            raise ValueError(
                f"{self.problem_name}: reward='friedman' needs a dim of at least 5, got {self.dim}."
            )
        if self.reward == "friedman" and optional_value(self, "theta_norm"):
            raise ValueError(f"{self.problem_name}: reward='friedman' has no theta. Leave theta_norm= out.")

    def reset(self, rng: np.random.Generator) -> None:
        self.theta = None if self.reward == "friedman" else unit_vectors(rng, self.dim)

    def seeds_draw_theta_or_arms(self) -> bool:
        return self.reward != "friedman"

    def contexts(self, rng: np.random.Generator, rounds: Ints) -> Floats:
        shape = (len(rounds), self.n_arms, self.dim)
        return rng.random(shape) if self.reward == "friedman" else unit_vectors(rng, *shape)

    def means(self, contexts: Floats, rounds: Ints) -> Floats:
        if self.reward == "friedman":
            x1, x2, x3, x4, x5 = np.moveaxis(contexts[..., :_FRIEDMANS_FEATURES], 2, 0)
            return 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5
        products = super().means(contexts, rounds)
        return 10 * products**2 if self.reward == "quadratic" else np.cos(3 * products)
