import math

import numpy as np

from agents.common import Floats, Ints, setting
from hcsa_gym.envs.linear import LinearProblem
from hcsa_gym.envs.problem import normalised, optional_value, unit_vectors


class DriftingLinCB(LinearProblem):
    r"""A parameter that moves, so that old rounds mislead.

    Source: This project, after the usual tests of non-stationary bandits.
    Contexts: Random unit vectors, new in each round.
    Reward: The mean is $x \cdot \theta_t$. The unit vector $\theta_t$ makes a quarter turn in each period
        (``rotate``), or is drawn anew at the start of each (``switch``). Regret is against each round's own.
    Fails: An agent that never forgets has linear regret. Try ``auto``, or the ridge agents' ``discount``.
    """

    drift: str = setting("rotate", "how theta moves", choices=("rotate", "switch"))
    period: int = setting(2000, "rounds in which theta becomes unrelated to what it was", at_least=1)

    observation_bound = 1.0

    def prepare_problem(self) -> None:
        if self.drift == "rotate" and self.dim < 2:
            raise ValueError(
                f"{self.problem_name}: a rotation needs dim of at least 2. Or use drift='switch'."
            )

    def reset(self, rng: np.random.Generator) -> None:
        self.theta, other = unit_vectors(rng, 2, self.dim)
        self._switch_seed = int(rng.integers(2**62))
        if self.drift == "rotate":
            self._across = normalised(other - (other * self.theta).sum() * self.theta)

    def rescale_theta(self, norm: float) -> None:
        super().rescale_theta(norm)
        if hasattr(self, "_across"):
            self._across = norm * self._across

    def contexts(self, rng: np.random.Generator, rounds: Ints) -> Floats:
        return unit_vectors(rng, len(rounds), self.n_arms, self.dim)

    def means(self, contexts: Floats, rounds: Ints) -> Floats:
        return np.einsum("tki,ti->tk", contexts, self._thetas(rounds))

    def _thetas(self, rounds: Ints) -> Floats:
        if self.drift == "rotate":
            angles = (rounds * (math.pi / 2 / self.period))[:, None]
            return np.cos(angles) * self.theta + np.sin(angles) * self._across
        periods, which = np.unique(rounds // self.period, return_inverse=True)
        rngs = (np.random.default_rng([self._switch_seed, period]) for period in periods)
        norm = optional_value(self, "theta_norm") or 1.0
        return norm * np.array([unit_vectors(rng, self.dim) for rng in rngs])[which]

    def theta_in_round(self, round_index: int) -> Floats | None:
        return self._thetas(np.array([round_index]))[0] if hasattr(self, "theta") else None
