"""The contexts of a table, kept compact: one-hot vectors are built only for the rows being played."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.common import Codes, Floats, Ints

_FLOATS_A_CHUNK = 2**20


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

    def sparse_contexts(self, rows: Codes) -> Any:
        """As a SciPy array, whose size does not grow with the categories."""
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
    """Pieces small enough that an array with ``width`` numbers for each row stays in the cache."""
    length = max(1, _FLOATS_A_CHUNK // width)
    return (rows[start : start + length] for start in range(0, len(rows), length))
