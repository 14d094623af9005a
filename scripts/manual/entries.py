"""An entry for each registered agent, env and model, from its docstring and its declared settings."""

import inspect
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from agents.common.registry import MODELS, registered_class
from agents.common.settings import Setting
from hcsa_gym.cli.listing import classes_by_family, env_classes, settings_of, shown_default

_ROOT = Path(__file__).parents[2]
_LABELS = {"Fails": "When it fails"}
_ENV_LABELS = {"Fails": "What can go wrong"}


def agent_entries() -> str:
    return _entries("The agents", classes_by_family(), _LABELS)


def env_entries() -> str:
    return _entries("The envs", {"": env_classes()}, _ENV_LABELS, has_pictures=True)


def model_entries() -> str:
    models = {name: registered_class("model", name, MODELS) for name in MODELS}
    return _entries("The models", {"": models}, _LABELS)


def markdown_table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    names = list(header)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [names, ["---"] * len(names), *rows])


def escaped(text: str) -> str:
    """Help for a terminal, so that Markdown shows it as it is."""
    return re.sub(r"([*_|\[\]$])", r"\\\1", text)


def _entries(
    heading: str, families: dict[str, dict[str, Any]], labels: dict[str, str], has_pictures: bool = False
) -> str:
    classes = {name: kind for family in families.values() for name, kind in family.items()}
    docstrings = {name: _with_links(inspect.getdoc(kind) or "") for name, kind in classes.items()}
    summaries = {name: docstring.partition("\n")[0] for name, docstring in docstrings.items()}
    common = _common_settings(classes.values())
    parts = [f"## {heading}"]
    for title, family in families.items():
        overview = [(f"[`{name}`](#{name.lower()})", summaries[name]) for name in family]
        parts.append(markdown_table(["Name", title or "What it is"], overview))
    if common:
        parts += ["All of them take these settings, beside their own:", _settings_table(common)]
    for name, kind in classes.items():
        parts += [f"### {name}", summaries[name]]
        if has_pictures:
            parts.append(f"![The contexts and the mean rewards of {name}](../figures/envs/{name}.png)")
        for label, text in re.findall(r"^(\w+): (.*(?:\n +.*)*)", docstrings[name], re.MULTILINE):
            parts.append(f"{labels.get(label, label)}\n:   {' '.join(text.split())}")
        if own := {key: entry for key, entry in settings_of(kind).items() if key not in common}:
            parts.append(_settings_table(own))
    return "\n\n".join(parts)


def _common_settings(classes: Iterable[Any]) -> dict[str, Setting]:
    first, *others = map(settings_of, classes)
    return {key: entry for key, entry in first.items() if all(other.get(key) == entry for other in others)}


def _settings_table(settings: dict[str, Setting]) -> str:
    rows = [
        (f"`{key}`", f"`{shown_default(entry.default)}`", escaped(entry.help) + _accepted(entry))
        for key, entry in settings.items()
    ]
    return markdown_table(["Setting", "Default", "Meaning"], rows)


def _accepted(entry: Setting) -> str:
    if entry.choices:
        return f" (one of {', '.join(f'`{choice}`' for choice in entry.choices)})"
    words = [f"{relation} {limit:,}" for relation, limit in entry.limits.items()]
    return f" ({' and '.join(words)})" if words else ""


def _with_links(docstring: str) -> str:
    """A docstring names a page of the manual by its path."""
    return re.sub(r"docs/([\w/-]+\.md)", lambda found: f"[{_title(found[0])}](../{found[1]})", docstring)


def _title(page: str) -> str:
    return (_ROOT / page).read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
