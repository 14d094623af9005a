"""An instance is one problem written out in full, and a space holds those that a search may choose from."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from agents.common import Floats, Ints, counted, setting, unknown, whole_number
from hcsa_gym.envs.problem import unit_vectors
from hcsa_gym.envs.scheduled import mean_rewards

KINDS = {
    "fixed": "fixed arms",
    "sets": "{} sets of arms that take turns",
    "per_arm": "a parameter for each arm, and {} contexts that take turns",
}
_USUAL_SETS = 3
_DECIMALS = 6  # so that an instance can be written as text, exactly
_MOST_NUMBERS = 100_000  # in an instance, whose experiment file must stay readable
_HORIZONS = (20, 10**7)
_NOISE = setting(1.0, at_least=0, at_most=1e6)


class Space(NamedTuple):
    """The instances of a space share these sizes. All their vectors lie in the unit ball."""

    dim: int
    n_arms: int
    horizon: int
    noise: float
    contexts: str
    sets: int

    @classmethod
    def checked(cls, dim: Any, n_arms: Any, horizon: Any, noise: Any, contexts: Any, sets: Any) -> "Space":
        """Check a user's sizes."""
        dim, n_arms = whole_number("dim", dim), whole_number("n_arms", n_arms, at_least=2)
        horizon = whole_number("horizon", horizon, at_least=_HORIZONS[0], at_most=_HORIZONS[1])
        if contexts not in list(KINDS):
            raise ValueError(unknown("kind of contexts", contexts, KINDS))
        if contexts == "fixed":
            if sets not in (None, 1):
                raise ValueError("Fixed arms are one set. Leave sets out, or make the contexts 'sets'.")
            sets = 1
        elif sets is None:
            sets = min(max(_USUAL_SETS, dim if contexts == "per_arm" else 0), horizon)
        sets = whole_number("sets", sets, at_least=2 if contexts == "sets" else 1, at_most=horizon)
        if sets * n_arms * dim > _MOST_NUMBERS:
            raise ValueError(
                f"An instance with dim={dim:,}, n_arms={n_arms:,} and {counted(sets, 'set')} is too large to "
                f"search. Lower them, so that their product is at most {_MOST_NUMBERS:,}."
            )
        return cls(dim, n_arms, horizon, _NOISE.checked("noise", noise), contexts, sets)

    @property
    def is_per_arm(self) -> bool:
        return self.contexts == "per_arm"

    @property
    def title(self) -> str:
        sizes = f"d={self.dim:,}, K={self.n_arms:,}, noise {self.noise:g}, {self.horizon:,} rounds"
        return f"{KINDS[self.contexts].format(self.sets)}; {sizes}"

    def instance(self, arms: Floats, directions: Floats, stretches: Floats | Ints) -> "Instance":
        """Return the nearest instance that the space holds. Its schedule fits within the horizon."""
        spare = np.maximum(stretches, 1) - 1
        spare = spare * min(1, (self.horizon - self.sets) / max(spare.sum(), 1))
        return Instance(self, _in_the_ball(arms), _in_the_ball(directions), 1 + spare.astype(np.int64))

    def random_instance(self, rng: np.random.Generator) -> "Instance":
        """Draw an instance as the envs do by default: unit vectors, and sets that alternate."""
        arm_sets, directions = (1, self.sets) if self.is_per_arm else (self.sets, 1)
        arms = unit_vectors(rng, arm_sets, self.n_arms, self.dim)
        return self.instance(arms, unit_vectors(rng, directions, self.dim), np.ones(self.sets))


@dataclass(frozen=True, eq=False)
class Instance:
    """A mean reward is an arm's vector times a direction, so that one search serves all kinds of contexts.

    Where the arms share a parameter, their vectors are the contexts, and the one direction is theta. With a
    parameter for each arm, the vectors are those parameters, and the directions are the contexts.
    """

    space: Space
    arms: Floats  # (sets, n_arms, dim), or one set with a parameter for each arm
    directions: Floats  # (1, dim), or (sets, dim) with a parameter for each arm
    stretches: Ints

    @property
    def sets(self) -> Floats:
        """Return what the agent sees of each set."""
        return self.directions if self.space.is_per_arm else self.arms

    @property
    def theta(self) -> Floats:
        return self.arms[0] if self.space.is_per_arm else self.directions[0]

    @functools.cached_property
    def means(self) -> Floats:
        """Return each arm's mean reward in each set."""
        return mean_rewards(self.sets, self.theta)

    @property
    def gaps(self) -> Floats:
        """Return by how much each arm is worse than the best of its set."""
        return self.means.max(axis=1, keepdims=True) - self.means

    def of_set(self, index: int) -> tuple[Floats, Floats]:
        """Return the arms' vectors in a set, and the direction that gives their means there."""
        return self.arms[index % len(self.arms)], self.directions[index % len(self.directions)]

    def lengthened(self, factor: int) -> "Instance":
        """Return it for a longer horizon: long stretches grow with that, and short ones repeat more often."""
        is_long = self.stretches**2 > self.space.horizon
        return replace(self, stretches=np.where(is_long, factor * self.stretches, self.stretches))

    def scheduled_settings(self) -> dict[str, object]:
        """Return the settings with which ScheduledLinCB-v0 is this instance."""
        space = self.space
        settings: dict[str, object] = {"per_arm": True} if space.is_per_arm else {}
        settings |= {"sets": self.sets.tolist(), "stretches": self.stretches.tolist()}
        return settings | {"theta": self.theta.tolist(), "noise": space.noise, "horizon": space.horizon}

    def env(self) -> tuple[str, dict[str, object]]:
        """Return the id and the settings of the plainest env that is this instance."""
        settings = self.scheduled_settings()
        if self.space.contexts != "fixed":
            return "ScheduledLinCB-v0", settings
        del settings["sets"], settings["stretches"]
        return "FixedLinCB-v0", {"arms": self.arms[0].tolist()} | settings


def _in_the_ball(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    scaled = vectors / np.maximum(lengths, 1) * 10**_DECIMALS
    # Towards 0, but a number that has been cut before stays as it is. Adding 0 turns -0.0 into 0.0.
    return np.trunc(scaled.round(_DECIMALS)) / 10**_DECIMALS + 0.0
