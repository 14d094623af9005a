"""The types of arrays, and two small functions on them, for both packages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Codes = NDArray[np.integer[Any]]  # indices or category codes, of any width


def one_hot(arms: Codes, n_arms: int) -> Floats:
    """Return a row for each of the arms given, with 1 at that arm."""
    return (np.arange(n_arms) == arms[:, None]).astype(np.float64)


def resampled_counts(weights: Floats, rng: np.random.Generator) -> Ints:
    """Return how often to take each row in a systematic resample of the weights' effective size."""
    expected = weights * weights.sum() / (weights @ weights)
    return np.diff(np.floor(expected.cumsum() + rng.random()), prepend=0).astype(np.int64)
