"""Warns when an agent meets a table whose features mean something else than those it learned on."""

import contextlib
import warnings
import weakref

from agents import Agent
from agents.common import encoding_mark_of
from hcsa_gym.errors import TableWarning

_MARKS_OF_OTHERS: weakref.WeakKeyDictionary[object, str] = weakref.WeakKeyDictionary()


def meet_encoding(agent: object, env: object) -> None:
    """An agent that has learned on no table yet takes this one's encoding for its own."""
    met = learned = encoding_mark_of(env)
    if met is None:
        return
    if isinstance(agent, Agent):
        if not agent.updates or agent.learned_encoding_mark is None:
            agent.learned_encoding_mark = met
        learned = agent.learned_encoding_mark
    else:
        with contextlib.suppress(TypeError):  # an object that cannot be a key
            learned = _MARKS_OF_OTHERS.setdefault(agent, met)
    if learned != met:
        warnings.warn(
            "This agent learned on a table with another encoding: its categories, scales or arms differ, so "
            "what it learned does not carry over. Give this env like= with the first table, or use a Policy.",
            TableWarning,
            stacklevel=3,
        )
