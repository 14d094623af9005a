"""Features for pairs of a user and an item, from some of the ratings."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

from agents.common import Codes, Floats

_PRIOR_RATINGS = 5  # an offset is shrunk towards 0 as if by so many more ratings
_MOST_DENSE_CELLS = 10_000


class Factors(NamedTuple):
    """What some ratings say of each user and each item."""

    user_vectors: Floats
    item_vectors: Floats
    user_offsets: Floats
    item_offsets: Floats
    log_counts: Floats  # of each item's ratings, plus one

    def features(self, users: Codes, items: Codes) -> Floats:
        """Return the features of pairs, for arrays of one shape, along a last axis of length rank + 3."""
        levels = [self.user_offsets[users], self.item_offsets[items], self.log_counts[items]]
        others = np.stack(levels, axis=-1)
        return np.concatenate([self.user_vectors[users] * self.item_vectors[items], others], axis=-1)


def fitted_factors(users: Codes, items: Codes, values: Floats, shape: tuple[int, int], rank: int) -> Factors:
    """Fit offsets for items, then for users, and a truncated SVD of what is left, with 0 for no rating."""
    residuals, counts = values - values.mean(), np.bincount(items, minlength=shape[1])
    item_offsets = np.bincount(items, residuals, shape[1]) / (counts + _PRIOR_RATINGS)
    residuals -= item_offsets[items]
    user_counts = np.bincount(users, minlength=shape[0])
    user_offsets = np.bincount(users, residuals, shape[0]) / (user_counts + _PRIOR_RATINGS)
    residuals -= user_offsets[users]
    left, sizes, right = _truncated_svd(sparse.csr_array((residuals, (users, items)), shape=shape), rank)
    vectors = [np.pad(side * np.sqrt(sizes), [(0, 0), (0, rank - len(sizes))]) for side in (left, right)]
    return Factors(vectors[0], vectors[1], user_offsets, item_offsets, np.log1p(counts))


def _truncated_svd(matrix: sparse.csr_array, rank: int) -> tuple[Floats, Floats, Floats]:
    """Return the largest components first, without those that are 0 but for rounding."""
    if not matrix.count_nonzero():
        return np.zeros((matrix.shape[0], 0)), np.zeros(0), np.zeros((matrix.shape[1], 0))
    if rank >= min(matrix.shape) or matrix.shape[0] * matrix.shape[1] <= _MOST_DENSE_CELLS:
        left, sizes, right = np.linalg.svd(matrix.toarray(), full_matrices=False)
    else:
        left, sizes, right = svds(matrix, rank, v0=np.random.default_rng(0).normal(size=min(matrix.shape)))
    order = np.argsort(-sizes)[:rank]
    order = order[sizes[order] > 1e-6 * sizes.max()]
    return left[:, order], sizes[order], right[order].T
