"""The one agent loop."""

import contextlib
import itertools
import time
from collections import deque
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from agents.common import Seed, seeds_for
from hcsa_gym.loop.adapter import Adapter, runs_and_arms
from hcsa_gym.loop.compilations import Compilations
from hcsa_gym.loop.continuing import continuing, rounds_to_play
from hcsa_gym.loop.encodings import meet_encoding
from hcsa_gym.loop.log_writer import logging_adapter
from hcsa_gym.loop.lookahead import Unanswered, lookahead_for
from hcsa_gym.loop.measurer import Measurer, warn_of_blank_measures
from hcsa_gym.loop.measures import MeasureEntries, choose_measures
from hcsa_gym.loop.replay import Replay
from hcsa_gym.trace import CHECKPOINTS, Checkpoints, Recorder, Trace, of_runs, pause


def run(
    env: Any,
    agent: Any,
    seed: Seed = None,
    logdir: str | PathLike[str] | None = None,
    *,
    horizon: int | None = None,
    checkpoints: Checkpoints = CHECKPOINTS,
    log: str | PathLike[str] | None = None,
    log_form: str | None = None,
    measures: MeasureEntries = (),
) -> Trace:
    """Reset the env with ``seed`` and let the agent play it.

    Args:
        env: An env or a vector env with Discrete actions. Observations that are no Box are flattened.
        agent: Anything with ``act`` and ``update``; for a vector env, a batch of learners.
        seed: An integer; for a vector env also a list, with one for each env.
        logdir: Where to write TensorBoard curves as the run goes on. They replace an earlier run's.
        horizon: Rounds to play, across episodes if need be. By default the env's own, or else 10,000.
        checkpoints: The most points that the trace holds; 1,000 by default. ``"log"`` takes 20 for each
            factor of ten in the round.
        log: A CSV file to write, with each round's features, action, reward and propensity.
        log_form: ``"candidates"`` gives each arm on offer a row, where arms have contexts of their own, and
            ``"rounds"`` gives each round one. The first is the default only for an env made of candidates.
        measures: What else to take at each checkpoint, into the trace's ``scalars``: ``"estimation_error"``,
            ``"coverage"``, ``"least_eigenvalue"``, ``"arm_shares"``, ``"arm_estimates"``, or a function
            ``(agent, truth)``. A dict gives them names.

    Returns:
        The run's regret and reward at each checkpoint.
    """
    runs = getattr(env, "num_envs", None)
    seeds, batched = (None, runs is not None) if seed is None else seeds_for(seed, runs)
    if batched and runs is None:
        raise ValueError("A list of seeds needs a vector env: use gym.make_vec, or give one seed.")
    recorder = Recorder(rounds_to_play(env, horizon), runs or 1, checkpoints)
    chosen = choose_measures(measures)
    with contextlib.ExitStack() as stack:
        if log is None:
            adapter = Adapter(agent, runs_and_arms(env), seeds)
        else:
            path = Path(log).expanduser()
            adapter = stack.enter_context(logging_adapter(path, agent, env, seeds, log_form))
        meet_encoding(agent, env)
        first = seeds[0] if seeds and not batched else seeds
        measurer = Measurer(chosen, adapter, recorder, _name_of(env)) if chosen else None
        rounds = play(env, adapter, first, recorder, pause(recorder.horizon), measurer)
        if measurer:  # a fault must show before an earlier run's curves are replaced
            pauses = [next(rounds), next(rounds)]  # after the reset, and after the first few rounds
            measurer.try_out()
            rounds = itertools.chain(pauses, rounds)
        if logdir is None:
            deque(rounds, maxlen=0)
        else:
            _draw_curves(logdir, adapter, recorder, rounds)
    trace = recorder.trace()
    warn_of_blank_measures(chosen, (name for name, one in trace.scalars.items() if not np.isnan(one).all()))
    return trace if batched else of_runs(trace, 0)


def _name_of(env: object) -> str:
    spec = getattr(env, "spec", None)
    return spec.id if spec else "this env"


def _draw_curves(
    logdir: str | PathLike[str], adapter: Adapter, recorder: Recorder, rounds: Iterator[None]
) -> None:
    from hcsa_gym.loop.curves import Curves  # TensorBoard is slow to import

    with Curves(logdir, adapter.settings) as curves:
        for _ in rounds:
            curves.add(recorder.news())
    if (trace := recorder.trace()).counted is not None:
        with Curves(logdir, adapter.settings) as curves:  # again, since a log's bands need all its rows
            curves.add(trace)


def play(
    env: Any, adapter: Adapter, seed: Seed, recorder: Recorder, every: int, measurer: Measurer | None = None
) -> Iterator[None]:
    """Play to the recorder's horizon, and yield after the reset, about ``every`` rounds and the end."""
    given, clock = env, time.perf_counter
    env = continuing(given, recorder.horizon)
    estimate = adapter.estimate if adapter.can.estimates else None
    scalars = adapter.scalars
    if measurer:
        env, scalars = measurer.watch(given, env), measurer.scalars
    unanswered: Unanswered = deque()
    contexts, info = env.reset(seed=seed)
    mask = info.get("action_mask")
    replay = Replay(given, adapter, recorder.horizon) if "replayable_rows" in info else None
    lookahead = None if replay else lookahead_for(given, adapter, recorder, measurer, unanswered)
    yield  # envs that share a stream must all start before one moves on
    t = pauses = 0
    with Compilations() as compilations:
        while t < recorder.horizon:
            if lookahead and (advance := lookahead.play()):
                t, contexts, mask = t + advance.rounds, advance.contexts, advance.mask
            else:
                adapter.round = t = t + 1
                started = clock()
                if replay:
                    contexts, mask, arm, outcome = replay.until_counted(env, contexts, mask)
                    following, reward, _, _, info = outcome
                    acted = clock()
                else:
                    arm = adapter.act(contexts, mask)
                    acted = clock()
                    following, reward, _, _, info = env.step(arm)
                stepped = clock()
                if "arrived" in info:
                    unanswered.append((contexts, arm, mask))
                    _hand_over(adapter, unanswered, info)
                else:
                    adapter.update(contexts, arm, mask, reward)
                adapter.seconds += (acted - started) + (clock() - stepped)
                if compilations.spans:
                    adapter.seconds -= compilations.take((started, acted), (stepped, clock()))
                recorder.record(reward, info, estimate, contexts, scalars)
                contexts, mask = following, info.get("action_mask")
            if t // every > pauses or t == recorder.horizon:
                pauses = t // every
                yield


def _hand_over(adapter: Adapter, unanswered: Unanswered, info: dict[str, Any]) -> None:
    for late_reward in info["arrived"].T:
        adapter.update(*unanswered.popleft(), late_reward)
    if info.get("episode_ended"):  # if a wrapper cut it short, the rest never arrive
        unanswered.clear()
