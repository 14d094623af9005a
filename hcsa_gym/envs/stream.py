"""A stream draws the rounds of a problem for several seeds, a block at a time."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from agents.common import Floats, Ints, require_memory
from hcsa_gym.envs.problem import CONTEXTS, MASKS, NOISE, SETUP, Masks, Problem, generator

_FLOATS_A_BLOCK = 2**15


class Block(NamedTuple):
    """A block holds consecutive rounds. Each of its arrays starts with the axes (rounds, seeds)."""

    contexts: Floats
    means: Floats
    rewards: Floats
    regrets: Floats
    masks: Masks | None
    repeats_contexts: bool  # then every round of the stream has the very same array of them, and of means


def block_length(problem: Problem) -> int:
    """Return the rounds in a block. Like a seed's rounds, it ignores the horizon and the other seeds."""
    return max(1, min(256, _FLOATS_A_BLOCK // (math.prod(problem.observation_shape) + problem.n_arms)))


def require_room(problem: Problem, seeds: int) -> None:
    """Refuse a stream that would not fit in memory."""
    waiting = min(problem.horizon, problem.delay + problem.batch)
    floats = math.prod(problem.observation_shape) + 3 * problem.n_arms
    require_memory(
        seeds * (floats * (8 * block_length(problem) + waiting) + problem.floats_kept_a_seed),
        f"{problem.problem_name} with dim={problem.dim:,}, n_arms={problem.n_arms:,} and {seeds:,} env(s)",
        "Lower dim, n_arms, delay or the number of envs.",
    )


class Stream:
    """Contexts, noise and availability each have a generator, so a change to one leaves the others alone."""

    def __init__(self, problem: Problem, seeds: Sequence[int]) -> None:
        self.problems = [copy.copy(problem) for _ in seeds]
        self.length = block_length(problem)
        self.context_rngs, self._noise_rngs, self._mask_rngs = (
            [generator(seed, use) for seed in seeds] for use in (CONTEXTS, NOISE, MASKS)
        )
        for seeds_problem, seed in zip(self.problems, seeds, strict=True):
            seeds_problem.reset_for_seed(seeds_problem.lasting_generator(generator(seed, SETUP), SETUP))
        self._index = -1
        self.repeats_contexts = problem.repeats_one_round()
        self._only_round: tuple[Floats, Floats] | None = None

    def block(self, index: int) -> Block:
        """Return the latest block or the next. Envs that step together can so share one stream."""
        if index == self._index + 1:
            self.latest = self.draw_block(index)
            self._index = index
        elif index != self._index:
            raise RuntimeError("Envs that share a stream must stay within one block of each other.")
        return self.latest

    def observe(self, arms: Ints, rewards: Floats) -> None:
        """Take note of a round. This is called after each one if the problem reacts to the learner."""

    def draw_block(self, index: int) -> Block:
        """Draw a block of rounds. This is called once for each index, in order."""
        rounds = np.arange(index * self.length, (index + 1) * self.length)
        if self._only_round is None and self.repeats_contexts:
            self._only_round = self._draw_contexts_and_means(rounds[:1])
        contexts, means = self._only_round or self._draw_contexts_and_means(rounds)
        noise = self.draw_noise(contexts, means, rounds)
        return self.settle(rounds, contexts, means, noise, self.draw_masks())

    def _draw_contexts_and_means(self, rounds: Ints) -> tuple[Floats, Floats]:
        lead, first = (len(rounds), len(self.problems)), self.problems[0]
        contexts = np.empty(lead + first.observation_shape)
        means = np.empty((*lead, first.n_arms))
        for n, (problem, rng) in enumerate(zip(self.problems, self.context_rngs, strict=True)):
            contexts[:, n], means[:, n] = problem.draw_contexts_and_means(rng, rounds)
        return contexts, means

    def settle(
        self, rounds: Ints, contexts: Floats, means: Floats, noise: Floats, masks: Masks | None
    ) -> Block:
        """Work out every arm's reward and regret. An unavailable arm has the round's lowest mean.

        With ``repeats_contexts``, ``contexts`` and ``means`` hold one round, which stands for all.
        """
        problem = self.problems[0]
        earned = paid = _lowest_where_unavailable(means, masks)
        corrupted = problem.corrupted_means(means, rounds)
        if corrupted is not means:
            paid = _lowest_where_unavailable(corrupted, masks)
        rewards = problem.realised_rewards(paid, noise, masks)
        regrets = earned.max(axis=2, keepdims=True) - earned
        if self.repeats_contexts:
            contexts, means = _repeated(contexts, len(rounds)), _repeated(means, len(rounds))
            regrets = _repeated(regrets, len(rounds)) if masks is None else regrets
        return Block(contexts, means, rewards, regrets, masks, self.repeats_contexts)

    def draw_noise(self, contexts: Floats, means: Floats, rounds: Ints) -> Floats:
        """Draw every seed's noise in the given rounds."""
        noises = [
            problem.draw_noise_of_block(rng, contexts[:, n], means[:, n], rounds)
            for n, (problem, rng) in enumerate(zip(self.problems, self._noise_rngs, strict=True))
        ]
        return np.stack(noises, axis=1)

    def draw_masks(self) -> Masks | None:
        """Draw the masks of the next ``length`` rounds."""
        problem = self.problems[0]
        offered: Any = True
        if problem.arms_on_offer is not None:
            offered = np.stack([seeds_problem.arms_on_offer for seeds_problem in self.problems], axis=1)
        if problem.availability == 1:
            return None if offered is True else offered.astype(np.int8)
        draws = np.stack([rng.random((self.length, problem.n_arms)) for rng in self._mask_rngs], axis=1)
        draws = np.where(offered, draws, np.inf)
        # The least draw always passes, so no round is left without an arm.
        masks = (draws < problem.availability) | (draws == draws.min(axis=2, keepdims=True))
        return masks.astype(np.int8)


def _lowest_where_unavailable(means: Floats, masks: Masks | None) -> Floats:
    return means if masks is None else np.where(masks, means, means.min(axis=2, keepdims=True))


def _repeated(one_round: Floats, rounds: int) -> Floats:
    """Unlike a broadcast, this view is writable, as kernels need."""
    return as_strided(one_round, (rounds, *one_round.shape[1:]), (0, *one_round.strides[1:]))


def open_stream(problem: Problem, seeds: Sequence[int]) -> Stream:
    """Open the kind of stream that the problem needs."""
    return problem.own_stream(seeds) or Stream(problem, seeds)
