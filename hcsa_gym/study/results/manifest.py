"""The manifest is what experiment.json says of an experiment."""

import contextlib
import functools
import inspect
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import metadata
from types import MappingProxyType
from typing import Any, NamedTuple, get_args, get_origin

from hcsa_gym.choices.agent_choice import AgentChoice
from hcsa_gym.choices.env_choice import EnvChoice
from hcsa_gym.choices.keys import package_digest
from hcsa_gym.choices.syntax import plain
from hcsa_gym.errors import AgentError
from hcsa_gym.study.experiment.plan import Experiment, Pairing
from hcsa_gym.study.experiment.suite import ONLY_TAGGED, QUICK_CAUTION, QUICK_TITLE
from hcsa_gym.study.results.summary import EnvEntry, Outcome
from hcsa_gym.version import __version__

_LIBRARIES = ("gymnasium", "numpy", "scipy", "numba", "pandas", "scikit-learn", "stable-baselines3", "torch")


class AgentEntry(NamedTuple):
    """The manifest records this of each agent, whatever its settings."""

    algorithm: str
    is_labelled: bool
    ends: dict[str, list[float]]  # for each setting, the values beyond which a grid cannot grow
    code: str = ""  # older folders do not record it


@dataclass(kw_only=True)
class Manifest:
    """A finished experiment's file has these keys. Older folders lack those with defaults."""

    title: str
    command: str
    file_text: str
    suite_version: int | str | None
    band: str
    versions: dict[str, str]
    source_digest: object = None
    seeds: list[int]
    tuning_seeds: list[int]
    envs: list[EnvEntry]
    reported: list[Outcome]
    tuned: list[Outcome]
    failures: list[str]
    maths: bool = False
    env_keys: dict[str, str] = field(default_factory=dict)
    agents: dict[str, AgentEntry] = field(default_factory=dict)
    references: dict[str, str] = field(default_factory=dict)
    one_shape: dict[str, str] = field(default_factory=dict)
    added_to: list[str] = field(default_factory=list)
    replaced: list[str] = field(default_factory=list)
    relative_to: str = ""
    suite_caution: str = ""
    failed_labels: list[str] = field(default_factory=list)  # the agent of each failure
    measures: dict[str, str] = field(default_factory=dict)  # by name, the key of each one's code
    has_log_checkpoints: bool = False

    def as_json(self) -> dict[str, object]:
        """Return what the file holds. An outcome's figures are left to its traces."""
        content = {"complete": True, **vars(self), "envs": [env._asdict() for env in self.envs]}
        content["agents"] = {name: agent._asdict() for name, agent in self.agents.items()}
        for key, outcomes in (("reported", self.reported), ("tuned", self.tuned)):
            content[key] = [{name: getattr(one, name) for name in _required(Outcome)} for one in outcomes]
        return content


class Failure(NamedTuple):
    """The configuration with this label failed with this error."""

    label: str
    error: AgentError


class Ran(NamedTuple):
    """A finished run has the pairings with every seed, and the reasons why the others lack some."""

    reported: list[Pairing]
    tuned: list[Pairing]
    failures: dict[str, Failure]  # by key
    one_shape: Mapping[str, str] = MappingProxyType({})  # by label, the only shape that an agent can play


@functools.cache
def _versions() -> dict[str, str]:
    """Read them once, since that takes as long as a small experiment."""
    versions = {"hcsa-gym": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


def describe_experiment(experiment: Experiment, ran: Ran) -> Manifest:
    """Return the manifest of a finished experiment."""
    return Manifest(
        title=experiment.title,
        command=experiment.command,
        file_text=experiment.file_text,
        suite_version=experiment.suite_version,
        band=experiment.band,
        versions=dict(_versions()),
        source_digest=package_digest(),
        seeds=experiment.seeds,
        tuning_seeds=experiment.tuning_seeds if ran.tuned else [],
        envs=list(map(env_entry, experiment.envs)),
        reported=list(map(outcome_entry, ran.reported)),
        tuned=list(map(outcome_entry, ran.tuned)),
        failures=[str(failure.error) for failure in ran.failures.values()],
        maths=experiment.maths,
        env_keys={env.label: env.key for env in experiment.envs},
        agents={agent.name: _about(agent) for agent in experiment.agents},
        references={env.label: env.reference for env in experiment.envs if env.reference},
        one_shape=dict(ran.one_shape),
        relative_to=experiment.relative_to,
        suite_caution=experiment.suite_caution,
        failed_labels=[failure.label for failure in ran.failures.values()],
        measures={measure.name: measure.key for measure in experiment.measures},
        has_log_checkpoints=experiment.checkpoints == "log",
    )


def env_entry(env: EnvChoice) -> EnvEntry:
    """Return an env as the manifest will list it."""
    all_settings = plain(env.problem.rounds_identity()) if env.problem else env.settings
    return EnvEntry(env.label, env.name, env.settings, all_settings, env.horizon, list(env.tags))


def outcome_entry(pairing: Pairing) -> Outcome:
    """Return a pairing as the manifest will list it, with no figures yet."""
    agent = pairing.agent
    settings = plain(agent.settings)
    return Outcome(pairing.env.label, agent.name, agent.label, settings, plain(agent.resolved), pairing.key)


def _about(agent: AgentChoice) -> AgentEntry:
    declared = getattr(agent.target, "declared_settings", {})
    ends = {
        key: [end for end in (entry.at_least, entry.at_most, *entry.choices) if isinstance(end, int | float)]
        for key, entry in declared.items()
    }
    return AgentEntry(agent.algorithm, agent.is_labelled, ends, agent.code)


def parse_manifest(stored: Mapping[str, object]) -> Manifest:
    """Read a manifest of any release. Raise KeyError or TypeError if it has lost its form."""
    manifest: Manifest = _parsed(stored, Manifest, "it")
    manifest.agents = {name: _parsed(agent, AgentEntry, "agents") for name, agent in manifest.agents.items()}
    labels = {env.label for env in manifest.envs}
    if (
        not manifest.seeds
        or not labels
        or any(o.env not in labels for o in manifest.reported + manifest.tuned)
    ):
        raise KeyError("seeds or envs")
    if "suite_caution" not in stored:  # older folders hold the last two fields only as words
        caution = QUICK_CAUTION if manifest.title.startswith(QUICK_TITLE) else ""
        manifest.suite_caution = caution + "".join(manifest.title.partition(ONLY_TAGGED)[1:])
        heads = (text.partition(" failed on ")[0] for text in manifest.failures)
        manifest.failed_labels = [head.removeprefix("Agent ") for head in heads]
    return manifest


def _parsed(value: Any, form: Any, name: str) -> Any:
    """Check a value of the file against its annotation, and build the records in it."""
    is_record = form in (Manifest, EnvEntry, Outcome, AgentEntry)
    kind = get_origin(form) if get_origin(form) in (dict, list) else form
    if not isinstance(value, dict if is_record else kind):
        raise TypeError(f"{name} has the wrong type")
    if is_record:
        keys = dict.fromkeys([*_required(form), *(key for key in form.__annotations__ if key in value)])
        return form(**{key: _parsed(value[key], form.__annotations__[key], key) for key in keys})
    return [_parsed(item, get_args(form)[0], name) for item in value] if kind is list else value


@functools.cache
def _required(record: type) -> list[str]:
    parameters = inspect.signature(record).parameters.values()
    return [parameter.name for parameter in parameters if parameter.default is parameter.empty]


def excused(experiment: Experiment, ran: Ran) -> Ran:
    """Drop the failures of a suite's agents that played every problem of one shape and none of the other."""
    if experiment.suite_version in (None, 1):
        return ran
    per_arm = {env.label for env in experiment.envs if env.layout.per_arm}
    shapes = [{env.label for env in experiment.envs} - per_arm, per_arm]
    one_shape = {}
    for agent in experiment.agents:
        played = {pairing.env.label for pairing in ran.reported if pairing.agent.label == agent.label}
        if all(shapes) and played in shapes:
            one_shape[agent.label] = "one context a round" if played == per_arm else "a context for each arm"
    keys = {pairing.key for pairing in experiment.pairings() if pairing.agent.label in one_shape}
    failures = {key: failure for key, failure in ran.failures.items() if key not in keys}
    return ran._replace(failures=failures, one_shape=one_shape)
