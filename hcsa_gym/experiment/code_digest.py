"""Knows when a user's code has changed."""

import dis
import hashlib
import sys
import types
import uuid
from typing import Any

from hcsa_gym.errors import is_users
from hcsa_gym.experiment.user_code import pack, source_files


def code_digest(target: Any) -> str:
    """Changes whenever the target's code does, or that of a module of the user's that it imports."""
    digest = hashlib.sha256()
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


def _is_importable(target: Any) -> bool:
    module = getattr(target, "__module__", None)
    is_code = isinstance(target, type | types.FunctionType) and module != "__main__"
    return is_code and getattr(sys.modules.get(str(module)), target.__qualname__, None) is target


def _loaded_state(target: Any) -> list[Any]:
    """The functions and plain constants of the user's modules. What their own code assigns is no constant."""
    names = [name for name, path in sorted(source_files(target).items()) if is_users(path)]
    members: list[tuple[str, Any]] = []
    for name in names:
        for key, value in vars(sys.modules.get(name, object)).items():
            if isinstance(value, type) and value.__module__ == name:
                members += vars(value).items()
            elif not callable(value) or getattr(value, "__module__", None) == name:
                members.append((key, value))
    # The target itself may be older than its module, if that was reloaded.
    members += vars(target).items() if isinstance(target, type) else [("", target)]
    functions = [value for _, value in members if isinstance(value, types.FunctionType)]
    steps = (step for function in functions for step in dis.get_instructions(function))
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_ATTR")}
    state: list[Any] = [
        (_instructions(f.__code__), _constant((f.__defaults__, *(f.__kwdefaults__ or {}).items())))
        for f in functions
    ]
    constants = [(key, _constant(value)) for key, value in members if key not in assigned and key[:2] != "__"]
    return state + [(key, value) for key, value in constants if value is not None]


def _constant(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_constant(item) for item in value]
    return value if isinstance(value, int | float | str) else None


def _instructions(code: Any) -> Any:
    if not isinstance(code, types.CodeType):
        return sorted(map(repr, code)) if isinstance(code, frozenset) else code
    return code.co_code, code.co_names, [_instructions(constant) for constant in code.co_consts]
