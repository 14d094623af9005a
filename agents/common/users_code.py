"""A user's code: finding its modules and classes, its line in a traceback, and changes to its data."""

import hashlib
import importlib
import pickle
import site
import sys
import sysconfig
import traceback
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

from agents.common.messages import brief, clipped
from agents.common.system import require_extra

_Base = TypeVar("_Base")
_DEEPEST = 8
_NEVER_TO_BLAME = ("agents", "hcsa_gym", "gymnasium", "importlib", "numba", "numpy")


def import_module(name: str) -> types.ModuleType:
    """Import from the working directory too. It goes last, so that it hides no installed package."""
    if name.partition(".")[0] == "sklearn":
        require_extra("data", clipped(name), "sklearn")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            fix = f"Put {clipped(name.replace('.', '/'))}.py in the working directory, or install it."
            is_package_there = "." in str(error.name)
            raise ValueError(
                f"Cannot find the module {brief(name)}. {'Check its spelling.' if is_package_there else fix}"
            ) from error
        raise ValueError(f"Importing {clipped(name)} failed with {describe(error)}") from error


def without_locals(name: str) -> str:
    """Return a dotted name without the mark that Python gives to what a function defines."""
    return name.replace(".<locals>", "")


def imported_class(base: type[_Base], name: str) -> type[_Base] | None:
    """Return the latest subclass with a dotted name, since a notebook may define one again, or None."""
    for child in reversed(type.__subclasses__(base)):
        if without_locals(f"{child.__module__}.{child.__qualname__}") == without_locals(name):
            return child
        found = imported_class(child, name)
        if found is not None:
            return found
    return None


class _Step(NamedTuple):
    package: str
    file: str
    line: int
    function: str


def _steps(error: BaseException) -> Iterator[_Step]:
    for frame, line in traceback.walk_tb(error.__traceback__):
        file, module = frame.f_code.co_filename, frame.f_globals
        if file == "<dynamic-code>":  # cloudpickle's name for code that it has sent to a worker
            file = module.get("__file__", file)
        yield _Step(module.get("__name__", "").partition(".")[0], file, line, frame.f_code.co_name)


def calls(error: BaseException) -> str:
    """Return the traceback as text, which can leave a worker."""
    frames = [(step.file, step.line, step.function, None) for step in _steps(error)]
    return "".join(traceback.format_list(frames) + traceback.format_exception_only(error))


def describe(error: BaseException) -> str:
    """Return the error, and the last line of the user's own code on the way to it."""
    outside = [step for step in _steps(error) if step.package not in _NEVER_TO_BLAME]
    users = [step for step in outside if is_users(Path(step.file)) and not step.file.endswith(".pyx")]
    # Their code may be an installed package. It is then the first that ours called.
    users = users or [step for step in outside if step.package == outside[0].package]
    where = f" ({users[-1].file}, line {users[-1].line})" if users else ""
    return f"{type(error).__name__}: {clipped(str(error), 400)}{where}"


def is_users(path: Path) -> bool:
    """Return whether a file lies outside the standard library and the installed packages."""
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    is_installed = any(path.is_relative_to(folder) for folder in libraries)
    return not is_installed and not str(path).startswith("<frozen")


def fingerprint(value: object, depth: int = 0) -> object:
    """Return data in a form that is the same in every process, or None for a module and the like."""
    if isinstance(value, int | float | str | bytes):
        return value
    if value is None or depth > _DEEPEST or isinstance(value, types.ModuleType):
        return None
    if isinstance(value, Mapping):
        return [fingerprint(pair, depth + 1) for pair in value.items()]
    if isinstance(value, list | tuple):
        return [fingerprint(item, depth + 1) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(fingerprint(item, depth + 1)) for item in value)
    try:
        return hashlib.sha256(pickle.dumps(value)).hexdigest()
    except Exception:  # an object's own code can raise anything
        return fingerprint(getattr(value, "__dict__", None), depth + 1)
