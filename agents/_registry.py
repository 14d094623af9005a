"""The one list of agents. Each is imported when first used, which keeps start-up quick."""

import importlib
from typing import TYPE_CHECKING, Any

from agents._settings import unknown
from agents._spaces import Seed

if TYPE_CHECKING:
    from agents.base import Agent

AGENTS = {
    "hcsa_ts": "agents.hcsa.closed_form.HCSATS",
    "lin_ts": "agents.lin_ts.LinTS",
    "lin_ucb": "agents.lin_ucb.LinUCB",
    "greedy": "agents.greedy.Greedy",
    "uniform": "agents.uniform.Uniform",
    "coverage_ucb": "agents.coverage_ucb.CoverageUCB",
    "dr_ts": "agents.dr_ts.DRTS",
    "hyran": "agents.hyran.HyRan",
    "sup_lin_ucb": "agents.sup_lin_ucb.SupLinUCB",
    "oful": "agents.oful.OFUL",
    "ts_ucb": "agents.ts_ucb.TSUCB",
    "lin_imed": "agents.lin_imed.LinIMED",
    "ids": "agents.ids.IDS",
    "square_cb": "agents.square_cb.SquareCB",
    "hcsa_ts_literal": "agents.hcsa.literal.LiteralHCSATS",
}


def agent_class(name: str) -> type["Agent"]:
    if name not in AGENTS:
        raise ValueError(unknown("agent", name, AGENTS))
    module, _, attribute = AGENTS[name].rpartition(".")
    kind: type[Agent] = getattr(importlib.import_module(module), attribute)
    return kind


def name_of(kind: type) -> str:
    """The registered name of a class, or else its dotted one."""
    dotted = f"{kind.__module__}.{kind.__qualname__}"
    return next((name for name, path in AGENTS.items() if path == dotted), dotted)


def names() -> list[str]:
    """The names that ``make`` accepts."""
    return list(AGENTS)


def make(name: str, env: Any = None, seed: Seed = None, **settings: Any) -> "Agent":
    """Build an agent for an env, or a batch of independent learners for a vector env."""
    return agent_class(name)(env, seed=seed, **settings)
