"""A forest of extremely randomised trees for each block."""

import math

import numpy as np

from agents._core.inputs import locate
from agents._core.random import generator_for
from agents._core.simd import LANES
from agents._core.state import Arrays
from agents.common import Bools, Cost, Floats, Ints, Layout, kernel, require_memory, setting
from agents.models.forest_rows import ARM, WEIGHT, ForestRows
from agents.models.protocol import RewardModel
from agents.models.trees import LEAF, UNIFORMS, Growth, Trees, add_importances, insert, mean_of_trees, regrow

_RANDOM_STREAM = 7
_GROWTH = 1.5  # of the rows, before the trees are grown anew
_FIRST_ROWS = 256
_FLOATS_A_ROW_AND_TREE = 6.5  # two nodes and a link


class Forest(RewardModel):
    r"""The mean of extremely randomised trees, from Geurts, Ernst and Wehenkel (2006).

    Fit: A new row goes into its leaves at once, and splits those with which it disagrees. Whenever the rows
        have grown by half, all trees are grown anew. A table's row is stored once, for all its arms. Beyond
        ``max_rows``, the oldest quarter is dropped, except for the latest rows of each arm that has its own
        trees. The trees follow from the rows and the seed, so only those are saved.
    Width: $\sqrt{1 / (1 + n) + B^{-2} \sum 1 / (1 + m)}$, for a block of $n$ rows and $B$ trees whose leaves
        hold $m$ rows. It is a rough measure of how little has been seen, and no confidence bound.
    """

    trees: int = setting(32, "for each arm, or in all if the arms share a model", at_least=1)
    split_features: int | None = setting(
        None, "those that a split tries; by default a quarter, or 2 sqrt(dim)", kind=int, at_least=1
    )
    min_split: float = setting(2.0, "rows that a leaf needs to be split; raise it under noise", at_least=0)
    max_rows: int = setting(20_000, "the rows that it keeps, at most", at_least=4)

    provides = ("means", "widths")
    remembers_rows = True
    attributes_in_file = ["rows", "grown_outcomes", "is_resting", "seeded_blocks"]

    def setup(self) -> None:
        self.rows = ForestRows(self.learners, self.blocks, self.dim, self.max_rows)
        self.block_weights = self.rows.block_weights
        self.seeded_blocks = self.blocks  # it stays when arms are added, and so do the trees of the others
        # How many outcomes the trees were last grown anew from, and how many they hold now.
        self.grown_outcomes, self._placed_outcomes = np.zeros((2, self.learners), np.int64)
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
        self.add_rows(contexts, blocks, rewards, weights)

    def catch_up(self) -> None:
        self.grown_outcomes[self.grown_outcomes < self.rows.outcome_counts] = 0
        self._grow(self.rows.outcome_counts)

    def row_means(self, contexts: Floats) -> Floats:
        return self._means_and_widths(contexts)[0]

    def row_widths(self, contexts: Floats) -> Floats:
        return self._means_and_widths(contexts)[1]

    def cost(self, layout: Layout) -> Cost:
        rows = min(layout.expected_rounds, self.max_rows)
        microseconds = self.trees * (0.6 + 0.02 * layout.dim + 0.05 * (layout.n_arms or 1))
        return Cost(
            microseconds, round(rows * (WEIGHT + 1 + layout.dim + _FLOATS_A_ROW_AND_TREE * self.trees))
        )

    def restore_arrays(self, arrays: Arrays) -> None:
        super().restore_arrays(arrays)
        grown, counts, is_awake = self.grown_outcomes.copy(), self.rows.outcome_counts, ~self.is_resting
        is_possible = (grown >= (is_awake & (counts > 0))) & (grown <= counts)
        if not is_possible.all() or not 0 < self.seeded_blocks <= self.blocks:
            raise ValueError("the forest's count of rows is out of range")
        self.grown_outcomes[is_awake] = 0
        self._grow(grown)
        self._grow(counts)

    def __getstate__(self) -> dict[str, object]:
        """Leave the unused nodes out of a copy. On a table of many classes they are most of them."""
        if "_nodes" not in vars(self):  # it holds only settings
            return vars(self)
        links, values, weights, earlier, sizes = self._nodes
        used = np.s_[:, :, : sizes.max()]
        return vars(self) | {"_nodes": (links[used], values[used], weights[used], earlier, sizes)}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if "_nodes" in state:
            self._enlarge(self._capacity)

    # What the ensemble needs.

    def add_rows(self, contexts: Floats, arms: Ints, rewards: Floats, weights: Floats) -> list[int]:
        """Learn as ``learn`` does, and return the learners that have dropped old rows.

        Given the arms, it keeps some rows of each even if they share the trees.
        """
        thinned = self.rows.add(contexts, arms, rewards, weights)
        for learner in thinned:
            self.grown_outcomes[learner] = 0
        if not self.is_everyone_resting():
            self._grow(self.rows.outcome_counts)
        return thinned

    def is_everyone_resting(self) -> bool:
        return 0 not in self.is_resting.tobytes()  # a tenth of the time of all()

    def regrow(self, learner: int) -> None:
        """Wake a learner, and grow its trees anew. The weights of its rows may have been changed."""
        self.rows.count_weights(learner)
        self.is_resting[learner] = False
        self.grown_outcomes[learner] = 0
        self._grow(self.rows.outcome_counts)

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

    def _grow(self, counts: Ints) -> None:
        """Put each awake learner's first ``counts`` outcomes into its trees, or grow those anew if due."""
        rows = self.rows
        if rows.most_outcomes > self._capacity:
            limit = rows.max_rows if rows.most_outcomes <= rows.max_rows else rows.max_outcomes
            self._enlarge(max(min(2 * rows.most_outcomes + _FIRST_ROWS, limit), rows.most_outcomes))
        progress = (counts, self.grown_outcomes, self._placed_outcomes, self.is_resting)
        blocks = (self.blocks, self.seeded_blocks)
        _grow(self._nodes, (rows.contexts, rows.outcomes), progress, blocks, self._growth, self._leaves)

    def _enlarge(self, outcomes: int) -> None:
        links, values, weights, earlier, sizes = self._nodes
        used = np.s_[:, :, : sizes.max()]  # memory that is never written costs nothing
        self._allocate(outcomes)
        self._nodes[0][used] = links[used]
        self._nodes[1][used] = values[used]
        self._nodes[2][used] = weights[used]
        self._nodes[3][:, :, : earlier.shape[2]] = earlier
        self._nodes[4][:] = sizes

    def _allocate(self, outcomes: int) -> None:
        shape = (self.learners, self.trees)
        floats = math.prod(shape) * (3 * self.blocks + _FLOATS_A_ROW_AND_TREE * outcomes)
        require_memory(round(floats), "The forest", "Use fewer trees, max_rows or learners.")
        nodes = (*shape, self.blocks + 2 * outcomes)
        links, earlier = np.zeros((*nodes, 2), np.int32), np.zeros((*shape, outcomes), np.int32)
        self._nodes: Trees = (links, np.zeros(nodes), np.zeros(nodes), earlier, np.full(shape, self.blocks))
        spaces = (
            np.zeros((2, outcomes), np.int64),
            np.zeros((outcomes + 2, 3), np.int64),
            np.zeros((2, LANES)),
        )
        tries = min(self.split_features or round(max(2 * math.sqrt(self.dim), self.dim / 4)), self.dim)
        self._growth: Growth = (self._uniforms, tries, float(self.min_split), *spaces)
        self._capacity = outcomes

    def _means_and_widths(self, contexts: Floats) -> tuple[Floats, Floats]:
        contexts = self.blueprint.inputs.by_learner("contexts", contexts, np.shape(contexts)[1], self.dim)
        means, widths = np.empty((2, self.learners, self.blocks, contexts.shape[1]))
        _means_and_widths(self._nodes, self.block_weights, contexts, self._leaves, means, widths)
        return means, widths


@kernel
def _grow(
    nodes: Trees, rows: tuple[Floats, Floats], progress: tuple[Ints, Ints, Ints, Bools],
    all_blocks: tuple[int, int], growth: Growth, leaves: Ints,
) -> None:  # fmt: skip
    links, values, weights, earlier, sizes = nodes
    (contexts, outcomes), (blocks, seeded_blocks) = rows, all_blocks
    counts, grown, placed, is_resting = progress
    uniforms, tries, least_weight, orders, pending, scratch = growth
    for n, count in enumerate(counts):
        if is_resting[n]:
            continue
        trees = (links[n], values[n], weights[n], earlier[n], sizes[n])
        stored = (contexts[n], outcomes[n][:count])
        learners_growth = (uniforms[n], tries, least_weight, orders, pending, scratch)
        if count >= _GROWTH * grown[n]:
            regrow(trees, stored, blocks, seeded_blocks, learners_growth)
            grown[n] = placed[n] = count
        for index in range(placed[n], count):
            if outcomes[n, index, WEIGHT] > 0:
                block = locate(int(outcomes[n, index, ARM]), blocks)[0]
                insert(trees, stored, index, block, learners_growth, leaves)
        placed[n] = count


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
