"""In the arena, agents play instances: many to a batch, on all workers, and never the same run twice."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from agents.common import borrowed_global_generators
from hcsa_gym.choices.agent_choice import AgentChoice
from hcsa_gym.choices.env_choice import EnvChoice, choose_env
from hcsa_gym.choices.following import followed_names
from hcsa_gym.choices.keys import key_of, package_digest
from hcsa_gym.errors import AgentError
from hcsa_gym.study.execution.backends import Here, Workers
from hcsa_gym.study.execution.tasks import Task, most_seeds
from hcsa_gym.study.execution.worker import Progress
from hcsa_gym.study.experiment.plan import Pairing
from hcsa_gym.study.results.store import Runs
from hcsa_gym.study.search.batch import Batch, CountingBatch
from hcsa_gym.study.search.folder import Played, SearchFolder
from hcsa_gym.study.search.instance import Instance
from hcsa_gym.trace import tallies_of

_MOST_RUNS = 400  # in a batch. More would gain little, and leave the processor's cache
_SHARED_SETTINGS = {"dim", "n_arms", "noise", "horizon"}  # all instances of a space have the same
_PROBES_RUNS, _PROBES_FIRST_ROUNDS, _PROBES_SECONDS = 64, 8, 0.1
_LOOPS_MICROSECONDS = 0.2  # for each run and round


class Trial(NamedTuple):
    """In a trial, an agent plays each of the instances on the seed beside it."""

    instances: list[Instance]
    seeds: list[int]
    horizon: int

    @classmethod
    def of_all(cls, instances: Sequence[Instance], seeds: Sequence[int], horizon: int) -> "Trial":
        """Return the trial of every instance on every seed."""
        return cls([one for one in instances for _ in seeds], list(seeds) * len(instances), horizon)

    def part(self, start: int, stop: int) -> "Trial":
        return Trial(self.instances[start:stop], self.seeds[start:stop], self.horizon)


class Breakdown(NamedTuple):
    """An agent raised this error on this instance."""

    error: AgentError
    instance: Instance
    seeds: list[int]


class Arena:
    """An agent that fails is noted in ``breakdowns``, and gets no answer to its trial."""

    def __init__(self, example: Instance, folder: SearchFolder | None) -> None:
        self.env = choose_env("ScheduledLinCB-v0", example.scheduled_settings())
        self.backend: Here | Workers = Here()
        self.on_rounds: Callable[[int], None] = lambda rounds: None
        self.breakdowns: dict[AgentChoice, Breakdown] = {}
        self.microseconds: dict[AgentChoice, float] = {}  # a run and round. They steer how work is shared
        self._folder = folder
        self._need_global_generators: set[AgentChoice] = set()

    def probe(self, agent: AgentChoice, instance: Instance) -> None:
        """Time an agent on ever longer runs, in this process. Most failures show here, at once."""
        runs = min(self._most_runs(agent), _PROBES_RUNS) if self._shares_batches(agent) else 1
        horizon, rounds, earlier = instance.space.horizon, _PROBES_FIRST_ROUNDS, 0
        while True:
            outcome = self._alone(agent, Trial.of_all([instance], range(runs), min(rounds, horizon)))
            if isinstance(outcome, AgentError):
                self.breakdowns[agent] = Breakdown(outcome, instance, list(range(runs)))
                return
            seconds = outcome.seconds.sum()
            is_long_enough = rounds >= horizon or seconds > _PROBES_SECONDS
            if is_long_enough and rounds == earlier:  # the first runs of a length may also compile code
                self.microseconds[agent] = _LOOPS_MICROSECONDS + 1e6 * seconds / runs / min(rounds, horizon)
                return
            earlier = rounds
            if not is_long_enough:
                rounds *= 4

    def play(self, trials: Mapping[AgentChoice, Trial], checkpoints: int = 1) -> dict[AgentChoice, Played]:
        """Play each agent's trial. With several checkpoints, the plays of each arm are counted too."""
        keys = {agent: _key(agent, trial, checkpoints) for agent, trial in trials.items()}
        answers = {}
        for agent, trial in trials.items():
            if self._folder and (kept := self._folder.kept(keys[agent])):
                answers[agent] = kept
                self.on_rounds(len(trial.seeds) * trial.horizon)
        missing = {agent: trial for agent, trial in trials.items() if agent not in answers}
        for agent, outcomes in self._outcomes(missing, checkpoints):
            errors = [(part, outcome) for part, outcome in outcomes if isinstance(outcome, AgentError)]
            if errors:
                self.breakdowns[agent] = self._first_breakdown(agent, *errors[0])
                continue
            answers[agent] = _joined([runs for _, runs in outcomes if isinstance(runs, Runs)], checkpoints)
            if self._folder:
                self._folder.keep(keys[agent], answers[agent])
        return {agent: answers[agent] for agent in trials if agent in answers}

    def _outcomes(
        self, trials: Mapping[AgentChoice, Trial], checkpoints: int
    ) -> Iterator[tuple[AgentChoice, list[tuple[Trial, Runs | AgentError]]]]:
        """Yield each agent's outcomes in the order of its trial, as soon as they are all there."""
        seconds = {agent: self._seconds(agent, trial) for agent, trial in trials.items()}
        even_share = 1.001 * sum(seconds.values()) / self.backend.count_workers()
        parts = {
            agent: self._parts(agent, trial, math.ceil(seconds[agent] / even_share))
            for agent, trial in trials.items()
        }
        work = {
            f"{n} {index}": (agent, part)
            for n, agent in enumerate(parts)
            for index, part in enumerate(parts[agent])
        }
        longest_first = sorted(work, key=lambda key: -self._seconds(*work[key]))
        tasks = [self._task(*work[key], key, checkpoints) for key in longest_first]
        done: dict[AgentChoice, dict[str, Runs | AgentError | None]] = {agent: {} for agent in trials}
        reported = dict.fromkeys(work, 0)

        def count(key: str, played: int) -> None:
            self.on_rounds(max(played - reported[key], 0) * len(work[key][1].seeds))
            reported[key] = max(played, reported[key])

        def report(items: list[Progress]) -> None:
            for progress in items:
                if progress.key in work and progress.seeds == work[progress.key][1].seeds:  # or it is old
                    count(progress.key, progress.played)

        again = {}
        with borrowed_global_generators():
            for outcomes in self.backend.run(tasks, checkpoints, report):
                ((key, outcome),) = outcomes.items()
                agent, part = work[key]
                done[agent][key] = outcome
                if outcome is None:
                    again[agent] = trials[agent]
                    continue
                count(key, part.horizon)
                if agent not in again and len(done[agent]) == len(parts[agent]):
                    found = [(part, done[agent].get(key)) for key, (_, part) in work.items()]
                    yield agent, [(part, outcome) for part, outcome in found if outcome is not None]
        if again:
            self._need_global_generators.update(again)
            yield from self._outcomes(again, checkpoints)

    def _parts(self, agent: AgentChoice, trial: Trial, least: int) -> list[Trial]:
        """Cut a trial into batches. An agent that may read its env gets one instance in each."""
        sizes = [len(trial.seeds)]
        if not self._shares_batches(agent):
            sizes = [len(list(runs)) for _, runs in itertools.groupby(trial.instances)]
        parts = []
        most = self._most_runs(agent)
        for start, size in zip(itertools.accumulate([0, *sizes]), sizes, strict=False):
            each = math.ceil(least / len(sizes))
            count = min(each * math.ceil(size / most / each), size)
            ends = [start + index * size // count for index in range(count + 1)]
            parts += [trial.part(*span) for span in itertools.pairwise(ends)]
        return parts

    def _alone(self, agent: AgentChoice, trial: Trial) -> Runs | AgentError:
        """Play one batch in this process. Of an agent that needs the global generators, play one run."""
        with borrowed_global_generators():
            (outcomes,) = Here().run([self._task(agent, trial, "", 1)], 1, lambda progress: None)
        if (outcome := outcomes[""]) is not None:
            return outcome
        self._need_global_generators.add(agent)
        return self._alone(agent, trial.part(0, 1))

    def _first_breakdown(self, agent: AgentChoice, part: Trial, error: AgentError) -> Breakdown:
        """Find the first run of a batch that fails by itself, so that the user can repeat it."""
        while len(part.seeds) > 1:
            half = len(part.seeds) // 2
            halves = [part.part(0, half), part.part(half, len(part.seeds))]
            for one in halves:
                tasks = [self._task(agent, one, "", 1)]
                with borrowed_global_generators():
                    (outcomes,) = self.backend.run(tasks, 1, lambda progress: None)
                if isinstance(outcome := outcomes[""], AgentError):
                    part, error = one, outcome
                    break
            else:
                break
        return Breakdown(error, part.instances[0], part.seeds[:1])

    def _task(self, agent: AgentChoice, trial: Trial, key: str, checkpoints: int) -> Task:
        batch = (CountingBatch if checkpoints > 1 else Batch)(trial.instances, trial.horizon)
        env = self._env_of(batch)
        return Task(env, [Pairing(env, agent.on(env), key)], trial.seeds, self._runs_singly(agent))

    def _env_of(self, batch: Batch) -> EnvChoice:
        layout = dataclasses.replace(self.env.layout, horizon=batch.horizon)
        return dataclasses.replace(self.env, problem=batch, layout=layout, settings={}, label=self.env.name)

    def _runs_singly(self, agent: AgentChoice) -> bool:
        return agent.kind == "trainer" or agent in self._need_global_generators

    def _shares_batches(self, agent: AgentChoice) -> bool:
        """Return whether the agent learns nothing from the env that differs among the instances."""
        return agent.kind == "batch" and set(followed_names(agent.settings).values()) <= _SHARED_SETTINGS

    def _most_runs(self, agent: AgentChoice) -> int:
        if self._runs_singly(agent):
            return 1
        return most_seeds(Pairing(self.env, agent.on(self.env), ""), _MOST_RUNS)

    def _seconds(self, agent: AgentChoice, trial: Trial) -> float:
        return self.microseconds[agent] * len(trial.seeds) * trial.horizon / 1e6


def _key(agent: AgentChoice, trial: Trial, checkpoints: int) -> str:
    runs = [(one, len(list(same))) for one, same in itertools.groupby(trial.instances)]
    instances = [(one.arms, one.directions, one.stretches, count) for one, count in runs]
    sizes = (trial.instances[0].space, trial.horizon, checkpoints)
    return key_of(package_digest(), np.__version__, agent.key, sizes, instances, np.array(trial.seeds))


def _joined(batches: list[Runs], checkpoints: int) -> Played:
    traces = [runs.trace for runs in batches]
    regrets = np.concatenate([np.asarray(trace.cumulative_regret) for trace in traces])
    if checkpoints == 1:
        return Played(regrets, np.empty((*regrets.shape, 0)))
    return Played(regrets, np.concatenate([tallies_of(trace) for trace in traces]))
