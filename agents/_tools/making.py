"""Agents by name."""

from typing import TYPE_CHECKING, Any

from agents.common import AGENTS, NEED_AN_EXTRA, Seed, agent_class

if TYPE_CHECKING:
    from agents.base import Agent


def names() -> list[str]:
    """List the agents that every install has. With their extras, ``make`` takes the others too.

    Returns:
        Their names.
    """
    return [name for name in AGENTS if name not in NEED_AN_EXTRA]


def make(name: str, env: Any = None, seed: Seed = None, **settings: Any) -> "Agent":
    """Build an agent.

    Args:
        name: A registered name, such as ``"lin_ucb"``.
        env: The env or vector env that it will play. In its place, give ``dim``, ``n_arms`` and ``per_arm``.
        seed: An integer. For a vector env, also a list with one for each env.
        **settings: The agent's, such as ``alpha=0.3``.

    Returns:
        The agent or, for a vector env, a batch of independent learners.
    """
    if isinstance(name, type):
        raise ValueError(
            f"make takes a registered name. Call the class itself: {name.__name__}(env, seed=0)."
        )
    agent: Agent = agent_class(name)(env, seed=seed, **settings)
    agent.warn_of_own_idle_settings()
    return agent
