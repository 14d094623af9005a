"""Scores training code that runs its own loop."""

from os import PathLike
from typing import Any, SupportsFloat

import gymnasium as gym

from agents.common import brief
from hcsa_gym.loop.continuing import rounds_to_play
from hcsa_gym.trace import CHECKPOINTS, Checkpoints, Recorder, Trace, of_runs, pause


class RecordTrace(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Record the same trace and TensorBoard curves as ``hcsa_gym.run``, whoever steps the env.

    The first ``horizon`` steps count, across resets. Later ones pass through unrecorded.

    Args:
        env: One env, not a vector env.
        logdir: Where to write TensorBoard curves. They replace an earlier run's. Of envs that are wrapped
            together, as in a vector env, the first writes there and the others in ``env 2``, ``env 3`` and
            so on below it.
        horizon: By default the env's own, or else 10,000.
        checkpoints: The most points that the trace holds; 1,000 by default. ``"log"`` takes 20 for each
            factor of ten in the round.
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        logdir: str | PathLike[str] | None = None,
        *,
        horizon: int | None = None,
        checkpoints: Checkpoints = CHECKPOINTS,
    ) -> None:
        if not isinstance(env, gym.Env):
            raise ValueError(
                f"RecordTrace wraps one env, got {brief(env)}. Wrap each env before you vectorise."
            )
        # Without the logdir, so that a copy made from the spec does not replace these curves.
        gym.utils.RecordConstructorArgs.__init__(self, horizon=horizon, checkpoints=checkpoints)
        super().__init__(env)
        self._recorder = Recorder(rounds_to_play(env, horizon), 1, checkpoints)
        self._curves = self._claim = None
        if logdir is not None:
            from hcsa_gym.loop.curves import Curves, claim_folder  # TensorBoard is slow to import

            name = env.spec.id if env.spec else type(env.unwrapped).__name__
            folder, self._claim = claim_folder(logdir)
            self._curves = Curves(folder, {"env": name})

    @property
    def trace(self) -> Trace:
        """The checkpoints so far."""
        return of_runs(self._recorder.trace(), 0)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        self._release_claim()
        outcome, recorder = self.env.step(action), self._recorder
        if recorder.played < recorder.horizon:
            recorder.record(outcome[1], outcome[4])
            if recorder.played == recorder.horizon:
                self._finish_curves()
            elif self._curves and recorder.played % pause(recorder.horizon) == 0:
                self._curves.add(recorder.news())
        return outcome

    def close(self) -> None:
        self._release_claim()
        self._finish_curves()
        super().close()

    def _release_claim(self) -> None:
        """Envs of one vector all exist before any steps, so from then on a newcomer is a rerun."""
        if self._claim:
            self._claim.release()
            self._claim = None

    def _finish_curves(self) -> None:
        if self._curves:
            with self._curves as curves:
                curves.add(self._recorder.news())
            self._curves = None
