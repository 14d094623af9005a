"""Whether an agent can say what it expects."""

from typing import Any


def has_estimate(agent: Any) -> bool:
    """A subclass of ``Agent`` inherits the method, which works only where it has a model."""
    is_inherited = getattr(getattr(agent, "estimate", None), "__module__", None) == "agents.base"
    return hasattr(agent, "model" if is_inherited else "estimate")
