"""The rivals in the speed benchmark: other libraries, and plain NumPy.

Each takes the rounds to play and returns ``step(t)``, which acts, learns and returns the arm.
Whatever a library can have prepared (input strings, lists) is built before the clock starts.
"""

import math
from collections.abc import Callable

import numpy as np

from agents.common import Floats

Step = Callable[[int], int]


def vowpal_wabbit(contexts: Floats, rewards: Floats) -> Step:
    """SquareCB on online gradient descent: another algorithm, O(K d) a round, with no matrix."""
    import vowpalwabbit

    workspace = vowpalwabbit.Workspace("--cb_explore_adf --squarecb --quiet --noconstant")
    texts = [
        ["| " + " ".join(f"{i}:{x:.6g}" for i, x in enumerate(row)) for row in arms] for arms in contexts
    ]
    uniforms = np.random.default_rng(0).random(len(contexts)).tolist()
    costs = (-rewards).tolist()

    def step(t: int) -> int:
        # Parsing once and labelling in place is quicker than passing text to predict and to learn.
        examples = workspace.parse(texts[t])
        probabilities = workspace.predict(examples)
        arm, left = 0, uniforms[t] - probabilities[0]
        while left > 0 and arm < len(examples) - 1:
            arm += 1
            left -= probabilities[arm]
        examples[arm].set_label_string(f"0:{costs[t][arm]}:{probabilities[arm]}")
        workspace.learn(examples)
        workspace.finish_example(examples)
        return arm

    return step


def gittins_greedy(contexts: Floats, rewards: Floats) -> Step:
    """Epsilon-greedy on hashed features, in Rust: another algorithm, O(K d) a round, with no matrix."""
    import gittins

    state, payoffs = gittins.create(bits=8, horizon=3600.0), rewards.tolist()
    names = [f"x{i}" for i in range(contexts.shape[2])]
    offers = [[("arm", dict(zip(names, row, strict=True))) for row in arms] for arms in contexts.tolist()]

    def step(t: int) -> int:
        record = gittins.decide(state, {}, offers[t], 0.0, "")
        arm: int = record.chosen
        gittins.learn(state, record.decision_id, payoffs[t][arm], 0.0)
        return arm

    return step


def bayesian_bandits(contexts: Floats, rewards: Floats) -> Step:
    """Thompson sampling on one shared model, as LinTS, with the library's regressor called directly."""
    from bayesianbandits import NormalRegressor

    model = NormalRegressor(alpha=1.0, beta=1.0, random_state=0)

    def step(t: int) -> int:
        arm = int(model.sample(contexts[t])[0].argmax())
        model.partial_fit(contexts[t, arm : arm + 1], rewards[t, arm : arm + 1])
        return arm

    return step


def coba_lin_ucb(contexts: Floats, rewards: Floats) -> Step:
    """LinUCB on one shared model, with the arms' own features only."""
    from coba.learners import LinUCBLearner

    learner = LinUCBLearner(alpha=1, features=["a"])
    offers = [[tuple(row) for row in arms] for arms in contexts.tolist()]
    positions = [{row: arm for arm, row in enumerate(arms)} for arms in offers]

    def step(t: int) -> int:
        action, probability = learner.predict(None, offers[t])[:2]
        arm = positions[t][action]
        learner.learn(None, action, rewards[t, arm], probability)
        return arm

    return step


def mabwiser_lin_ucb(contexts: Floats, rewards: Floats) -> Step:
    """LinUCB with a model for each arm and one context: another problem, as it has no shared model."""
    from mabwiser.mab import MAB, LearningPolicy

    arms = list(range(contexts.shape[1]))
    bandit = MAB(arms, LearningPolicy.LinUCB(alpha=1.0))
    bandit.fit(arms, rewards[0], contexts[0])

    def step(t: int) -> int:
        arm: int = bandit.predict(contexts[t, :1])
        bandit.partial_fit([arm], [rewards[t, arm]], contexts[t, :1])
        return arm

    return step


class NumPyRidge:
    """LinUCB or LinTS as a careful researcher writes them: a square-root update, no input checks."""

    def __init__(self, dim: int, ridge: float = 1.0, alpha: float = 0.0, scale: float = 0.0) -> None:
        self.root, self.coef = np.eye(dim) / math.sqrt(ridge), np.zeros(dim)
        self.alpha, self.scale, self.rng = alpha, scale, np.random.default_rng(0)

    def act(self, contexts: Floats) -> int:
        if self.scale:
            theta = self.coef + self.scale * (self.root @ self.rng.standard_normal(len(self.coef)))
            return int((contexts @ theta).argmax())
        return int((contexts @ self.coef + self.alpha * _lengths(contexts @ self.root)).argmax())

    def update(self, contexts: Floats, arm: int, reward: float) -> None:
        f = contexts[arm] @ self.root
        q, gain = 1 + f @ f, self.root @ f
        self.coef += gain * ((reward - contexts[arm] @ self.coef) / q)
        self.root -= np.outer(gain, f / (q + math.sqrt(q)))


class NumPyHCSA:
    """The closed form of HCSA+TS, likewise, for contexts of norm at most 1."""

    def __init__(self, dim: int, gamma: float = 0.5) -> None:
        self.ridge, self.gamma, self.identity = NumPyRidge(dim, gamma), gamma, np.eye(dim)
        self.gram, self.inverse, self.coef = np.zeros((dim, dim)), np.eye(dim), np.zeros(dim)
        self.t, self.augmented = 1, 0

    def act(self, contexts: Floats) -> int:
        scale = (2 * math.log(len(contexts) * self.t**2 / 0.05)) ** -0.5
        widths = np.sqrt(np.einsum("ij,ij->i", contexts @ self.inverse, contexts))
        draws = self.ridge.rng.standard_normal(len(contexts))
        return int((contexts @ self.coef + scale * widths * draws).argmax())

    def update(self, contexts: Floats, arm: int, reward: float) -> None:
        self.ridge.update(contexts, arm, reward)
        dim, self.t = len(self.coef), self.t + 1
        if self.augmented < 2 / (0.5 - 1 / math.e) * dim / (1 - self.gamma) * math.log(
            dim * self.t**2 / 0.05
        ):
            self.augmented += 1
            self.gram += self.identity + np.outer(contexts[arm], contexts[arm])
        else:
            self.gram += contexts.T @ contexts
        self.inverse[:] = np.linalg.inv(self.gram)
        self.coef = self.ridge.coef + self.inverse @ self.ridge.coef


def numpy_job(dim: int, n_arms: int, horizon: int, seeds: int) -> list[float]:
    """The benchmark's compare job with no logging. Each seed's rounds are drawn at once, for all agents."""
    theta = np.where(np.arange(dim) < math.ceil(dim / 2), 1, -1) / math.sqrt(dim)
    regrets = []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        contexts = rng.standard_normal((horizon, n_arms, dim)) + np.linspace(-1, 2, dim)
        contexts *= rng.random((horizon, n_arms, 1)) / np.linalg.norm(contexts, axis=2, keepdims=True)
        contexts[rng.random(horizon) < 0.5, :, math.ceil(dim / 2) :] = 0
        means = contexts @ theta
        rewards = means + rng.standard_normal((horizon, 1))
        learners: list[NumPyRidge | NumPyHCSA] = [NumPyHCSA(dim, gamma) for gamma in (0.1, 0.5, 0.9)]
        for value in (0.01, 0.1, 1):
            learners += [NumPyRidge(dim, alpha=value), NumPyRidge(dim, scale=value)]
        for learner in learners:
            arms = []
            for offered, paid in zip(contexts, rewards, strict=True):
                arms.append(learner.act(offered))
                learner.update(offered, arms[-1], paid[arms[-1]])
            regrets.append((means.max(axis=1) - means[np.arange(horizon), arms]).sum())
    return regrets


def _lengths(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


PEERS = {
    "gittins epsilon-greedy": gittins_greedy,
    "Vowpal Wabbit SquareCB": vowpal_wabbit,
    "bayesianbandits Thompson": bayesian_bandits,
    "coba LinUCB": coba_lin_ucb,
    "MABWiser LinUCB": mabwiser_lin_ucb,
}
