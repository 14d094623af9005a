"""What experiment.json says of an experiment."""

import contextlib
import platform
import re
from collections.abc import Mapping
from importlib import metadata
from types import MappingProxyType
from typing import Any, NamedTuple, NotRequired, TypedDict, cast, get_args, get_origin, is_typeddict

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


class _Configured(TypedDict):
    label: str
    settings: dict[str, object]
    all_settings: dict[str, object]


class _EnvListing(_Configured):
    id: str
    horizon: int
    tags: list[str]


class _OutcomeListing(_Configured):
    env: str
    agent: str
    key: str


class AgentListing(TypedDict):
    """The manifest records this of each agent, whatever its settings."""

    algorithm: str
    is_labelled: bool
    ends: dict[str, list[float]]  # for each setting, the values beyond which a grid cannot grow
    code: NotRequired[str]


class _LaterKeys(TypedDict):
    """Older folders lack these keys."""

    maths: bool
    env_keys: dict[str, str]
    agents: dict[str, AgentListing]
    references: dict[str, str]
    one_shape: dict[str, str]
    added_to: list[str]
    replaced: list[str]
    relative_to: str
    suite_caution: str
    failed_labels: list[str]  # the agent of each failure


class Manifest(_LaterKeys):
    """A finished experiment's file has these keys. The required ones are checked when it is read."""

    complete: NotRequired[bool]
    source_digest: NotRequired[str]
    suite_version: NotRequired[int | str | None]
    title: str
    command: str
    file_text: str
    band: str
    versions: dict[str, str]
    seeds: list[int]
    tuning_seeds: list[int]
    failures: list[str]
    envs: list[_EnvListing]
    reported: list[_OutcomeListing]
    tuned: list[_OutcomeListing]


class Failure(NamedTuple):
    """The configuration with this label failed with this error."""

    label: str
    error: AgentError


class Ran(NamedTuple):
    """The pairings that have every seed, and why the others do not."""

    reported: list[Pairing]
    tuned: list[Pairing]
    failures: dict[str, Failure]  # by key
    one_shape: Mapping[str, str] = MappingProxyType({})  # by label, the only shape that an agent can play


def describe_experiment(experiment: Experiment, ran: Ran) -> Manifest:
    """The manifest of a finished experiment. The keys from ``maths`` on are absent in older folders."""
    versions = {"hcsa-gym": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return {
        "complete": True,
        "title": experiment.title,
        "command": experiment.command,
        "file_text": experiment.file_text,
        "suite_version": experiment.suite_version,
        "band": experiment.band,
        "versions": versions,
        "source_digest": package_digest(),
        "seeds": experiment.seeds,
        "tuning_seeds": experiment.tuning_seeds if ran.tuned else [],
        "envs": [cast(_EnvListing, env_entry(env)._asdict()) for env in experiment.envs],
        "reported": [listing(outcome_entry(pairing)) for pairing in ran.reported],
        "tuned": [listing(outcome_entry(pairing)) for pairing in ran.tuned],
        "failures": [str(failure.error) for failure in ran.failures.values()],
        "maths": experiment.maths,
        "env_keys": {env.label: env.key for env in experiment.envs},
        "agents": {agent.name: _about(agent) for agent in experiment.agents},
        "references": {env.label: env.reference for env in experiment.envs if env.reference},
        "one_shape": dict(ran.one_shape),
        "added_to": [],
        "replaced": [],
        "relative_to": experiment.relative_to,
        "suite_caution": experiment.suite_caution,
        "failed_labels": [failure.label for failure in ran.failures.values()],
    }


def env_entry(env: EnvChoice) -> EnvEntry:
    """As the manifest will list it."""
    all_settings = plain(env.problem.rounds_identity()) if env.problem else env.settings
    return EnvEntry(env.label, env.name, env.settings, all_settings, env.horizon, list(env.tags))


def outcome_entry(pairing: Pairing) -> Outcome:
    """As the manifest will list it, with no figures yet."""
    agent = pairing.agent
    settings = plain(agent.settings)
    return Outcome(pairing.env.label, agent.name, agent.label, settings, plain(agent.resolved), pairing.key)


def listing(outcome: Outcome) -> _OutcomeListing:
    """Return an outcome's entry in the manifest."""
    env, agent, label, settings, all_settings, key = outcome[:6]
    return _OutcomeListing(
        env=env, agent=agent, label=label, settings=settings, all_settings=all_settings, key=key
    )


def _about(agent: AgentChoice) -> AgentListing:
    declared = getattr(agent.target, "declared_settings", {})
    ends = {
        key: [end for end in (entry.at_least, entry.at_most, *entry.choices) if isinstance(end, int | float)]
        for key, entry in declared.items()
    }
    return {"algorithm": agent.algorithm, "is_labelled": agent.is_labelled, "ends": ends, "code": agent.code}


def whole_manifest(stored: dict[str, Any]) -> Manifest:
    """Add the keys that older folders lack. Raise KeyError or TypeError if the manifest has lost its form."""
    empty = {key: form() for key, form in _LaterKeys.__annotations__.items()}
    manifest = cast(Manifest, empty | stored)
    _check(manifest, Manifest, "it")
    _check(list(manifest["agents"].values()), list[AgentListing], "agents")
    labels = {env["label"] for env in manifest["envs"]}
    entries = manifest["reported"] + manifest["tuned"]
    if not manifest["seeds"] or not labels or any(entry["env"] not in labels for entry in entries):
        raise KeyError("seeds or envs")
    if "suite_caution" not in stored:
        _recover_fields(manifest)
    return manifest


def _recover_fields(manifest: Manifest) -> None:
    """Fill in the two fields that older folders hold only as words, in their title and their failures."""
    caution = QUICK_CAUTION if manifest["title"].startswith(QUICK_TITLE) else ""
    manifest["suite_caution"] = caution + "".join(manifest["title"].partition(ONLY_TAGGED)[1:])
    matches = (re.match("Agent (.*?) failed on ", text, re.DOTALL) for text in manifest["failures"])
    manifest["failed_labels"] = [match[1] if match else "" for match in matches]


def _check(value: Any, form: Any, name: str) -> None:
    kind = dict if is_typeddict(form) else get_origin(form) or form
    if not isinstance(value, kind):
        raise TypeError(f"{name} has the wrong type")
    if kind is list:
        for item in value:
            _check(item, get_args(form)[0], name)
    elif is_typeddict(form):
        for key, inner in form.__annotations__.items():
            if key in form.__required_keys__:
                _check(value[key], inner, key)


def excused(experiment: Experiment, ran: Ran) -> Ran:
    """Without the failures of agents that played every problem of one shape and none of the other."""
    if experiment.suite_version in (None, 1):
        return ran
    shapes = [
        {env.label for env in experiment.envs if env.layout.per_arm == per_arm} for per_arm in (False, True)
    ]
    one_shape = {}
    for agent in experiment.agents:
        played = {pairing.env.label for pairing in ran.reported if pairing.agent is agent}
        if all(shapes) and played in shapes:
            has_one_context = played == shapes[1]
            one_shape[agent.label] = "one context a round" if has_one_context else "a context for each arm"
    keys = {pairing.key for pairing in experiment.pairings() if pairing.agent.label in one_shape}
    failures = {key: failure for key, failure in ran.failures.items() if key not in keys}
    return ran._replace(failures=failures, one_shape=one_shape)
