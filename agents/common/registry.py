"""The one list of agents, models and features. Each is imported when first used, for a quick start-up."""

import importlib
from collections.abc import Collection
from typing import Any

from agents.common.messages import unknown

_FAMILY_TITLES = {
    "hcsa": "HCSA+TS and its forerunners",
    "thompson": "Thompson sampling and its kin",
    "optimism": "Optimism and elimination",
    "gaps": "Weighing gaps against information",
    "sparse or logistic": "Logistic and sparse models",
    "neural": "Neural networks",
    "general": "For any problem",
    "simple": "Simple baselines",
}
# An agent's place here decides its colour in figures, so add a new one at the end.
_FAMILIES_AND_CLASSES = {
    "hcsa_ts": ("hcsa", "agents.hcsa.closed_form.HCSATS"),
    "lin_ts": ("thompson", "agents.lin_ts.LinTS"),
    "lin_ucb": ("optimism", "agents.lin_ucb.LinUCB"),
    "greedy": ("simple", "agents.greedy.Greedy"),
    "uniform": ("simple", "agents.uniform.Uniform"),
    "coverage_ucb": ("optimism", "agents.coverage_ucb.CoverageUCB"),
    "dr_ts": ("hcsa", "agents.dr_ts.DRTS"),
    "hyran": ("hcsa", "agents.hyran.HyRan"),
    "sup_lin_ucb": ("optimism", "agents.sup_lin_ucb.SupLinUCB"),
    "oful": ("optimism", "agents.oful.OFUL"),
    "ts_ucb": ("thompson", "agents.ts_ucb.TSUCB"),
    "lin_imed": ("gaps", "agents.lin_imed.LinIMED"),
    "ids": ("gaps", "agents.ids.IDS"),
    "square_cb": ("gaps", "agents.square_cb.SquareCB"),
    "hcsa_ts_literal": ("hcsa", "agents.hcsa.literal.LiteralHCSATS"),
    "epsilon_greedy": ("simple", "agents.epsilon_greedy.EpsilonGreedy"),
    "logistic_ucb": ("sparse or logistic", "agents.logistic_ucb.LogisticUCB"),
    "logistic_ts": ("sparse or logistic", "agents.logistic_ts.LogisticTS"),
    "auto": ("general", "agents.auto.Auto"),
    "vowpal_wabbit": ("general", "agents.vowpal_wabbit.VowpalWabbit"),
    "bayes_lin_ts": ("thompson", "agents.bayes_lin_ts.BayesLinTS"),
    "lasso": ("sparse or logistic", "agents.lasso.LassoBandit"),
    "dr_lasso": ("sparse or logistic", "agents.dr_lasso.DRLasso"),
    "lmc_ts": ("thompson", "agents.lmc_ts.LMCTS"),
    "neural_linear": ("neural", "agents.neural_linear.NeuralLinear"),
    "neural_ucb": ("neural", "agents.neural_ucb.NeuralUCB"),
    "neural_ts": ("neural", "agents.neural_ts.NeuralTS"),
    "rand_ucb": ("thompson", "agents.rand_ucb.RandUCB"),
    "ts_mr": ("thompson", "agents.ts_mr.TSMR"),
    "ensemble_sampling": ("thompson", "agents.ensemble_sampling.EnsembleSampling"),
    "lin_med": ("gaps", "agents.lin_med.LinMED"),
    "phased_elimination": ("optimism", "agents.phased_elimination.PhasedElimination"),
    "rs_oful": ("optimism", "agents.rs_oful.RarelySwitchingOFUL"),
    "cw_oful": ("optimism", "agents.cw_oful.CWOFUL"),
}
AGENTS = {name: path for name, (_, path) in _FAMILIES_AND_CLASSES.items()}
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


def agent_families() -> dict[str, list[str]]:
    """Return the names of the agents under the title of each family."""
    families: dict[str, list[str]] = {title: [] for title in _FAMILY_TITLES.values()}
    for name, (family, _) in _FAMILIES_AND_CLASSES.items():
        families[_FAMILY_TITLES[family]].append(name)
    return families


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
