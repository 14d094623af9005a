"""The policy that others are compared with."""

from typing import Any

import numpy as np

from agents.common import Codes, Floats, brief
from hcsa_gym.data.logs.log import Log
from hcsa_gym.offline.evaluation.folds import Folds
from hcsa_gym.offline.evaluation.policy_specs import PolicySpec, policy_specs
from hcsa_gym.offline.evaluation.source import LogSource
from hcsa_gym.offline.evaluation.target_policies import TargetPolicy, in_order_of_preference, target_policies
from hcsa_gym.offline.policy.progress import Progress

LOGGED, BEST_ARM = "logged", "best_arm"


def baseline_specs(baseline: Any, policies: list[PolicySpec], trusted: Any) -> list[PolicySpec]:
    """The one that ``baseline=`` adds to the policies, if it is no keyword and no label of theirs."""
    if baseline is None:
        return []
    if isinstance(baseline, str) and baseline in (LOGGED, BEST_ARM, *(spec.label for spec in policies)):
        return []
    return policy_specs({"": baseline} if isinstance(baseline, list) else baseline, trusted)


def chosen_baseline(
    baseline: Any,
    specs: list[PolicySpec],
    found: list[TargetPolicy],
    source: LogSource,
    folds: Folds,
    seed: int,
) -> TargetPolicy | None:
    """None for the logging policy. One that is among the policies ``found`` is that very target."""
    if specs:
        first, *others = target_policies(specs, source, seed)
        if others:
            raise ValueError(f"baseline= is one policy, not {len(others) + 1}. Give each setting one value.")
        twins = [target for target in found if _is_the_same(target.origin, first.origin)]
        if not twins and first.name in (target.name for target in found):
            first = first._replace(name=f"{first.name} (baseline)")
        return twins[0] if twins else first
    if baseline not in (LOGGED, BEST_ARM):
        labelled = [target for target in found if target.name.partition(":")[0] == baseline.partition(":")[0]]
        exact = [target for target in found if target.name == baseline] or labelled
        if len(exact) != 1:
            raise ValueError(f"baseline={brief(baseline)} has several settings. Give it one value for each.")
        return exact[0]
    for kind, names in (("arm", source.log.table.names), ("column", source.cells.names)):
        if baseline in names:
            source.cells.notes.append(
                f"baseline={baseline} does not mean the {kind} of that name. For that, write "
                f"{kind}:{baseline}."
            )
    return None if baseline == LOGGED else _best_arm(source.log, folds)


def remembered(target: TargetPolicy) -> TargetPolicy:
    """Each policy meets the baseline again. An agent must not be trained, or draw, anew for each."""
    if not target.asks_an_agent:
        return target
    answers: dict[int, Floats] = {}

    def prepare(training: Codes, progress: Progress) -> Any:
        prepared: list[Any] = []

        def probabilities(rows: Codes) -> Floats:
            if rows[0] not in answers:  # the blocks are the same each time
                prepared[:] = prepared or [target.prepare(training, progress)]
                answers[rows[0]] = prepared[0](rows)
            return answers[rows[0]]

        return probabilities

    return target._replace(prepare=prepare)


def _is_the_same(first: Any, second: Any) -> bool:
    return first is second or (isinstance(first, str) and isinstance(second, str) and first == second)


def _best_arm(log: Log, folds: Folds) -> TargetPolicy:
    """Each fold's is chosen on the other folds, so that its sampling error does not flatter it."""
    names = dict.fromkeys(log.named.table.names[_ranking(log.named, training)[0]] for training, _ in folds)

    def prepare(training: Codes, progress: Progress) -> Any:
        return in_order_of_preference(_ranking(log.named, training), log)

    return TargetPolicy(f"{BEST_ARM} ({' or '.join(names)})", prepare, learns=True)


def _ranking(log: Log, rows: Codes) -> Codes:
    """By each arm's self-normalised value, less that of uniform play on the rows that offer it."""
    arms, weights, rewards = log.arms[rows], 1 / log.propensities[rows], log.rewards[rows]
    of_uniform = weights / log.rounds.offer_sizes[rows]
    with np.errstate(invalid="ignore"):
        values = np.bincount(arms, weights * rewards, log.n_arms) / np.bincount(arms, weights, log.n_arms)
        usual = log.rounds.offer_sums(of_uniform * rewards, rows) / log.rounds.offer_sums(of_uniform, rows)
    return np.argsort(usual - values, kind="stable")  # an arm that was never shown comes last
