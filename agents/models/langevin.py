"""Models whose parameters are a Langevin chain: theta -= h grad(loss) + sqrt(2 h / beta) noise.

The chain's law tends to exp(-beta loss). It takes its steps whenever it has learned, so a prediction is that
of the latest sample.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from agents._core.random import generator_for
from agents._core.state import NewArms, Stateful
from agents.common import Bools, Configurable, Cost, Floats, Ints, Layout, require_memory, setting
from agents.models.history import BLOCK, CONTEXT, REWARD, WEIGHT, History
from agents.models.logistic import ModelOfChances
from agents.models.protocol import RewardModel

_RANDOM_STREAM = 8
_MOST_ROUNDS = 64  # in a window
_ROUND, _IS_AVAILABLE = REWARD, WEIGHT  # what those columns of the history hold here


class Sampling(Configurable):
    """The settings that a chain shares with its agent."""

    beta: float = setting(100.0, "inverse temperature; lin_ts's scale is beta^-1/2", above=0)
    ridge: float = setting(1.0, "penalty on the parameters", above=0)
    steps: int | None = setting(
        None, "Langevin steps a round (20; a network, 2)", kind=int, at_least=1, at_most=10**8
    )
    step_size: float | None = setting(
        None,
        "h times the loss's largest curvature (1); a network, h times the rows (0.3)",
        kind=float,
        above=0,
        below=2,
    )
    feel_good: float = setting(
        0.0, "weight of Zhang's bonus for each past round's best prediction", at_least=0
    )
    feel_good_cap: float = setting(1.0, "b: the prediction above which that bonus stops growing", above=0)


class Chain(RewardModel, Sampling):
    """A subclass defines ``add_rows`` and ``take_steps``."""

    attributes_in_file = ["offers", "walks"]

    def setup(self) -> None:
        self.offers = Offers(self.learners, self.blocks, self.dim) if self.feel_good else None
        self.walks = 0

    def learn(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        self.add_rows(contexts, blocks, rewards, weights)
        for _ in range(rewards.shape[1]):
            self._walk()

    def learn_round(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        self.add_rows(*self.played_rows(contexts, arms, rewards), np.ones((self.learners, 1)))
        if self.offers:
            self.offers.add(contexts, mask)
        self._walk()

    def generators(self) -> list[np.random.Generator]:
        """Return a generator for each learner. It follows from the seed and the walks, so it is not saved."""
        return [generator_for(seed, _RANDOM_STREAM, self.walks) for seed in self.blueprint.seeds]

    def add_rows(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        raise NotImplementedError

    def take_steps(self, generators: list[np.random.Generator]) -> None:
        raise NotImplementedError

    def _walk(self) -> None:
        self.walks += 1
        self.take_steps(self.generators())


class LinearChain(Chain):
    """The loss is (sum (y - x.theta)^2 + ridge |theta|^2) / 2, so the law tends to N(r, A^-1 / beta)."""

    attributes_in_file = ["theta", "gram", "moment"]
    most_curvature = 1.0  # of one row's loss, by its prediction

    def setup(self) -> None:
        super().setup()
        shape = self.blueprint.shape
        require_memory(2 * math.prod(shape) * self.dim, "The chain's sums", "Use fewer features.")
        steps = self.steps or 20
        require_memory(3 * steps * math.prod(shape), f"The noise of {steps:,} steps a round", "Lower steps.")
        self.gram, self.moment = np.zeros((*shape, self.dim)), np.zeros(shape)
        normals = np.array([rng.standard_normal(shape[1:]) for rng in self.generators()])
        self.theta = normals / np.sqrt(self.beta * self.ridge)

    def add_rows(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        for n in range(self.learners):
            for block in set(blocks[n].tolist()):
                weighted = contexts[n].T * (weights[n] * (blocks[n] == block))
                self.gram[n, block] += weighted @ contexts[n]
                self.moment[n, block] += weighted @ rewards[n]

    def take_steps(self, generators: list[np.random.Generator]) -> None:
        # No eigenvalue exceeds the largest absolute row sum (Gershgorin), so the chain is stable.
        largest_row_sum = np.abs(self.gram).sum(axis=3).max(axis=2, keepdims=True)
        curvature = self.ridge + self.most_curvature * largest_row_sum
        h = (self.step_size or 1.0) / curvature
        steps = self.steps or 20
        shape = (steps, self.blocks, self.dim)
        normals = np.stack([rng.standard_normal(shape) for rng in generators], axis=1)
        for step, noise in enumerate(np.sqrt(2 * h / self.beta) * normals):
            gradient = self.gradient_of_errors() + self.ridge * self.theta
            window = self.offers.window(self.walks * steps + step) if self.offers else None
            if window:
                bonus = window.slopes(self.values(window.rows), self.feel_good_cap)
                gradient -= self.feel_good * self.gradient_from(window.rows, bonus)
            self.theta += noise - h * gradient

    def gradient_of_errors(self) -> Floats:
        return (self.gram @ self.theta[..., None])[..., 0] - self.moment

    def values(self, rows: Floats) -> Floats:
        """Return x.theta for some rows of a History."""
        by_block = rows[..., CONTEXT:] @ self.theta.swapaxes(1, 2)
        return np.take_along_axis(by_block, rows[..., BLOCK, None].astype(np.int64), axis=2)[..., 0]

    def start_new_arms(self, new_arms: NewArms) -> None:
        self.theta[0, new_arms.blocks] = self.theta[0, new_arms.best_block]
        self.moment[0, new_arms.blocks] = self.ridge * self.theta[0, new_arms.best_block]

    def gradient_from(self, rows: Floats, slopes: Floats) -> Floats:
        """Return the gradient of a loss whose derivative by each row's value is given."""
        is_in_block = rows[:, None, :, BLOCK] == np.arange(self.blocks)[:, None]
        return (is_in_block * slopes[:, None]) @ rows[..., CONTEXT:]

    def row_means(self, contexts: Floats) -> Floats:
        return self.theta @ contexts.swapaxes(1, 2)

    def cost(self, layout: Layout) -> Cost:
        microseconds, floats = super().cost(layout)
        return Cost(30 + (self.steps or 20) * microseconds, floats)


class LogisticChain(ModelOfChances, LinearChain):
    """The loss is the negative log-likelihood of all rows, so a step's cost grows with the round."""

    attributes_in_file = ["history"]
    most_curvature = 0.25

    def setup(self) -> None:
        super().setup()
        self.history = History(self.learners, self.dim)

    def add_rows(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        rewards = self.checked_chances(rewards)
        self.history.append(contexts, blocks, rewards, weights)
        super().add_rows(contexts, blocks, rewards, weights)

    def gradient_of_errors(self) -> Floats:
        rows = self.history.rows
        return self.gradient_from(rows, rows[..., WEIGHT] * (expit(self.values(rows)) - rows[..., REWARD]))

    def row_means(self, contexts: Floats) -> Floats:
        probabilities: Floats = expit(super().row_means(contexts))
        return probabilities - self.shift

    def cost(self, layout: Layout) -> Cost:
        rows = layout.expected_rounds
        return Cost(0.02 * rows * (self.steps or 20), super().cost(layout).floats + 2 * rows * layout.dim)


class Window(NamedTuple):
    """Some past rounds, which stand for all."""

    rows: Floats  # of a History: one for each arm
    starts: Ints  # of the rounds, among those rows
    factor: float

    def slopes(self, values: Floats, cap: float) -> Floats:
        """Return the term's derivative by each row's value. Tied arms share it."""
        values = np.where(self.rows[..., _IS_AVAILABLE], values, -np.inf)
        sizes = np.diff(self.starts, append=values.shape[1])
        is_best = values == np.maximum.reduceat(values, self.starts, axis=1).repeat(sizes, axis=1)
        ties = np.add.reduceat(is_best, self.starts, axis=1).repeat(sizes, axis=1)
        return self.factor * (is_best & (values < cap)) / ties


class Offers(Stateful):
    """Every arm's context in every past round."""

    attributes_in_file = ["history", "rounds"]

    def __init__(self, learners: int, blocks: int, dim: int) -> None:
        self.history = History(learners, dim)
        self.rounds = 0
        self._blocks = blocks

    def add(self, contexts: Floats, mask: Bools) -> None:
        blocks = np.broadcast_to(np.arange(self._blocks), mask.shape)
        rounds = np.full(mask.shape, float(self.rounds))
        self.history.append(contexts.repeat(self._blocks, axis=1), blocks, rounds, mask.astype(np.float64))
        self.rounds += 1

    def window(self, turn: int) -> Window | None:
        """Return one window of rounds. They take turns, so that a step's cost does not grow."""
        if not self.rounds:
            return None
        count = -(-self.rounds // _MOST_ROUNDS)
        first, end = ((turn % count + side) * self.rounds // count for side in (0, 1))
        bounds = np.searchsorted(self.history.rows[0, :, _ROUND], np.arange(first, end + 1))
        return Window(self.history.rows[:, bounds[0] : bounds[-1]], bounds[:-1] - bounds[0], count)
