"""A suite's score is the regret relative to the best tuned LinUCB or LinTS on each problem."""

from collections.abc import Mapping, Sequence

import numpy as np

from agents.common import Floats, Ints
from hcsa_gym.choices.agent_choice import choose_agents
from hcsa_gym.choices.syntax import grouped
from hcsa_gym.study.experiment.plan import REFERENCE, Experiment, Pairing

LINEAR = "linear"
TABLES = "tables-1"  # the suite_version of the track of real tables
MINIMAX = "minimax-1"  # that of the hard instances, which ranks by the worst score
QUICK_TITLE = "A quick look at the hcsa-gym suite"
QUICK_CAUTION = ", quick look (do not cite)"
ONLY_TAGGED = ", only the tag "  # in a title, and in a caution
# Version 1's, of which the best on each problem counts.
REFERENCES = [f"{name}={value}" for name in ("lin_ucb:alpha", "lin_ts:scale") for value in (0.01, 0.1, 1)]


def suite_name(version: int | str | None, caution: str) -> str:
    """Return the name that each output of a suite carries, so that none is miscited. Others have none."""
    if version is None:
        return ""
    return f"Suite {version}{caution}" if isinstance(version, str) else f"Suite version {version}{caution}"


def ratio(regret: Floats, reference: Floats) -> Floats:
    """Divide regrets, with 1 added to both so that one near zero does not decide the ranking."""
    return (regret + 1) / (reference + 1)


def geometric_mean(scores: Floats) -> Floats:
    """Return the geometric mean over the last axis."""
    return np.exp(np.log(scores).mean(axis=-1))


def worst(scores: Floats) -> Floats:
    """Return the largest score over the last axis."""
    return scores.max(axis=-1)


def classes(version: int | str | None, tags: Sequence[Sequence[str]]) -> list[list[int]]:
    """Group the problems that are scored together. In the minimax suite, those are the ones with equal tags.

    A class's score is an agent's worst regret in it, over the reference's worst.
    """
    if version != MINIMAX:
        return [[index] for index in range(len(tags))]
    return list(grouped(range(len(tags)), lambda index: frozenset(tags[index])).values())


def classmates(version: int | str | None, tags: Sequence[Sequence[str]]) -> Ints:
    """Return a column for each problem with the members of its class, which repeat to fill it."""
    groups = classes(version, tags)
    members = np.empty((max(map(len, groups)), len(tags)), np.int64)
    for group in groups:
        members[:, group] = np.resize(group, (len(members), 1))
    return members


def require_references(experiment: Experiment) -> None:
    """Refuse a suite that could not be scored. From version 2 on, each env names its own reference."""
    if experiment.suite_version == 1:
        if not {agent.label for agent in experiment.agents} >= set(REFERENCES):
            raise ValueError(f"A file with suite_version = 1 needs the agents {', '.join(REFERENCES)}.")
    elif experiment.suite_version is not None:
        if any(agent.name == REFERENCE for agent in experiment.agents):
            raise ValueError(f"In a suite, the label {REFERENCE} is taken. Choose another.")
        for env in experiment.envs:
            if not env.reference or len(choose_agents(env.reference)) != 1:
                raise ValueError(
                    f'{env.label} needs one configuration as its reference, such as "lin_ucb:alpha=1".'
                )
    if experiment.suite_version in (None, 1) and any(env.reference for env in experiment.envs):
        raise ValueError("reference = ... belongs in a file with suite_version = 2.")


def best_single_settings(experiment: Experiment, losses: Mapping[Pairing, float]) -> list[Pairing]:
    """Return the references and, for each other agent, the setting with the best mean.

    Version 1 judges on the linear problems, and also keeps the setting with the best worst case. The minimax
    suite keeps only that one.
    """
    is_first = experiment.suite_version == 1
    envs = [env for env in experiment.envs if is_first and LINEAR in env.tags] or experiment.envs
    criteria = {1: [geometric_mean, worst], MINIMAX: [worst]}.get(experiment.suite_version, [geometric_mean])
    regret = {(row_name(p.agent.name, p.agent.label), p.env.label): loss for p, loss in losses.items()}

    def regrets(label: str) -> Floats:
        return np.array([regret.get((label, env.label), np.inf) for env in envs])

    chosen = set(REFERENCES) if is_first else {REFERENCE}
    reference = np.min([regrets(label) for label in chosen], axis=0)
    reference = reference[classmates(experiment.suite_version, [env.tags for env in envs])].max(axis=0)
    for name in {pairing.agent.name for pairing in losses} - {REFERENCE}:
        labels = [agent.label for agent in experiment.agents if agent.name == name]
        scores = ratio(np.array([regrets(label) for label in labels]), reference)
        chosen |= {labels[criterion(scores).argmin()] for criterion in criteria}
    return [pairing for pairing in losses if row_name(pairing.agent.name, pairing.agent.label) in chosen]


def row_name(agent: str, label: str) -> str:
    """Return a configuration's label, but one name for the references of all envs."""
    return REFERENCE if agent == REFERENCE else label
