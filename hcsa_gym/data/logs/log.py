"""A log: each row's features and arms on offer, the arm that was shown, its reward and its propensity."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.common import Codes, Floats, Ints
from hcsa_gym.data.features.rounds import Rounds
from hcsa_gym.data.logs import dependence
from hcsa_gym.data.tables.catalogue import Catalogue
from hcsa_gym.data.tables.table import Table


@dataclass(frozen=True)
class Log:
    """Each array has an entry for each row."""

    table: Table  # the encoding, the arms' names, and how the file was understood
    rounds: Rounds
    arms: Codes
    rewards: Floats
    propensities: Floats  # NaN where they were neither needed nor given
    lines: Ints
    unit: str
    clusters: NDArray[np.int32] | None = None  # rows of one cluster need not be independent
    rounding_step: float = 0.0  # the decimal place to which the propensities may have been rounded
    holds_costs: bool = False  # then a reward is minus the cost
    offer_setting: Any = None  # the available= that finds the offers among further rows
    catalogue: Catalogue | None = None  # that of items=, which may hold more than the log's arms

    @functools.cached_property
    def independent_draws(self) -> Ints:
        """Rows whose arms were drawn apart: all or, where clusters keep their arms, one from each."""
        if self.clusters is None or not dependence.clusters_keep_arms(
            self.clusters, self.arms, self.propensities
        ):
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

    def rows_on_offer(self) -> Floats:
        """For each arm, how many have it on offer."""
        return self.rounds.offer_sums(np.ones(len(self.arms)))

    def mean_weights(self) -> Floats:
        """For each arm, the sum of 1 / propensity where it was shown, over its rows on offer: near 1."""
        sums, rows = np.bincount(self.arms, 1 / self.propensities, self.n_arms), self.rows_on_offer()
        return np.where(rows > 0, sums / np.maximum(rows, 1), 1.0)

    @functools.cached_property
    def named(self) -> "Log":
        """With arms that have names: itself or, where its arms are positions, the candidates' ids as arms."""
        rounds, names = self.rounds.with_named_arms(self.table.names)
        if rounds is self.rounds:
            return self
        table = replace(self.table, encoding=replace(self.table.encoding, arms=names))
        return replace(self, table=table, rounds=rounds, arms=self.rounds.name_indices(self.arms))

    @functools.cached_property
    def blocks(self) -> Codes:
        """Each row's parameter in a model: its arm's, or the one that arms with features share."""
        return self.rounds.parameters_of(self.arms)

    def location(self, row: Any) -> str:
        """Such as "line 8"."""
        return f"{self.unit} {self.lines[row]}"
