"""Signs that a log's rows are not independent: copies, users who fill many, and an agent that learned."""

import contextlib
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from agents.common import Bools, Codes, Floats, brief
from hcsa_gym.data.cells import Cells
from hcsa_gym.data.features.features import Prints, fingerprints
from hcsa_gym.data.log import Log
from hcsa_gym.data.table import Table
from hcsa_gym.shell import shell_word

FEWEST_CLUSTERS = 20
_USER = re.compile(
    r"(.*[\W_])?(user|customer|client|visitor|member|account|session|patient|household|cookie|u(?=id))"
    r"[\W_]?(id|no|number|key|code|name|hash)?",
    re.IGNORECASE,
)
_COPY_DEVIATIONS, _CLUSTER_DEVIATIONS, _LEARNING_DEVIATIONS = 6, 4, 6
_MOST_REPEATS, _LEAST_COPIES = 0.9, 0.01  # of the rows
_HARMLESS_DESIGN_EFFECT = 1.3  # an interval that ignores it still covers 91%


class Copies(NamedTuple):
    """Which rows repeat an earlier one, and the words for that."""

    is_copy: Bools
    note: str


def find_copies(log: Log, cells: Cells, dropped: list[int]) -> Copies | None:
    """Find copies, if rows that look alike share their arm more often than independent draws would.

    A dropped id can tell rows apart, or can hide copies, so they are compared with it and without.
    """
    others = [codes for codes in _codes_of(cells, dropped) if codes.max() > len(codes) / 3]  # ids and times
    for more in [others, []] if others else [[]]:
        if not _share_arms_too_often(log, fingerprints(log.table.features, *more)):
            continue
        prints = fingerprints(log.table.features, *more, log.arms, log.rewards)
        is_copy = pd.Series(prints).duplicated().to_numpy()
        if is_copy.any():
            first = is_copy.argmax()
            return Copies(
                is_copy,
                f"{is_copy.sum():,} rows repeat an earlier one, far more than chance explains: "
                f"{cells.location(first)} repeats {cells.location((prints == prints[first]).argmax())}. If "
                "they are copies, remove them: they flatter agents, and shorten the intervals. If a user "
                "keeps one arm over many rows, name the user's column in cluster=.",
            )
    return None


def cluster_hints(log: Log, cells: Cells, candidates: list[int]) -> list[str]:
    """Return a note if rows that seem one user's have alike rewards. ``candidates`` may hold their ids."""
    table, arms, rewards = log.table, log.arms, log.rewards
    residuals = rewards - (np.bincount(arms, rewards) / np.maximum(np.bincount(arms), 1))[arms]
    for index in candidates:
        name = cells.names[index]
        for groups in _codes_of(cells, [index] if _USER.fullmatch(name[:200]) else []):
            if effect := _design_effect(groups, residuals):
                return [_hint(f"the same {brief(name)}", effect, f"give {shell_word(f'cluster={name}')}")]
    groups = pd.factorize(fingerprints(table.features))[0]
    if (effect := _design_effect(groups, residuals)) and _tell_individuals_apart(table, groups, residuals):
        return [_hint("exactly the same features", effect, "give cluster= as the column that names the user")]
    return []


def signs_of_learning(log: Log) -> list[str]:
    """A learning agent grows surer, so its propensities change along the rows."""
    rows, tenth = log.in_order(np.arange(log.table.rows)), log.table.rows // 10
    first, rest = log.propensities[rows[:tenth]], log.propensities[rows[tenth:]]
    relative = (log.propensities * log.rounds.offer_sizes)[rows]  # since a new arm lowers them too
    error = relative.std() / math.sqrt(max(tenth, 1))
    if (
        tenth < 10
        or abs(relative[:tenth].mean() - relative[tenth:].mean()) <= _LEARNING_DEVIATIONS * error + 1e-9
    ):
        return []
    return [
        f"The mean propensity is {first.mean():.3g} in the first tenth of the rows and {rest.mean():.3g} "
        "after. If the logging agent was learning, give adaptive=True (--adaptive), or the intervals may "
        "be too short."
    ]


def _hint(likeness: str, design_effect: float, fix: str) -> str:
    return (
        f"Rows with {likeness} have alike rewards. If they are one user's, they are not independent, and "
        f"intervals should be about {math.sqrt(design_effect):.1f} times as wide: {fix}."
    )


def _codes_of(cells: Cells, indices: list[int]) -> Iterator[Codes]:
    for index in indices:
        with contextlib.suppress(TypeError, NotImplementedError):  # it holds lists
            yield pd.factorize(cells.frame[index], use_na_sentinel=False)[0]


def _share_arms_too_often(log: Log, prints: Prints) -> bool:
    pairs, shared, by_chance = log.pairs_with_one_arm(prints)
    # A copy always shares its arm. A smaller gap is one in the propensities, which the balance check reports.
    are_mostly_copies = shared - by_chance > (pairs - by_chance) / 2
    is_beyond_chance = shared - by_chance > _COPY_DEVIATIONS * math.sqrt(pairs) / 2
    has_enough_pairs = _LEAST_COPIES < pairs / len(prints) <= _MOST_REPEATS
    return bool(are_mostly_copies and is_beyond_chance and has_enough_pairs)


def _design_effect(groups: Codes, residuals: Floats) -> float | None:
    """Return the mean's variance with these clusters over that of independent rows, if that matters."""
    sizes = np.bincount(groups)
    if len(sizes) < FEWEST_CLUSTERS or not residuals.any():
        return None
    residuals = residuals / np.abs(residuals).max()
    sums, squares, fourths = (np.bincount(groups, residuals**power) for power in (1, 2, 4))
    products = (sums**2 - squares).sum()  # of all pairs within a group
    deviation = math.sqrt(max(2 * (squares**2 - fourths).sum(), 0))
    effect = float(1 + products / squares.sum())
    return effect if effect > _HARMLESS_DESIGN_EFFECT and products > _CLUSTER_DEVIATIONS * deviation else None


def _tell_individuals_apart(table: Table, groups: Codes, residuals: Floats) -> bool:
    """Return whether features would not repeat by chance, as a city and an age in years do."""
    features, rng = table.features, np.random.default_rng(0)
    n_groups = int(groups.max()) + 1
    for number in table.encoding.numbers:
        column = features.numbers[:, number.start]
        values = np.unique(column)
        gaps = np.diff(values)
        is_measured = len(values) > 0.8 * n_groups and np.median(gaps) > 3 * gaps.min()  # and lies on no grid
        # A price from a catalogue repeats too, but near prices have near rewards.
        if is_measured and _design_effect(groups, residuals - Polynomial.fit(column, residuals, 5)(column)):
            return True
    mixed = features._replace(numbers=rng.permuted(features.numbers, axis=0))
    return len(pd.unique(fingerprints(mixed))) > 2 * n_groups
