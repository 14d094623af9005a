"""A literal ridge regression, against which the agents' formulae are tested."""

import math

import numpy as np

from support import random_rounds

K, D = 5, 3


class SlowRidge:
    def __init__(self, penalty=1.0):
        self.matrix, self.moment = penalty * np.eye(D), np.zeros(D)

    def add(self, x, y, weight=1.0):
        self.matrix, self.moment = self.matrix + weight * np.outer(x, x), self.moment + weight * x * y

    def means(self, contexts):
        return contexts @ np.linalg.solve(self.matrix, self.moment)

    def widths(self, contexts):
        return widths_under(self.matrix, contexts)

    def predict(self, contexts):
        return self.means(contexts), self.widths(contexts)

    def radius(self, sigma=1.0, penalty=1.0, delta=0.05, bound=1.0):
        growth = math.log(np.linalg.det(self.matrix) / penalty**D / delta**2)
        return sigma * math.sqrt(growth) + math.sqrt(penalty) * bound


def widths_under(matrix, contexts):
    return np.sqrt(np.diag(contexts @ np.linalg.inv(matrix) @ contexts.T))


def beside_slow_ridge(agent, penalty=1.0, rounds=60):
    """Yield each round's contexts and the slow fit, from the second round on."""
    ridge = SlowRidge(penalty)
    for t, (contexts, rewards) in enumerate(zip(*random_rounds(rounds, K, D), strict=True)):
        if t:
            yield contexts, ridge
        arm = agent.act(contexts)
        agent.update(contexts, arm, rewards[arm])
        ridge.add(contexts[arm], rewards[arm])
