"""Which settings compete on the tuning seeds, and which go on."""

import math
from collections import Counter
from collections.abc import Mapping

from hcsa_gym.study.experiment import suite
from hcsa_gym.study.experiment.plan import REFERENCE, Experiment, Pairing


def contested(experiment: Experiment, pairings: list[Pairing]) -> list[Pairing]:
    """Those of agents with several settings or an earlier winner to beat, and the references to judge by."""
    settings = Counter(agent.name for agent in experiment.agents)
    rivals = {name for name, count in settings.items() if count > 1}
    rivals |= {REFERENCE} if rivals and experiment.suite_version else set()
    return [
        p for p in pairings if p.agent.name in rivals or (p.env.label, p.agent.name) in experiment.to_beat
    ]


def going_on(
    experiment: Experiment, pairings: list[Pairing], losses: Mapping[Pairing, float]
) -> list[Pairing]:
    """The winners, by their mean losses on the tuning seeds, and all that had no contest."""
    if experiment.suite_version is None:
        best = _best_on_each_env(losses)
        winners = [
            p for p in best if losses[p] < experiment.to_beat.get((p.env.label, p.agent.name), math.inf)
        ]
    else:
        winners = suite.best_single_settings(experiment, losses)
    beaten = set(contested(experiment, pairings)) - set(winners)
    return [p for p in pairings if p not in beaten or p.agent.label in experiment.untuned]


def _best_on_each_env(losses: Mapping[Pairing, float]) -> list[Pairing]:
    best: dict[tuple[str, str], Pairing] = {}
    for pairing in sorted(losses, key=losses.__getitem__):
        best.setdefault((pairing.env.label, pairing.agent.name), pairing)
    return list(best.values())
