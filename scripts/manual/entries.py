"""An entry for each registered agent, env and model, from its docstring and its declared settings."""

import base64
import inspect
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from env_pictures import env_picture

from agents.common.registry import MODELS, registered_class
from agents.common.settings import Setting
from hcsa_gym.cli.listing import classes_by_family, env_classes, settings_of, shown_default

_ROOT = Path(__file__).parents[2]
_LABELS = {"Fails": "When it fails"}
_ENV_LABELS = {"Fails": "What can go wrong"}


def families_of(page: str) -> dict[str, dict[str, Any]]:
    """Return the classes that a page of the reference describes, by family and then by name."""
    if page == "agents":
        return classes_by_family()
    if page == "envs":
        return {"": env_classes()}
    return {"": {name: registered_class("model", name, MODELS) for name in MODELS}}


def overview(page: str, has_links: bool) -> str:
    """Return a table for each family, with a line on each of its classes."""
    tables = []
    for title, family in families_of(page).items():
        rows = [
            (listed(name, has_links), _docstring(kind).partition("\n")[0]) for name, kind in family.items()
        ]
        tables.append(markdown_table(["Name", title or "What it is"], rows))
    return "\n\n".join(tables)


def entries(page: str) -> str:
    """Return the whole entry of each class."""
    classes = {name: kind for family in families_of(page).values() for name, kind in family.items()}
    labels = _ENV_LABELS if page == "envs" else _LABELS
    common = _common_settings(classes.values())
    parts = ["All of them take these settings, beside their own:", _settings_table(common)] if common else []
    for name, kind in classes.items():
        docstring = _docstring(kind)
        parts += [f"### {name}", docstring.partition("\n")[0]]
        if page == "envs":
            parts.append(_picture(name))
        for label, text in re.findall(r"^(\w+): (.*(?:\n +.*)*)", docstring, re.MULTILINE):
            parts.append(f"{labels.get(label, label)}\n:   {' '.join(text.split())}")
        if own := {key: entry for key, entry in settings_of(kind).items() if key not in common}:
            parts.append(_settings_table(own))
    return "\n\n".join(parts)


def listed(name: str, has_link: bool) -> str:
    """Return a name for an overview, with or without a link to its entry."""
    return f"[`{name}`](#{name.lower()})" if has_link else f"`{name}`"


def markdown_table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    names = list(header)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [names, ["---"] * len(names), *rows])


def escaped(text: str) -> str:
    """Help for a terminal, so that Markdown shows it as it is."""
    return re.sub(r"([*_|\[\]$])", r"\\\1", text)


def _picture(env_id: str) -> str:
    """It is part of the page, since a Markdown extension cannot add files to a site."""
    encoded = base64.b64encode(env_picture(env_id)).decode()
    return f'<img alt="The contexts and the mean rewards of {env_id}" src="data:image/png;base64,{encoded}">'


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


def _docstring(kind: type) -> str:
    """A docstring names a page of the manual by its path, which becomes a link."""
    docstring = inspect.getdoc(kind) or ""
    return re.sub(r"docs/([\w/-]+\.md)", lambda found: f"[{_title(found[0])}](../{found[1]})", docstring)


def _title(page: str) -> str:
    return (_ROOT / page).read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
