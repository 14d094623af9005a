"""Regression from running sums, for matrices that change by more than one rank a round."""

import math

import numpy as np

from agents._core.algebra import absorb_weighted, add_outer, colour, factor, whiten
from agents._core.simd import LANES, aligned_zeros, load, store
from agents._core.state import NewArms
from agents.common import Floats, inlined, kernel
from agents.models.linear import LinearModel

_ALL = slice(None)
_ROWS_IN_CACHE = 64
_ROWS_WORTH_A_FACTORING = 8  # below dim / 8 rows, rank-one updates are quicker


class Gram(LinearModel):
    """Sums G of x x' and b of x y. ``solve`` sets A = G + penalty I and r = A^-1 b."""

    attributes_in_file = ["gram", "moment"]

    def setup(self) -> None:
        super().setup()
        self.gram = aligned_zeros(*self.root.shape)
        self.moment = aligned_zeros(*self.coef.shape)

    def add(self, contexts: Floats, weights: Floats, targets: Floats) -> None:
        """Add weight x x' to G and target x to b, for every arm of a checked round."""
        _add(self.gram, self.moment, contexts, weights, targets)

    def start_new_arms(self, new_arms: NewArms) -> None:
        """Give them the b under which the penalty pulls towards that arm's r, which is that arm's b - G r."""
        super().start_new_arms(new_arms)
        best = (0, new_arms.best_block)
        gram = np.triu(self.gram[best]) + np.triu(self.gram[best], 1).T  # only that half is kept
        self.moment[0, new_arms.blocks] = self.moment[best] - gram @ self.coef[best]

    def fade(self, discount: float) -> None:
        """Multiply the sums by ``discount``."""
        if discount < 1:
            self.gram *= discount
            self.moment *= discount

    def solve(self, penalty: float | Floats, some: slice = _ALL) -> None:
        """Refit all learners or some, with one penalty for all of them or one each."""
        gram, moment, root, coef = self.gram[some], self.moment[some], self.root[some], self.coef[some]
        _solve(gram, moment, np.full(len(gram), penalty, np.float64), self.dim, self.scratch, root, coef)


@kernel
def _add(gram: Floats, moment: Floats, contexts: Floats, weights: Floats, targets: Floats) -> None:
    learners, rows, dim = contexts.shape
    for n in range(learners):
        for block in range(gram.shape[1]):
            first, last = rows, -1
            for row in range(rows):
                if weights[n, block + row] != 0:
                    first, last = min(first, row), row
                if targets[n, block + row] != 0:
                    for i in range(dim):
                        moment[n, block, i] += targets[n, block + row] * contexts[n, row, i]
            if last >= 0:
                add_outer(gram[n, block], contexts[n][first : last + 1], weights[n, block + first :])


@kernel
def _solve(
    gram: Floats, moment: Floats, penalties: Floats, dim: int, scratch: Floats, root: Floats, coef: Floats
) -> None:
    for n in range(len(gram)):
        for block in range(gram.shape[1]):
            # Sums over all offered arms are the same in every block, unless masks tell them apart.
            if block and _is_equal(gram[n, block], gram[n, block - 1]):
                for row in range(dim):
                    for i in range(0, row + 1, LANES):
                        store(root[n, block], (row, i), load(root[n, block - 1], (row, i)))
            else:
                factor(gram[n, block], penalties[n], dim, scratch, root[n, block])
            whiten(root[n, block], moment[n, block], dim, scratch[0])
            coef[n, block, :] = 0.0
            colour(root[n, block], scratch[0], dim, 1.0, coef[n, block], coef[n, block])


@kernel
def fit_rows(
    contexts: Floats, rewards: Floats, weights: Floats, penalty: float,
    sums: tuple[Floats, Floats], fit: tuple[Floats, Floats], scratch: Floats,
) -> None:  # fmt: skip
    """Set one block's sums (G, b), and its root and coefficients, to those of some rows."""
    (gram, moment), (root, coef), (count, dim) = sums, fit, contexts.shape
    gram[:], moment[:], coef[:] = 0.0, 0.0, 0.0
    for first in range(0, count, _ROWS_IN_CACHE):
        add_outer(gram, contexts[first : first + _ROWS_IN_CACHE], weights[first:])
    for row in range(count):
        for i in range(dim):
            moment[i] += weights[row] * rewards[row] * contexts[row, i]
    if count > dim / _ROWS_WORTH_A_FACTORING:
        factor(gram, penalty, dim, scratch, root)
        whiten(root, moment, dim, scratch[0])
        colour(root, scratch[0], dim, 1.0, coef, coef)
        return
    for i in range(dim):
        root[i, :i], root[i, i] = 0.0, 1 / math.sqrt(penalty)
    for row in range(count):
        absorb_weighted(root, coef, contexts[row], rewards[row], weights[row], scratch)


@inlined
def _is_equal(first: Floats, second: Floats) -> bool:
    for row in range(len(first)):
        for i in range(row, len(first)):
            if first[row, i] != second[row, i]:
                return False
    return True
