"""Chooses the products of a round's features with an arm's. It looks at no reward."""

import numpy as np

from agents.common import Floats
from hcsa_gym.data.features.features import Features


def chosen_crosses(shared: Features, own: Features, most: int, notes: list[str]) -> list[tuple[int, int]]:
    """All, or else those that vary the most: so numbers come first, and then the more even categories.

    Among equals, earlier columns come first, and each gets its turn.
    """
    of_round, of_arm = _variances(shared), _variances(own)
    first, second = np.flatnonzero(of_round), np.flatnonzero(of_arm)
    variances = np.outer(of_round[first], of_arm[second]).round(6)
    ranks = np.maximum.outer(
        np.arange(len(first)) / max(len(first), 1), np.arange(len(second)) / max(len(second), 1)
    )
    kept = np.sort(np.lexsort((ranks.ravel(), -variances.ravel()))[:most])
    if 0 < most < variances.size:
        notes.append(
            f"Of the {variances.size:,} products of a round's features with an arm's, the {most:,} that "
            "vary the most were kept. Raise max_crosses= for more, which slows the agents, or drop some "
            "columns."
        )
    rows, columns = np.divmod(kept, max(len(second), 1))
    return list(zip(first[rows].tolist(), second[columns].tolist(), strict=True))


def _variances(features: Features) -> Floats:
    """Of each feature but the intercept."""
    shares = np.bincount(features.ones.ravel(), minlength=features.dim) / len(features.numbers)
    variances: Floats = shares * (1 - shares)
    variances[: features.numbers.shape[1]] = [column.var() for column in features.numbers.T]
    return variances[:-1]
