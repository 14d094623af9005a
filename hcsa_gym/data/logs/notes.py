"""Runs the checks on a log that has just been read, and gathers what they have to say."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.common import Ints, brief
from hcsa_gym.data.logs import checks, dependence
from hcsa_gym.data.logs.log import Log
from hcsa_gym.data.logs.propensities import expected_counts
from hcsa_gym.data.reading.cells import Cells
from hcsa_gym.data.reading.options import LogOptions
from hcsa_gym.data.tables.resemblance import is_named_as_a_cost
from hcsa_gym.shell import shell_word


def on_rewards(log: Log, options: LogOptions, name: str) -> list[str]:
    """``name`` is that of their column."""
    encoding, rounds = log.table.encoding, log.rounds
    notes = checks.giveaways(encoding, rounds.features, log.rewards, options)
    for own in rounds.own_rows(encoding):
        shown = own.features.subset(own.starts + log.arms)
        notes += checks.giveaways(own.encoding, shown, log.rewards, options)
    if not log.holds_costs and is_named_as_a_cost(name):
        notes.append(
            f"The reward {brief(name)} is named like a cost, and a reward is maximised. If less is better, "
            f"give {shell_word(f'cost={name}')} in place of reward=."
        )
    return notes


def on_logging(
    log: Log, cells: Cells, options: LogOptions, roles: dict[int, str], statement: Any
) -> list[str]:
    """Whether the arms can have been drawn with the propensities. Copies would fail every check."""
    rows, copies = log.independent_draws, None
    if log.clusters is None:
        dropped = [index for index, role in roles.items() if role == "dropped"]
        copies = dependence.find_copies(cells, log.table, dropped, log.arms, log.rewards, log.propensities)

    def counts(among: Ints) -> checks.Counts:
        expected = expected_counts(statement, log, among)
        return checks.Counts(np.bincount(log.arms[among], minlength=log.n_arms), expected)

    # A feature that holds the arm makes rows look like copies.
    if copies and checks.imbalances(log, rows[~copies.is_copy], options):
        copies = None
    notes = []
    if statement is not None and statement != 1:
        without_copies = (counts(rows[~copies.is_copy]), copies.note) if copies else None
        is_uniform = not isinstance(statement, Mapping) and log.rounds.offers is None
        notes = checks.check_counts(counts(rows), log.table.names, is_uniform, without_copies)
    return [copies.note, *notes] if copies else notes + checks.imbalances(log, rows, options)


def on_clusters(log: Log, cells: Cells, roles: dict[int, str]) -> list[str]:
    """Whether there seem to be some that are not named, or too few of those that are."""
    if log.clusters is None:
        candidates = [index for index in range(len(cells.names)) if roles.get(index, "dropped") == "dropped"]
        return dependence.cluster_hints(cells, log.table, candidates, log.arms, log.rewards)
    count = len(np.unique(log.clusters))
    if count < 2:
        raise ValueError(
            "the column in cluster= has one value, so nothing shows how clusters vary. Choose another."
        )
    if count < dependence.FEWEST_CLUSTERS:
        return [f"There are only {count} clusters, which is too few for the intervals to be sure."]
    return []
