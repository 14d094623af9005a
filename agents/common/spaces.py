"""All that an agent may know of an env, and what a round on it roughly costs."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents.common.messages import brief
from agents.common.settings import whole_number
from agents.common.system import require_memory

Seed = int | Sequence[int] | None

DEFAULT_HORIZON = 10_000  # for an env that states none
_MICROSECONDS_A_LEARNER, _MICROSECONDS_A_PRODUCT = 0.25, 4e-5


@dataclass(frozen=True)
class Layout:
    """A layout is a problem's shape. ``per_arm`` means one context a round and a parameter for each arm.

    ``holds_costs`` means that each reward is minus a cost.
    """

    dim: int
    n_arms: int | None
    per_arm: bool
    horizon: int | None
    holds_costs: bool = False

    def __post_init__(self) -> None:
        if self.dim is None:
            raise ValueError("Give the agent an env, or dim= (and n_arms= with per_arm=True).")
        if self.per_arm and self.n_arms is None:
            raise ValueError("per_arm=True needs n_arms=, since each arm has a parameter of its own.")
        object.__setattr__(self, "per_arm", bool(self.per_arm))
        for name in ("dim", "n_arms", "horizon"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name)))

    @property
    def blocks(self) -> int:
        """Return how many parameters of length ``dim`` a learner keeps."""
        return (self.n_arms or 1) if self.per_arm else 1

    @property
    def expected_rounds(self) -> int:
        """Return the horizon, or the default one if it is unknown."""
        return self.horizon or DEFAULT_HORIZON

    def keywords(self) -> dict[str, Any]:
        """Return the arguments that build an agent for it. A user's constructor may know only four."""
        sizes = {"dim": self.dim, "n_arms": self.n_arms, "per_arm": self.per_arm, "horizon": self.horizon}
        return sizes | {"holds_costs": True} if self.holds_costs else sizes


def single_spaces(env: object) -> tuple[Any, Any]:
    """Return the observation and action spaces of one env, also where ``env`` is a vector of them."""
    prefix = "single_" if hasattr(env, "single_action_space") else ""
    observations = getattr(env, f"{prefix}observation_space", None)
    actions = getattr(env, f"{prefix}action_space", None)
    if observations is None or actions is None:
        raise ValueError(f"A bandit agent needs a Gymnasium env, which has spaces; got {brief(env)}.")
    if not hasattr(actions, "start") or np.ndim(getattr(actions, "n", [])):
        raise ValueError(
            f"A bandit agent needs Discrete actions, and this env's are {type(actions).__name__}."
        )
    if not is_box(observations) and not getattr(observations, "is_np_flattenable", False):
        raise ValueError(
            f"A bandit agent needs observations of a fixed size, and this env's "
            f"{type(observations).__name__} has none. Wrap it in TransformObservation."
        )
    return observations, actions


def is_box(space: object) -> bool:
    """Return whether a space is a Box. Observations of any other space are flattened."""
    return hasattr(space, "low")


def context_shape(observations: Any) -> tuple[int, ...]:
    """Return the shape in which an agent meets the observations of a space."""
    if is_box(observations):
        return tuple(observations.shape)
    from gymnasium.spaces import flatdim  # slow to import, and an agent may have no env

    return (flatdim(observations),)


def horizon_of(env: object) -> int | None:
    """Return the rounds in an episode, if the env states them."""
    inner: object = getattr(env, "unwrapped", None)
    stated = [getattr(holder, "horizon", None) for holder in (env, inner)]
    # Gymnasium's own vector envs keep it in their parts. Asking for what is not there would end a worker.
    is_vector = hasattr(inner, "num_envs")
    if is_vector and hasattr(inner, "call") and all(inner.call("has_wrapper_attr", "horizon")):
        stated += inner.call("horizon")
    return next((int(value) for value in stated if isinstance(value, int | np.integer)), None)


def encoding_mark_of(env: object) -> str | None:
    """Return a digest of what a table's features and arms mean, if the env serves a table."""
    mark = getattr(getattr(env, "unwrapped", None), "encoding_mark", None)
    return mark if isinstance(mark, str) else None


def layout_of(env: object, horizon: int | None = None) -> Layout:
    """Read the layout from the spaces of an env or a vector env."""
    observations, actions = single_spaces(env)
    shape, n_arms = context_shape(observations), int(actions.n)
    shared = len(shape) == 2 and shape[0] == n_arms
    dim = shape[1] if shared else math.prod(shape)
    holds_costs = getattr(getattr(env, "unwrapped", None), "holds_costs", False) is True
    return Layout(dim, n_arms, not shared, horizon_of(env) if horizon is None else horizon, holds_costs)


def with_spaces_of(layout: Layout, bound: float = math.inf) -> Any:
    """Return an env with only spaces and a horizon, for a constructor that reads one where none is played."""
    import gymnasium as gym  # slow to import, and an agent may have no env

    env: Any = gym.Env()
    shape = (layout.dim,) if layout.per_arm else (layout.n_arms or 1, layout.dim)
    env.observation_space = gym.spaces.Box(-bound, bound, shape, np.float64)
    env.action_space = gym.spaces.Discrete(layout.n_arms or 1)
    env.horizon = layout.horizon
    env.holds_costs = layout.holds_costs
    return env


def seeds_for(seed: Seed, count: int | None) -> tuple[list[int], bool]:
    """Return a seed for each learner, and whether they form a batch. An integer counts up from itself."""
    if isinstance(seed, list | tuple | range) or (isinstance(seed, np.ndarray) and seed.ndim):
        seeds = [whole_number("seed", value, at_least=0) for value in seed]
        if not seeds or count not in (None, len(seeds)):
            raise ValueError(f"Give one seed for each env: got {len(seeds)} for {count or 'at least 1'}.")
        return seeds, True
    first = secrets.randbits(62) if seed is None else whole_number("seed", seed, at_least=0)
    require_memory(4096 * (count or 1), f"A batch of {count or 1:,}", "Use fewer envs.")
    return [first + offset for offset in range(count or 1)], count is not None


class Cost(NamedTuple):
    """A cost is one learner's time for a round, and the numbers that it holds by the horizon."""

    microseconds: float
    floats: int

    @classmethod
    def of_matrices(cls, layout: Layout) -> "Cost":
        """Return the cost of a model with a few matrices of dim by dim in each block."""
        products = (layout.n_arms or 1) * layout.dim**2
        microseconds = _MICROSECONDS_A_LEARNER + _MICROSECONDS_A_PRODUCT * products
        return cls(microseconds, 3 * layout.blocks * layout.dim**2)
