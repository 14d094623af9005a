"""What experiment.json says of an experiment."""

import contextlib
import platform
from collections.abc import Mapping
from importlib import metadata
from types import MappingProxyType
from typing import Any, NamedTuple

from hcsa_gym.choices.agent_choice import AgentChoice
from hcsa_gym.choices.env_choice import EnvChoice
from hcsa_gym.choices.keys import package_digest
from hcsa_gym.choices.syntax import plain
from hcsa_gym.errors import AgentError
from hcsa_gym.study.experiment.plan import Experiment, Pairing
from hcsa_gym.study.results.summary import EnvEntry, Outcome
from hcsa_gym.version import __version__

_LIBRARIES = ("gymnasium", "numpy", "scipy", "numba", "pandas", "scikit-learn", "stable-baselines3", "torch")
_SETTINGS = {"label": str, "settings": dict, "all_settings": dict}
_ENTRIES = [_SETTINGS | {"env": str, "agent": str, "key": str}]
_FORM = dict.fromkeys(("title", "command", "file_text", "band", "relative_to"), str) | {
    "versions": dict,
    "seeds": [int],
    "tuning_seeds": [int],
    "failures": [str],
    "envs": [_SETTINGS | {"id": str, "horizon": int, "tags": [str]}],
    "reported": _ENTRIES,
    "tuned": _ENTRIES,
    "maths": bool,
    "env_keys": dict,
    "agents": dict,
    "references": dict,
    "one_shape": dict,
    "added_to": [str],
    "replaced": [str],
}
_LATER_KEYS = (
    "maths",
    "env_keys",
    "agents",
    "references",
    "one_shape",
    "added_to",
    "replaced",
    "relative_to",
)


class Ran(NamedTuple):
    """The pairings that have every seed, and why the others do not."""

    reported: list[Pairing]
    tuned: list[Pairing]
    failures: dict[str, AgentError]  # by key
    one_shape: Mapping[str, str] = MappingProxyType({})  # by label, the only shape that an agent can play


def describe_experiment(experiment: Experiment, ran: Ran) -> dict[str, Any]:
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
        "envs": [env_entry(env)._asdict() for env in experiment.envs],
        "reported": [listing(outcome_entry(pairing)) for pairing in ran.reported],
        "tuned": [listing(outcome_entry(pairing)) for pairing in ran.tuned],
        "failures": [str(failure) for failure in ran.failures.values()],
        "maths": experiment.maths,
        "env_keys": {env.label: env.key for env in experiment.envs},
        "agents": {agent.name: _about(agent) for agent in experiment.agents},
        "references": {env.label: env.reference for env in experiment.envs if env.reference},
        "one_shape": dict(ran.one_shape),
        "added_to": [],
        "replaced": [],
        "relative_to": experiment.relative_to,
    }


def env_entry(env: EnvChoice) -> EnvEntry:
    """As the manifest will list it."""
    all_settings = plain(env.problem.rounds_identity()) if env.problem else env.settings
    return EnvEntry(env.label, env.name, env.settings, all_settings, env.horizon, list(env.tags))


def outcome_entry(pairing: Pairing) -> Outcome:
    """As the manifest will list it, with no figures yet."""
    agent = pairing.agent
    settings, all_settings = plain(agent.settings), plain(agent.resolved)
    return Outcome(pairing.env.label, agent.name, agent.label, settings, all_settings, pairing.key)


def listing(outcome: Outcome) -> dict[str, Any]:
    """Its entry in the manifest."""
    fields = ("env", "agent", "label", "settings", "all_settings", "key")
    return {name: getattr(outcome, name) for name in fields}


def _about(agent: AgentChoice) -> dict[str, Any]:
    declared = getattr(agent.target, "declared_settings", {})
    # Values beyond which a grid cannot grow.
    ends = {
        key: [end for end in (entry.at_least, entry.at_most, *entry.choices) if isinstance(end, int | float)]
        for key, entry in declared.items()
    }
    return {"algorithm": agent.algorithm, "is_labelled": agent.is_labelled, "ends": ends, "code": agent.code}


def whole_manifest(stored: dict[str, Any]) -> dict[str, Any]:
    """With the keys that older folders lack. Raises KeyError or TypeError if it has lost its form."""
    forms: dict[str, Any] = {key: _FORM[key] for key in _LATER_KEYS}
    empty: dict[str, Any] = {key: [] if isinstance(form, list) else form() for key, form in forms.items()}
    manifest = empty | stored
    _check(manifest, _FORM, "it")
    agent_form = {"algorithm": str, "is_labelled": bool, "ends": dict}
    _check(list(manifest["agents"].values()), [agent_form], "agents")
    labels = {env["label"] for env in manifest["envs"]}
    entries = manifest["reported"] + manifest["tuned"]
    if not manifest["seeds"] or not labels or any(entry["env"] not in labels for entry in entries):
        raise KeyError("seeds or envs")
    return manifest


def _check(value: Any, form: Any, name: str) -> None:
    if not isinstance(value, type(form) if isinstance(form, dict | list) else form):
        raise TypeError(f"{name} has the wrong type")
    if isinstance(form, list):
        for item in value:
            _check(item, form[0], name)
    elif isinstance(form, dict):
        for key, inner in form.items():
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
    failures = {key: error for key, error in ran.failures.items() if key not in keys}
    return ran._replace(failures=failures, one_shape=one_shape)
