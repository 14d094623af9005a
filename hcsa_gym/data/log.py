"""A log: each row's features and arms on offer, the arm that was shown, its reward and its propensity."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import SupportsIndex

import numpy as np
from numpy.typing import NDArray

from agents.common import Codes, Floats, Ints
from hcsa_gym.data.features.rounds import Rounds
from hcsa_gym.data.table import Catalogue, Table
from hcsa_gym.data.times import Times

_STICKY_DEVIATIONS = 3
_FEWEST_TURNS = 0.1  # of the values that are not the commonest; in a random order there are over 0.4
_MANY_VALUES = 20


@dataclass(frozen=True)
class Log:
    """Each array has an entry for each row."""

    table: Table  # the rounds, the arms' names, and how the file was understood
    arms: Codes
    rewards: Floats
    propensities: Floats  # NaN where they were neither needed nor given
    lines: Ints
    unit: str
    clusters: NDArray[np.int32] | None = None  # rows of one cluster need not be independent
    rounding_step: float = 0.0  # the decimal place to which the propensities may have been rounded
    holds_costs: bool = False  # then a reward is minus the cost
    catalogue: Catalogue | None = None  # that of items=, which may hold more than the log's arms
    decision_columns: dict[str, str] = field(default_factory=dict)  # by setting, those that a policy wrote
    times: Times | None = None

    @property
    def rounds(self) -> Rounds:
        return self.table.rounds

    @functools.cached_property
    def independent_draws(self) -> Ints:
        """The rows whose arms were drawn apart: all or, where clusters keep their arms, one from each."""
        if self.clusters is None:
            return np.arange(len(self.arms))
        pairs, shared, by_chance = self.pairs_with_one_arm(self.clusters)
        if shared - by_chance <= _STICKY_DEVIATIONS * math.sqrt(pairs) / 2:
            return np.arange(len(self.arms))
        shuffled = np.random.default_rng(0).permutation(len(self.arms))
        return shuffled[np.unique(self.clusters[shuffled], return_index=True)[1]]

    @property
    def arm_names(self) -> list[str]:
        """The names by which a user can call an arm. Candidates with no ids have none."""
        return self.rounds.known_names(self.table.names)

    @property
    def n_arms(self) -> int:
        return self.rounds.n_arms

    @functools.cached_property
    def least_propensity(self) -> float:
        """The least chance that any arm on offer is known to have had, whether or not it was shown."""
        others = self.rounds.offer_sizes - 1
        left_for_each_other = (1 - self.propensities[others > 0]) / others[others > 0]
        return float(left_for_each_other.min(initial=self.propensities.min()))

    def pairs_with_one_arm(self, keys: np.ndarray) -> tuple[int, int, float]:
        """Count pairs of rows with the same key: all, those that share their arm, and those that should."""
        shuffled = np.random.default_rng(0).permutation(len(self.arms))
        order = shuffled[np.argsort(keys[shuffled], kind="stable")]
        is_pair = np.diff(keys[order]) == 0
        first, second = order[:-1][is_pair], order[1:][is_pair]
        shared = np.sum(self.arms[first] == self.arms[second])
        return len(first), int(shared), float(self.propensities[first].sum())

    def rows_on_offer(self) -> Floats:
        """Return for each arm how many rows have it on offer."""
        return self.rounds.offer_sums(np.ones(len(self.arms)))

    def mean_weights(self) -> Floats:
        """Return each arm's sum of 1 / propensity over its rows on offer, which should be near 1."""
        sums, rows = np.bincount(self.arms, 1 / self.propensities, self.n_arms), self.rows_on_offer()
        return np.where(rows > 0, sums / np.maximum(rows, 1), 1.0)

    @functools.cached_property
    def named(self) -> "Log":
        """The log with arms that have names: itself or, in place of positions, with the candidates' ids."""
        rounds, names = self.rounds.with_named_arms(self.table.names)
        if rounds is self.rounds:
            return self
        table = replace(self.table, rounds=rounds, encoding=replace(self.table.encoding, arms=names))
        return replace(self, table=table, arms=self.rounds.name_indices(self.arms))

    @functools.cached_property
    def blocks(self) -> Codes:
        """Each row's parameter in a model: its arm's, or the one that arms with features share."""
        return self.rounds.parameters_of(self.arms)

    @functools.cached_property
    def timeline(self) -> Times:
        """The rows' times or, if none are given, their positions."""
        return self.times or Times(np.arange(len(self.arms), dtype=np.float64), are_dates=False)

    @functools.cached_property
    def has_an_order(self) -> bool:
        """Whether the timeline can be one of time. It is not if the file was sorted by something else."""
        if self.times is not None:
            return True
        numbers = self.table.features.numbers.T
        measures = (column for column in numbers if np.count_nonzero(np.diff(column)) > _MANY_VALUES)
        return not any(map(_looks_sorted, (self.rewards, self.named_arms, *measures)))

    @property
    def named_arms(self) -> Codes:
        """Each row's arm by its name, where the arms have names."""
        return self.rounds.name_indices(self.arms) if self.arm_names else self.arms

    def in_order(self, rows: Codes) -> Codes:
        """Return some rows, oldest first."""
        rows = np.sort(rows)
        return rows[np.argsort(self.timeline.values[rows], kind="stable")]

    def when(self, row: SupportsIndex) -> str:
        """Return a row's time for people, or else where it is in the file."""
        return self.location(row) if self.times is None else self.times.text(int(row))

    def location(self, row: SupportsIndex) -> str:
        """Return where a row is in the file, such as "line 8"."""
        return f"{self.unit} {self.lines[int(row)]}"


def _looks_sorted(values: np.ndarray) -> bool:
    """Return whether they seldom rise, or seldom fall, as when sorted throughout or within a few groups."""
    changes = np.diff(values)
    turns = min(np.count_nonzero(changes > 0), np.count_nonzero(changes < 0))
    if turns > _FEWEST_TURNS * len(values):  # which is quick to see
        return False
    return bool(turns < _FEWEST_TURNS * (len(values) - np.unique(values, return_counts=True)[1].max()))
