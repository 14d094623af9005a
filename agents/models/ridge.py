"""Ridge regression on the rounds played."""

from typing import Any

import numpy as np

from agents._core.algebra import absorb, absorb_weighted, add_outer
from agents._core.blueprint import Blueprint
from agents._core.inputs import locate
from agents.common import Bools, Floats, Ints, kernel, merged, setting
from agents.models.gram import Gram
from agents.models.linear import LinearModel

DISCOUNT = setting(1.0, "weight that old rounds keep each round; 1 forgets nothing", above=0, at_most=1)


class Ridge(LinearModel):
    r"""Ridge regression, which is the default model.

    Fit: $A = \lambda I + \sum x x^\top$ and $r = A^{-1} \sum x y$, where $\lambda$ is ``ridge`` and each row
        counts by its weight. A row costs $O(d^2)$.
    """

    discount: float = DISCOUNT

    provides = ("means", "widths", "draws", "ellipsoids")
    bypassed_hooks = LinearModel.bypassed_hooks | {"learn": "update"}

    def built_for(self, blueprint: Blueprint) -> Any:
        if self.discount < 1 and type(self) is not Ridge:
            raise ValueError(
                f"With discount=, another class does the work, so {type(self).__name__} would have no "
                "effect. Leave discount= out, or subclass agents.RewardModel."
            )
        if self.discount < 1:
            return DiscountedRidge(**self.resolved_settings).built_for(blueprint)
        return super().built_for(blueprint)

    def learn(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        _learn_rows(self.root, self.coef, contexts, blocks, rewards, weights, self.scratch)

    def learn_round(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        absorb_round(self.root, self.coef, contexts, arms, rewards, self.scratch)


class DiscountedRidge(Gram):
    """A ridge regression that gives each round the weight discount^age.

    The penalty does not fade, which no rank-one update can express, so an update costs O(dim^3).
    """

    discount: float = DISCOUNT

    provides = Ridge.provides

    def learn(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        rows = contexts.shape[1]
        self.fade(self.discount**rows)
        ages = np.arange(rows - 1, -1, -1)
        _add_rows(self.gram, self.moment, contexts, blocks, rewards, weights * self.discount**ages)
        self.solve(self.ridge)


@merged
def absorb_round(
    root: Floats, coef: Floats, contexts: Floats, arms: Ints, rewards: Floats, scratch: Floats
) -> None:
    """Add each learner's played arm to its fit."""
    for n in range(len(arms)):
        block, row = locate(arms[n], root.shape[1])
        absorb(root[n, block], coef[n, block], contexts[n, row], rewards[n], scratch)


@kernel
def _learn_rows(
    root: Floats, coef: Floats, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats,
    scratch: Floats,
) -> None:  # fmt: skip
    for n, row in np.ndindex(blocks.shape):
        block, reward, weight = blocks[n, row], float(rewards[n, row]), float(weights[n, row])
        if weight > 0:
            absorb_weighted(root[n, block], coef[n, block], contexts[n, row], reward, weight, scratch)


@kernel
def _add_rows(
    gram: Floats, moment: Floats, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats
) -> None:
    for n, row in np.ndindex(blocks.shape):
        add_outer(gram[n, blocks[n, row]], contexts[n][row : row + 1], weights[n, row:])
        for i in range(contexts.shape[2]):
            moment[n, blocks[n, row], i] += weights[n, row] * rewards[n, row] * contexts[n, row, i]
