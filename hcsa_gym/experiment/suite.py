"""What a suite's scores mean: regret relative to the best tuned LinUCB or LinTS on each problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hcsa_gym.experiment.plan import Experiment, Pairing
from hcsa_gym.trace import Floats

LINEAR = "linear"
REFERENCES = [f"{name}={value}" for name in ("lin_ucb:alpha", "lin_ts:scale") for value in (0.01, 0.1, 1)]


def ratio(regret: Any, reference: Any) -> Any:
    """1 is added to both, so that a regret near zero does not decide the ranking."""
    return (regret + 1) / (reference + 1)


def geometric_mean(scores: Floats) -> Any:
    """Over the last axis."""
    return np.exp(np.log(scores).mean(axis=-1))


def require_references(experiment: Experiment) -> None:
    """Refuse a suite that could not be scored."""
    if not experiment.tuning_seeds or not {agent.label for agent in experiment.agents} >= set(REFERENCES):
        raise ValueError(
            f"A file with suite_version needs tune_seeds and the agents {', '.join(REFERENCES)}."
        )


def best_single_settings(experiment: Experiment, losses: Mapping[Pairing, float]) -> list[Pairing]:
    """The references and, for each other agent, the settings with the best mean and the best worst case."""
    envs = [env.label for env in experiment.envs if LINEAR in env.tags] or [e.label for e in experiment.envs]
    regret = {(pairing.agent.label, pairing.env.label): loss for pairing, loss in losses.items()}
    table = {
        a.label: np.array([regret.get((a.label, env), np.inf) for env in envs]) for a in experiment.agents
    }
    reference = np.min([table[label] for label in REFERENCES], axis=0)
    chosen = set(REFERENCES)
    for name in {pairing.agent.name for pairing in losses}:
        labels = [agent.label for agent in experiment.agents if agent.name == name]
        scores = ratio(np.array([table[label] for label in labels]), reference)
        chosen |= {labels[geometric_mean(scores).argmin()], labels[scores.max(axis=1).argmin()]}
    return [pairing for pairing in losses if pairing.agent.label in chosen]
