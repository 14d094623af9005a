"""A search times its agents, looks for their worst instances, and measures those on fresh seeds."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.common import require_memory, whole_number
from hcsa_gym.choices.agent_choice import AgentChoice
from hcsa_gym.choices.env_choice import choose_env
from hcsa_gym.study.execution.backends import Pool
from hcsa_gym.study.experiment.plan import Experiment, agent_list
from hcsa_gym.study.search.arena import Arena, Breakdown, Trial
from hcsa_gym.study.search.case import CHECKPOINTS, LONGER, Case
from hcsa_gym.study.search.evolution import SEARCH_SEEDS, STEPS, Evolution
from hcsa_gym.study.search.folder import SearchFolder
from hcsa_gym.study.search.instance import Instance, Space

_BUDGETS = (200, 10**6)
_MOST_AGENTS = 100
_RELATIVE_ERROR = 0.025  # the standard error of a reported regret that its number of seeds aims at
_USUAL_SEEDS, _MOST_SEEDS = 256, 4000
_FIRST_SEEDS_APART = 10_000


class Search(NamedTuple):
    """A search gives each agent ``budget`` runs in which to find its worst instance."""

    agents: list[AgentChoice]
    space: Space
    budget: int
    seed: int

    @classmethod
    def checked(cls, agents: object, space: Space, budget: Any, seed: Any) -> "Search":
        """Check a user's agents and numbers, and refuse a search that cannot fit in memory."""
        budget = whole_number("budget", budget, at_least=_BUDGETS[0], at_most=_BUDGETS[1])
        search = cls(agent_list(agents), space, budget, whole_number("seed", seed, at_least=0, at_most=2**62))
        if not 0 < len(search.agents) <= _MOST_AGENTS:
            raise ValueError(
                f"A search takes from 1 to {_MOST_AGENTS} configurations of agents, "
                f"got {len(search.agents):,}."
            )
        instances = budget / 4 * space.sets * space.n_arms * space.dim
        counts = 2 * search.most_seeds * CHECKPOINTS * space.sets * space.n_arms
        floats = int(len(search.agents) * (instances + counts))
        require_memory(floats, "The search", "Lower dim, n_arms, sets or the budget, or give fewer agents.")
        env = choose_env("ScheduledLinCB-v0", search.random_instances(1)[0].scheduled_settings())
        Experiment([env], search.agents, [0], []).warn_of_idle_settings()  # it refuses agents that cannot fit
        return search

    @property
    def least_seeds(self) -> int:
        return min(_USUAL_SEEDS, self.most_seeds)

    @property
    def most_seeds(self) -> int:
        return min(_MOST_SEEDS, self.budget // 2)

    @property
    def likely_rounds(self) -> int:
        """Return about how many rounds each agent plays. The seeds that it is measured on are not known."""
        return self.space.horizon * (self.budget + 4 * self.least_seeds + self.most_seeds // 4)

    def reported_seeds(self, relative_variance: float) -> list[int]:
        """Return more seeds where the regret varies more, as it does if few runs have most of it."""
        count = math.ceil(relative_variance / _RELATIVE_ERROR**2)
        first = self.seed * _FIRST_SEEDS_APART % 10**9
        assert first + _MOST_SEEDS < SEARCH_SEEDS[0]
        return list(range(first, first + min(max(count, self.least_seeds), self.most_seeds)))

    def random_instances(self, count: int) -> list[Instance]:
        rng = np.random.default_rng([self.seed, len(STEPS) + 1])
        return [self.space.random_instance(rng) for _ in range(count)]


class Found(NamedTuple):
    """Each agent of a finished search has either a case or a breakdown."""

    search: Search
    cases: list[Case]
    breakdowns: dict[AgentChoice, Breakdown]

    @property
    def ranked(self) -> list[Case]:
        """Return the cases, with the least regret first."""
        return sorted(self.cases, key=lambda case: case.regret[0])


class Watcher:
    """A watcher follows a search and cannot change its result. Override the methods that you need."""

    def timed(self, seconds: Mapping[AgentChoice, float], workers: int) -> None:
        """Take note of the processor time that each agent is likely to need, before any long work."""

    def stage_started(self, name: str, rounds: int) -> None:
        """Take note of a stage, and of the rounds that it plays."""

    def played(self, rounds: int) -> None:
        """Take note that so many more rounds are done."""

    def stepped(self, agent: AgentChoice, runs: int, regret: float) -> None:
        """Take note of the regret on an agent's leading instance, after so many runs of its search."""

    def stage_ended(self) -> None:
        """Take note of a stage's end, which may be an error or an interruption."""


def find_worst_cases(
    search: Search, pool: Pool, folder: SearchFolder | None, watchers: Sequence[Watcher]
) -> Found:
    """Run a search. What the folder holds of it is not played again."""
    (example,) = search.random_instances(1)
    arena = Arena(example, folder)
    for agent in search.agents:
        arena.probe(agent, example)
    seconds = {agent: time * search.likely_rounds / 1e6 for agent, time in arena.microseconds.items()}
    arena.backend = pool.backend_for(len(seconds) * search.least_seeds, sum(seconds.values()))
    for watcher in watchers:
        watcher.timed(seconds, arena.backend.count_workers())
    evolutions = _evolve(search, list(seconds), arena, watchers)
    cases = _measure(search, evolutions, arena, watchers)
    breakdowns = {agent: arena.breakdowns[agent] for agent in search.agents if agent in arena.breakdowns}
    return Found(search, cases, breakdowns)


@contextlib.contextmanager
def _stage(name: str, rounds: int, arena: Arena, watchers: Sequence[Watcher]) -> Iterator[None]:
    def count(played: int) -> None:
        for watcher in watchers:
            watcher.played(played)

    arena.on_rounds = count
    with contextlib.ExitStack() as stack:
        for watcher in watchers:
            stack.callback(watcher.stage_ended)
            watcher.stage_started(name, rounds)
        yield


def _evolve(
    search: Search, agents: list[AgentChoice], arena: Arena, watchers: Sequence[Watcher]
) -> dict[AgentChoice, Evolution]:
    """Let all agents' searches take each step together, from the same starts and on the same seeds."""
    horizon = search.space.horizon
    evolutions = {agent: Evolution(search.space, search.budget, search.seed) for agent in agents}
    with _stage("Searching", len(agents) * search.budget * horizon, arena, watchers):
        for step in STEPS:
            leaders = [evolution.leader for evolution in evolutions.values()] if step.meets_others else []
            proposals = {agent: evolution.proposals(step, leaders) for agent, evolution in evolutions.items()}
            answers = arena.play({agent: Trial.of_all(*proposals[agent], horizon) for agent in proposals})
            evolutions = {agent: evolutions[agent] for agent in answers}
            for agent, evolution in evolutions.items():
                evolution.learn(answers[agent].regrets.reshape(len(proposals[agent][0]), -1))
                for watcher in watchers:
                    watcher.stepped(agent, evolution.runs, evolution.leading_regret)
    return evolutions


def _measure(
    search: Search, evolutions: Mapping[AgentChoice, Evolution], arena: Arena, watchers: Sequence[Watcher]
) -> list[Case]:
    """Play each agent's leading instance at two horizons, and random instances at the first."""
    horizon = search.space.horizon
    typical = Trial(search.random_instances(search.least_seeds), search.reported_seeds(0), horizon)
    trials: dict[AgentChoice, list[Trial]] = {}
    for agent, evolution in evolutions.items():
        seeds = search.reported_seeds(evolution.relative_variance)
        few_seeds = seeds[: max(len(seeds) // LONGER, search.least_seeds // 4)]
        trials[agent] = [
            Trial.of_all([evolution.leader], seeds, horizon),
            Trial.of_all([evolution.leader.lengthened(LONGER)], few_seeds, LONGER * horizon),
            typical,
        ]
    rounds = sum(len(trial.seeds) * trial.horizon for three in trials.values() for trial in three)
    answers = []
    with _stage("Measuring", rounds, arena, watchers):
        for index in range(3):
            answers.append(arena.play({agent: trials[agent][index] for agent in trials}, CHECKPOINTS))
            trials = {agent: trials[agent] for agent in answers[-1]}
    return [
        Case(agent, evolutions[agent].leader, three[0].seeds, *(answer[agent] for answer in answers))
        for agent, three in trials.items()
    ]
