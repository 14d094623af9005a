"""What ``hcsa-gym list`` prints, straight from the declared settings."""

import inspect
import textwrap
from typing import Any

import gymnasium as gym

from agents.common import AGENTS, agent_class, unknown
from hcsa_gym.envs.linear import problem_class
from hcsa_gym.envs.registry import env_ids
from hcsa_gym.experiment.syntax import as_text
from hcsa_gym.sb3.trainers import TRAINERS


def _classes() -> dict[str, dict[str, Any]]:
    return {
        "Envs": {env_id: problem_class(gym.spec(env_id).kwargs["problem"]) for env_id in env_ids()},
        "Agents": {name: agent_class(name) for name in AGENTS} | TRAINERS,
    }


def list_all() -> str:
    """Every env and agent, with a line about it and its defaults."""
    lines = []
    for heading, classes in _classes().items():
        lines.append(heading)
        for name, kind in classes.items():
            defaults = " ".join(
                f"{key}={_shown(entry.default)}" for key, entry in kind.declared_settings.items()
            )
            summary = (inspect.getdoc(kind) or "").partition("\n")[0]
            lines += [f"  {name}", _indented(summary), _indented(defaults)]
        lines.append("")
    return "\n".join([*lines, "hcsa-gym list NAME explains each setting."])


def explain(name: str) -> str:
    """One env or agent, with the help of each setting."""
    classes = {key: kind for group in _classes().values() for key, kind in group.items()}
    if name not in classes:
        raise ValueError(unknown("env or agent", name, classes))
    lines = [name, "", inspect.getdoc(classes[name]) or "", ""]
    declared, optional = classes[name].declared_settings, classes[name].optional_settings
    for key, entry in (declared | optional | declared).items():
        choices = f" ({', '.join(map(str, entry.choices))})" if entry.choices else ""
        lines.append(f"  {f'{key}={_shown(entry.default)}':<26} {entry.help}{choices}")
    return "\n".join(lines)


def _shown(default: Any) -> str:
    return "none" if default is None else as_text(default)


def _indented(text: str) -> str:
    return textwrap.fill(text, 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
