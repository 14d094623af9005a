"""The plan of an experiment is checked data: its seeds, its envs and its agents, each with a label."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.common import Cost, Layout, brief, require_memory, some, whole_number
from hcsa_gym.choices import syntax
from hcsa_gym.choices.agent_choice import AgentChoice, choose_agents, is_pair
from hcsa_gym.choices.env_choice import EnvChoice, choose_env
from hcsa_gym.choices.keys import key_of, package_digest
from hcsa_gym.choices.limits import MOST_SEEDS, grid_size, refuse_work
from hcsa_gym.errors import each_warning_once
from hcsa_gym.loop.measures import Measure, MeasureEntries, choose_measures
from hcsa_gym.trace import CHECKPOINTS, Checkpoints, checkpoint_rounds

REFERENCE = "reference"  # the name under which each env's own runs
BANDS = ("interval", "standard_error", "deviation", "quantiles")
_FIRST_TUNING_SEED = 1_000_000
_PLAIN_AGENT_MICROSECONDS, _TRAINER_MICROSECONDS = 30.0, 500.0


@dataclasses.dataclass(frozen=True, eq=False)
class Pairing:
    """A pairing is an agent's configuration on an env, and makes one row of the results."""

    env: EnvChoice
    agent: AgentChoice
    key: str
    measures: Sequence[Measure] = ()

    @functools.cached_property
    def cost(self) -> Cost:
        """Return the planned cost of one run."""
        if self.agent.kind == "batch":
            with contextlib.suppress(ValueError):  # a user's setup may give its settings another meaning
                return self.agent.target.planned_cost(self.env.layout, self.agent.resolved)
        microseconds = _TRAINER_MICROSECONDS if self.agent.kind == "trainer" else _PLAIN_AGENT_MICROSECONDS
        return Cost(microseconds, Cost.of_matrices(self.env.layout).floats)


@dataclasses.dataclass(frozen=True, eq=False)
class Experiment:
    """An experiment runs agents on envs. If it has ``tuning_seeds``, only each agent's winner goes on."""

    envs: list[EnvChoice]
    agents: list[AgentChoice]
    seeds: list[int]
    tuning_seeds: list[int]
    checkpoints: Checkpoints = CHECKPOINTS
    measures: Sequence[Measure] = ()
    title: str = ""
    band: str = "interval"
    command: str = ""
    file_text: str = ""
    suite_version: int | str | None = None
    suite_caution: str = ""  # follows the suite's name, if the scores are not those of the whole suite
    relative_to: str = ""  # an agent's name: the report then also gives regrets in per cent of its own
    maths: bool = False  # whether labels hold maths between dollar signs
    untuned: frozenset[str] = frozenset()  # labels that are reported whatever the tuning says
    # By env's label and agent's name, the tuning loss of an earlier winner that a new setting must beat.
    to_beat: Mapping[tuple[str, str], float] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.agents or not self.envs:
            raise ValueError("An experiment needs at least one env and one agent.")
        names = [agent.name for agent in self.agents]
        if self.relative_to and names.count(self.relative_to) != 1:
            raise ValueError(
                f"relative_to must name an agent with one setting, among: {some(dict.fromkeys(names))}."
            )
        ranked = len({agent.name for agent in self.agents}) if self.tuning_seeds else len(self.agents)
        refuse_work(len(self.envs), len(self.agents), len(self.seeds) + len(self.tuning_seeds), ranked)
        points = len(checkpoint_rounds(max(env.horizon for env in self.envs), self.checkpoints))
        floats = (12 + 3 * len(self.measures)) * len(self.seeds) * points
        require_memory(floats, "One agent's traces", "Use fewer seeds or checkpoints.")
        log = next((env for env in self.envs if env.is_log), None)
        if log and self.measures:
            raise ValueError(f"{log.label} is a log, which does not know the truth. Leave measures out.")
        trainer = next((agent.name for agent in self.agents if agent.kind == "trainer"), None)
        if trainer and any(env.is_log for env in self.envs):
            raise ValueError(
                f"{trainer} learns from every step in its own loop, but on a log only some steps count. "
                "Leave it out, or wrap it as an agent with act and update."
            )
        for layout, agents in self._agents_by_layout().items():
            builtin = {agent.target: agent.arguments for agent in agents if agent.is_builtin}
            for kind, settings in builtin.items():
                kind(seed=0, **layout.keywords(), **settings)  # refuses a size that cannot fit

    def warn_of_idle_settings(self) -> None:
        """Warn of the built-in agents' settings that do nothing on some env."""
        with each_warning_once():
            for layout, agents in self._agents_by_layout().items():
                for agent in agents:
                    if agent.is_builtin:
                        idle = agent.target.idle_settings(layout, agent.resolved)
                        agent.target.warn_of_idle_settings(agent.algorithm, agent.resolved, idle)

    def _agents_by_layout(self) -> dict[Layout, list[AgentChoice]]:
        """Return the agents as they play the envs of each layout. Refuse one that cannot follow an env."""
        groups = syntax.grouped(self.envs, lambda env: env.layout)
        return {
            layout: list(dict.fromkeys(agent.on(env) for env in envs for agent in self.agents))
            for layout, envs in groups.items()
        }

    def pairings(self) -> list[Pairing]:
        """Pair every agent with every env, and each env with its own reference."""
        return [
            Pairing(env, agent, self._key(env, agent), self.measures)
            for env in self.envs
            for chosen in [*self.agents, *(choose_agents(env.reference, REFERENCE) if env.reference else ())]
            for agent in [chosen.on(env)]
        ]

    def _key(self, env: EnvChoice, agent: AgentChoice) -> str:
        context = (package_digest(), np.__version__)
        checkpoints = self.checkpoints
        if checkpoints != "log":
            checkpoints = min(checkpoints, env.horizon)
        measures = sorted((measure.name, measure.key) for measure in self.measures)
        return key_of(context, env.key, agent.key, checkpoints, *measures)


class EnvGrid(NamedTuple):
    """A grid holds an env, and the values that each of its settings takes."""

    env: object
    grid: syntax.Grid
    label: str = ""
    tags: tuple[str, ...] = ()
    reference: str = ""

    def choices(self) -> list[EnvChoice]:
        """Return one choice for each combination of the settings."""
        with each_warning_once():
            chosen = [choose_env(self.env, settings) for settings in syntax.combinations(self.grid)]
        return [
            dataclasses.replace(one, label=self.label, tags=self.tags, reference=self.reference)
            for one in chosen
        ]


def build_experiment(
    grids: Sequence[EnvGrid],
    agents: object,
    seeds: list[int],
    tune: bool,
    tune_seeds: int | None,
    maths: bool,
    checkpoints: Checkpoints = CHECKPOINTS,
    measures: MeasureEntries = (),
) -> Experiment:
    """Build the experiment of ``compare``, for Python and for the command line alike."""
    tuning_seeds = seeds_apart(seeds, tune_seeds) if tune or tune_seeds is not None else []
    choices = agent_list(agents)
    refuse_work(sum(grid_size(grid.grid) for grid in grids), len(choices))  # before any env is built
    envs = labelled([choice for grid in grids for choice in grid.choices()])
    return Experiment(envs, choices, seeds, tuning_seeds, checkpoints, measure_list(measures), maths=maths)


def measure_list(*groups: MeasureEntries) -> list[Measure]:
    """Check the measures, and give each the key of its code as that is now, before any of them has run."""
    measures = []
    for measure in choose_measures(*groups):
        key = measure.built_in_name or key_of(measure.function)
        measures.append(measure._replace(key=key))
    return measures


def seed_list(seeds: int | Iterable[int], first: int = 0) -> list[int]:
    """List a count of seeds from ``first`` on, or check the seeds that are given."""
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        first = whole_number("first seed", first, at_least=0, at_most=2**62)
        return list(range(first, first + whole_number("seeds", seeds, at_most=MOST_SEEDS)))
    given = list(itertools.islice(seeds, MOST_SEEDS + 1))
    if len(given) > MOST_SEEDS:
        raise ValueError(f"There are more seeds than the limit of {MOST_SEEDS:,}. Use fewer.")
    listed = [whole_number("seed", seed, at_least=0, at_most=2**62) for seed in given]
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"seeds must be a count, or a list of different seeds; got {brief(listed)}.")
    return listed


def seeds_apart(seeds: Sequence[int], count: int | None = None) -> list[int]:
    """Return tuning seeds. They ignore how many are reported, so adding seeds repeats no work."""
    count = len(seeds) if count is None else whole_number("tune_seeds", count, at_most=MOST_SEEDS)
    taken = set(seeds)
    candidates = range(_FIRST_TUNING_SEED, _FIRST_TUNING_SEED + count + len(seeds))
    return [seed for seed in candidates if seed not in taken][:count]


def env_grids(entries: Any, common: Mapping[str, object], grid: Mapping[str, Any]) -> list[EnvGrid]:
    """Make a grid of each env in an entry, a list of entries, or a dict of them by label.

    An entry is an env, or a pair of one and its own settings. Those replace the ``common`` ones.
    """
    if isinstance(entries, Mapping):
        named = [(str(label), entry) for label, entry in entries.items()]
    else:
        is_list = isinstance(entries, list | tuple) and not is_pair(entries)
        named = [("", entry) for entry in (entries if is_list else [entries])]
    grids = []
    for label, entry in named:
        env, settings = entry if is_pair(entry) else (entry, {})
        if isinstance(env, str):
            written, env = syntax.split_label(env)
            label = label or written or ""
        grids.append(EnvGrid(env, merged_grid(dict(common) | dict(settings), grid), label))
    return grids


def merged_grid(fixed: Mapping[str, object], grid: Mapping[str, Any]) -> syntax.Grid:
    """Merge settings with one value and settings with several into one grid."""
    if not isinstance(grid, Mapping):
        raise ValueError(f'env_grid must be a dict such as {{"dim": [5, 10]}}, got {brief(grid)}.')
    for key, values in grid.items():
        if key in fixed:
            raise ValueError(f"{brief(key)} is both set and in the grid. Keep one.")
        if not isinstance(values, list | tuple | range) and np.ndim(values) == 0:
            raise ValueError(f"The grid for {brief(key)} must be a list, such as [{brief(values)}].")
    return {key: [value] for key, value in fixed.items()} | dict(grid)


def labelled(envs: Sequence[EnvChoice]) -> list[EnvChoice]:
    """Label each env by its name and the settings in which it differs from its namesakes."""
    labels = {}
    for group in syntax.grouped(envs, lambda env: (env.name, env.label)).values():
        varying = syntax.varying_settings([env.settings for env in group])
        for env in group:
            differing = {key: value for key, value in env.settings.items() if key in varying}
            labels[env] = f"{env.label or env.name} {syntax.settings_text(differing)}".strip()
    unique = syntax.numbered(labels[env] for env in envs)
    return [dataclasses.replace(env, label=label) for env, label in zip(envs, unique, strict=True)]


def agent_groups(entries: Any) -> Iterator[list[AgentChoice]]:
    """Return the choices of each agent in an entry, a list of entries, or a dict of them by name."""
    if isinstance(entries, Mapping):
        return (choose_agents(entry, str(name)) for name, entry in entries.items())
    is_one = isinstance(entries, str) or is_pair(entries) or not isinstance(entries, Iterable)
    return map(choose_agents, [entries] if is_one else entries)


def agent_list(entries: object) -> list[AgentChoice]:
    """Return each configuration of the entries once."""
    return distinct_agents(agent_groups(entries))


def distinct_agents(groups: Iterable[list[AgentChoice]]) -> list[AgentChoice]:
    """Drop repeats, and number different agents that share a name."""
    targets: dict[str, list[object]] = {}
    chosen: dict[tuple[str, str], AgentChoice] = {}
    for choice in (choice for group in groups for choice in group):
        namesakes = targets.setdefault(choice.name, [])
        if choice.target not in namesakes:
            namesakes.append(choice.target)
        if index := namesakes.index(choice.target):
            choice = dataclasses.replace(choice, name=f"{choice.name} #{index + 1}")
        chosen.setdefault((choice.name, choice.key), choice)
        refuse_work(1, len(chosen))
    labels = syntax.numbered([choice.label for choice in chosen.values()])
    renamed = []
    for choice, label in zip(chosen.values(), labels, strict=True):
        number = label.removeprefix(choice.label)
        renamed.append(dataclasses.replace(choice, name=choice.name + number) if number else choice)
    return renamed
