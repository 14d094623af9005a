"""The lasso and the networks, beside the loops that one would write with scikit-learn and PyTorch."""

import math
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from sklearn.linear_model import Lasso

import agents
import hcsa_gym
from agents.common import Floats

ROUNDS, BATCH, TRIALS = 1000, 20, 3


class RefittedLasso:
    """Oh et al.'s agent, which fits all rows again in each round."""

    def __init__(self, env: Any) -> None:
        self.rows, self.rewards = np.empty((ROUNDS, env.dim)), np.empty(ROUNDS)
        self.coef, self.t = np.zeros(env.dim), 0

    def act(self, contexts: Floats) -> Any:
        return (contexts @ self.coef).argmax()

    def update(self, contexts: Floats, arm: int, reward: float) -> None:
        self.rows[self.t], self.rewards[self.t] = contexts[arm], reward
        t = self.t = self.t + 1
        if t > 5:
            penalty = 0.4 * math.sqrt((4 * math.log(t) + 2 * math.log(len(self.coef))) / t)
            self.coef = Lasso(penalty).fit(self.rows[:t], self.rewards[:t]).coef_


class PlainNetwork:
    """Greedy on one network, with the sizes and the schedule of ``neural_ts``. It computes no widths."""

    def __init__(self, env: Any) -> None:
        self.ours = SimpleNamespace(**agents.make("neural_ts", env).resolved_settings)
        hidden = self.ours.hidden
        self.network = torch.nn.Sequential(
            torch.nn.Linear(env.dim, hidden), torch.nn.ReLU(), torch.nn.Linear(hidden, 1)
        )
        self.adam = torch.optim.Adam(self.network.parameters(), self.ours.learning_rate)
        self.rows, self.rewards = torch.empty(ROUNDS, env.dim), torch.empty(ROUNDS, 1)
        self.t = self.trained = 0

    def act(self, contexts: Floats) -> Any:
        with torch.no_grad():
            return self.network(torch.from_numpy(contexts).float()).argmax().item()

    def update(self, contexts: Floats, arm: int, reward: float) -> None:
        self.rows[self.t], self.rewards[self.t] = torch.from_numpy(contexts[arm]), float(reward)
        self.t += 1
        if self.t - self.trained >= int(np.clip(0.1 * self.trained, 1, self.ours.train_every)):
            self.trained = self.t
            for _ in range(self.ours.steps):
                batch = torch.randint(self.t, (self.ours.batch_size,))
                self.adam.zero_grad()
                torch.nn.functional.mse_loss(self.network(self.rows[batch]), self.rewards[batch]).backward()
                self.adam.step()


class PlainNeuralTS(PlainNetwork):
    """The same with NeuralTS's widths, from a backward pass for each arm, as in its authors' first code."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.weights = list(self.network.parameters())
        self.sums = torch.ones(sum(part.numel() for part in self.weights))

    def act(self, contexts: Floats) -> Any:
        means = self.network(torch.from_numpy(contexts).float())[:, 0]
        gradients = [torch.autograd.grad(mean, self.weights, retain_graph=True) for mean in means]
        squares = torch.stack([torch.cat([part.ravel() for part in parts]) for parts in gradients]).square()
        arm = (
            torch.normal(means.detach(), (self.ours.nu * squares / self.sums).sum(dim=1).sqrt())
            .argmax()
            .item()
        )
        self.sums += squares[int(arm)]
        return arm


class Timed:
    """Counts only the agent's own time."""

    def __init__(self, agent: Any) -> None:
        self.agent, self.seconds = agent, 0.0

    def act(self, *arguments: Any) -> Any:
        return self._timed(self.agent.act, *arguments)

    def update(self, *arguments: Any) -> None:
        self._timed(self.agent.update, *arguments)

    def _timed(self, method: Callable[..., Any], *arguments: Any) -> Any:
        started = time.perf_counter()
        answer = method(*arguments)
        self.seconds += time.perf_counter() - started
        return answer


def microseconds(env_id: str, kind: Any, learners: int) -> float:
    """A round for each learner, over a whole run."""
    env: Any = (
        gym.make(env_id, horizon=ROUNDS) if learners == 1 else gym.make_vec(env_id, learners, horizon=ROUNDS)
    )
    agent = Timed(agents.make(kind, env, seed=0) if isinstance(kind, str) else kind(env))
    hcsa_gym.run(env, agent, seed=0, checkpoints=1)
    return 1e6 * agent.seconds / ROUNDS / learners


def beside_plain_loops() -> None:
    torch.set_num_threads(1)
    cases = {
        "`lasso`, one learner": ("SparseLinCB-v0", "lasso", 1, RefittedLasso),
        "`lasso`, per learner in a batch": ("SparseLinCB-v0", "lasso", BATCH, RefittedLasso),
        "`neural_ts`, one learner": ("NonlinearCB-v0", "neural_ts", 1, PlainNeuralTS),
        "`neural_ts`, per learner in a batch": ("NonlinearCB-v0", "neural_ts", BATCH, PlainNeuralTS),
        "the same, beside a loop with no widths": ("NonlinearCB-v0", "neural_ts", BATCH, PlainNetwork),
    }
    print("\n| Microseconds a round | Ours | Plain loop | Times as fast |\n| --- | ---: | ---: | ---: |")
    for title, (env_id, name, learners, plain) in cases.items():
        trials = [
            (microseconds(env_id, name, learners), microseconds(env_id, plain, 1)) for _ in range(TRIALS)
        ]
        ours, theirs = np.median(trials, axis=0)
        print(f"| {title} | {ours:,.0f} | {theirs:,.0f} | {theirs / ours:.1f} |", flush=True)
