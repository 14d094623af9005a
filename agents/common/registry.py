"""The one list of agents, models and features. Each is imported when first used, for a quick start-up."""

import importlib
from collections.abc import Collection
from typing import Any

from agents.common.messages import unknown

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
    "epsilon_greedy": "agents.epsilon_greedy.EpsilonGreedy",
    "logistic_ucb": "agents.logistic_ucb.LogisticUCB",
    "logistic_ts": "agents.logistic_ts.LogisticTS",
    "auto": "agents.auto.Auto",
    "vowpal_wabbit": "agents.vowpal_wabbit.VowpalWabbit",
    "bayes_lin_ts": "agents.bayes_lin_ts.BayesLinTS",
    "lasso": "agents.lasso.LassoBandit",
    "dr_lasso": "agents.dr_lasso.DRLasso",
    "lmc_ts": "agents.lmc_ts.LMCTS",
    "neural_linear": "agents.neural_linear.NeuralLinear",
    "neural_ucb": "agents.neural_ucb.NeuralUCB",
    "neural_ts": "agents.neural_ts.NeuralTS",
    "rand_ucb": "agents.rand_ucb.RandUCB",
    "ts_mr": "agents.ts_mr.TSMR",
    "ensemble_sampling": "agents.ensemble_sampling.EnsembleSampling",
    "lin_med": "agents.lin_med.LinMED",
    "phased_elimination": "agents.phased_elimination.PhasedElimination",
    "rs_oful": "agents.rs_oful.RarelySwitchingOFUL",
    "cw_oful": "agents.cw_oful.CWOFUL",
}
MODELS = {
    "ridge": "agents.models.ridge.Ridge",
    "logistic": "agents.models.logistic.Logistic",
    "lasso": "agents.models.lasso.Lasso",
    "forest": "agents.models.forest.Forest",
    "network": "agents.models.network.Network",
}
FEATURE_MAPS = {"rbf": "agents._core.fourier.FourierFeatures"}
NEED_AN_EXTRA = ("vowpal_wabbit", "neural_linear", "neural_ucb", "neural_ts")


def registered_class(what: str, name: str, registry: dict[str, str]) -> Any:
    """Return the class that is registered under a name."""
    if name not in registry:
        raise ValueError(unknown(what, name, registry))
    module, _, attribute = registry[name].rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def agent_class(name: str) -> Any:
    """Return the class of the agent that is registered under a name."""
    return registered_class("agent", name, AGENTS)


def rules_for(provided: Collection[str]) -> list[str]:
    """Return the agents that can stand on a reward model which provides these."""
    kinds = {name: agent_class(name) for name in AGENTS}
    rules = {name: kind for name, kind in kinds.items() if "reward_model" in kind.optional_settings}
    return [name for name, rule in rules.items() if set(rule.needs_of_model) <= set(provided)]


def models_for(needs: Collection[str]) -> list[str]:
    """Return the registered models that provide all of these."""
    return [name for name in MODELS if set(needs) <= set(registered_class("model", name, MODELS).provides)]


def name_of(kind: type) -> str:
    """Return the registered name of a class, or else its dotted one."""
    dotted = f"{kind.__module__}.{kind.__qualname__}"
    return next((name for name, path in [*AGENTS.items(), *MODELS.items()] if path == dotted), dotted)


def is_built_in(definition: object) -> bool:
    """Return whether a class or a method is defined in this package, and not by a user."""
    return getattr(definition, "__module__", "").startswith("agents.")
