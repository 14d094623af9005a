"""Every registered agent and reward model, and what the sweeps do with one in any process."""

import numpy as np
import pandas as pd

from agents.common import agent_class, has_estimate
from agents.common.registry import MODELS, registered_class, rules_for
from support import ANY_ARMS, play, random_rounds

ROUNDS_BEFORE = 20
ROWS = pd.DataFrame({"city": ["Oslo", "Lima"] * 10, "age": np.arange(20.0, 60.0, 2)})


def _small(kind):
    return (
        {"hidden": 16}
        if "learning_rate" in kind.declared_settings and "hidden" in kind.declared_settings
        else {}
    )


def _on_model(name):
    kind = registered_class("model", name, MODELS)
    rule = "lin_ucb" if "lin_ucb" in rules_for(kind.provides) else "epsilon_greedy"
    return rule, {"reward_model": kind(**_small(kind))}


# By a label, an agent's name and its settings.
LEARNERS = {name: (name, _small(agent_class(name))) for name in ANY_ARMS}
LEARNERS |= {f"on {name}": _on_model(name) for name in MODELS}
LEARNERS |= {
    "on a regressor": ("epsilon_greedy", {"reward_model": "sklearn.linear_model.Ridge(alpha=0.01)"}),
    "on Fourier features": ("lin_ucb", {"features": "rbf"}),
    "a chain on logits": ("lmc_ts", {"reward_model": "logistic", "steps": 2}),
    "a chain on a network": ("lmc_ts", {"reward_model": "network", "hidden": 16}),
}


def agent_goes_on(agent):
    """The arms that it plays in some more rounds, and what it then believes."""
    contexts, rewards = random_rounds(2 * ROUNDS_BEFORE, 4, 3)
    arms = play(agent, contexts[ROUNDS_BEFORE:], rewards[ROUNDS_BEFORE:])
    ask = agent.estimate if has_estimate(agent) else agent.probabilities
    return arms, ask(contexts[0]).tolist()


def policy_goes_on(policy):
    """What it believes after more rows. In another process its draws are new, so it makes none here."""
    policy.update(ROWS, ["milk", "tea"] * 10, [1, 0] * 10)
    ask = policy.estimate if has_estimate(policy.agent) else policy.probabilities
    return np.asarray(ask(ROWS[:2])).tolist()
