"""The checks that every log gets as it is read. ``CHECKS``, at the end, lists them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from agents.common import Codes, Floats, brief, clipped, some
from hcsa_gym.data.checks.balance import imbalances
from hcsa_gym.data.checks.dependence import FEWEST_CLUSTERS, Copies, cluster_hints, find_copies
from hcsa_gym.data.checks.leakage import leaks
from hcsa_gym.data.checks.resemblance import is_named_as_a_cost, looks_like_a_time
from hcsa_gym.data.log import Log
from hcsa_gym.data.options import Chances, Role
from hcsa_gym.data.pipeline import Pipeline
from hcsa_gym.data.propensities import expected_counts
from hcsa_gym.shell import shell_word

_PLAIN, _SUSPECT = 1e-5, 1e-3  # chances of such counts under the stated propensities
_LEAST_RATIO = 1.05  # between counts. On a huge log, the test alone would refuse a harmless gap


class Evidence(NamedTuple):
    """What a check may look at."""

    log: Log
    rows: Pipeline  # one for each round, with the schema and the options
    stated_chances: Chances | None  # unless the propensities are a column, or are not given
    gives_intervals: bool  # and is not only learned from


def notes_on_log(evidence: Evidence) -> list[str]:
    """Run every check."""
    return [note for check in CHECKS for note in check(evidence)]


def _appended_decisions(evidence: Evidence) -> list[str]:
    """Refuse the output of ``choose`` below rows with no propensities, where those would be a feature."""
    cells = evidence.rows.cells
    if "propensity" in evidence.log.table.encoding.column_names and evidence.rows.like is None:
        is_blank = cells.frame[cells.names.index("propensity")].isna().to_numpy()
        if is_blank.any():
            raise ValueError(
                f"column 'propensity' is blank in {cells.location(is_blank.argmax())}, as where decisions "
                "were appended to an older log. Fill in the older rows' chances, which under uniform logging "
                "are 1 over the arms on offer, and give propensity=propensity."
            )
    return []


def _leakage(evidence: Evidence) -> list[str]:
    log, options = evidence.log, evidence.rows.options
    notes = leaks(log.table.encoding, log.table.features, log.rewards, options)
    for own in log.rounds.own_rows(log.table.encoding):
        notes += leaks(own.encoding, own.features.subset(own.starts + log.arms), log.rewards, options)
    return notes


def _reward_named_as_a_cost(evidence: Evidence) -> list[str]:
    return [
        f"The reward {brief(name)} is named like a cost, and a reward is maximised. If less is better, "
        f"give {shell_word(f'cost={name}')} in place of reward=."
        for name in evidence.rows.schema.names(Role.REWARD)
        if is_named_as_a_cost(name)
    ]


def _times_as_features(evidence: Evidence) -> list[str]:
    rows, used = evidence.rows, evidence.log.table.encoding.column_names
    asked_for = rows.options.columns_of("categorical", rows.cells.names)
    notes = []
    for index in rows.schema.features() if rows.like is None else ():
        name = rows.cells.names[index]
        if name in used and index not in asked_for and looks_like_a_time(rows.cells, index):
            fix = (
                rows.columns.option("drop", index) if Role.TIME in rows.schema else shell_word(f"time={name}")
            )
            notes.append(
                f"Column {brief(name)} looks like a time. As a feature it misleads an agent on later rows, "
                f"whose times are all new. If it says when the row happened, give {fix}. Otherwise turn it "
                "into an age or a weekday."
            )
    return notes


def _equal_rewards(evidence: Evidence) -> list[str]:
    """A log with no click yet is honest. One with only clicks has lost its other rows."""
    rows, rewards = evidence.rows, evidence.log.rewards
    if len(rewards) < 2 or np.ptp(rewards) or not rewards[0]:
        return []
    return [
        f"Column {rows.name_of(rows.schema.outcome_role())} holds the same in every row, so no policy can "
        "look better than another. If only the rows with a click were kept, put the others back."
    ]


def _logging(evidence: Evidence) -> list[str]:
    """Check that the arms can have been drawn with the propensities. Copies would fail every such test."""
    log, rows, stated, _ = evidence
    if stated is None and Role.PROPENSITY not in rows.values:
        return []
    draws, copies = log.independent_draws, None
    if log.clusters is None:
        copies = find_copies(
            log, rows.cells, rows.schema.columns(Role.DROPPED) + rows.schema.columns(Role.TIME)
        )
    # A feature that holds the arm makes rows look like copies.
    if copies and imbalances(log, draws[~copies.is_copy], rows.options):
        copies = None
    notes = [] if stated is None or stated == 1 else _counts(log, stated, copies)
    return [copies.note, *notes] if copies else notes + imbalances(log, draws, rows.options)


def _counts(log: Log, stated: Chances, copies: Copies | None) -> list[str]:
    """Refuse arm counts that plainly contradict the stated chances, and note doubtful ones."""
    draws, names = log.independent_draws, log.table.names
    counts = _Counts.of(log, stated, draws)
    chance, ratios = counts.chance(), counts.ratios
    if chance >= _SUSPECT:
        return []
    order = np.argsort(-ratios, kind="stable")
    ends = order if len(order) <= 6 else [*order[:3], *order[-3:]]
    is_uniform = not isinstance(stated, dict) and log.rounds.offers is None
    is_uniform &= bool(np.isclose(counts.expected.sum(), counts.shown.sum()))
    expected = [""] * len(names) if is_uniform else [f" for {count:,.0f}" for count in counts.expected]
    shown = some(f"{clipped(names[arm], 30)} {counts.shown[arm]:,}{expected[arm]}" for arm in ends)
    if chance >= _PLAIN or ratios.max() <= _LEAST_RATIO * ratios.min(initial=1):
        how = "more unequal than uniform logging" if is_uniform else "further off than propensity="
        return [f"The arms' counts are {how} makes likely: {shown}."]
    if copies and _Counts.of(log, stated, draws[~copies.is_copy]).chance() >= _SUSPECT:
        how = "unequal" if is_uniform else "far off"
        raise ValueError(f"the arms' counts are {how} ({shown}), but only because {copies.note}")
    if not is_uniform:
        raise ValueError(
            f"the arms were plainly not shown as often as propensity= says: {shown}. Mend the chances, or "
            "give the column of each row's true chance. If rows were filtered by their arm, put them back."
        )
    raise ValueError(
        f"propensity=uniform says that all arms had the same chance, but their counts are plainly "
        f"unequal: {shown}. Give propensity= as each arm's chance, as in a=0.8,b=0.2, or as the column of "
        "each row's true chance. If some arms were not always on offer, give available=."
    )


class _Counts(NamedTuple):
    """How often each arm was shown, and how often it should have been."""

    shown: Codes
    expected: Floats

    @classmethod
    def of(cls, log: Log, stated: Chances, rows: Codes) -> "_Counts":
        return cls(np.bincount(log.arms[rows], minlength=log.n_arms), expected_counts(stated, log, rows))

    @property
    def ratios(self) -> Floats:
        return np.where(self.expected > 0, self.shown / np.maximum(self.expected, 1e-300), 1.0)

    def chance(self) -> float:
        """Return the chance of counts that lie so far off, by Pearson's test."""
        statistic = self.expected @ (self.ratios - 1) ** 2
        return float(chdtrc(max(np.count_nonzero(self.expected) - 1, 1), statistic))


def _clusters(evidence: Evidence) -> list[str]:
    """Check whether there seem to be clusters that are not named, or too few of those that are."""
    log, rows = evidence.log, evidence.rows
    if not evidence.gives_intervals:
        return []
    if log.clusters is None:
        return cluster_hints(log, rows.cells, rows.schema.without_a_use())
    count = len(np.unique(log.clusters))
    if count < 2:
        raise ValueError(
            "the column in cluster= has one value, so nothing shows how clusters vary. Choose another."
        )
    if count < FEWEST_CLUSTERS:
        return [f"There are only {count} clusters, which is too few for the intervals to be sure."]
    return []


# Each returns its notes, which the user gets as warnings, or refuses the log with a ValueError.
CHECKS: tuple[Callable[[Evidence], list[str]], ...] = (
    _appended_decisions,
    _leakage,
    _reward_named_as_a_cost,
    _times_as_features,
    _equal_rewards,
    _logging,
    _clusters,
)
