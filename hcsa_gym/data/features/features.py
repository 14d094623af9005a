"""The contexts of a table, kept compact: one-hot vectors are built only for the rows being played."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.common import Codes, Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array  # slow to import

_FLOATS_A_CHUNK = 2**20
Prints = NDArray[np.uint64]

_ODD = np.uint64(0x9E3779B97F4A7C15)


class Features(NamedTuple):
    """Rows under an ``Encoding``."""

    numbers: Floats
    ones: NDArray[np.int32]  # for each row and categorical column, the index of its 1
    dim: int
    # For a trained agent: each categorical column's features that it has learned. A row in none of them gets
    # their average, since with only zeros it would lose the share of the rewards' level that they carry.
    learned_levels: tuple[Ints, ...] = ()

    def bound(self) -> float:
        """Return a bound on the size of any entry of a context."""
        return float(max(self.numbers.max(initial=1), -self.numbers.min(initial=0)))

    def subset(self, rows: Codes) -> "Features":
        return self._replace(numbers=self.numbers[rows], ones=self.ones[rows])

    def sparse_contexts(self, rows: Codes) -> "csr_array":
        """Return the contexts as a SciPy array, whose size does not grow with the categories."""
        from scipy.sparse import csr_array

        numbers, ones = self.numbers[rows], self.ones[rows]
        intercept = np.full((len(rows), 1), self.dim - 1)
        values = np.hstack([numbers, ones != intercept, np.ones(intercept.shape)])
        columns = np.hstack([np.broadcast_to(np.arange(numbers.shape[1]), numbers.shape), ones, intercept])
        starts = np.arange(len(rows) + 1) * values.shape[1]
        return csr_array((values.ravel(), columns.ravel(), starts), shape=(len(rows), self.dim))

    def contexts(self, rows: Codes) -> Floats:
        out = np.zeros((len(rows), self.dim))
        out[:, : self.numbers.shape[1]] = self.numbers[rows]
        out[np.arange(len(rows))[:, None], self.ones[rows]] = 1
        out[:, -1] = 1
        for levels in filter(len, self.learned_levels):
            is_new = ~out[:, levels].any(axis=1)
            out[np.ix_(is_new, levels)] = 1 / len(levels)
        return out


def chunks(rows: Codes, width: int) -> Iterator[Codes]:
    """Split rows into pieces so small that an array with ``width`` numbers for each stays in the cache."""
    length = max(1, _FLOATS_A_CHUNK // width)
    return (rows[start : start + length] for start in range(0, len(rows), length))


def chosen_crosses(shared: Features, own: Features, most: int, notes: list[str]) -> list[tuple[int, int]]:
    """Return all products of a round's features with an arm's, or else those that vary the most.

    So numbers come first, and then the more even categories. Among equals, earlier columns come first, and
    each gets its turn. No reward has a part in the choice.
    """
    of_round, of_arm = _variances(shared), _variances(own)
    first, second = np.flatnonzero(of_round), np.flatnonzero(of_arm)
    variances = np.outer(of_round[first], of_arm[second]).round(6)
    turns = [np.arange(len(side)) / max(len(side), 1) for side in (first, second)]
    ranks = np.maximum.outer(*turns)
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
    """Return the variance of each feature but the intercept."""
    shares = np.bincount(features.ones.ravel(), minlength=features.dim) / len(features.numbers)
    variances: Floats = shares * (1 - shares)
    variances[: features.numbers.shape[1]] = [column.var() for column in features.numbers.T]
    return variances[:-1]


def fingerprints(features: Features, *more: np.ndarray) -> Prints:
    """Return a 64-bit number for each row. Saved policies hold these, so they must never change."""
    prints = np.ones(len(features.numbers), np.uint64)
    for column in (*features.numbers.T, *features.ones.T, *more):
        # Single precision, so that a file's last digits do not matter. Adding 0 turns -0 into 0.
        bits = (np.clip(column, -1e38, 1e38).astype(np.float32) + np.float32(0)).view(np.uint32)
        prints = (prints ^ bits) * _ODD
        prints ^= prints >> np.uint64(29)
    return prints * _ODD
