"""Each kind of policy that ``evaluate`` takes, as probabilities on the rows of a log."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agents import Agent
from agents.common import AGENTS, Bools, Floats, brief, clipped, unknown
from hcsa_gym.choices.agent_choice import AgentChoice, choose_agents, is_pair
from hcsa_gym.choices.syntax import numbered, split_label
from hcsa_gym.data.logs.log import Log
from hcsa_gym.data.reading.options import UNIFORM
from hcsa_gym.data.reading.spelling import UNKNOWN, indices_among, tidy
from hcsa_gym.errors import warn_of_notes
from hcsa_gym.offline.evaluation.fitted_policy import of_policy
from hcsa_gym.offline.evaluation.given_choices import of_array, of_columns
from hcsa_gym.offline.evaluation.policy_specs import PolicySpec, names_columns
from hcsa_gym.offline.evaluation.source import LogSource, ProbabilitiesOfRows
from hcsa_gym.offline.policy.asking import unbiased_probabilities
from hcsa_gym.offline.policy.fit_notes import forgets, notes_on_scale
from hcsa_gym.offline.policy.fitting import examples_in_log, fitted_to_log
from hcsa_gym.offline.policy.policy import Policy
from hcsa_gym.offline.policy.progress import Progress
from hcsa_gym.sb3.trainers import TRAINERS

_FORMS = "A policy is uniform, an arm, a column or an array for the rows, a Policy or its .npz, or an agent."


class TargetPolicy(NamedTuple):
    """``prepare`` is given the rows that it may learn from."""

    name: str
    prepare: Callable[[Any, Progress], ProbabilitiesOfRows]
    learns: bool = False
    asks_an_agent: bool = False
    origin: Any = None  # equal for two that are one policy


def target_policies(specs: list[PolicySpec], source: LogSource, seed: int) -> list[TargetPolicy]:
    """With different names. An agent with several settings gives one for each."""
    found = [target for spec in specs for target in _targets(spec, source, seed)]
    names = numbered(clipped(target.name, 200) for target in found)
    return [target._replace(name=name) for target, name in zip(found, names, strict=True)]


def _targets(spec: PolicySpec, source: LogSource, seed: int) -> list[TargetPolicy]:
    (label, value, kind, _), log = spec, source.log
    if isinstance(value, Policy):
        found = _fixed(
            label or "policy", of_policy(value, label or "The Policy", source), spec.origin or value
        )
        return [found._replace(asks_an_agent=True)]
    if isinstance(value, Agent):
        raise ValueError("Give a trained agent with its encoding, as hcsa_gym.Policy(agent, env).")
    if isinstance(value, str):
        kind = kind or _kind_of(value, source)
    elif callable(value) or is_pair(value):
        kind = "agent"
    if kind == "agent":
        return [_trained(choice, log, seed) for choice in choose_agents(value, label)]
    if kind == UNIFORM:
        return [_fixed(label or value, lambda rows: _uniform(log.rounds.masks(rows)), UNIFORM)]
    if kind == "arm":
        return [_fixed_arm(label or value, value, source)]
    if kind == "column":
        return [_fixed(label or value, of_columns(value, source), f"column:{value}")]
    if not np.iterable(value):
        raise ValueError(f"{_FORMS} For a model of your own, give its predictions; got {brief(value)}.")
    name = label or str(value.name if isinstance(value, pd.Series) and value.name else "array")
    return [_fixed(name, of_array(value, name, source), value)]


def in_order_of_preference(order: Any, log: Log) -> ProbabilitiesOfRows:
    """The first of some named arms that is on offer. Where none is, one of those that are, at random."""
    rounds, ranks = log.rounds, np.full(log.named.n_arms, np.inf)
    ranks[order] = np.arange(len(order))

    def probabilities(rows: Any) -> Floats:
        masks = rounds.masks(rows)
        own = np.where(masks, rounds.by_arm(rows, ranks), np.inf)
        return _uniform(masks & (own == own.min(axis=1, keepdims=True)))

    return probabilities


def _uniform(masks: Bools) -> Floats:
    probabilities: Floats = masks / masks.sum(axis=1, keepdims=True)
    return probabilities


def _fixed_arm(name: str, text: str, source: LogSource) -> TargetPolicy:
    log = source.log.named
    arm = int(indices_among([tidy(text)], log.table.names)[0])
    if arm == UNKNOWN:
        raise ValueError(unknown("arm", text, log.table.names))
    lacking = log.table.rows - int(log.rows_on_offer()[arm])
    note = (
        f"The arm {brief(log.table.names[arm])} is not on offer in {lacking:,} of the {log.table.rows:,} "
        "rows, where its policy draws among those that are. To judge that arm alone, keep only the rows "
        "that offer it."
    )
    if lacking and note not in source.cells.notes:
        source.cells.notes.append(note)
    return _fixed(name, in_order_of_preference([arm], source.log), f"arm:{arm}")


def _kind_of(text: str, source: LogSource) -> str:
    agent, log = split_label(text)[1].partition(":")[0], source.log
    arms = log.arm_names
    fits = {
        "arm": indices_among([tidy(text)], arms)[0] != UNKNOWN,
        "column": names_columns(text, source.cells.names),
        "agent": agent in AGENTS or agent in TRAINERS,
    }
    kinds = [kind for kind, does in fits.items() if does]
    if len(kinds) > 1:
        raise ValueError(
            f"The policy {brief(text)} could be {' or '.join(f'the {kind}' for kind in kinds)} of that name. "
            f"Write {' or '.join(f'{kind}:{text}' for kind in kinds)}."
        )
    if kinds:
        return UNIFORM if text == UNIFORM and kinds == ["agent"] else kinds[0]
    if "." in agent.strip("."):
        return "agent"
    known = [UNIFORM, *arms[:10], *source.cells.names[:10], *AGENTS]
    raise ValueError(f"{_FORMS} {unknown('policy', text, dict.fromkeys(known))}")


def _fixed(name: str, probabilities: ProbabilitiesOfRows, origin: Any) -> TargetPolicy:
    return TargetPolicy(name, lambda rows, progress: probabilities, origin=origin)


def _trained(choice: AgentChoice, log: Log, seed: int) -> TargetPolicy:
    is_checked = False

    def prepare(rows: Any, progress: Progress) -> ProbabilitiesOfRows:
        nonlocal is_checked
        guard = fitted_to_log(choice, log, rows, seed, False, progress)
        if not is_checked:  # on the first fold
            warn_of_notes(_notes_on_settings(guard.learner, log, rows), choice.label)
            is_checked = True
        return lambda scored: unbiased_probabilities(guard, log.rounds, scored)

    return TargetPolicy(choice.label, prepare, learns=True, asks_an_agent=True, origin=choice.key)


def _notes_on_settings(agent: Any, log: Log, rows: Any) -> list[str]:
    notes = notes_on_scale(agent, log.rounds, examples_in_log(log, rows))
    if forgets(agent):
        notes.append(
            "The agent's discount weighs later rows more, but it is trained on folds in a random order. "
            "Leave discount= out, or fit a Policy with shuffle=False and evaluate that on later rows."
        )
    return notes
