"""The same function runs a task in this process, in a local worker and on a cluster."""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from agents.common import borrowed_global_generators, describe, global_random_state
from hcsa_gym.envs.stream import Stream, block_length, open_stream
from hcsa_gym.envs.vector import BanditVectorEnv
from hcsa_gym.errors import AgentError
from hcsa_gym.loop.adapter import Adapter, failure, runs_and_arms
from hcsa_gym.loop.measurer import Measurer
from hcsa_gym.loop.measures import MeasureError
from hcsa_gym.loop.playing import play
from hcsa_gym.sb3.trainers import BuildsAModelError
from hcsa_gym.study.execution.tasks import Task, shares_draws
from hcsa_gym.study.experiment.plan import Pairing
from hcsa_gym.study.results.store import Runs
from hcsa_gym.trace import Checkpoints, Recorder, Trace, pause

_SECONDS_BETWEEN_REPORTS = 0.5
_GLOBAL_GENERATORS = threading.Lock()  # a cluster's worker may run tasks in several threads


class Progress(NamedTuple):
    """Progress says how far a pairing's batch of seeds has come."""

    key: str
    seeds: list[int]
    played: int
    trace: Trace  # the checkpoints since the last progress


Report = Callable[[list[Progress]], None]
# None asks to be run again, with the global generators to itself.
Outcomes = dict[str, Runs | AgentError | None]


class _UsesGlobalGeneratorError(Exception):
    """The runs of a batch would take each other's numbers."""


def run_task(task: Task, checkpoints: Checkpoints, report: Report) -> Outcomes:
    """Return each pairing's runs, or its failure. A seed's run never depends on the others in its task."""
    if task.owns_global_generators:
        with _GLOBAL_GENERATORS, borrowed_global_generators(task.seeds[0]):
            return _run_together(task, checkpoints, report)
    if task.pairings[0].measures:
        with _GLOBAL_GENERATORS:  # a measure borrows them, and so must not meet a task that owns them
            return _run_without_global_generators(task, checkpoints, report)
    return _run_without_global_generators(task, checkpoints, report)


def _run_without_global_generators(task: Task, checkpoints: Checkpoints, report: Report) -> Outcomes:
    """Run a task, but give up on it if a user's agent draws from the global generators."""
    if all(pairing.agent.is_builtin for pairing in task.pairings):
        return _run_together(task, checkpoints, report)
    untouched = global_random_state()

    def report_if_untouched(progress: list[Progress]) -> None:
        if global_random_state() != untouched:
            raise _UsesGlobalGeneratorError
        report(progress)

    with contextlib.suppress(_UsesGlobalGeneratorError):
        outcomes = _run_together(task, checkpoints, report_if_untouched)
        if global_random_state() == untouched:
            return outcomes
    return {pairing.key: None for pairing in task.pairings}


def _run_together(task: Task, checkpoints: Checkpoints, report: Report) -> Outcomes:
    """Run a task's pairings by turns, a block of rounds each."""
    horizon = task.env.horizon
    if task.trial_rounds:
        horizon, checkpoints = task.trial_rounds, 1
    recorders = {p.key: Recorder(horizon, len(task.seeds), checkpoints) for p in task.pairings}
    outcomes: Outcomes = {}
    due = 0.0

    def look_up() -> None:
        nonlocal due
        if time.monotonic() >= due:
            report([Progress(key, task.seeds, r.played, r.news()) for key, r in recorders.items()])
            due = time.monotonic() + _SECONDS_BETWEEN_REPORTS

    # Small matrices are slower on several BLAS threads, and workers would fight over the cores.
    with threadpool_limits(1):
        problem = task.env.problem
        with _blaming_env(task):
            stream = open_stream(problem, task.seeds) if problem and shares_draws(task.pairings[0]) else None
        lanes = {p.key: _lane(p, task, stream, recorders[p.key], look_up, outcomes) for p in task.pairings}
        while lanes:
            for key, lane in list(lanes.items()):
                try:
                    with _blaming_env(task):
                        has_ended = next(lane, True)
                except AgentError as error:
                    outcomes[key] = error
                    has_ended = True
                if has_ended:
                    del lanes[key]
            look_up()
    return outcomes


def _lane(
    pairing: Pairing,
    task: Task,
    stream: Stream | None,
    recorder: Recorder,
    look_up: Callable[[], None],
    outcomes: Outcomes,
) -> Iterator[None]:
    env, agent, seeds = pairing.env, pairing.agent, task.seeds
    with contextlib.closing(env.vector(len(seeds))) as vector:
        try:
            adapter = Adapter(agent.build(env, vector, seeds), runs_and_arms(vector), seeds, agent.label)
        except BuildsAModelError:
            seconds, batch = _trained_by_the_library(pairing, task, recorder, look_up), 1
        else:
            adapter.needs_single_rounds = not task.is_batched
            every = pause(env.horizon)
            if stream is not None and isinstance(vector, BanditVectorEnv):
                vector.episodes.shared_stream = stream
                every = block_length(stream.problems[0])
            measurer = Measurer(pairing.measures, adapter, recorder, env.label) if pairing.measures else None
            yield from play(vector, adapter, seeds, recorder, every, measurer)
            calls = recorder.horizon - adapter.spared_calls
            together = 1 if adapter.one_env_agents else len(seeds)
            seconds, batch = adapter.seconds, round(together * recorder.horizon / calls)
    each = np.ones(len(seeds))
    outcomes[pairing.key] = Runs(seeds, recorder.trace(), each * seconds / len(seeds), each * batch)


def _trained_by_the_library(
    pairing: Pairing, task: Task, recorder: Recorder, look_up: Callable[[], None]
) -> float:
    """Play one seed through the ``learn`` of stable-baselines3, and return the seconds that it took."""
    from hcsa_gym.sb3.runs import ScoredEnv, train  # needs the extra

    agent, seed = pairing.agent, task.seeds[0]
    if not task.owns_global_generators:
        raise _UsesGlobalGeneratorError
    if pairing.env.is_log:
        raise failure(agent.label, [seed], 0, "it learns from every step, but on a log only some steps count")
    with contextlib.closing(pairing.env.single()) as env:
        return train(
            functools.partial(agent.model, seed), agent.label, ScoredEnv(env, seed, recorder, look_up)
        )


@contextlib.contextmanager
def _blaming_env(task: Task) -> Iterator[None]:
    """Blame the env for an error, since those of agents are caught by their adapters."""
    try:
        yield
    except (AgentError, MeasureError, MemoryError, OSError, _UsesGlobalGeneratorError):
        raise
    except Exception as error:
        raise ValueError(f"The env {task.env.label} failed with {describe(error)}") from error
