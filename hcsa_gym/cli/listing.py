"""``hcsa-gym list`` prints this listing, which comes straight from the declared settings."""

import inspect
import re
import textwrap
from typing import Any

import gymnasium as gym

from agents.common import AGENTS, Configurable, agent_class, agent_families, unknown
from hcsa_gym.choices.syntax import as_text
from hcsa_gym.envs.linear import problem_class
from hcsa_gym.envs.registry import env_ids
from hcsa_gym.sb3.trainers import TRAINERS

_FORMULA = re.compile(r"\$(?=\S)([^$]*\S)\$")
_NOTATION = (
    "Notation: x is an arm's context and y its reward; A = ridge I + sum x x' and r = A^(-1) sum x y;\n"
    "    w = sqrt(x' A^(-1) x). There are d features, K arms and T rounds, and t is the present one."
)
_PLAIN_SYMBOLS = {r"^\top": "'", r" \cdot ": ".", r"\leq": "<=", "{": "(", "}": ")", "\\": ""}


def env_classes() -> dict[str, type[Configurable]]:
    """Return each env's problem, by its id."""
    return {env_id: problem_class(gym.spec(env_id).kwargs["problem"]) for env_id in env_ids()}


def classes_by_family() -> dict[str, dict[str, type[Configurable]]]:
    """Return the agents' classes under the title of each family, with those of stable-baselines3."""
    ours = {title: {name: agent_class(name) for name in names} for title, names in agent_families().items()}
    return ours | {"Reinforcement learning, from stable-baselines3": dict(TRAINERS)}


def agent_classes() -> dict[str, type[Configurable]]:
    """Return each agent's class by its name."""
    return {name: kind for family in classes_by_family().values() for name, kind in family.items()}


def settings_of(kind: type[Configurable]) -> dict[str, Any]:
    """Return a class's own settings, and then those that it takes only on request."""
    return kind.declared_settings | kind.optional_settings | kind.declared_settings


def list_all() -> str:
    """List every env and agent, with a line about it and its defaults."""
    groups = {f"Agents: {title}": classes for title, classes in classes_by_family().items()}
    lines = []
    for heading, classes in ({"Envs": env_classes()} | groups).items():
        lines.append(heading)
        for name, kind in classes.items():
            defaults = [f"{key}={shown_default(one.default)}" for key, one in kind.declared_settings.items()]
            summary = (inspect.getdoc(kind) or "").partition("\n")[0]
            lines += [f"  {name}", _indented(summary), _indented(" ".join(defaults))]
        lines.append("")
    return "\n".join([*lines, "hcsa-gym list NAME explains each setting, and shows the rarer ones too."])


def explain(name: str) -> str:
    """Describe one env or agent, with the help of each setting."""
    classes = env_classes() | agent_classes()
    if name not in classes:
        raise ValueError(unknown("env or agent", name, classes))
    lines = [name, "", _FORMULA.sub(_plain_formula, inspect.getdoc(classes[name]) or ""), ""]
    if name in AGENTS:
        lines += [_NOTATION, ""]
    for key, entry in settings_of(classes[name]).items():
        choices = f" ({', '.join(map(str, entry.choices))})" if entry.choices else ""
        lines.append(f"  {f'{key}={shown_default(entry.default)}':<26} {entry.help}{choices}")
    return "\n".join(lines)


def shown_default(default: object) -> str:
    """Write a default as one would on the command line."""
    return "none" if default is None else as_text(default)


def _plain_formula(found: re.Match[str]) -> str:
    """Turn a docstring's simple LaTeX, which is there for the manual, into plain text."""
    formula = re.sub(r"\\text\{(\w+)\}", r"\1", found[1])
    for latex, plain in _PLAIN_SYMBOLS.items():
        formula = formula.replace(latex, plain)
    return formula


def _indented(text: str) -> str:
    return textwrap.fill(text, 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
