import math

import numpy as np
from scipy.special import logit

from agents.common import Floats, Ints, is_overridden, setting
from hcsa_gym.envs.linear import LinearProblem
from hcsa_gym.envs.problem import load_optional_array, optional_value, unit_vectors


class ClickCB(LinearProblem):
    r"""Clicks: rewards of 0 and 1, from a logistic model.

    Source: The logistic bandit of Filippi et al. (2010).
    Contexts: A random unit vector in all entries but the last, which is an intercept. They are new in each
        round, or ``fixed``.
    Reward: 1 with the chance $1 / (1 + \exp(-x \cdot \theta))$, and otherwise 0. $\theta$ is a random
        direction of the length ``strength``, and then the logit of ``rate``, unless it is given. A
        misspecification is added to $x \cdot \theta$.
    Fails: With rare clicks, an agent that explores little can settle on the first arm that pays.
    """

    dim: int = setting(10, "features in a context, the intercept among them", at_least=2)
    rate: float = setting(0.05, "chance of a click on an arm of middling appeal", above=0, below=1)
    strength: float = setting(3.0, "how much the context matters, in log odds", at_least=0)
    fixed: bool = setting(False, "offer the same arms in every round")
    noise_kind = "bernoulli"
    optional_settings = {
        "theta": setting(None, "the true parameter, whose last entry is the intercept; by default random")
    } | LinearProblem.optional_settings

    observation_bound = 1.0

    def settle_optional_settings(self) -> None:
        theta = load_optional_array(self, "theta", ("dim",))
        if theta is not None:
            if len(theta) < 2:
                raise ValueError(f"{self.problem_name}: theta needs at least one weight, and the intercept.")
            self.settle_sizes("theta", dim=len(theta))
            self.theta = theta
        elif optional_value(self, "theta_norm"):
            raise ValueError(
                f"{self.problem_name}: rate= and strength= set the length of theta, so theta_norm= would "
                "undo them. Use strength=, or give theta= too."
            )
        super().settle_optional_settings()

    def reset(self, rng: np.random.Generator) -> None:
        direction = unit_vectors(rng, self.dim - 1)
        if optional_value(self, "theta") is None:
            self.theta = np.append(self.strength * direction, math.log(self.rate / (1 - self.rate)))
        self._arms = unit_vectors(rng, self.n_arms, self.dim - 1) if self.fixed else None

    def idle_settings(self) -> dict[str, str]:
        idle = super().idle_settings()
        if optional_value(self, "theta") is not None:
            idle |= dict.fromkeys(("rate", "strength"), "a theta that is drawn, not given")
        return idle

    def seeds_draw_theta_or_arms(self) -> bool:
        return self.fixed or (self.strength > 0 and optional_value(self, "theta") is None)

    def contexts(self, rng: np.random.Generator, rounds: Ints) -> Floats:
        shape = (len(rounds), self.n_arms)
        contexts = np.ones((*shape, self.dim))
        contexts[:, :, :-1] = unit_vectors(rng, *shape, self.dim - 1) if self._arms is None else self._arms
        return contexts

    def means(self, contexts: Floats, rounds: Ints) -> Floats:
        return _chances(super().means(contexts, rounds))

    def misspecified_means(self, contexts: Floats, means: Floats, rng: np.random.Generator) -> Floats:
        if not self.misspecification:
            return means
        # The logit of a chance is rounded, so it serves only where the log odds are not known.
        is_users = is_overridden(type(self), "means")
        log_odds = logit(means) if is_users else super().means(contexts, np.arange(len(contexts)))
        return _chances(super().misspecified_means(contexts, log_odds, rng))


def _chances(log_odds: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -log_odds))
