"""Signs that a log is not what its settings say."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from agents.common import Codes, Floats, brief, clipped, some
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.features import Features
from hcsa_gym.data.features.rounds import OwnRows
from hcsa_gym.data.logs.balance import Draws, Grouping, unbalanced_columns
from hcsa_gym.data.logs.log import Log
from hcsa_gym.data.reading.options import ReadingOptions

_PLAIN, _SUSPECT = 1e-5, 1e-3  # chances of such counts under the stated propensities
_LEAST_RATIO = 1.05  # between counts. On a huge log, the test alone would refuse a harmless gap
_GIVEN_AWAY = 0.7  # of the reward's variance
_FEWEST_ROWS, _FEWEST_EVENTS, _SAMPLE, _BINS = 30, 5, 100_000, 16


class Counts(NamedTuple):
    """How often each arm was shown, and how often it should have been."""

    shown: Codes
    expected: Floats

    @property
    def ratios(self) -> Floats:
        return np.where(self.expected > 0, self.shown / np.maximum(self.expected, 1e-300), 1.0)

    def chance(self) -> float:
        """Of counts that lie so far off, by Pearson's test."""
        statistic = self.expected @ (self.ratios - 1) ** 2
        return float(chdtrc(max(np.count_nonzero(self.expected) - 1, 1), statistic))


def check_counts(
    counts: Counts, names: list[str], is_uniform: bool, without_copies: tuple[Counts, str] | None
) -> list[str]:
    """Refuse arm counts that plainly contradict the stated chances. Returns a note on doubtful ones."""
    chance, ratios = counts.chance(), counts.ratios
    if chance >= _SUSPECT:
        return []
    order = np.argsort(-ratios, kind="stable")
    ends = order if len(order) <= 6 else [*order[:3], *order[-3:]]
    is_uniform = is_uniform and np.isclose(counts.expected.sum(), counts.shown.sum())
    expected = [""] * len(names) if is_uniform else [f" for {count:,.0f}" for count in counts.expected]
    shown = some(f"{clipped(names[arm], 30)} {counts.shown[arm]:,}{expected[arm]}" for arm in ends)
    if chance >= _PLAIN or ratios.max() <= _LEAST_RATIO * ratios.min(initial=1):
        how = "more unequal than uniform logging" if is_uniform else "further off than propensity="
        return [f"The arms' counts are {how} makes likely: {shown}."]
    if without_copies and without_copies[0].chance() >= _SUSPECT:
        how = "unequal" if is_uniform else "far off"
        raise ValueError(f"the arms' counts are {how} ({shown}), but only because {without_copies[1]}")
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


def giveaways(encoding: Encoding, features: Features, rewards: Floats, options: ReadingOptions) -> list[str]:
    """Notes on features that all but hold the reward."""
    if len(rewards) < _FEWEST_ROWS:
        return []
    rows = _sample(np.arange(len(rewards)))
    targets, shares = list(_forms_of(rewards[rows])), dict[str, float]()
    for name, groups, _ in _groupings(encoding, features, rows):
        shares[name] = max([shares.get(name, 0.0), *(_explained(groups, target) for target in targets)])
    return [
        f"Column {brief(name)} nearly gives the reward away: alone, it explains {share:.0%} of it. "
        f"If it is known only after the arm is shown, give {options.setting_with('drop', name)}."
        for name, share in shares.items()
        if share >= _GIVEN_AWAY
    ]


def imbalances(log: Log, rows: Codes, options: ReadingOptions) -> list[str]:
    """Notes on features that fail the balance check, on rows that are independent."""
    rows = _sample(rows)
    offers = None if log.rounds.offers is None else log.rounds.offers[rows]
    draws = Draws(log.arms[rows], 1 / log.propensities[rows], offers)
    groupings = list(_groupings(log.table.encoding, log.table.features, rows))
    failing = unbalanced_columns(groupings, draws, log.least_propensity)
    for own in log.rounds.own_rows(log.table.encoding):
        failing += _unbalanced_among_candidates(log, own, rows)
    return [
        f"Column {brief(name)} differs between the arms in a way that the propensities do not explain, so "
        "results may be biased. If it is known only after the arm is shown, or describes that arm, give "
        f"{options.setting_with('drop', name)}. If it was known before, keep it: the propensities are then "
        "wrong, or an arm had no chance in some rows, which available= can say. If a user keeps one arm "
        "over many rows, give cluster=."
        for name in failing
    ]


def _unbalanced_among_candidates(log: Log, own: OwnRows, rows: Codes) -> list[str]:
    """Each row of a candidate has the weight 1 / propensity if it was shown, and else 0. Its mean is 1."""
    weights, is_tested = np.zeros(len(own.features.numbers)), np.zeros(len(log.rounds), np.bool_)
    weights[own.starts + log.arms], is_tested[rows] = 1 / log.propensities, True
    tested = np.flatnonzero(np.repeat(is_tested, log.rounds.offer_sizes))
    draws = Draws(np.zeros(len(tested), np.int32), weights[tested], None)
    groupings = list(_groupings(own.encoding, own.features, tested))
    return unbalanced_columns(groupings, draws, log.least_propensity)


def _sample(rows: Codes) -> Codes:
    return rows if len(rows) <= _SAMPLE else np.random.default_rng(0).choice(rows, _SAMPLE, replace=False)


def _forms_of(rewards: Floats) -> Iterator[Floats]:
    """The reward and, if most rows have the same, whether a row has another."""
    is_event = rewards != np.median(rewards)
    if is_event.sum() >= _FEWEST_EVENTS:
        yield rewards - rewards.mean()
        if 2 * is_event.sum() < len(rewards):
            yield is_event - is_event.mean()


def _groupings(encoding: Encoding, features: Features, rows: Any) -> Iterator[Grouping]:
    """Ways to put the rows into groups by each column."""
    for number in encoding.numbers:
        name, start = encoding.header[number.position], encoding.starts[number.position]
        values = features.numbers[rows, start]
        edges = np.unique(np.quantile(values, np.linspace(0, 1, _BINS + 1), method="lower"))
        # A value that many rows share, such as a spend of 0, is a group of its own.
        groups = np.searchsorted(edges, values) + np.searchsorted(edges, values, "right")
        yield Grouping(name, groups.astype(np.int16), is_ordered=True)
        if number.is_flagged:
            yield Grouping(name, features.numbers[rows, start + 1].astype(np.int16))
    for category, codes in zip(encoding.categories, features.ones[rows].T, strict=True):
        yield Grouping(encoding.header[category.position], codes - codes.min())


def _explained(groups: Codes, centred: Floats) -> float:
    """The share of the variance that the groups' means explain, less what so many would by chance."""
    counts, sums = np.bincount(groups), np.bincount(groups, centred)
    left = 1 - (sums**2 / np.maximum(counts, 1)).sum() / (centred @ centred)
    spare = len(groups) - np.count_nonzero(counts)
    return float(1 - left * (len(groups) - 1) / spare) if 2 * spare >= len(groups) else 0.0
