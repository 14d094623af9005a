"""What experiment.json says of an experiment."""

import contextlib
import platform
from collections.abc import Iterable, Sequence
from importlib import metadata
from typing import Any

from hcsa_gym.experiment.keys import package_digest
from hcsa_gym.experiment.plan import Experiment, Pairing
from hcsa_gym.experiment.syntax import plain
from hcsa_gym.version import __version__

_LIBRARIES = ("gymnasium", "numpy", "scipy", "numba", "pandas", "scikit-learn", "stable-baselines3", "torch")
_SETTINGS = {"label": str, "settings": dict, "all_settings": dict}
_ENTRIES = [_SETTINGS | {"env": str, "agent": str, "key": str}]
_FORM = dict.fromkeys(("title", "command", "file_text", "band"), str) | {
    "versions": dict,
    "seeds": [int],
    "tuning_seeds": [int],
    "failures": [str],
    "envs": [_SETTINGS | {"id": str, "horizon": int, "tags": [str]}],
    "reported": _ENTRIES,
    "tuned": _ENTRIES,
}


def describe_experiment(
    experiment: Experiment,
    reported: Sequence[Pairing],
    tuned: Sequence[Pairing],
    failures: Iterable[Exception],
) -> dict[str, Any]:
    """The manifest of a finished experiment."""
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
        "tuning_seeds": experiment.tuning_seeds if tuned else [],
        "envs": [
            {
                "label": env.label,
                "id": env.name,
                "settings": env.settings,
                "all_settings": plain(env.problem.rounds_identity()) if env.problem else env.settings,
                "horizon": env.horizon,
                "tags": list(env.tags),
            }
            for env in experiment.envs
        ],
        "reported": [_entry(pairing) for pairing in reported],
        "tuned": [_entry(pairing) for pairing in tuned],
        "failures": [str(failure) for failure in failures],
    }


def _entry(pairing: Pairing) -> dict[str, Any]:
    agent = pairing.agent
    return {
        "env": pairing.env.label,
        "agent": agent.name,
        "label": agent.label,
        "settings": plain(agent.settings),
        "all_settings": plain(agent.resolved),
        "key": pairing.key,
    }


def check_manifest(manifest: dict[str, Any]) -> None:
    """Raise KeyError or TypeError for a manifest that is valid JSON but has lost its form."""
    _check(manifest, _FORM, "it")
    labels = {env["label"] for env in manifest["envs"]}
    entries = manifest["reported"] + manifest["tuned"]
    if not manifest["seeds"] or not labels or any(entry["env"] not in labels for entry in entries):
        raise KeyError("seeds or envs")


def _check(value: Any, form: Any, name: str) -> None:
    if not isinstance(value, type(form) if isinstance(form, dict | list) else form):
        raise TypeError(f"{name} has the wrong type")
    if isinstance(form, list):
        for item in value:
            _check(item, form[0], name)
    elif isinstance(form, dict):
        for key, inner in form.items():
            _check(value[key], inner, key)
