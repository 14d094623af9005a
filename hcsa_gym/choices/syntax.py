"""Settings are read from text such as ``lin_ts:scale=0.1,1``, and written as text, exact or rounded."""

import ast
import contextlib
import itertools
import json
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np

from agents.common import brief, clipped, is_model, model_text
from hcsa_gym.choices.limits import grid_size, refuse_nested_text, refuse_nested_value

Grid = dict[str, list[object]]
_Item = TypeVar("_Item")
_Key = TypeVar("_Key")

_WORDS = {"true": True, "false": False, "none": None, "null": None}
_TYPED_DIGITS = 6  # a number with no more was probably typed, and stays as it is


def parse_agent(text: str) -> tuple[str, Grid]:
    """Return the name and the grid of ``NAME[:key=v1,v2]``."""
    name, *assignments = _split(text, ":")
    return name.strip(), parse_settings(assignments)


def split_label(text: str) -> tuple[str | None, str]:
    """Split ``LABEL=agent`` or ``LABEL=EnvId`` in two. A label with a colon needs double quotes."""
    match = re.fullmatch(r'(?:"([^"]+)"|([^:]{1,500}))=\s*([^\W\d][\w./-]*(?::.*)?)', text, re.DOTALL)
    return (match[1] or match[2].strip(), match[3]) if match else (None, text)


def parse_settings(assignments: Iterable[str], verbatim: Collection[str] = ()) -> Grid:
    """Read a grid. Commas separate its values, except in brackets and in the ``verbatim`` settings."""
    grid: Grid = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        key = key.strip()
        if not (key and equals and text):
            raise ValueError(f"Write a setting as key=value or key=v1,v2; got {brief(assignment)}.")
        if key in grid:
            hint = "" if key in verbatim else " For several values write key=v1,v2."
            raise ValueError(f"{clipped(key)} is set twice.{hint}")
        if key in verbatim:
            grid[key] = [text]
            continue
        refuse_nested_text(text.replace(".", ""))
        parts = [part.strip() for part in _split(text, ",")]
        if not all(parts) or any(re.match(r"[^[({'\"]*=", part) for part in parts):
            raise ValueError(
                f"Cannot read {brief(assignment)}. Write key=v1,v2, with : between an agent's keys."
            )
        _notice_commas_in_numbers(key, parts)
        grid[key] = [_parse_value(part) for part in parts]
    return grid


def _notice_commas_in_numbers(key: str, parts: list[str]) -> None:
    """Refuse 1,000 and 0,05, which are each meant as one number, and warn of a horizon of 2,500."""
    written = clipped(f"{key}={','.join(parts)}")
    advice = "A comma separates the values of a grid. Write one number without it, as in 1000 or 0.05."
    if any(re.fullmatch(r"0\d+(\.\d*)?", part) for part in parts[1:]) and not re.match(r"0\d", parts[0]):
        raise ValueError(f"Cannot read {written}. {advice}")
    if re.fullmatch(r"horizon=[1-4]?\d,\d{3}", written):
        warnings.warn(f"{written} gives two horizons. {advice}", stacklevel=2)


def _parse_value(text: str) -> object:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for reader in (int, float, json.loads, ast.literal_eval):
        with contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return reader(text)
    return text


def combinations(grid: Mapping[str, Sequence[object]]) -> list[dict[str, Any]]:
    """Return every choice of one value for each key. The last key changes fastest."""
    grid_size(grid)
    for key, values in grid.items():
        if len(values) == 0:
            raise ValueError(f"The grid for {clipped(key)} is empty. Give it at least one value.")
        refuse_nested_value(values)
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def plain(value: object) -> Any:
    """Return a value as JSON can hold it. Large arrays and other objects become a short description."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.size <= 1000):
        return value.tolist()
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple) or (isinstance(value, range) and len(value[:1001]) <= 1000):
        return [plain(item) for item in value]
    if is_model(value):
        return model_text(value)
    name = getattr(value, "__name__", type(value).__name__)
    return f"<{name} {value.shape}>" if hasattr(value, "shape") else f"<{name}>"


def as_text(value: object) -> str:
    """Write a value as one would type it."""
    value = plain(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def settings_text(settings: Mapping[str, object], separator: str = " ") -> str:
    """Write settings as text, such as ``dim=10 noise=0.1``."""
    return separator.join(f"{key}={as_text(value)}" for key, value in settings.items())


def agent_text(name: str, settings: Mapping[str, object]) -> str:
    """Write an agent with its settings, such as ``lin_ts:scale=0.1``."""
    return ":".join(filter(None, [name, settings_text(settings, ":")]))


def call_text(function: str, *arguments: object, **keywords: object) -> str:
    """Write an outline of a call, without the keywords that say nothing."""
    shown = [repr(plain(argument)) for argument in arguments]
    values = {key: plain(value) for key, value in keywords.items()}
    shown += [f"{key}={value!r}" for key, value in values.items() if value or isinstance(value, float)]
    return f"hcsa_gym.{function}({', '.join(shown)})"


def varying_settings(settings: Sequence[Mapping[str, object]]) -> list[str]:
    """Return the keys that do not have the same value in all the settings."""
    keys = dict.fromkeys(key for given in settings for key in given)
    return [key for key in keys if len({as_text(given.get(key)) for given in settings}) > 1]


def numbered(names: Iterable[str], separator: str = " #") -> list[str]:
    """Tell repeats apart by a number, also where they differ only in case."""
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name.lower()] += 1
        unique.append(name if seen[name.lower()] == 1 else f"{name}{separator}{seen[name.lower()]}")
    return unique


def grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    """Group the items by their keys, in the order given."""
    groups: dict[_Key, list[_Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def _split(text: str, separator: str) -> list[str]:
    parts = [""]
    depth, quote = 0, ""  # of the brackets and the quotation that are open
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"":
            quote = character
        else:
            depth += (character in "[{(") - (character in ")}]")
        if character == separator and depth == 0 and not quote:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def rounded_settings(group: Sequence[Mapping[str, object]]) -> list[list[str]]:
    """Write ``key=value`` for each member's settings, with as few digits as keep the values apart."""
    shown = {}
    for key in dict.fromkeys(key for settings in group for key in settings):
        values = {as_text(settings[key]): settings[key] for settings in group if key in settings}
        shown[key] = dict(zip(values, rounded_values(list(values.values())), strict=True))
    return [[f"{key}={shown[key][as_text(value)]}" for key, value in settings.items()] for settings in group]


def rounded_values(values: Sequence[object]) -> list[str]:
    """Write the values of one setting with as few digits as keep them apart."""
    for digits in range(3, 18):
        texts = [_rounded(value, digits) for value in values]
        if len(set(texts)) == len(texts):
            break
    short = [clipped(text, 64) for text in texts]
    return short if len(set(short)) == len(short) else [f"{text} #{n}" for n, text in enumerate(short, 1)]


def _rounded(value: object, digits: int) -> str:
    def shorter(match: re.Match[str]) -> str:
        if len((match[1] + match[2]).strip("0")) <= _TYPED_DIGITS:
            return match[0]
        nines = len(match[2]) - len(match[2].lstrip("9")) if match[1] == "0" else 0  # 0.9997 is not 1
        return as_text(float(f"{float(match[0]):.{max(digits + min(nines, 6), len(match[1]))}g}"))

    return value if isinstance(value, str) else re.sub(r"(\d+)\.(\d+)(e[+-]?\d+)?", shorter, as_text(value))
