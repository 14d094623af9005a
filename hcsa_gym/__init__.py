"""Contextual bandit problems for Gymnasium, and the tools to compare agents on them.

Importing the package registers the envs. The names in ``__all__`` and ``RegretCallback`` are its public
interface, and each is loaded on first use.
"""

# ruff: noqa: F401
import importlib
from typing import TYPE_CHECKING, Any

from hcsa_gym.envs.registry import register
from hcsa_gym.version import __version__ as __version__

if TYPE_CHECKING:
    from hcsa_gym.envs.linear import LinearProblem
    from hcsa_gym.errors import AgentError
    from hcsa_gym.loop.playing import run
    from hcsa_gym.loop.recording import RecordTrace
    from hcsa_gym.offline.evaluation.evaluation import evaluate
    from hcsa_gym.offline.policy.policy import Policy
    from hcsa_gym.sb3.callback import RegretCallback
    from hcsa_gym.study.api.results import Results, load_results
    from hcsa_gym.study.api.studies import compare, run_file
    from hcsa_gym.study.api.worst_cases import WorstCases, worst_case
    from hcsa_gym.trace import Trace

_MODULES = {
    "AgentError": "errors",
    "LinearProblem": "envs.linear",
    "Policy": "offline.policy.policy",
    "RecordTrace": "loop.recording",
    "Results": "study.api.results",
    "Trace": "trace",
    "WorstCases": "study.api.worst_cases",
    "compare": "study.api.studies",
    "evaluate": "offline.evaluation.evaluation",
    "load_results": "study.api.results",
    "run": "loop.playing",
    "run_file": "study.api.studies",
    "worst_case": "study.api.worst_cases",
}
__all__ = ["register", *_MODULES]
_MODULES["RegretCallback"] = "sb3.callback"  # it needs an extra, so "import *" must leave it out


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'hcsa_gym' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hcsa_gym.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
