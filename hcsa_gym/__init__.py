"""Contextual bandit problems for Gymnasium, and the tools to compare agents on them.

Importing the package registers the envs. The names in ``__all__`` are its public interface, and
each is loaded on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hcsa_gym.envs.registry import register

if TYPE_CHECKING:
    from hcsa_gym.envs.linear import LinearProblem
    from hcsa_gym.envs.wrappers import RecordTrace
    from hcsa_gym.errors import AgentError
    from hcsa_gym.experiment.api import compare
    from hcsa_gym.experiment.results import Results, load_results
    from hcsa_gym.loop import run
    from hcsa_gym.trace import Trace

__version__ = "0.1.0"

__all__ = [
    "AgentError",
    "LinearProblem",
    "RecordTrace",
    "Results",
    "Trace",
    "compare",
    "load_results",
    "register",
    "run",
]

_MODULES = {
    "AgentError": "errors",
    "LinearProblem": "envs.linear",
    "RecordTrace": "envs.wrappers",
    "Results": "experiment.results",
    "Trace": "trace",
    "compare": "experiment.api",
    "load_results": "experiment.results",
    "run": "loop",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'hcsa_gym' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hcsa_gym.{_MODULES[name]}"), name)
