"""Builds an agent for a table, teaches it rows, and asks it about others."""

import contextlib
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from agents.common import chances_of, one_hot
from hcsa_gym.errors import describe
from hcsa_gym.experiment.agent_choice import AgentChoice
from hcsa_gym.loop.guard import Guard, failure
from hcsa_gym.offline.reward_model import chunks
from hcsa_gym.tables.encoding import Encoding
from hcsa_gym.tables.features import Features
from hcsa_gym.trace import Floats


class Shape(gym.Env[Any, Any]):
    """All that an agent reads of an env, for rows that no env serves."""

    def __init__(self, encoding: Encoding, arms: list[str], horizon: int | None = None) -> None:
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (encoding.dim,), np.float64)
        self.action_space = gym.spaces.Discrete(len(arms))
        self.horizon, self.arm_names = horizon, arms
        self.table_encoding, self.encoding_mark = encoding, encoding.mark(arms)


def taught(
    choice: AgentChoice, encoding: Encoding, seed: int, features: Features, rows: Any, arms: Any, rewards: Any
) -> Guard:
    """Around a new agent that has learned each of the rows, in order, with its arm and its reward."""
    if choice.kind == "trainer":
        raise ValueError(f"{choice.name} trains in its own loop, and cannot learn from rows. Choose another.")
    shape = Shape(encoding, encoding.arms, len(rows))
    try:
        agent = choice.target(shape, seed=seed, **choice.settings)
    except Exception as error:
        raise failure(choice.label, [seed], 0, f"building it raised {describe(error)}") from error
    guard = Guard(agent, shape, [seed], choice.label)
    teach(guard, features, rows, arms, rewards)
    return guard


def teach(guard: Guard, features: Features, rows: Any, arms: Any, rewards: Any) -> None:
    """As logged rewards, with no act before them."""
    for contexts, arm, reward in zip(each_context(features, rows), arms, rewards, strict=True):
        guard.round += 1
        guard.update(contexts, int(arm), None, float(reward))


def each_context(features: Features, rows: Any = None) -> Iterator[Floats]:
    """Of some rows, or all. One-hot vectors are built a piece at a time."""
    for own in chunks(np.arange(len(features.numbers)) if rows is None else rows, features.dim):
        yield from features.contexts(own)


def chances_on(guard: Guard, features: Features, rows: Any, n_arms: int) -> Floats:
    """Its exact chances or, where it has none, one draw for each row, which is as unbiased."""
    agent = guard.learner
    with contextlib.suppress(NotImplementedError):
        if not np.any(chances_of(agent, features.contexts(rows[:1])[0], None).draws):
            return np.vstack([chances_of(agent, own, None).values for own in each_context(features, rows)])
    arms = np.array([guard.act(own, None) for own in each_context(features, rows)])
    return one_hot(arms, n_arms)
