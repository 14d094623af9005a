"""Names for stored work, made of everything that determines it."""

import functools
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

import agents
from agents.common import definitions_in, is_model, model_text
from hcsa_gym.choices.code_digest import code_digest

_CANNOT_CHANGE_A_TRACE = ("cli/", "offline/", "study/api/", "study/report/", "study/results/")


def key_of(*parts: Any) -> str:
    """A digest of values, arrays and code."""
    return hashlib.sha256(json.dumps(_canonical(parts), sort_keys=True).encode()).hexdigest()[:24]


@functools.cache
def package_digest() -> str:
    """Of this package's source, since installs from git can differ and share a version number."""
    digest = hashlib.sha256()
    for folder in (Path(agents.__file__).parent, Path(__file__).parents[1]):
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            if not path.relative_to(folder).as_posix().startswith(_CANNOT_CHANGE_A_TRACE):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:24]


def _canonical(value: Any) -> Any:
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, Mapping):
        return {repr(key): _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    if is_model(value) and "<" not in (text := model_text(value)):
        return [text, *map(code_digest, definitions_in(value))]
    return code_digest(value)
