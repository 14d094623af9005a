from typing import Any

import numpy as np

from agents.common import Floats, Ints, brief, require_memory, setting
from hcsa_gym.envs.linear import LinearProblem
from hcsa_gym.envs.problem import unit_vectors

_USUAL_SETS = 2
_LONGEST_STRETCH = 10**12


class ScheduledLinCB(LinearProblem):
    r"""A few sets of arms that take turns, on a schedule that is fixed beforehand.

    Source: This project. The worst-case search gives its instances in this form, unless their arms are fixed.
    Contexts: Each set is shown for its stretch of rounds, and after the last the first comes again. So
        stretches of 1 alternate, and long ones follow each other. With per_arm, a set is one context.
    Reward: The mean is $x \cdot \theta$, or $x \cdot \theta_a$ with per_arm. What is not given is drawn as
        random unit vectors.
    Fails: An agent that explores less as time passes is slow to learn a direction that only a late set has.
    """

    sets: Any = setting(None, "a (sets, n_arms, dim) array, or (sets, dim) with per_arm")
    stretches: Any = setting(None, "for each set, the rounds in a row for which it is shown; by default 1")
    theta: Any = setting(None, "the true parameter, or with per_arm a row for each arm")
    per_arm: bool = setting(False, "a round has one context, and each arm a parameter of its own")

    observation_bound = 1.0

    def prepare_problem(self) -> None:
        self.has_theta_per_arm = self.per_arm
        set_axes, theta_axes = ("n_arms", "dim"), ("dim",)
        axes = {"sets": ("sets", *set_axes), "theta": theta_axes}
        if self.per_arm:
            axes = {"sets": ("sets", *theta_axes), "theta": set_axes}
        for name, names in axes.items():
            if getattr(self, name) is not None:
                sizes = dict(zip(names, self.load_array_setting(name, names).shape, strict=True))
                sizes.pop("sets", None)
                self.settle_sizes(name, **sizes)
        if self.sets is not None:
            self.observation_bound = max(1.0, float(np.abs(self.sets).max()))
        self._stretches = self._checked_stretches()
        floats = 2 * len(self._stretches) * self.n_arms * self.dim
        require_memory(floats, "The sets of arms", "Lower dim or n_arms.")

    def reset(self, rng: np.random.Generator) -> None:
        theta = unit_vectors(rng, self.n_arms, self.dim) if self.per_arm else unit_vectors(rng, self.dim)
        self.theta = theta if self.theta is None else self.theta
        if self.sets is None:
            self.sets = unit_vectors(rng, len(self._stretches), *self.observation_shape)

    def contexts(self, rng: np.random.Generator, rounds: Ints) -> Floats:
        return self.sets[sets_shown(self._stretches, rounds)]

    def means(self, contexts: Floats, rounds: Ints) -> Floats:
        return mean_rewards(contexts, self.theta)

    def seeds_draw_theta_or_arms(self) -> bool:
        return self.theta is None or self.sets is None

    def _checked_stretches(self) -> Ints:
        if self.stretches is None:
            return np.ones(_USUAL_SETS if self.sets is None else len(self.sets), np.int64)
        stretches = self.load_array_setting("stretches", ("sets",))
        if (stretches % 1).any() or stretches.min() < 1 or stretches.max() > _LONGEST_STRETCH:
            raise ValueError(
                f"{self.problem_name}: stretches must be whole numbers from 1 to {_LONGEST_STRETCH:,}, "
                f"got {brief(stretches.tolist())}."
            )
        if self.sets is not None and len(stretches) != len(self.sets):
            raise ValueError(
                f"{self.problem_name}: stretches has {len(stretches)} numbers, but there are "
                f"{len(self.sets)} sets. Give one for each set."
            )
        self.stretches = stretches.astype(np.int64)
        return self.stretches


def sets_shown(stretches: Ints, rounds: Ints) -> Ints:
    """Return the index of the set that each round shows. The rounds count from 0."""
    ends = stretches.cumsum()
    return np.searchsorted(ends, rounds % ends[-1], side="right")


def mean_rewards(sets: Floats, theta: Floats) -> Floats:
    """Return each arm's mean in each set, under one parameter or under one for each arm."""
    return np.einsum("ti,ki->tk" if theta.ndim == 2 else "tki,i->tk", sets, theta)
