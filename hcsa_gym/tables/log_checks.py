"""Signs that a log is not what its settings say."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from agents.common import brief, clipped, some
from hcsa_gym.tables.columns import Columns, Floats
from hcsa_gym.tables.fingerprints import fingerprints
from hcsa_gym.tables.table import Table

Codes = NDArray[np.integer[Any]]

_PLAIN, _SUSPECT = 1e-5, 1e-3  # chances of such counts under uniform logging
_LEAST_RATIO = 1.05  # between counts. On a huge log, the test alone would refuse a harmless gap
_GIVEN_AWAY = 0.7  # of the reward's variance
_FEWEST_ROWS, _FEWEST_EVENTS, _SAMPLE, _BINS = 30, 5, 100_000, 16
_DEVIATIONS = 6
_MOST_REPEATS = 0.9  # of the rows


def check_uniform(counts: Codes, names: list[str]) -> list[str]:
    """Refuse arm counts that are plainly unequal. Returns a note on doubtful ones."""
    chance = chdtrc(len(counts) - 1, ((counts - counts.mean()) ** 2).sum() / counts.mean())
    if chance >= _SUSPECT:
        return []
    order = np.argsort(-counts, kind="stable")
    ends = order if len(order) <= 6 else [*order[:3], *order[-3:]]
    shown = some(f"{clipped(names[arm], 30)} {counts[arm]:,}" for arm in ends)
    if chance < _PLAIN and counts.max() > _LEAST_RATIO * counts.min():
        raise ValueError(
            f"propensity=uniform says that all arms had the same chance, but their counts are plainly "
            f"unequal: {shown}. Give propensity= as the column of each row's true chance."
        )
    return [f"The arms' counts are more unequal than uniform logging makes likely: {shown}."]


def giveaways(
    table: Table, arms: Codes, rewards: Floats, propensities: Floats, least: float, columns: Columns
) -> list[str]:
    """Notes on features that seem to have been recorded after the arm was shown."""
    if table.rows < _FEWEST_ROWS:
        return []
    rows = slice(None, None, -(-table.rows // _SAMPLE))
    targets, notes = list(_forms_of(rewards[rows])), []
    for name, groupings in _groupings(table, rows):
        drop = columns.option_for("drop", name)
        share = max((_explained(groups, target) for groups in groupings for target in targets), default=0)
        if share >= _GIVEN_AWAY:
            notes.append(
                f"Column {brief(name)} nearly gives the reward away: alone, it explains {share:.0%} of it. "
                f"If it is known only after the arm is shown, give {drop}."
            )
        if least > 0 and _foretells_the_arm(groupings[0], arms[rows], propensities[rows], least):
            fix = "They are wrong, or an arm had no chance in some rows; dropping the column would hide that."
            if _gives_the_arm_away(groupings[0], arms[rows]):
                fix = f"If the column describes that arm, give {drop}; otherwise they are wrong."
            notes.append(
                f"The arm shown depends on column {brief(name)} in a way that the propensities do not "
                f"explain, so results may be biased. {fix}"
            )
    return notes


def repeats(table: Table, arms: Codes, propensities: Floats) -> list[str]:
    """A note if rows with the same features share their arm more often than independent draws would."""
    shuffled = np.random.default_rng(0).permutation(table.rows)
    prints = fingerprints(table.features)[shuffled]
    order = np.argsort(prints)
    is_pair = np.diff(prints[order]) == 0
    first, second = shuffled[order[:-1][is_pair]], shuffled[order[1:][is_pair]]
    # Among many rows of one context, such a gap is one in the propensities, which other checks report.
    if not 0 < len(first) <= _MOST_REPEATS * table.rows:
        return []
    excess = (arms[first] == arms[second]).sum() - propensities[first].sum()
    note = (
        f"About {excess:,.0f} more rows than chance explains have both the features and the arm of another. "
        "If they are copies, remove them: they flatter agents, and shorten the intervals."
    )
    return [note] * bool(excess > max(_DEVIATIONS * math.sqrt(len(first)) / 2, 0.01 * table.rows))


def _forms_of(rewards: Floats) -> Iterator[Floats]:
    """The reward and, if most rows have the same, whether a row has another."""
    is_event = rewards != np.median(rewards)
    if is_event.sum() >= _FEWEST_EVENTS:
        yield rewards - rewards.mean()
        if 2 * is_event.sum() < len(rewards):
            yield is_event - is_event.mean()


def _groupings(table: Table, rows: slice) -> Iterator[tuple[str, list[Codes]]]:
    """Each column's name, and ways to put the rows into groups by it."""
    encoding, start = table.encoding, 0
    for number in encoding.numbers:
        values = table.features.numbers[rows, start]
        edges = np.unique(np.quantile(values, np.linspace(0, 1, _BINS + 1), method="lower"))
        # A value that many rows share, such as a spend of 0, is a group of its own.
        groupings: list[Codes] = [np.searchsorted(edges, values) + np.searchsorted(edges, values, "right")]
        if number.is_flagged:
            groupings.append(table.features.numbers[rows, start + 1].astype(np.int64))
        yield encoding.header[number.place], groupings
        start += 1 + number.is_flagged
    for place, category in enumerate(encoding.categories):
        codes = table.features.ones[rows, place]
        yield encoding.header[category.place], [codes - codes.min()]


def _explained(groups: Codes, centred: Floats) -> float:
    """The share of the variance that the groups' means explain, less what so many would by chance."""
    counts, sums = np.bincount(groups), np.bincount(groups, centred)
    left = 1 - (sums**2 / np.maximum(counts, 1)).sum() / (centred @ centred)
    spare = len(groups) - np.count_nonzero(counts)
    return float(1 - left * (len(groups) - 1) / spare) if 2 * spare >= len(groups) else 0.0


def _gives_the_arm_away(groups: Codes, arms: Codes) -> bool:
    """Whether nearly every group lacks some of the arms."""
    counts = np.zeros((groups.max() + 1, arms.max() + 1))
    np.add.at(counts, (groups, arms), 1)
    return bool((counts == 0).any(axis=1)[groups].mean() > 0.9)


def _foretells_the_arm(groups: Codes, arms: Codes, propensities: Floats, least: float) -> bool:
    """In any group of n rows, an arm's weights 1 / p add up to n, with a variance of at most n / least."""
    n_arms, sizes = int(arms.max()) + 1, np.bincount(groups)[:, None]
    sums = np.bincount(groups * n_arms + arms, 1 / propensities, sizes.size * n_arms).reshape(-1, n_arms)
    gaps = np.abs(sums - sizes * sums.sum(axis=0) / len(arms))
    # The last term allows for the long tail of a small count.
    return bool((gaps > _DEVIATIONS * np.sqrt(sizes / least) + _DEVIATIONS / least).any())
