"""Settings as text: ``lin_ts:scale=0.1,1`` and ``dim=10,30``, in both directions."""

import ast
import contextlib
import itertools
import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

Grid = dict[str, list[Any]]

_WORDS = {"true": True, "false": False, "none": None, "null": None}


def parse_agent(text: str) -> tuple[str, Grid]:
    """The name and the grid of ``NAME[:key=v1,v2]``."""
    name, *assignments = _split(text, ":")
    return name.strip(), parse_settings(assignments)


def parse_settings(assignments: Iterable[str], verbatim: Collection[str] = ()) -> Grid:
    """Commas separate the values of a grid, except in brackets and in the ``verbatim`` settings."""
    grid: Grid = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        key = key.strip()
        if not (key and equals and text):
            raise ValueError(f"Write a setting as key=value or key=v1,v2; got {assignment!r}.")
        if key in grid:
            hint = "" if key in verbatim else f" For several values write {key}=v1,v2."
            raise ValueError(f"{key} is set twice.{hint}")
        if key in verbatim:
            grid[key] = [text]
            continue
        parts = [part.strip() for part in _split(text, ",")]
        if not all(parts) or any("=" in part and part[0] not in "[{'\"" for part in parts):
            raise ValueError(f"Cannot read {assignment!r}. Write key=v1,v2, with : between an agent's keys.")
        grid[key] = [_parse_value(part) for part in parts]
    return grid


def _parse_value(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for reader in (int, float, json.loads, ast.literal_eval):
        with contextlib.suppress(ValueError, SyntaxError, TypeError):
            return reader(text)
    return text


def combinations(grid: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Every choice of one value for each key. The last key changes fastest."""
    for key, values in grid.items():
        if len(values) == 0:
            raise ValueError(f"The grid for {key} is empty. Give it at least one value.")
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def plain(value: Any) -> Any:
    """A value as JSON can hold it. Large arrays and other objects become a short description."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.size <= 1000):
        return value.tolist()
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    name = getattr(value, "__name__", type(value).__name__)
    return f"<{name} {value.shape}>" if hasattr(value, "shape") else f"<{name}>"


def as_text(value: Any) -> str:
    """A value as one would type it."""
    value = plain(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def settings_text(settings: Mapping[str, Any], separator: str = " ") -> str:
    """Such as ``dim=10 noise=0.1``."""
    return separator.join(f"{key}={as_text(value)}" for key, value in settings.items())


def _split(text: str, separator: str) -> list[str]:
    parts, depth, quote = [""], 0, ""
    for character in text:
        if quote or character in "'\"":
            quote = "" if character == quote else quote or character
        else:
            depth += (character in "[{(") - (character in ")}]")
        if character == separator and depth == 0 and not quote:
            parts.append("")
        else:
            parts[-1] += character
    return parts
