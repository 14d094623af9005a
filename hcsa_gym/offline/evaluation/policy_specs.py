"""The policies that ``evaluate`` is given, as far as they can be told before the log is read."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents.common import AGENTS
from hcsa_gym.choices.agent_choice import is_pair
from hcsa_gym.data.reading.selection import find_columns, has_columns
from hcsa_gym.data.reading.spelling import tidy
from hcsa_gym.offline.policy.policy import Policy

_PREFIXES = {"arm": "arm", "column": "column", "columns": "column", "agent": "agent", "file": "file"}


class PolicySpec(NamedTuple):
    """A policy as the user gave it. ``kind`` is one of the prefixes, if the user wrote one."""

    label: str | None
    value: Any
    kind: str = ""
    origin: str = ""  # the file that it was loaded from


def policy_specs(policies: Any, trusted: Any) -> list[PolicySpec]:
    """From one policy, a list, or a dict of them by the name to show. Saved ones are opened."""
    if isinstance(policies, Mapping):
        specs = [_spec(str(label), value, trusted) for label, value in policies.items()]
    else:
        several = policies if _is_list_of_policies(policies) else [policies]
        specs = [_spec(None, value, trusted) for value in several]
    if not specs:
        raise ValueError("Give at least one policy, such as 'uniform'.")
    return specs


def as_choices_if_arms(specs: list[PolicySpec], policies: Any, arm_names: list[str]) -> list[PolicySpec]:
    """Only the log can tell that a list such as auto, manual, auto names its arms, and no agent."""
    if isinstance(policies, list | tuple) and all(isinstance(entry, str) for entry in policies):
        names = {tidy(entry) for entry in set(policies)}
        if len(names) < len(policies) and names <= set(arm_names):
            return [PolicySpec(None, policies)]
    return specs


def text_columns(specs: list[PolicySpec]) -> tuple[str, ...]:
    """The columns that a reader must leave as they are written."""
    names = {tidy(spec.value) for spec in specs if isinstance(spec.value, str)}
    for spec in specs:
        if isinstance(spec.value, Policy):
            names.update(spec.value.table_encoding.expected.texts)
    return tuple(names)


def choice_columns(specs: list[PolicySpec], header: list[str]) -> list[int]:
    """The columns that hold a policy's choices or chances."""
    columns = []
    for _, value, kind, _ in specs:
        if kind == "column" or (not kind and isinstance(value, str) and names_columns(value, header)):
            columns += find_columns("column", value, header)
    return columns


def names_columns(text: str, header: list[str]) -> bool:
    """Whether it is a column's name, a pattern such as ``chance_*`` that matches, or a list of columns."""
    is_a_list = all(tidy(item) in header for item in text.split(","))
    return tidy(text) in header or is_a_list or ("*" in text and has_columns(text, header))


def _is_list_of_policies(given: Any) -> bool:
    """A list may also be one policy: its choice, or its probabilities, in each row."""
    if not isinstance(given, list | tuple) or is_pair(given):
        return False
    if given and all(isinstance(entry, list | tuple | np.ndarray) and not is_pair(entry) for entry in given):
        # A row of probabilities is no longer than the log, which has more rows than arms.
        are_rows_of_probabilities = all(np.ndim(entry) == 1 and len(entry) <= len(given) for entry in given)
        return not are_rows_of_probabilities
    scalars = [entry for entry in given if np.isscalar(entry)]
    names_an_agent = any(str(entry).partition(":")[0] in AGENTS for entry in set(scalars))
    has_repeats = len(set(scalars)) < len(scalars)  # as choices do
    return names_an_agent or not has_repeats


def _spec(label: str | None, value: Any, trusted: Any) -> PolicySpec:
    if isinstance(value, int | np.integer):
        return PolicySpec(label, str(value), "arm")
    kind = ""
    if isinstance(value, str) and value.startswith(tuple(f"{prefix}:" for prefix in _PREFIXES)):
        prefix, _, value = value.partition(":")
        kind = _PREFIXES[prefix]
    is_path = isinstance(value, os.PathLike) or (isinstance(value, str) and value.lower().endswith(".npz"))
    if kind == "file" or (is_path and not kind):
        policy = Policy.load(value, trusted=trusted)
        return PolicySpec(label or Path(value).name, policy, origin=str(Path(value).resolve()))
    return PolicySpec(label, value, kind)
