"""The Env and the VectorEnv share these rules for stepping through a stream."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from agents.common import Floats, Ints, brief
from hcsa_gym.envs.linear import problem_class
from hcsa_gym.envs.problem import Masks, Problem
from hcsa_gym.envs.stream import Block, Stream, open_stream, require_room


class Episodes:
    """The runs of one problem go side by side. Every array here has a leading axis of runs."""

    gives_tallies = False  # in the info of a step, which the recorder then needs at each checkpoint

    def __init__(self, problem: Problem, runs: int) -> None:
        require_room(problem, runs)
        self.problem = problem
        self.shared_stream: Stream | None = None  # other envs read it too, so its arrays must not be changed
        self.started = self.ended = False
        self.played = 0  # rounds of this episode
        self._runs = np.arange(runs)
        self._shape = (runs, problem.n_arms)
        self._reacts = problem.reacts_to_learner
        self._last: tuple[Block, int, Ints] | None = None  # the last round's block, row and played cells
        self._is_late = problem.delay > 0 or problem.batch > 1

    def reset(self, seeds: Sequence[int] | None) -> tuple[Floats, dict[str, Any]]:
        """With seeds, draw the problems anew. Without, go on to a round that has not been played."""
        if seeds is not None:
            self._stream = self.shared_stream or open_stream(self.problem, seeds)
            self._block = self._stream.block(0)
            self._block_index = self._row = self._round = 0
        elif not self.ended:
            self._advance()
        self.started, self.ended = True, False
        self.played = 0
        self._regret = np.zeros(len(self._runs))
        self._last = None
        # An agent may edit what it is given. Only ours share a stream, and they do not.
        self._gives_copies = self._block.repeats_contexts and self.shared_stream is None
        self.waiting: deque[Floats] = deque()  # the rewards that are still to be handed over
        masks = self._block.masks
        return self._block.contexts[self._row].copy(), {} if masks is None else {"action_mask": self.masks()}

    def step(self, arms: Ints) -> tuple[Floats, Floats, dict[str, Any]]:
        self.require_started()
        try:
            cells = np.ravel_multi_index((self._runs, arms), self._shape)
        except ValueError:
            raise self.bad_arm(arms) from None
        block, row = self._block, self._row
        rewards = block.rewards[row].take(cells)
        regrets = block.regrets[row].take(cells)
        self._regret += regrets
        self._last = block, row, cells
        means = block.means[row].copy() if block.repeats_contexts else block.means[row]
        info = {"regret": regrets, "episode_regret": self._regret.copy(), "mean_rewards": means}
        if self._reacts:
            self._stream.observe(arms, rewards)
        self.played += 1
        self.ended = self.played == self.problem.horizon
        if self._is_late:
            info["arrived"] = self._hand_over(rewards)
            rewards = info["arrived"].sum(axis=1)
        self._advance()
        if block.masks is not None:
            info["action_mask"] = self.masks()
        contexts = self._block.contexts[self._row]
        return contexts.copy() if self._gives_copies else contexts, rewards, info

    def coming(self) -> Block:
        """Return the rounds that are drawn, from the coming one on."""
        block, rows = self._block, slice(self._row, None)
        arrays = block.contexts[rows], block.means[rows], block.rewards[rows], block.regrets[rows]
        return Block(*arrays, None if block.masks is None else block.masks[rows], block.repeats_contexts)

    def arrivals(self, rounds: int, most: int) -> Ints:
        """Count the rewards that arrive up to each coming round's end, while they are at most so many."""
        if not self._is_late:
            return np.arange(1, min(rounds, most) + 1)
        due = [self._rewards_due(self.played + 1 + index) for index in range(rounds)]
        arrived = np.array(due) - self._rewards_due(self.played)
        return arrived[arrived <= most]

    def step_through(self, arms: Ints) -> tuple[Floats, Floats]:
        """Play some of the ``coming`` rounds as ``step`` would, and return their rewards and regrets."""
        from hcsa_gym.round_sums import accumulate, gather

        block, rows = self._block, slice(self._row, self._row + len(arms))
        rewards, regrets = np.empty((2, *arms.shape))
        gather(block.rewards[rows], arms, rewards)
        gather(block.regrets[rows], arms, regrets)
        totals = np.vstack([self._regret, regrets])
        accumulate(totals)
        self._regret = totals[-1]
        self._last = block, rows.stop - 1, np.ravel_multi_index((self._runs, arms[-1]), self._shape)
        if self._is_late:
            for row, paid in enumerate(rewards.copy()):
                self.played += 1
                rewards[row] = self._hand_over(paid).sum(axis=1)
        else:
            self.played += len(arms)
        self.ended = self.played == self.problem.horizon
        self._advance(len(arms))
        return rewards, regrets

    def contexts(self) -> Floats:
        """Return the contexts of the coming round."""
        self.require_started()
        return self._block.contexts[self._row]

    def picture(self, run: int) -> NDArray[np.uint8]:
        """Draw the round that a run has just played or, if its truth is unknown, the coming contexts."""
        from hcsa_gym.envs.pictures import Played, picture  # Pillow is slow to import

        if self._last is None:
            return picture(self.contexts()[run], self.played + 1)
        block, row, cells = self._last
        arm = int(cells[run]) % self.problem.n_arms
        offered = np.ones(self._shape[1], np.bool_) if block.masks is None else block.masks[row, run] == 1
        regrets = float(block.regrets[row, run, arm]), float(self._regret[run])
        played = Played(arm, block.means[row, run], offered, *regrets)
        return picture(block.contexts[row, run], self.played, played)

    def masks(self) -> Masks:
        self.require_started()
        masks = self._block.masks
        return np.ones(self._shape, np.int8) if masks is None else masks[self._row].copy()

    def thetas(self) -> Floats | None:
        problems = self._stream.problems if self.started else [self.problem] * len(self._runs)
        thetas = [problem.theta_in_round(self._round if self.started else 0) for problem in problems]
        return None if thetas[0] is None else np.array(thetas)

    def bad_arm(self, arm: object) -> ValueError:
        return ValueError(f"An arm must be an integer from 0 to {self._shape[1] - 1}, got {brief(arm)}.")

    def require_started(self) -> None:
        if not self.started:
            raise gym.error.ResetNeeded("The env has not started. Call env.reset(seed=...) first.")

    def _advance(self, rounds: int = 1) -> None:
        if self._row + rounds == len(self._block.contexts):
            self._block = self._stream.block(self._block_index + 1)
            self._block_index += 1
            self._row = -rounds
        self._row += rounds
        self._round += rounds

    def _rewards_due(self, played: int) -> int:
        """Count the rewards that have arrived after so many rounds. The last brings all that are left."""
        if played == self.problem.horizon:
            return played
        return max(played - played % self.problem.batch - self.problem.delay, 0)

    def _hand_over(self, rewards: Floats) -> Floats:
        """Return the rewards that arrive in the round just played, oldest first."""
        self.waiting.append(rewards)
        count = len(self.waiting) - (self.played - self._rewards_due(self.played))
        arrived = np.empty((len(rewards), count))
        for column in range(count):
            arrived[:, column] = self.waiting.popleft()
        return arrived


class ServesProblem:
    """Both kinds of env get their spaces and their read-only facts from this class."""

    max_episode_steps: int | None = None  # a single env gets its limit from a wrapper

    def serve_problem(
        self, source: object, settings: dict[str, object], runs: int, render_mode: str | None
    ) -> tuple[gym.Space, gym.Space]:
        """Set up the runs of a problem, or of what was registered as one, and return one run's spaces."""
        problem = source if isinstance(source, Problem) else problem_class(source)(**settings)
        if render_mode not in (None, "rgb_array"):
            raise ValueError(f"render_mode must be None or 'rgb_array', got {brief(render_mode)}.")
        self.render_mode = render_mode
        self.metadata: dict[str, Any] = dict(self.metadata)  # Gymnasium 1.2.0 writes into it
        self.episodes: Episodes = (problem.episodes_class or Episodes)(problem, runs)
        self.horizon, self.n_arms, self.dim = problem.horizon, problem.n_arms, problem.dim
        self.arm_names: list[str] | None = getattr(problem, "arm_names", None)
        self.table_encoding = getattr(problem, "table_encoding", None)
        self.source_files: list[Path] = getattr(problem, "source_files", [])
        self.encoding_mark: str | None = getattr(problem, "encoding_mark", None)
        self.holds_costs: bool = getattr(problem, "holds_costs", False)
        bound = problem.observation_bound
        observations = gym.spaces.Box(-bound, bound, problem.observation_shape, np.float64)
        return observations, gym.spaces.Discrete(problem.n_arms)
