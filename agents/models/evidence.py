"""A ridge regression that learns its penalty and the noise level, in the data's own units."""

import math
from typing import NamedTuple

import numpy as np

from agents._core.algebra import absorb, add_outer, dot
from agents._core.inputs import locate
from agents.common import Bools, Floats, Ints, allocating_kernel, kernel, setting
from agents.models.gram import Gram, fit_rows

_LEAST_PENALTY = 1e-10  # times the offered Gram matrix's trace, so that noiseless data stay solvable
_TINY = 1e-150
_MOST_GROWTH = 0.1  # of the data between two refits
_NEGLIGIBLE_WEIGHT = 1e-12

Rows = tuple[Floats, Ints, Floats, Floats]  # contexts, blocks, rewards and weights


class Prior(NamedTuple):
    """On the variances of the noise and of x.theta: pseudo-rounds, and shares of the mean squared reward."""

    noise_weight: float
    noise_share: float
    signal_weight: float
    signal_share: float


class EvidenceRidge(Gram):
    """The penalty is sigma^2 / tau^2: the noise's variance over that of theta's entries.

    Each refit takes one of MacKay's (1992) fixed-point steps on both, and applies the discount. It is due
    when the data have grown by a tenth, or after ``longest_wait`` rounds, but not before ``shortest_wait``.
    The rounds between are learned in O(dim^2), under the latest penalty.
    """

    prior: Prior = setting(None)
    longest_wait: int = setting(0, "rounds between two refits, at most")
    shortest_wait: int = setting(0, "rounds between two refits, at least")
    discount: float = setting(1.0, "weight that old rounds keep each round")
    fixed_penalty: float | None = setting(None, "in place of the learned one")

    attributes_in_file = [
        "rounds",
        "squared_rewards",
        "noise",
        "relative_penalty",
        "waited",
        "penalty",
        "unit",
    ]

    def setup(self) -> None:
        super().setup()
        self.rounds = 0.0
        self.squared_rewards = np.zeros(self.learners)
        self.noise = np.zeros(self.learners)  # sigma
        self.relative_penalty = np.ones(self.learners)  # in units of the mean squared length of a context
        self.penalty, self.unit = np.ones((2, self.learners))  # that in ``root``, and that squared length
        self.waited = 0
        self._one = np.ones(1)

    def learn_round(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        if self._add_round(contexts, arms, rewards):
            self._refit(self.gram)

    def _add_round(self, contexts: Floats, arms: Ints, rewards: Floats) -> bool:
        """Add a round to the sums, and return whether a refit must follow."""
        self.waited += 1
        has_enough_news = self.waited >= self.longest_wait or self.waited >= _MOST_GROWTH * self.rounds
        is_due = has_enough_news and self.waited >= self.shortest_wait
        if is_due:
            if self.discount < 1:
                self.fade(self.discount**self.waited)
            self.waited = 0
        self.rounds += 1
        _add_round(
            self.gram, self.moment, self.squared_rewards, self.root, self.coef,
            contexts, arms, rewards, not is_due, self._one, self.scratch,
        )  # fmt: skip
        return is_due

    def fade(self, discount: float) -> None:
        super().fade(discount)
        self.rounds *= discount
        self.squared_rewards *= discount

    def relearn(self, learner: int, rows: Rows) -> float:
        """Replace all that a learner knows by a fit to some rows, oldest first. Returns its penalty."""
        contexts, blocks, rewards, weights = rows
        one = slice(learner, learner + 1)
        ages = np.maximum(np.arange(len(rewards))[::-1] - self.waited, 0)  # the latest have not faded yet
        weights = weights * self.discount**ages
        unit = np.full(1, np.einsum("i,ij,ij->", weights, contexts, contexts) / self.rounds + _TINY)
        penalty = unit * self.relative_penalty[one]
        self.squared_rewards[learner] = np.sum(weights * rewards**2)
        for block in range(self.blocks):
            kept = np.flatnonzero((blocks == block) & (weights > _NEGLIGIBLE_WEIGHT))
            sums = self.gram[learner, block], self.moment[learner, block]
            fit = self.root[learner, block], self.coef[learner, block]
            fit_rows(contexts[kept], rewards[kept], weights[kept], penalty.item(), sums, fit, self.scratch)
        self._reestimate(one, penalty, unit)
        return penalty.item()

    def _refit(self, gram: Floats) -> Floats:
        """Refit, and return the penalties. ``gram`` gives their unit, and has all blocks or one for all."""
        unit = _mean_squared_lengths(gram, self.rounds * gram.shape[1] / self.blocks)
        fixed = self.fixed_penalty
        penalty = unit * self.relative_penalty if fixed is None else np.full(len(unit), fixed)
        self.solve(penalty)
        self._reestimate(slice(None), penalty, unit)
        return penalty

    def _reestimate(self, some: slice, penalty: Floats, unit: Floats) -> None:
        self.penalty[some], self.unit[some] = penalty, unit
        fit = (self.root[some], self.coef[some], self.moment[some], self.squared_rewards[some])
        estimates = self.noise[some], self.relative_penalty[some]
        _reestimate(fit, tuple(self.prior), self.dim, self.rounds, penalty, unit, *estimates)


@allocating_kernel
def _mean_squared_lengths(gram: Floats, rounds: float) -> Floats:
    traces = np.zeros(len(gram))
    for n, block, i in np.ndindex(gram.shape[:3]):
        traces[n] += gram[n, block, i, i]
    return traces / rounds + _TINY


@kernel
def _add_round(
    gram: Floats, moment: Floats, squared_rewards: Floats, root: Floats, coef: Floats,
    contexts: Floats, arms: Ints, rewards: Floats, absorbs: bool, one: Floats, scratch: Floats,
) -> None:  # fmt: skip
    for n in range(len(arms)):
        block, row = locate(arms[n], gram.shape[1])
        add_outer(gram[n, block], contexts[n][row : row + 1], one)
        for i in range(contexts.shape[2]):
            moment[n, block, i] += rewards[n] * contexts[n, row, i]
        squared_rewards[n] += rewards[n] ** 2
        if absorbs:
            absorb(root[n, block], coef[n, block], contexts[n, row], rewards[n], scratch)


@kernel
def _reestimate(
    fit: tuple[Floats, Floats, Floats, Floats], prior: tuple[float, ...], dim: int, rounds: float,
    penalty: Floats, unit: Floats, noise: Floats, relative_penalty: Floats,
) -> None:  # fmt: skip
    root, coef, moment, squared_rewards = fit
    noise_weight, noise_share, signal_weight, signal_share = prior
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
        variance = (residual + noise_weight * noise_share * typical) / (rounds - learned + noise_weight)
        signal = (length * unit[n] + signal_weight * signal_share * typical) / (learned + signal_weight)
        noise[n] = math.sqrt(variance)
        relative_penalty[n] = max(variance / signal, _LEAST_PENALTY * rounds)
