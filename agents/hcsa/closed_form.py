"""HCSA+TS in closed form. docs/hcsa-ts.md has the derivation."""

import math

from agents._core import Bools, Floats, Ints
from agents._core.algebra import absorb, add_outer, colour, dot, factor, whiten
from agents._core.jit import inlined, kernel
from agents._core.model import Model, locate
from agents._core.simd import aligned_zeros
from agents.hcsa.common import HCSAAgent
from agents.hcsa.schedule import exploration_scale, max_trials


class HCSATS(HCSAAgent):
    """HCSA+TS (Kim 2025), in time and memory that do not grow with the round.

    The estimate is r + V^-1 r, where r is the ridge estimate with penalty gamma. V gains
    max(x_max^2, 1) I + x x' in an augmentation round, and the Gram matrix of all arms in any other.
    Each arm's score is an independent draw from N(x.estimate, v^2 x' V^-1 x).

    The paper states a regret of O(d sqrt(T) log T) on any contexts. V grows whichever arm is
    played, so the agent explores little, and on fixed arms it can stall as greedy does.
    """

    _cost = 2.0

    def setup(self) -> None:
        super().setup()
        self.model = Model(*self._shape, penalty=1.0)  # V_0 = 0 has no inverse: draw with I at first
        self.reference = Model(*self._shape, penalty=self.gamma)
        self.gram = aligned_zeros(*self.model.root.shape)

    def choose(self, contexts: Floats, mask: Bools) -> Ints:
        t, n_arms = self.updates + 1, mask.shape[1]
        scale = exploration_scale(t - 1, n_arms, self.delta)
        arms = self._best(self.model.sample_each(contexts, scale, self.random.normal(n_arms)), mask)
        # Hypothetical actions are independent of the candidates, so resampling is one draw and one coin.
        coins, chance = self.random.uniform(1), (1 - self.gamma) ** max_trials(t, self.gamma, self.delta)
        self.failure.waiting = False
        if coins.item(coins.argmin()) < chance:
            self.failure.keep(contexts, arms, coins[:, 0] < chance)
        return arms

    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        model, reference = self.model, self.reference
        _learn(
            (contexts, arms, rewards, mask, self._coupled(contexts, arms)),
            (reference.root, reference.coef, self.gram, model.root, model.coef, model._scratch),
            self._next_round_augments(),
            self.x_max is None,
            self.largest_norm,
        )


@kernel
def _learn(
    outcome: tuple[Floats, Ints, Floats, Bools, Bools],
    state: tuple[Floats, Floats, Floats, Floats, Floats, Floats],
    augments: bool,
    tracks_norm: bool,
    x_max: Floats,
) -> None:
    contexts, arms, rewards, mask, coupled = outcome
    ridge_root, ridge, gram, root, estimate, scratch = state
    learners, rows, dim = contexts.shape
    blocks = gram.shape[1]
    for n in range(learners):
        if tracks_norm:
            x_max[n] = max(x_max[n], _largest_norm(contexts[n], mask[n]))
        if not coupled[n]:
            continue
        own, row = locate(arms[n], blocks)
        absorb(ridge_root[n, own], ridge[n, own], contexts[n, row], rewards[n], scratch)
        for block in range(blocks):
            v, r = gram[n, block], ridge[n, block]
            if augments:
                for i in range(dim):
                    v[i, i] += max(x_max[n], 1.0) ** 2
                if block == own:
                    add_outer(v, contexts[n][row : row + 1], mask[n, arms[n] :])
            else:
                add_outer(v, contexts[n], mask[n, block : block + rows])
            factor(v, 0.0, dim, scratch, root[n, block])
            whiten(root[n, block], r, dim, scratch[0])
            colour(root[n, block], scratch[0], dim, 1.0, r, estimate[n, block])  # r + V^-1 r


@inlined
def _largest_norm(contexts: Floats, mask: Bools) -> float:
    square = 0.0
    for row in range(len(contexts)):
        if mask[row] or len(contexts) == 1:
            square = max(square, dot(contexts[row], contexts[row], contexts.shape[1]))
    return math.sqrt(square)
