"""A ridge regression that learns its penalty and the noise level, in the data's own units."""

import math

import numpy as np

from agents._core import Bools, Floats, Ints
from agents._core.algebra import dot
from agents._core.gram import Gram
from agents.common import kernel

# Priors, in pseudo-observations and in shares of the mean squared reward.
_NOISE_WEIGHT, _SIGNAL_WEIGHT, _SIGNAL_SHARE = 0.5, 6.0, 0.4
_LEAST_PENALTY = 1e-10  # times the offered Gram matrix's trace, so that noiseless data stay solvable
_TINY = 1e-150


class EvidenceRidge(Gram):
    """The penalty is sigma^2 / tau^2: the noise's variance over that of theta's entries.

    Each round takes one of MacKay's (1992) fixed-point steps on both. ``offered`` is the matrix
    that uniform play would have gathered, with the same penalty; it also gives the contexts' unit.
    """

    def __init__(self, learners: int, blocks: int, dim: int, penalty: float | None, discount: float) -> None:
        super().__init__(learners, blocks, dim, 1.0)
        self.offered = Gram(learners, blocks, dim, 1.0)
        self.rounds, self.squared_rewards = 0.0, np.zeros(learners)
        self.noise = np.zeros(learners)  # sigma
        self.relative_penalty = np.ones(learners)  # in units of the mean squared length of a context
        self._fixed, self._discount = penalty, discount

    def update(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        """Learn one round, and refit."""
        contexts, mask = self.gate.offer(contexts, mask)
        arms, rewards = self.gate.typed_outcome(arms, rewards)
        self.add_played(contexts, arms, rewards, self._discount)
        self.offered.add(
            contexts, mask / mask.sum(axis=1, keepdims=True), np.zeros(mask.shape), self._discount
        )
        self.rounds = self._discount * self.rounds + 1
        self.squared_rewards = self._discount * self.squared_rewards + rewards**2
        unit = np.einsum("nbii->n", self.offered.gram) / self.rounds + _TINY
        penalty = unit * self.relative_penalty if self._fixed is None else np.full(len(unit), self._fixed)
        self.solve(penalty)
        self.offered.solve(penalty)
        fit = (self.root, self.coef, self.moment, self.squared_rewards)
        _reestimate(fit, self.dim, self.rounds, penalty, unit, self.noise, self.relative_penalty)


@kernel
def _reestimate(
    fit: tuple[Floats, Floats, Floats, Floats],
    dim: int,
    rounds: float,
    penalty: Floats,
    unit: Floats,
    noise: Floats,
    relative_penalty: Floats,
) -> None:
    root, coef, moment, squared_rewards = fit
    for n in range(len(root)):
        inverse_trace = length = explained = 0.0
        for block in range(root.shape[1]):
            length += dot(coef[n, block], coef[n, block], dim)
            explained += dot(coef[n, block], moment[n, block], dim)
            for row in range(dim):
                inverse_trace += dot(root[n, block, row], root[n, block, row], row + 1)
        learned = min(max(root.shape[1] * dim - penalty[n] * inverse_trace, 0.0), rounds)  # directions
        residual = max(squared_rewards[n] - explained - penalty[n] * length, 0.0)
        typical = squared_rewards[n] / rounds + _TINY
        variance = (residual + _NOISE_WEIGHT * typical) / (rounds - learned + _NOISE_WEIGHT)
        signal = (length * unit[n] + _SIGNAL_WEIGHT * _SIGNAL_SHARE * typical) / (learned + _SIGNAL_WEIGHT)
        noise[n] = math.sqrt(variance)
        relative_penalty[n] = max(variance / signal, _LEAST_PENALTY * rounds)
