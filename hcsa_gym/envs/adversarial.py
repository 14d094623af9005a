from collections.abc import Sequence
from typing import Any

import numpy as np

import agents
from agents.common import Floats, Ints, is_overridden, setting
from hcsa_gym.envs.linear import LinearProblem
from hcsa_gym.envs.problem import CONTEXTS, normalised, unit_vectors
from hcsa_gym.envs.stream import Block, Stream

_POOL_PER_ARM = 4


class AdversarialLinCB(LinearProblem):
    r"""Contexts chosen to hurt, by an adversary that watches the learner or one that does not.

    Source: This project, to test the claims that are made for arbitrary contexts.
    Contexts: ``adaptive`` offers the arms that a ridge fit to the learner's own rounds ranks most wrongly.
        ``subspace`` stays in a random subspace that changes in rounds 2, 4, 8 and so on. ``collinear`` stays
        near one direction. ``sequence`` replays yours, again and again.
    Reward: The mean is $x \cdot \theta$, for a random unit $\theta$ unless it is given.
    Fails: Agents that rely on diverse contexts lose their guarantees. Under ``adaptive``, two agents do not
        meet the same contexts, so their paired difference is noisier.
    """

    adversary: str = setting(
        "adaptive", "who picks the contexts", choices=("adaptive", "subspace", "collinear", "sequence")
    )
    rank: int = setting(2, "dimension of each subspace", at_least=1)
    spread: float = setting(0.05, "distance of collinear contexts from their line", at_least=0)
    sequence: Any = setting(None, "a (rounds, n_arms, dim) array; the horizon defaults to its length")
    theta: Any = setting(None, "the true parameter; by default a random unit vector")

    observation_bound = 1.0

    def prepare_problem(self) -> None:
        if self.sequence is not None and "adversary" not in self.given_settings:
            self.adversary = "sequence"
        if (self.sequence is not None) != (self.adversary == "sequence"):
            raise ValueError(
                f"{self.problem_name}: give sequence= with adversary='sequence', and only with it."
            )
        if self.sequence is not None:
            sequence = self.load_array_setting("sequence", ("rounds", "n_arms", "dim"))
            self.settle_sizes("sequence", n_arms=sequence.shape[1], dim=sequence.shape[2])
            self.observation_bound = max(1.0, float(np.abs(sequence).max()))
            self.horizon = self.horizon if "horizon" in self.given_settings else len(sequence)
        if self.theta is not None:
            self.settle_sizes("theta", dim=len(self.load_array_setting("theta", ("dim",))))
        self.reacts_to_learner = self.adversary == "adaptive"
        if self.reacts_to_learner and self.n_arms < 2:
            raise ValueError(f"{self.problem_name}: the adaptive adversary needs n_arms of at least 2.")
        if self.reacts_to_learner and is_overridden(type(self), "contexts"):
            raise ValueError(
                f"{self.problem_name} defines contexts, but the adaptive adversary never calls that, so it "
                "would have no effect. Override contexts in a subclass of LinearProblem instead, or give "
                "another adversary=."
            )
        if self.adversary == "subspace" and self.rank > self.dim:
            raise ValueError(f"{self.problem_name}: rank={self.rank} must be at most dim={self.dim}.")

    def idle_settings(self) -> dict[str, str]:
        idle = super().idle_settings()
        if self.adversary != "subspace":
            idle["rank"] = "adversary='subspace'"
        if self.adversary != "collinear":
            idle["spread"] = "adversary='collinear'"
        return idle

    def seeds_draw_theta_or_arms(self) -> bool:
        return self.theta is None or self.adversary != "sequence"

    def reset(self, rng: np.random.Generator) -> None:
        drawn = unit_vectors(rng, self.dim)
        self.theta = drawn if self.theta is None else self.theta
        self._line = unit_vectors(rng, self.dim)
        self._subspace_seed = int(rng.integers(2**62))

    def contexts(self, rng: np.random.Generator, rounds: Ints) -> Floats:
        shape = (len(rounds), self.n_arms)
        if self.adversary == "sequence":
            return self.sequence[rounds % len(self.sequence)]
        if self.adversary == "collinear":
            along = rng.uniform(-1, 1, (*shape, 1)) * self._line
            return (along + self.spread * unit_vectors(rng, *shape, self.dim)) / (1 + self.spread)
        epochs, which = np.unique(np.frexp(rounds + 1)[1], return_inverse=True)
        spans = np.array([self._span(epoch) for epoch in epochs])[which]
        return normalised(np.einsum("tkr,tri->tki", rng.standard_normal((*shape, self.rank)), spans))

    def _span(self, epoch: int) -> Floats:
        return unit_vectors(np.random.default_rng([self._subspace_seed, epoch]), self.rank, self.dim)

    def own_stream(self, seeds: Sequence[int]) -> Stream | None:
        return _AdaptiveStream(self, seeds) if self.reacts_to_learner else None


class _AdaptiveStream(Stream):
    """A block here is one round, since each depends on the arms played before.

    Noise is drawn ahead, unless it is a user's, which may depend on the contexts.
    """

    def __init__(self, problem: AdversarialLinCB, seeds: Sequence[int]) -> None:
        super().__init__(problem, seeds)
        self._n_arms = problem.n_arms
        self._runs = np.arange(len(seeds))
        self._has_users_noise = is_overridden(type(problem), "noise_around_means")
        pools, means = [], []
        for copy, rng in zip(self.problems, self.context_rngs, strict=True):
            assert isinstance(copy, AdversarialLinCB)
            generator = copy.lasting_generator(rng, CONTEXTS)
            pool = unit_vectors(generator, 1, _POOL_PER_ARM * copy.n_arms, copy.dim)
            pools.append(pool)
            means.append(copy.misspecified_means(pool, copy.means(pool, np.arange(1)), rng))
        self._pool, self._pool_means = np.concatenate(pools), np.concatenate(means)
        self._ridge = agents.Greedy(dim=problem.dim, seed=list(seeds)).model

    def observe(self, arms: Ints, rewards: Floats) -> None:
        contexts, masks = self.latest.contexts[0], self.latest.masks
        if masks is None:
            self._ridge.update(contexts, arms, rewards)
        else:  # an unavailable arm's reward is not its own
            rows = self._ridge.played_rows(contexts, arms, rewards)
            self._ridge.update_rows(*rows, masks[0, self._runs, arms, None])

    def draw_block(self, index: int) -> Block:
        row = index % self.length
        if row == 0:
            self._rounds = np.arange(index, index + self.length)
            self._masks = self.draw_masks()
            shape = (self.length, (_POOL_PER_ARM + 1) * self._n_arms)
            keys = np.stack([rng.random(shape) for rng in self.context_rngs], axis=1)
            self._shuffles = keys[:, :, : self._n_arms].argsort(axis=2)
            self._keys = keys[:, :, self._n_arms :]
        runs = self._runs[:, None]
        offered = self._select(self._keys[row])[runs, self._shuffles[row]]
        now = slice(row, row + 1)
        masks = None if self._masks is None else self._masks[now]
        contexts, means = self._pool[runs, offered][None], self._pool_means[runs, offered][None]
        rounds = self._rounds[now]
        if self._has_users_noise:
            return self.settle(rounds, contexts, means, self.draw_noise(contexts, means, rounds), masks)
        if row == 0:
            self._noise = self.draw_noise(contexts, means, self._rounds)  # ours reads only the rounds
        return self.settle(rounds, contexts, means, self._noise[now], masks)

    def _select(self, keys: Floats) -> Ints:
        """Return the pool's indices of the decoy, its victim, and random arms estimated below the decoy."""
        runs, n_arms = self._runs, self._n_arms
        order = self._ridge.means(self._pool).argsort(axis=1, kind="stable")
        true = self._pool_means[runs[:, None], order]
        gaps = np.maximum.accumulate(true, axis=1)[:, n_arms - 2 : -1] - true[:, n_arms - 1 :]
        decoy = gaps.argmax(axis=1) + n_arms - 1
        below = np.arange(true.shape[1]) < decoy[:, None]
        victim = np.where(below, true, -np.inf).argmax(axis=1)
        priority = np.where(below, keys, np.inf)
        priority[runs, decoy], priority[runs, victim] = -2, -1
        return order[runs[:, None], priority.argsort(axis=1)[:, :n_arms]]
