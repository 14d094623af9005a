"""Whether the columns of ``items=`` describe the items, since an agent knows an item by nothing else."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from agents.common import Codes, Floats
from hcsa_gym.data.log import Log

_MOST_ROWS, _FEWEST_ROWS, _MOST_ENTRIES = 200_000, 2000, 20_000_000
_ROWS_FOR_THE_SPREAD, _MOST_ROUND_FEATURES = 200, 50
_ROWS_AT_ONCE = 1000
_DEVIATIONS = 6
_LEAST_SHARE = 0.2  # of the variance among the items. Missing that much costs about a tenth of the gain


def refuse_equal_items(log: Log) -> None:
    """Refuse to train an agent on items that it could not tell apart."""
    if log.catalogue is None:
        return
    items = log.catalogue.features_of(log.table.names)
    if not np.ptp(items.numbers, axis=0).any() and not np.ptp(items.ones, axis=0).any():
        raise ValueError(
            "In items=, all the log's items have the same features, so no agent could tell them apart. Add "
            f"a column in which they differ, give categorical={log.catalogue.key_column}, or leave "
            "items= out."
        )


def notes_on_item_effects(
    log: Log, with_crosses: bool, estimate: Callable[[Floats], ArrayLike] | None = None
) -> list[str]:
    """Return a note if the items' rewards clearly differ in ways that a line and any fitted agent miss."""
    rounds, catalogue = log.rounds, log.catalogue
    if catalogue is None:
        return []
    if catalogue.key_column in catalogue.encoding.column_names:
        return []
    count = np.clip(_MOST_ENTRIES // rounds.dim, _FEWEST_ROWS, _MOST_ROWS)
    rows = np.random.default_rng(0).permutation(len(rounds))[:count]
    played, rewards = rounds.played(rows, log.arms[rows]), log.rewards[rows] - log.rewards[rows].mean()
    coefficients = np.linalg.solve(played.T @ played + np.eye(rounds.dim), played.T @ rewards)
    missed = _missed_variance(rewards - played @ coefficients, log, rows, with_crosses)
    explained = rounds.linear_values(rows[:_ROWS_FOR_THE_SPREAD], coefficients[:, None]).var(axis=1).mean()
    total = missed + explained
    if missed > _LEAST_SHARE * total and estimate:
        blocks = np.array_split(played, len(played) // _ROWS_AT_ONCE + 1)
        errors = rewards - np.concatenate([estimate(block) for block in blocks], axis=None)
        missed = min(missed, _missed_variance(errors - errors.mean(), log, rows, with_crosses))
    if missed <= _LEAST_SHARE * total:
        return []
    model = "the agent" if estimate else "a linear model"
    return [
        f"From the columns of items=, {model} misses about {missed / total:.0%} of how the items' rewards "
        f"differ, so choices may be poor. Give categorical={catalogue.key_column} to let each item have an "
        "effect of its own too."
    ]


def _missed_variance(errors: Floats, log: Log, rows: Codes, with_crosses: bool) -> float:
    """Return how much of a model's errors is due to the items, alone or crossed with the rounds."""
    missed = _clear_variance(errors[:, None], log.arms[rows])
    if with_crosses:
        missed += _clear_variance(errors[:, None] * _round_features(log, rows), log.arms[rows])
    return missed


def _round_features(log: Log, rows: Codes) -> Floats:
    """Return the rounds' first features that vary, standardised."""
    features = log.rounds.features.sparse_contexts(rows)[:, :_MOST_ROUND_FEATURES].toarray()
    features = features[:, np.ptp(features, axis=0) > 0]
    standardised: Floats = (features - features.mean(axis=0)) / features.std(axis=0)
    return standardised


def _clear_variance(values: Floats, arms: Codes) -> float:
    """Estimate the variance of the arms' means, summed over the columns. It is 0 unless it is clearly more.

    The estimate sums the products of different rows of one arm, so noise of any size adds nothing to it.
    """
    by_arm = sparse.csr_array((np.ones(len(arms)), (arms, np.arange(len(arms)))))
    counts = np.maximum(by_arm.sum(axis=1), 1)[:, None]
    sums, squares, fourth_powers = (by_arm @ values**power for power in (1, 2, 4))
    total = ((sums**2 - squares) / counts).sum()
    variance = 2 * ((squares**2 - fourth_powers) / counts**2).sum()
    is_clear = total > _DEVIATIONS * np.sqrt(max(variance, 0))
    return float(total / len(arms)) if is_clear else 0.0
