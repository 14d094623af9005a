"""From a saved file back to an agent."""

from collections.abc import Iterator
from os import PathLike

from agents._core.saving import damaged, read_agent
from agents.base import Agent
from agents.common import AGENTS, agent_class, brief, name_of


def load(path: str | PathLike[str]) -> Agent:
    """Open an agent written by ``save``. A class of your own must be imported first."""
    header, state = read_agent(path)
    kind = _class_named(header["agent"], path)
    try:
        agent = kind(None, seed=header["seed"], **header["layout"], **header["settings"])
        agent.restore_arrays(state)
        agent.learned_encoding_mark = header.get("encoding")  # the first release wrote none
        if agent.updates < 0:
            raise ValueError("the count of updates is negative")
    except KeyError as error:
        raise damaged(path, f"{error} is missing") from error
    except (ValueError, TypeError, IndexError, RecursionError) as error:
        raise damaged(path, str(error).rstrip(".")) from error
    return agent


def _class_named(name: str, path: str | PathLike[str]) -> type[Agent]:
    for kind in [agent_class(name)] if name in AGENTS else _descendants(Agent):
        if name_of(kind) == name:
            return kind
    raise ValueError(f"{path} holds the unknown agent {brief(name)}. Import the class before you load it.")


def _descendants(kind: type[Agent]) -> Iterator[type[Agent]]:
    """The latest first, since a notebook may have defined a class again."""
    for child in reversed(kind.__subclasses__()):
        yield child
        yield from _descendants(child)
