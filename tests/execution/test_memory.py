"""A finished task gives its memory back at once, since the command line seldom collects cycles."""

import gc
import weakref

import numpy as np
import pytest

import hcsa_gym
from agents import RidgeAgent

ALIVE = weakref.WeakSet()


class Batched(RidgeAgent):
    def scores(self, contexts, mask):
        ALIVE.add(self)
        return self.model.predict(contexts)[0]


class Plain:
    def __init__(self, env, seed):
        ALIVE.add(self)

    def act(self, contexts):
        return 0

    def update(self, contexts, arm, reward):
        pass

    def estimate(self, contexts):
        return np.zeros(len(contexts))


@pytest.mark.parametrize("agent", [Batched, Plain])
def test_agents_are_freed_without_the_cycle_collector(agent):
    def study():
        hcsa_gym.compare("MaskedLinCB-v0", [agent], seeds=3, horizon=5, jobs=1)

    study()  # compiling leaves cycles of its own
    gc.collect()
    gc.disable()
    try:
        study()
        assert not list(ALIVE)
    finally:
        gc.enable()
