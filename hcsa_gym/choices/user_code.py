"""A user's code is found by its name, traced to its files, and packed for workers."""

import ast
import contextlib
import functools
import importlib
import importlib.util
import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import cloudpickle

from agents.common import import_module, is_users, unknown

_OURS = ("agents", "hcsa_gym")
_PICKLING = threading.Lock()  # cloudpickle's list of modules to send whole is global


def import_object(dotted: str) -> object:
    """Import the object that ``module.name`` names."""
    module_name, _, name = dotted.rpartition(".")
    module = import_module(module_name)
    if not hasattr(module, name):
        classes = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise ValueError(unknown(f"name in {module_name}:", name, classes))
    return getattr(module, name)


def accepts(function: Callable[..., object], /, *arguments: object, **keywords: object) -> bool:
    """Return whether the function's signature allows a call with these arguments."""
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


def pack(payload: object, *targets: object) -> bytes:
    """Pickle the payload with the targets' own modules inside, for workers that lack those files."""
    names = {name for target in targets for name, path in source_files(target).items() if is_users(path)}
    with _PICKLING:
        unregistered = names - cloudpickle.list_registry_pickle_by_value()
        with contextlib.ExitStack() as stack:
            for name in unregistered & sys.modules.keys():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            with contextlib.suppress(Exception):  # a module may hold a lock or a file: then send its name
                return bytes(cloudpickle.dumps(payload))
        try:
            return bytes(cloudpickle.dumps(payload))
        except Exception as error:
            raise ValueError(f"An agent or env cannot be sent to a worker ({error}). Use one job.") from error


def source_files(target: object) -> dict[str, Path]:
    """Return the modules that define the target, and the user's own modules that those import."""
    while isinstance(target, functools.partial):
        target = target.func
    kind = target if isinstance(target, type) else type(target)
    parts = [target] if inspect.isroutine(target) else kind.__mro__
    defining = {str(part.__module__) for part in parts}
    waiting = sorted(defining)
    files: dict[str, Path] = {}
    while waiting:
        name = waiting.pop()
        path = _file_of(name)
        if path is None or name in files or not (name in defining or is_users(path)):
            continue
        files[name] = path
        if is_users(path):
            waiting.extend(_imports(name, path))
    files.pop("__main__", None)
    return files


def imported_packages(target: object) -> set[str]:
    """Return the outside libraries that the target's modules import, or that define it."""
    files = source_files(target)
    names = {*files, *(module for name, path in files.items() for module in _imports(name, path))}
    if getattr(target, "__module__", None) == "__main__":  # a script or a notebook
        values = list(vars(sys.modules["__main__"]).values())
        names |= {value.__name__ for value in values if inspect.ismodule(value)}
        names |= {str(value.__module__) for value in values if inspect.isclass(value)}
    packages = {name.partition(".")[0] for name in names} - {*_OURS, *sys.stdlib_module_names, "__main__", ""}
    return {package for package in packages if package not in files or not is_users(files[package])}


def _file_of(name: str) -> Path | None:
    if name.partition(".")[0] in _OURS:
        return None
    origin = getattr(sys.modules.get(name), "__file__", None)
    # Finding a submodule imports its package, so only look inside those that are loaded.
    if origin is None and ("." not in name or name.rpartition(".")[0] in sys.modules):
        with contextlib.suppress(ImportError, ValueError, AttributeError):
            origin = getattr(importlib.util.find_spec(name), "origin", None)
    return Path(origin) if origin and origin.endswith(".py") and Path(origin).is_file() else None


def _imports(name: str, path: Path) -> Iterator[str]:
    package = name if path.name == "__init__.py" else name.rpartition(".")[0]
    with contextlib.suppress(SyntaxError, ImportError):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
