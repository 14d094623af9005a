"""A forest of extremely randomised trees for each block."""

import math

import numpy as np

from agents._core.inputs import locate
from agents._core.random import generator_for
from agents._core.simd import LANES
from agents._core.state import Arrays
from agents.common import Bools, Cost, Floats, Ints, Layout, kernel, require_memory, setting
from agents.models.history import BLOCK, CONTEXT, WEIGHT, History
from agents.models.protocol import RewardModel
from agents.models.trees import LEAF, UNIFORMS, Growth, Trees, add_importances, insert, mean_of_trees, regrow

_RANDOM_STREAM = 7
_GROWTH = 1.5  # of the rows, before the trees are grown anew
_FIRST_ROWS = 256
_KEPT_WHEN_FULL = 0.75
_FLOATS_A_ROW_AND_TREE = 6.5  # two nodes and a link


class Forest(RewardModel):
    r"""The mean of extremely randomised trees, from Geurts, Ernst and Wehenkel (2006).

    Fit: A new row goes into its leaves at once, and splits those with which it disagrees. Whenever the rows
        have grown by half, all trees are grown anew. Beyond ``max_rows``, the oldest quarter is dropped. The
        trees follow from the rows and the seed, so only those are saved.
    Width: $\sqrt{1 / (1 + n) + B^{-2} \sum 1 / (1 + m)}$, for a block of $n$ rows and $B$ trees whose leaves
        hold $m$ rows. It is a rough measure of how little has been seen, and no confidence bound.
    """

    trees: int = setting(32, "for each arm, or in all if the arms share a model", at_least=1)
    split_features: int | None = setting(
        None, "those that a split tries; by default a quarter, or 2 sqrt(dim)", kind=int, at_least=1
    )
    min_split: float = setting(2.0, "rows that a leaf needs to be split; raise it under noise", at_least=0)
    max_rows: int = setting(20_000, "the latest rows that it keeps, at most", at_least=4)

    provides = ("means", "widths")
    remembers_rows = True
    attributes_in_file = ["history", "block_weights", "grown_rows", "is_resting"]

    def setup(self) -> None:
        self.history = History(self.learners, self.dim)
        self.block_weights = np.zeros((self.learners, self.blocks))  # of the rows in the history
        self.grown_rows = np.zeros(self.learners, np.int64)  # its length when the trees were last grown anew
        self.is_resting = np.zeros(self.learners, np.bool_)  # such a learner only collects rows
        count = UNIFORMS + self.dim + LANES
        floats = self.learners * (count + _FIRST_ROWS * self.dim)
        require_memory(floats, "The forest", "Use fewer features or learners.")
        generators = [generator_for(seed, _RANDOM_STREAM) for seed in self.blueprint.seeds]
        self._uniforms = np.array([generator.random(count) for generator in generators])
        self._allocate(0)
        self._nodes[0][:] = LEAF
        self._leaves = np.zeros((2, self.trees), np.int64)

    def learn(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        first_new_row = self.history.length
        self.history.append(contexts, blocks, rewards, weights)
        if self.history.length > self.max_rows:
            self.history.keep_latest(math.ceil(_KEPT_WHEN_FULL * self.max_rows))
            self.grown_rows[:] = self.block_weights[:] = first_new_row = 0
        _count(self.history.buffer, first_new_row, self.history.length, self.block_weights)
        if not self.is_everyone_resting():
            self._grow(first_new_row, self.history.length, self.is_resting)

    def catch_up(self) -> None:
        self.grown_rows[self.grown_rows < self.history.length] = 0
        self._grow(self.history.length, self.history.length, self.is_resting)

    def row_means(self, contexts: Floats) -> Floats:
        return self._means_and_widths(contexts)[0]

    def row_widths(self, contexts: Floats) -> Floats:
        return self._means_and_widths(contexts)[1]

    def cost(self, layout: Layout) -> Cost:
        rows = min(layout.expected_rounds, self.max_rows)
        microseconds = self.trees * (0.6 + 0.02 * layout.dim + 0.05 * (layout.n_arms or 1))
        return Cost(microseconds, round(rows * (CONTEXT + layout.dim + _FLOATS_A_ROW_AND_TREE * self.trees)))

    def restore_arrays(self, arrays: Arrays) -> None:
        super().restore_arrays(arrays)
        rows, length = self.history.rows, self.history.length
        if not np.isfinite(rows).all() or not np.isin(rows[..., BLOCK], range(self.blocks)).all():
            raise ValueError("the forest's rows are out of range")
        for learner, grown_rows in enumerate(self.grown_rows.tolist()):
            if not 0 <= grown_rows <= length or (grown_rows == 0 < length and not self.is_resting[learner]):
                raise ValueError("the forest's count of rows is out of range")
            if not self.is_resting[learner]:
                others = np.arange(self.learners) != learner
                self.grown_rows[learner] = 0
                self._grow(0, grown_rows, others)
                self._grow(grown_rows, length, others)

    # What the ensemble needs.

    def is_everyone_resting(self) -> bool:
        return 0 not in self.is_resting.tobytes()  # a tenth of the time of all()

    def regrow(self, learner: int) -> None:
        """Wake a learner, and grow its trees anew. The weights of its rows may have been changed."""
        rows = self.history.rows[learner]
        self.block_weights[learner] = np.bincount(rows[:, BLOCK].astype(int), rows[:, WEIGHT], self.blocks)
        self.is_resting[learner] = False
        self.grown_rows[learner] = 0
        self._grow(self.history.length, self.history.length, self.is_resting)

    def add_means(self, scores: Floats, contexts: Floats, shares: Floats, baseline: Floats) -> None:
        """Add to each tried arm's score a share of its mean less a baseline."""
        _add_means(self._nodes, self.block_weights, contexts, shares, baseline, self._leaves, scores)

    def predict_played(self, contexts: Floats, blocks: Ints, baseline: Floats, out: Floats) -> None:
        """Write the mean less a baseline, for one row and block of each learner that is awake."""
        played = (contexts, blocks)
        _predict_played(self._nodes, self.block_weights, self.is_resting, played, baseline, self._leaves, out)

    def importances(self, learner: int) -> Floats:
        """Return each feature's share in how far all the splits lower the squared error."""
        links, values, weights, _, sizes = (array[learner] for array in self._nodes)
        falls = np.zeros(self.dim)
        add_importances(links, values, weights, sizes, np.empty((2, sizes.max())), falls)
        return falls / falls.sum() if falls.any() else np.full(self.dim, 1 / self.dim)

    def _grow(self, first_new_row: int, length: int, is_skipped: Bools) -> None:
        """Put the latest of the first ``length`` rows into the trees, or grow those anew that are due."""
        if length > self._capacity:
            self._enlarge(min(2 * length + _FIRST_ROWS, self.max_rows))
        span = (first_new_row, length, self.blocks)
        _grow(self._nodes, self.history.buffer, span, self.grown_rows, is_skipped, self._growth, self._leaves)

    def _enlarge(self, rows: int) -> None:
        links, values, weights, earlier, sizes = self._nodes
        used = np.s_[:, :, : sizes.max()]  # memory that is never written costs nothing
        self._allocate(rows)
        self._nodes[0][used] = links[used]
        self._nodes[1][used] = values[used]
        self._nodes[2][used] = weights[used]
        self._nodes[3][:, :, : earlier.shape[2]] = earlier
        self._nodes[4][:] = sizes

    def _allocate(self, rows: int) -> None:
        shape = (self.learners, self.trees)
        floats = math.prod(shape) * (3 * self.blocks + _FLOATS_A_ROW_AND_TREE * rows)
        require_memory(round(floats), "The forest", "Use fewer trees, max_rows or learners.")
        nodes = (*shape, self.blocks + 2 * rows)
        links, earlier = np.zeros((*nodes, 2), np.int32), np.zeros((*shape, rows), np.int32)
        self._nodes: Trees = (links, np.zeros(nodes), np.zeros(nodes), earlier, np.full(shape, self.blocks))
        spaces = np.zeros(rows, np.int64), np.zeros((rows + 2, 3), np.int64), np.zeros((2, LANES))
        tries = min(self.split_features or round(max(2 * math.sqrt(self.dim), self.dim / 4)), self.dim)
        self._growth: Growth = (self._uniforms, tries, float(self.min_split), *spaces)
        self._capacity = rows

    def _means_and_widths(self, contexts: Floats) -> tuple[Floats, Floats]:
        contexts = self.blueprint.inputs.by_learner("contexts", contexts, np.shape(contexts)[1], self.dim)
        means, widths = np.empty((2, self.learners, self.blocks, contexts.shape[1]))
        _means_and_widths(self._nodes, self.block_weights, contexts, self._leaves, means, widths)
        return means, widths


@kernel
def _count(history: Floats, first_new_row: int, length: int, block_weights: Floats) -> None:
    for n in range(len(history)):
        for row in range(first_new_row, length):
            block_weights[n, int(history[n, row, BLOCK])] += history[n, row, WEIGHT]


@kernel
def _grow(
    nodes: Trees, history: Floats, span: tuple[int, int, int], grown_rows: Ints, is_skipped: Bools,
    growth: Growth, leaves: Ints,
) -> None:  # fmt: skip
    links, values, weights, earlier, sizes = nodes
    first_new_row, length, blocks = span
    uniforms, tries, least_weight, order, pending, scratch = growth
    for n in range(len(history)):
        if is_skipped[n]:
            continue
        trees, rows = (links[n], values[n], weights[n], earlier[n], sizes[n]), history[n][:length]
        learners_growth = (uniforms[n], tries, least_weight, order, pending, scratch)
        if length >= _GROWTH * grown_rows[n]:
            regrow(trees, rows, blocks, learners_growth)
            grown_rows[n] = length
            continue
        for row in range(first_new_row, length):
            if rows[row, WEIGHT] > 0:
                insert(trees, rows, row, learners_growth, leaves)


@kernel
def _means_and_widths(
    nodes: Trees, block_weights: Floats, contexts: Floats, leaves: Ints, means: Floats, widths: Floats
) -> None:
    links, values, weights, _, _ = nodes
    for n, block, row in np.ndindex(means.shape):
        means[n, block, row] = mean_of_trees(links[n], values[n], block, contexts[n, row], leaves)
        variance = 1 / (1 + block_weights[n, block])
        for tree, leaf in enumerate(leaves[0]):
            variance += 1 / (1 + weights[n, tree, leaf]) / leaves.shape[1] ** 2
        widths[n, block, row] = math.sqrt(variance)


@kernel
def _add_means(
    nodes: Trees, block_weights: Floats, contexts: Floats, shares: Floats, baseline: Floats,
    leaves: Ints, scores: Floats,
) -> None:  # fmt: skip
    for n, arm in np.ndindex(scores.shape):
        block, row = locate(arm, block_weights.shape[1])
        if shares[n] and block_weights[n, block]:
            mean = mean_of_trees(nodes[0][n], nodes[1][n], block, contexts[n, row], leaves)
            scores[n, arm] += shares[n] * (mean - baseline[n])


@kernel
def _predict_played(
    nodes: Trees, block_weights: Floats, is_resting: Bools, played: tuple[Floats, Ints], baseline: Floats,
    leaves: Ints, out: Floats,
) -> None:  # fmt: skip
    contexts, blocks = played
    for n, block in enumerate(blocks):
        if block_weights[n, block] and not is_resting[n]:
            out[n] = mean_of_trees(nodes[0][n], nodes[1][n], block, contexts[n, 0], leaves) - baseline[n]
