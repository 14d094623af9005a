"""Counted rounds on a log: the agent is offered rows until it picks the arm that was shown."""

import numbers
import warnings
from collections import deque
from typing import Any

import numpy as np

from agents.common import Floats, clipped, some
from hcsa_gym.envs.episodes import ServesProblem
from hcsa_gym.loop.adapter import Adapter, Arm, Mask

_WATCHED_ACTS = 12
_FLATTERS = "rows that came again would flatter an agent"


class Replay:
    """Refuses the ways to play a log that would give a wrong answer."""

    def __init__(self, env: Any, adapter: Adapter, horizon: int) -> None:
        inner = env.unwrapped
        if not isinstance(inner, ServesProblem) and env.num_envs > 1:
            raise ValueError(
                "Runs on a log must count their rounds together, which only its own vector env does. "
                "Use gym.make_vec with no vectorization_mode."
            )
        most = inner.horizon if isinstance(inner, ServesProblem) else inner.call("horizon")[0]
        if horizon > most:
            raise ValueError(
                f"This replay has {most:,} counted rounds, and {_FLATTERS}. "
                f"Lower horizon={horizon}, or leave it out."
            )
        self._adapter, self._horizon, self._learner = adapter, horizon, adapter.learner
        self._acts_to_watch = 0 if adapter.can.is_built_in else _WATCHED_ACTS
        self._drifts: set[tuple[str, bool]] | None = None

    def until_counted(
        self, env: Any, contexts: Floats, mask: Mask
    ) -> tuple[Floats, Mask, Arm, tuple[Any, ...]]:
        """Return the contexts and the mask that counted, their arm, and what the last step returned.

        Every try draws the same random numbers. That biases nothing, since any rule matches a thinned row
        with the same chance, and it keeps a learner's stream from depending on its wait for the batch.
        """
        adapter = self._adapter
        bookmark = adapter.bookmark()
        arm: Arm = 0
        waiting = None
        while True:
            tried = self._watched_act(contexts, mask) if self._acts_to_watch else adapter.act(contexts, mask)
            arm = tried if waiting is None else np.where(waiting, arm, tried)
            outcome = env.step(arm)
            info = outcome[4]
            counts = info["counted"].flat[0]
            if "ran_out" in info:
                raise adapter.failure_of_run(
                    "the log ran out of rows, so this agent picks arms that were shown less often than the "
                    "propensities say. Check those, or lower horizon=.",
                    int(np.argmax(info["ran_out"])),
                )
            if info.get("episode_ended") and not (counts and adapter.round == self._horizon):
                raise ValueError(f"A wrapper ended the replay early, and {_FLATTERS}. Use horizon= for that.")
            if counts:
                return contexts, mask, arm, outcome
            adapter.take_back(bookmark)
            contexts, mask = outcome[0], info.get("action_mask")
            waiting = info["matched"] if info["matched"].ndim else None

    def _watched_act(self, contexts: Floats, mask: Mask) -> Arm:
        """Act, and warn of what moves the same way in each of the first acts, as a count of rounds does."""
        before = _levels(self._learner)
        arm = self._adapter.act(contexts, mask)
        after = _levels(self._learner)
        changes = {key: after.get(key, level) - level for key, level in before.items()}
        moved = {(key, change > 0) for key, change in changes.items() if abs(change) > 0}
        self._drifts = moved if self._drifts is None else self._drifts & moved
        self._acts_to_watch -= 1
        if self._drifts and not self._acts_to_watch:
            names = some(sorted(key for key, _ in self._drifts))
            warnings.warn(
                f"{clipped(self._adapter.name)} advances {names} whenever it acts. On a log most acts do not "
                "count, so if its choices depend on that, this replay is wrong. Advance it in update.",
                stacklevel=1,
            )
        return arm


def _levels(agent: object) -> dict[str, float]:
    """Return a number for each attribute that could keep a count."""
    levels = {}
    for name, value in (vars(type(agent)) | getattr(agent, "__dict__", {})).items():
        if isinstance(value, list | dict | deque):
            levels[name] = float(len(value))
        elif isinstance(value, numbers.Real | np.ndarray) and np.asarray(value).dtype.kind in "iuf":
            levels[name] = float(np.sum(np.asarray(value)))
    return levels
