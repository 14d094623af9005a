"""What an agent can say of its next choice, whether or not it is one of ours."""

from typing import Any, NamedTuple

import numpy as np


class Probabilities(NamedTuple):
    """Each arm's chance, and the draws from which those were counted: 0 where they are exact."""

    values: Any
    draws: Any = 0  # one number, or one for each learner


def has_estimate(agent: Any) -> bool:
    """A subclass of ``Agent`` inherits the method, which works only where it has a model."""
    return has_reward_model(agent) if _is_inherited(agent, "estimate") else hasattr(agent, "estimate")


def has_reward_model(agent: Any) -> bool:
    """A user may keep another library's model under the name ``model``."""
    return callable(getattr(getattr(agent, "model", None), "means", None))


def probabilities_of(agent: Any, contexts: Any, mask: Any) -> Probabilities:
    """With a leading axis of learners, also for one. Raises NotImplementedError if the agent cannot say."""
    if _is_inherited(agent, "probabilities"):
        return agent.probabilities_and_draws(contexts, mask)
    if not callable(getattr(agent, "probabilities", None)):
        raise NotImplementedError(f"{type(agent).__name__} has no method probabilities(contexts).")
    given = agent.probabilities(contexts) if mask is None else agent.probabilities(contexts, mask=mask)
    values = np.atleast_2d(np.asarray(given, dtype=np.float64))
    if not ((values >= 0).all() and np.allclose(values.sum(axis=1), 1, rtol=0, atol=1e-6)):
        raise ValueError(f"{type(agent).__name__}.probabilities must give chances that add up to 1.")
    return Probabilities(values)


def _is_inherited(agent: Any, method: str) -> bool:
    return getattr(getattr(agent, method, None), "__module__", None) == "agents._core.agent"
