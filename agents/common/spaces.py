"""All that an agent may know of an env."""

import contextlib
import math
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.common.settings import whole_number
from agents.common.system import require_memory

Seed = int | Sequence[int] | None

DEFAULT_HORIZON = 10_000  # for an env that states none


@dataclass(frozen=True)
class Layout:
    """The shape of a problem. ``per_arm`` means one context in a round and a parameter for each arm."""

    dim: int
    n_arms: int | None
    per_arm: bool
    horizon: int | None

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
        """How many parameters of length ``dim`` a learner keeps."""
        return (self.n_arms or 1) if self.per_arm else 1


def single_spaces(env: Any) -> tuple[Any, Any]:
    """The observation and action spaces of one env, also where ``env`` is a vector of them."""
    prefix = "single_" if hasattr(env, "single_action_space") else ""
    observations = getattr(env, f"{prefix}observation_space", None)
    actions = getattr(env, f"{prefix}action_space", None)
    if (
        not hasattr(observations, "low")
        or not hasattr(actions, "start")
        or np.ndim(getattr(actions, "n", []))
    ):
        raise ValueError(
            "A bandit agent needs an env with Box observations and Discrete actions, "
            f"got {observations} and {actions} from {env!r}."
        )
    return observations, actions


def horizon_of(env: Any) -> int | None:
    """The rounds in an episode, if the env states them."""
    for holder in (env, getattr(env, "unwrapped", None)):
        if isinstance(getattr(holder, "horizon", None), int | np.integer):
            return int(holder.horizon)  # type: ignore[union-attr]
    with contextlib.suppress(AttributeError):  # Gymnasium's own vector envs keep it in their parts
        return int(env.unwrapped.get_attr("horizon")[0]) if hasattr(env.unwrapped, "envs") else None
    return None


def layout_of(env: Any, horizon: int | None = None) -> Layout:
    """Read from the spaces of an env or a vector env."""
    observations, actions = single_spaces(env)
    shape, n_arms = observations.shape, int(actions.n)
    shared = len(shape) == 2 and shape[0] == n_arms
    dim = shape[1] if shared else math.prod(shape)
    return Layout(dim, n_arms, not shared, horizon_of(env) if horizon is None else horizon)


def seeds_for(seed: Seed, count: int | None) -> tuple[list[int], bool]:
    """One seed for each learner, and whether they form a batch. An integer counts up from itself."""
    if isinstance(seed, list | tuple | range) or (isinstance(seed, np.ndarray) and seed.ndim):
        seeds = [whole_number("seed", value, at_least=0) for value in seed]
        if not seeds or count not in (None, len(seeds)):
            raise ValueError(f"Give one seed for each env: got {len(seeds)} for {count or 'at least 1'}.")
        return seeds, True
    first = secrets.randbits(62) if seed is None else whole_number("seed", seed, at_least=0)
    require_memory(4096 * (count or 1), f"A batch of {count or 1:,}", "Use fewer envs.")
    return [first + offset for offset in range(count or 1)], count is not None
