"""A callback that writes our curves into the log of stable-baselines3."""

import warnings
from typing import Any

import numpy as np

from agents.common import require_extra
from hcsa_gym.loop.curves import TAGS
from hcsa_gym.trace import Trace, pause

require_extra("sb3", "RegretCallback", "stable_baselines3")

from stable_baselines3.common.callbacks import BaseCallback  # noqa: E402
from stable_baselines3.common.logger import TensorBoardOutputFormat  # noqa: E402

_TOTALS = "hcsa_gym_totals"  # an attribute of the model, which is saved with it


class RegretCallback(BaseCallback):
    """Give this to a model's ``learn``, and the model's own log gets our curves, under our tags.

    Every step of every env counts as one round of the one model. So the curves run over the library's own
    count of steps, and overlay with those of ``compare`` whatever the number of envs. They start afresh with
    each ``learn``, unless that has ``reset_num_timesteps=False``. The totals are saved with the model,
    so a new callback goes on from them too. Needs the extra sb3.
    """

    def __init__(self) -> None:
        super().__init__()
        self._start_afresh()

    @property
    def trace(self) -> Trace:
        """The points that have been logged so far."""
        rounds, regret, reward, optimal = np.array(self._points, np.float64).reshape(-1, 4).T
        if not self._knows_regret:
            return Trace(rounds.astype(np.int64), None, reward, None, None)
        return Trace(rounds.astype(np.int64), regret, reward, None, optimal / rounds)

    def _start_afresh(self) -> None:
        self._rounds = self._optimal_rounds = 0
        self._regret = self._reward = 0.0
        self._knows_regret = True
        self._points: list[tuple[int, float, float, int]] = []

    def _on_training_start(self) -> None:
        steps, *totals = getattr(self.model, _TOTALS, [0, 0, 0, 0.0, 0.0, True])
        # A checkpoint may have been saved just before this callback saw its step.
        is_unbroken = self.model.num_timesteps - steps <= self.model.n_envs
        if not is_unbroken:
            warnings.warn(
                "This model has learned without a RegretCallback, so its regret so far is unknown. The "
                "curves start from round 0. Give the callback to every learn.",
                stacklevel=2,
            )
        goes_on = is_unbroken and self.model.num_timesteps > 0
        if not goes_on or totals != self._totals():
            self._start_afresh()
        if goes_on:
            self._rounds, self._optimal_rounds, self._regret, self._reward, self._knows_regret = totals
        self._wanted = self._rounds + self.locals["total_timesteps"] - self.model.num_timesteps

    def _on_step(self) -> bool:
        normaliser = self.model.get_vec_normalize_env()
        rewards: Any = self.locals["rewards"] if normaliser is None else normaliser.get_original_reward()
        for reward, info in zip(rewards, self.locals["infos"], strict=True):
            if info.get("counted", True):  # on a log, only some steps are rounds
                self._count(float(reward), info.get("regret"))
        setattr(self.model, _TOTALS, [self.model.num_timesteps, *self._totals()])
        return True

    def _totals(self) -> list[float]:
        return [self._rounds, self._optimal_rounds, self._regret, self._reward, self._knows_regret]

    def _on_training_end(self) -> None:
        if self._rounds > (self._points[-1][0] if self._points else 0):
            self._log()

    def _count(self, reward: float, regret: float | None) -> None:
        self._rounds += 1
        self._reward += reward
        if regret is None:
            self._knows_regret = False
        else:
            self._regret += float(regret)
            self._optimal_rounds += bool(regret <= 0)
        # The library finishes its last rollout, and so may pass the round that was asked for.
        if self._rounds % pause(self._wanted) == 0 or self._rounds == self._wanted:
            self._log()

    def _log(self) -> None:
        """TensorBoard gets each point at once. The library's other outputs get the latest in their turn."""
        self._points.append((self._rounds, self._regret, self._reward, self._optimal_rounds))
        values = {"cumulative_reward": self._reward}
        if self._knows_regret:
            values |= {
                "cumulative_regret": self._regret,
                "optimal_share": self._optimal_rounds / self._rounds,
            }
        by_tag = {TAGS[metric]: value for metric, value in values.items()}
        for tag, value in by_tag.items():
            self.logger.record(tag, value, exclude="tensorboard")
        for output in self.logger.output_formats:
            if isinstance(output, TensorBoardOutputFormat):
                output.write(by_tag, dict.fromkeys(by_tag, ()), self._rounds)
