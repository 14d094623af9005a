"""A policy's state after ``add_arms``."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from agents.common import Floats, brief
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.features import Features
from hcsa_gym.data.features.rounds import form_of
from hcsa_gym.data.reading.columns import cell_text, is_several
from hcsa_gym.data.reading.record import is_absent
from hcsa_gym.data.reading.spelling import UNKNOWN, first_repeat, indices_among
from hcsa_gym.data.tables.catalogue import SideTable
from hcsa_gym.errors import warn_of_notes
from hcsa_gym.offline.policy.saving import PolicyState

_TYPICAL_ROWS = 64


def with_new_arms(state: PolicyState, arms: Any, replaces: bool) -> PolicyState:
    """The given state stays as it is."""
    if form_of(state.encoding).arms_are_rows:
        raise ValueError(
            "This policy scores any candidate from its row, so it has no list of arms to add to."
        )
    if state.catalogue is not None:
        return _with_new_items(state, state.catalogue, arms, replaces)
    if replaces:
        raise ValueError("replace=True is for a policy with items=, whose arms have features.")
    added = _new_names(arms, state.arms)
    agent = state.agent.with_more_arms(len(added), _typical_contexts(state.encoding))
    return _with_names(state, state.arms + added)._replace(agent=agent)


def _new_names(arms: Any, names: list[str]) -> list[str]:
    if hasattr(arms, "columns"):
        raise ValueError(
            "add_arms takes a table only if the policy was fitted with items=. Give the new names."
        )
    given = list(arms) if is_several(arms) else [arms]
    for arm in given:
        if is_absent(arm) or is_several(arm) or isinstance(arm, Mapping) or not cell_text(arm):
            raise ValueError(f"add_arms takes the names of new arms, and got {brief(arm)}.")
    added = list(map(cell_text, given))
    if (repeat := first_repeat(added, names)) is not None:
        raise ValueError(f"{brief(given[repeat])} is an arm already, or is given twice. No arm was added.")
    return added


def _typical_contexts(encoding: Encoding) -> Floats:
    """Draw contexts like those that were learned, since a policy keeps no rows."""
    rng, contexts = np.random.default_rng(0), np.zeros((_TYPICAL_ROWS, encoding.dim))
    for number in encoding.numbers:
        if number.deviation:
            half = rng.standard_normal(_TYPICAL_ROWS // 2)
            contexts[:, encoding.starts[number.position]] = np.append(half, -half)
    for levels in filter(len, encoding.level_features()):
        contexts[np.arange(_TYPICAL_ROWS), rng.permutation(np.resize(levels, _TYPICAL_ROWS))] = 1
    contexts[:, -1] = 1
    return contexts


def _with_new_items(state: PolicyState, known: Features, items: Any, replaces: bool) -> PolicyState:
    """The agent has one parameter for all items, so it stays as it is."""
    pairing = state.encoding.pairing
    assert pairing is not None
    if isinstance(items, Mapping) and "data" not in items and not is_several(items.get(pairing.key)):
        items = [items]
    if isinstance(items, list | tuple) and not items:
        return state
    if isinstance(items, list | tuple) and not all(isinstance(item, Mapping) for item in items):
        raise ValueError(
            "This policy knows an item by its features, so add_arms takes a table, or dicts, with the "
            f"columns of items=; got {brief(items)}."
        )
    new = SideTable("add_arms", items, like=pairing.encoding).catalogue(pairing.key)
    arms = indices_among(new.keys, state.arms)
    is_new = arms == UNKNOWN
    if not replaces and not is_new.all():
        row = is_new.argmin()
        raise ValueError(
            f"add_arms: {new.location(row)} repeats the key {brief(new.keys[row])}, which is an arm "
            "already. Leave it out or, to change its features, give replace=True. No arm was added."
        )
    warn_of_notes(new.notes, None)
    rows = np.append(np.arange(len(state.arms)), len(state.arms) + np.flatnonzero(is_new))
    rows[arms[~is_new]] = len(state.arms) + np.flatnonzero(~is_new)
    both = known._replace(
        numbers=np.vstack([known.numbers, new.features.numbers]),
        ones=np.vstack([known.ones, new.features.ones]),
    )
    names = state.arms + [new.keys[row] for row in np.flatnonzero(is_new)]
    return _with_names(state, names)._replace(catalogue=both.subset(rows))


def _with_names(state: PolicyState, names: list[str]) -> PolicyState:
    is_named_by_table = state.encoding.arms == state.arms  # and not by payoffs=
    encoding = replace(state.encoding, arms=names) if is_named_by_table else state.encoding
    return state._replace(arms=names, encoding=encoding)
