"""A 64-bit number for each row, which is the same for rows that are the same."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hcsa_gym.data.features.features import Features
from hcsa_gym.data.features.rounds import Rounds

Prints = NDArray[np.uint64]

_ODD = np.uint64(0x9E3779B97F4A7C15)


def fingerprints(features: Features, *more: Any) -> Prints:
    """Of the features and any further columns. Saved policies hold these, so they must never change."""
    prints = np.ones(len(features.numbers), np.uint64)
    for column in (*features.numbers.T, *features.ones.T, *more):
        # Single precision, so that a file's last digits do not matter. Adding 0 turns -0 into 0.
        bits = (np.clip(column, -1e38, 1e38).astype(np.float32) + np.float32(0)).view(np.uint32)
        prints = (prints ^ bits) * _ODD
        prints ^= prints >> np.uint64(29)
    return prints * _ODD


def round_fingerprints(rounds: Rounds, arms: Any, rewards: Any) -> Prints:
    """Of rounds that were played. An arm that is only a position counts by its features."""
    return fingerprints(rounds.features, *rounds.identifying_columns(arms), rewards)
