"""Stored work is named by a key, which is made of all the values and the code that determine it."""

import ast
import contextlib
import functools
import hashlib
import json
import sys
import types
import uuid
from collections import deque
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path, PurePath
from typing import TypeGuard

import numpy as np

import agents
from agents.common import definitions_in, fingerprint, is_model, is_users, model_text
from hcsa_gym.choices.user_code import imported_packages, pack, source_files

_CANNOT_CHANGE_A_TRACE = ("cli/", "offline/", "study/api/", "study/report/", "study/results/")
_RECORDS = (list, set, deque, int, float, str)  # what a write is known only to add to or to replace
# The names under which packages such as sklearn are installed. They are slow to find.
_distributions = functools.cache(metadata.packages_distributions)


def key_of(*parts: object) -> str:
    """Return a digest of values, arrays and code."""
    return hashlib.sha256(json.dumps(_canonical(parts), sort_keys=True).encode()).hexdigest()[:24]


@functools.cache
def package_digest() -> str:
    """Return a digest of this package's source, since installs from git can share a version number."""
    digest = hashlib.sha256()
    for folder in (Path(agents.__file__).parent, Path(__file__).parents[1]):
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            if not path.relative_to(folder).as_posix().startswith(_CANNOT_CHANGE_A_TRACE):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:24]


def _canonical(value: object) -> object:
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
        return [text, *map(_code_digest, definitions_in(value))]
    return _code_digest(value)


def _code_digest(target: object) -> str:
    """Return a digest of the target's code, and of the modules and libraries that it imports."""
    digest = hashlib.sha256(repr(_library_versions(target)).encode())
    for name, path in sorted(source_files(target).items()):
        digest.update(name.encode() + path.read_bytes())
    if _is_importable(target):
        digest.update(f"{target.__module__}.{target.__qualname__}".encode())
        # A file can be newer than what this process loaded from it, and a constant can be set from outside.
        digest.update(repr(_loaded_state(target)).encode())
    else:
        try:
            digest.update(pack(target, target))
        except ValueError:
            digest.update(uuid.uuid4().bytes)  # what cannot be compared is never reused
    return digest.hexdigest()


def _library_versions(target: object) -> list[tuple[str, str]]:
    packages = imported_packages(target)
    if isinstance(target, type):
        packages |= set(getattr(target, "imports_when_built", ()))
    return [(package, version) for package in sorted(packages) for version in _versions_of(package)]


def _versions_of(package: str) -> list[str]:
    with contextlib.suppress(metadata.PackageNotFoundError):
        return [metadata.version(package)]
    return sorted(map(metadata.version, _distributions().get(package, ())))


def _is_importable(target: object) -> TypeGuard[type | types.FunctionType]:
    if not isinstance(target, type | types.FunctionType) or target.__module__ == "__main__":
        return False
    return getattr(sys.modules.get(str(target.__module__)), target.__qualname__, None) is target


def _loaded_state(target: object) -> list[object]:
    """Return the functions and data of the user's modules, but not the records that their code keeps."""
    files = {name: path for name, path in sorted(source_files(target).items()) if is_users(path)}
    members: list[tuple[str, object]] = []
    for name in files:
        for key, value in vars(sys.modules.get(name, object)).items():
            if isinstance(value, type) and value.__module__ == name:
                members += vars(value).items()
            elif not callable(value) or getattr(value, "__module__", None) == name:
                members.append((key, value))
    # The target itself may be older than its module, if that was reloaded.
    members += vars(target).items() if isinstance(target, type) else [("", target)]
    functions = [value for _, value in members if isinstance(value, types.FunctionType)]
    write_only = _write_only_names(files.values())
    state: list[object] = []
    for function in functions:
        defaults = (function.__defaults__, *(function.__kwdefaults__ or {}).items())
        state.append((_instructions(function.__code__), fingerprint(defaults)))
    for key, value in members:
        is_record = key in write_only and isinstance(value, _RECORDS)
        if key[:2] != "__" and not is_record and (constant := fingerprint(value)) is not None:
            state.append((key, constant))
    return state


def _write_only_names(paths: Iterable[Path]) -> set[str]:
    """Return the names that functions only assign, add to or append to, so that no run can depend on them."""
    written, read = set[str](), set[str]()
    for path in paths:
        try:
            nodes = list(ast.walk(ast.parse(path.read_bytes())))
        except (SyntaxError, ValueError):  # it was edited after it was loaded
            return set()
        functions = [node for node in nodes if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)]
        in_functions = {node for function in functions for node in ast.walk(function)}
        appended_to = set(map(_appended_to, nodes))
        for node in nodes:
            match node:
                case ast.Name(name, context) | ast.Attribute(_, name, context):
                    if isinstance(context, ast.Load) and node not in appended_to:
                        read.add(name)
                    elif node in in_functions:
                        written.add(name)
                case ast.Constant(str(name)) | ast.alias(name, str()):  # as in getattr, or import ... as
                    read.add(name)
    return written - read


def _appended_to(node: ast.AST) -> ast.expr | None:
    """Return the ``x`` of a whole statement such as ``x.append(1)``, whose result is not used."""
    match node:
        case ast.Expr(ast.Call(ast.Attribute(receiver, "append" | "extend" | "add"))):
            return receiver
    return None


def _instructions(code: object) -> object:
    if not isinstance(code, types.CodeType):
        return sorted(map(repr, code)) if isinstance(code, frozenset) else code
    return code.co_code, code.co_names, [_instructions(constant) for constant in code.co_consts]
