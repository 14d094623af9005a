"""The policies and the baseline that ``evaluate`` is given, each resolved once to its kind."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from agents.common import AGENTS, brief, clipped, unknown
from hcsa_gym.choices.agent_choice import is_pair
from hcsa_gym.choices.syntax import numbered
from hcsa_gym.data.options import UNIFORM
from hcsa_gym.data.readers.logs import LogSource
from hcsa_gym.data.selection import find_columns
from hcsa_gym.data.spelling import tidy
from hcsa_gym.offline.evaluation.target_policies import (
    KINDS,
    ArrayPolicy,
    BestArm,
    ColumnPolicy,
    FittedPolicy,
    OneArm,
    Request,
    TargetPolicy,
)
from hcsa_gym.offline.evaluation.training import Training
from hcsa_gym.offline.policy.policy import Policy

LOGGED, _BEST_ARM = "logged", "best_arm"
_FORMS = "A policy is uniform, an arm, a column or an array for the rows, a Policy or its .npz, or an agent."


class PolicyList:
    """It is made before the log is read, since the policies decide how some columns are read."""

    def __init__(self, policies: Any, baseline: Any, trusted: object) -> None:
        self._given, self._baseline = policies, baseline
        self._requests = _requests(policies, trusted)
        self._of_baseline: list[Request] = []
        known = (LOGGED, _BEST_ARM, *(request.label for request in self._requests))
        if baseline is not None and not (isinstance(baseline, str) and baseline in known):
            self._of_baseline = _requests({"": baseline} if isinstance(baseline, list) else baseline, trusted)

    def text_columns(self) -> tuple[str, ...]:
        """Return the columns that a reader must leave as they are written."""
        names = []
        for request in self._requests + self._of_baseline:
            if isinstance(request.value, str):
                names.append(tidy(request.value))
            elif isinstance(request.value, Policy):
                names += request.value.table_encoding.text_columns
        return tuple(names)

    def choice_columns(self, header: list[str]) -> list[int]:
        """Return the columns that hold a policy's choices or chances."""
        columns = []
        for _, value, kind, _ in self._requests + self._of_baseline:
            if kind is ColumnPolicy or (kind is None and ColumnPolicy.is_in(value, header)):
                columns += find_columns("column", value, header)
        return columns

    def targets(self, source: LogSource, training: Training) -> list[TargetPolicy]:
        """Return the policies, with different names. An agent with several settings gives one for each."""
        # Only the log can tell that a list such as auto, manual, auto names its arms, and no agent.
        if isinstance(self._given, list | tuple) and all(isinstance(entry, str) for entry in self._given):
            names = {tidy(entry) for entry in set(self._given)}
            if len(names) < len(self._given) and names <= set(source.log.table.names):
                return _resolved([Request(None, self._given, ArrayPolicy)], source, training)
        return _resolved(self._requests, source, training)

    def baseline(
        self, targets: list[TargetPolicy], source: LogSource, training: Training
    ) -> TargetPolicy | None:
        """Return None for the logging policy. A baseline that is among the targets is that very one."""
        given = self._baseline
        if given is None:
            return None
        if self._of_baseline:
            return _as_baseline(_resolved(self._of_baseline, source, training), targets)
        if given not in (LOGGED, _BEST_ARM):
            labelled = [one for one in targets if one.name.partition(":")[0] == given.partition(":")[0]]
            exact = [one for one in targets if one.name == given] or labelled
            if len(exact) != 1:
                raise ValueError(f"baseline={brief(given)} has several settings. Give it one value for each.")
            return exact[0]
        for noun, names in (("arm", source.log.table.names), ("column", source.rows.cells.names)):
            if given in names:
                source.note(
                    f"baseline={given} does not mean the {noun} of that name. For that, write {noun}:{given}."
                )
        return None if given == LOGGED else BestArm(_BEST_ARM, source.log, training)


def _requests(policies: Any, trusted: object) -> list[Request]:
    """Take one policy, a list, or a dict of them by the name to show. Saved ones are opened."""
    if isinstance(policies, Mapping):
        requests = [_request(str(label), value, trusted) for label, value in policies.items()]
    else:
        several = policies if _is_list_of_policies(policies) else [policies]
        requests = [_request(None, value, trusted) for value in several]
    if not requests:
        raise ValueError("Give at least one policy, such as 'uniform'.")
    return requests


def _is_list_of_policies(given: object) -> bool:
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


def _request(label: str | None, value: Any, trusted: object) -> Request:
    if isinstance(value, int | np.integer):
        return Request(label, str(value), OneArm)
    kind = None
    if isinstance(value, str) and ":" in value:
        prefix, _, rest = value.partition(":")
        kind = next((kind for kind in KINDS if prefix in kind.prefixes), None)
        value = rest if kind else value
    is_path = isinstance(value, PathLike) or (isinstance(value, str) and value.lower().endswith(".npz"))
    if kind is FittedPolicy or (is_path and kind is None):
        policy = Policy.load(value, trusted=trusted)
        return Request(label or Path(value).name, policy, FittedPolicy, str(Path(value).resolve()))
    return Request(label, value, kind)


def _resolved(requests: list[Request], source: LogSource, training: Training) -> list[TargetPolicy]:
    targets = []
    for request in requests:
        kind = request.kind or _kind_of(request.value, source)
        targets += kind.requested(request, source, training)
    for target, name in zip(targets, numbered([clipped(one.name, 200) for one in targets]), strict=True):
        target.name = name
    return targets


def _kind_of(value: object, source: LogSource) -> type[TargetPolicy]:
    kinds = [kind for kind in KINDS if kind.takes(value, source)]
    if isinstance(value, str) and len(kinds) > 1:
        raise ValueError(
            f"The policy {brief(value)} could be {' or '.join(f'the {kind.noun}' for kind in kinds)} of that "
            f"name. Write {' or '.join(f'{kind.noun}:{value}' for kind in kinds)}."
        )
    if kinds:
        return kinds[0]
    if not isinstance(value, str):
        raise ValueError(f"{_FORMS} For a model of your own, give its predictions; got {brief(value)}.")
    known = [UNIFORM, *source.log.arm_names[:10], *source.rows.cells.names[:10], *AGENTS]
    raise ValueError(f"{_FORMS} {unknown('policy', value, dict.fromkeys(known))}")


def _as_baseline(found: list[TargetPolicy], targets: list[TargetPolicy]) -> TargetPolicy:
    baseline, *others = found
    if others:
        raise ValueError(f"baseline= is one policy, not {len(found)}. Give each setting one value.")
    for target in targets:
        are_texts = isinstance(target.origin, str) and isinstance(baseline.origin, str)
        if target.origin is baseline.origin or (are_texts and target.origin == baseline.origin):
            return target
    if baseline.name in (target.name for target in targets):
        baseline.name += " (baseline)"
    return baseline
