"""The runner tunes an experiment's agents, runs the winners into a store, and tells its observers."""

import contextlib
import math
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from agents.common import borrowed_global_generators, brief, clipped, whole_number
from hcsa_gym.choices.syntax import grouped
from hcsa_gym.errors import AgentError
from hcsa_gym.study.execution import backends
from hcsa_gym.study.execution.tasks import Task, estimated_seconds, make_tasks, make_trials
from hcsa_gym.study.execution.worker import Progress
from hcsa_gym.study.experiment import suite
from hcsa_gym.study.experiment.plan import REFERENCE, Experiment, Pairing
from hcsa_gym.study.results.manifest import Failure, Ran
from hcsa_gym.study.results.store import Store
from hcsa_gym.study.results.summary import final_losses
from hcsa_gym.trace import Checkpoints


@dataclass(frozen=True)
class Resources:
    """Resources say where to run. Nothing here changes a result."""

    jobs: int | None = None
    scheduler: str | None = None
    batched: bool = True  # whether several seeds or rounds may share an agent's calls

    def __post_init__(self) -> None:
        if self.batched not in (True, False):
            raise ValueError(f"batched must be True or False, got {brief(self.batched)}.")
        if self.jobs is not None:
            whole_number("jobs", self.jobs, at_most=1024)
            if self.scheduler is not None:
                raise ValueError("Give jobs or scheduler, not both: a cluster has its own number of workers.")


class Stage(NamedTuple):
    """A stage is either the tuning or the runs that are reported."""

    is_tuning: bool
    pairings: list[Pairing]
    seeds: list[int]
    missing: dict[str, list[int]]  # by key, the seeds that are not stored yet
    seconds: float  # a rough guess at the processor time that those take

    @property
    def rounds(self) -> int:
        """Return the number of rounds that are still to be played."""
        horizons = {pairing.key: pairing.env.horizon for pairing in self.pairings}
        return sum(horizons[key] * len(seeds) for key, seeds in self.missing.items())


class Observer:
    """An observer watches the runner and cannot change a result. Override the methods that you need."""

    def stage_started(self, stage: Stage) -> None:
        """Take note of a stage, before any of its work is done."""

    def played(self, progress: Progress) -> None:
        """Take note that a batch of seeds has come further than before."""

    def stored(self, key: str, seeds: list[int]) -> None:
        """Take note that a batch of seeds has finished, and can be read from the store."""

    def stage_ended(self) -> None:
        """Take note of a stage's end, which may be an error or an interruption."""


class Runner:
    """A runner is a context that holds the workers. Entering it reaches the cluster, if there is one."""

    def __init__(self, resources: Resources, store: Store) -> None:
        self._resources = resources
        self._store = store
        self._observers: Sequence[Observer] = ()
        self._failures: dict[str, Failure] = {}
        self._pool = backends.Pool(resources.jobs, resources.scheduler)

    def __enter__(self) -> Self:
        self._pool.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.close()

    def run(self, experiment: Experiment, observers: Sequence[Observer]) -> Ran:
        """Run what the store lacks."""
        self._observers = observers
        pairings = experiment.pairings()
        if experiment.measures:
            self._try_measures(experiment, pairings)
        tuned: list[Pairing] = []
        if seeds := experiment.tuning_seeds:
            tuned = self._complete(experiment, _contested(experiment, pairings), is_tuning=True)
            losses = {p: float(final_losses(self._store.read(p.key, seeds).trace).mean()) for p in tuned}
            pairings = _going_on(experiment, pairings, losses)
        reported = self._complete(experiment, pairings, is_tuning=False)
        self._pool.close()
        return Ran(reported, tuned, self._failures)

    def _try_measures(self, experiment: Experiment, pairings: list[Pairing]) -> None:
        """Take the measures after a few rounds, and store nothing. An agent's own failure can wait."""
        seeds = [*experiment.seeds, *experiment.tuning_seeds]
        work = {}
        for pairing in pairings:
            if len(self._store.missing(pairing.key, seeds)) == len(seeds):  # a stored run has passed
                work[pairing] = seeds
        trials = make_trials(work, seeds, experiment.checkpoints)
        deque(self._backend_for(work).run(trials, experiment.checkpoints, lambda progress: None), maxlen=0)

    def _complete(self, experiment: Experiment, pairings: list[Pairing], is_tuning: bool) -> list[Pairing]:
        """Run one stage. Returns the pairings that have every seed."""
        seeds = experiment.tuning_seeds if is_tuning else experiment.seeds
        by_key = {pairing.key: pairing for pairing in pairings if pairing.key not in self._failures}
        missing = {key: self._store.missing(key, seeds) for key in by_key}
        work = {by_key[key]: absent for key, absent in missing.items() if absent}
        seconds = estimated_seconds(work)
        with contextlib.ExitStack() as stack:
            for observer in self._observers:
                stack.callback(observer.stage_ended)
                observer.stage_started(Stage(is_tuning, pairings, seeds, missing, seconds))
            self._work(work, experiment.checkpoints)
        return [pairing for pairing in pairings if pairing.key not in self._failures]

    def _work(self, missing: Mapping[Pairing, list[int]], checkpoints: Checkpoints) -> None:
        backend = self._backend_for(missing)
        may_grow = self._resources.scheduler is not None
        tasks = make_tasks(missing, backend.count_workers(), may_grow, self._resources.batched)
        # stable-baselines3 is known to draw from the global generators; any other agent shows it by doing so.
        alone = [task for task in tasks if task.pairings[0].agent.kind == "trainer"]
        others = [task for task in tasks if task.pairings[0].agent.kind != "trainer"]
        with borrowed_global_generators():
            alone += self._run(others, backend, checkpoints)
        runs = [(pairing, seed) for task in alone for pairing in task.pairings for seed in task.seeds]
        singles = [Task(p.env, [p], [seed], owns_global_generators=True) for p, seed in runs]
        self._run(singles, backend, checkpoints)

    def _run(
        self, tasks: list[Task], backend: backends.Here | backends.Workers, checkpoints: Checkpoints
    ) -> list[Task]:
        """Run the tasks, and return the work that must have the global generators to itself."""
        singles = [task._replace(pairings=[pairing]) for task in tasks for pairing in task.pairings]
        batches = {(task.pairings[0].key, task.seeds[0]): task for task in singles}
        unfinished = dict.fromkeys(batches, 0)

        def report(items: list[Progress]) -> None:
            for progress in items:
                # An old report comes from an earlier stage, or from a task that has been started again.
                batch = (progress.key, progress.seeds[0])
                is_current = batch in unfinished and progress.seeds == batches[batch].seeds
                if is_current and progress.played > unfinished[batch]:
                    unfinished[batch] = progress.played
                    for observer in self._observers:
                        observer.played(progress)

        pairings = {pairing.key: pairing for task in tasks for pairing in task.pairings}
        for outcomes in backend.run(tasks, checkpoints, report):
            for key, outcome in outcomes.items():
                if outcome is None:
                    continue
                if isinstance(outcome, AgentError):
                    outcome.args = (f"{outcome} [{clipped(pairings[key].env.label)}]",)
                    self._failures.setdefault(key, Failure(pairings[key].agent.label, outcome))
                    continue
                self._store.add(key, outcome)
                del unfinished[key, outcome.seeds[0]]
                for observer in self._observers:
                    observer.stored(key, outcome.seeds)
        return [batches[key, seed] for key, seed in unfinished if key not in self._failures]

    def _backend_for(self, missing: Mapping[Pairing, list[int]]) -> backends.Here | backends.Workers:
        return self._pool.backend_for(sum(map(len, missing.values())), estimated_seconds(missing))


def _contested(experiment: Experiment, pairings: list[Pairing]) -> list[Pairing]:
    """Return the pairings that have a rival setting or an earlier winner to beat, and their references."""
    settings = Counter(agent.name for agent in experiment.agents)
    rivals = {name for name, count in settings.items() if count > 1}
    rivals |= {REFERENCE} if rivals and experiment.suite_version else set()
    to_beat = experiment.to_beat
    return [p for p in pairings if p.agent.name in rivals or (p.env.label, p.agent.name) in to_beat]


def _going_on(
    experiment: Experiment, pairings: list[Pairing], losses: Mapping[Pairing, float]
) -> list[Pairing]:
    """Return the winners, by their mean losses on the tuning seeds, and all that had no contest."""
    if experiment.suite_version is None:
        contests = grouped(losses, lambda pairing: (pairing.env.label, pairing.agent.name))
        best = {contest: min(rivals, key=losses.__getitem__) for contest, rivals in contests.items()}
        winners = [p for contest, p in best.items() if losses[p] < experiment.to_beat.get(contest, math.inf)]
    else:
        winners = suite.best_single_settings(experiment, losses)
    beaten = set(_contested(experiment, pairings)) - set(winners)
    return [p for p in pairings if p not in beaten or p.agent.label in experiment.untuned]
