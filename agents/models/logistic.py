"""Logistic regression: a Laplace step each round, and an exact fit whenever the rounds have doubled."""

import math

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular
from scipy.special import expit

from agents._core.algebra import absorb_weighted, dot, whiten
from agents._core.inputs import locate
from agents._core.state import Arrays, NewArms
from agents.common import Bools, Cost, Floats, Ints, Layout, inlined, kernel, setting
from agents.models.history import BLOCK, CONTEXT, REWARD, WEIGHT, History
from agents.models.linear import LinearModel
from agents.models.protocol import RewardModel

_MOST_FLOATS_OF_HISTORY = 2**19  # for each learner
_MOST_ROUNDS = 2**15
_LEAST_CURVATURE = 1e-100
_FIRST_REFIT = 16  # rounds
_NEWTON_STEPS, _TOLERANCE = 50, 1e-6  # of the log posterior


class ModelOfChances(RewardModel):
    """A model of rewards from 0 to 1, or of costs in that range, whose rewards lie from -1 to 0.

    It learns ``shift`` plus the reward. For costs that is 1 less the cost, and by the sigmoid's symmetry the
    same as learning the cost.
    """

    reward_bounds = (0.0, 1.0)
    unsaved_attributes = ("shift", "reward_bounds")

    def setup(self) -> None:
        super().setup()
        self.shift = 1.0 if self.blueprint.layout.holds_costs else 0.0
        self.reward_bounds = (0 - self.shift, 1 - self.shift)

    def checked_chances(self, rewards: Floats) -> Floats:
        """Return the shifted rewards, or refuse them before anything changes."""
        chances = rewards + self.shift
        outside = _first_outside(chances)
        if math.isnan(outside):
            return chances
        what, value = ("costs", self.shift - outside) if self.shift else ("rewards", outside)
        raise ValueError(
            f"A logistic model needs {what} from 0 to 1, and got {value!r}. Rescale them, or use "
            "lin_ucb, lin_ts or auto. The agent is unchanged."
        )


class Logistic(ModelOfChances, LinearModel):
    """Logistic regression, for rewards from 0 to 1; docs/methods/models.md has the method.

    Fit: It holds a Gaussian belief $N(r, A^{-1})$ on the weights, in $O(d^2)$ a row. ``means`` gives chances.
        ``predict`` and ``sample`` stay with logits, where the belief is Gaussian.
    Refits: Laplace steps alone keep each round's curvature $p (1 - p)$ as it was then. With rare clicks, the
        early $p$ are far too large, so the belief grows sure too soon and stays several times too high. So
        the rounds are kept, and fitted again. When the history is full, the belief becomes the prior of a new
        one.
    """

    ridge: float = setting(1.0, "penalty: 1 over the prior variance of each weight", above=0)

    next_refit: int
    bypassed_hooks = LinearModel.bypassed_hooks | {"learn": "update"}
    attributes_in_file = ["history", "next_refit", "prior_coef", "prior_root"]

    def setup(self) -> None:
        super().setup()
        self._most_rounds = _most_rounds(self.dim)
        self._start_history()

    def row_means(self, contexts: Floats) -> Floats:
        return _probabilities(super().row_means(contexts)) - self.shift

    def means(self, contexts: Floats) -> Floats:
        """Return sigmoid(x.r) for each learner and arm."""
        return _probabilities(super().means(contexts)) - self.shift

    def learn(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        """For each row, move r to the mode after it, and add its curvature p (1 - p) x x' to A."""
        rewards = self.checked_chances(rewards)
        done, total = 0, rewards.shape[1]
        while done < total:
            if self.history.length == self._most_rounds:
                self._start_history()
            due = min(self.next_refit, self._most_rounds)
            count = min(due - self.history.length, total - done)
            history = self.history
            some = np.s_[:, done : done + count]
            history.append(contexts[some], blocks[some], rewards[some], weights[some])
            _laplace_steps(self.root, self.coef, history.buffer, history.length, count, self.scratch)
            done += count
            if history.length == due:
                self.next_refit = 2 * due
                for learner, block in np.ndindex(self.learners, self.blocks):
                    self._refit(learner, block)

    def learn_round(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        """Learn in one call, unless the round brings a cost, a refit, a longer history or a bad reward."""
        buffer = self.history.buffer
        end = self.history.length + 1
        is_ordinary = not self.shift and end < self.next_refit and end < buffer.shape[1]
        if is_ordinary and _learn_round(
            self.root, self.coef, buffer, end, contexts, arms, rewards, self.scratch
        ):
            self.history.length = end
        else:
            super().learn_round(contexts, arms, rewards, mask)

    def cost(self, layout: Layout) -> Cost:
        microseconds, floats = super().cost(layout)
        rounds = min(layout.expected_rounds, _most_rounds(layout.dim))
        return Cost(1.5 * microseconds, floats + rounds * (CONTEXT + layout.dim))

    def restore_arrays(self, arrays: Arrays) -> None:
        super().restore_arrays(arrays)
        if self.next_refit <= self.history.length:
            raise ValueError("its next refit lies in the past")

    def start_new_arms(self, new_arms: NewArms) -> None:
        super().start_new_arms(new_arms)
        self.prior_coef[0, new_arms.blocks] = self.coef[0, new_arms.best_block, : self.dim]

    def _start_history(self) -> None:
        self.history = History(self.learners, self.dim, self._most_rounds)
        self.next_refit = max(_FIRST_REFIT, self.dim // 4)  # sooner, it would cost more than the rounds do
        self.prior_coef = self.coef[:, :, : self.dim].copy()
        self.prior_root = self.root[:, :, : self.dim, : self.dim].copy()

    def _refit(self, learner: int, block: int) -> None:
        rows = self.history.rows[learner, self.history.indices_of(learner, block, self.history.length)]
        if not len(rows):
            return
        coef, root = self.coef[learner, block, : self.dim], self.root[learner, block, : self.dim, : self.dim]
        exact = _laplace_fit(rows, self.prior_coef[learner, block], self.prior_root[learner, block], coef)
        if exact is not None:
            coef[...], root[...] = exact


def _most_rounds(dim: int) -> int:
    return min(max(_MOST_FLOATS_OF_HISTORY // dim, 4 * dim), _MOST_ROUNDS)


def _probabilities(logits: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -logits))


@np.errstate(all="ignore")
def _laplace_fit(
    rows: Floats, prior_coef: Floats, prior_root: Floats, start: Floats
) -> tuple[Floats, Floats] | None:
    """Return the posterior's mode and the root of its curvature, or None if rounding defeats Newton's method.

    It works with u, where theta = prior_coef + prior_root' u, since the prior of u is N(0, I).
    """
    contexts, rewards, weights = rows[:, CONTEXT:], rows[:, REWARD], rows[:, WEIGHT]
    offsets, features = contexts @ prior_coef, contexts @ prior_root.T
    u = solve_triangular(prior_root, start - prior_coef, trans="T", lower=True, check_finite=False)

    def loss(u: Floats) -> float:
        logits = offsets + features @ u
        return float((weights * np.logaddexp(0, logits)).sum() - (weights * rewards) @ logits + u @ u / 2)

    for _ in range(_NEWTON_STEPS):
        probabilities = expit(offsets + features @ u)
        gradient = features.T @ (weights * (probabilities - rewards)) + u
        weighted = features * np.sqrt(weights * probabilities * (1 - probabilities))[:, None]
        try:
            factor = cholesky(weighted.T @ weighted + np.eye(len(u)), lower=True, check_finite=False)
        except LinAlgError:
            return None
        step = cho_solve((factor, True), gradient, check_finite=False)
        if gradient @ step < _TOLERANCE:
            root = solve_triangular(factor, prior_root, lower=True, check_finite=False)
            return prior_coef + (u - step) @ prior_root, root
        present = loss(u)
        while loss(u - step) > present:
            step /= 2
        u = u - step
    return None


@kernel
def _first_outside(rewards: Floats) -> float:
    """Return the first reward that does not lie from 0 to 1, or NaN if all do."""
    for reward in rewards.flat:
        if not 0 <= reward <= 1:
            return reward
    return math.nan


@kernel
def _learn_round(
    root: Floats, coef: Floats, history: Floats, end: int,
    contexts: Floats, arms: Ints, rewards: Floats, scratch: Floats,
) -> bool:  # fmt: skip
    if not math.isnan(_first_outside(rewards)):
        return False
    for n, new in enumerate(history[:, end - 1]):
        block, row = locate(arms[n], root.shape[1])
        new[BLOCK], new[REWARD], new[WEIGHT] = block, rewards[n], 1.0
        for i in range(contexts.shape[2]):
            new[CONTEXT + i] = contexts[n, row, i]
    _laplace_steps(root, coef, history, end, 1, scratch)
    return True


@kernel
def _laplace_steps(
    root: Floats, coef: Floats, history: Floats, end: int, count: int, scratch: Floats
) -> None:
    """Take a Laplace step for each of the ``count`` rows of the history before ``end``."""
    for n in range(len(history)):
        for row in history[n, end - count : end]:
            block, reward, weight, x = int(row[BLOCK]), row[REWARD], row[WEIGHT], row[CONTEXT:]
            mean, variance = dot(x, coef[n, block], len(x)), whiten(root[n, block], x, len(x), scratch[0])
            logit = _mode(mean, weight * variance, reward)
            p, q = _sigmoid(logit), _sigmoid(-logit)
            curvature = max(p * q, _LEAST_CURVATURE)
            # The ridge's own update, with the target that moves x.r to the mode.
            target = logit + (reward * q - (1 - reward) * p) / curvature
            absorb_weighted(root[n, block], coef[n, block], x, target, weight * curvature, scratch)


@inlined
def _sigmoid(logit: float) -> float:
    return 1 / (1 + math.exp(-logit))


@inlined
def _mode(mean: float, variance: float, reward: float) -> float:
    """Return the z with z = mean + variance (reward - sigmoid z).

    The equation is convex below 0 and concave above, so Newton's steps from 0 never overshoot.
    """
    z = 0.0
    for _ in range(1000):
        p, q = _sigmoid(z), _sigmoid(-z)
        step = (mean - z + variance * (reward * q - (1 - reward) * p)) / (1 + variance * p * q)
        z += step
        if abs(step) <= 1e-13 * (1 + abs(z)):
            break
    return z
