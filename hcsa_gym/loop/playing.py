"""The one agent loop."""

import time
from collections import deque
from collections.abc import Iterator
from os import PathLike
from typing import Any

from agents.common import Seed, seeds_for
from hcsa_gym.loop.compiling import Compilations
from hcsa_gym.loop.continuing import continuing, rounds_to_play
from hcsa_gym.loop.guard import Guard
from hcsa_gym.trace import CHECKPOINTS, Recorder, Trace, of_runs, pause


def run(
    env: Any,
    agent: Any,
    seed: Seed = None,
    logdir: str | PathLike[str] | None = None,
    *,
    horizon: int | None = None,
    checkpoints: int = CHECKPOINTS,
) -> Trace:
    """Reset the env with ``seed`` and let the agent play it.

    Args:
        env: An env or a vector env with Discrete actions. Observations that are no Box are flattened.
        agent: Anything with ``act`` and ``update``; for a vector env, a batch of learners.
        seed: An integer; for a vector env also a list, with one for each env.
        logdir: Where to write TensorBoard curves as the run goes on. They replace an earlier run's.
        horizon: Rounds to play, across episodes if need be. By default the env's own, or else 10,000.
        checkpoints: The most points that the trace holds.
    """
    runs = getattr(env, "num_envs", None)
    seeds, batched = (None, runs is not None) if seed is None else seeds_for(seed, runs)
    if batched and runs is None:
        raise ValueError("A list of seeds needs a vector env: use gym.make_vec, or give one seed.")
    recorder = Recorder(rounds_to_play(env, horizon), runs or 1, checkpoints)
    guard = Guard(agent, env, seeds)
    rounds = play(env, guard, seeds[0] if seeds and not batched else seeds, recorder, pause(recorder.horizon))
    if logdir is None:
        deque(rounds, maxlen=0)
    else:
        from hcsa_gym.loop.curves import Curves  # TensorBoard is slow to import

        with Curves(logdir, guard.settings) as curves:
            for _ in rounds:
                curves.add(recorder.news())
    return recorder.trace() if batched else of_runs(recorder.trace(), 0)


def play(env: Any, guard: Guard, seed: Any, recorder: Recorder, every: int) -> Iterator[None]:
    """Play to the recorder's horizon, yielding after the reset, after ``every`` rounds and at the end."""
    env, clock = continuing(env, recorder.horizon), time.perf_counter
    estimate = guard.estimate
    unanswered: deque[tuple[Any, Any, Any]] = deque()
    contexts, info = env.reset(seed=seed)
    yield  # envs that share a stream must all start before one moves on
    with Compilations() as compilations:
        for t in range(1, recorder.horizon + 1):
            guard.round, mask = t, info.get("action_mask")
            started = clock()
            arm = guard.act(contexts, mask)
            acted = clock()
            following, reward, _, _, info = env.step(arm)
            stepped = clock()
            if "arrived" in info:
                unanswered.append((contexts, arm, mask))
                for late_reward in info["arrived"].T:
                    guard.update(*unanswered.popleft(), late_reward)
                if info.get("episode_ended"):  # if a wrapper cut it short, the rest never arrive
                    unanswered.clear()
            else:
                guard.update(contexts, arm, mask, reward)
            guard.seconds += (acted - started) + (clock() - stepped)
            if compilations.spans:
                guard.seconds -= compilations.take((started, acted), (stepped, clock()))
            recorder.record(reward, info, estimate, contexts)
            contexts = following
            if t % every == 0 or t == recorder.horizon:
                yield
