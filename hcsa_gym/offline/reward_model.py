"""The doubly robust estimator's guess at each arm's reward: a ridge for each arm, fitted on other folds.

The agents' core learns one round at a time. Sums over a million rows at once are a thousand times quicker.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from agents.common import require_memory
from hcsa_gym.tables.log import Log
from hcsa_gym.trace import Floats

_FLOATS_A_CHUNK = 2**20
_PENALTIES = np.geomspace(1e-2, 1e8, 21)


def chunks(rows: Any, width: int) -> Iterator[Any]:
    """Pieces small enough that an array with ``width`` numbers for each row stays in the cache."""
    length = max(1, _FLOATS_A_CHUNK // width)
    return (rows[start : start + length] for start in range(0, len(rows), length))


def cross_fitted(log: Log, rewards: Floats, folds: list[Any]) -> Floats:
    """Coefficients of shape (folds, dim, arms). Each fold's come from the others' rows alone."""
    dim = log.table.features.dim
    require_memory(len(folds) * (dim + 1) * (3 * dim + log.n_arms), "The reward model", "Drop some columns.")
    coefficients = np.zeros((len(folds), dim, log.n_arms))
    centres = [(rewards.sum() - rewards[rows].sum()) / (len(rewards) - len(rows)) for rows in folds]
    for arm in range(log.n_arms):
        sums = np.array([_sums(log, rewards, rows[log.arms[rows] == arm]) for rows in folds])
        for fold, centre in enumerate(centres):
            coefficients[fold, :, arm] = _ridge(np.delete(sums, fold, axis=0).sum(axis=0), centre)
    return coefficients


def _sums(log: Log, rewards: Floats, rows: Any) -> Floats:
    """Of z z', where z is a context followed by its reward."""
    features = log.table.features
    sums = np.zeros((features.dim + 1, features.dim + 1))
    for own in chunks(rows, features.dim):
        joined = np.column_stack([features.contexts(own), rewards[own]])
        sums += joined.T @ joined
    return sums


def _ridge(sums: Floats, centre: float) -> Floats:
    """Shrunk towards ``centre``, by the penalty with the least generalised cross-validation error."""
    gram, rows = sums[:-1, :-1], sums[-2, -2]  # the last feature is the intercept
    moment = sums[:-1, -1] - centre * gram[-1]
    squares = sums[-1, -1] - 2 * centre * sums[-2, -1] + centre**2 * rows
    spectrum, directions = np.linalg.eigh(gram)
    along, inverses = directions.T @ moment, 1 / (spectrum.clip(0) + _PENALTIES[:, None])
    residuals = squares - (along**2 * inverses * (2 - spectrum * inverses)).sum(axis=1)
    # Each fitted direction is charged more than once, since a few rows with rare clicks overfit easily.
    spare = rows - 1.4 * (spectrum * inverses).sum(axis=1)
    errors = np.where(spare > 0, residuals / np.maximum(spare, 1e-9) ** 2, np.inf)
    coefficients: Floats = directions @ (along * inverses[errors.argmin() if spare.max() > 0 else -1])
    coefficients[-1] += centre
    return coefficients
