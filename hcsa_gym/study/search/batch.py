"""A batch is a problem whose runs each have an instance of their own, so that one loop plays many."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.common import Floats, Ints
from hcsa_gym.envs.episodes import Episodes
from hcsa_gym.envs.scheduled import ScheduledLinCB, sets_shown
from hcsa_gym.envs.stream import Block, Stream
from hcsa_gym.study.search.instance import Instance
from hcsa_gym.trace import TALLIES


class _BatchStream(Stream):
    """Each run meets the rounds that its instance's own env gives for its seed. Seeds may repeat."""

    def __init__(self, batch: "Batch", seeds: Sequence[int]) -> None:
        distinct_seeds, self._seed_of_run = np.unique(seeds, return_inverse=True)
        super().__init__(batch, distinct_seeds.tolist())
        self._instances = list(dict.fromkeys(batch.instances))
        indices = {instance: index for index, instance in enumerate(self._instances)}
        self._instance_of_run = np.resize([indices[instance] for instance in batch.instances], len(seeds))
        self._sets = np.concatenate([instance.sets for instance in self._instances])
        self._means = np.concatenate([instance.means for instance in self._instances])
        self.repeats_contexts = len(batch.sets) == 1
        self._first_set_of_run = len(batch.sets) * self._instance_of_run

    def draw_block(self, index: int) -> Block:
        rounds = np.arange(index * self.length, (index + 1) * self.length)
        shown = np.stack([sets_shown(instance.stretches, rounds) for instance in self._instances], axis=1)
        self.shown = shown[:, self._instance_of_run]
        rows = self._first_set_of_run + (self.shown[:1] if self.repeats_contexts else self.shown)
        contexts, means = self._sets.take(rows, axis=0), self._means.take(rows, axis=0)
        noise = self.draw_noise(contexts, means, rounds)[:, self._seed_of_run]
        return self.settle(rounds, contexts, means, noise, None)


class _CountingEpisodes(Episodes):
    """These episodes also count how often each run has played each arm of each set."""

    _stream: _BatchStream
    problem: "Batch"
    gives_tallies = True

    def reset(self, seeds: Sequence[int] | None) -> tuple[Floats, dict[str, Any]]:
        self._plays = np.zeros((len(self._runs), len(self.problem.sets), self.problem.n_arms))
        return super().reset(seeds)

    def step(self, arms: Ints) -> tuple[Floats, Floats, dict[str, Any]]:
        self.require_started()
        shown = self._stream.shown[self._row]
        contexts, rewards, info = super().step(arms)
        self._plays[self._runs, shown, arms] += 1
        info[TALLIES] = self._plays.reshape(len(arms), -1)
        return contexts, rewards, info

    def step_through(self, arms: Ints) -> tuple[Floats, Floats]:
        shown = self._stream.shown[self._row : self._row + len(arms)]
        cells = np.ravel_multi_index((self._runs, shown, arms), self._plays.shape)
        self._plays += np.bincount(cells.ravel(), minlength=self._plays.size).reshape(self._plays.shape)
        return super().step_through(arms)


class Batch(ScheduledLinCB):
    """Its settings are those of the first instance, so a batch of one instance is that instance's env."""

    def __init__(self, instances: Sequence[Instance], horizon: int) -> None:
        super().__init__(**instances[0].scheduled_settings() | {"horizon": horizon})
        self.instances = instances  # one for each run

    def own_stream(self, seeds: Sequence[int]) -> Stream:
        return _BatchStream(self, seeds)


class CountingBatch(Batch):
    """This batch tallies the plays of each arm in each set, in that order."""

    episodes_class = _CountingEpisodes
