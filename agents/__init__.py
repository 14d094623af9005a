"""Contextual bandit agents: ``agents.make("hcsa_ts", env, seed=0)``.

Each agent's class is an attribute too, such as ``agents.LinUCB``.
"""

import importlib
from typing import TYPE_CHECKING, Any

from agents._tools.making import make, names
from agents.common import AGENTS as _AGENTS
from agents.common import setting
from agents.common.registry import registered_class as _registered_class

if TYPE_CHECKING:
    from agents._tools.contract import check_agent
    from agents._tools.loading import load
    from agents.base import Agent, RidgeAgent
    from agents.models.protocol import RewardModel

__all__ = ["Agent", "RewardModel", "RidgeAgent", "check_agent", "load", "make", "names", "setting"]

# These need Numba, which is slow to import.
_LAZY = (
    "agents.base.Agent",
    "agents.base.RidgeAgent",
    "agents.models.protocol.RewardModel",
    "agents._tools.contract.check_agent",
    "agents._tools.loading.load",
    *_AGENTS.values(),
)
_PATHS = {path.rpartition(".")[2]: path for path in _LAZY}


def __getattr__(name: str) -> Any:
    if name in _PATHS:
        return _registered_class("attribute", name, _PATHS)
    if name == "hcsa":
        return importlib.import_module("agents.hcsa")
    raise AttributeError(f"module 'agents' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_PATHS, "hcsa", *(name for name in globals() if name.startswith("__"))})
