"""The lasso with an intercept, by coordinate descent on running sums. A round's cost does not grow."""

import math

import numpy as np

from agents._core.algebra import dot
from agents._core.state import NewArms
from agents.common import Floats, Ints, kernel, require_memory, setting
from agents.models.protocol import RewardModel

_FEWEST_ROWS = 6  # for a fit, as in the code of both papers
_TOLERANCE = 1e-7  # of the rewards' deviation, on what a sweep changes in the predictions
_SWEEPS_A_ROW, _MOST_SWEEPS = 100, 10_000


class Lasso(RewardModel):
    r"""A regression whose penalty sets most coefficients to 0, from Oh, Iyengar and Zeevi (2021).

    Fit: In each block with $t$ rows, it minimises $\sum (y - c - x \cdot \theta)^2 / (2 t) + L |\theta|_1$,
        where $c$ is an intercept and $L = 2 \sigma \sqrt{(4 \log t + 2 \log d) / t}$.
    """

    sigma: float = setting(0.2, "size of the penalty; theory wants the noise's deviation", at_least=0)

    attributes_in_file = ["counts", "centres", "scatter", "coef"]

    def setup(self) -> None:
        learners, blocks, size = self.learners, self.blocks, self.dim + 1
        floats = learners * blocks * size**2
        require_memory(floats, "The lasso's sums", "Use fewer features, arms or learners.")
        self.centres = np.zeros((learners, blocks, size))  # the means of (x, y)
        self.scatter = np.zeros((learners, blocks, size, size))  # the sums of their products around those
        self.counts = np.zeros((learners, blocks))
        self.coef = np.zeros((learners, blocks, self.dim))
        self._scratch = np.zeros(size)

    def penalty_terms(self) -> tuple[float, float]:
        """Return a and b, for the penalty L = sqrt((a log t + b log dim) / t)."""
        return 16 * self.sigma**2, 8 * self.sigma**2

    def learn(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        _add_rows(self.counts, self.centres, self.scatter, contexts, blocks, rewards, weights, self._scratch)
        _descend(self.counts, self.scatter, blocks, weights, self.penalty_terms(), self.coef, self._scratch)

    def row_means(self, contexts: Floats) -> Floats:
        means = np.empty((self.learners, self.blocks, contexts.shape[1]))
        _means(self.centres, self.coef, contexts, means)
        return means

    def means(self, contexts: Floats) -> Floats:
        """Predict one round, with no check of the answer, which would take longer than the answer does."""
        return self.row_means(self.blueprint.inputs.contexts(contexts)).reshape(self.learners, -1)

    def start_new_arms(self, new_arms: NewArms) -> None:
        for array in (self.coef, self.centres):
            array[0, new_arms.blocks] = array[0, new_arms.best_block]

    def logged_scalars(self) -> dict[str, Ints]:
        return {"nonzero_coefficients": np.count_nonzero(self.coef, axis=(1, 2))}


@kernel
def _add_rows(
    counts: Floats, centres: Floats, scatter: Floats,
    contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats, gap: Floats,
) -> None:  # fmt: skip
    """Add rows to the sums by Welford's update, which loses no digits to a large mean."""
    dim = contexts.shape[2]
    for n, row in np.ndindex(blocks.shape):
        block, weight = blocks[n, row], weights[n, row]
        if weight == 0:
            continue
        centre, products = centres[n, block], scatter[n, block]
        counts[n, block] += weight
        share = weight / counts[n, block]
        for i in range(dim + 1):
            gap[i] = (contexts[n, row, i] if i < dim else rewards[n, row]) - centre[i]
            centre[i] += share * gap[i]
        for i in range(dim + 1):
            factor = weight * (1 - share) * gap[i]
            for j in range(dim + 1):
                products[i, j] += factor * gap[j]


@kernel
def _means(centres: Floats, coef: Floats, contexts: Floats, means: Floats) -> None:
    dim = coef.shape[2]
    for n, block in np.ndindex(coef.shape[:2]):
        intercept = centres[n, block, dim] - dot(coef[n, block], centres[n, block], dim)
        for row in range(contexts.shape[1]):
            means[n, block, row] = intercept + dot(coef[n, block], contexts[n, row], dim)


@kernel
def _descend(
    counts: Floats, scatter: Floats, blocks: Ints, weights: Floats,
    penalty_terms: tuple[float, float], coef: Floats, slope: Floats,
) -> None:  # fmt: skip
    """Refit blocks with new rows from their last solution. ``slope`` is the features times the errors."""
    dim, (a, b) = coef.shape[2], penalty_terms
    for n, block in np.ndindex(counts.shape):
        t, new_rows = counts[n, block], 0
        for row in range(blocks.shape[1]):
            if blocks[n, row] == block and weights[n, row] > 0:
                new_rows += 1
        if t < _FEWEST_ROWS or not new_rows:
            continue
        products, theta = scatter[n, block], coef[n, block]
        threshold = t * math.sqrt((a * math.log(t) + b * math.log(dim)) / t)
        for j in range(dim):
            slope[j] = products[dim, j]
        for i in range(dim):
            if theta[i] != 0:
                for j in range(dim):
                    slope[j] -= theta[i] * products[i, j]
        for _ in range(min(_SWEEPS_A_ROW * new_rows, _MOST_SWEEPS)):
            largest = 0.0
            for i in range(dim):
                if products[i, i] <= 0:  # a constant, which the intercept covers
                    continue
                pull = slope[i] + products[i, i] * theta[i]
                change = math.copysign(max(abs(pull) - threshold, 0.0), pull) / products[i, i] - theta[i]
                if change != 0:
                    theta[i] += change
                    largest = max(largest, change**2 * products[i, i])
                    for j in range(dim):
                        slope[j] -= change * products[i, j]
            if largest <= _TOLERANCE**2 * products[dim, dim]:
                break
