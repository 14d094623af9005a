"""Linear contextual bandit agents: ``agents.make("hcsa_ts", env, seed=0)``.

Each agent's class is an attribute too, such as ``agents.LinUCB``.
"""

import importlib
from typing import TYPE_CHECKING, Any

from agents._registry import AGENTS as _AGENTS
from agents._registry import make, names
from agents._saving import load
from agents._settings import setting

if TYPE_CHECKING:
    from agents._check import check_agent
    from agents.base import Agent, RidgeAgent

__all__ = ["Agent", "RidgeAgent", "check_agent", "load", "make", "names", "setting"]

_LAZY = ("agents.base.Agent", "agents.base.RidgeAgent", "agents._check.check_agent", *_AGENTS.values())


def __getattr__(name: str) -> Any:
    for path in _LAZY:
        module, _, attribute = path.rpartition(".")
        if attribute == name:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'agents' has no attribute {name!r}")
