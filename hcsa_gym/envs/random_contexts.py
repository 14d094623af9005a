import math

import numpy as np

from agents.common import Floats, Ints, is_overridden, setting
from hcsa_gym.envs.linear import LinearProblem
from hcsa_gym.envs.problem import optional_value, unit_vectors


class RandomLinCB(LinearProblem):
    r"""The usual problem of theory papers: independent contexts, new in each round.

    Source: The linear bandit with changing arms, as in He, Zhou, Zhang and Gu (2022).
    Contexts: Uniform on the unit ``sphere``; uniform on the ``cube`` whose entries lie from $-1 / \sqrt{d}$
        to $1 / \sqrt{d}$; or ``gaussian``, with the mean 0 and the variance $1 / d$ in each entry. Only the
        last can be longer than 1.
    Reward: The mean is $x \cdot \theta$, for a random unit $\theta$ unless it is given.
    Fails: The contexts explore on the agent's behalf, so ``greedy`` does well, and wide bounds only cost.
    """

    theta: Floats | None = setting(None, "the true parameter; by default a random unit vector")
    # An optional setting becomes no attribute, so this one can share its name with the method.
    optional_settings = {
        "contexts": setting("sphere", "the law of a context", choices=("sphere", "cube", "gaussian"))
    } | LinearProblem.optional_settings

    def prepare_problem(self) -> None:
        if self.theta is not None:
            self.settle_sizes("theta", dim=len(self.load_array_setting("theta", ("dim",))))
        if optional_value(self, "contexts") != "gaussian" and not is_overridden(type(self), "contexts"):
            self.observation_bound = 1.0

    def reset(self, rng: np.random.Generator) -> None:
        if self.theta is None:
            self.theta = unit_vectors(rng, self.dim)

    def contexts(self, rng: np.random.Generator, rounds: Ints) -> Floats:
        shape = (len(rounds), self.n_arms, self.dim)
        law = optional_value(self, "contexts")
        if law == "cube":
            return rng.uniform(-1, 1, shape) / math.sqrt(self.dim)
        if law == "gaussian":
            return rng.standard_normal(shape) / math.sqrt(self.dim)
        return unit_vectors(rng, *shape)

    def rounds_identity(self) -> dict[str, object]:
        return {"contexts": optional_value(self, "contexts")} | super().rounds_identity()
